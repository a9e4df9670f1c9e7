"""Does a glitch's shape fit a trigger's strain better than its template does?

Noise triggers at one ρ and ξ² are a mixture. A share φ is due to glitches, and the rest to
Gaussian noise. Gaussian noise that reaches SNR ρ has the template's shape, just as a signal has,
so the test can only tell signals from the share φ. With r the ratio of the fit's density for
glitches and for signals, the likelihood ratio gains the factor 1 / (1 − φ + φ r).
"""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.noise.background import Background

UNFITTED_SHARE = 0.02
"""r for a trigger whose template fits no worse than the shapes do: the glitches that they miss."""
_MARGIN = 2.0  # in SNR², for the many shapes tried; VT changes by under 1% from 0 to 4
_HIGHEST_LN_RATIO = 12.0  # a signal can lie on a glitch by chance
# The nearest shape can miss this much of a glitch's SNR². Beyond that, r falls by e for each
# `_UNFITTED_SCALE` that the template gains. A perfect glitch model would give 2. The cautious
# value leaves room for other kinds, though of 138 simulated and 22 real glitches with ξ² below
# 2.2, none gained more than 4.
_SHAPE_MATCH = 0.85
_UNFITTED_SCALE = 6.0
_LOWEST_LN_SHARE = -15.0


def glitch_term(snr: Array, glitch_snr: Array, glitch_share: Array) -> Array:
    """Return −ln(1 − φ + φ r) for each trigger, and 0 for one that has no glitch fit.

    Args:
        snr: The trigger's SNR.
        glitch_snr: [..., 2], the SNR of the best blip and of the best arch near it.
        glitch_share: φ.
    """
    fits, own = np.square(glitch_snr, dtype=float), np.square(snr, dtype=float)
    ln_fits = np.minimum((fits - own[..., None] - _MARGIN) / 2, _HIGHEST_LN_RATIO)
    gain = own - fits.max(axis=-1) / _SHAPE_MATCH
    shortfall = np.clip(-gain / _UNFITTED_SCALE, _LOWEST_LN_SHARE, 0)
    ratio = UNFITTED_SHARE * np.exp(shortfall) + np.exp(ln_fits).sum(axis=-1)
    return -np.log(1 - glitch_share + glitch_share * ratio) * glitch_snr.any(axis=-1)


class GlitchTest(BuiltInFactor):
    """Σ over detectors of `glitch_term`."""

    name = "glitch_test"

    def __init__(self, background: Background) -> None:
        self.background, self.key = background, background.key

    def evaluate(self, rows: IndexedCandidates) -> Array:
        fits, triggers = rows.candidates.glitch_snr, rows.triggers
        if fits is None:
            return np.zeros(len(rows))
        share = self.background.judged(rows).glitch_share
        return rows.sum_triggers(
            glitch_term(triggers.snr, fits[triggers.row, triggers.detector], share)
        )
