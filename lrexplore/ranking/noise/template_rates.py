"""How a group's noise triggers are shared among its templates."""

from functools import partial

import numpy as np

from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.ranking.cache import Budget
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.noise.background import SETTINGS, period_starts
from lrexplore.ranking.noise.contamination import removal_time
from lrexplore.ranking.observation import Observation

# Recorded triggers per template that follow the Gaussian rate. Chance alone then moves a
# template's rate by under 10%, however long the run.
_PSEUDOCOUNT = 30.0
_KEPT_BYTES = 8e6  # of each kind of key: a million triggers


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


class _Keys:
    """The `_key` of the triggers that count, sorted within each group and detector.

    An owner is 4 × the template + the detector, or the same of the group.
    """

    def __init__(
        self,
        observation: Observation,
        config: Config,
        removed: tuple[float, ...],
        by_template: bool,
    ) -> None:
        self._observation, self._config, self._removed = observation, config, removed
        self._by_template, self._kept = by_template, Budget(_KEPT_BYTES)

    def _sorted(self, group: int, detector: int) -> Array:
        record = self._observation.recorded(group, detector)
        if record.template is None:
            return np.zeros(0, np.int64)
        keys = _key(
            4 * (record.template if self._by_template else record.group) + detector, record.gps
        )
        return np.sort(keys[removal_time(record.gps, self._removed, self._config) == np.inf])

    def places(self, owner: Array, wanted: Array) -> Array:
        """Return how many keys of its group and detector precede each of ``wanted`` [n, owner]."""
        part = 4 * self._observation.group[owner // 4] + owner % 4 if self._by_template else owner
        order = np.lexsort([wanted[1], part])  # searching in order is several times faster
        result = np.empty(wanted.shape, np.intp)
        for at in filter(len, np.split(order, np.flatnonzero(np.diff(part[order])) + 1)):
            index = divmod(int(part[at[0]]), 4)
            keys = self._kept.get(index, partial(self._sorted, *index), lambda one: one.nbytes)
            result[:, at] = np.searchsorted(keys, wanted[:, at])
        return result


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
        self._by_template = _Keys(observation, config, removed, by_template=True)
        self._by_group = _Keys(observation, config, removed, by_template=False)

    def _counted(self, keys: _Keys, owner: Array, gps: Array, half: float) -> Array:
        """Count the owner's triggers in the background at ``gps``, less those within ``half`` s."""
        period = np.maximum(np.searchsorted(self._starts, gps, side="right") - 1, 0)
        start, end = self._starts[period], np.append(self._starts[1:], np.inf)[period]
        if self.config.background == "online":
            start, end = np.zeros(len(gps)), start
        own = [np.clip(gps + 0.5 + side, start, end) for side in (-half, half)]
        wanted = np.array([_key(owner, time) for time in (start, *own, end)])
        first, own_first, own_last, last = keys.places(owner, wanted)
        return (last - first - (own_last - own_first)).astype(float)

    def evaluate(self, rows: IndexedCandidates) -> Array:
        row, detector, group, _, gps = rows.triggers
        template = rows.candidates.template[row]
        half = 0.0 if rows.are_draws else self.config.leave_out_window / 2
        count = self._counted(self._by_template, 4 * template + detector, gps, half)
        mean = self._counted(self._by_group, 4 * group + detector, gps, half) / self._sizes[group]
        rate = relative_rate(count, mean, self.gaussian[template, detector])
        return -rows.sum_triggers(np.log(rate))
