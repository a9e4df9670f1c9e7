"""The factors of P(… | signal) that follow from the detectors' horizons, on plain arrays."""

import re
from collections.abc import Mapping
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
    indices,
    numbers,
    positive,
    sample_size,
)
from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import members
from lrexplore.detectors.geometry import detector_name
from lrexplore.errors import InputError
from lrexplore.ranking.signal.detectors import (
    checked_horizons,
    checked_threshold,
    network_probability,
    set_volumes,
)
from lrexplore.ranking.signal.template_prior import TemplatePrior


def set_codes(detectors: tuple[str, ...], seen: Any) -> Array:
    """Return `Candidates.detector_set` for names such as ``"H1L1"``, or a mask [..., detector]."""
    if isinstance(seen, set | frozenset):
        seen = "".join(map(str, seen))
    array = np.asarray(seen)
    if array.dtype == bool and array.shape[-1:] == (len(detectors),):
        return np.asarray(array @ (1 << np.arange(len(detectors))))
    if array.dtype.kind not in "UO" and array.size:
        raise InputError(
            "a set of detectors must be text such as 'H1L1', or True or False for each of "
            f"{', '.join(detectors)}; not {seen!r:.60}"
        )

    def code(text: str) -> int:
        names = {detector_name(name) for name in re.findall(r"[^\s,+]{1,2}", text)}
        for name in names - set(detectors):
            raise InputError(f"{name} is not among this model's detectors, {', '.join(detectors)}")
        return sum(1 << detectors.index(name) for name in names)

    texts, which = np.unique(array.astype(str), return_inverse=True)
    return np.array([code(text) for text in texts], int)[which].reshape(array.shape)


class SetDistribution(Model):
    """A chance for each set of the operating detectors."""

    @property
    def detectors(self) -> tuple[str, ...]:
        """The operating detectors."""
        raise NotImplementedError

    @cached_property
    def _chances(self) -> Array:
        """By `Candidates.detector_set`."""
        raise NotImplementedError

    def pdf(self, seen: Any) -> Array:
        """Return the chance of each set: text such as ``"H1L1"``, or a mask [..., detector]."""
        return self._chances[set_codes(self.detectors, seen)]

    def logpdf(self, seen: Any) -> Array:
        """Return the logarithm of `pdf`."""
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(seen))

    def sample(self, size: int, seed: Seed = None) -> Array:
        """Draw ``size`` sets of detectors, as text."""
        codes = generator(seed).choice(len(self._chances), sample_size(size), p=self._chances)
        sets = (members(code) for code in range(len(self._chances)))
        return np.array(["".join(self.detectors[d] for d in one) for one in sets])[codes]


@dataclass(frozen=True, eq=False)
class SignalDetectors(SetDistribution):
    """P(O | horizons, signal): the chance that exactly a set O of detectors has a trigger.

    The third factor of equation ``signal_model`` of the paper. Sources are isotropic and uniform
    in volume, and the chances of all sets but the empty one sum to 1.

    Attributes:
        horizons: The horizon distance of each operating detector. Only their ratios matter.
        threshold: The SNR that a trigger needs.
        noise: Whether each SNR scatters about its expected value, as in the ranking.

    Example:
        >>> model = lx.models.SignalDetectors({"H1": 400, "L1": 400}, noise=False)
        >>> model.pdf(["H1", "H1L1"]).round(2)
        array([0.22, 0.56])
    """

    term = "signal_detectors"

    horizons: Mapping[str, float]
    threshold: float = 4.0
    noise: bool = True

    def __post_init__(self) -> None:
        self._set(horizons=checked_horizons(self.horizons))
        self._set(threshold=checked_threshold(self.threshold))

    @property
    def detectors(self) -> tuple[str, ...]:
        """The operating detectors, in the order of ``horizons``."""
        return tuple(self.horizons)

    @cached_property
    def _chances(self) -> Array:
        chances = network_probability(self.horizons, noise=self.noise, threshold=self.threshold)
        return np.array([0.0, *chances.values()])


@dataclass(frozen=True, eq=False)
class SignalVolume(Model):
    """P(t | θ, signal) ∝ D³, per second: signals arrive in proportion to the volume that is seen.

    The second factor of equation ``signal_model`` of the paper. It is normalised together with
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
        self._set(volume=volume)
        self._set(duration=duration)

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
        if not isinstance(horizons, Mapping) or not horizons:
            raise InputError("horizons must map each detector to its templates' horizons in Mpc")
        each = {detector_name(d): numbers(f"horizon of {d}", h, 0) for d, h in horizons.items()}
        horizon = np.stack(broadcast(**each), axis=-1)
        if not horizon.max(axis=-1).all():
            raise InputError("every epoch and template needs a detector with a horizon above 0")
        seen = set_volumes(tuple(each), horizon, checked_threshold(threshold)).exactly.sum(axis=-1)
        return cls(seen, np.asarray(duration), prior)

    @cached_property
    def _total(self) -> float:
        return float(self.duration @ self.volume @ self.prior.share)

    def pdf(self, template: ArrayLike, epoch: ArrayLike = 0) -> Array:
        """Return the density in 1/s for rows of the bank, in epochs counted from 0."""
        epochs, templates = self.volume.shape
        at = broadcast(
            epoch=indices("epoch", epoch, epochs), template=indices("template", template, templates)
        )
        return self.volume[at] / self._total

    def logpdf(self, template: ArrayLike, epoch: ArrayLike = 0) -> Array:
        """Return the logarithm of `pdf`."""
        return np.log(self.pdf(template, epoch))

    def sample(self, size: int, seed: Seed = None) -> tuple[Array, Array]:
        """Draw the template and the epoch of ``size`` detectable signals."""
        chance = self.duration[:, None] * self.volume * self.prior.share / self._total
        cells = generator(seed).choice(chance.size, sample_size(size), p=chance.ravel())
        epoch, template = np.unravel_index(cells, chance.shape)
        return template, epoch
