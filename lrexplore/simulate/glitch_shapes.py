"""The shapes that a simulated glitch can have, and its strain at a given time and SNR."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import fft

from lrexplore.arrays import Array, ramp
from lrexplore.detectors.curves import NoiseCurve
from lrexplore.errors import InputError
from lrexplore.limits import MAX_SAMPLE_RATE
from lrexplore.simulate.noise import simulated_psd

LONGEST_SERIES = 32
"""A user's series of one glitch may last this many s."""

_PADDING = 3  # s beyond a shape's own extent: 1 for its place in the second, 2 for it to ring down
LONGEST_REACH = LONGEST_SERIES + _PADDING
"""No glitch has samples further than this many s from the whole second before its time."""


class GlitchGrid(NamedTuple):
    """The grid on which a glitch is made: ``time`` in s from its start, and the noise's ``psd``."""

    time: Array
    frequency: Array
    psd: Array

    @property
    def lag(self) -> Array:
        """Time in s from the first sample, with the second half wrapped round to before it."""
        return fft.ifftshift(self.time - self.time[len(self.time) // 2])


class Shape(Protocol):
    """A glitch's waveform, of any amplitude."""

    @property
    def extent(self) -> float:
        """How many s it reaches from its time, on either side."""

    def spectrum(self, grid: GlitchGrid) -> Array:
        """Return the Fourier transform of its strain, for a glitch at time 0."""


def phase_bend(frequency: Array, power: Array) -> Array:
    """Return ln f less its best straight line in f, scaled to an rms of 1 when weighted by power.

    As a phase, it changes a pulse's shape without moving its time or its mean phase.
    """
    ln_frequency, weight = np.log(np.maximum(frequency, 1.0)), power / power.sum()
    line = np.polyfit(frequency, ln_frequency, 1, w=np.sqrt(weight))
    bend = ln_frequency - np.polyval(line, frequency)
    return bend / np.sqrt(weight @ bend**2)


@dataclass(frozen=True)
class Pulse:
    """A blip, tomte or koi fish: exp(−ln²(f/``frequency``) / 2 ``width``²) in strain.

    With one ``phase`` at all frequencies this is the shape of Bondarescu et al. (arXiv:2309.06594).
    A term in ln f makes it lopsided in time. ``chirp`` is that term's rms in rad over the whitened
    pulse, and is positive if the pitch rises, as a merger's does.
    """

    frequency: float
    width: float
    phase: float
    chirp: float
    extent = 0.0

    def spectrum(self, grid: GlitchGrid) -> Array:
        ln_frequency = np.log(np.maximum(grid.frequency, 1.0) / self.frequency)
        amplitude = np.exp(-((ln_frequency / self.width) ** 2) / 2)
        bend = phase_bend(grid.frequency, amplitude**2 / grid.psd)
        return amplitude * np.exp(1j * (self.phase + self.chirp * bend))


@dataclass(frozen=True)
class _Tone:
    """A tone that lasts ``width`` s, and whose pitch turns at ``frequency`` halfway through."""

    frequency: float
    width: float
    phase: float

    @property
    def extent(self) -> float:
        return self.width / 2


@dataclass(frozen=True)
class Arch(_Tone):
    """Light scattered by a swinging surface, during half a swing of ``width`` s.

    The fringe frequency follows the surface's speed up to ``frequency`` and down again. The
    amplitude is constant but for the first and last tenth (Tolley et al.'s ArchEnemy).
    """

    def spectrum(self, grid: GlitchGrid) -> Array:
        swing = grid.lag / self.width
        fringe = 2 * self.frequency * self.width * np.sin(np.pi * swing) + self.phase
        return fft.rfft(ramp(abs(swing), 0.5, 0.4) * np.sin(fringe))


@dataclass(frozen=True)
class Whistle(_Tone):
    """A beat note of ``width`` s that falls an octave to ``frequency``, and rises again."""

    def spectrum(self, grid: GlitchGrid) -> Array:
        progress, nyquist = grid.lag / self.extent, grid.frequency[-1]
        pitch = self.frequency * (1 + progress**2)
        cycles = self.frequency * grid.lag * (1 + progress**2 / 3)
        envelope = ramp(abs(progress), 1.0, 0.0) * ramp(pitch, 0.95 * nyquist, 0.9 * nyquist)
        return fft.rfft(envelope * np.sin(2 * np.pi * cycles + self.phase))


@dataclass(frozen=True)
class SineGaussian:
    """What an Omicron trigger describes: a sine-Gaussian of quality factor ``q``, when whitened."""

    frequency: float
    q: float
    phase: float

    @property
    def extent(self) -> float:
        return min(self.q / (2 * self.frequency), LONGEST_SERIES)

    def spectrum(self, grid: GlitchGrid) -> Array:
        offset = (grid.frequency / self.frequency - 1) * self.q / 2
        in_band = self.frequency < 0.95 * grid.frequency[-1]
        return in_band * np.exp(-(offset**2) + 1j * self.phase) * np.sqrt(grid.psd)


@dataclass(frozen=True, eq=False)
class Series:
    """A user's samples of one glitch of class ``kind``, either ``whitened`` or as strain.

    They are scaled to a largest value of 1. The glitch's time is that of the sample that is
    largest when whitened.
    """

    samples: Array
    sample_rate: int
    whitened: bool
    kind: str = ""

    def __post_init__(self) -> None:
        name = f"a series of {self.kind or 'a glitch'}"
        samples, rate = np.asarray(self.samples), self.sample_rate
        if samples.ndim != 1 or samples.dtype.kind not in "fiu" or len(samples) < 8:
            raise InputError(f"{name} must be a row of 8 or more real numbers")
        if not (np.isfinite(samples).all() and samples.any()):
            raise InputError(f"{name} is all zero, or holds NaN or infinity")
        if not (64 <= rate <= MAX_SAMPLE_RATE and abs(rate - round(rate)) < 1e-3):
            raise InputError(
                f"{name} needs a sample rate of whole Hz from 64 to {MAX_SAMPLE_RATE}, not {rate:g}"
            )
        if len(samples) > LONGEST_SERIES * rate:
            raise InputError(
                f"{name} lasts {len(samples) / rate:g} s; cut it to {LONGEST_SERIES} s or less"
            )
        samples = samples.astype(float)
        object.__setattr__(self, "samples", (samples / abs(samples).max()).astype(np.float32))
        object.__setattr__(self, "sample_rate", round(rate))

    @property
    def extent(self) -> float:
        return len(self.samples) / self.sample_rate

    def spectrum(self, grid: GlitchGrid) -> Array:
        place = np.linspace(-1, 1, len(self.samples))
        seconds = round(1 / grid.frequency[1])
        own = fft.rfft(self.samples * ramp(abs(place), 1.0, 0.9), seconds * self.sample_rate)
        # Both grids have the same step in frequency, so cutting or padding resamples the series.
        spectrum = np.zeros(len(grid.frequency), complex)
        spectrum[: len(own)] = own[: len(spectrum)]
        if self.whitened:
            spectrum *= np.sqrt(grid.psd)
        peak = grid.lag[abs(fft.irfft(spectrum / np.sqrt(grid.psd))).argmax()]
        return spectrum * np.exp(2j * np.pi * grid.frequency * peak)


class ShapedGlitch(NamedTuple):
    """One glitch. ``snr`` is its optimal SNR against the detector's curve without drift."""

    gps: float
    kind: str
    snr: float
    shape: Shape

    @property
    def reach(self) -> int:
        """Its samples lie within this many s of the whole second before its time."""
        return math.ceil(self.shape.extent) + _PADDING

    def strain(self, curve: NoiseCurve, sample_rate: int) -> tuple[int, Array]:
        """Return the whole GPS second at which its samples begin, and the samples.

        They are all zero for a glitch that lies wholly above the Nyquist frequency.
        """
        start, duration = math.floor(self.gps) - self.reach, 2 * self.reach
        time = np.arange(duration * sample_rate) / sample_rate
        frequency = fft.rfftfreq(len(time), 1 / sample_rate)
        grid = GlitchGrid(time, frequency, simulated_psd(curve, frequency))
        spectrum = self.shape.spectrum(grid) * np.exp(-2j * np.pi * frequency * (self.gps - start))
        spectrum *= ramp(frequency, 4.0, 12.0) * ramp(frequency, frequency[-1], 0.9 * frequency[-1])
        snr = np.sqrt(4 / duration * np.sum(abs(spectrum) ** 2 / grid.psd))
        if snr == 0:
            return start, np.zeros(len(time))
        edges = ramp(time, 0.0, 1.0) * ramp(time, duration, duration - 1.0)
        return start, fft.irfft(spectrum) * edges * (sample_rate * self.snr / snr)
