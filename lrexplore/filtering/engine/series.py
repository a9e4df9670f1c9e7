"""Short pieces of a template's complex SNR, at times where the filter found no trigger."""

from functools import lru_cache

import numpy as np
from scipy import fft

from lrexplore.arrays import Array, ramp
from lrexplore.conditioning.spectrum import BAND_TOP
from lrexplore.conditioning.whitening import Whitened
from lrexplore.filtering.engine.engine import Engine

_TAPER = 32  # samples; so slow a fade spreads the band by less than the gap above it


class _Interpolator:
    """Gives an SNR at ``lags`` s, from the Fourier series of a tapered piece of its samples."""

    def __init__(self, rate: int, lags: Array) -> None:
        reach = int(np.abs(lags).max() * rate) + 2
        size = fft.next_fast_len(2 * (reach + _TAPER))
        self.samples = np.arange(size) - size // 2
        """Those that a piece holds, counted from the last one before the time of lag 0."""
        self._taper = ramp(np.abs(self.samples), size / 2, reach).astype(np.float32)
        # In cycles a sample. The band reaches 2 × BAND_TOP, and the wrap lies midway in the gap.
        lowest = BAND_TOP - 0.5
        self._frequency = (np.arange(size) / size - lowest) % 1 + lowest
        turns = np.outer(self._frequency, lags * rate - self.samples[0])
        self._waves = (np.exp(2j * np.pi * turns) / size).astype(np.complex64)

    def __call__(self, pieces: Array, fraction: Array) -> Array:
        """Return [row, lag] for pieces whose lag 0 lies a ``fraction`` of a sample later."""
        angle = (2 * np.pi * np.outer(fraction, self._frequency)).astype(np.float32)
        spectra = fft.fft(pieces * self._taper, overwrite_x=True)
        return spectra * (np.cos(angle) + 1j * np.sin(angle)) @ self._waves


@lru_cache(maxsize=4)
def _interpolator(rate: int, lags: bytes) -> _Interpolator:
    return _Interpolator(rate, np.frombuffer(lags))


def snr_series(engine: Engine, data: Whitened, rows: Array, gps: Array, lags: Array) -> Array:
    """Return the SNR of the templates ``rows`` at ``lags`` s after each ``gps``, as [row, lag].

    ``lags`` must lie within the window of ξ²_a.
    """
    # Times that lie further apart than a template is long are cheaper to filter separately.
    filters, (distinct, column) = engine.filters, np.unique(rows, return_inverse=True)
    low, high = filters.data_span(0, 1)
    ratios = filters.group.ratios(filters.seconds, filters.rate, distinct).T.copy()
    order, result = np.argsort(gps), np.empty((len(rows), len(lags)), np.complex64)
    for at in np.split(order, np.flatnonzero(np.diff(gps[order]) > high - low) + 1):
        result[at] = _close_together(engine, data, ratios, column[at], gps[at], lags)
    result *= (engine._sigma.max() / engine._sigma)[rows, None]
    return result


def _close_together(
    engine: Engine, data: Whitened, ratios: Array, rows: Array, gps: Array, lags: Array
) -> Array:
    """Return the output of the filters ``ratios[rows]``, before it is normalised."""
    filters, rate = engine.filters, engine.filters.rate
    start = int(gps.min())
    low, high = filters.data_span(start, int(gps.max()) + 1)
    whole = data.overwhitened(low, high, engine.gates(data), filters.group.f_low, rate)
    dechirped = engine._dechirped(whole, high - low)

    # These blocks hold the whole band, and so have twice the samples of the inner loop's.
    size, lead, step = 2 * filters.size, 2 * filters.first, 2 * filters.step
    sample, fraction = np.divmod((gps - start) * rate, 1)
    block_number, place = np.divmod(sample.astype(np.intp), step)
    interpolator = _interpolator(rate, lags.tobytes())
    pieces = np.empty((len(rows), len(interpolator.samples)), np.complex64)
    for number in np.unique(block_number).tolist():
        block, first = np.zeros(size, np.complex64), (start - low) * rate + number * step - lead
        engine._normalised(data, dechirped, low, high - low, first, block)
        at = np.flatnonzero(block_number == number)
        wanted, which = np.unique(rows[at], return_inverse=True)
        series = fft.ifft(ratios[wanted] * fft.fft(block), norm="forward", overwrite_x=True)
        pieces[at] = series[which[:, None], (lead + place[at, None] + interpolator.samples) % size]
    return interpolator(pieces, fraction)
