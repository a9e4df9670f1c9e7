"""The factor D³: signals arrive in proportion to the volume that is seen."""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.signal.detectors import NetworkVolumes


def template_volumes(observation: Observation, network: NetworkVolumes) -> Array:
    """Return the volume that the operating network sees in Mpc³, [epoch, template].

    It gives the second factor of equation ``signal_model``, for which the paper takes the horizon
    of a reference detector. With P(O) normalised over all detectable sources it must be the
    network's volume, which also keeps ln L free of the detectors' order.
    """
    own = np.linalg.norm(observation.horizon, axis=1)
    typical = np.linalg.norm(observation.group_horizon, axis=2)
    return (network.total / typical**3).astype(np.float32)[:, observation.group] * own**3


class Volume(BuiltInFactor):
    """ln P(t | θ, signal) ∝ ln D³, scaled so that the run expects one signal in all."""

    name = "volume"

    def __init__(
        self, observation: Observation, volumes: Array, prior: Array, key: tuple[object, ...]
    ) -> None:
        self.volumes, self.key = volumes, key
        self.total = float(observation.epochs.duration @ (volumes @ prior.astype(np.float32)))

    def evaluate(self, rows: IndexedCandidates) -> Array:
        volume = self.volumes[rows.candidates.epoch, rows.candidates.template]
        return np.log(volume.astype(float) / self.total)
