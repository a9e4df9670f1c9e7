"""A template's SNR between its samples: the interpolated low band plus the taps of the high band.

A time is a whole number of *ticks* after a block's first sample. A *point* is a quarter sample.
"""

from typing import Any, NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.filtering.bands import CENTRE, FINE, TAP_SPACING, TOP, low_weight
from lrexplore.filtering.lanes import ROW
from lrexplore.filtering.simd import LANES, inlined, item, load, splat, store, total

TICKS = 1024
"""In a sample."""
POINT = TICKS // FINE
TAPS = 12
"""Samples that the low band is interpolated from."""
BEFORE = TAPS // 2 - 1
"""Those of them that precede the last sample before the time."""
MIDDLE = LANES // 2
"""Of eight points in a vector, the one that they are centred on."""
FIRST_PROBE, PROBE_SPACING = -436, 88
"""In ticks from that middle point, eight times that surround the best-interpolated interval."""

_FREQUENCY = np.linspace(0.03, TOP, 200)
_POWER = np.minimum((_FREQUENCY / 0.1) ** 4, (_FREQUENCY / 0.1) ** -1.5)  # roughly an inspiral's


def _kernels(taps: int, times: Array, power: Array, spacing: float = 1.0) -> Array:
    """Return [time, tap] the weights that best interpolate a spectrum, ``times`` after tap 0."""
    turning, places = 2 * np.pi * spacing * (_FREQUENCY - CENTRE), np.arange(taps)
    gram = np.cos(np.subtract.outer(places, places)[..., None] * turning) @ power
    waves = np.exp(1j * np.outer(times, turning)) * power
    weights = np.linalg.solve(gram, (np.exp(-1j * np.outer(places, turning)) @ waves.T).real)
    return weights.T.astype(np.float32, order="C")


def _grid_kernels(low: Array) -> Array:
    grid = np.zeros((FINE, TAPS + 2, LANES), np.float32)
    for phase, lane in np.ndindex(FINE, LANES):
        sample, part = divmod(phase + lane - MIDDLE, FINE)
        grid[phase, sample + 1 :][:TAPS, lane] = low[part * POINT]
    return grid


_LOW_POWER = _POWER * low_weight(_FREQUENCY) ** 2
LOW_KERNELS = _kernels(TAPS, BEFORE + np.arange(TICKS) / TICKS, _LOW_POWER)
"""The low band, [tick after a sample, tap]."""
THIRD_KERNEL = _kernels(7, np.array([3 + 1 / 3]), _LOW_POWER)[0]
"""The low band a third of a sample after the middle one of seven, roughly."""
FINE_KERNELS = _kernels(LANES, MIDDLE + np.arange(-2 * POINT, POINT) / POINT, _POWER, 1 / FINE)
"""The whole band, [tick from two points before the middle of eight points, point]."""
_GRID_KERNELS = _grid_kernels(LOW_KERNELS)
_PROBE_KERNELS = FINE_KERNELS[2 * POINT + FIRST_PROBE :: PROBE_SPACING][:LANES].T.copy()


class Block(NamedTuple):
    """The SNR of a group in one block, before each template is normalised.

    ``low`` is [pack, sample, 16]. ``high`` is the shared series as [real or imaginary, point].
    ``taps`` is [pack, tap, 16], in threes; the first lies ``first_tap`` points after its output.
    """

    low: Array
    high: Array
    taps: Array
    first_tap: int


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
        a = _add_low(a, block, at + tap * ROW, load(_GRID_KERNELS, kernel + tap * LANES))
        b = _add_low(
            b, block, at + (tap + 1) * ROW, load(_GRID_KERNELS, kernel + (tap + 1) * LANES)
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
def between_points(re: Any, im: Any, tick: int) -> tuple[float, float]:
    """Return the SNR ``tick`` ticks after the middle of eight points."""
    weight = load(FINE_KERNELS, (tick + 2 * POINT) * LANES)
    return total(weight * re), total(weight * im)


@inlined
def probe_power(re: Any, im: Any, scratch: Array) -> Any:
    """Return |z|² at the probes of eight points."""
    store(scratch, 0, re)
    store(scratch, LANES, im)
    x = y = splat(0.0)
    for point in range(LANES):
        weight = load(_PROBE_KERNELS, point * LANES)
        x = x + weight * splat(item(scratch, point))
        y = y + weight * splat(item(scratch, LANES + point))
    return x * x + y * y
