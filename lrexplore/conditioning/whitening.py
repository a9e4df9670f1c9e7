"""From one detector's strain to whitened data of steady variance."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lrexplore.arrays import Array
from lrexplore.conditioning.gating import Excursion, apply_gates, find_excursions
from lrexplore.conditioning.inpainting import inpainted, joined, whitened_around
from lrexplore.conditioning.long_transforms import long_irfft, long_rfft
from lrexplore.conditioning.spectrum import (
    BAND_TOP,
    Whitener,
    band_on_grid,
    fade,
    resample,
    usable_psd,
    welch,
    welch_pieces,
)
from lrexplore.conditioning.variance import drift, snr_variance
from lrexplore.config import Config
from lrexplore.detectors.curves import NoiseCurve, psd_at_resolution
from lrexplore.detectors.strain import GATE, Interval, StrainSource
from lrexplore.errors import InputError

EDGE = 2
"""Seconds at each end of a segment that the filters spoil, and that are not searched."""

TOO_DENSE = "too densely gated to estimate a spectrum; give a known PSD (psd=, --psd)"

_LEAST_NOISE = 1e-56  # 1/Hz; 2,000 times below Cosmic Explorer in amplitude, so rounding error
_NARROWEST_BAND = 8.0  # Hz
# A given PSD may miss the variance of the SNR by this factor, which is 12% in SNR. The second
# figure, over the number of seconds, is added: the median of a few scatters, or holds a signal.
_PSD_TOLERANCE, _SHORT_TOLERANCE = 1.25, 1.5

# The integral over lag, in segment lengths, of the Hann window's autocorrelation times the Hann
# taper of the whitening filter. Planted signals bear it out: see docs/validation.md.
_SELF_WHITENING = 0.414


@dataclass(frozen=True, eq=False)
class Whitened:
    """Whitened strain from the whole GPS second ``start``; it counts as zero outside.

    ``gain`` is the drift correction that was applied, at the middle of each second.
    ``onset`` is the GPS time at which the detector's data begin to count.
    ``psd_seconds`` of data went into the estimate of the PSD; it is 0 for a PSD that was given.
    ``holes`` are the GPS intervals of the user's gates.
    """

    samples: Array
    start: int
    whitener: Whitener
    gain: Array
    onset: float
    psd_seconds: float = 0.0
    holes: tuple[tuple[float, float], ...] = ()
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)
    """Transforms of these data that the filter keeps for its next group."""

    @property
    def rate(self) -> int:
        """Samples a second."""
        return self.whitener.rate

    @cached_property
    def excursions(self) -> list[Excursion]:
        """The loud transients, any of which a group may gate."""
        return find_excursions(self.samples, self.start, self.rate)

    def cut(self, start: int, end: int) -> Array:
        """Return a copy of the samples between two whole GPS seconds."""
        result = np.zeros((end - start) * self.rate, np.float32)
        first = (start - self.start) * self.rate
        inside = self.samples[max(first, 0) : max(first + len(result), 0)]
        result[max(-first, 0) :][: len(inside)] = inside
        return result

    def overwhitened(
        self, start: int, end: int, gates: list[Excursion], f_low: float, rate: int
    ) -> Array:
        """Return the gated data's transform up to ``rate`` Hz, times W and the band's weight."""
        samples, seconds = self.cut(start, end), end - start
        apply_gates(samples, start, self.rate, gates)
        weight = band_on_grid(seconds * rate, seconds, f_low, 2 * BAND_TOP * rate)
        weight = weight * self.whitener.response(seconds)[: len(weight)]
        return long_rfft(samples)[: len(weight)] * weight.astype(np.float32)

    @property
    def signal_share(self) -> float:
        """The share of a signal's SNR that is left once it is part of the PSD estimate.

        A real signal adds 2 Re(n* h) to the periodograms, so whitening removes a little of it.
        An injection is added after the estimate, and must be made as much fainter.
        """
        segment = len(self.whitener.taps) / self.rate
        return 1 / (1 + _SELF_WHITENING * segment / self.psd_seconds) if self.psd_seconds else 1.0

    def with_signal(self, spectrum: Array, start: int, end: int) -> "Whitened":
        """Return [start, end) as it would be had a signal been added to the strain.

        ``spectrum`` is the signal's Fourier transform over that time, in strain/Hz.
        Conditioning is linear once the PSD and the drift are fixed, and both are kept.
        """
        response = self.whitener.response(end - start)
        whitened = long_irfft((spectrum * response).astype(np.complex64))
        if holes := [(a - start, b - start) for a, b in self.holes if b > start and a < end]:
            whitened = inpainted(whitened * self.rate, self.whitener, holes) / self.rate
        seconds = np.arange(start, end) - self.start
        inside = (seconds >= 0) & (seconds < len(self.gain))
        gain = np.where(inside, self.gain[np.clip(seconds, 0, len(self.gain) - 1)], 0.0)
        whitened *= _per_sample(gain * self.rate, self.rate)
        if self.onset > start:
            time = np.arange(int(min(self.onset + 1 - start, end - start) * self.rate)) / self.rate
            whitened[: len(time)] *= np.clip(0.5 + (start + time - self.onset) / 0.5, 0, 1)
        return replace(self, samples=self.cut(start, end) + whitened, start=start, gain=gain)


def _per_sample(per_second: Array, rate: int) -> Array:
    """Interpolate values at the middle of each second to every sample."""
    knots = np.concatenate([per_second[:1], per_second, per_second[-1:]]).astype(np.float32)
    steps = np.arange(rate, dtype=np.float32) / rate
    return (knots[:-1, None] + np.diff(knots)[:, None] * steps).ravel()[rate // 2 : -rate // 2]


def psd_misfit(data: Whitened, start: int, end: int, f_low: float) -> str | None:
    """Say how a given PSD fails to describe the noise between two GPS seconds, if it does."""
    holes = [(a - data.start, b - data.start) for a, b in data.holes]
    variance = snr_variance(data.samples, data.whitener, f_low, holes)
    variance = variance[start - data.start : end - data.start]
    if not len(variance := variance[np.isfinite(variance)]):
        return None
    level = np.quantile(variance, 0.5, method="lower")
    tolerance = _PSD_TOLERANCE + _SHORT_TOLERANCE / len(variance)
    if 1 / tolerance < level < tolerance:
        return None
    return (
        f"does not fit its strain at GPS {start}: the noise's SNR is {np.sqrt(level):.3g} times "
        "what it should be, so SNRs and false-alarm rates are wrong"
    )


def _in_band(psd: Array, native: int, config: Config) -> Array:
    """Return the part of a PSD that is searched, in strain of ``native`` samples a second."""
    frequency = np.linspace(0, config.sample_rate / 2, len(psd))
    f_high = BAND_TOP * min(config.sample_rate, native)
    return psd[(frequency >= config.f_low) & (frequency <= f_high)]


def _precision_for(psd: Array, native: int, config: Config) -> type:
    """Single precision is ample for raw strain. A stop band can lie below its rounding errors."""
    return np.float32 if np.isfinite(_in_band(psd, native, config)).all() else np.float64


def _check_spectrum(psd: Array, native: int, config: Config, what: str) -> None:
    """Refuse a PSD that leaves no band to search. ``what`` begins the message."""
    heard = _in_band(psd, native, config)
    heard, f_high = heard[np.isfinite(heard)], BAND_TOP * min(config.sample_rate, native)
    if len(heard) / config.psd_segment < _NARROWEST_BAND or np.median(heard) < _LEAST_NOISE:
        raise InputError(f"{what} holds no noise between {config.f_low:g} and {f_high:g} Hz")


def holes_of(source: StrainSource, start: int, end: int) -> list[Interval]:
    """Return the gates between two GPS seconds, in s after the first."""
    gates = ((one.start - start, one.end - start) for one in source.flags if one.label == GATE)
    return joined((max(a, 0), min(b, end - start)) for a, b in gates if b > 0 and a < end - start)


def usable_estimate(
    strain: Array, source: StrainSource, start: int, config: Config
) -> tuple[Array, float]:
    """Return `welch` of a source's strain, resampled from the GPS second ``start``.

    Its gates are left out, and the PSD is infinite where the strain was filtered out.
    """
    rate, native, f_low = config.sample_rate, source.sample_rate, config.f_low
    end = start + len(strain) // rate
    pieces = welch_pieces(end - start, rate, config.psd_segment, holes_of(source, start, end))
    if pieces is None:
        raise InputError(f"the strain from GPS {start} to {end} is {TOO_DENSE}")
    f_high = BAND_TOP * min(rate, native)
    psd, seconds = welch(strain, rate, config.psd_segment, f_low, f_high, pieces)
    return usable_psd(psd, rate, f_low, native, seconds), seconds


def _segment_around(source: StrainSource, start: int, end: int) -> tuple[int, int]:
    first, last = next(one for one in source.segments if one[0] <= start and end <= one[1])
    return int(np.ceil(first)), int(np.floor(last))


def psd_span(source: StrainSource, start: int, end: int, config: Config) -> tuple[int, int]:
    """Return the GPS seconds whose spectrum whitens [start, end): ``psd_length`` around them."""
    first, last = _segment_around(source, start, end)
    length = min(max(config.psd_length, end - start), last - first)
    psd_start = int(np.clip((start + end - length) // 2, first, last - length))
    return psd_start, psd_start + length


def condition(
    source: StrainSource,
    start: int,
    end: int,
    lead: int,
    config: Config,
    curve: NoiseCurve | None = None,
) -> Whitened:
    """Whiten the data needed to search [start, end) with templates up to ``lead`` s long.

    The PSD comes from the ``psd_length`` seconds around that stretch. If a ``curve`` is given, it
    is the PSD, and no drift is corrected. Either way the result is deaf in any stop band or notch.
    """
    first, last = _segment_around(source, start, end)
    psd_start, psd_end = psd_span(source, start, end, config)
    margin = 8 + config.psd_segment
    low = max(first, min(psd_start, start - lead) - margin)
    high = min(last, max(psd_end, end) + margin)

    rate, native, f_low = config.sample_rate, source.sample_rate, config.f_low
    raw, offset = source.read(low, high)
    named = f"{source.detector} strain between GPS {low} and {high}"
    if not np.all(np.isfinite(raw)):
        raise InputError(f"{named} is not finite")
    reference = slice(psd_start - low, psd_end - low)
    if curve is None:
        # Only an estimate shows whether double precision is needed, and few spectra need it.
        for precision in (np.float32, np.float64):
            strain = resample(raw, offset, native, rate, f_low, precision)
            around = strain[reference.start * rate : reference.stop * rate]
            psd, psd_seconds = usable_estimate(around, source, psd_start, config)
            if _precision_for(psd, native, config) is np.float32:
                break
        _check_spectrum(psd, native, config, f"no spectrum can be estimated: the {named}")
    else:
        psd, psd_seconds = psd_at_resolution(curve, config.psd_segment, rate), 0.0
        psd = usable_psd(psd, rate, f_low, native)
        _check_spectrum(psd, native, config, f"the PSD given for {source.detector}, {curve.name},")
        strain = resample(raw, offset, native, rate, f_low, _precision_for(psd, native, config))

    whitener = Whitener.from_psd(psd, rate, f_low, native)
    gates = holes_of(source, low, high)
    whitened = whitened_around(strain, whitener, gates).astype(np.float32, copy=False)
    fade(whitened, rate, 0.25, 1.0)
    holes = tuple((low + a, low + b) for a, b in gates)
    onset = low + 0.72  # where the two fades pass half the power
    if curve is not None:
        return Whitened(whitened, low, whitener, np.ones(high - low), onset, holes=holes)

    variance = snr_variance(whitened, whitener, f_low, gates)
    level, relative = drift(variance, gates, reference, config.drift_window)
    gain = relative**-0.5
    whitened *= _per_sample(gain / np.sqrt(level), rate)
    return Whitened(whitened, low, whitener.scaled(level**-0.5), gain, onset, psd_seconds, holes)
