"""Clustering: of candidates near in time, only the best is reported."""

import numpy as np

from lrexplore.arrays import Array
from lrexplore.compiling import kernel


@kernel()
def _survivors(trial: Array, gps: Array, ln_lr: Array, window: float) -> Array:
    alive = np.ones(len(gps), np.bool_)
    for i in range(len(gps)):
        for step in (-1, 1):
            j = i + step
            while alive[i] and 0 <= j < len(gps) and trial[j] == trial[i]:
                if abs(gps[j] - gps[i]) > window:
                    break
                alive[i] = ln_lr[j] < ln_lr[i] or (ln_lr[j] == ln_lr[i] and j > i)
                j += step
    return alive


def cluster(trial: Array, gps: Array, ln_lr: Array, window: float) -> Array:
    """Return the rows that have no higher ln L within ``window`` s in the same trial.

    The rows must be sorted by trial, and by time within each trial.
    """
    return np.flatnonzero(_survivors(trial, gps, ln_lr, window))
