"""P(ρ, ξ² | noise) = P(ρ) P(ξ² | ρ) from some triggers: the base of those two terms."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import broadcast, number, numbers, positive
from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.ranking.factor import IndexedCandidates, Rows
from lrexplore.ranking.inputs import RankingInputs
from lrexplore.ranking.noise.background import DENSITY_SETTINGS
from lrexplore.ranking.noise.density import LnDensity, NoiseDensity
from lrexplore.ranking.place import Place
from lrexplore.ranking.term import Term

_FEWEST_FOR_VARIANCE = 20  # triggers; their quartiles then give it to about a half


@dataclass(frozen=True, eq=False)
class DensityFromTriggers(Term):
    """What the two factors of the noise density share: the triggers, and their histogram."""

    _hypothesis, _conditional_on = "noise", ("group", "detector", "epoch")
    _settings, _from_background = DENSITY_SETTINGS, True

    snr: Array = field(repr=False)
    xi2: Array = field(repr=False)
    weights: Array = field(repr=False)
    gps: Array | None = field(repr=False)
    variance: float
    templates: int
    chirp_mass: float
    threshold: float
    smoothing: float
    leave_out_window: float
    glitch_prior: bool = True

    def __post_init__(self) -> None:
        settings = Config(
            snr_threshold=self.threshold,
            background_smoothing=self.smoothing,
            leave_out_window=self.leave_out_window,
        )
        columns = {
            "snr": positive("snr", self.snr),
            "xi2": numbers("xi2", self.xi2, 0),
            "weights": numbers("weights", self.weights, 0),
        }
        if columns["snr"].shape != columns["xi2"].shape:
            raise InputError(
                f"snr and xi2 must have one value for each trigger, not the shapes "
                f"{columns['snr'].shape} and {columns['xi2'].shape}"
            )
        if np.any(columns["snr"] < settings.snr_threshold * (1 - 1e-6)):
            raise InputError(
                f"there is a trigger of snr {columns['snr'].min():g}, below the threshold of "
                f"{self.threshold:g}; leave those out, or give a lower threshold"
            )
        if self.gps is not None:
            columns["gps"] = numbers("gps", self.gps)
        flat = dict(zip(columns, (one.ravel() for one in broadcast(**columns)), strict=True))
        order = np.argsort(flat.get("gps", np.zeros(len(flat["snr"]))), kind="stable")
        for name, values in flat.items():
            object.__setattr__(self, name, values[order])
        for name in ("variance", "templates", "chirp_mass"):
            number(name, getattr(self, name), 0, above=True)

    @classmethod
    def from_triggers(
        cls,
        snr: ArrayLike,
        xi2: ArrayLike,
        *,
        weights: ArrayLike = 1.0,
        gps: ArrayLike | None = None,
        variance: float | None = None,
        templates: int = 128,
        chirp_mass: float = 30.0,
        threshold: float = 4.0,
        smoothing: float = Config.background_smoothing,
        leave_out_window: float = Config.leave_out_window,
    ) -> Self:
        """Return the density that the non-coincident triggers of one group and detector give.

        Their histogram is smoothed, and blended with a prior of Gaussian noise and a few glitches.
        So the density is finite everywhere, however few they are. Each argument is kept as an
        attribute.

        Args:
            snr: Each trigger's SNR.
            xi2: Each trigger's ξ², of any one kind.
            weights: How many triggers each stands for.
            gps: Each trigger's time in s, if a candidate is to be judged without its own.
            variance: That of this ξ² in Gaussian noise, `Xi2Moments.noise_variance`. By default it
                is measured on the triggers, which takes 20 or more.
            templates: The size of the group, which scales the prior's glitches.
            chirp_mass: The group's median in solar masses, which decides their ξ².
            threshold: The lowest SNR of a trigger.
            smoothing: The width of the kernel, in bins.
            leave_out_window: The full width in s of what counts as a candidate's own triggers.
        """
        triggers: Any = snr, xi2, weights, gps
        settings: Any = templates, chirp_mass, threshold, smoothing, leave_out_window
        model = cls(*triggers, 1.0 if variance is None else variance, *settings)  # type: ignore[call-arg]
        return model.replace(variance=model._measured_variance()) if variance is None else model

    def _measured_variance(self) -> float:
        """Return the variance of ξ² among the fainter triggers; quartiles ignore glitches."""
        if len(self.snr) < _FEWEST_FOR_VARIANCE:
            raise InputError(
                f"{len(self.snr)} triggers are too few to measure the variance of xi2; give "
                "variance=, such as Xi2Moments.from_templates(bank, curve).noise_variance"
            )
        fainter = self.snr <= max(np.median(self.snr), self.threshold + 1)
        low, high = np.quantile(self.xi2[fainter], [0.25, 0.75])
        if not high > low:
            raise InputError("xi2 hardly varies among these triggers; give its variance=")
        return float(((high - low) / 1.349) ** 2)  # a normal law's quartiles are 1.349 σ apart

    @cached_property
    def _density(self) -> NoiseDensity:
        return NoiseDensity(
            self.snr,
            self.xi2,
            self.weights,
            float(self.variance),
            self.templates,
            float(self.chirp_mass),
            float(self.threshold),
            float(self.smoothing),
            bool(self.glitch_prior),
        )

    def _evaluate(self, xi2: ArrayLike, snr: ArrayLike, gps: ArrayLike | None) -> LnDensity:
        """Return the density per unit ρ and ξ², without the triggers near each of ``gps``."""
        if gps is not None and self.gps is None:
            raise InputError("to leave triggers out by time, give their gps to from_triggers")
        values, rho, time = broadcast(
            xi2=numbers("xi2", xi2, 0),
            snr=positive("snr", snr),
            gps=numbers("gps", 0.0 if gps is None else gps),
        )
        x, y, ln_xi2 = self._density.grid.locate(rho.ravel(), values.ravel())
        first = last = np.zeros(len(x), np.intp)
        if gps is not None and self.gps is not None:
            half = self.leave_out_window / 2
            first, last = (np.searchsorted(self.gps, time.ravel() + side) for side in (-half, half))
        found = self._density.leaving_out(x, y, first, last)
        parts = found.snr, found.xi2 - ln_xi2, found.glitch_share
        return LnDensity(*(part.reshape(rho.shape)[()] for part in parts))

    @classmethod
    def _own_model(cls, inputs: RankingInputs, place: Place) -> Self:
        config, noise = inputs.config, inputs.background.of(place.group, place.column)
        record = noise.triggers(int(inputs.background.period(np.array(place.gps))))
        return cls(
            *noise.histogram_columns(record),
            record.gps,
            noise.variance,
            noise.templates,
            noise.chirp_mass,
            config.snr_threshold,
            config.background_smoothing,
            config.leave_out_window,
            config.glitch_prior,
        )

    @staticmethod
    def _own_seconds(model: Any, rows: IndexedCandidates, at: Rows) -> dict[str, Array]:
        """Return the argument by which a model leaves out each trigger's own seconds, if it can."""
        can = isinstance(model, DensityFromTriggers) and model.gps is not None
        return {"gps": rows.triggers.gps[at]} if can and not rows.are_draws else {}
