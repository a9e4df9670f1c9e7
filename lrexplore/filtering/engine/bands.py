"""The split of the searched band into a low band that is transformed and a high band that is not.

Nearly all of a template's power lies in the lower half of the band, so only that half goes through
the FFT, at a *rate* of complex samples a second that just holds it. In the upper half a group's
members differ by milliseconds. There each one's SNR is a few taps on one series that the group
shares, and it is worked out only where the low band is loud. The two weights add up to 1, so the
sum is the SNR of the whole band. Frequencies here are in units of the rate.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy import linalg

from lrexplore.arrays import Array, ramp
from lrexplore.conditioning.long_transforms import long_inverse
from lrexplore.conditioning.spectrum import BAND_TOP

CROSSOVER = (0.72, 0.86)
"""The low band hands over to the high band between these frequencies."""
TOP = 4 * BAND_TOP
"""The high band ends here, less than 1 above its start, so it too can be sampled at the rate."""
HIGH_START = (CROSSOVER[0] + TOP - 1) / 2
CENTRE = 27 / 64
"""Both bands are shifted down by this much, which puts the low one about zero."""

FINE = 4
"""The high band's series has this many points in each sample."""
TAP_SPACING = 3
"""Points between two of a template's taps."""

_FIT_ERROR = 4e-6  # share of a template's power; it moves an SNR of 4 by 0.05%
_SPARE_TAPS = 12  # that the fit may use on each side, beyond the members' delays


def low_weight(frequency: Array) -> Array:
    """Return the share of the amplitude that the low band takes. The high band has the rest."""
    return ramp(frequency, CROSSOVER[1], CROSSOVER[0])


def split(spectrum: Array) -> tuple[Array, Array]:
    """Cut a spectrum up to twice the rate into the low band's spectrum and the high band's series.

    The series is sampled at the rate, so each frequency above it appears one rate lower.
    """
    below, beyond = spectrum.reshape(2, -1)
    first = int(CROSSOVER[0] * len(below))
    low = below.copy()
    low[first:] *= low_weight(np.arange(first, len(low), dtype=np.float32) / len(low))
    return low, long_inverse(below - low + beyond)


def tap_range(earliest: float, latest: float) -> range:
    """Return the taps that may be needed for delays between two numbers of samples."""
    low, high = np.array([earliest, latest]) * FINE / TAP_SPACING
    return range(int(np.floor(low)) - _SPARE_TAPS, int(np.ceil(high)) + _SPARE_TAPS + 1)


@register_jitable
def tap_reach(first_point: int, count: int) -> tuple[int, int]:
    """Return the last sample before those that some taps read near sample 0, and their last."""
    return first_point // FINE - 2, (first_point + count * TAP_SPACING) // FINE + 1


class Taps(NamedTuple):
    """Template α's high band is Σ_j ``weights[j, α]`` y(t + (``first`` + j) × `TAP_SPACING`)."""

    weights: Array
    first: int


def fit_taps(conjugates: Callable[[Array], Array], weight: Array, allowed: range) -> Taps:
    """Return the fewest threes of taps that give every template's high band, by least squares.

    ``conjugates`` gives the unit templates [frequency, template] in some bins of an even grid
    from 0 to twice the rate. The shared series has been through a real gain, ``weight``.
    """
    frequency = np.arange(len(weight)) * (2 / len(weight))
    inside = np.flatnonzero((frequency > CROSSOVER[0]) & (frequency < TOP))
    stride = max(len(inside) // (4 * len(allowed)), 1)
    inside = inside[stride // 2 :: stride]
    share = (1 - low_weight(frequency[inside])) * np.sqrt(stride)
    target = conjugates(inside) * share[:, None]

    # Taps are taken from the middle outwards, so one factorisation gives the error of every count.
    taps = np.array(sorted(allowed, key=lambda tap: abs(tap - allowed[len(allowed) // 2] + 0.25)))
    turns = np.outer(frequency[inside] - CENTRE, taps * TAP_SPACING / FINE)
    basis = (share * weight[inside])[:, None] * np.exp(2j * np.pi * turns)
    gram = basis.conj().T @ basis
    # The ridge keeps the weights small, for they multiply the rounding errors of the series.
    lower = linalg.cholesky(gram + (1e-7 * gram[0, 0].real + 1e-30) * np.eye(len(taps)), lower=True)
    parts = linalg.solve_triangular(lower, basis.conj().T @ target, lower=True)
    left = np.sum(np.abs(target) ** 2, axis=0) - np.cumsum(np.abs(parts) ** 2, axis=0)
    count = 3 + 3 * int(np.count_nonzero(left[2:-3:3].max(axis=1) > _FIT_ERROR))
    weights = linalg.solve_triangular(lower[:count, :count], parts[:count], trans="C", lower=True)
    return Taps(weights[np.argsort(taps[:count])], int(taps[:count].min()))
