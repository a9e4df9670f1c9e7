"""An even sample of source directions and orientations, which the signal factors average over."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.detectors.geometry import antenna_response

_GOLDEN = (5**0.5 - 1) / 2
_ORIENTATION_STEPS = np.array([0.7548776662466927, 0.5698402909980532])  # the plastic number


@lru_cache(maxsize=64)
def sky(detector: str, count: int) -> tuple[Array, Array]:
    """Return F₊ + iF× at ψ = 0, and the delay in s, for ``count`` directions of equal area."""
    index = np.arange(count)
    latitude = np.arcsin((2 * index + 1) / count - 1)
    plus, cross, delay = antenna_response(
        detector, 2 * np.pi * (index * _GOLDEN % 1), latitude, np.zeros(count)
    )
    return plus + 1j * cross, delay


class Orientations(NamedTuple):
    """Amplitudes of the two circular polarisations: A = left F* + right F. Weights average 1."""

    left: Array
    right: Array
    weight: Array

    def response(self, pattern: Array) -> Array:
        """Return A, given the ``pattern`` F of `sky` in each source's direction."""
        return self.left * pattern.conj() + self.right * pattern


def some_orientations(first: int, count: int, edge_on: bool) -> Orientations:
    """Return part of an even sequence of inclinations and polarisation angles.

    With ``edge_on`` they crowd towards cos ι = 0 and are weighted back. Only there can a source
    lie in one detector's blind spot, which decides what a far weaker detector can see.
    """
    turns = 0.5 + np.outer(_ORIENTATION_STEPS, np.arange(first, first + count, dtype=float))
    u, v = (turns - np.floor(turns)).astype(np.float32)
    u = 2 * u - 1
    cos, weight = (u * abs(u), 2 * abs(u)) if edge_on else (u, np.ones_like(u))
    turn = np.cos(2 * np.pi * v) + 1j * np.sin(2 * np.pi * v)
    return Orientations((1 + cos) ** 2 / 4 * turn, (1 - cos) ** 2 / 4 * turn.conj(), weight)


@lru_cache(maxsize=4)
def orientations(count: int, edge_on: bool) -> Orientations:
    """Return the first ``count`` of `some_orientations`."""
    return some_orientations(0, count, edge_on)


def responses(detector: str, directions: int, each: int, edge_on: bool) -> Array:
    """Return the complex response A of ``each`` sources in every direction, as a flat array."""
    pattern = np.repeat(sky(detector, directions)[0].astype(np.complex64), each)
    return orientations(directions * each, edge_on).response(pattern)
