"""How often noise makes triggers, and how often those coincide by chance."""

import numpy as np

from lrexplore import mapped
from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import members
from lrexplore.config import Config
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.noise.background import SETTINGS
from lrexplore.ranking.noise.contamination import removal_time
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.signal.snr_time_phase import ln_uniform_density, window_volume

_PRIOR_SECONDS = 2.0  # of Gaussian noise, so that no rate is ever zero


class TriggerRates:
    """Triggers per template and second, as ``mean`` [epoch, group, detector].

    Offline an epoch is measured by itself, and online by the detector's previous epoch.
    """

    def __init__(
        self, observation: Observation, config: Config, removed: tuple[float, ...]
    ) -> None:
        epochs, threshold = observation.epochs, config.snr_threshold
        self._observation, self._window = observation, config.leave_out_window
        bandwidth = observation.group_mean(observation.frequency_moments[..., 1])
        # Rice's rate of peaks; a second holds at most one trigger.
        peaks = np.sqrt(2 * np.pi) * bandwidth * threshold * np.exp(-(threshold**2) / 2)
        gone = removal_time(epochs.seconds + 0.5, removed, config)
        self._kept = gone > np.repeat(epochs.end, epochs.duration)
        self._firsts = np.cumsum(epochs.duration) - epochs.duration
        counts, lost = observation.epoch_counts.astype(float), np.flatnonzero(~self._kept)
        epoch = np.searchsorted(self._firsts, lost, side="right") - 1
        np.subtract.at(counts, epoch, mapped.take(observation.counts, lost).astype(float))
        seconds = np.add.reduceat(self._kept, self._firsts, dtype=float)
        # One more epoch, with no data, serves where the online search has just begun.
        counts = np.concatenate([counts / observation.group_sizes[:, None], 0 * counts[:1]])
        self._counts = counts - _PRIOR_SECONDS * np.expm1(-peaks)
        self._seconds = np.append(seconds, 0) + _PRIOR_SECONDS
        self._measured_in = np.repeat(np.arange(len(epochs))[:, None], counts.shape[2], axis=1)
        if config.background == "online":
            for d, on in enumerate(epochs.operating.T):
                self._measured_in[on, d] = np.append(-1, np.flatnonzero(on)[:-1])
        rates = self._counts / self._seconds[:, None, None]
        self.mean = np.take_along_axis(rates, self._measured_in[:, None] % len(rates), axis=0)
        self.mean *= epochs.operating[:, None, :]

    def without_own(self, epoch: Array, group: Array, detector: Array, gps: Array) -> Array:
        """Return the rate at each trigger, measured without the seconds around it."""
        observation, measured = self._observation, self._measured_in[epoch, detector]
        epochs = observation.epochs
        start, length = epochs.start[measured], epochs.duration[measured] * (measured >= 0)
        own = gps - start - 0.5 + np.array([[-0.5], [0.5]]) * self._window
        first, last = self._firsts[measured] + np.clip(np.ceil(own), 0, length).astype(np.intp)
        second = first + np.arange((last - first).max(initial=0))[:, None]
        counted, second = second < last, np.minimum(second, len(self._kept) - 1)
        counted &= self._kept[second]
        own_counts = (mapped.take(observation.counts, second, group, detector) * counted).sum(
            axis=0
        )
        counts = (
            self._counts[measured, group, detector] - own_counts / observation.group_sizes[group]
        )
        return counts / (self._seconds[measured] - counted.sum(axis=0))


def chance_rates(detectors: tuple[str, ...], single: Array, slack: float) -> Array:
    """Return the rate μ_O of each set, [..., detector set], for trigger rates [..., detector].

    A set coincides at the product of its trigger rates times the volume of its windows, and is
    exactly that set if no other operating detector has a trigger that could join it.
    """

    def volume(code: int) -> float:
        return window_volume(tuple(detectors[d] for d in members(code)), slack)

    count = len(detectors)
    exactly = np.zeros((*single.shape[:-1], 1 << count))
    for code in range(1, 1 << count):
        joining = [0 if code >> d & 1 else volume(code | 1 << d) for d in range(count)]
        unjoined = np.exp(-single @ np.array(joining) / volume(code))
        exactly[..., code] = single[..., members(code)].prod(axis=-1) * volume(code) * unjoined
    return exactly


class CoincidenceRates:
    """μ: chance candidates per template and second, as [epoch, group, detector set]."""

    def __init__(
        self, observation: Observation, config: Config, removed: tuple[float, ...]
    ) -> None:
        self.key = (removed, *(getattr(config, name) for name in SETTINGS))
        self.triggers = TriggerRates(observation, config, removed)
        self.exactly = chance_rates(
            observation.detectors, self.triggers.mean, config.coincidence_slack
        )
        self.total = self.exactly.sum(axis=2)
        self.expected = float(observation.epochs.duration @ self.total @ observation.group_sizes)
        """Chance candidates in the whole run, at any SNR and before clustering."""


class NoiseRate(BuiltInFactor):
    """−ln P(t, θ | noise), which is proportional to the group's rate μ: ``p_of_t_noise``."""

    name = "noise_rate"

    def __init__(self, rates: CoincidenceRates) -> None:
        self.key, self.table = rates.key, -np.log(rates.total / rates.expected)
        self._triggers = rates.triggers

    def evaluate(self, rows: IndexedCandidates) -> Array:
        term = self.table[rows.candidates.epoch, rows.group]
        if rows.are_draws:
            return term
        first, _, which = rows.distinct_triggers
        row, detector, group, _, gps = (column[first] for column in rows.triggers)
        index = rows.candidates.epoch[row], group, detector
        change = self._triggers.without_own(*index, gps) / self._triggers.mean[index]
        return term - rows.sum_triggers(np.log(change)[which])


class NoiseDetectors(BuiltInFactor):
    """−ln P(O | t, θ, noise) = −ln(μ_O / μ)."""

    name = "noise_detectors"

    def __init__(self, rates: CoincidenceRates) -> None:
        self.key, self._rates = rates.key, rates

    def evaluate(self, rows: IndexedCandidates) -> Array:
        at = rows.candidates.epoch, rows.group
        share = self._rates.exactly[*at, rows.detector_set] / self._rates.total[at]
        return -np.log(np.maximum(share, 1e-300))


class NoiseTimePhase(BuiltInFactor):
    """−ln P(Δt, Δφ | O, noise): uniform within the coincidence windows."""

    name = "noise_time_phase"

    def evaluate(self, rows: IndexedCandidates) -> Array:
        detectors, slack = rows.observation.detectors, rows.observation.config.coincidence_slack
        sets = [
            tuple(detectors[d] for d in members(code)) for code in range(1, 1 << len(detectors))
        ]
        return -np.array([0.0, *(ln_uniform_density(one, slack) for one in sets)])[
            rows.detector_set
        ]
