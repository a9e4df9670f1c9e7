"""A template's SNR between its samples: the interpolated low band plus the taps of the high band.

Times count ticks or points from a block's first sample.
"""

from typing import Any, NamedTuple

from lrexplore.arrays import Array
from lrexplore.filtering.engine.bands import TAP_SPACING
from lrexplore.filtering.engine.kernels import BEFORE, MIDDLE, POINT, TAPS, Kernels
from lrexplore.filtering.engine.lanes import ROW
from lrexplore.filtering.engine.simd import LANES, inlined, item, load, splat, store, total


class Block(NamedTuple):
    """The SNR of a group in one block, before each template is normalised.

    ``low`` is [pack, sample, 16]. ``high`` is the shared series as [real or imaginary, point].
    ``taps`` is [pack, tap, 16], in threes; the first lies ``first_tap`` points after its output.
    """

    low: Array
    high: Array
    taps: Array
    first_tap: int
    kernels: Kernels


@inlined
def add_product(sums: Any, c: Any, s: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Return the complex ``sums`` plus (c + is)(x + iy)."""
    return sums[0] + c * x - s * y, sums[1] + c * y + s * x


@inlined
def _add_low(sums: Any, block: Block, at: int, weight: Any) -> tuple[Any, Any]:
    x, y = splat(item(block.low, at)), splat(item(block.low, at + LANES))
    return sums[0] + weight * x, sums[1] + weight * y


@inlined
def _add_high(sums: Any, block: Block, at: int, real: int, imag: int) -> tuple[Any, Any]:
    c, s = splat(item(block.taps, at)), splat(item(block.taps, at + LANES))
    return add_product(sums, c, s, load(block.high, real), load(block.high, imag))


@inlined
def eight_points(block: Block, row: int, point: int) -> tuple[Any, Any]:
    """Return the real and imaginary SNR of template ``row`` at the eight points about ``point``."""
    pack, lane = row >> 3, row & 7
    at = (pack * block.low.shape[1] + (point >> 2) - BEFORE - 1) * ROW + lane
    kernel = (point & 3) * (TAPS + 2) * LANES
    a = b = c = splat(0.0), splat(0.0)  # separate sums, so that none waits for another
    for tap in range(0, TAPS + 2, 2):
        a = _add_low(a, block, at + tap * ROW, load(block.kernels.grid, kernel + tap * LANES))
        b = _add_low(
            b, block, at + (tap + 1) * ROW, load(block.kernels.grid, kernel + (tap + 1) * LANES)
        )

    low, a, b = (a[0] + b[0], a[1] + b[1]), c, c
    at, real = pack * block.taps.shape[1] * ROW + lane, point - MIDDLE + block.first_tap
    imag = real + block.high.shape[1]
    for _ in range(block.taps.shape[1] // 3):
        a = _add_high(a, block, at, real, imag)
        b = _add_high(b, block, at + ROW, real + TAP_SPACING, imag + TAP_SPACING)
        c = _add_high(c, block, at + 2 * ROW, real + 2 * TAP_SPACING, imag + 2 * TAP_SPACING)
        at, real, imag = at + 3 * ROW, real + 3 * TAP_SPACING, imag + 3 * TAP_SPACING
    return (low[0] + a[0]) + (b[0] + c[0]), (low[1] + a[1]) + (b[1] + c[1])


@inlined
def between_points(block: Block, re: Any, im: Any, tick: int) -> tuple[float, float]:
    """Return the SNR ``tick`` ticks after the middle of eight points."""
    weight = load(block.kernels.fine, (tick + 2 * POINT) * LANES)
    return total(weight * re), total(weight * im)


@inlined
def probe_power(block: Block, re: Any, im: Any, scratch: Array) -> Any:
    """Return |z|² at the probes of eight points."""
    store(scratch, 0, re)
    store(scratch, LANES, im)
    x = y = splat(0.0)
    for point in range(LANES):
        weight = load(block.kernels.probes, point * LANES)
        x = x + weight * splat(item(scratch, point))
        y = y + weight * splat(item(scratch, LANES + point))
    return x * x + y * y
