"""A run's candidates, time slides and noise draws, made ready once for any number of rankings."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import Candidates
from lrexplore.ranking.cache import Cache, CacheOnDisk
from lrexplore.ranking.factor import KEPT_RANKINGS
from lrexplore.ranking.inputs import SharedInputs
from lrexplore.ranking.likelihood import RankingStatistic, WithSubsets
from lrexplore.ranking.observation import Observation
from lrexplore.significance.draws import draw_noise

_ROWS_PER_PIECE = 200_000  # slid candidates that are ranked at a time
_TICK = 1 / 64  # s; a trigger's time is needed no better to tell whose it is


class TriggerTimes(NamedTuple):
    """``distinct`` GPS times, and ``which`` of them each trigger has, [row, loudest first].

    A detector that takes no part repeats the loudest one's.
    """

    distinct: Array
    which: Array


def trial_order(candidates: Candidates) -> Array:
    """Return the order of rows that a store needs: by slide index or injection, then by time."""
    return np.lexsort([candidates.template, candidates.gps, candidates.trial])


class CandidateStore:
    """The zero-lag ``candidates`` and the ``slides``, each sorted by slide index and then time."""

    def __init__(
        self, observation: Observation, candidates: Candidates, slides: Candidates
    ) -> None:
        self.observation, self.candidates, self.slides = observation, candidates, slides
        self.models = SharedInputs(observation)
        self._draws = Cache(2)

    @cached_property
    def zero_lag(self) -> WithSubsets:
        """The candidates of the data as they are."""
        return WithSubsets(self.candidates, self.observation)

    def draws(self, count: int) -> tuple[WithSubsets, Array]:
        """Return the noise draws and the logarithm of the density that they were drawn from."""

        def build() -> tuple[WithSubsets, Array]:
            candidates, ln_density = draw_noise(self.observation, count)
            return WithSubsets(candidates, self.observation, are_draws=True), ln_density

        return self._draws.get("draws", count, build)

    def slid_time(self) -> float:
        """Return the seconds of data in all slides."""
        epochs = self.observation.epochs
        return float(epochs.slides @ epochs.duration)

    def is_unslid(self, candidates: Candidates) -> Array:
        """Return which candidates the slides cannot measure: singles, or all if there are none."""
        return candidates.is_single | (self.slid_time() == 0)

    def _with_true_times(self, rows: Array | slice) -> Candidates:
        slid = self.slides[rows]
        epochs = self.observation.epochs[slid.epoch]
        before = slid.unslid(epochs.start, epochs.duration, epochs.operating, epochs.slide_step)
        return replace(slid, slid_from=before)

    @cached_property
    def slid_trigger_gps(self) -> TriggerTimes:
        """When the triggers of the slid candidates really happened."""
        ticks = np.empty(self.slides.snr.shape, np.int64)
        for first in range(0, len(ticks), _ROWS_PER_PIECE):
            rows = slice(first, first + _ROWS_PER_PIECE)
            slid = self._with_true_times(rows)
            times = np.take_along_axis(slid.trigger_gps, np.argsort(-slid.snr, axis=1), axis=1)
            ticks[rows] = np.where(np.sort(slid.seen, axis=1)[:, ::-1], times, times[:, :1]) / _TICK
        distinct, index = np.unique(ticks, return_inverse=True)
        return TriggerTimes((distinct + 0.5) * _TICK, index.reshape(ticks.shape).astype(np.int32))

    @cached_property
    def _piece_rows(self) -> list[Array]:
        """The rows of each piece. It holds few groups, so that all need the record only once."""
        order = np.argsort(self.slides.template, kind="stable")
        return [np.sort(one) for one in np.array_split(order, len(order) // _ROWS_PER_PIECE + 1)]

    @cached_property
    def first_piece(self) -> WithSubsets:
        """The slid candidates that stay ready between rankings: all, unless the run is large."""
        return WithSubsets(self._with_true_times(self._piece_rows[0]), self.observation)

    @cached_property
    def _piece_caches(self) -> list[Cache]:
        """The terms of the other pieces, so that a rerank redoes only those that it changes."""
        return [CacheOnDisk(KEPT_RANKINGS) for _ in self._piece_rows[1:]]

    def slide_pieces(self) -> Iterator[tuple[Array, WithSubsets]]:
        """Yield rows of `slides` and their candidates, until all are covered."""
        yield self._piece_rows[0], self.first_piece
        for rows, cache in zip(self._piece_rows[1:], self._piece_caches, strict=True):
            piece = WithSubsets(self._with_true_times(rows), self.observation)
            piece.rows.cache = cache
            yield rows, piece

    def prepare(self, statistic: RankingStatistic) -> None:
        """Judge all the triggers that stay ready, in one pass through the record."""
        draws, _ = self.draws(statistic.config.noise_draws)
        statistic.background.prepare([self.zero_lag.rows, draws.rows, self.first_piece.rows])
