"""The strength of the noise from moment to moment, which shows where a user gated the strain.

A filter that is applied after a gate rings into its zeros, and lines and seismic noise dominate
the samples. So strength is judged in short spectra, by the median over frequency.
"""

from functools import lru_cache

import numpy as np

from lrexplore.arrays import Array
from lrexplore.io.strain.recordings import runs

_STEPS_PER_SECOND = 32  # each spectrum spans two steps
_BAND = (96, 400)  # Hz; the window keeps seismic noise and violin modes out of it
_STOPPED = 1e-3  # of the band's upper quartile in power; a weaker bin holds only leakage
# Between spectra that do not overlap, the power of noise changes by as much as its median. That
# of lines changes less, and two of them can beat to nothing, so their bins are left out.
_LEAST_CHANGE = 0.5
_FEWEST_BINS = 6
_REFERENCE_SPECTRA = 512  # enough to know the usual power to 6%

# In power: the first fifth of a Hann taper. One bin of noise is as weak in 0.7% of spectra, but
# not most bins in several spectra in a row.
_SILENT, _FEWEST_SILENT = 0.01, 3
# Zeros reach 10⁻⁸ after a band-pass. Strain that was inpainted keeps 0.002, and needs no mending.
_ZEROED = 1e-4
_HALF_AMPLITUDE = 0.25
_SILENT_PER_WEAK = 2 / 3  # a Hann taper's time below a tenth, over its time from there to a half

# A short taper spreads seismic noise and lines into the band, and must be left out whole. A long
# one spreads little, and still holds most of a signal. Chosen with tapers of 1/8 to 1 s on raw
# strain of O1 to O3, as the least that leaves the SNR near a gate about that of noise.
_LOST_TAPER = 0.17  # s


@lru_cache(maxsize=4)
def _basis(step: int) -> Array:
    """Return the windowed cosines and sines of the band, as [sample, 2 × bin]."""
    turns = (np.arange(2 * step) + 0.5) / (2 * step)
    low, high = (2 * frequency // _STEPS_PER_SECOND for frequency in _BAND)
    waves = np.exp(2j * np.pi * np.outer(turns, np.arange(low, high + 1)))
    return (waves * np.sin(np.pi * turns)[:, None] ** 4).view(float)


def _relative_power(samples: Array, step: int) -> Array:
    """Return [spectrum, bin] over each bin's median, for the bins that hold noise.

    Spectrum k is centred on step k + 1. If too few bins hold noise, the result is 1 throughout.
    """
    steps, basis = samples[: len(samples) // step * step].reshape(-1, step), _basis(step)
    with np.errstate(invalid="ignore", over="ignore"):
        parts = np.square(steps[:-1] @ basis[:step] + steps[1:] @ basis[step:])
        power = parts[:, ::2] + parts[:, 1::2]
    known = np.isfinite(power[:, 0]) & (power[:, 0] > 0)
    rows = np.flatnonzero(known[:-2] & known[2:])
    rows = rows[:: 1 + len(rows) // _REFERENCE_SPECTRA]
    if len(rows):
        usual = np.median(power[rows], axis=0)
        noisy = np.median(abs(power[rows + 2] - power[rows]), axis=0) > _LEAST_CHANGE * usual
        if noisy.any():
            noisy &= usual > _STOPPED * np.quantile(usual[noisy], 0.75)
        if noisy.sum() >= _FEWEST_BINS:
            return power[:, noisy] / usual[noisy]
    return np.ones((len(power), 1))


def _weaker(power: Array, share: float) -> Array:
    return 2 * np.count_nonzero(power < share, axis=1) > power.shape[1]


def silent_runs(samples: Array, rate: int) -> Array:
    """Return the [first, last) indices of the runs that were zeros before any filter."""
    step = rate // _STEPS_PER_SECOND
    power = _relative_power(samples, step)
    found = [
        ((begin + 1) * step, end * step)
        for begin, end in runs(_weaker(power, _SILENT)).tolist()
        if end - begin >= _FEWEST_SILENT and _weaker(power[begin:end], _ZEROED).any()
    ]
    return np.array(found, int).reshape(-1, 2)


def lost_part(samples: Array, rate: int, first: int, last: int) -> tuple[int, int]:
    """Return the indices between which a gate leaves nothing of use: its zeros and a little more.

    The gate and its tapers lie roughly from ``first`` to ``last``, with usual noise around them.
    """
    step = rate // _STEPS_PER_SECOND
    power = _relative_power(samples, step)
    centres = step * np.arange(1, len(power) + 1)
    inside = (first <= centres) & (centres < last)
    silences = runs(_weaker(power, _SILENT) & inside)
    if not len(silences):
        return first, last
    begin, end = silences[np.diff(silences).argmax()]
    # Noise crosses one half many times on a long taper, so the weak spectra are counted.
    weak = _weaker(power, _HALF_AMPLITUDE) & inside
    before, after = (
        max(_LOST_TAPER * rate - _SILENT_PER_WEAK * step * part.sum(), 0) + step / 2
        for part in (weak[:begin], weak[end:])
    )
    return max(int(centres[begin] - before), first), min(int(centres[end - 1] + after), last)
