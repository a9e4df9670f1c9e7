"""Measurements of a candidate that need the strain: glitch fits, and the quiet detectors' SNR.

Zero-lag, slid and injected candidates all pass through `FollowUp`.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import Candidates
from lrexplore.conditioning.whitening import Whitened
from lrexplore.config import Config
from lrexplore.filtering.engine.engine import Engine
from lrexplore.filtering.engine.series import snr_series
from lrexplore.filtering.transients import Transients
from lrexplore.ranking.signal.subthreshold import LAGS, ln_bayes_factor

LIGHTEST_FITTED = 10.0
"""Chirp mass from which a group's triggers get glitch fits. Below it ξ² rejects glitches alone."""

# Quiet detectors are consulted above this reweighted network SNR. They seldom add more than 4 to
# ln L, so a fainter candidate stays below one false alarm a month, and such are 96% of all.
_FAINTEST_FOLLOWED = 7.5
_GLITCH_MARGIN = 0.5  # a series this far above threshold, yet with no trigger, is in a glitch


class FollowUp:
    """Follows up candidates in the operating detectors' ``data`` between two GPS seconds."""

    def __init__(self, data: Mapping[str, Whitened], start: int, end: int, config: Config) -> None:
        self.data, self.start, self.end, self.config = data, start, end, config
        self._transients: dict[str, Transients] = {}

    def _glitch_snr(self, detector: str, gps: Array) -> Array:
        """Return the SNR of the glitch shapes. A detector is fitted when it first has a trigger."""
        if detector not in self._transients:
            span = self.start, self.end, self.config.f_low
            self._transients[detector] = Transients(self.data[detector], *span)
        return self._transients[detector](gps)

    def __call__(self, candidates: Candidates, engines: Mapping[str, Engine]) -> Candidates:
        """Return one group's candidates with `glitch_snr` and `subthreshold` filled in."""
        columns = [candidates.detectors.index(name) for name in self.data]
        gps = candidates.trigger_gps
        glitch_snr = np.zeros((*candidates.snr.shape, 2), np.float32)
        bank = next(iter(engines.values())).filters.group.bank
        if len(candidates) and bank.chirp_mass.max() >= LIGHTEST_FITTED:
            for name, column in zip(self.data, columns, strict=True):
                if (seen := candidates.seen[:, column]).any():
                    glitch_snr[seen, column] = self._glitch_snr(name, gps[seen, column])

        ln_b = np.zeros(len(candidates), np.float32)
        wanted = ~candidates.seen[:, columns].all(axis=1)
        wanted &= candidates.reweighted_snr >= _FAINTEST_FOLLOWED
        if wanted.any():
            ln_b[wanted] = self._ln_bayes_factor(candidates[wanted], gps[wanted], columns, engines)
        return replace(candidates, glitch_snr=glitch_snr, subthreshold=ln_b)

    def _ln_bayes_factor(
        self, candidates: Candidates, gps: Array, columns: list[int], engines: Mapping[str, Engine]
    ) -> Array:
        template, quiet = candidates.template, ~candidates.seen[:, columns]
        series = np.zeros((len(candidates), len(columns), len(LAGS)), np.complex64)
        horizon, moments = np.zeros(quiet.shape), np.zeros((*quiet.shape, 2))
        for place, (name, data) in enumerate(self.data.items()):
            engine, when, rows = engines[name], gps[:, columns[place]], quiet[:, place]
            horizon[:, place] = engine.horizon[template] * np.sqrt(engine.share(data, when))
            moments[:, place] = engine.frequency_moments[template]
            if rows.any():
                series[rows, place] = snr_series(engine, data, template[rows], when[rows], LAGS)
        disturbed = np.abs(series).max(axis=2) > self.config.snr_threshold + _GLITCH_MARGIN
        snr, delay, phase = (
            one[:, columns] for one in (candidates.snr, candidates.delay, candidates.phase)
        )
        ln_b = ln_bayes_factor(
            tuple(self.data), horizon * ~disturbed, snr, delay, phase, moments, series
        )
        return np.where((quiet & ~disturbed).any(axis=1), ln_b, 0.0)
