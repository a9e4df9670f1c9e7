"""One group's recorded triggers in one detector, and all that ranking asks of them.

The record is by far the largest part of a run. Ranking goes through it in these pieces, each of
which is complete in itself and can be sent to a worker.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.record import Record, thinning_weight
from lrexplore.compiling import kernel
from lrexplore.config import Config
from lrexplore.ranking.cache import Budget
from lrexplore.ranking.noise.contamination import removal_time
from lrexplore.ranking.noise.density import NoiseDensity
from lrexplore.ranking.observation import Epochs
from lrexplore.ranking.signal.moments import VARIANTS, ranked_kind

_TABLE_BYTES = 72_000  # of one density, which also holds six numbers for each trigger


def period_of(starts: Array, gps: Array) -> Array:
    """Return which of the periods that begin at ``starts`` holds each time."""
    return np.maximum(np.searchsorted(starts, gps, side="right") - 1, 0)


class Queries(NamedTuple):
    """Triggers to be judged: their times, templates, and positions on the ρ–ξ² grid.

    Draws from the noise model have no triggers of their own to be left out of the background.
    """

    gps: Array
    template: Array
    x: Array
    y: Array
    are_draws: bool


class Judged(NamedTuple):
    """What the background says of some triggers, each without those of its own seconds.

    The first three are as in `LnDensity`. The others count the recorded triggers of its template,
    and of its whole group.
    """

    snr: Array
    xi2: Array
    glitch_share: Array
    in_template: Array
    in_group: Array


@kernel()
def _occurrences(values: Array, wanted: Array, first: Array, last: Array) -> Array:
    """Return how often each of ``wanted`` is among the ``values`` from ``first`` to ``last``."""
    result = np.zeros(len(wanted))
    for n in range(len(wanted)):
        for value in values[first[n] : last[n]]:
            result[n] += value == wanted[n]
    return result


@dataclass(frozen=True, eq=False)
class GroupNoise:
    """The background of one group and detector, in each period.

    Attributes:
        rows: Its recorded triggers, in any order.
        starts: The GPS start of each period.
        watched: Whether each epoch's triggers count, [period, epoch]; see `Background.watched`.
        removed: The times around which triggers do not count.
        variance: That of the ranked ξ² in Gaussian noise.
        templates: The size of the group, and ``chirp_mass`` its median.
        kept: Densities that were built before, by (period, group, detector).
    """

    group: int
    detector: int
    rows: Record
    epochs: Epochs
    starts: Array
    watched: Array
    config: Config
    removed: tuple[float, ...]
    variance: float
    templates: int
    chirp_mass: float
    kept: Budget

    @cached_property
    def _record(self) -> Record:
        return self.rows.in_time_order()

    @cached_property
    def _counts_until(self) -> Array:
        return removal_time(self._record.gps, self.removed, self.config)

    def _span(self, period: int) -> tuple[float, float]:
        """Return the GPS times between which lie the triggers that a period uses."""
        start, end = np.append(self.starts, np.inf)[period : period + 2]
        return (start, end) if self.config.background == "offline" else (0.0, start)

    def triggers(self, period: int) -> Record:
        """Return the recorded triggers that count in one density, in order of time."""
        start, end = self._span(period)
        within = slice(*np.searchsorted(self._record.gps, [start, end]))
        record, counts = self._record[within], self._counts_until[within] > self.starts[period]
        return record[counts & self.watched[period, self.epochs.index(record.gps)]]

    def histogram_columns(self, record: Record) -> tuple[Array, Array, Array]:
        """Return each trigger's SNR, its ranked ξ², and how many triggers it stands for."""
        xi2 = record.xi2_values[:, VARIANTS.index(ranked_kind(self.config))]
        return record.snr, xi2, thinning_weight(record.snr, self.config.snr_threshold)

    def _built(self, period: int) -> tuple[NoiseDensity, Array]:
        record, config = self.triggers(period), self.config
        density = NoiseDensity(
            *self.histogram_columns(record),
            self.variance,
            self.templates,
            self.chirp_mass,
            config.snr_threshold,
            config.background_smoothing,
            config.glitch_prior,
        )
        return density, record.gps

    def density(self, period: int) -> tuple[NoiseDensity, Array]:
        """Return the density from all of `triggers`, and their times."""
        return self.kept.get(
            (period, self.group, self.detector),
            partial(self._built, period),
            lambda one: _TABLE_BYTES + 6 * one[1].nbytes,
        )

    def counts(self, period: int, template: Array, gps: Array, half: float) -> Array:
        """Count a period's triggers, less those of the whole seconds within ``half`` s of ``gps``.

        Returns those of each ``template`` and those of the group, as two rows.
        """
        record, span = self._record, self._span(period)
        if record.template is None or not len(gps):
            return np.zeros((2, len(gps)))
        within = slice(*np.searchsorted(record.gps, np.floor(span)))
        never_removed = self._counts_until[within] == np.inf
        times, templates = record.gps[within][never_removed], record.template[within][never_removed]
        lowest = min(template.min(), templates.min(initial=template[0]))
        each = np.bincount(templates - lowest, minlength=self.templates)
        counts = np.array([each[template - lowest], np.full(len(gps), len(times))], float)
        if half:
            first, last = (np.searchsorted(times, np.floor(gps + 0.5 + s)) for s in (-half, half))
            counts -= _occurrences(templates, template, first, last), last - first
        return counts

    def judge(self, tables: list[Queries]) -> list[Array]:
        """Return `Judged` as rows, for each of the tables."""
        results = [np.zeros((len(Judged._fields), len(one.gps))) for one in tables]
        periods = [period_of(self.starts, one.gps) for one in tables]
        for period in np.flatnonzero(np.bincount(np.concatenate(periods))).tolist():
            density, recorded_gps = self.density(period)
            for queries, own, result in zip(tables, periods, results, strict=True):
                at = slice(None) if len(self.starts) == 1 else np.flatnonzero(own == period)
                gps, template, x, y = (column[at] for column in queries[:4])
                if queries.are_draws:
                    half, result[:2, at] = 0.0, density.look_up(x, y)
                else:
                    half = self.config.leave_out_window / 2
                    first, last = (np.searchsorted(recorded_gps, gps + s) for s in (-half, half))
                    result[:3, at] = density.leaving_out(x, y, first, last)
                result[3:, at] = self.counts(period, template, gps, half)
        return results
