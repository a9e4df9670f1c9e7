"""The population model: how likely each template is to be the one that recovers a signal."""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.observation import Observation

SALPETER_SLOPE = -2.35
_LN_SNRS = np.linspace(np.log(5.0), np.log(40.0), 7)
_FLOOR = 1e-6  # share of the rate that is spread evenly, so that no template is ruled out


def _chirp_mass_shares(chirp_mass: Array) -> Array:
    """Return the width in ln chirp mass that each template has to itself.

    The spacing is taken on whichever side is denser, so a gap in the bank is nobody's share.
    """
    order = np.argsort(chirp_mass, kind="stable")
    ln_mass, reach = np.log(chirp_mass[order]), int(np.clip(len(order) // 8, 1, 32))
    padded = np.concatenate([np.full(reach, -np.inf), ln_mass, np.full(reach, np.inf)])
    width = np.minimum(ln_mass - padded[: -2 * reach], padded[2 * reach :] - ln_mass) / reach
    shares = np.empty(len(order))
    shares[order] = np.clip(width, 1e-8, 0.1)
    return shares


def template_prior(chirp_mass: Array, config: Config) -> Array:
    """Return the share of all mergers that is nearest each template.

    The rate at each chirp mass is shared evenly by the templates there.
    """
    if config.population == "uniform":
        return np.full(len(chirp_mass), 1 / len(chirp_mass))
    if config.population == "salpeter":
        rate = chirp_mass ** (SALPETER_SLOPE + 1)
    else:
        ln_mass, ln_rate = np.log(config.population_table).T
        rate = np.exp(np.interp(np.log(chirp_mass), ln_mass, ln_rate, -np.inf, -np.inf))
        if not rate.any():
            raise InputError(
                f"population_table covers none of the bank's chirp masses, {chirp_mass.min():.3g} "
                f"to {chirp_mass.max():.3g}"
            )
    prior = rate * _chirp_mass_shares(chirp_mass)
    return (1 - _FLOOR) * prior / prior.sum() + _FLOOR / len(prior)


class PopulationModel(BuiltInFactor):
    """ln P(θ | signal).

    Noise moves a signal of network SNR ρ from its own template to one of match M with a weight
    exp(−ρ²(1 − M²)/2), so a weak signal's prior is shared with the neighbours.
    """

    name = "population"

    def __init__(self, observation: Observation, config: Config) -> None:
        self.key = (config.population, config.population_table)
        self.prior = template_prior(observation.bank.chirp_mass, config)
        match, recovered = observation.neighbour_match.astype(float), []
        for snr in np.exp(_LN_SNRS):
            weight = np.exp(-(snr**2) * (1 - match**2) / 2) * (match > 0)
            weight *= (self.prior / weight.sum(axis=1))[:, None]
            recovered.append(np.bincount(observation.neighbours.ravel(), weight.ravel()))
        self.table = np.log(recovered).T

    def evaluate(self, rows: IndexedCandidates) -> Array:
        at = (np.log(rows.candidates.network_snr) - _LN_SNRS[0]) / (_LN_SNRS[1] - _LN_SNRS[0])
        at = np.clip(at, 0, len(_LN_SNRS) - 1.001)
        template, below = rows.candidates.template, at.astype(np.intp)
        low, high = self.table[template, below], self.table[template, below + 1]
        return low + (at - below) * (high - low)
