"""The term ``population`` of a run: its `TemplatePrior`."""

from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.signal.template_prior import TemplatePrior


def with_neighbours(prior: TemplatePrior, observation: Observation) -> TemplatePrior:
    """Return a prior in the order of a run's bank, with the neighbours that the run measured."""
    bank = observation.bank
    share = prior.share if prior.bank is bank else prior._share_of(bank)
    return TemplatePrior(bank, share, observation.neighbours, observation.neighbour_match)


class PopulationModel(BuiltInFactor):
    """ln P(θ | signal), at each candidate's network SNR."""

    name = "population"

    def __init__(self, observation: Observation, config: Config) -> None:
        self.key = (config.population, config.population_table)
        prior = TemplatePrior.from_config(observation.bank, config)
        self.model = with_neighbours(prior, observation)
        self.prior = self.model.share

    def evaluate(self, rows: IndexedCandidates) -> Array:
        return self.model._look_up(rows.candidates.template, rows.candidates.network_snr)
