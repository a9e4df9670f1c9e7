"""Pictures of the data: noise spectra, and whitened strain in time and frequency."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from lrexplore.arrays import Array
from lrexplore.results.details import STRAIN_AFTER, STRAIN_BEFORE, Detail
from lrexplore.results.run import Run
from lrexplore.views import choices

_BAND_END = 0.425  # of the sample rate


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Strain noise in 1/√Hz at ``frequency`` in Hz: the median and extremes of the epochs."""

    frequency: Array
    median: Array
    lowest: Array
    highest: Array


def spectra(run: Run) -> dict[str, Spectrum]:
    """Return each detector's measured noise in the band searched."""
    observation, config, result = run._observation, run.config, {}
    frequency = np.linspace(0, config.sample_rate / 2, observation.psd.shape[2])
    band = (frequency >= config.f_low) & (frequency <= _BAND_END * config.sample_rate)
    for column, name in enumerate(run.detectors):
        asd = np.sqrt(observation.psd[observation.epochs.operating[:, column], column])
        used = band & np.isfinite(asd).all(axis=0)
        result[name] = Spectrum(frequency[used], *np.quantile(asd[:, used], [0.5, 0, 1], axis=0))
    return result


@dataclass(frozen=True, eq=False)
class TimeFrequency:
    """``energy`` as [``frequency`` in Hz, ``time`` in s after the trigger]; noise averages 1."""

    time: Array
    frequency: Array
    energy: Array


def time_frequency(detail: Detail, *, span: float = 0.5, quality: float = 8.0) -> TimeFrequency:
    """Return the constant-Q transform of a `Run.detail`, from ``span`` s before the trigger.

    A higher ``quality`` resolves frequency better and time worse, which suits a longer chirp.
    """
    span = choices.within("span", span, 0.02, STRAIN_BEFORE - 0.5)
    quality = choices.within("quality", quality, 2, 100)
    size = len(detail.strain)
    rate = size / (STRAIN_BEFORE + STRAIN_AFTER)
    centres = np.geomspace(20, _BAND_END * rate, 64)
    window = np.exp(-((quality * (fft.rfftfreq(size, 1 / rate) / centres[:, None] - 1) / 2) ** 2))
    window /= np.sqrt(size * np.sum(window**2, axis=1, keepdims=True))
    tiles = fft.ifft((window * fft.rfft(detail.strain)).astype(np.complex64), size, norm="forward")
    shown = np.flatnonzero((detail.strain_time >= -span) & (detail.strain_time <= 0.3 * span))
    shown = shown[:: max(len(shown) // 200, 1)]
    return TimeFrequency(detail.strain_time[shown], centres, np.abs(tiles[:, shown]) ** 2)
