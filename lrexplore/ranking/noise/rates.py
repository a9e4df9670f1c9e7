"""How often noise makes triggers, and how often those coincide by chance."""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import members
from lrexplore.config import Config
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.noise.contamination import removal_time
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.signal.snr_time_phase import ln_uniform_density, window_volume

_PRIOR_SECONDS = 2.0  # of Gaussian noise, so that no rate is ever zero


def trigger_rates(observation: Observation, config: Config, removed: tuple[float, ...]) -> Array:
    """Return triggers per template and second, as [epoch, group, detector].

    Offline an epoch is measured by itself, and online by the detector's previous epoch.
    """
    epochs, threshold = observation.epochs, config.snr_threshold
    bandwidth = observation.group_mean(observation.frequency_moments[..., 1])
    # Rice's rate of peaks; a second holds at most one trigger.
    gaussian = -np.expm1(-np.sqrt(2 * np.pi) * bandwidth * threshold * np.exp(-(threshold**2) / 2))
    gone = removal_time(epochs.seconds + 0.5, removed, config)
    kept = gone > np.repeat(epochs.end, epochs.duration)
    firsts = np.cumsum(epochs.duration) - epochs.duration
    counts = np.add.reduceat(observation.counts * kept[:, None, None], firsts, dtype=float)
    seconds = np.add.reduceat(kept, firsts, dtype=float)[:, None, None]
    rates = counts / observation.group_sizes[:, None] + _PRIOR_SECONDS * gaussian
    rates /= seconds + _PRIOR_SECONDS
    if config.background == "online":
        for d, on in enumerate(epochs.operating.T):
            rates[on, :, d] = np.concatenate([gaussian[None, :, d], rates[on, :, d][:-1]])
    return rates * epochs.operating[:, None, :]


class CoincidenceRates:
    """μ: chance candidates per template and second, as [epoch, group, detector set].

    A set coincides at the product of its trigger rates times the volume of its windows, and is
    exactly that set if no other operating detector has a trigger that could join it.
    """

    def __init__(
        self, observation: Observation, config: Config, removed: tuple[float, ...]
    ) -> None:
        self.key = (
            config.background,
            removed,
            removed and (config.removal_window, config.removal_delay, config.record_length),
        )
        single, count = trigger_rates(observation, config, removed), len(observation.detectors)

        def volume(code: int) -> float:
            names = tuple(observation.detectors[d] for d in members(code))
            return window_volume(names, config.coincidence_slack)

        self.exactly = np.zeros((*single.shape[:2], 1 << count))
        for code in range(1, 1 << count):
            joining = [0 if code >> d & 1 else volume(code | 1 << d) for d in range(count)]
            unjoined = np.exp(-single @ np.array(joining) / volume(code))
            self.exactly[..., code] = (
                single[..., members(code)].prod(axis=2) * volume(code) * unjoined
            )
        self.total = self.exactly.sum(axis=2)
        self.expected = float(observation.epochs.duration @ self.total @ observation.group_sizes)
        """Chance candidates in the whole run, at any SNR and before clustering."""


class NoiseRate(BuiltInFactor):
    """−ln P(t, θ | noise), which is proportional to the group's rate μ."""

    name = "noise_rate"

    def __init__(self, rates: CoincidenceRates) -> None:
        self.key, self.table = rates.key, -np.log(rates.total / rates.expected)

    def evaluate(self, rows: IndexedCandidates) -> Array:
        return self.table[rows.candidates.epoch, rows.group]


class NoiseDetectors(BuiltInFactor):
    """−ln P(O | t, θ, noise) = −ln(μ_O / μ)."""

    name = "noise_detectors"

    def __init__(self, rates: CoincidenceRates) -> None:
        share = rates.exactly / rates.total[..., None]
        self.key, self.table = rates.key, -np.log(np.maximum(share, 1e-300))

    def evaluate(self, rows: IndexedCandidates) -> Array:
        return self.table[rows.candidates.epoch, rows.group, rows.detector_set]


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
