"""Fourier transforms of long series in single precision, made of many short ones.

scipy does several short transforms at a time, one in each SIMD lane, but a long one alone. So a
series of N = 128 M samples is laid out as 128 rows. The columns are transformed, each entry [k, n]
is turned by exp(∓2πi k n / N), and the rows are transformed. That is about twice as fast.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from lrexplore.arrays import Array

_ROWS = 128
_REAL_ROWS = _ROWS // 2 + 1  # for a real series; the others are their mirror images


@lru_cache(maxsize=16)
def _turns(rows: int, columns: int, sign: int) -> Array:
    step = sign * 2 * np.pi / (_ROWS * columns)
    phase = np.outer(step * np.arange(rows), np.arange(columns)).astype(np.float32)
    return np.stack([np.cos(phase), np.sin(phase)], axis=2).view(np.complex64)[..., 0]


def long_inverse(spectrum: Array) -> Array:
    """Return the unnormalised inverse FFT of a multiple of 128 bins, which it may overwrite."""
    table = fft.ifft(spectrum.reshape(_ROWS, -1), axis=0, norm="forward", overwrite_x=True)
    table *= _turns(*table.shape, 1)
    return fft.ifft(table.T, axis=0, norm="forward").ravel()


def long_rfft(samples: Array) -> Array:
    """Return `scipy.fft.rfft` of a multiple of 256 samples."""
    table = fft.rfft(samples.reshape(_ROWS, -1), axis=0)
    table *= _turns(*table.shape, -1)
    table = fft.fft(table.T, axis=0)  # entry [m, k] is frequency bin 128 m + k
    half = len(table) // 2
    spectrum = np.empty((half + 1, _ROWS), table.dtype)
    spectrum[:, :_REAL_ROWS] = table[: half + 1]
    np.conjugate(table[: half - 1 : -1, -2:0:-1], out=spectrum[:half, _REAL_ROWS:])
    return spectrum.ravel()[: len(samples) // 2 + 1]


def long_irfft(spectrum: Array) -> Array:
    """Return `scipy.fft.irfft` of the spectrum of a multiple of 256 samples."""
    half = len(spectrum) // _ROWS
    table = np.empty((2 * half, _REAL_ROWS), spectrum.dtype)
    table[:half] = spectrum[:-1].reshape(half, _ROWS)[:, :_REAL_ROWS]
    np.conjugate(spectrum[:0:-1].reshape(half, _ROWS)[:, :_REAL_ROWS], out=table[half:])
    table = fft.ifft(table.T, axis=1)
    table *= _turns(*table.shape, 1)
    return fft.irfft(table, _ROWS, axis=0).ravel()
