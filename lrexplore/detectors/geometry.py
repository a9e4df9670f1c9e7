"""Positions and antenna patterns of the detectors, from LAL."""

from collections.abc import Iterable, Sequence
from functools import cache

import lal
import numpy as np

from lrexplore.arrays import Array
from lrexplore.errors import InputError

DETECTORS = ("H1", "L1", "V1", "K1")
OTHER_DETECTORS = ("G1", "H2", "T1", "I1", "A1", "C1", "X1", "E0", "E1", "E2", "E3")
"""Past and planned interferometers that files may name, and that cannot be searched."""


def detector_name(name: str) -> str:
    """Return the standard spelling of a detector's name, or refuse an unknown one."""
    standard = str(name).strip().upper()
    if standard not in DETECTORS:
        raise InputError(f"unknown detector {name!r}; choose from {', '.join(DETECTORS)}")
    return standard


def in_order(detectors: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct detectors in the order H1, L1, V1, K1."""
    return tuple(sorted({detector_name(name) for name in detectors}, key=DETECTORS.index))


def site(detector: str) -> lal.Detector:
    """Return LAL's description of a detector."""
    return lal.cached_detector_by_prefix[detector_name(detector)]


@cache
def light_travel_time(first: str, second: str) -> float:
    """Return the light travel time between two detectors, in s."""
    return float(np.linalg.norm(site(first).location - site(second).location) / lal.C_SI)


def coincidence_windows(detectors: Sequence[str], slack: float) -> Array:
    """Return the largest allowed |Δt| for each pair of detectors, in s."""
    return np.array([[light_travel_time(a, b) + slack for b in detectors] for a in detectors])


def lal_time(gps: float) -> lal.LIGOTimeGPS:
    """Return a time that LAL can hold, at which the Earth faces the same way as at ``gps``.

    LAL's times end in 2048, so a later one is moved back by whole sidereal days.
    """
    days = np.ceil(max(gps - (2**31 - 1), 0) / lal.DAYSID_SI)
    return lal.LIGOTimeGPS(float(gps - days * lal.DAYSID_SI))


def sidereal_angle(gps: Array) -> Array:
    """Return Greenwich mean sidereal time, in rad."""
    return np.array([lal.GreenwichMeanSiderealTime(lal_time(time)) for time in np.atleast_1d(gps)])


def antenna_response(
    detector: str, longitude: Array, latitude: Array, polarization: Array
) -> tuple[Array, Array, Array]:
    """Return F₊, F× and the delay in s after the geocentre, for many directions at once.

    ``longitude`` is fixed to the Earth: right ascension minus `sidereal_angle`. The conventions
    are those of ``lal.ComputeDetAMResponse``, which takes one direction per call.
    """
    cos_lon, sin_lon = np.cos(longitude), np.sin(longitude)
    cos_lat, sin_lat = np.cos(latitude), np.sin(latitude)
    west = np.stack([sin_lon, -cos_lon, np.zeros_like(cos_lon)], axis=-1)
    north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)
    outward = np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], axis=-1)
    tensor = site(detector).response.astype(float)
    along_west = west @ tensor
    plus = (along_west * west).sum(-1) - (north @ tensor * north).sum(-1)
    cross = 2 * (along_west * north).sum(-1)
    cos, sin = np.cos(2 * polarization), np.sin(2 * polarization)
    delay = -outward @ site(detector).location / lal.C_SI
    return plus * cos + cross * sin, cross * cos - plus * sin, delay


def complex_response(plus: Array, cross: Array, cos_inclination: Array) -> Array:
    """Return A = F₊(1 + cos²ι)/2 − i F× cos ι: 1 for a face-on source overhead."""
    return plus * (1 + cos_inclination**2) / 2 - 1j * cross * cos_inclination
