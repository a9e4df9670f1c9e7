"""From a population of binaries to the share of its mergers that is nearest each template.

A population is split into a rate per unit ln chirp mass and, at each chirp mass, a law for the mass
ratio and spins. The rate is shared out by the spacing of the templates in chirp mass. Templates of
like chirp mass then divide their share by the ratio of two densities, that of the sources to that
of the templates, in the two coordinates that a waveform tells apart. No waveform is needed, so any
bank takes a fraction of a second.
"""

from collections.abc import Callable, Iterator
from functools import cache

import lal
import numpy as np
from scipy import ndimage

from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank, component_masses
from lrexplore.errors import InputError

SALPETER_SLOPE = -2.35

Density = Callable[[Array, Array, Array, Array], Array]
"""Mergers per unit m1, m2, spin1z and spin2z, up to a constant; m1 ≥ m2, in the detector frame."""

Binaries = tuple[Array, Array, Array]
"""m1/m2, spin1z and spin2z."""

SourcesNear = Callable[[Array], tuple[Binaries, Array]]
"""Given the rising chirp masses of some templates, return binaries of such mass, and weights."""

_LARGEST_RATIO = 30.0  # of the masses; a density is integrated up to this
_POINTS = 1024  # that it is integrated on, at each chirp mass

# Templates are taken in slices of chirp mass: enough of them to measure their density, yet
# narrow enough that the bank's extent in mass ratio and spin is the same throughout.
_SLICE_TEMPLATES, _SLICE_WIDTH = 256, 1.5

_KERNEL = (0.07, 0.5)
_INSPIRAL_BELOW, _RATIO_WIDENING = 20.0, 1.5
"""The widths in reduced spin and in ln mass ratio within which a template recovers sources, the
chirp mass up to which mass ratio mimics spin, and how much wider the second width is there. They
were chosen to predict best which template of the shipped banks has the highest match with sources
drawn from `broad_law`."""

_EDGES = (np.linspace(-2.0, 1.5, 101), np.linspace(0.0, 4.0, 17))

EVEN_SHARE = 0.05
"""Share of each chirp mass's rate that its templates get alike. It stands for what the law leaves
out, and keeps any template within 3 in ln L of where chirp mass alone would put it."""


def chirp_mass_widths(chirp_mass: Array) -> Array:
    """Return the width in ln chirp mass that each template has to itself.

    The spacing is taken on whichever side is denser, so a gap in the bank is nobody's share.
    """
    order = np.argsort(chirp_mass, kind="stable")
    ln_mass, span = np.log(chirp_mass[order]), int(np.clip(len(order) // 8, 1, 32))
    padded = np.concatenate([np.full(span, -np.inf), ln_mass, np.full(span, np.inf)])
    width = np.minimum(ln_mass - padded[: -2 * span], padded[2 * span :] - ln_mass) / span
    widths = np.empty(len(order))
    widths[order] = np.clip(width, 1e-8, 0.1)
    return widths


def broad_law(mass1: Array, mass2: Array, spin1z: Array, spin2z: Array) -> Array:
    """Return a `Density` of mass ratio and spins. Only its shape at each chirp mass is meant.

    It is a round and generous version of what the third gravitational-wave transient catalogue's
    population paper reports (arXiv:2111.03634), not a fit. Four fifths of binaries have m2/m1
    distributed as (m2/m1)^1, and the rest are even in its logarithm. Independently, four fifths
    have each aligned spin normal with mean 0.05 and deviation 0.2, or 0 and 0.05 for a neutron
    star, and the rest have any spins.
    """

    def usual_spin(mass: Array, spin: Array) -> Array:
        mean, width = np.where(mass < 2.5, 0.0, 0.05), np.where(mass < 2.5, 0.05, 0.2)
        return np.exp(-(((spin - mean) / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)

    per_ln_ratio = 0.8 * 2 * (mass2 / mass1) ** 2 + 0.2 / np.log(_LARGEST_RATIO)
    spins = 0.8 * usual_spin(mass1, spin1z) * usual_spin(mass2, spin2z) + 0.2 / 4
    return per_ln_ratio * spins / (mass1 * mass2)


@cache
def _quadrature() -> tuple[Binaries, Array]:
    """Return even points that crowd towards equal masses and small spins, and their volumes."""
    steps = 1.2207440846057595 ** -np.arange(1.0, 4.0)  # x⁴ = x + 1 gives the evenest sequence
    u, v, w = (0.5 + np.outer(steps, np.arange(_POINTS))) % 1
    v, w = 2 * v - 1, 2 * w - 1
    volume = 2 * u * np.log(_LARGEST_RATIO) * 4 * abs(v) * 4 * abs(w) / _POINTS
    return (_LARGEST_RATIO ** (u**2), v * abs(v), w * abs(w)), volume


def _rates(density: Density, chirp_mass: Array) -> Array:
    """Return the rate per unit ln chirp mass in each point of the quadrature, [mass, point]."""
    (ratio, spin1, spin2), volume = _quadrature()
    arrays = np.broadcast_arrays(*component_masses(chirp_mass[:, None], ratio), spin1, spin2)
    mass1, mass2, spin1, spin2 = (one.flatten() for one in arrays)
    values = np.asarray(density(mass1, mass2, spin1, spin2), float)
    if values.shape not in (mass1.shape, ()):
        raise InputError(
            f"the population's density must return one value per binary, not shape {values.shape}"
        )
    values = np.broadcast_to(values, mass1.shape)
    for row in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
        raise InputError(
            f"the population's density must be finite and not negative, but is {values[row]:g} "
            f"at masses {mass1[row]:.4g} + {mass2[row]:.4g} and spins {spin1[row]:.2g}, "
            f"{spin2[row]:.2g}"
        )
    # m1 m2 is the Jacobian from the masses to ln chirp mass and ln mass ratio.
    return (values * mass1 * mass2).reshape(len(chirp_mass), -1) * volume


def rate_of_density(density: Density, chirp_mass: Array) -> Array:
    """Return a density's rate per unit ln chirp mass, at the chirp masses of a bank."""
    ordered = np.unique(chirp_mass)
    first_of_each_percent = np.unique(np.log(ordered) // 0.01, return_index=True)[1]
    nodes = np.union1d(ordered[first_of_each_percent], ordered[-1:])
    return np.interp(chirp_mass, nodes, _rates(density, nodes).sum(axis=1))


def sources_of_density(density: Density) -> SourcesNear:
    """Return a density's binaries near any chirp masses."""

    def near(chirp_mass: Array) -> tuple[Binaries, Array]:
        count = 1 + int(np.log(chirp_mass[-1] / chirp_mass[0]) / 0.05)
        nodes = chirp_mass[((np.arange(count) + 0.5) * len(chirp_mass) / count).astype(int)]
        return _quadrature()[0], _rates(density, nodes).sum(axis=0)

    return near


def _smoothing_width(ln_mass: Array, weights: Array) -> float:
    """Return Silverman's kernel width in ln chirp mass, kept between 1% and 10%."""
    spread = np.sqrt(np.cov(ln_mass, aweights=weights, ddof=0))
    effective = weights.sum() ** 2 / np.sum(weights**2)
    return float(np.clip(0.9 * spread * effective**-0.2, 0.01, 0.1))


def rate_of_samples(samples: Bank, weights: Array, chirp_mass: Array) -> Array:
    """Return the samples' smoothed rate per unit ln chirp mass, at the chirp masses of a bank."""
    ln_mass = np.log(samples.chirp_mass)
    width = _smoothing_width(ln_mass, weights)
    edges = np.arange(ln_mass.min() - 5 * width, ln_mass.max() + 5 * width, width / 4)
    counts = ndimage.gaussian_filter1d(np.histogram(ln_mass, edges, weights=weights)[0], 4.0)
    return np.interp(np.log(chirp_mass), (edges[1:] + edges[:-1]) / 2, counts, 0.0, 0.0)


def sources_of_samples(samples: Bank, weights: Array) -> SourcesNear:
    """Return the samples near any chirp masses."""
    ln_mass, ratio = np.log(samples.chirp_mass), samples.mass1 / samples.mass2
    width = _smoothing_width(ln_mass, weights)

    def near(chirp_mass: Array) -> tuple[Binaries, Array]:
        outside = (ln_mass - np.clip(ln_mass, *np.log(chirp_mass[[0, -1]]))) / width
        rows = np.flatnonzero(abs(outside) < 4)
        binaries = ratio[rows], samples.spin1z[rows], samples.spin2z[rows]
        return binaries, weights[rows] * np.exp(-(outside[rows] ** 2) / 2)

    return near


def _coordinates(chirp_mass: float, binaries: Binaries) -> Array:
    """Return the reduced spin and ln mass ratio of binaries, as [2, binary].

    An inspiral measures one combination of the 1 and 1.5 PN terms of its phase. The reduced spin
    is the spin of the equal-mass binary with the same combination. A merger measures χ_eff.
    """
    ratio, spin1, spin2 = binaries
    chi_eff = (ratio * spin1 + spin2) / (ratio + 1)
    # v for equal masses at 100 Hz; the result hardly depends on that frequency.
    velocity = np.cbrt(np.pi * 2**1.2 * chirp_mass * lal.MTSUN_SI * 100.0)

    def combination(eta: Array | float, spin_orbit: Array | float) -> Array:
        heavier = (4 * eta) ** -0.2  # v relative to equal masses, at the same chirp mass
        first = (3715 / 756 + 55 / 9 * eta) * heavier**2 / velocity
        return np.asarray(first + (4 * spin_orbit - 16 * np.pi) * heavier**3)

    eta = ratio / (1 + ratio) ** 2
    spin_orbit = 113 / 12 * chi_eff - 19 / 6 * eta * (spin1 + spin2)
    # At equal masses and equal spins χ, the spin-orbit term is 47χ/6.
    inspiral = (combination(eta, spin_orbit) - combination(0.25, 0.0)) / (4 * 47 / 6)
    share = 1 / (1 + (chirp_mass / _INSPIRAL_BELOW) ** 2)
    reduced_spin = share * inspiral + (1 - share) * chi_eff
    return np.array([reduced_spin, np.log(ratio) / (1 + _RATIO_WIDENING * share)])


def _cells(coordinates: Array) -> Array:
    """Return the flat index of the cell of `_EDGES` that holds each point; the outer are open."""
    cells = [np.searchsorted(e[1:-1], x) for x, e in zip(coordinates, _EDGES, strict=True)]
    return cells[0] * (len(_EDGES[1]) - 1) + cells[1]


def _smoothed(cells: Array, weights: Array) -> Array:
    """Return the kernel density of weighted points, in every cell."""
    shape = [len(edges) - 1 for edges in _EDGES]
    widths = [width / (e[1] - e[0]) for width, e in zip(_KERNEL, _EDGES, strict=True)]
    counts = np.bincount(cells, weights, shape[0] * shape[1]).astype(float).reshape(shape)
    return ndimage.gaussian_filter(counts, widths).ravel()


def _slices(chirp_mass: Array) -> Iterator[Array]:
    """Yield the rows of each slice of a bank, in order of chirp mass."""
    waiting = [np.argsort(chirp_mass, kind="stable")]
    while waiting:
        rows = waiting.pop()
        lightest, heaviest = chirp_mass[rows[[0, -1]]]
        if heaviest > _SLICE_WIDTH * lightest:
            cut = int(np.searchsorted(chirp_mass[rows], np.sqrt(lightest * heaviest)))
            waiting += np.split(rows, [cut])
        else:
            yield from np.array_split(rows, max(len(rows) // _SLICE_TEMPLATES, 1))


def share_by_ratio_and_spins(bank: Bank, rate: Array, sources_near: SourcesNear) -> Array:
    """Return each template's ``rate`` after those of like chirp mass have shared theirs anew.

    The sum within each slice of chirp mass stays as it was.
    """
    chirp_mass, ratio, shared = bank.chirp_mass, bank.mass1 / bank.mass2, rate.copy()
    for rows in _slices(chirp_mass):
        middle = float(chirp_mass[rows[len(rows) // 2]])
        templates = ratio[rows], bank.spin1z[rows], bank.spin2z[rows]
        cells = _cells(_coordinates(middle, templates))
        sources, weights = sources_near(chirp_mass[rows])
        density = _smoothed(_cells(_coordinates(middle, sources)), weights)[cells]
        favoured = rate[rows] * density / _smoothed(cells, np.ones(len(rows)))[cells]
        if favoured.any():
            favoured *= rate[rows].sum() / favoured.sum()
            shared[rows] = EVEN_SHARE * rate[rows] + (1 - EVEN_SHARE) * favoured
    return shared
