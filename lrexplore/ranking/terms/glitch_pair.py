"""A pair of glitches rings many templates, and yet is one candidate.

The signal model counts each signal once, in the template that recovers it. The noise density
counts triggers. That is about right for Gaussian noise, whose coincidences hold in few templates.
But two glitches that meet coincide in most of the heavy templates, and clustering keeps one.
So the part of the noise density in which every trigger is a glitch is too large, by some factor m.
With Φ the product of the triggers' glitch shares φ, the likelihood ratio gains the factor
1 / (1 − Φ + Φ/m).

This matters for a loud signal that no template fits, which looks like a glitch in each detector.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import broadcast, number, numbers
from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.ranking.factor import IndexedCandidates, Rows
from lrexplore.ranking.inputs import RankingInputs
from lrexplore.ranking.noise.background import DENSITY_SETTINGS
from lrexplore.ranking.place import Place
from lrexplore.ranking.term import Term

_LEAST_SHARE = 1e-30  # it keeps the logarithm finite


@dataclass(frozen=True)
class GlitchPair(Term):
    """Counts glitches that coincide once, and not once in each template that they ring.

    Attributes:
        bonus: ln m, for m such templates. It is what ln L gains if no trigger of a coincidence
            could be Gaussian noise.

    Example:
        Two triggers that are far too loud for Gaussian noise, and one such beside a faint one:

        >>> lx.models.GlitchPair(bonus=5).logpdf([[1.0, 1.0], [1.0, 0.1]]).round(1)
        array([5. , 0.1])
    """

    term = "glitch_pair"
    _meaning = "how seldom two glitches coincide, if no trigger could be Gaussian noise"
    _settings, _from_background = (*DENSITY_SETTINGS, "glitch_pair_bonus"), True
    _switch = "glitch_pair_bonus"

    bonus: float = Config.glitch_pair_bonus

    def __post_init__(self) -> None:
        self._set(bonus=number("bonus", self.bonus, 0))

    def logpdf(self, glitch_share: ArrayLike, seen: ArrayLike = True) -> Array:
        """Return each candidate's term, which is 0 for a single.

        Args:
            glitch_share: φ of each trigger, from `NoiseXi2.glitch_share`, as [..., detector].
            seen: Which detectors have a trigger, in the same shape; by default all.
        """
        share, has_trigger = broadcast(
            glitch_share=numbers("glitch_share", glitch_share, 0), seen=np.asarray(seen, bool)
        )
        if not share.ndim or np.any(share > 1):
            raise InputError("glitch_share must hold a value from 0 to 1 for each detector")
        return self._gain(share.prod(axis=-1, where=has_trigger), has_trigger.sum(axis=-1))

    def _gain(self, all_glitches: Array, triggers: Array) -> Array:
        remaining = 1 - all_glitches + all_glitches * np.exp(-self.bonus)
        return np.where(triggers > 1, -np.log(remaining), 0.0)[()]

    @classmethod
    def _own_model(cls, inputs: RankingInputs, place: Place) -> Self:
        return cls(inputs.config.glitch_pair_bonus)

    @staticmethod
    def _apply(model: Any, inputs: RankingInputs, rows: IndexedCandidates, at: Rows) -> Array:
        shares = np.zeros((rows.originals, len(rows.candidates.detectors)))
        shares[rows.triggers.row, rows.triggers.detector] = _glitch_shares(inputs, rows)
        return model.logpdf(rows.with_subsets(shares)[at], rows.candidates.seen[at])

    @classmethod
    def _apply_own(cls, inputs: RankingInputs, rows: IndexedCandidates) -> Array:
        all_glitches = np.exp(rows.sum_triggers(np.log(_glitch_shares(inputs, rows))))
        return cls._whole_run_model(inputs)._gain(all_glitches, np.bitwise_count(rows.detector_set))


def _glitch_shares(inputs: RankingInputs, rows: IndexedCandidates) -> Array:
    return np.maximum(inputs.background.judged(rows).glitch_share, _LEAST_SHARE)
