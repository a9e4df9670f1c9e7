"""The plain matched filter on a short stretch of one detector, with every step in view."""

import math
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy import fft

from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank
from lrexplore.bank.waveforms import check_in_band, chirp_time
from lrexplore.conditioning.whitening import EDGE, Whitened, condition
from lrexplore.config import Config
from lrexplore.detectors.geometry import detector_name
from lrexplore.errors import InputError
from lrexplore.filtering.engine.ratio import LONG_WINDOW_BELOW, WINDOW_RATE
from lrexplore.filtering.reference import ReferenceFilter
from lrexplore.io.strain.opening import open_strain
from lrexplore.results.details import STRAIN_AFTER, STRAIN_BEFORE, Detail
from lrexplore.simulate.simulation import Simulation

MAX_SAMPLES = 2**26
"""Templates times samples: every template is held at full length, in about 0.5 GB at this limit."""


class MatchedFilter:
    """One detector's whitened strain and a bank, which serves as the group for ξ²_b.

    ``whitened`` has unit variance and is sampled at ``time`` s after the GPS second ``start``.
    Templates are numbered by their row in ``bank``. Nothing is gated.
    """

    def __init__(self, detector: str, data: Whitened, bank: Bank, config: Config) -> None:
        self.detector, self.bank, self.config = detector, bank, config
        self.start, self.whitened = data.start, data.samples
        self.time = np.arange(len(data.samples)) / data.rate
        self._data, self._filter = data, ReferenceFilter(data, bank, config)
        self._searched = self.start + EDGE, self.start + self._filter.duration - EDGE

    def __repr__(self) -> str:
        seconds, templates = self._filter.duration, len(self.bank)
        return f"<MatchedFilter of {self.detector}: {seconds} s, {templates} templates>"

    def _row(self, template: int) -> int:
        if not (isinstance(template, Integral) and 0 <= int(template) < len(self.bank)):
            raise InputError(f"template must be from 0 to {len(self.bank) - 1}, not {template}")
        return int(template)

    def _lags(self, row: int) -> Array:
        """Return the samples, counted from a trigger, that its ξ²_a sums."""
        heavy = int(self.bank.chirp_mass[row] >= LONG_WINDOW_BELOW)
        length = self.config.autocorrelation_length[heavy]
        half = length // 2 * self._data.rate // WINDOW_RATE
        return np.arange(-half, half + 1)

    def _series(self, spectrum: Array) -> Array:
        return fft.ifft(spectrum, self._filter.size, norm="forward")

    def waveform(self, template: int = 0, seconds: float = 1.0) -> tuple[Array, Array]:
        """Return times in s around the merger, and the complex whitened template there.

        Its real and imaginary parts each have unit norm over the whole template. A signal whose
        complex SNR is z looks like the real part of z times it.
        """
        rate, size = self._data.rate, self._filter.size
        if not 0 < seconds <= size / rate - 1:
            raise InputError(f"seconds must be from 0 to {size / rate - 1:g}, not {seconds}")
        lags = np.arange(-round(seconds * rate), rate // 10)
        series = self._series(self._filter.templates[self._row(template)])
        return lags / rate, series[lags] * np.sqrt(2 / size)

    def snr(self, template: int = 0) -> Array:
        """Return the complex SNR z at each `time`. In Gaussian noise ⟨|z|²⟩ = 2."""
        return self._filter.snr(self._row(template))

    def autocorrelation(self, template: int = 0) -> tuple[Array, Array]:
        """Return the lags in s of ξ²_a's window, and the template's autocorrelation R there."""
        row = self._row(template)
        lags, power = self._lags(row), np.abs(self._filter.templates[row]) ** 2
        return lags / self._data.rate, self._series(power)[lags]

    def peaks(self, template: int = 0, threshold: float | None = None) -> pd.DataFrame:
        """Return a template's triggers, loudest first: each second's peak, if above threshold."""
        row = self._row(template)
        threshold = self.config.snr_threshold if threshold is None else threshold
        if not threshold >= 3:
            raise InputError(f"threshold must be an SNR of 3 or more, not {threshold}")
        length = len(self._lags(row))
        rows = [
            (gps, gps - self.start, abs(z), np.angle(z), *self._filter.xi2(row, gps, length))
            for gps, z in self._filter.peaks(row, *self._searched, threshold)
        ]
        columns = ["gps", "time", "snr", "phase", "xi2_a", "xi2_b", "xi2_ab"]
        table = pd.DataFrame(rows, columns=columns, dtype=float)
        return table.sort_values("snr", ascending=False, ignore_index=True)

    def detail(self, gps: float, template: int = 0) -> Detail:
        """Return what the two ξ² compare at any time, in the form that `Run.detail` gives."""
        row, (first, last) = self._row(template), self._searched
        if not first <= gps <= last:
            raise InputError(f"gps must be from {first} to {last}, not {gps}")
        reference, own = self._filter, self._filter.templates[row]
        data = reference.data * np.exp(2j * np.pi * reference.frequency * (gps - self.start))
        snr = self._series(data * own.conj())[self._lags(row)]
        bank_snr = (reference.templates @ data.conj()).conj()
        overlap = (reference.templates @ own.conj()).conj()
        lag, autocorrelation = self.autocorrelation(row)
        strain = self._data.cut(int(gps) - STRAIN_BEFORE, int(gps) + STRAIN_AFTER)
        time = np.arange(len(strain)) / self._data.rate - STRAIN_BEFORE - gps % 1
        return Detail(
            gps,
            row,
            lag,
            snr,
            bank_snr[row] * autocorrelation,
            np.arange(len(self.bank)),
            bank_snr,
            bank_snr[row] * overlap,
            time,
            strain,
        )


def matched_filter(
    strain: Any,
    bank: Bank,
    *,
    detector: str | None = None,
    span: tuple[float, float] | None = None,
    config: Config | None = None,
) -> MatchedFilter:
    """Whiten one detector's strain as `search` does, ready to be filtered with a few templates.

    ``strain`` is anything that `search` takes, with no gap inside the GPS interval ``span``.
    ``detector`` chooses where it holds several.
    """
    config = config or Config()
    if not isinstance(bank, Bank) or len(bank) == 0:
        raise InputError("bank must be a Bank with a template or more, such as Bank(30, 25)")
    check_in_band(bank, config.f_low)
    inputs = strain.sources() if isinstance(strain, Simulation) else strain
    sources = open_strain(inputs, veto_category=config.veto_category, span=span)
    name = detector_name(detector) if detector else next(iter(sources))
    if name not in sources or (detector is None and len(sources) > 1):
        raise InputError(f"detector must be one of those in the strain: {', '.join(sources)}")
    segments, shortest = sources[name].segments, 4 * config.psd_segment
    if len(segments) != 1:
        raise InputError(f"{name} has {len(segments)} stretches of data; give a span inside one")
    start, end = math.ceil(segments[0][0]), math.floor(segments[0][1])
    if end - start < shortest:
        raise InputError(f"{name} has {end - start} s of data, and {shortest} s are needed")
    seconds = end - start + chirp_time(bank.chirp_mass, config.f_low).max()
    if len(bank) * seconds * config.sample_rate > MAX_SAMPLES:
        raise InputError(
            f"{len(bank):,} templates over {seconds:,.0f} s are too many for matched_filter; take "
            "fewer or a shorter span, or use search"
        )
    return MatchedFilter(name, condition(sources[name], start, end, 0, config), bank, config)
