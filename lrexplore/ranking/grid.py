"""The ρ–ξ² grid that the signal and noise densities share.

Its axes are log-like in ρ and in ξ²/(1 + ρ²/900). That is ξ²/ρ² for loud triggers, along which
glitches and mismatched signals lie, and plain ξ² near threshold, where Gaussian noise lies. The
outer bins are open.
"""

from typing import NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.compiling import kernel

SHAPE = (56, 80)
_HIGHEST_SNR = 2e4
_KNEE = 30.0
_BEND = 0.6  # in ln ξ²; the bins widen beyond it
_LOWEST, _HIGHEST = np.arcsinh(-15 / _BEND), np.arcsinh(9 / _BEND)
_XI2_STEP = (_HIGHEST - _LOWEST) / (SHAPE[1] - 1)


class Position(NamedTuple):
    """Fractional grid indices of triggers, and the logarithm of their ξ²."""

    x: Array
    y: Array
    ln_xi2: Array


def _snr_coordinate(snr: Array, threshold: float) -> Array:
    return np.log1p(np.log1p(np.maximum(snr - threshold, 0) / 2))


class Grid:
    """The grid for one single-detector threshold. Tables on it hold densities per unit ln ξ²."""

    def __init__(self, threshold: float) -> None:
        self.threshold = threshold
        self._step = float(_snr_coordinate(np.array(_HIGHEST_SNR), threshold)) / (SHAPE[0] - 1)
        self.snr = self.snr_at(np.arange(SHAPE[0]))
        self.xi2 = self.xi2_at(self.snr[:, None], np.arange(SHAPE[1]))
        self.snr_width = np.diff(self.snr_at(np.maximum(np.arange(SHAPE[0] + 1) - 0.5, 0)))
        self.ln_xi2_width = np.diff(np.log(self.xi2_at(np.zeros(1), np.arange(SHAPE[1] + 1) - 0.5)))

    def snr_at(self, x: Array) -> Array:
        """Return the SNR at fractional indices."""
        return self.threshold + 2 * np.expm1(np.expm1(x * self._step))

    def xi2_at(self, snr: Array, y: Array) -> Array:
        """Return ξ² at an SNR and fractional indices."""
        return (1 + snr**2 / _KNEE**2) * np.exp(_BEND * np.sinh(_LOWEST + y * _XI2_STEP))

    def locate(self, snr: Array, xi2: Array) -> Position:
        """Return where triggers lie."""
        ln_xi2 = np.log(np.maximum(xi2, 1e-12))
        y = np.arcsinh((ln_xi2 - np.log1p(np.square(snr) / _KNEE**2)) / _BEND)
        x = _snr_coordinate(snr, self.threshold) / self._step
        y = (y - float(_LOWEST)) / float(_XI2_STEP)
        return Position(np.clip(x, 0, SHAPE[0] - 1.001), np.clip(y, 0, SHAPE[1] - 1.001), ln_xi2)


@kernel()
def interpolate(tables: Array, which: Array, x: Array, y: Array) -> Array:
    """Return the bilinear interpolation of ``tables[which]`` at fractional indices."""
    out = np.empty(len(x))
    for n in range(len(x)):
        table, i, j = tables[which[n]], int(x[n]), int(y[n])
        u, v = x[n] - i, y[n] - j
        low = table[i, j] + v * (table[i, j + 1] - table[i, j])
        high = table[i + 1, j] + v * (table[i + 1, j + 1] - table[i + 1, j])
        out[n] = low + u * (high - low)
    return out
