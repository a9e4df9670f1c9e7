"""Interpolation weights, fitted by least squares to the spectrum that they will be used on.

The low band nearly fills its rate, so no one short kernel serves both its edges. A given group has
little power near one of them. A *tick* is 1/1024 of a sample, and a *point* is a quarter sample.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lrexplore.arrays import Array
from lrexplore.filtering.engine.bands import CENTRE, FINE, TOP, low_weight
from lrexplore.filtering.engine.simd import LANES

TICKS = 1024
POINT = TICKS // FINE
TAPS = 16
"""Samples that the low band is interpolated from."""
BEFORE = TAPS // 2 - 1
"""Those of them that precede the last sample before the time."""
MIDDLE = LANES // 2
"""Of eight points in a vector, the one that they are centred on."""
FIRST_PROBE, PROBE_SPACING = -436, 88
"""In ticks from that middle point, eight times that surround the best-interpolated interval."""

_BINS = 256  # from 0 to twice the rate
_FREQUENCY = (np.arange(_BINS) + 0.5) * (2 / _BINS)
_LOW_SHARE = low_weight(_FREQUENCY) ** 2  # of the power
_FLOOR = 1e-5  # share of the power that is spread over the whole band, for the sake of glitches


class Kernels(NamedTuple):
    """Weights for the samples of the low band, and for eight points of the whole band.

    ``low`` is [tick after a sample, tap], and ``grid`` is [point after a sample, tap, each of the
    eight points about it]. ``fine`` is [tick from two points before the middle one, point], and
    ``probes`` is [point, probe].
    """

    low: Array
    grid: Array
    fine: Array
    probes: Array


@cache
def _waves(times: tuple[float, ...], spacing: float) -> Array:
    """Return [time, frequency, cosine or sine]."""
    phase = 2 * np.pi * spacing * np.outer(times, _FREQUENCY - CENTRE)
    return np.stack([np.cos(phase), np.sin(phase)], axis=2)


def _fit(taps: int, times: Array, power: Array, spacing: float = 1.0) -> Array:
    """Return [time, tap] the weights that best interpolate a spectrum, ``times`` after tap 0."""
    waves = _waves((*range(taps), *times.tolist()), spacing).reshape(-1, 2 * _BINS)
    correlation = (waves[:taps] * power.repeat(2)) @ waves.T
    return np.linalg.solve(correlation[:, :taps], correlation[:, taps:]).T


@cache
def _polynomial(count: int) -> tuple[Array, Array]:
    """Return a few places from 0 to 1, and the matrix that interpolates to ``count`` even ones."""
    few, many = chebyshev.chebpts1(14), 2 * np.arange(count) / count - 1
    matrix = chebyshev.chebvander(many, 13) @ np.linalg.inv(chebyshev.chebvander(few, 13))
    return (few + 1) / 2, matrix


def fit_kernels(power: Array) -> Kernels:
    """Return the kernels for an SNR whose ``power`` is given from 0 to twice the rate."""
    power = power.reshape(_BINS, -1).sum(axis=1, dtype=float)
    power += _FLOOR * power.mean() * (_FREQUENCY < TOP)
    places, matrix = _polynomial(TICKS)
    low = matrix @ _fit(TAPS, BEFORE + places, power * _LOW_SHARE)
    places, matrix = _polynomial(3 * POINT)
    fine = matrix @ _fit(LANES, MIDDLE - 2 + 3 * places, power, 1 / FINE)

    grid = np.zeros((FINE, TAPS + 2, LANES))
    phase, lane, tap = np.ogrid[:FINE, :LANES, :TAPS]
    sample, part = np.divmod(phase + lane - MIDDLE, FINE)
    grid[phase, sample + 1 + tap, lane] = low[part * POINT, tap]
    probes = fine[2 * POINT + FIRST_PROBE :: PROBE_SPACING][:LANES].T
    return Kernels(*(np.ascontiguousarray(one, np.float32) for one in (low, grid, fine, probes)))


_INSPIRAL = np.minimum((_FREQUENCY / 0.1) ** 4, (_FREQUENCY / 0.1) ** -1.5)
THIRD_KERNEL = _fit(7, np.array([3 + 1 / 3]), _INSPIRAL * _LOW_SHARE)[0]
"""Roughly, the low band a third of a sample after the middle one of seven, for any group."""
