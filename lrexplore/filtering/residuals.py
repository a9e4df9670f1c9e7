"""The sums behind both ξ²: Σ_t |z(t) − z R(t)|² for ξ²_a, and Σ_β |z_β − z O_αβ|² for ξ²_b."""

from typing import Any, NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.filtering.bands import TAP_SPACING
from lrexplore.filtering.interpolation import (
    BEFORE,
    FINE_KERNELS,
    LOW_KERNELS,
    MIDDLE,
    POINT,
    TAPS,
    TICKS,
    Block,
    add_product,
    between_points,
    eight_points,
)
from lrexplore.filtering.lanes import ROW
from lrexplore.filtering.simd import (
    LANES,
    inlined,
    inner_loop,
    item,
    load,
    prefetch,
    splat,
    store,
    total,
)


class Window(NamedTuple):
    """R as [template, real or imaginary, lag], and the weight of each lag from −``half``.

    The lags are padded to whole vectors with zeros.
    """

    expected: Array
    lags: Array
    half: int


class Found(NamedTuple):
    """One block's triggers, and work space for each.

    ``high`` is the shared series at each tap, [trigger, tap, real or imaginary]. ``time`` is the
    sum of ξ²_a, and ``bank`` that of ξ²_b so far, [trigger, lane].
    """

    second: Array
    row: Array
    tick: Array
    value: Array
    high: Array
    time: Array
    bank: Array


@inner_loop
def low_residual(
    block: Block, row: int, tick: int, z: complex, window: Window, scratch: Array
) -> float:
    """Return the sum of ξ²_a for the low band alone. ``window`` has one lag a sample."""
    width = len(window.lags)
    imag, first = width + TAPS, tick // TICKS - window.half - BEFORE
    at = ((row >> 3) * block.low.shape[1] + first) * ROW + (row & 7)
    for j in range(imag):
        scratch[np.uintp(j)] = item(block.low, at + j * ROW)
        scratch[np.uintp(imag + j)] = item(block.low, at + j * ROW + LANES)
    kernel, at = tick % TICKS * TAPS, row * 2 * width
    x, y, result = splat(z.real), splat(z.imag), splat(0.0)
    for j in range(0, width, LANES):
        c, s = load(window.expected, at + j), load(window.expected, at + width + j)
        re, im = y * s - x * c, splat(0.0) - x * s - y * c
        for tap in range(TAPS):
            weight = splat(item(LOW_KERNELS, kernel + tap))
            re = re + weight * load(scratch, j + tap)
            im = im + weight * load(scratch, imag + j + tap)
        result = result + load(window.lags, j) * (re * re + im * im)
    return total(result)


@inner_loop
def whole_residual(
    block: Block, row: int, tick: int, z: complex, window: Window, scratch: Array
) -> float:
    """Return the sum of ξ²_a for the whole band. ``window`` has two lags a sample."""
    lags, width = 2 * window.half + 1, len(window.lags)
    imag, first = 2 * (width + LANES), tick // POINT + 1 - 2 * window.half
    for j in range(0, 2 * lags + LANES, LANES):
        re, im = eight_points(block, row, first + j)
        store(scratch, j, re)
        store(scratch, imag + j, im)
    result, at = 0.0, row * 2 * width
    for j in range(lags):
        re, im = load(scratch, 2 * j), load(scratch, imag + 2 * j)
        x, y = between_points(re, im, tick % POINT - POINT)
        miss = complex(x, y) - z * complex(
            item(window.expected, at + j), item(window.expected, at + width + j)
        )
        result += item(window.lags, j) * (miss.real**2 + miss.imag**2)
    return result


@inner_loop
def high_at_taps(block: Block, tick: int, out: Array, scratch: Array) -> None:
    """Set ``out`` [tap, real or imaginary] to what the taps see of the shared series at a time."""
    kernel, span = (tick % POINT + POINT) * LANES, len(out) * TAP_SPACING
    for part in range(2):
        first = part * block.high.shape[1] + tick // POINT + 1 - MIDDLE + block.first_tap
        for j in range(0, span, LANES):
            value = splat(0.0)
            for tap in range(LANES):
                weight = splat(item(FINE_KERNELS, kernel + tap))
                value = value + weight * load(block.high, first + j + tap)
            store(scratch, j, value)
        for tap in range(len(out)):
            out[tap, part] = item(scratch, tap * TAP_SPACING)


@inlined
def _add_low(sums: Any, block: Block, at: int, kernel: int) -> tuple[Any, Any]:
    weight = splat(item(LOW_KERNELS, kernel))
    return sums[0] + weight * load(block.low, at), sums[1] + weight * load(block.low, at + LANES)


@inlined
def _add_high(sums: Any, block: Block, at: int, high: Array, tap: int) -> tuple[Any, Any]:
    x, y = splat(item(high, 2 * tap)), splat(item(high, 2 * tap + 1))
    return add_product(sums, load(block.taps, at), load(block.taps, at + LANES), x, y)


@inner_loop
def add_bank_residuals(
    block: Block, pack: int, found: Found, first: int, last: int, scale: Array, overlap: Array
) -> None:
    """Add one pack's part of ξ²_b to the triggers from ``first`` to ``last``.

    ``scale`` normalises each template, and ``overlap`` is O as [pack, template, 16].
    """
    norm, count = load(scale, pack * LANES), block.taps.shape[1]
    start = (pack * block.low.shape[1] - BEFORE) * ROW
    for index in range(first, last):
        tick, row = found.tick[np.uintp(index)], found.row[np.uintp(index)]
        at, kernel = start + tick // TICKS * ROW, tick % TICKS * TAPS
        ahead = start + found.tick[np.uintp(min(index + 2, last - 1))] // TICKS * ROW
        for tap in range(TAPS if first else 0):  # later visits find the pack out of the cache
            prefetch(block.low, ahead + tap * ROW)
        a = b = c = splat(0.0), splat(0.0)
        for tap in range(0, TAPS, 3):
            a = _add_low(a, block, at + tap * ROW, kernel + tap)
            b = _add_low(b, block, at + (tap + 1) * ROW, kernel + tap + 1)
            c = _add_low(c, block, at + (tap + 2) * ROW, kernel + tap + 2)
        at, tap = pack * count * ROW, index * count
        for _ in range(count // 3):
            a = _add_high(a, block, at, found.high, tap)
            b = _add_high(b, block, at + ROW, found.high, tap + 1)
            c = _add_high(c, block, at + 2 * ROW, found.high, tap + 2)
            at, tap = at + 3 * ROW, tap + 3
        z, at = found.value[np.uintp(index)], (pack * overlap.shape[1] + row) * ROW
        x, y = splat(-z.real * item(scale, row)), splat(-z.imag * item(scale, row))
        measured = (a[0] + b[0] + c[0]) * norm, (a[1] + b[1] + c[1]) * norm
        re, im = add_product(measured, load(overlap, at), load(overlap, at + LANES), x, y)
        store(found.bank, index * LANES, load(found.bank, index * LANES) + re * re + im * im)
