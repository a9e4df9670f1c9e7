"""How a group's noise triggers are shared among its templates."""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.noise.background import SETTINGS, period_starts
from lrexplore.ranking.noise.contamination import removal_time
from lrexplore.ranking.observation import Observation

# Recorded triggers per template that follow the Gaussian rate. Chance alone then moves a
# template's rate by under 10%, however long the run.
_PSEUDOCOUNT = 30.0


def relative_rate(count: Array, group_mean: Array, gaussian: Array) -> Array:
    """Return a template's trigger rate over its group's mean.

    Args:
        count: The template's recorded triggers.
        group_mean: The mean of that count over its group.
        gaussian: The same ratio in Gaussian noise, where the rate goes as the bandwidth.
    """
    return (count + _PSEUDOCOUNT * gaussian) / (group_mean + _PSEUDOCOUNT)


def _key(owner: Array, gps: Array) -> Array:
    """Return one integer that sorts by ``owner`` and then by GPS second."""
    return owner.astype(np.int64) << 32 | np.clip(gps, 0, 2**32 - 1).astype(np.int64)


class NoiseTemplate(BuiltInFactor):
    """−Σ over detectors of ln(the template's rate / its group's), which refines ``p_of_t_noise``.

    It counts recorded triggers without their thinning weights. That favours the louder ones, of
    which candidates are made, and among which glitches prefer a few templates.
    """

    name = "noise_template"

    def __init__(
        self, observation: Observation, config: Config, removed: tuple[float, ...]
    ) -> None:
        self.config, self.key = config, (removed, *(getattr(config, name) for name in SETTINGS))
        self._starts, self._sizes = (
            period_starts(observation.epochs, config),
            observation.group_sizes,
        )
        bandwidth = observation.frequency_moments[..., 1]
        self.gaussian = bandwidth / observation.group_mean(bandwidth)[observation.group]
        record = observation.record
        known = np.full(len(record), record.template is not None)
        record = record[known & (removal_time(record.gps, removed, config) == np.inf)]
        template = record.group if record.template is None else record.template
        self._by_template = np.sort(_key(4 * template + record.detector, record.gps))
        self._by_group = np.sort(_key(4 * record.group + record.detector, record.gps))

    def _counted(self, keys: Array, owner: Array, gps: Array, half: float) -> Array:
        """Count the owner's triggers in the background at ``gps``, less those within ``half`` s."""
        period = np.maximum(np.searchsorted(self._starts, gps, side="right") - 1, 0)
        start, end = self._starts[period], np.append(self._starts[1:], np.inf)[period]
        if self.config.background == "online":
            start, end = np.zeros(len(gps)), start
        own = [np.clip(gps + 0.5 + side, start, end) for side in (-half, half)]
        order = np.argsort(_key(owner, gps))  # searching in order is several times faster
        first, own_first, own_last, last = (
            np.searchsorted(keys, _key(owner, time)[order]) for time in (start, *own, end)
        )
        counted = np.empty(len(gps))
        counted[order] = last - first - (own_last - own_first)
        return counted

    def evaluate(self, rows: IndexedCandidates) -> Array:
        row, detector, group, _, gps = rows.triggers
        template = rows.candidates.template[row]
        half = 0.0 if rows.are_draws else self.config.leave_out_window / 2
        count = self._counted(self._by_template, 4 * template + detector, gps, half)
        mean = self._counted(self._by_group, 4 * group + detector, gps, half) / self._sizes[group]
        rate = relative_rate(count, mean, self.gaussian[template, detector])
        return -rows.sum_triggers(np.log(rate))
