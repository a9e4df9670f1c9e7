"""One likelihood ratio applied to one run: ln L, clusters, false-alarm rates and p_astro."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from lrexplore.arrays import Array, near
from lrexplore.config import Config
from lrexplore.errors import SearchWarning
from lrexplore.ranking.factor import Factor
from lrexplore.ranking.likelihood import RankingStatistic
from lrexplore.ranking.noise.contamination import times_to_remove
from lrexplore.significance.bootstrap import block_of
from lrexplore.significance.clustering import cluster_sorted
from lrexplore.significance.far import SINGLES_SLOPE, CountedBackground, Rates, Tally
from lrexplore.significance.noise_model import NoiseModel, noise_model
from lrexplore.significance.p_astro import (
    JEFFREYS,
    coincidence_density,
    ln_signal_to_noise,
    noise_share,
    p_astro,
    single_density,
)
from lrexplore.significance.ranking_warnings import (
    warn_of_missing_measurements,
    warn_of_unmodelled_xi2,
)
from lrexplore.significance.signal_model import signal_model
from lrexplore.significance.slides import SIGNAL_REACH, RankedSlides
from lrexplore.significance.store import CandidateStore

_MOST_PASSES = 8  # of ranking and removing; two or three settle it
_P_ASTRO_ROUNDS = 4  # in each, what proved likely to be a signal weighs less in the noise


class Assessment:
    """The ranking of a run by one likelihood ratio.

    Attributes:
        rows: The candidates that survive clustering, best first. The arrays below follow them.
        is_unslid: Whether each is counted in the data: a single, or any in a run with no slides.
        rates: Their inclusive rates.
        is_signal: Which of them `_remove_hierarchically` takes for signals.
        background: What the other candidates, and the injections, are measured against.
    """

    def __init__(self, store: CandidateStore, ratio: RankingStatistic, model: NoiseModel) -> None:
        self.store, self.ratio, self.config, self.model = store, ratio, ratio.config, model
        ratio.background.prepare([store.zero_lag.rows, store.first_piece.rows])
        candidates, self.scores = store.candidates, ratio(store.zero_lag)
        window, ln_lr = self.config.cluster_window, self.scores.ln_lr
        rows = cluster_sorted(candidates.trial, candidates.gps, ln_lr, window)
        self.rows = rows[np.argsort(-ln_lr[rows], kind="stable")]
        self.ln_lr, self.gps = ln_lr[self.rows], candidates.gps[self.rows]
        self.is_unslid = store.is_unslid(candidates)[self.rows]
        self.slides = RankedSlides.ranked_by(store, ratio)
        self.is_signal = np.zeros(len(self.rows), bool)
        self.rates, self.background = self._remove_hierarchically()

    def _counted(self, slid: Tally, left_out: Array) -> CountedBackground:
        """Return the background of some slid candidates, and of the singles not ``left_out``."""
        noise, live_time = self.is_unslid & ~left_out, self.store.observation.live_time
        snr = self.store.candidates.snr[self.rows[noise]].max(axis=1)
        singles = Tally(
            self.ln_lr[noise], np.ones(len(snr)), block_of(self.gps[noise], snr), live_time
        )
        return CountedBackground(slid, singles, self.model)

    def _remove_hierarchically(self) -> tuple[Rates, CountedBackground]:
        """Find the signals, which is done here alone. Return all rates and the last background.

        The loudest candidate is measured against everything, its own triggers included. If noise
        gives such a rank in fewer than ``signal_fap`` of such runs, it is a signal: it keeps that
        rate, and its triggers go before the next is measured. The first coincidence that falls
        short ends this. So no rate rests on the candidate's own removal, or on a quieter one's.
        """
        slides, decided = self.slides, []
        for row, (ln_lr, is_unslid) in enumerate(zip(self.ln_lr, self.is_unslid, strict=True)):
            background = self._counted(slides.tally(lowest=ln_lr), self.is_signal)
            decided.append(background.rates(np.array([ln_lr]), is_unslid))
            fap = -np.expm1(-decided[-1].far[0] * background.live_time)
            if fap < self.config.signal_fap:
                self.is_signal[row] = True
                slides = slides.without(self.gps[[row]])
            elif not is_unslid or self.is_unslid[row:].all():
                break
        background, rest = self._counted(slides.tally(), self.is_signal), slice(len(decided), None)
        decided.append(background.rates(self.ln_lr[rest], self.is_unslid[rest]))
        return Rates(*map(np.concatenate, zip(*decided, strict=True))), background

    @cached_property
    def inclusive(self) -> CountedBackground:
        """The whole background, which the loudest candidate is measured against."""
        return self._counted(self.slides.tally(), np.zeros(len(self.rows), bool))

    @cached_property
    def exclusive(self) -> CountedBackground:
        """The background without the triggers of any candidate. It is too low if they were noise.

        Singles would be left with nothing to count, so of them only the signals go.
        """
        return self._counted(self.slides.without(self.gps).tally(), self.is_signal)

    @property
    def detections(self) -> Array:
        """GPS times of the signals."""
        return self.gps[self.is_signal]

    @property
    def lowest_measured_far(self) -> float:
        """The rate in Hz at which the count ends: one in all slid time."""
        return self.background.lowest_counted_far

    def counts(self) -> pd.DataFrame:
        """Return observed and expected counts at each FAR, in the data and in the slides."""
        background, epochs = self.background, self.store.observation.epochs
        top = min(float(background.curve.rate[0]), 1.0)
        far = np.geomspace(top, min(self.lowest_measured_far / 10, top / 10), 60)
        level = np.maximum(background.curve.threshold(far), background.curve.levels[0])
        table = {
            "far_hz": far,
            "ln_lr": level,
            "extrapolated": far < self.lowest_measured_far,
            "observed": np.searchsorted(np.sort(self.rates.far), far, side="right"),
            "expected": far * background.live_time,
        }
        if seconds := background.slid.seconds:
            coincident_time = epochs.duration @ (epochs.slides > 0)
            singles = background.unslid.louder(level)[0] / background.live_time
            table["slides"] = background.slid.louder(level)[0] * coincident_time / seconds
            of_coincidences = np.where(far > singles, far - singles, far)
            table["slides_expected"] = of_coincidences * coincident_time
        return pd.DataFrame(table)

    def _singles_as_noise(self, p_signal: Array) -> Array:
        """Return the noise's density at each single, where the others count as 1 − p_astro."""
        unslid, background = self.is_unslid, self.background
        counted = background.unslid._replace(weight=1 - p_signal[unslid & ~self.is_signal])
        tail = replace(background, unslid=counted).unslid_tail(self.ln_lr[unslid], None, JEFFREYS)
        as_noise = 1 - p_signal[unslid]
        return SINGLES_SLOPE * (np.cumsum(as_noise) - as_noise + np.maximum(tail[0], 1e-200))

    @cached_property
    def p_astro(self) -> Array:
        """The probability that each surviving candidate is a signal.

        At first all that is in the background counts as noise. Each round then takes out what the
        last found likely to be signals, but never a candidate from its own background.
        """
        signals, background = signal_model(self.store, self.ratio), self.background
        slid, unslid = ~self.is_unslid, self.is_unslid
        against_slides = ln_signal_to_noise(
            self.ln_lr[slid],
            partial(coincidence_density, signals.slid),
            background.expected_coincidences,
        )
        # A signal was measured against more than the last background holds.
        against_slides += np.log(background.rates(self.ln_lr, unslid).far / self.rates.far)[slid]
        slides = self.slides.without(self.detections).tally_with_holders(self.gps)
        singles_as_signals = single_density(signals.unslid, self.ln_lr[unslid]) + 1e-12
        expected = self.config.merger_rate * signals.volume_time
        ln_ratio, result = np.zeros((2, len(self.rows)))
        for _ in range(_P_ASTRO_ROUNDS):
            ln_ratio[slid] = against_slides - np.log(noise_share(self.ln_lr, result, *slides))[slid]
            ln_ratio[unslid] = np.log(singles_as_signals / self._singles_as_noise(result))
            result = p_astro(ln_ratio, self.config.rate_prior_exponent, expected)
        return result


def assess(store: CandidateStore, config: Config, factors: Sequence[Factor] = ()) -> Assessment:
    """Rank a run, and remove the contamination of its background.

    A signal in the noise densities lowers the rank of a like one. So the candidates below
    ``removal_far`` are removed and the run is ranked again, until no more come to light. Each is
    removed for the rate that it had while it was still there.
    """
    warn_of_missing_measurements(store, config)
    for factor in factors:
        warn_of_unmodelled_xi2(store, config, factor)
    found = np.zeros(0)
    statistic = RankingStatistic(store.models, config, times_to_remove(found, config), factors)
    # For a likelihood ratio the model's count hardly depends on the noise densities, so one serves.
    store.prepare(statistic)
    model = noise_model(store, statistic)
    for _ in range(_MOST_PASSES):
        assessment = Assessment(store, statistic, model)
        significant = assessment.gps[assessment.rates.far < config.removal_far]
        found = np.append(found, significant[~near(significant, found, SIGNAL_REACH)])
        if (removed := times_to_remove(found, config)) == statistic.removed:
            return assessment
        statistic = RankingStatistic(store.models, config, removed, factors)
    warnings.warn(
        f"contamination removal had not settled after {_MOST_PASSES} rankings, each of which "
        f"brought more candidates below removal_far = {config.removal_far:g} Hz; it is probably "
        "removing noise, so lower that setting",
        SearchWarning,
        stacklevel=2,
    )
    return assessment
