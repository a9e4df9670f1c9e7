"""The task that measures what the signal model needs to know of each group of templates."""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.bank.nearness import approximate_match
from lrexplore.config import Config
from lrexplore.pipeline.plan import Batch
from lrexplore.pipeline.tasks import Result, ratio_bank
from lrexplore.ranking.observation import typical_correlations
from lrexplore.ranking.signal.group_moments import group_moments

NEIGHBOURS = 12
"""Nearest templates kept for each one: those to which noise can move a signal from it."""


def describe_task(batch: Batch, psd: Array, config: Config) -> Result:
    """Measure what the signal model needs of some groups, in each detector's typical noise."""
    xi2, frequency, neighbours, matches = [], [], [], []
    for number in batch.groups:
        group = ratio_bank(batch.members(number), config)
        each = [typical_correlations(group, one, config) for one in psd]
        frequency.append(np.stack([one.frequency_moments for one in each], axis=1))

        grid = np.linspace(0, config.sample_rate / 2, psd.shape[1])
        network = 1 / np.maximum(np.interp(group.nodes, grid, np.sum(1 / psd, axis=0)), 1e-100)
        match = approximate_match(group.waveforms, group.waveforms, network)
        xi2.append([group_moments(one, match) for one in each])
        np.fill_diagonal(match, 1 + 1e-9)
        nearest = np.argsort(-match, axis=1, kind="stable")[:, :NEIGHBOURS]
        spare = ((0, 0), (0, NEIGHBOURS - nearest.shape[1]))
        matches.append(np.pad(np.take_along_axis(match, nearest, axis=1), spare))
        neighbours.append(np.pad(nearest, spare) + batch.first_template(number))
    return {
        "model/xi2_moments": np.array(xi2),
        "model/frequency_moments": np.concatenate(frequency).astype(np.float32),
        "model/neighbours": np.concatenate(neighbours).astype(np.int32),
        "model/neighbour_match": np.concatenate(matches).astype(np.float32),
    }
