"""The densities of a candidate's SNRs, times and phases, on plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
from lrexplore.detectors.geometry import coincidence_windows, detector_name
from lrexplore.errors import InputError
from lrexplore.ranking.signal.detectors import checked_horizons, checked_threshold, volumes
from lrexplore.ranking.signal.pair_density import measuring_snr
from lrexplore.ranking.signal.snr_time_phase import OUTLIERS, ln_signal_density, ln_uniform_density
from lrexplore.ranking.signal.sources import orientations, responses, sky

_DIRECTIONS, _ORIENTATIONS = 2**14, 8  # of the sources that normalise the density and seed draws
_METROPOLIS_STEPS = 30  # each about one measurement error long; the draws start nearly right


class Measurement(NamedTuple):
    """SNRs, times in s after the first detector's and phases in rad after its, [draw, detector]."""

    snr: Array
    delay: Array
    phase: Array


def per_detector(detectors: tuple[str, ...], **arrays: Array) -> tuple[Array, ...]:
    """Return arrays in their common shape, whose last axis must be that of the detectors."""
    shaped = broadcast(**arrays)
    if len(detectors) == 1 and shaped[0].shape[-1:] != (1,):
        return tuple(one[..., None] for one in shaped)
    if shaped[0].shape[-1:] != (len(detectors),):
        raise InputError(
            f"the last axis of {' and '.join(arrays)} must hold a value for each of "
            f"{', '.join(detectors)}; the shape is {shaped[0].shape}"
        )
    return shaped


def _relative(delay: Array, phase: Array) -> tuple[Array, Array]:
    """Return times and phases counted from the first detector's, the phases within ±π."""
    return delay - delay[:, :1], np.angle(np.exp(1j * (phase - phase[:, :1])))


@dataclass(frozen=True, eq=False)
class NoiseTimePhase(Model):
    """P(Δt, Δφ | O, noise): uniform within the coincidence windows.

    The third factor of equation ``noise_model`` of the paper, per s and rad of each difference.

    Attributes:
        detectors: Those that have a trigger, in the order of the arrays' last axis.
        slack: What the windows add to the light travel times, in s.

    Example:
        >>> model = lx.models.NoiseTimePhase(["H1", "L1"])
        >>> model.pdf(delay=[[0, 0.004], [0, 0.02]], phase=0).round(1)
        array([5.3, 0. ])
    """

    term = "noise_time_phase"

    detectors: Sequence[str]
    slack: float = 0.005

    def __post_init__(self) -> None:
        given = [self.detectors] if isinstance(self.detectors, str) else self.detectors
        names = tuple(detector_name(name) for name in given)
        if not 0 < len(names) == len(set(names)):
            raise InputError(f"need one detector or more, each once, not {self.detectors}")
        self._set(detectors=names)
        self._set(slack=number("slack", self.slack, 0))

    def _inside(self, delay: Array) -> Array:
        windows = coincidence_windows(self.detectors, self.slack) + 1e-6  # GPS times' rounding
        return np.asarray(np.all(abs(delay[..., None] - delay[..., None, :]) <= windows, (-2, -1)))

    def logpdf(self, delay: ArrayLike, phase: ArrayLike = 0.0) -> Array:
        """Return ln density for times in s and phases in rad, [..., detector]; −∞ outside."""
        names = tuple(self.detectors)
        times, _ = per_detector(names, delay=numbers("delay", delay), phase=numbers("phase", phase))
        return np.where(self._inside(times), ln_uniform_density(names, self.slack), -np.inf)[()]

    def pdf(self, delay: ArrayLike, phase: ArrayLike = 0.0) -> Array:
        """Return the exponential of `logpdf`."""
        return np.exp(self.logpdf(delay, phase))

    def sample(self, size: int, seed: Seed = None) -> tuple[Array, Array]:
        """Draw ``size`` rows of times in s and phases in rad, counted from the first detector."""
        rng, shape = generator(seed), (sample_size(size), len(self.detectors))
        widest = coincidence_windows(self.detectors, self.slack)[0] * (np.arange(shape[1]) > 0)
        delay, wanted = np.zeros(shape), np.arange(shape[0])
        while len(wanted):
            delay[wanted] = rng.uniform(-widest, widest, (len(wanted), shape[1]))
            wanted = wanted[~self._inside(delay[wanted])]
        return _relative(delay, rng.uniform(-np.pi, np.pi, shape))


@dataclass(frozen=True, eq=False)
class TemplateInNetwork(Model):
    """One template in some detectors: how far each sees it, and how well each times it."""

    horizons: Mapping[str, float]
    mean_frequency: ArrayLike
    bandwidth: ArrayLike
    threshold: float = 4.0

    def __post_init__(self) -> None:
        self._set(horizons=checked_horizons(self.horizons))
        self._set(threshold=checked_threshold(self.threshold))
        for name in ("mean_frequency", "bandwidth"):
            value = getattr(self, name)
            if isinstance(value, Mapping):
                value = [value.get(detector) for detector in self.detectors]
            values, _ = per_detector(
                self.detectors, **{name: numbers(name, value, 0.1)}, horizons=self._horizon
            )
            if values.ndim > 1:
                raise InputError(f"{name} must be one value, or one for each detector")
            object.__setattr__(self, name, values.copy())

    @property
    def detectors(self) -> tuple[str, ...]:
        """The detectors, in the order of ``horizons``."""
        return tuple(self.horizons)

    @property
    def _horizon(self) -> Array:
        return np.array(list(self.horizons.values())) / max(self.horizons.values())

    @property
    def _moments(self) -> Array:
        return np.column_stack([self.mean_frequency, self.bandwidth])


@dataclass(frozen=True, eq=False)
class SignalSnrTimePhase(TemplateInNetwork):
    """P(ρ, Δt, Δφ | O, signal): do the detectors that have a trigger agree on one source?

    Equations ``dtdphi`` and ``dtdphi_1ifo`` of the paper. The density is per unit of each SNR, and
    per s and rad of each difference. A trigger's phase is that of its complex SNR. It integrates to
    1 within 3% for a pair or three like detectors, and up to 1.3 if one of three is far weaker.

    Attributes:
        horizons: That of each detector with a trigger, in the order of the arrays' last axis.
            Only their ratios matter.
        mean_frequency: The template's, in Hz: one value, or one for each detector.
        bandwidth: Its σ_f in Hz, likewise. The two set the errors of time and phase;
            `filters.describe_templates` gives them.
        threshold: The SNR that a trigger needs.
        slack: What the coincidence windows add to the light travel times, in s.

    Example:
        Hanford and Livingston are nearly anti-aligned, so signals have Δφ near π.

        >>> horizons = {"H1": 3000, "L1": 3000}
        >>> model = lx.models.SignalSnrTimePhase(horizons, mean_frequency=80, bandwidth=45)
        >>> opposite, equal = model.pdf(snr=[8, 8], delay=[0, 0.002], phase=[[0, np.pi], [0, 0]])
        >>> bool(opposite > 10 * equal)
        True
    """

    term = "signal_snr_time_phase"

    slack: float = 0.005

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(slack=number("slack", self.slack, 0))

    @cached_property
    def _volume(self) -> float:
        found = volumes(self.detectors, self._horizon, self.threshold, True, _DIRECTIONS)
        return float(found.at_least[-1])

    def _ln_density(self, snr: Array, delay: Array, phase: Array) -> Array:
        """Return `logpdf` of arrays [row, detector]."""
        possible = np.all(snr >= self.threshold, axis=1)
        possible &= NoiseTimePhase(self.detectors, self.slack)._inside(delay)
        result, shape = np.full(len(snr), -np.inf), (int(possible.sum()), len(self.detectors))
        if possible.any():
            result[possible] = ln_signal_density(
                self.detectors,
                np.broadcast_to(self._horizon, shape),
                snr[possible],
                *_relative(delay[possible], phase[possible]),
                np.broadcast_to(self._moments, (*shape, 2)),
                np.array(self._volume),
                self.threshold,
                self.slack,
            )
        return result

    def logpdf(self, snr: ArrayLike, delay: ArrayLike = 0.0, phase: ArrayLike = 0.0) -> Array:
        """Return ln density; −∞ below the threshold and outside the coincidence windows.

        Args:
            snr: [..., detector]. The three arrays broadcast together.
            delay: Each trigger's time in s, from any origin.
            phase: Each trigger's phase in rad, from any origin.
        """
        arrays = per_detector(
            self.detectors,
            snr=positive("snr", snr),
            delay=numbers("delay", delay),
            phase=numbers("phase", phase),
        )
        flat = (one.reshape(-1, len(self.detectors)) for one in arrays)
        return self._ln_density(*flat).reshape(arrays[0].shape[:-1])[()]

    def pdf(self, snr: ArrayLike, delay: ArrayLike = 0.0, phase: ArrayLike = 0.0) -> Array:
        """Return the exponential of `logpdf`."""
        return np.exp(self.logpdf(snr, delay, phase))

    def _sources(self, size: int, rng: np.random.Generator) -> Measurement:
        """Draw the true values of sources that are above threshold in every detector."""
        response = self._horizon * np.column_stack(
            [responses(name, _DIRECTIONS, _ORIENTATIONS, edge_on=True) for name in self.detectors]
        )
        weakest = abs(response).min(axis=1)
        volume = orientations(len(response), True).weight * weakest**3
        source = rng.choice(len(volume), size, p=volume / volume.sum())
        distance = weakest[source] * (1 - rng.random(size)) ** (1 / 3) / self.threshold
        delay = np.column_stack([sky(name, _DIRECTIONS)[1] for name in self.detectors])
        z = response[source] / distance[:, None]
        return Measurement(abs(z), delay[source // _ORIENTATIONS], np.angle(z))

    def _with_errors(
        self, values: Measurement, error: Array, rng: np.random.Generator
    ) -> Measurement:
        """Add measurement errors, for a relative error of each SNR. Phase errors follow time's."""
        in_snr, in_time, in_phase = error * rng.normal(size=(3, *values.snr.shape))
        late = in_time / (2 * np.pi * np.asarray(self.bandwidth))
        turned = in_phase + 2 * np.pi * np.asarray(self.mean_frequency) * late
        return Measurement(values.snr * np.exp(in_snr), values.delay + late, values.phase + turned)

    def sample(self, size: int, seed: Seed = None, *, noise: bool = True) -> Measurement:
        """Draw ``size`` signals, as ``(snr, delay, phase)``, each [draw, detector].

        Each starts as a simulated source, and then takes Metropolis steps in this density.
        Without ``noise`` the sources' true values are returned, which no error has blurred.
        """
        rng, size = generator(seed), sample_size(size)
        true = self._sources(size, rng)
        if not noise:
            return Measurement(true.snr, *_relative(true.delay, true.phase))
        error = 1 / measuring_snr(true.snr)
        now = self._with_errors(true, error, rng)._replace(snr=true.snr)
        window = NoiseTimePhase(self.detectors, self.slack)
        now.delay[~window._inside(now.delay)] = true.delay[~window._inside(now.delay)]
        outlier = np.flatnonzero(rng.random(size) < OUTLIERS)
        now.delay[outlier], now.phase[outlier] = window.sample(len(outlier), rng)

        def ln_target(values: Measurement) -> Array:  # per unit ln ρ, in which the steps are even
            return self._ln_density(*values) + np.log(values.snr).sum(axis=1)

        level = ln_target(now)
        for _ in range(_METROPOLIS_STEPS):
            proposed = self._with_errors(now, error / np.sqrt(len(self.detectors)), rng)
            proposed_level = ln_target(proposed)
            taken = proposed_level > level + np.log(1 - rng.random(size))
            for values, new in zip((*now, level), (*proposed, proposed_level), strict=True):
                values[taken] = new[taken]
        return Measurement(now.snr, *_relative(now.delay, now.phase))
