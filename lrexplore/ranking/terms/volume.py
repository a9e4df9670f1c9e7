"""The factor D³: signals arrive in proportion to the volume that is seen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lrexplore import mapped
from lrexplore.arguments import Seed, broadcast, indices, numbers, positive
from lrexplore.arrays import Array
from lrexplore.detectors.geometry import detector_name
from lrexplore.errors import InputError
from lrexplore.ranking.factor import IndexedCandidates, Rows
from lrexplore.ranking.inputs import RankingInputs
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.place import Place
from lrexplore.ranking.signal.detectors import NetworkVolumes, checked_threshold, set_volumes
from lrexplore.ranking.term import Term, draw_cells
from lrexplore.ranking.terms.population import TemplatePrior


def template_volumes(observation: Observation, network: NetworkVolumes) -> Array:
    """Return the volume that the operating network sees in Mpc³, [epoch, template].

    It gives the second factor of equation (2), for which the paper takes the horizon
    of a reference detector. With P(O) normalised over all detectable sources it must be the
    network's volume, which also keeps ln L free of the detectors' order.
    """
    typical = np.linalg.norm(observation.group_horizon, axis=2)
    per_cube = (network.total / typical**3).astype(np.float32)
    volumes = mapped.zeros((len(observation.epochs), len(observation.bank)), np.float32)
    for slab in mapped.slabs(observation.horizon):
        own = np.linalg.norm(observation.horizon[slab], axis=1)
        volumes[slab] = per_cube[slab][:, observation.group] * own**3
        mapped.release(volumes)
    return volumes


@dataclass(frozen=True, eq=False)
class SignalVolume(Term):
    """P(t | θ, signal) ∝ D³, per second: signals arrive in proportion to the volume that is seen.

    The second factor of equation (2) of the paper. It is normalised together with
    P(θ | signal): their product, summed over templates and integrated over time, is 1.

    Attributes:
        volume: [epoch, template], what the operating network sees, in any one unit.
        duration: The length of each epoch, in s.
        prior: The `TemplatePrior`.

    Example:
        Twice the horizon is eight times the rate.

        >>> prior = lx.models.TemplatePrior(lx.Bank(30, 30), share=[1.0])
        >>> horizons = {"H1": [[1000.0], [2000.0]]}
        >>> model = lx.models.SignalVolume.from_horizons(horizons, duration=[10, 10], prior=prior)
        >>> (model.pdf(template=0, epoch=[0, 1]) * 90).round(3)
        array([1., 8.])
    """

    term = "volume"
    _meaning = "how much space the operating detectors were watching, in this template"
    _hypothesis, _by_group = "signal", False

    volume: Array = field(repr=False)
    duration: Array
    prior: TemplatePrior = field(repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.prior, TemplatePrior):
            raise InputError(f"prior must be a TemplatePrior, not {type(self.prior).__name__}")
        volume = np.atleast_2d(positive("volume", self.volume))
        duration = np.atleast_1d(positive("duration", self.duration))
        if volume.shape != (*duration.shape, len(self.prior.share)):
            raise InputError(
                f"volume must be [epoch, template], for {duration.size} durations and "
                f"{len(self.prior.share)} templates; not of shape {volume.shape}"
            )
        self._set(volume=volume, duration=duration)

    @classmethod
    def from_horizons(
        cls,
        horizons: Mapping[str, ArrayLike],
        duration: ArrayLike,
        prior: TemplatePrior,
        threshold: float = 4.0,
    ) -> Self:
        """Return the model for the horizons of a network.

        Args:
            horizons: For each detector, in Mpc, as [template] or [epoch, template]; 0 when off.
            duration: The length of each epoch, in s.
            prior: The `TemplatePrior`.
            threshold: The SNR that a trigger needs.
        """
        if not hasattr(horizons, "items") or not len(horizons):
            raise InputError("horizons must map each detector to its templates' horizons in Mpc")
        each = {detector_name(d): numbers(f"horizon of {d}", h, 0) for d, h in horizons.items()}
        horizon = np.stack(broadcast(**each), axis=-1)
        if not horizon.max(axis=-1).all():
            raise InputError("every epoch and template needs a detector with a horizon above 0")
        seen = set_volumes(tuple(each), horizon, checked_threshold(threshold)).exactly.sum(axis=-1)
        return cls(seen, numbers("duration", duration), prior)

    @cached_property
    def _total(self) -> float:
        by_epoch = [
            np.vecdot(self.volume[slab], self.prior.share) for slab in mapped.slabs(self.volume)
        ]
        return float(self.duration @ np.concatenate(by_epoch))

    def pdf(self, template: ArrayLike, epoch: ArrayLike = 0) -> Array:
        """Return the density in 1/s for rows of the bank, in epochs counted from 0."""
        epochs, templates = self.volume.shape
        at = broadcast(
            epoch=indices("epoch", epoch, epochs), template=indices("template", template, templates)
        )
        return mapped.take(self.volume, *at).astype(float) / self._total

    def logpdf(self, template: ArrayLike, epoch: ArrayLike = 0) -> Array:
        """Return the logarithm of `pdf`."""
        return np.log(self.pdf(template, epoch))

    def sample(self, size: int, seed: Seed = None) -> tuple[Array, Array]:
        """Draw the template and the epoch of ``size`` detectable signals."""
        chance = self.duration[:, None] * self.volume * self.prior.share / self._total
        epoch, template = draw_cells(chance, size, seed)
        return template, epoch

    @classmethod
    def _own_model(cls, inputs: RankingInputs, place: Place) -> Self:
        observation, shared = inputs.observation, inputs.shared
        volume = shared.cache.get(
            "volumes", (), partial(template_volumes, observation, shared.network)
        )
        model = object.__new__(cls)  # the checks would copy a table that may not fit in memory
        return model._known(
            volume=volume, duration=observation.epochs.duration, prior=cls._cache_key(inputs)
        )

    @classmethod
    def _cache_key(cls, inputs: RankingInputs) -> TemplatePrior:
        """Return the population, with which this term is normalised to one signal in the run."""
        theirs = inputs.handed_back.get(TemplatePrior.term)
        return theirs.placed[-1].model if theirs else TemplatePrior._whole_run_model(inputs)

    @staticmethod
    def _apply(model: Any, inputs: RankingInputs, rows: IndexedCandidates, at: Rows) -> Array:
        return model.logpdf(rows.candidates.template[at], rows.candidates.epoch[at])
