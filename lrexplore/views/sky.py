"""The sky as the detectors see it: antenna patterns, and the ring that a time difference allows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import lal
import numpy as np

from lrexplore.arrays import Array
from lrexplore.detectors.geometry import antenna_response, in_order, sidereal_angle, site
from lrexplore.errors import InputError
from lrexplore.views import choices

_PIXEL = 3.0  # degrees


@dataclass(frozen=True, eq=False)
class Sky:
    """Antenna patterns and rings. All angles are in degrees.

    Attributes:
        longitude: East of Greenwich, from −180 to 180; or right ascension, from 0 to 360.
        latitude: North of the equator, which is also the declination.
        response: [latitude, longitude], the rms over the detectors of √(F₊² + F×²). It is 1
            straight above or below a lone detector, and 0 in its four blind directions.
        zeniths: The (longitude, latitude) straight above each detector.
        rings: For each pair with arrival times, rows of (longitude, latitude) at which a source
            gives their difference. There are none if it exceeds the light travel time.
    """

    longitude: Array
    latitude: Array
    response: Array
    zeniths: dict[str, tuple[float, float]]
    rings: dict[tuple[str, str], Array]


def _ring(first: str, second: str, delay: float) -> Array:
    """Return unit vectors to the sources that reach ``second`` ``delay`` s after ``first``."""
    baseline = (site(first).location - site(second).location) / lal.C_SI
    axis, cosine = baseline / np.linalg.norm(baseline), delay / np.linalg.norm(baseline)
    if abs(cosine) > 1:
        return np.zeros((0, 3))
    across = np.cross(axis, [0.0, 0.0, 1.0])
    across /= np.linalg.norm(across)
    turn = np.linspace(0, 2 * np.pi, 721)[:, None]
    around = np.cos(turn) * across + np.sin(turn) * np.cross(axis, across)
    return cosine * axis + np.sqrt(1 - cosine**2) * around


def sky(
    detectors: Sequence[str] = ("H1", "L1"),
    times: Mapping[str, float] | None = None,
    *,
    gps: float | None = None,
) -> Sky:
    """Return how well some detectors hear each direction, and where arrival times put a source.

    Args:
        detectors: Whose antenna patterns are combined, all taken as equally sensitive.
        times: The arrival time in s at two or more detectors, from any common origin.
        gps: Give right ascension at this time, instead of longitude on the Earth.
    """
    names = in_order([detectors] if isinstance(detectors, str) else detectors)
    if not names:
        raise InputError("an antenna pattern needs at least one detector")
    arrivals = choices.per_detector("times", times or {}, -1e6)
    west_edge, turned = -180.0, 0.0
    if gps is not None:
        angle = sidereal_angle(np.array(choices.within("gps", gps, 0, 2**31 - 1)))
        west_edge, turned = 0.0, float(np.degrees(angle[0]))

    def angles(vectors: Array) -> Array:
        x, y, z = np.atleast_2d(vectors).T
        east = (np.degrees(np.arctan2(y, x)) + turned - west_edge) % 360 + west_edge
        return np.column_stack([east, np.degrees(np.arctan2(z, np.hypot(x, y)))])

    longitude = west_edge + np.arange(_PIXEL / 2, 360, _PIXEL)
    latitude = np.arange(_PIXEL / 2 - 90, 90, _PIXEL)
    grid = np.radians(np.meshgrid(longitude - turned, latitude))
    patterns = [antenna_response(name, grid[0], grid[1], np.zeros(1))[:2] for name in names]
    return Sky(
        longitude,
        latitude,
        np.sqrt(np.square(patterns).sum(axis=1).mean(axis=0)),
        {d: tuple(angles(site(d).location)[0].tolist()) for d in in_order([*names, *arrivals])},
        {
            (a, b): angles(_ring(a, b, arrivals[b] - arrivals[a]))
            for a, b in combinations(arrivals, 2)
        },
    )
