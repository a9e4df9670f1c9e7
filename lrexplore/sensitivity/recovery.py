"""How one ranking rates each injection."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrexplore.arrays import Array
from lrexplore.ranking.likelihood import Scores, WithSubsets
from lrexplore.significance.assessment import Assessment
from lrexplore.significance.far import FarModel
from lrexplore.simulate.injections import Injections

MATCH_WINDOW = 0.4
"""A candidate within this many seconds of an injection's merger can be its recovery."""

_OWN_MERIT = 2.0  # in ln L


@dataclass(frozen=True, eq=False)
class Recovery:
    """Per injection: its best ``candidate`` (−1 if none) and that one's ``ln_lr`` (−∞ if missed).

    ``searched`` says whether it lies in the searched time. ``lowest_measured_far`` is the lowest
    FAR in Hz that the data support without extrapolation.
    """

    injections: Injections
    searched: Array
    candidate: Array
    ln_lr: Array
    scores: Scores
    model: FarModel
    lowest_measured_far: float

    @cached_property
    def far(self) -> Array:
        """False-alarm rate of each injection in Hz; infinite if it was missed."""
        return np.where(self.ln_lr > -np.inf, self.model.curve(self.ln_lr), np.inf)


def recover(injections: Injections, table: WithSubsets, assessment: Assessment) -> Recovery:
    """Rank the injections' candidates, and cluster each with the candidates already in the data.

    A faint injection must not be credited with a candidate that was there without it. So it has
    to beat its rivals by a margin, and is missed within 1 s of a confident detection.
    """
    scores, found = assessment.ratio(table), table.candidates
    order = np.lexsort([-scores.ln_lr, found.trial])
    best = order[np.flatnonzero(np.diff(found.trial[order], prepend=-1))]

    gps, window = assessment.store.candidates.gps, assessment.config.cluster_window
    bounds = np.searchsorted(gps, found.gps[best, None] + np.array([-window, window]))
    rivals = np.append(assessment.scores.ln_lr, -np.inf)
    rival = np.maximum.reduceat(rivals, bounds.ravel())[::2] if len(best) else np.zeros(0)
    survives = (bounds[:, 0] == bounds[:, 1]) | (scores.ln_lr[best] > rival + _OWN_MERIT)
    survives &= np.abs(found.gps[best, None] - assessment.confident).min(axis=1, initial=2) > 1

    candidate, ln_lr = np.full(len(injections), -1), np.full(len(injections), -np.inf)
    candidate[found.trial[best]] = best
    ln_lr[found.trial[best]] = np.where(survives, scores.ln_lr[best], -np.inf)
    searched = assessment.store.observation.epochs.index(injections.gps) >= 0
    return Recovery(
        injections,
        searched,
        candidate,
        ln_lr,
        scores,
        assessment.model,
        assessment.lowest_measured_far,
    )
