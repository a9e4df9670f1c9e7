"""P(t, θ | noise): when, and in which templates, noise makes candidates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import Seed, broadcast, indices, number, positive
from lrexplore.arrays import Array
from lrexplore.errors import InputError
from lrexplore.ranking.factor import IndexedCandidates, Rows
from lrexplore.ranking.inputs import RankingInputs
from lrexplore.ranking.noise.rates import chance_rates, checked_rates
from lrexplore.ranking.place import Place
from lrexplore.ranking.term import Term, draw_cells


@dataclass(frozen=True, eq=False)
class NoiseRate(Term):
    """P(t, θ | noise) ∝ μ, per second and template: equation (9) of the paper.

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
    _meaning = "how seldom noise makes candidates in these templates, at this time"
    _hypothesis, _settings, _from_background = "noise", (), True

    rates: Mapping[str, ArrayLike] = field(repr=False)
    duration: ArrayLike
    templates: ArrayLike
    slack: float = 0.005

    def __post_init__(self) -> None:
        duration = positive("duration", self.duration).ravel()
        templates = positive("templates", self.templates).ravel()
        rates, shape = checked_rates(self.rates), (len(duration), len(templates))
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
        epoch, group = draw_cells(chance, size, seed)
        return group, epoch

    @classmethod
    def _own_model(cls, inputs: RankingInputs, place: Place) -> Self:
        observation, rates = inputs.observation, inputs.rates
        by_detector = dict(
            zip(observation.detectors, np.moveaxis(rates.triggers.mean, -1, 0), strict=True)
        )
        sizes = observation.epochs.duration, observation.group_sizes
        model = cls(by_detector, *sizes, inputs.config.coincidence_slack)
        return model._known(_table=rates.total / rates.expected)

    @staticmethod
    def _apply(model: Any, inputs: RankingInputs, rows: IndexedCandidates, at: Rows) -> Array:
        ln_density = model.logpdf(rows.group[at], rows.candidates.epoch[at])
        if rows.are_draws:
            return ln_density
        first, _, which = rows.distinct_triggers
        row, detector, group, _, gps = (column[first] for column in rows.triggers)
        where, rates = (rows.candidates.epoch[row], group, detector), inputs.rates.triggers
        without_own_seconds = rates.without_own(*where, gps) / rates.mean[where]
        return ln_density + rows.sum_triggers(np.log(without_own_seconds)[which])[at]
