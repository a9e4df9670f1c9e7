"""The sums behind both ξ²: Σ_t |z(t) − z R(t)|² for ξ²_a, and Σ_β |z_β − z O_αβ|² for ξ²_b."""

from typing import Any, NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.filtering.engine.bands import TAP_SPACING
from lrexplore.filtering.engine.interpolation import (
    Block,
    add_product,
    between_points,
    eight_points,
)
from lrexplore.filtering.engine.kernels import BEFORE, MIDDLE, POINT, TAPS, TICKS
from lrexplore.filtering.engine.rows import ROW, add_scaled, filled_row, halves, times_i
from lrexplore.filtering.engine.simd import (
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

    The lags are padded to whole rows with zeros.
    """

    expected: Array
    lags: Array
    half: int


@inlined
def _squared_miss(measured: Any, window: Window, at: int, lag: int, x: Any, y: Any) -> Any:
    """Return the weighted |``measured`` + (x + iy) R|² at eight lags."""
    c, s = load(window.expected, at + lag), load(window.expected, at + len(window.lags) + lag)
    re, im = add_product(measured, c, s, x, y)
    return load(window.lags, lag) * (re * re + im * im)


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
    x, y, result = splat(-z.real), splat(-z.imag), splat(0.0)
    for j in range(0, width, ROW):
        real_parts = imaginary_parts = filled_row(0.0)
        for tap in range(TAPS):
            weight = item(block.kernels.low, kernel + tap)
            real_parts = add_scaled(real_parts, weight, scratch, j + tap)
            imaginary_parts = add_scaled(imaginary_parts, weight, scratch, imag + j + tap)
        (re, later_re), (im, later_im) = halves(real_parts), halves(imaginary_parts)
        result = result + _squared_miss((re, im), window, at, j, x, y)
        result = result + _squared_miss((later_re, later_im), window, at, j + LANES, x, y)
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
        x, y = between_points(block, re, im, tick % POINT - POINT)
        miss = complex(x, y) - z * complex(
            item(window.expected, at + j), item(window.expected, at + width + j)
        )
        result += item(window.lags, j) * (miss.real**2 + miss.imag**2)
    return result


@inlined
def _interpolate_high(block: Block, tick: int, out: Array) -> None:
    """Set the halves of ``out`` to both parts of the shared series, from a time's first tap."""
    kernel, first = (tick % POINT + POINT) * LANES, tick // POINT + 1 - MIDDLE + block.first_tap
    for j in range(0, block.taps.shape[1] * TAP_SPACING, LANES):
        re = im = splat(0.0)
        for tap in range(LANES):
            weight = splat(item(block.kernels.fine, kernel + tap))
            re = re + weight * load(block.high, first + j + tap)
            im = im + weight * load(block.high, block.high.shape[1] + first + j + tap)
        store(out, j, re)
        store(out, len(out) // 2 + j, im)


@inner_loop
def bank_residual(
    block: Block, row: int, tick: int, z: complex, scale: Array, overlap: Array, scratch: Array
) -> float:
    """Return the sum of ξ²_b.

    ``scale`` normalises each template, and ``overlap`` is O as [pack, template, 16].
    """
    _interpolate_high(block, tick, scratch)
    x, y = splat(-z.real * item(scale, row)), splat(-z.imag * item(scale, row))
    count, kernel, stride = block.taps.shape[1], tick % TICKS * TAPS, block.low.shape[1] * ROW
    weights, result = block.kernels.low, splat(0.0)
    for pack in range(len(block.low)):
        at = pack * stride + (tick // TICKS - BEFORE) * ROW
        even = odd = by_real = by_imag = filled_row(0.0)  # separate sums, so that none waits
        for tap in range(0, TAPS, 2):
            for line in range(2):
                prefetch(block.low, at + 2 * stride + (tap + line) * ROW)
            even = add_scaled(even, item(weights, kernel + tap), block.low, at + tap * ROW)
            odd = add_scaled(odd, item(weights, kernel + tap + 1), block.low, at + (tap + 1) * ROW)
        for tap in range(count):
            at, point = (pack * count + tap) * ROW, tap * TAP_SPACING
            by_real = add_scaled(by_real, item(scratch, point), block.taps, at)
            by_imag = add_scaled(by_imag, item(scratch, len(scratch) // 2 + point), block.taps, at)
        real, imag = halves(even + odd + by_real + times_i(by_imag))
        at, norm = (pack * overlap.shape[1] + row) * ROW, load(scale, pack * LANES)
        measured = real * norm, imag * norm
        re, im = add_product(measured, load(overlap, at), load(overlap, at + LANES), x, y)
        result = result + re * re + im * im
    return total(result)
