"""Does a glitch's shape fit a trigger's strain better than its template does?

Noise triggers at one ρ and ξ² are a mixture. A share φ is due to glitches, and the rest to
Gaussian noise. Gaussian noise that reaches SNR ρ has the template's shape, just as a signal has,
so the test can only tell signals from the share φ. With r the ratio of the fit's density for
glitches and for signals, the likelihood ratio gains the factor 1 / (1 − φ + φ r).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import broadcast, numbers, positive
from lrexplore.arrays import Array
from lrexplore.errors import InputError
from lrexplore.ranking.factor import IndexedCandidates, Rows
from lrexplore.ranking.inputs import RankingInputs
from lrexplore.ranking.place import Place
from lrexplore.ranking.signal.moments import ranked_kind
from lrexplore.ranking.term import Term
from lrexplore.ranking.terms.noise_xi2 import NoiseXi2


class FitRatio(NamedTuple):
    """r as a function of x, the best shape's SNR over the template's.

    r = (``floor`` + x^``power``) / (1 + x^``power`` / ``ceiling``). No real glitch has exactly one
    of the shapes, and a very heavy template, which hardly chirps, can fit it a few percent better
    however loud it is. So r depends on the ratio of the SNRs, and not on their difference.

    Attributes:
        floor: r where the template fits far better: the share of glitches that the shapes miss.
            A signal gains at most −ln of it in each detector.
        power: How steeply r rises through 1, where the two fit equally well.
        ceiling: r where a shape fits far better. It is finite because a signal can lie near a
            glitch by chance.
    """

    floor: float
    power: float
    ceiling: float

    def __call__(self, snr: Array, glitch_snr: Array) -> Array:
        ratio = np.clip(glitch_snr.max(axis=-1).astype(float) / snr, 0.01, 100)
        odds = ratio**self.power
        return (self.floor + odds) / (1 + odds / self.ceiling)


FIT_RATIO = FitRatio(floor=0.0333, power=41.3, ceiling=83.7)
"""Fitted by `validation/glitch_fit.py` to half of the real O3 glitches, and to signals."""


def glitch_term(snr: Array, glitch_snr: Array, glitch_share: Array) -> Array:
    """Return −ln(1 − φ + φ r) for each trigger, and 0 for one that has no glitch fit.

    Args:
        snr: The trigger's SNR.
        glitch_snr: [..., 2], the SNR of the best blip and of the best arch near it.
        glitch_share: φ.
    """
    ratio = FIT_RATIO(snr, glitch_snr)
    return -np.log(1 - glitch_share + glitch_share * ratio) * glitch_snr.any(axis=-1)


@dataclass(frozen=True, eq=False)
class GlitchTest(Term):
    """Does a glitch's shape fit a trigger's strain better than its template does?

    Attributes:
        noise: The `NoiseXi2` of the trigger's group and detector. The test can only tell signals
            from the share of its triggers that are due to glitches.
    """

    term = "glitch_test"
    _meaning = "whether the template fits the strain better than a blip or a scattering arch"
    _conditional_on, _switch = NoiseXi2._conditional_on, "glitch_test"
    _settings, _from_background = NoiseXi2._settings, True

    noise: NoiseXi2

    def __post_init__(self) -> None:
        if not isinstance(self.noise, NoiseXi2):
            raise InputError(f"noise must be a NoiseXi2, not {type(self.noise).__name__}")

    def logpdf(
        self, glitch_snr: ArrayLike, xi2: ArrayLike, snr: ArrayLike, gps: ArrayLike | None = None
    ) -> Array:
        """Return each trigger's term.

        Args:
            glitch_snr: [..., 2], from `filters.fit_glitches`. Zeros mean no fit, and give 0.
            xi2: The trigger's ξ².
            snr: Its SNR.
            gps: Its time, to judge it without the noise triggers of its own few seconds.
        """
        fits = numbers("glitch_snr", glitch_snr, 0)
        if fits.shape[-1:] != (2,):
            raise InputError(f"glitch_snr must be [..., 2], a blip and an arch, not {fits.shape}")
        share = self.noise.glitch_share(xi2, snr, gps)
        _, rho, share = broadcast(glitch_snr=fits[..., 0], snr=positive("snr", snr), xi2=share)
        return glitch_term(rho, fits, share)

    @classmethod
    def _own_model(cls, inputs: RankingInputs, place: Place) -> Self:
        return cls(NoiseXi2._own_model(inputs, place))

    @staticmethod
    def _apply(model: Any, inputs: RankingInputs, rows: IndexedCandidates, at: Rows) -> Array:
        fits, (row, detector, _, snr, _) = rows.candidates.glitch_snr, rows.triggers
        if fits is None:
            return np.zeros(len(snr))[at]
        xi2 = rows.trigger_xi2(ranked_kind(inputs.config))[at]
        when = NoiseXi2._own_seconds(getattr(model, "noise", None), rows, at)
        return model.logpdf(fits[row[at], detector[at]], xi2, snr[at], **when)

    @classmethod
    def _apply_own(cls, inputs: RankingInputs, rows: IndexedCandidates) -> Array:
        fits, (row, detector, _, snr, _) = rows.candidates.glitch_snr, rows.triggers
        if fits is None:
            return np.zeros(len(snr))
        return glitch_term(snr, fits[row, detector], inputs.background.judged(rows).glitch_share)
