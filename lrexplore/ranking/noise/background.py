"""Which recorded triggers make up the noise density that each candidate is ranked against."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.record import Record, thinning_weight
from lrexplore.config import Config
from lrexplore.ranking.cache import Budget
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.grid import Grid
from lrexplore.ranking.noise.contamination import removal_time
from lrexplore.ranking.noise.density import LnDensity, NoiseDensity
from lrexplore.ranking.observation import Epochs, Observation
from lrexplore.ranking.signal.moments import VARIANTS
from lrexplore.ranking.signal.xi2 import ranked_kind

_MOST_UPDATES = 64  # of the online background, which bounds its memory
_KEPT_BYTES = 48e6  # of densities: a million triggers, or the groups of the bbh bank
_TABLE_BYTES = 72_000  # of one density, which also holds six numbers for each trigger

SETTINGS = (
    "background",
    "background_segment",
    "background_update",
    "leave_out_window",
    "removal_window",
    "removal_delay",
    "record_length",
)
"""Those that decide which triggers count, beside the removed times."""


def period_starts(epochs: Epochs, config: Config) -> Array:
    """Return the GPS start of each period that has a background of its own.

    Periods are measured in searched time, so stretches that lie far apart share one.
    """
    elapsed = np.append(0, np.cumsum(epochs.duration))
    if config.background == "offline":
        periods = int(np.ceil(elapsed[-1] / config.background_segment))
        cuts = np.linspace(0, elapsed[-1], periods + 1)[:-1]
    else:
        cuts = np.arange(0, elapsed[-1], max(config.background_update, elapsed[-1] / _MOST_UPDATES))
    epoch = np.searchsorted(elapsed, cuts, side="right") - 1
    return epochs.start[epoch] + (cuts - elapsed[epoch]).astype(float)


class Background:
    """The noise densities of a run, one for each period, group and detector.

    Offline, a period is a segment and uses its own triggers. Online, it uses those before it.
    Only time with two or more detectors counts, since a signal in one detector alone cannot be
    told from noise; a detector with no such time (in the segment, offline) uses what it has.
    """

    def __init__(
        self, observation: Observation, config: Config, removed: tuple[float, ...]
    ) -> None:
        self.observation, self.config, self.removed = observation, config, removed
        self.kind, self.grid = ranked_kind(config), Grid(config.snr_threshold)
        self.starts = period_starts(observation.epochs, config)
        self.key = (
            self.kind,
            config.background_smoothing,
            removed,
            *(getattr(config, name) for name in SETTINGS),
        )
        self._ends = np.append(self.starts[1:], np.inf)
        self._densities = Budget(_KEPT_BYTES)

    def period(self, gps: Array) -> Array:
        """Return the period that holds each time."""
        return np.maximum(np.searchsorted(self.starts, gps, side="right") - 1, 0)

    def triggers(self, period: int, group: int, detector: int) -> Record:
        """Return the recorded triggers that count in one density, in order of time."""
        epochs, record = self.observation.epochs, self.observation.recorded(group, detector)
        joint = epochs.operating[:, detector] & (epochs.operating.sum(axis=1) > 1)
        start, end, has_joint = -np.inf, self.starts[period], joint.any()
        if self.config.background == "offline":
            start, end = self.starts[period], self._ends[period]
            has_joint = np.any(joint & (epochs.end > start) & (epochs.start < end))
        record = record[slice(*np.searchsorted(record.gps, [start, end]))]
        counts = removal_time(record.gps, self.removed, self.config) > self.starts[period]
        return record[counts & joint[epochs.index(record.gps)] if has_joint else counts]

    def _density(self, period: int, group: int, detector: int) -> tuple[NoiseDensity, Array]:
        index = period, group, detector
        return self._densities.get(
            index, partial(self._built, *index), lambda one: _TABLE_BYTES + 6 * one[1].nbytes
        )

    def _built(self, period: int, group: int, detector: int) -> tuple[NoiseDensity, Array]:
        record, kind = self.triggers(period, group, detector), VARIANTS.index(self.kind)
        density = NoiseDensity(
            record.snr,
            record.xi2_values[:, kind],
            thinning_weight(record.snr, self.config.snr_threshold),
            float(self.observation.xi2_moments[group, detector, kind, 0, 0]),
            int(self.observation.group_sizes[group]),
            float(self.observation.group_chirp_mass[group]),
            self.config.snr_threshold,
            self.config.background_smoothing,
        )
        return density, record.gps

    def density(self, period: int, group: int, detector: int) -> NoiseDensity:
        """Return the density from all of `triggers`."""
        return self._density(period, group, detector)[0]

    def _by_density(self, rows: IndexedCandidates) -> Iterator[tuple[tuple[int, int, int], Array]]:
        """Yield each (period, group, detector), and which of the rows' triggers belong to it."""
        key = "by density", tuple(self.starts)
        if key not in rows.memory:
            triggers, shape = rows.triggers, self.observation.xi2_moments.shape[:2]
            index = self.period(triggers.gps), triggers.group, triggers.detector
            flat = np.ravel_multi_index(index, (len(self.starts), *shape))
            order = np.argsort(flat, kind="stable")
            rows.memory[key] = np.split(order, np.flatnonzero(np.diff(flat[order])) + 1), index
        parts, (period, group, detector) = rows.memory[key]
        for at in filter(len, parts):
            yield (int(period[at[0]]), int(group[at[0]]), int(detector[at[0]])), at

    def ln_density(self, rows: IndexedCandidates) -> LnDensity:
        """Return the density at each of the rows' triggers, without those of its own seconds."""
        return rows.cache.get("noise density", self.key, lambda: self._ln_density(rows))

    def _ln_density(self, rows: IndexedCandidates) -> LnDensity:
        x, y, ln_xi2 = rows.position(self.kind)
        result, half = np.zeros((3, len(x))), self.config.leave_out_window / 2
        for index, at in self._by_density(rows):
            density, recorded_gps = self._density(*index)
            if rows.are_draws:
                result[:2, at] = density.look_up(x[at], y[at])
                continue
            # Time slides use each trigger many times over.
            gps = rows.triggers.gps[at]
            label = np.rint(gps * 1e4) + 1j * (x[at] + 1e3 * y[at].astype(float))
            _, distinct, which = np.unique(label, return_index=True, return_inverse=True)
            first, last = (np.searchsorted(recorded_gps, gps[distinct] + s) for s in (-half, half))
            values = density.leaving_out(x[at[distinct]], y[at[distinct]], first, last)
            result[:, at] = np.array(values)[:, which]
        return LnDensity(result[0], result[1] - ln_xi2, result[2])


class NoiseSnr(BuiltInFactor):
    """−Σ over detectors of ln P(ρ | t, group, noise), a factor of ``chisq_noise``."""

    name = "noise_snr"

    def __init__(self, background: Background) -> None:
        self.background, self.key = background, background.key

    def evaluate(self, rows: IndexedCandidates) -> Array:
        return -rows.sum_triggers(self.background.ln_density(rows).snr)


class NoiseXi2(NoiseSnr):
    """−Σ over detectors of ln P(ξ² | ρ, t, group, noise), the other factor of ``chisq_noise``."""

    name = "noise_xi2"

    def evaluate(self, rows: IndexedCandidates) -> Array:
        return -rows.sum_triggers(self.background.ln_density(rows).xi2)
