"""Other stretches of noise that a run might have had, for the error of a threshold.

More slides do not bring more glitches: the loudest slid candidates are often those of one or two.
So whole blocks of time are resampled, each with all the candidates whose loudest trigger it holds.
Resampling alone could never give a glitch that ranks higher than the run's own, as another stretch
may. So the candidates of loud triggers also move up or down together. Two rankings of one stretch
get the same replicas, and are paired.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from lrexplore.arrays import Array
from lrexplore.coincidence.slides import LOUD_SNR

_BLOCKS = 64  # of quiet triggers, and as many of loud ones
_BLOCK_SECONDS = 2

# These two were chosen so that intervals held in 112 runs with real glitch shapes. The validation
# page checks them on others.
_GLITCH_SCATTER = 1.4  # standard deviation in ln L
EXTRAPOLATION_SCATTER = 0.25
"""By this share a threshold's scatter grows, for each factor e in rate beyond the count."""


class Replicas(NamedTuple):
    """The ``times`` that each block counts, [shift, replica, block], at ``shifts`` in ln L."""

    times: Array
    shifts: Array

    def unshifted(self) -> "Replicas":
        """Return the same resampling, with every candidate at its own ln L."""
        return Replicas(self.times.sum(axis=0, keepdims=True), np.zeros(1))


def block_of(gps: Array, snr: Array) -> Array:
    """Return the block of each candidate, from the time and SNR of its loudest trigger."""
    return (gps // _BLOCK_SECONDS).astype(np.intp) % _BLOCKS + _BLOCKS * (snr >= LOUD_SNR)


@cache
def draw_replicas(count: int) -> Replicas:
    """Return so many replicas. They are the same at every call."""
    rng, deviates = np.random.default_rng(1), special.ndtri((np.arange(7) + 0.5) / 7)
    times = rng.poisson(1.0, (count, 2 * _BLOCKS)).astype(float)
    which = rng.integers(len(deviates), size=times.shape)
    which[:, :_BLOCKS] = len(deviates) // 2
    chosen = which == np.arange(len(deviates))[:, None, None]
    return Replicas(times * chosen, _GLITCH_SCATTER * deviates / deviates.std())
