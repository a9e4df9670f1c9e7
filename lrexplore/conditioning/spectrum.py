"""Resampling, the noise spectrum, and the filter that whitens it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from lrexplore.arrays import Array, ramp
from lrexplore.conditioning.blockwise import block_seconds, filter_in_blocks
from lrexplore.conditioning.usable import filtered_out
from lrexplore.detectors.curves import NoiseCurve, psd_at_resolution
from lrexplore.detectors.strain import Interval

BAND_TOP = 0.425
"""The band searched ends at this fraction of the sample rate."""

# The whitening filter rises between these multiples of f_low, and falls between these of the rate.
_RISE, _FALL = (0.75, 0.9), (0.44, 0.46)
_HIGH_PASS_CYCLES = 20  # of f_low, in which the high-pass's ringing falls to 1e-6
_SEGMENTS_AT_ONCE = 16  # whose periodograms are taken together, within the cache
_SECONDS_PER_AVERAGE = 0.52  # of a segment: what one independent Hann periodogram takes (Welch)
_FEWEST_PIECES = 12  # between gates; the shortest strain that is searched without any has 13
_SHORTEST_PIECE = 0.5  # s; in a shorter one the seismic wall leaks into the band


def band(frequency: Array, f_low: float, f_high: float) -> Array:
    """Return the searched band as a weight. Its edges are soft, so that it rings briefly."""
    weight = ((frequency > f_low - 0.5) & (frequency < f_high)).astype(float)
    low = np.flatnonzero((frequency > f_low - 0.5) & (frequency < f_low + 0.5))
    high = np.flatnonzero((frequency > f_high - 4) & (frequency < f_high))
    weight[low] = np.sqrt(ramp(frequency[low], f_low - 0.5, f_low + 0.5))
    weight[high] *= ramp(frequency[high], f_high, f_high - 4)
    return weight


@lru_cache(maxsize=8)
def band_on_grid(bins: int, seconds: int, f_low: float, f_high: float) -> Array:
    """Return `band` at so many multiples of 1/``seconds`` Hz. It is shared, and so read-only."""
    weight = band(np.arange(bins) / seconds, f_low, f_high)
    weight.flags.writeable = False
    return weight


def round_length(seconds: float) -> int:
    """Round up to 4, 5, 6 or 7 times a power of two: quick to transform, and often the same."""
    unit = 2 ** max(int(np.log2(seconds)) - 2, 0)
    return int(np.ceil(seconds / unit)) * unit


def fade(samples: Array, rate: int, zero: float, one: float) -> None:
    """Fade both ends of ``samples`` in place, between ``zero`` and ``one`` s from each end."""
    window = ramp(np.arange(int(one * rate)) / rate, zero, one)
    samples[: len(window)] *= window
    samples[-len(window) :] *= window[::-1]


def resample(
    samples: Array, offset: float, native: int, rate: int, f_low: float, precision: type = float
) -> Array:
    """High-pass whole seconds of strain and put them on the grid of whole seconds at ``rate``.

    ``offset`` is the time in s of the first sample after that grid's first point. The high-pass
    has no delay and passes 99.97% at ``f_low``. The first and last half second fade out.
    """
    margin, common = int(np.ceil(_HIGH_PASS_CYCLES / f_low)) + 1, min(native, rate)
    block = block_seconds(len(samples) // native, margin)
    frequency = np.arange(block * common // 2 + 1) / block
    # A Butterworth filter of order 8, applied forwards and backwards.
    rise = (np.tan(np.pi * frequency / native) / np.tan(np.pi * 0.6 * f_low / native)) ** 8
    response = (rise / np.hypot(rise, 1)) ** 2
    if native != rate or offset:
        response = response * ramp(frequency, 0.5 * common, 0.47 * common)
    if offset:
        response = response * np.exp(-2j * np.pi * frequency * offset)
    # Seismic noise is far louder than the band, so the ends go on without a step or a kink.
    flat = ((margin - 1) * native + 1, 0)
    before = np.pad(2 * samples[0] - samples[native - 1 : 0 : -1], flat, "edge")
    after = np.pad(2 * samples[-1] - samples[-2 : -native - 1 : -1], flat[::-1], "edge")
    padded = np.concatenate([before, samples, after], dtype=float)
    result = filter_in_blocks(padded, response, block, margin, native, rate, precision)
    fade(result, rate, 0.0, 0.5)
    return result


def hann(length: int) -> Array:
    """Return the periodic Hann window. Importing scipy.signal for it would take 0.3 s."""
    return np.sin(np.pi * np.arange(length) / length) ** 2


def _periodograms(pieces: Array, rows: Array, window: Array) -> Array:
    """Return the power of some windowed ``pieces``, as [frequency, row]."""
    power = np.empty((len(window) // 2 + 1, len(rows)), pieces.dtype)
    for first in range(0, len(rows), _SEGMENTS_AT_ONCE):
        windowed = pieces[rows[first : first + _SEGMENTS_AT_ONCE]]
        windowed *= window
        spectra = fft.rfft(windowed, overwrite_x=True)
        power[:, first : first + len(spectra)] = (spectra.real**2 + spectra.imag**2).T
    return power


def welch_pieces(
    seconds: int, rate: int, segment: int, holes: Sequence[Interval] = ()
) -> tuple[int, Array] | None:
    """Return the length and the first samples of Welch's segments that touch none of the ``holes``.

    The holes are in order, in s from the first sample. If too few segments fit between them,
    shorter ones are taken. None means that not even those do.
    """
    length = segment * rate
    edges = np.clip(np.ravel([0, *np.ravel(holes), seconds]) * rate, 0, seconds * rate)
    gaps = [(int(np.ceil(a)), int(b)) for a, b in edges.reshape(-1, 2)]
    while length >= _SHORTEST_PIECE * rate:
        step = length // 4
        firsts = np.concatenate([np.arange(a + -a % step, b - length + 1, step) for a, b in gaps])
        covered = length + np.minimum(np.diff(firsts), length).sum()
        if not holes or (len(firsts) >= _FEWEST_PIECES and covered >= 2 * segment * rate):
            return length, firsts
        length //= 2
    return None


def welch(
    samples: Array,
    rate: int,
    segment: int,
    f_low: float,
    f_high: float,
    pieces: tuple[int, Array] | None = None,
) -> tuple[Array, float]:
    """Return the one-sided PSD in 1/Hz at multiples of 1/``segment`` Hz, and its seconds of data.

    This is Welch's mean, at 75% overlap, over the segments that hold no transient. One does if, in
    some half-octave of the band, its power against the median spectrum is five deviations high.
    A mean has half the variance of a median, which matters when there are only 32 s.

    ``pieces`` come from `welch_pieces`. If they are shorter than ``segment``, the PSD is
    interpolated, and the seconds are those that would give whole segments as many averages.
    """
    length = segment * rate
    length, rows = pieces or (length, np.arange(0, len(samples) - length + 1, length // 4))
    window, unit = hann(length), float(max(samples.max(), -samples.min(), 1e-30))
    power = _periodograms(
        sliding_window_view(samples, length), rows, (window / unit).astype(samples.dtype)
    )
    edges = np.geomspace(f_low, f_high, int(2 * np.log2(f_high / f_low)) + 1)
    bins = np.unique((edges * length / rate).astype(int))
    ordered = np.sort(power[: bins[-1]])  # three times as fast as np.median
    median = (ordered[:, (len(rows) - 1) // 2] + ordered[:, len(rows) // 2]) / 2
    inverse = 1 / np.maximum(median, np.finfo(power.dtype).tiny ** 0.66)
    in_band = np.array([inverse[a:b] @ power[a:b] for a, b in pairwise(bins)], float).T
    usual = np.maximum(np.median(in_band, axis=0), 1e-300)
    # The cube root of a sum of powers is nearly Gaussian. A Hann window halves their number.
    deviations = (np.cbrt(in_band / usual) - 1) * 3 * np.sqrt(np.diff(bins) / 2)
    worst = deviations.max(axis=1)
    quiet = worst <= max(5.0, np.median(worst))
    seconds = segment * (1 + np.minimum(np.diff(rows[quiet]) / length, 1).sum())
    mean = (power @ (quiet / quiet.sum()).astype(power.dtype)).astype(float)
    mean = np.interp(fft.rfftfreq(segment * rate), fft.rfftfreq(length), mean)
    return mean * (2 * unit**2 / (rate * np.sum(window**2))), float(seconds)


def usable_psd(psd: Array, rate: int, f_low: float, native: int, seconds: float = 0.0) -> Array:
    """Return a PSD on an even grid up to rate/2, made infinite where the strain was filtered out.

    ``native`` is the data's own rate. ``seconds`` of data went into the PSD; 0 means it is exact.
    """
    frequency = np.linspace(0, rate / 2, len(psd))
    passed = (frequency > _RISE[0] * f_low) & (frequency < _FALL[1] * min(rate, native))
    segments = seconds * frequency[1]
    averages = 1 + (segments - 1) / _SECONDS_PER_AVERAGE if seconds else 1e6
    usable = psd.copy()
    usable[np.flatnonzero(passed)[filtered_out(frequency[passed], psd[passed], averages)]] = np.inf
    return usable


@dataclass(frozen=True, eq=False)
class Whitener:
    """A symmetric filter that turns strain into noise of unit variance per sample.

    Its response W(f) defines the PSD that the search works with: S = 2 / (rate W²).
    ``heard`` marks the frequencies of `psd` that it was built to pass. Inpainting keeps its
    work in ``inverses``, which does not depend on the filter's scale.
    """

    taps: Array
    rate: int
    heard: Array | bool = True
    inverses: dict[tuple[int, float], Array] = field(default_factory=dict, repr=False)
    _responses: dict[int, Array] = field(default_factory=dict, repr=False)

    @classmethod
    def from_psd(cls, psd: Array, rate: int, f_low: float, native: int | None = None) -> "Whitener":
        """Build it from a PSD on an even grid up to rate/2; ``native`` is the data's own rate."""
        frequency = np.linspace(0, rate / 2, len(psd))
        top = min(rate, native or rate)
        gain = ramp(frequency, _RISE[0] * f_low, _RISE[1] * f_low)
        gain *= ramp(frequency, _FALL[1] * top, _FALL[0] * top)
        gain *= np.sqrt(2 / rate / np.where(psd > 0, psd, np.inf))
        taps = fft.fftshift(fft.irfft(gain))
        return cls(taps * hann(len(taps)), rate, gain > 0)

    @classmethod
    def from_curve(cls, curve: NoiseCurve, rate: int, f_low: float, segment: int = 4) -> "Whitener":
        """Build it from a known noise curve."""
        return cls.from_psd(psd_at_resolution(curve, segment, rate), rate, f_low)

    def response(self, seconds: int) -> Array:
        """Return W at multiples of 1/``seconds`` Hz, up to rate/2."""
        if seconds not in self._responses:
            if len(self._responses) > 8:
                self._responses.clear()
            lag = np.arange(len(self.taps)) - len(self.taps) // 2
            size = seconds * self.rate
            wrapped = np.bincount(lag % size, self.taps, size)
            # A long response only weights data that are in single precision themselves.
            wrapped = wrapped.astype(np.float32) if size > 8 * len(self.taps) else wrapped
            self._responses[seconds] = fft.rfft(wrapped, overwrite_x=True).real.astype(float)
        return self._responses[seconds]

    def apply(self, samples: Array) -> Array:
        """Whiten strain, taking it as zero beyond its ends."""
        margin = -(-len(self.taps) // (2 * self.rate))
        block = block_seconds(-(-len(samples) // self.rate), margin)
        padded = np.pad(samples, margin * self.rate)
        return filter_in_blocks(padded, self.response(block), block, margin, self.rate, self.rate)

    def psd(self) -> Array:
        """Return S in 1/Hz on the grid it was built from, and infinity where it is deaf."""
        gain = self.response(len(self.taps) // self.rate)
        gain = np.maximum(gain, 1e-5 * gain.max())  # W can cross zero at a strong line
        return np.where(self.heard, 2 / self.rate / gain**2, np.inf)

    def scaled(self, factor: float) -> "Whitener":
        """Return the filter whose output is ``factor`` times this one's."""
        return Whitener(self.taps * factor, self.rate, self.heard, self.inverses)
