"""The terms of ln L that are ratios in themselves. Their ``logpdf`` is what ln L gains."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import Model, broadcast, number, numbers, positive
from lrexplore.arrays import Array
from lrexplore.detectors.geometry import DETECTORS, detector_name
from lrexplore.errors import InputError
from lrexplore.models.network import SignalDetectors, set_codes
from lrexplore.models.noise_density import NoiseXi2
from lrexplore.models.time_phase import TemplateInNetwork, per_detector
from lrexplore.ranking.noise.glitch_test import glitch_term
from lrexplore.ranking.signal.detectors import supersets
from lrexplore.ranking.signal.subthreshold import LAGS, ln_bayes_factor, subthreshold_term


@dataclass(frozen=True)
class SinglePenalty(Model):
    """A fixed ``penalty`` in ln L for a candidate in one detector (section II C of the paper).

    Example:
        >>> lx.models.SinglePenalty().logpdf(["H1", "H1L1"])
        array([-13.,   0.])
    """

    term = "single_penalty"

    penalty: float = -13.0

    def __post_init__(self) -> None:
        self._set(penalty=number("penalty", self.penalty))

    def logpdf(self, seen: Any) -> Array:
        """Return the term for each set: text such as ``"H1L1"``, or a mask [..., detector]."""
        mask = np.asarray(seen)
        if mask.dtype == bool and mask.ndim:
            count = mask.sum(axis=-1)
        else:
            count = np.bitwise_count(set_codes(DETECTORS, seen))
        return np.where(count == 1, self.penalty, 0.0)[()]


@dataclass(frozen=True, eq=False)
class GlitchTest(Model):
    """Does a glitch's shape fit a trigger's strain better than its template does?

    Attributes:
        noise: The `NoiseXi2` of the trigger's group and detector. The test can only tell signals
            from the share of its triggers that are due to glitches.
    """

    term = "glitch_test"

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


@dataclass(frozen=True, eq=False)
class Subthreshold(TemplateInNetwork):
    """What the operating detectors that have no trigger say about a candidate.

    Their SNR series are added to the triggers coherently, over all sky positions and orientations,
    as in the coherent score of arXiv:2201.02252.

    Attributes:
        horizons: That of each operating detector, in the order of the arrays' last axis.
        mean_frequency: The template's, in Hz: one value, or one for each detector.
        bandwidth: Its σ_f in Hz, likewise. `filters.describe_templates` gives both.
        threshold: The SNR that a trigger needs.
    """

    term = "subthreshold"

    def ln_bayes_factor(
        self, snr: ArrayLike, delay: ArrayLike, phase: ArrayLike, series: Mapping[str, ArrayLike]
    ) -> float:
        """Return one candidate's ln B, which a run keeps as `Candidates.subthreshold`.

        Args:
            snr: For each detector; 0 for one that has no trigger.
            delay: Each trigger's time in s after the candidate's.
            phase: Each trigger's phase in rad.
            series: For each quiet detector, `filters.snr_series` at the candidate's time.
        """
        measured = per_detector(
            self.detectors,
            snr=numbers("snr", snr, 0),
            delay=numbers("delay", delay),
            phase=numbers("phase", phase),
        )
        if measured[0].ndim > 1 or measured[0].all() or not measured[0].any():
            raise InputError(
                "snr must be that of one candidate, with a trigger and a quiet detector"
            )
        given = {detector_name(name): np.asarray(one) for name, one in dict(series).items()}
        z = np.zeros((len(self.detectors), len(LAGS)), complex)
        for column in np.flatnonzero(measured[0] == 0):
            one = given.get(self.detectors[column], np.zeros(0))
            if one.shape != LAGS.shape or not np.isfinite(one).all():
                raise InputError(
                    f"series needs the SNR of {self.detectors[column]} at the {len(LAGS)} lags "
                    "of filters.snr_series"
                )
            z[column] = one
        arrays = (one[None] for one in (self._horizon, *measured, self._moments, z))
        return float(ln_bayes_factor(self.detectors, *arrays)[0])

    @cached_property
    def _quiet(self) -> Array:
        """P(the other detectors are quiet | these have triggers), for each set."""
        exactly = SignalDetectors(self.horizons, self.threshold)._chances
        return np.maximum(exactly, 1e-300) / (exactly @ supersets(len(self.detectors)))

    def logpdf(self, ln_b: ArrayLike, seen: Any) -> Array:
        """Return the term: B over the chance of staying quiet, which `SignalDetectors` counts.

        Args:
            ln_b: From `ln_bayes_factor`. A 0 means not measured, and gives 0.
            seen: The detectors with a trigger: text such as ``"L1"``, or a mask [..., detector].
        """
        values, codes = broadcast(ln_b=numbers("ln_b", ln_b), seen=set_codes(self.detectors, seen))
        return np.where(values != 0, subthreshold_term(values, self._quiet[codes]), 0.0)[()]
