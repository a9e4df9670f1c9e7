"""P(ξ² | ρ, signal) as GstLAL had it in O3: the baseline of the paper's comparison.

The paper does not give it. In GstLAL's O3a offline code, (1 + p_max) ν ξ² is a noncentral
χ²(ν, pρ²), averaged over p uniform in the mismatch range, with ν set by the templates' bandwidth.
That density is binned in ρ and ξ²/ρ², weighted by ρ⁻⁴, smoothed, and normalised at each ρ. All
constants here are GstLAL's.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from lrexplore.arrays import Array
from lrexplore.ranking.signal.xi2_density import fixed_form

_SMOOTHING = (1.25, 1.5)  # standard deviation of the kernel, in bins of ρ and of ξ²/ρ²
_KERNEL_SPAN = 5.0  # standard deviations


class _Axis(NamedTuple):
    """Bins even in the arctangent of the logarithm; most lie from ``low`` to ``high``.

    Only those within ``limits`` are tabulated, since the outermost reach to 0 and to infinity.
    """

    low: float
    high: float
    bins: int
    limits: tuple[float, float]

    def ln_value(self, index: Array) -> Array:
        """Return the logarithm of the value at fractional bins; centres are whole numbers."""
        tangent = np.tan(np.pi * ((index + 0.5) / self.bins - 0.5))
        return np.log(self.low * self.high) / 2 + tangent * np.log(self.high / self.low) / np.pi

    def index_of(self, value: Array) -> Array:
        """Return the fractional bin of each value."""
        centred = np.log(value / np.sqrt(self.low * self.high))
        angle = np.arctan(np.pi * centred / np.log(self.high / self.low))
        return (angle / np.pi + 0.5) * self.bins - 0.5

    @property
    def used(self) -> Array:
        """The bins that are tabulated."""
        first, last = self.index_of(np.array(self.limits))
        return np.arange(np.ceil(first), np.floor(last) + 1)

    def centres_and_widths(self) -> tuple[Array, Array]:
        """Return the centre of each tabulated bin, and its width in the logarithm."""
        used = self.used
        return np.exp(self.ln_value(used)), self.ln_value(used + 0.5) - self.ln_value(used - 0.5)


_SNR = _Axis(2.6, 26.0, 300, limits=(3.0, 1e5))
_RATIO = _Axis(0.001, 0.2, 280, limits=(1e-13, 1e10))  # ξ²/ρ²


def degrees_for(bandwidth: float) -> float:
    """Return ν for the smallest bandwidth σ_f in Hz, over a group's templates and the detectors.

    >>> degrees_for(86.4), degrees_for(4.0)
    (261.0, 30.0)
    """
    return 3.0 * max(int(bandwidth) + 1, 10)


@lru_cache(maxsize=128)
def _ln_table(
    degrees: float, limits: tuple[float, float], first: int = 0, stop: int | None = None
) -> Array:
    """Return ln density per unit ln ξ², as [bin of ρ from ``first`` to ``stop``, bin of ξ²/ρ²]."""
    snr, snr_width = (part[first:stop, None] for part in _SNR.centres_and_widths())
    ratio, ratio_width = _RATIO.centres_and_widths()
    scaled_xi2 = (1 + limits[1]) * ratio * snr**2
    mass = np.exp(fixed_form(degrees, snr, scaled_xi2, limits)) * scaled_xi2 * ratio_width
    mass *= snr**-3 * snr_width  # ρ⁻⁴ dρ
    mass = ndimage.gaussian_filter(mass, _SMOOTHING, mode="constant", truncate=_KERNEL_SPAN)
    density = mass / mass.sum(axis=1, keepdims=True) / ratio_width
    return np.log(np.maximum(density, 1e-300)).astype(np.float32)


def smoothed_form(degrees: float, snr: Array, xi2: Array, limits: tuple[float, float]) -> Array:
    """Return ln P(ξ² | ρ) of GstLAL's O3 model, for arrays that broadcast together."""
    snr, xi2 = np.broadcast_arrays(np.maximum(snr, _SNR.limits[0]), xi2)
    row = _SNR.index_of(snr.ravel()) - _SNR.used[0]
    column = _RATIO.index_of((xi2 / snr**2).ravel()) - _RATIO.used[0]
    if row.size and np.ptp(row) == 0:
        # A slice at one SNR needs only its two rows, and those that are smoothed into them.
        own = int(np.clip(row[0], 0, len(_SNR.used) - 1))
        reach = int(np.ceil(_KERNEL_SPAN * _SMOOTHING[0]))
        first = max(own - reach, 0)
        table, row = _ln_table(degrees, limits, first, own + reach + 2), row - first
    else:
        table = _ln_table(degrees, limits)
    ln_density = ndimage.map_coordinates(table, [row, column], float, order=1, mode="nearest")
    return ln_density.reshape(xi2.shape) - np.log(xi2)


def draw_smoothed(
    degrees: float, snr: Array, limits: tuple[float, float], rng: np.random.Generator
) -> Array:
    """Draw one ξ² for each SNR: a bin of the table, and a place within it."""
    snr, table = np.maximum(snr, _SNR.limits[0]), _ln_table(degrees, limits)
    cumulative = np.cumsum(np.exp(table, dtype=float) * _RATIO.centres_and_widths()[1], axis=1)
    row_jitter, level, within = rng.random((3, *snr.shape))
    row = np.clip(_SNR.index_of(snr) - _SNR.used[0] + row_jitter, 0, len(table) - 1).astype(int)
    # Adding its number to each row's cumulative share makes the whole table one rising sequence.
    rising = cumulative / cumulative[:, -1:] + np.arange(len(table))[:, None]
    column = np.searchsorted(rising.ravel(), row + level) % table.shape[1]
    return np.exp(_RATIO.ln_value(_RATIO.used[0] + column + within - 0.5)) * snr**2
