"""Injections, importance-sampled so that most lie near the detection limit.

A source of estimated network SNR ρ is accepted with probability a = min(1, (ρ/8)⁵), plus a floor,
and stands for a volume proportional to 1/a. Drawing distances only to reject them would waste
nearly every draw. So a pool of sources is drawn without distances, and a is summed over shells of
distance for each. Sources are accepted in proportion to that sum, then given a shell in
proportion to its share. The estimate of ρ affects the variance of VT, never its mean.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import lal
import numpy as np

from lrexplore.arrays import Array, Table
from lrexplore.bank.bank import Bank, chirp_mass, component_masses
from lrexplore.bank.waveforms import sample_waveforms
from lrexplore.detectors.curves import NoiseCurve
from lrexplore.detectors.geometry import (
    antenna_response,
    complex_response,
    detector_name,
    in_order,
    sidereal_angle,
)
from lrexplore.detectors.strain import Interval
from lrexplore.errors import InputError, nearest
from lrexplore.limits import MAX_INJECTIONS, check_limit
from lrexplore.sensitivity.populations import POPULATIONS, Population
from lrexplore.simulate.injections import Injections
from lrexplore.simulate.signals import make_injections

_FULL_SNR = 8.0  # sources above it are all accepted
# The variance of VT is least if the acceptance goes as the root of the chance of being found.
# Noise, precession and higher modes give that chance a long tail. With a steeper power, the rare
# faint source that is found has a huge weight, and a campaign without one understates its error.
_ACCEPTANCE_POWER = 5
_LIMIT_SNR = 4.0  # of the loudest source at the distance limit
_FLOOR_SHARE = 0.02  # of the injections are spread evenly in volume, whatever their SNR
# Of the sources that would have this SNR overhead and face on, at least this share is accepted.
# An efficiency curve needs the nearby sources that are missed, too.
_NEARBY_SNR, _NEARBY_SHARE = 20.0, 0.15
_SHELLS = 64
_POOL = 12  # sources drawn for each one accepted
_BATCH = 20_000  # injections from one pool
_MAX_REDSHIFT = 20.0
_MERGER_FREQUENCY = 250.0  # Hz; of a 30 + 30 binary, which stands for all in `Sensitivity`

# The table of SNR at 1 Mpc is over ln chirp mass, ln mass ratio and effective spin.
_LN_CHIRP = np.linspace(np.log(0.5), np.log(2000.0), 48)
_FINE_LN_CHIRP = np.linspace(np.log(0.05), np.log(2500.0), 1024)
_LN_RATIO = np.linspace(0, np.log(12.0), 7)
_SPIN = np.linspace(-0.8, 0.8, 7)


@dataclass(frozen=True, eq=False)
class _Pool(Table):
    """Sources without distances. ``response`` is |A|² as [row, detector], 0 where it is off."""

    mass1: Array
    mass2: Array
    spin1: Array
    spin2: Array
    gps: Array
    ra: Array
    dec: Array
    polarization: Array
    inclination: Array
    response: Array


class Sensitivity:
    """Each detector's reach in each epoch, over that with its ``typical`` PSD.

    ``psd`` is [epoch, detector, frequency] and ``typical`` is [detector, frequency], on the grid
    ``frequency`` in Hz. The epochs begin at the GPS times ``start``.
    """

    def __init__(
        self, detectors: Sequence[str], start: Array, frequency: Array, psd: Array, typical: Array
    ) -> None:
        self._detectors, self._start = list(detectors), start
        power = np.maximum(frequency, 1.0) ** (-7 / 3) * (frequency < _MERGER_FREQUENCY)
        self._ratio = np.sqrt((1 / psd) @ power / np.maximum((1 / typical) @ power, 1e-300))

    def __call__(self, detector: str, gps: Array) -> Array:
        epoch = np.maximum(np.searchsorted(self._start, gps, side="right") - 1, 0)
        return self._ratio[epoch, self._detectors.index(detector)]


def draw_injections(
    populations: str | Population | Sequence[Population],
    count: int,
    curves: Mapping[str, NoiseCurve],
    segments: Mapping[str, Iterable[Interval]],
    seed: int = 0,
    f_low: float = 20.0,
    sensitivity: Sensitivity | None = None,
) -> Injections:
    """Return ``count`` injections in time order, split evenly over the populations.

    Times are uniform over the GPS intervals in which any detector is searched. The sum of
    ``weight`` over a population's found rows is an unbiased estimate of its VT in Gpc³ yr.
    A ``sensitivity`` that changes with time keeps the injections near the detection limit.
    """
    if isinstance(populations, str):
        if populations not in POPULATIONS:
            hint = nearest(populations, POPULATIONS)
            raise InputError(f"unknown population {populations!r}; the nearest name is {hint}")
        populations = POPULATIONS[populations]
    kinds = (populations,) if isinstance(populations, Population) else tuple(populations)
    if not 0 < len(kinds) <= count:
        raise InputError(f"{count} injections cannot be split over {len(kinds)} populations")
    check_limit("the number of injections", count, MAX_INJECTIONS)
    if seed < 0 or not 5 <= f_low <= 200:
        raise InputError(
            f"need a seed of 0 or more and f_low of 5 to 200 Hz, not {seed}, {f_low:g}"
        )
    network = _Network(curves, segments, f_low, sensitivity)
    parts = []
    for place, population in enumerate(kinds):
        rng = np.random.default_rng([seed, place])
        share = len(range(place, count, len(kinds)))
        limit = population.max_distance or _distance_limit(population, network, rng)
        for first in range(0, share, _BATCH):
            part = _sample(population, min(_BATCH, share - first), limit, network, rng)
            part.weight[:] *= len(part) / share
            parts.append(part)
    injections = replace(Injections.concatenate(parts), drawn_for=network.segments)
    return injections[np.argsort(injections.gps)]


class _Network:
    """When the detectors run, and how loud a source is in them."""

    def __init__(
        self,
        curves: Mapping[str, NoiseCurve],
        segments: Mapping[str, Iterable[Interval]],
        f_low: float,
        sensitivity: Sensitivity | None = None,
    ) -> None:
        self._sensitivity = sensitivity
        noise = {detector_name(name): curve for name, curve in curves.items()}
        spans = {
            detector_name(name): np.array(list(intervals), float).reshape(-1, 2)
            for name, intervals in segments.items()
        }
        self.detectors = in_order(name for name in spans if len(spans[name]))
        for name in self.detectors:
            if name not in noise:
                raise InputError(f"{name} has segments but no noise curve")
            if not (np.isfinite(spans[name]).all() and (np.diff(spans[name]) > 0).all()):
                raise InputError(f"each segment of {name} must end after it starts")
        if not self.detectors:
            raise InputError("there is no searched time in which to place injections")
        self.segments = tuple((d, a, b) for d in self.detectors for a, b in spans[d].tolist())
        self._edges = np.unique(np.concatenate([spans[name] for name in self.detectors]))
        begun = [
            np.searchsorted(np.sort(spans[d][:, 0]), self._edges[:-1], "right")
            for d in self.detectors
        ]
        ended = [
            np.searchsorted(np.sort(spans[d][:, 1]), self._edges[:-1], "right")
            for d in self.detectors
        ]
        self._on = np.greater(begun, ended).T
        self._lengths = np.diff(self._edges) * self._on.any(axis=1)
        self.years = float(self._lengths.sum() / lal.YRJUL_SI)
        self._table = _snr_table([noise[name] for name in self.detectors], f_low)

    def draw(self, population: Population, count: int, rng: np.random.Generator) -> _Pool:
        """Draw sources with isotropic directions and orientations at uniform times."""
        piece = rng.choice(len(self._lengths), count, p=self._lengths / self._lengths.sum())
        gps = self._edges[piece] + self._lengths[piece] * rng.random(count)
        ra, polarization = rng.uniform(0, 2 * np.pi, (2, count))
        sin_dec, cos_inclination = rng.uniform(-1, 1, (2, count))
        dec = np.arcsin(sin_dec)
        turned = 2 * np.pi * (gps - self._edges[0]) / lal.DAYSID_SI
        longitude = ra - sidereal_angle(self._edges[:1]) - turned
        patterns = [antenna_response(d, longitude, dec, polarization)[:2] for d in self.detectors]
        response = np.column_stack([complex_response(*one, cos_inclination) for one in patterns])
        if self._sensitivity is not None:
            response *= np.column_stack([self._sensitivity(d, gps) for d in self.detectors])
        return _Pool(
            *population.draw(rng, count),
            gps,
            ra,
            dec,
            polarization,
            np.arccos(cos_inclination),
            abs(response) ** 2 * self._on[piece],
        )

    def snr(self, population: Population, pool: _Pool, distance: Array) -> Array:
        """Return the estimated network SNR as [source, distance in Mpc]."""
        spin = pool.mass1 * pool.spin1[:, 2] + pool.mass2 * pool.spin2[:, 2]
        spin_bin = _nearest(_SPIN, spin / (pool.mass1 + pool.mass2))
        ratio_bin = _nearest(_LN_RATIO, abs(np.log(pool.mass1 / pool.mass2)))
        ln_chirp = np.log(chirp_mass(pool.mass1, pool.mass2))[:, None]
        if population.redshifted:
            ln_chirp = ln_chirp + np.log1p(_redshift(distance))
        power = self._table[
            ratio_bin[:, None], spin_bin[:, None], _nearest(_FINE_LN_CHIRP, ln_chirp)
        ]
        return np.sqrt(np.einsum("sxd,sd->sx", power, pool.response)) / distance


def _nearest(grid: Array, values: Array) -> Array:
    return np.rint((values - grid[0]) / (grid[1] - grid[0])).clip(0, len(grid) - 1).astype(int)


def _snr_table(curves: Sequence[NoiseCurve], f_low: float) -> Array:
    """Return SNR² of a face-on source overhead at 1 Mpc, as [ratio, spin, chirp mass, curve]."""
    ratio, spin, chirp = (
        a.ravel() for a in np.meshgrid(_LN_RATIO, _SPIN, _LN_CHIRP, indexing="ij")
    )
    bank = Bank(*component_masses(np.exp(chirp), np.exp(ratio)), spin, spin)
    waveforms = sample_waveforms(bank, f_low, 1024.0, spacing=0.03)
    frequency = waveforms.frequency
    weights = np.column_stack([4 * np.gradient(frequency) / curve(frequency) for curve in curves])
    power = (waveforms.amplitude**2 @ weights).reshape(len(_LN_RATIO), len(_SPIN), -1, len(curves))
    fine = np.apply_along_axis(
        lambda row: np.interp(_FINE_LN_CHIRP, _LN_CHIRP, row), 2, np.log(power + 1e-20)
    )
    # Below the table, SNR² is that of an inspiral, proportional to chirp mass to the 5/3.
    return np.exp(fine + 5 / 3 * np.minimum(_FINE_LN_CHIRP - _LN_CHIRP[0], 0)[:, None])


@cache
def _cosmology() -> tuple[Array, Array, Array]:
    """Return ln z, ln luminosity distance in Mpc and ln ∫ dVc/(1 + z) in Gpc³, for Planck18."""
    from astropy.cosmology import Planck18

    redshift = np.geomspace(1e-8, _MAX_REDSHIFT, 2000)
    comoving = Planck18.comoving_distance(redshift).to_value("Mpc")
    shells = np.diff(4 * np.pi / 3 * (comoving / 1e3) ** 3, prepend=0)
    middle = np.sqrt(redshift * np.r_[0, redshift[:-1]])
    volume = np.cumsum(shells / (1 + middle))
    return np.log(redshift), np.log(comoving * (1 + redshift)), np.log(volume)


def _redshift(distance: Array) -> Array:
    ln_redshift, ln_distance, _ = _cosmology()
    return np.exp(np.interp(np.log(distance), ln_distance, ln_redshift))


def _volume(population: Population, distance: Array) -> Array:
    """Return the volume in Gpc³, corrected for time dilation, within a distance in Mpc."""
    if population.euclidean:
        return 4 * np.pi / 3 * (distance / 1e3) ** 3
    _, ln_distance, ln_volume = _cosmology()
    if np.log(distance.max()) > ln_distance[-1] + 1e-9:
        raise InputError(f"max_distance of population {population.name} is beyond redshift 20")
    return np.exp(np.interp(np.log(distance), ln_distance, ln_volume))


def _distance(population: Population, volume: Array) -> Array:
    """Invert `_volume`."""
    if population.euclidean:
        return 1e3 * np.cbrt(3 * volume / (4 * np.pi))
    _, ln_distance, ln_volume = _cosmology()
    return np.exp(np.interp(np.log(volume), ln_volume, ln_distance))


def _distance_limit(population: Population, network: _Network, rng: np.random.Generator) -> float:
    """Return the distance in Mpc beyond which none of many sources reaches SNR 4."""
    farthest = 1e8 if population.euclidean else np.exp(_cosmology()[1][-1])
    distance = np.geomspace(1e-2, farthest, 256)
    loudest = network.snr(population, network.draw(population, 5000, rng), distance).max(axis=0)
    audible = np.flatnonzero(loudest >= _LIMIT_SNR)
    if not len(audible):
        raise InputError(f"population {population.name} has no signal in the detectors' band")
    return float(distance[min(audible[-1] + 1, len(distance) - 1)])


def _sample(
    population: Population, count: int, limit: float, network: _Network, rng: np.random.Generator
) -> Injections:
    """Return injections whose weights add up to the whole population's volume × time."""
    pool = network.draw(population, max(_POOL * count, 10_000), rng)
    outer = limit * np.geomspace(0.005, 1, _SHELLS)
    middle = outer * np.sqrt(outer[0] / outer[1])
    volume = np.r_[0, _volume(population, outer)]

    def shells(rows: _Pool) -> tuple[Array, Array, Array]:
        """Return each shell's inner volume, its volume inside the window, and its acceptance."""
        bounds = np.broadcast_to(volume, (len(rows), len(volume)))
        if population.redshifted and population.chirp_mass:
            redshift = (
                np.divide(population.chirp_mass, chirp_mass(rows.mass1, rows.mass2)[:, None]) - 1
            )
            ln_redshift, _, ln_volume = _cosmology()
            window = np.exp(np.interp(np.log(redshift.clip(1e-30)), ln_redshift, ln_volume))
            bounds = bounds.clip(window[:, :1], window[:, 1:])
        snr = network.snr(population, rows, middle)
        accept = np.minimum(snr / _FULL_SNR, 1) ** _ACCEPTANCE_POWER
        overhead = replace(rows, response=(rows.response > 0).astype(float))
        nearby = np.minimum(network.snr(population, overhead, middle) / _NEARBY_SNR, 1) ** 6
        return bounds[:, :-1], np.diff(bounds), np.maximum(accept, _NEARBY_SHARE * nearby)

    sums = []
    for first in range(0, len(pool), 4096):
        _, size, accept = shells(pool[first : first + 4096])
        sums.append([(size * accept).sum(axis=1), size.sum(axis=1)])
    accepted, whole = np.concatenate(sums, axis=1)
    if np.count_nonzero(whole) < count:
        raise InputError(
            f"population {population.name} has too few binaries in its chirp-mass window "
            f"{population.chirp_mass}; widen it or give the masses in the detector frame"
        )
    floor = _FLOOR_SHARE * accepted.sum() / whole.sum()
    chosen, chance = _choose(accepted + floor * whole, count, rng)
    rows = pool[chosen]
    inner, size, accept = shells(rows)
    share = np.cumsum(size * (accept + floor), axis=1)
    shell = np.arange(count), (share > share[:, -1:] * rng.random((count, 1))).argmax(axis=1)
    distance = _distance(population, inner[shell] + size[shell] * (1 - rng.random(count)))
    stretch = 1 + _redshift(distance) if population.redshifted else 1.0
    mass1, mass2 = rows.mass1 * stretch, rows.mass2 * stretch
    return make_injections(
        gps=rows.gps,
        mass1=mass1,
        mass2=mass2,
        spin1=rows.spin1,
        spin2=rows.spin2,
        distance=distance,
        ra=rows.ra,
        dec=rows.dec,
        polarization=rows.polarization,
        inclination=rows.inclination,
        phase=rng.uniform(0, 2 * np.pi, count),
        # Spins are set at 20 Hz, or earlier for a binary that is no longer inspiralling there.
        f_ref=np.minimum(20.0, 0.01 / ((mass1 + mass2) * lal.MTSUN_SI)),
        approximant=population.approximant,
        population=population.name,
        weight=network.years * share[:, -1] / (len(pool) * chance * (accept[shell] + floor)),
        reach=np.minimum(distance / limit, 1),
    )


def _choose(size: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Choose ``count`` distinct rows in proportion to ``size``; return them and their chances."""
    falling = np.sort(size)[::-1]
    # The largest rows are certain; the scale is set by the first row that is not.
    scale = (count - np.arange(count)) / np.cumsum(falling[::-1])[::-1][:count]
    chance = np.minimum(size * scale[np.argmax(scale * falling[:count] <= 1 + 1e-12)], 1)
    total = np.cumsum(chance)
    chosen = np.searchsorted(total, (np.arange(count) + rng.random()) * total[-1] / count)
    return chosen, chance[chosen]
