"""One configuration applied to one run: ln L, clusters, false-alarm rates and removals."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import Candidates
from lrexplore.coincidence.finding import SLIDE_STEP
from lrexplore.config import Config
from lrexplore.errors import SearchWarning
from lrexplore.ranking.factor import Factor
from lrexplore.ranking.likelihood import (
    NOISE_TERMS,
    SIGNAL_TERMS,
    Cache,
    LikelihoodRatio,
    SharedModels,
    WithSubsets,
)
from lrexplore.ranking.noise.contamination import times_to_remove
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.signal.xi2 import ranked_kind
from lrexplore.significance.clustering import cluster
from lrexplore.significance.draws import draw_noise
from lrexplore.significance.far import BLOCKS, FarModel, Sample
from lrexplore.significance.p_astro import ln_signal_to_noise, p_astro

_CALIBRATION_ROWS = 20_000
_CONFIDENT = 1e-3  # expected noise candidates above one that is kept out of the slides
_VETO = 1.0  # s on each side of it


class CandidateStore:
    """A run's candidates, slides and noise draws, prepared once for any number of rankings.

    Both tables are sorted by trial and then by time.
    """

    def __init__(
        self, observation: Observation, candidates: Candidates, slides: Candidates
    ) -> None:
        self.observation, self.candidates, self.slides = observation, candidates, slides
        self.models = SharedModels(observation)
        most = int(observation.epochs.slides.max())
        over = len(slides) > _CALIBRATION_ROWS
        self.calibration_slides = max(int(slides.trial[_CALIBRATION_ROWS]) - 1, 1) if over else most
        """How many slides measure the share that survives clustering. The rest check the rate."""
        self._draws = Cache(2)

    @cached_property
    def zero_lag(self) -> WithSubsets:
        """The candidates of the data as they are."""
        return WithSubsets(self.candidates, self.observation)

    @cached_property
    def calibration(self) -> WithSubsets:
        """The candidates of the first slides."""
        return WithSubsets(
            self.slides[self.slides.trial <= self.calibration_slides], self.observation
        )

    def draws(self, count: int) -> tuple[WithSubsets, Array]:
        """Return the noise draws and the logarithm of the density that they were drawn from."""

        def build() -> tuple[WithSubsets, Array]:
            candidates, ln_density = draw_noise(self.observation, count)
            return WithSubsets(candidates, self.observation), ln_density

        return self._draws.get("draws", count, build)

    def slid_time(self, first: int = 1, last: int | None = None) -> float:
        """Return the seconds of data in slides ``first`` to ``last``."""
        epochs = self.observation.epochs
        slides = epochs.slides if last is None else np.minimum(epochs.slides, last)
        return float(np.maximum(slides - first + 1, 0) @ epochs.duration)

    def true_times(self, slid: Candidates) -> Array:
        """Return the GPS time of each slid trigger before its shift, [row, detector]."""
        epochs = self.observation.epochs
        place = (np.cumsum(epochs.operating, axis=1) - 1)[slid.epoch]
        start, length = epochs.start[slid.epoch, None], epochs.duration[slid.epoch, None]
        moved = slid.gps[:, None] + slid.delay - place * slid.trial[:, None] * SLIDE_STEP
        return start + (moved - start) % length


class Assessment:
    """The ranking of a run by one likelihood ratio."""

    def __init__(self, store: CandidateStore, ratio: LikelihoodRatio) -> None:
        self.store, self.ratio, self.config = store, ratio, ratio.config
        observation, candidates = store.observation, store.candidates
        self.scores = ratio(store.zero_lag)
        rows = cluster(
            candidates.trial, candidates.gps, self.scores.ln_lr, self.config.cluster_window
        )
        self.rows = rows[np.argsort(-self.scores.ln_lr[rows], kind="stable")]
        """The candidates that survive clustering, best first."""
        self.ln_lr, self.gps = self.scores.ln_lr[self.rows], candidates.gps[self.rows]

        draws, ln_density = store.draws(self.config.noise_draws)
        self._draw_ln_lr = ratio(draws).ln_lr
        count = ratio.rates.expected * np.exp(-ratio.ln_density(draws, NOISE_TERMS) - ln_density)
        # A real signal would otherwise meet noise in every slide, and pass for a common glitch.
        order = np.argsort(-self._draw_ln_lr)
        above = np.append(0, np.cumsum(count[order]))
        rank = np.searchsorted(-self._draw_ln_lr[order], -self.ln_lr, side="right")
        self.confident = self.gps[above[rank] < _CONFIDENT]
        """Times of the candidates whose triggers are kept out of the time slides."""

        single = draws.candidates.is_single
        repeats = np.minimum(observation.epochs.slides, store.calibration_slides)
        slid = self._slide_survivors(store.calibration)
        lone = candidates.is_single[self.rows] & ~np.isin(self.gps, self.confident)
        samples = [
            Sample(
                "coincident",
                self._draw_ln_lr[~single],
                count[~single],
                repeats[draws.candidates.epoch[~single]],
                slid[0],
                _block(slid[1]),
            ),
            Sample(
                "single",
                self._draw_ln_lr[single],
                count[single],
                np.ones(single.sum()),
                self.ln_lr[lone],
                _block(self.gps[lone]),
            ),
        ]
        self.model = FarModel(samples, observation.live_time)
        self.far = self.model.curve(self.ln_lr)

    def _slide_survivors(self, table: WithSubsets) -> tuple[Array, Array]:
        """Return ln L of the slid candidates that survive, and their loudest trigger's time."""
        slid, signals = table.candidates, np.sort(self.confident)
        gps = self.store.true_times(slid)
        near = np.searchsorted(signals, gps + _VETO) > np.searchsorted(signals, gps - _VETO)
        kept = np.flatnonzero(~(near & slid.seen).any(axis=1))
        ln_lr, window = self.ratio(table).ln_lr, self.config.cluster_window
        rows = kept[cluster(slid.trial[kept], slid.gps[kept], ln_lr[kept], window)]
        return ln_lr[rows], gps[rows, slid.snr[rows].argmax(axis=1)]

    def slide_ranks(self, first: int = 1) -> Array:
        """Return ln L of the clustered candidates of all slides from ``first`` on, best first."""
        slides, parts = self.store.slides, [np.zeros(0)]
        low = int(np.searchsorted(slides.trial, first))
        while low < len(slides):
            last = slides.trial[min(low + 200_000, len(slides) - 1)]
            high = int(np.searchsorted(slides.trial, last, side="right"))
            parts.append(
                self._slide_survivors(WithSubsets(slides[low:high], self.store.observation))[0]
            )
            low = high
        return np.sort(np.concatenate(parts))[::-1]

    def expected_in_slides(self, ln_lr: Array, first: int = 1) -> Array:
        """Return how many of `slide_ranks` the noise model expects above each ``ln_lr``."""
        draws, _ = self.store.draws(self.config.noise_draws)
        repeats = np.maximum(self.store.observation.epochs.slides - first + 1, 0)
        epoch = draws.candidates.epoch[~draws.candidates.is_single]
        return self.model.expected("coincident", repeats[epoch], ln_lr)

    def counts(self) -> pd.DataFrame:
        """Return observed and expected counts at each FAR, in the data and in all slides."""
        epochs, curve = self.store.observation.epochs, self.model.curve
        top = min(float(curve.rate[0]), 1.0)
        far = np.geomspace(top, min(self.lowest_measured_far / 10, top / 10), 60)
        level = np.maximum(curve.threshold(far), curve.levels[0])
        table = {
            "far_hz": far,
            "ln_lr": level,
            "extrapolated": far < self.lowest_measured_far,
            "observed": np.searchsorted(-self.ln_lr, -level, side="right"),
            "expected": far * self.model.live_time,
        }
        if self.store.slid_time():
            scale = epochs.duration @ (epochs.slides > 0) / self.store.slid_time()
            table["slides"] = scale * np.searchsorted(-self.slide_ranks(), -level, side="right")
            table["slides_expected"] = scale * self.expected_in_slides(level)
        return pd.DataFrame(table)

    @property
    def lowest_measured_far(self) -> float:
        """The lowest rate in Hz that the data support: one in all slid and searched time."""
        return 1 / (self.store.slid_time() + self.store.observation.live_time)

    @cached_property
    def p_astro(self) -> Array:
        """The probability that each surviving candidate is a signal."""
        draws, ln_density = self.store.draws(self.config.noise_draws)
        signal = special.softmax(self.ratio.ln_density(draws, SIGNAL_TERMS) - ln_density)
        ln_ratio, lone = np.zeros(len(self.rows)), self.store.candidates.is_single[self.rows]
        for kind, single in (("coincident", False), ("single", True)):
            if np.any(own := lone == single):
                drawn = draws.candidates.is_single == single
                ln_ratio[own] = ln_signal_to_noise(
                    self.ln_lr[own],
                    self._draw_ln_lr[drawn],
                    signal[drawn],
                    self.model.surviving(kind),
                )
        return p_astro(ln_ratio, self.config.rate_prior_exponent)


def _block(gps: Array) -> Array:
    return (gps // 4).astype(np.intp) % BLOCKS


def _warn_of_unmodelled_xi2(store: CandidateStore, config: Config, factor: Factor) -> None:
    """Warn if a factor uses a ξ² that is not ranked, which the noise draws do not describe."""
    found = Candidates.concatenate([store.candidates[:500], store.slides[:500]])
    equal = np.repeat(found.xi2(ranked_kind(config))[..., None], found.xi2_values.shape[2], axis=2)
    first, second = (
        factor(one, store.observation) for one in (found, replace(found, xi2_values=equal))
    )
    if not np.allclose(first, second, equal_nan=True):
        warnings.warn(
            f"factor {factor.name!r} uses a ξ² other than the ranked one, which the noise model "
            "does not describe; trust its false-alarm rates only as far as the time slides agree",
            SearchWarning,
            stacklevel=2,
        )


def assess(store: CandidateStore, config: Config, factors: Sequence[Factor] = ()) -> Assessment:
    """Rank a run; if candidates pass the removal threshold, again without their triggers."""
    for factor in factors:
        _warn_of_unmodelled_xi2(store, config, factor)
    listed = times_to_remove(np.zeros(0), np.zeros(0), config)
    first = Assessment(store, LikelihoodRatio(store.models, config, listed, factors))
    removed = times_to_remove(first.gps, first.far, config)
    if removed == listed:
        return first
    return Assessment(store, LikelihoodRatio(store.models, config, removed, factors))
