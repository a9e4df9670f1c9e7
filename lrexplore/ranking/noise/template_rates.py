"""How a group's noise triggers are shared among its templates."""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.noise.background import Background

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


class NoiseTemplate(BuiltInFactor):
    """−Σ over detectors of ln(the template's rate / its group's), which refines ``p_of_t_noise``.

    It counts recorded triggers without their thinning weights. That favours the louder ones, of
    which candidates are made, and among which glitches prefer a few templates.
    """

    name = "noise_template"

    def __init__(self, background: Background) -> None:
        self.background, self.key = background, background.key
        observation = background.observation
        bandwidth = observation.frequency_moments[..., 1]
        self._gaussian = bandwidth / observation.group_mean(bandwidth)[observation.group]
        self._group, self._sizes = observation.group, observation.group_sizes

    def _rate(self, template: Array, detector: Array, in_template: Array, in_group: Array) -> Array:
        mean = in_group / self._sizes[self._group[template]]
        return relative_rate(in_template, mean, self._gaussian[template, detector])

    def with_own_seconds(self, template: Array, detector: Array, gps: Array) -> Array:
        """Return `relative_rate` at some triggers, with none left out of the background."""
        counts = np.zeros((2, len(gps)))
        places = np.column_stack([self.background.period(gps), self._group[template], detector])
        for period, group, column in np.unique(places, axis=0).tolist():
            at = np.flatnonzero((places == [period, group, column]).all(axis=1))
            noise = self.background.of(group, column)
            counts[:, at] = noise.counts(period, template[at], gps[at], half=0.0)
        return self._rate(template, detector, *counts)

    def evaluate(self, rows: IndexedCandidates) -> Array:
        triggers, judged = rows.triggers, self.background.judged(rows)
        template = rows.candidates.template[triggers.row]
        rate = self._rate(template, triggers.detector, judged.in_template, judged.in_group)
        return -rows.sum_triggers(np.log(rate))
