"""The task that measures what the signal model needs to know of each group of templates."""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.conditioning.spectrum import Whitener
from lrexplore.config import Config
from lrexplore.pipeline.plan import Batch
from lrexplore.pipeline.tasks import Result, ratio_bank
from lrexplore.ranking.signal.group_moments import coarse_correlations, group_moments
from lrexplore.ranking.signal.groups import nearest_templates, network_matches


def describe_task(batch: Batch, psd: Array, config: Config) -> Result:
    """Measure what the signal model needs of some groups, in each detector's typical noise."""
    xi2, frequency, neighbours, matches = [], [], [], []
    whiteners = [Whitener.from_psd(one, config.sample_rate, config.f_low) for one in psd]
    for number in batch.groups:
        group = ratio_bank(batch.members(number), config)
        each = coarse_correlations(group, whiteners)
        frequency.append(np.stack([one.frequency_moments for one in each], axis=1))

        match = network_matches(group, psd, config)
        xi2.append([group_moments(one, match) for one in each])
        nearest, nearest_match = nearest_templates(match)
        neighbours.append(nearest + batch.first_template(number))
        matches.append(nearest_match)
    return {
        "model/xi2_moments": np.array(xi2),
        "model/frequency_moments": np.concatenate(frequency).astype(np.float32),
        "model/neighbours": np.concatenate(neighbours).astype(np.int32),
        "model/neighbour_match": np.concatenate(matches).astype(np.float32),
    }
