"""P(ξ² | ρ, signal), one model per group and detector."""

from functools import lru_cache

import numpy as np

from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.grid import SHAPE, Grid, interpolate
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.signal import xi2_density
from lrexplore.ranking.signal.moments import MISMATCH_MODELS, VARIANTS, group_spectrum

_LOWEST = -1e4  # ln density; anything lower would only swamp the interpolation


def ranked_kind(config: Config) -> str:
    """Return the ξ² that the densities describe. With ``none`` it is ξ²_a, left out of ln L."""
    return "a" if config.xi2 == "none" else config.xi2


def _variant(config: Config) -> str:
    independent = config.xi2 == "ab" and not config.joint_covariance
    return "ab-independent" if independent else ranked_kind(config)


def moments_of(observation: Observation, config: Config) -> Array:
    """Return the configured (v₀, m₁, v₁), as [group, detector, 3]."""
    model = MISMATCH_MODELS.index(config.mismatch_model)
    return observation.xi2_moments[:, :, VARIANTS.index(_variant(config)), model]


def ln_signal_xi2(
    observation: Observation, config: Config, group: int, detector: int, snr: Array, xi2: Array
) -> Array:
    """Return ln P(ξ² | ρ, signal) of the configured model, without a table."""
    if config.signal_model == "o3":
        return xi2_density.fixed_form(config.o3_degrees, snr, xi2, config.mismatch_range)
    if config.signal_model == "o4":
        moments = moments_of(observation, config)[group, detector]
        return xi2_density.two_moment(moments, snr, xi2, config.mismatch_range)
    key = (group, detector, _variant(config), config.mismatch_model)
    if key not in observation.spectra:
        observation.spectra[key] = group_spectrum(observation.correlations(*key[:2]), *key[2:])
    return xi2_density.generalised(observation.spectra[key], snr, xi2, config.mismatch_range)


@lru_cache(maxsize=8)
def _fixed_table(degrees: float, threshold: float, limits: tuple[float, float]) -> Array:
    grid = Grid(threshold)
    return xi2_density.fixed_form(degrees, grid.snr[:, None], grid.xi2, limits)


class SignalXi2(BuiltInFactor):
    """Σ over detectors of ln P(ξ² | ρ, group, signal)."""

    name = "signal_xi2"

    def __init__(self, observation: Observation, config: Config) -> None:
        self.kind = ranked_kind(config)
        self.key = (
            _variant(config),
            config.signal_model,
            config.o3_degrees,
            config.mismatch_model,
            config.mismatch_range,
        )
        grid = Grid(config.snr_threshold)
        tables = np.empty((*observation.xi2_moments.shape[:2], *SHAPE), np.float32)
        if config.signal_model == "o3":
            tables[:] = _fixed_table(config.o3_degrees, config.snr_threshold, config.mismatch_range)
        else:
            for g, d in np.ndindex(tables.shape[:2]):
                tables[g, d] = ln_signal_xi2(observation, config, g, d, grid.snr[:, None], grid.xi2)
        self.tables = np.maximum(tables + np.log(grid.xi2, dtype=np.float32), _LOWEST)

    def evaluate(self, rows: IndexedCandidates) -> Array:
        x, y, ln_xi2 = rows.position(self.kind)
        which = rows.triggers.group * self.tables.shape[1] + rows.triggers.detector
        return rows.sum_triggers(interpolate(self.tables.reshape(-1, *SHAPE), which, x, y) - ln_xi2)
