"""The factors of P(… | noise) that follow from trigger rates, on plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import (
    Model,
    Seed,
    broadcast,
    generator,
    indices,
    number,
    numbers,
    positive,
    sample_size,
)
from lrexplore.arrays import Array
from lrexplore.detectors.geometry import detector_name
from lrexplore.errors import InputError
from lrexplore.models.network import SetDistribution
from lrexplore.ranking.noise.rates import chance_rates
from lrexplore.ranking.noise.template_rates import relative_rate


def _checked_rates(rates: Any) -> dict[str, Array]:
    given = dict(rates) if hasattr(rates, "items") else {}
    named = {detector_name(d): numbers(f"the rate of {d}", one, 0) for d, one in given.items()}
    if not 0 < len(named) == len(given):
        raise InputError("rates must map each detector, once, to its triggers per template and s")
    return named


@dataclass(frozen=True, eq=False)
class NoiseDetectors(SetDistribution):
    """P(O | t, θ, noise) = μ_O / μ: the chance that a noise candidate is in exactly the set O.

    The second factor of equation ``noise_model`` of the paper, for one epoch and group.

    Attributes:
        rates: For each operating detector, its triggers per template and second.
        slack: What the coincidence windows add to the light travel times, in s.

    Example:
        Two rates of 0.1 Hz coincide at their product times a window of 30 ms.

        >>> model = lx.models.NoiseDetectors({"H1": 0.1, "L1": 0.1})
        >>> round(model.rate * float(model.pdf("H1L1")), 5)
        0.0003
    """

    term = "noise_detectors"

    rates: Mapping[str, float]
    slack: float = 0.005

    def __post_init__(self) -> None:
        rates = _checked_rates(self.rates)
        checked = {d: number(f"the rate of {d}", one, 0, above=True) for d, one in rates.items()}
        self._set(rates=checked, slack=number("slack", self.slack, 0))

    @property
    def detectors(self) -> tuple[str, ...]:
        """The operating detectors, in the order of ``rates``."""
        return tuple(self.rates)

    @cached_property
    def _each(self) -> Array:
        return chance_rates(self.detectors, np.array(list(self.rates.values())), self.slack)

    @property
    def rate(self) -> float:
        """μ: the candidates of all sets, per template and second, at any SNR."""
        return float(self._each.sum())

    @cached_property
    def _chances(self) -> Array:
        return self._each / self.rate


@dataclass(frozen=True, eq=False)
class NoiseRate(Model):
    """P(t, θ | noise) ∝ μ, per second and template: equation ``p_of_t_noise`` of the paper.

    A run also scales it by the rate around each trigger without that trigger's own seconds, over
    the rate with them. That matters only for a signal that rings many templates in a short epoch.

    Attributes:
        rates: For each detector, triggers per template and second as [epoch, group]; 0 when off.
        duration: The length of each epoch, in s.
        templates: The size of each group.
        slack: What the coincidence windows add to the light travel times, in s.

    Example:
        With one epoch and one group, it is even.

        >>> model = lx.models.NoiseRate({"H1": 0.1, "L1": 0.2}, duration=50, templates=20)
        >>> round(float(model.pdf(group=0)), 6)
        0.001
    """

    term = "noise_rate"

    rates: Mapping[str, ArrayLike] = field(repr=False)
    duration: ArrayLike
    templates: ArrayLike
    slack: float = 0.005

    def __post_init__(self) -> None:
        duration = positive("duration", self.duration).ravel()
        templates = positive("templates", self.templates).ravel()
        rates, shape = _checked_rates(self.rates), (len(duration), len(templates))
        *tables, _ = broadcast(**rates, **{"[epoch, group]": np.empty(shape)})
        if tables[0].shape != shape or not np.sum(tables, axis=0).all():
            raise InputError(
                f"rates must be [epoch, group], of shape {shape}, and everywhere above 0 in some "
                "detector"
            )
        rates, slack = dict(zip(rates, tables, strict=True)), number("slack", self.slack, 0)
        self._set(rates=rates, duration=duration, templates=templates, slack=slack)

    @cached_property
    def _table(self) -> Array:
        single = np.stack([np.asarray(one) for one in self.rates.values()], axis=-1)
        total = chance_rates(tuple(self.rates), single, self.slack).sum(axis=-1)
        return total / (np.asarray(self.duration) @ total @ np.asarray(self.templates))

    def pdf(self, group: ArrayLike, epoch: ArrayLike = 0) -> Array:
        """Return the density for any one template of each group, in epochs counted from 0."""
        epochs, groups = self._table.shape
        at = broadcast(epoch=indices("epoch", epoch, epochs), group=indices("group", group, groups))
        return self._table[at]

    def logpdf(self, group: ArrayLike, epoch: ArrayLike = 0) -> Array:
        """Return the logarithm of `pdf`."""
        return np.log(self.pdf(group, epoch))

    def sample(self, size: int, seed: Seed = None) -> tuple[Array, Array]:
        """Draw the group and the epoch of ``size`` noise candidates."""
        chance = self._table * np.outer(self.duration, self.templates)  # type: ignore[arg-type]
        cells = generator(seed).choice(chance.size, sample_size(size), p=chance.ravel())
        epoch, group = np.unravel_index(cells, chance.shape)
        return group, epoch


@dataclass(frozen=True, eq=False)
class NoiseTemplate(Model):
    """P(θ | group, noise) in one detector: how a group's triggers are shared among its templates.

    It refines equation ``p_of_t_noise`` of the paper, where they share evenly. So a trigger's term
    is −ln(n P), for n templates.

    Attributes:
        counts: Each template's triggers in the thinned record, not weighted.
        bandwidth: Each template's σ_f in Hz. The prior is the Gaussian rate, which goes as that.

    Example:
        >>> lx.models.NoiseTemplate(counts=[70, 10], bandwidth=40).pdf([0, 1]).round(2)
        array([0.71, 0.29])
    """

    term = "noise_template"

    counts: ArrayLike
    bandwidth: ArrayLike = 1.0

    def __post_init__(self) -> None:
        counts, bandwidth = broadcast(
            counts=numbers("counts", self.counts, 0),
            bandwidth=positive("bandwidth", self.bandwidth),
        )
        if counts.ndim != 1 or not len(counts):
            raise InputError(f"counts must have one value per template, not shape {counts.shape}")
        self._set(counts=counts, bandwidth=bandwidth)

    @cached_property
    def _chances(self) -> Array:
        counts, bandwidth = np.asarray(self.counts), np.asarray(self.bandwidth)
        return relative_rate(counts, counts.mean(), bandwidth / bandwidth.mean()) / len(counts)

    def pdf(self, member: ArrayLike) -> Array:
        """Return the chance of each template, counted from the first of the group."""
        return self._chances[indices("member", member, len(self._chances))]

    def logpdf(self, member: ArrayLike) -> Array:
        """Return the logarithm of `pdf`."""
        return np.log(self.pdf(member))

    def sample(self, size: int, seed: Seed = None) -> Array:
        """Draw the templates of ``size`` triggers."""
        return generator(seed).choice(len(self._chances), sample_size(size), p=self._chances)
