"""Finding loud transients in whitened strain and zeroing them, and filling the user's gates."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lrexplore.arrays import Array, ramp
from lrexplore.conditioning.spectrum import Whitener

_LOUD = 5.0  # σ; a transient lasts as long as it keeps exceeding this
_PAD = 0.0625  # s zeroed on each side of it
_TAPER = 0.125  # s
# Of the diagonal. A ridge keeps inpainting solvable although W is zero outside the band. The first
# forgets the loudest glitches, but rounding can defeat it where the strain has wide stop bands.
_RIDGES = (1e-12, 1e-9)
_LONGEST_INPAINTED = 8.0  # s; the cost grows as the square, so a longer gate is only zeroed


class Excursion(NamedTuple):
    """A transient's first and last GPS time, and its peak whitened amplitude in σ."""

    start: float
    end: float
    peak: float


def find_excursions(samples: Array, start: int, rate: int) -> list[Excursion]:
    """Return the runs of loud samples in whitened strain that begins at GPS ``start``."""
    loud = np.flatnonzero(np.abs(samples) > _LOUD)
    runs = np.split(loud, np.flatnonzero(np.diff(loud) > 2 * _PAD * rate) + 1)
    return [
        Excursion(start + run[0] / rate, start + run[-1] / rate, float(np.abs(samples[run]).max()))
        for run in runs
        if len(run)
    ]


def apply_gates(samples: Array, start: int, rate: int, gates: Iterable[Excursion]) -> None:
    """Zero each excursion in place, with smooth edges."""
    reach = _PAD + _TAPER
    for gate in gates:
        first, last = gate.start - start, gate.end - start
        index = np.arange(
            max(int((first - reach) * rate), 0), min(int((last + reach) * rate) + 1, len(samples))
        )
        samples[index] *= ramp(np.maximum(first - index / rate, index / rate - last), _PAD, reach)


def inpaint(whitened: Array, whitener: Whitener, holes: Iterable[tuple[float, float]]) -> None:
    """Make whitened strain independent, in place, of what the strain held in some intervals.

    ``holes`` are in s from the first sample. Each is filled with the strain that leaves the least
    whitened power, so that no template gains SNR from it (Zackay et al., arXiv:1908.05644).
    Zeros alone would interrupt the detector's strong lines, which then ring for seconds.
    """
    from scipy import signal  # slow to import, and seldom needed

    taps, rate, half = whitener.taps, whitener.rate, len(whitener.taps) // 2
    taps = taps / np.linalg.norm(taps)
    inverse_covariance = signal.correlate(taps, taps, method="fft")[len(taps) - 1 :]
    for start, end in holes:
        first, last = max(int(start * rate), 0), min(int(end * rate) + 1, len(whitened))
        if first >= last:
            continue
        if last - first > _LONGEST_INPAINTED * rate:
            apply_gates(whitened, 0, rate, [Excursion(start, end, 0.0)])
            continue
        # All the whitened samples that the hole's strain reaches, with zeros beyond the data.
        reached = np.arange(first - half, last + half - 1)
        inside = (reached >= 0) & (reached < len(whitened))
        nearby = np.zeros(len(reached))
        nearby[inside] = whitened[reached[inside]]
        overwhitened = signal.correlate(nearby, taps, "valid", method="fft")
        column = np.pad(inverse_covariance, (0, last - first))[: last - first]
        results = []
        for ridge in _RIDGES:
            column[0] = inverse_covariance[0] + ridge
            filling = linalg.solve_toeplitz(column, overwhitened)
            results.append(nearby - signal.fftconvolve(filling, taps))
        whitened[reached[inside]] = min(results, key=lambda one: one @ one)[inside]
