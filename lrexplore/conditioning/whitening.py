"""From one detector's strain to whitened data of steady variance."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import fft, ndimage

from lrexplore.arrays import Array
from lrexplore.conditioning.gating import Excursion, apply_gates, find_excursions
from lrexplore.conditioning.spectrum import BAND_TOP, Whitener, band, estimate_psd, fade, resample
from lrexplore.config import Config
from lrexplore.detectors.strain import StrainSource
from lrexplore.errors import InputError

EDGE = 2
"""Seconds at each end of a segment that the filters spoil, and that are not searched."""


@dataclass(frozen=True, eq=False)
class Whitened:
    """Whitened strain from the whole GPS second ``start``; it counts as zero outside.

    ``gain`` is the drift correction that was applied, at the middle of each second.
    ``onset`` is the GPS time at which the detector's data begin to count.
    """

    samples: Array
    start: int
    whitener: Whitener
    gain: Array
    onset: float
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
        weight = band(np.arange(seconds * rate) / seconds, f_low, 2 * BAND_TOP * rate)
        weight *= self.whitener.response(seconds)[: len(weight)]
        return fft.rfft(samples)[: len(weight)] * weight.astype(np.float32)

    def with_signal(self, spectrum: Array, start: int, end: int) -> "Whitened":
        """Return [start, end) as it would be had a signal been added to the strain.

        ``spectrum`` is the signal's Fourier transform over that time, in strain/Hz.
        Conditioning is linear once the PSD and the drift are fixed, and both are kept.
        """
        whitened = fft.irfft((spectrum * self.whitener.response(end - start)).astype(np.complex64))
        seconds = np.arange(start, end) - self.start
        inside = (seconds >= 0) & (seconds < len(self.gain))
        gain = np.where(inside, self.gain[np.clip(seconds, 0, len(self.gain) - 1)], 0.0)
        whitened *= _per_sample(gain * self.rate, self.rate)
        if self.onset > start:
            time = np.arange(int(min(self.onset + 1 - start, end - start) * self.rate)) / self.rate
            whitened[: len(time)] *= np.clip(0.5 + (start + time - self.onset) / 0.5, 0, 1)
        return Whitened(self.cut(start, end) + whitened, start, self.whitener, gain, self.onset)


def _per_sample(per_second: Array, rate: int) -> Array:
    """Interpolate values at the middle of each second to every sample."""
    knots = np.concatenate([per_second[:1], per_second, per_second[-1:]]).astype(np.float32)
    steps = np.arange(rate, dtype=np.float32) / rate
    return (knots[:-1, None] + np.diff(knots)[:, None] * steps).ravel()[rate // 2 : -rate // 2]


def _snr_variance(whitened: Array, whitener: Whitener, f_low: float) -> Array:
    """Return, for each second, the variance that an inspiral's SNR has there: 1 if all is well."""
    rate = whitener.rate
    seconds = len(whitened) // rate
    padded = fft.next_fast_len(seconds, real=True)
    frequency = np.arange(padded * rate // 2 + 1) / padded
    weight = whitener.response(padded) * band(frequency, f_low, BAND_TOP * rate)
    weight *= np.maximum(frequency, 1.0) ** (-7 / 6)
    weight /= np.sqrt(np.mean(weight**2))
    series = fft.irfft(fft.rfft(whitened, padded * rate) * weight.astype(np.float32))
    return np.mean(series[: len(whitened)].reshape(seconds, rate) ** 2, axis=1, dtype=float)


def _drift(variance: Array, reference: slice, window: int) -> tuple[float, Array]:
    """Return the mean variance of the ``reference`` seconds, and each second's relative to it.

    Seconds with a transient are left out. The running mean is shrunk towards 1 by the share of
    its scatter that chance explains, so that steady noise is not made unsteady by its correction.
    """
    usable = np.ones(len(variance), bool)
    usable[[0, -1]] = False
    local = ndimage.median_filter(variance, 17, mode="mirror")
    scatter = 1.4826 * np.median(np.abs(variance / local - 1)[reference])
    usable &= variance < local * (1 + 4 * scatter)
    level = float(variance[reference][usable[reference]].mean())
    if window == 0:
        return level, np.ones(len(variance))
    count = ndimage.uniform_filter1d(usable * 1.0, window, mode="constant") * window
    total = ndimage.uniform_filter1d(usable * (variance / level - 1), window, mode="constant")
    running = total * window / np.maximum(count, 1.0)
    chance = 2 * scatter**2 / window  # doubled: a few windows give only a rough scatter
    shrink = max(0.0, 1 - chance / max(float(np.mean(running[reference] ** 2)), 1e-12))
    return level, np.maximum(1 + shrink * running, 0.01)


def condition(source: StrainSource, start: int, end: int, lead: int, config: Config) -> Whitened:
    """Whiten the data needed to search [start, end) with templates up to ``lead`` s long.

    The PSD comes from the ``psd_length`` seconds around that stretch.
    """
    segment = next(s for s in source.segments if s[0] <= start and end <= s[1])
    first, last = int(np.ceil(segment[0])), int(np.floor(segment[1]))
    length = min(max(config.psd_length, end - start), last - first)
    psd_start = int(np.clip((start + end - length) // 2, first, last - length))
    margin = 8 + config.psd_segment
    low = max(first, min(psd_start, start - lead) - margin)
    high = min(last, max(psd_start + length, end) + margin)

    rate = config.sample_rate
    raw, offset = source.read(low, high)
    if not np.all(np.isfinite(raw)):
        raise InputError(f"{source.detector} strain between GPS {low} and {high} is not finite")
    strain = resample(raw, offset, source.sample_rate, rate, config.f_low)
    reference = slice(psd_start - low, psd_start - low + length)
    clean = strain[reference.start * rate : reference.stop * rate]
    f_high = BAND_TOP * min(rate, source.sample_rate)
    psd = estimate_psd(clean, rate, config.psd_segment, config.f_low, f_high)
    if not np.median(psd[psd.size // 16 : psd.size // 8]) > 0:
        raise InputError(f"{source.detector} strain between GPS {low} and {high} holds no noise")
    whitener = Whitener.from_psd(psd, rate, config.f_low, source.sample_rate)
    whitened = whitener.apply(strain).astype(np.float32)
    fade(whitened, rate, 0.25, 1.0)

    variance = _snr_variance(whitened, whitener, config.f_low)
    level, relative = _drift(variance, reference, config.drift_window)
    gain = relative**-0.5
    whitened *= _per_sample(gain / np.sqrt(level), rate)
    # The two fades pass half the power at 0.72 s.
    return Whitened(whitened, low, Whitener(whitener.taps / np.sqrt(level), rate), gain, low + 0.72)
