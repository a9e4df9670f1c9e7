"""What is assumed of glitches that the data have not yet shown.

A glitch's triggers follow a power law in ρ. Their ξ² is that of Gaussian noise times 1 + κρ²,
where the misfit κ is log-normal. A long template spreads any glitch out alike, so its κ is large
and sure; a heavy one can resemble a glitch, so its κ is smaller and more varied.

The table is a fit to triggers above SNR 7, by chirp mass. It gives equal weight to 30,000 s of
simulated O3 glitches and to the blip in 500 s of real O3a noise, whose κ is two to three times
lower. `python -m validation glitch-prior` checks it on other noise.
"""

from functools import lru_cache

import numpy as np

from lrexplore.arrays import Array
from lrexplore.ranking.grid import Grid

LOUD_MARGIN = 2.5
"""A trigger this far above threshold is *loud*: Gaussian noise makes one in 500,000."""
PSEUDOGLITCHES = 0.5
"""Loud triggers per template that the prior adds to a group's own: Jeffreys' half a glitch."""
VARIETY = 5.0
"""After so many glitches, the next is as likely to resemble one of them as to follow the prior."""

_CHIRP_MASS = np.array([3.0, 6.0, 14.0, 25.0, 50.0])
_SLOPE = np.array([4.5, 4.2, 3.9, 3.6, 3.2])
_MEDIAN_MISFIT = np.array([0.17, 0.13, 0.10, 0.09, 0.05])
_LN_MISFIT_WIDTH = np.array([0.35, 0.4, 0.55, 0.7, 0.9])
# The share of glitches that follow the law of the heaviest templates instead. A glitch that is
# much like a heavy merger leaves, in lighter templates, the ξ² of a signal that they fit poorly.
# Without it a loud signal ranks best in too light a template. These values cost 2% of VT.
_MIMICS = np.array([1e-14, 1e-5, 0.05, 0.1, 1.0])

_STEP = 0.1  # in ln chirp mass and ln variance; groups that round alike share a table
_NODES = np.linspace(-7, 5, 73)  # standard deviations of ln κ


def misfit_law(chirp_mass: Array | float) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of ln κ."""
    at = np.log(chirp_mass), np.log(_CHIRP_MASS)
    return np.interp(*at, np.log(_MEDIAN_MISFIT)), np.interp(*at, _LN_MISFIT_WIDTH)


@lru_cache(maxsize=256)
def _ln_xi2_density(ln_chirp_mass: float, ln_variance: float, threshold: float) -> Array:
    """Return the density of ln ξ² at each ρ of the grid."""
    grid, (mean, width) = Grid(threshold), misfit_law(np.exp(ln_chirp_mass))
    centre = np.log1p(np.exp(mean + width * _NODES) * grid.snr[:, None] ** 2)
    scatter = np.sqrt(np.log1p(np.exp(ln_variance)))
    miss = ((np.log(grid.xi2)[..., None] - centre[:, None]) / scatter).astype(np.float32)
    density = np.exp(-np.minimum(miss**2 / 2, 80)) @ np.exp(-(_NODES**2) / 2)
    return density / (density @ grid.ln_xi2_width)[:, None]


def glitch_prior(chirp_mass: float, variance: float, threshold: float) -> Array:
    """Return glitch triggers per unit ρ and ln ξ² on the grid, for each one that is loud.

    ``variance`` is that of ξ² in Gaussian noise.
    """
    logs = np.log([np.clip(chirp_mass, *_CHIRP_MASS[[0, -1]]), _CHIRP_MASS[-1], variance])
    own, heaviest, ln_variance = (np.rint(logs / _STEP) * _STEP).tolist()
    return _rounded_prior(own, heaviest, ln_variance, threshold).copy()


@lru_cache(maxsize=256)
def _rounded_prior(own: float, heaviest: float, ln_variance: float, threshold: float) -> Array:
    slope, ln_mimics = (
        np.interp(own, np.log(_CHIRP_MASS), one) for one in (_SLOPE, np.log(_MIMICS))
    )
    usual, mimic = (_ln_xi2_density(one, ln_variance, threshold) for one in (own, heaviest))
    loud = threshold + LOUD_MARGIN
    power_law = (slope - 1) / loud * (loud / Grid(threshold).snr) ** slope
    return power_law[:, None] * (usual + np.exp(ln_mimics) * (mimic - usual))
