"""P(ρ, ξ² | noise) = P(ρ) P(ξ² | ρ), from a user's triggers."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import (
    Model,
    Seed,
    broadcast,
    generator,
    number,
    numbers,
    positive,
    sample_size,
)
from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.ranking.grid import SHAPE
from lrexplore.ranking.noise.density import LnDensity, NoiseDensity

_FEWEST_FOR_VARIANCE = 20  # triggers; their quartiles then give it to about a half
_STEPS_PER_BIN = 8  # of the cumulative distributions that draws invert
_DRAWS_AT_ONCE = 2048


def _inverse_cdf(positions: Array, mass: Array, level: Array) -> Array:
    """Return where each row of ``mass``, held between ``positions``, sums to a share ``level``."""
    cumulative = np.cumsum(mass, axis=1)
    wanted = level[:, None] * cumulative[:, -1:]
    step = np.minimum((cumulative < wanted).sum(axis=1, keepdims=True), mass.shape[1] - 1)
    over = np.take_along_axis(cumulative, step, axis=1) - wanted
    share = 1 - over / np.maximum(np.take_along_axis(mass, step, axis=1), 1e-300)
    return (positions[step] + share * np.diff(positions)[step])[:, 0]


@dataclass(frozen=True, eq=False)
class _FromTriggers(Model):
    """What the two factors of the noise density share: the triggers, and their histogram."""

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


class NoiseXi2(_FromTriggers):
    """P(ξ² | ρ, noise) of one group and detector: a factor of ``chisq_noise`` in the paper.

    Make one with `from_triggers`, whose arguments are its attributes.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> snr, xi2 = np.sqrt(16 + rng.exponential(2, 5000)), rng.gamma(25, 1 / 25, 5000)
        >>> noise = lx.models.NoiseXi2.from_triggers(snr, xi2)
        >>> round(float(noise.pdf(xi2=1.0, snr=4.5)))
        2
    """

    term = "noise_xi2"

    def logpdf(self, xi2: ArrayLike, snr: ArrayLike, gps: ArrayLike | None = None) -> Array:
        """Return ln P(ξ² | ρ, noise) per unit ξ², for arrays that broadcast together.

        With ``gps``, each point is judged without the triggers of its own few seconds.
        """
        return self._evaluate(xi2, snr, gps).xi2

    def pdf(self, xi2: ArrayLike, snr: ArrayLike, gps: ArrayLike | None = None) -> Array:
        """Return the exponential of `logpdf`."""
        return np.exp(self.logpdf(xi2, snr, gps))

    def glitch_share(self, xi2: ArrayLike, snr: ArrayLike, gps: ArrayLike | None = None) -> Array:
        """Return the share of the triggers at each point that Gaussian noise does not explain."""
        return self._evaluate(xi2, snr, gps).glitch_share

    def sample(self, snr: ArrayLike, size: int | None = None, seed: Seed = None) -> Array:
        """Draw one ξ² for each ``snr``, or ``size`` of them at a single one."""
        rho, rng, grid = positive("snr", snr), generator(seed), self._density.grid
        if size is not None:
            rho = broadcast(snr=rho, size=np.empty(sample_size(size)))[0]
        edges = np.linspace(0, SHAPE[1] - 1, _STEPS_PER_BIN * SHAPE[1])
        middles, widths = (
            (edges[1:] + edges[:-1]) / 2,
            np.diff(np.log(grid.xi2_at(np.ones(1), edges))),
        )
        table = np.array(
            [np.interp(middles, np.arange(SHAPE[1]), row) for row in self._density.ln_xi2]
        )
        x, y = grid.locate(rho.ravel(), np.ones(rho.size)).x, np.empty(rho.size)
        for first in range(0, rho.size, _DRAWS_AT_ONCE):
            part = slice(first, first + _DRAWS_AT_ONCE)
            row, above = x[part].astype(int), x[part, None] % 1
            mass = np.exp((1 - above) * table[row] + above * table[row + 1]) * widths
            y[part] = _inverse_cdf(edges, mass, rng.random(len(row)))
        return grid.xi2_at(rho, y.reshape(rho.shape))


class NoiseSnr(_FromTriggers):
    """P(ρ | noise) of one group and detector: the other factor of ``chisq_noise`` in the paper.

    Make one with `from_triggers`, whose arguments are its attributes. It needs the triggers' ξ²
    too, since ρ and ξ² are smoothed together.
    """

    term = "noise_snr"

    def logpdf(self, snr: ArrayLike, gps: ArrayLike | None = None) -> Array:
        """Return ln P(ρ | noise) per unit SNR; −∞ below the threshold.

        With ``gps``, each point is judged without the triggers of its own few seconds.
        """
        ln_density = self._evaluate(1.0, snr, gps).snr
        return np.where(np.asarray(snr) >= self.threshold * (1 - 1e-6), ln_density, -np.inf)[()]

    def pdf(self, snr: ArrayLike, gps: ArrayLike | None = None) -> Array:
        """Return the exponential of `logpdf`."""
        return np.exp(self.logpdf(snr, gps))

    def sample(self, size: int, seed: Seed = None) -> Array:
        """Draw ``size`` SNRs."""
        edges = self._density.grid.snr_at(np.linspace(0, SHAPE[0] - 1, 64 * SHAPE[0]))
        cumulative = np.append(
            0, np.cumsum(self.pdf((edges[1:] + edges[:-1]) / 2) * np.diff(edges))
        )
        return np.interp(
            generator(seed).random(sample_size(size)), cumulative / cumulative[-1], edges
        )
