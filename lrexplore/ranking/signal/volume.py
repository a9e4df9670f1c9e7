"""The factor D³: signals arrive in proportion to the volume that is seen."""

import numpy as np

from lrexplore import mapped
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
    typical = np.linalg.norm(observation.group_horizon, axis=2)
    per_cube = (network.total / typical**3).astype(np.float32)
    volumes = mapped.zeros((len(observation.epochs), len(observation.bank)), np.float32)
    for slab in mapped.slabs(observation.horizon):
        own = np.linalg.norm(observation.horizon[slab], axis=1)
        volumes[slab] = per_cube[slab][:, observation.group] * own**3
        mapped.release(volumes)
    return volumes


class Volume(BuiltInFactor):
    """ln P(t | θ, signal) ∝ ln D³, scaled so that the run expects one signal in all."""

    name = "volume"

    def __init__(
        self, observation: Observation, volumes: Array, prior: Array, key: tuple[object, ...]
    ) -> None:
        self.volumes, self.key = volumes, key
        by_epoch = [np.vecdot(volumes[slab], prior) for slab in mapped.slabs(volumes)]
        self.total = float(observation.epochs.duration @ np.concatenate(by_epoch))

    def evaluate(self, rows: IndexedCandidates) -> Array:
        volume = mapped.take(self.volumes, rows.candidates.epoch, rows.candidates.template)
        return np.log(volume.astype(float) / self.total)
