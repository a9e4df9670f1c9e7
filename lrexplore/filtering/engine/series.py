"""Short pieces of a template's complex SNR, at times where the filter found no trigger."""

import numpy as np
from scipy import fft

from lrexplore.arrays import Array
from lrexplore.conditioning.whitening import Whitened
from lrexplore.filtering.engine.engine import Engine


def snr_series(engine: Engine, data: Whitened, rows: Array, gps: Array, lags: Array) -> Array:
    """Return the SNR of the templates ``rows`` at ``lags`` s after each ``gps``, as [row, lag].

    ``lags`` must lie within the window of ξ²_a.
    """
    # Times that lie further apart than a template is long are cheaper to filter separately.
    filters, (distinct, column) = engine.filters, np.unique(rows, return_inverse=True)
    low, high = filters.data_span(0, 1)
    ratios = filters.group.ratios(filters.seconds, filters.rate, distinct)
    order, result = np.argsort(gps), np.empty((len(rows), len(lags)), np.complex64)
    for at in np.split(order, np.flatnonzero(np.diff(gps[order]) > high - low) + 1):
        result[at] = _close_together(engine, data, ratios, column[at], gps[at], lags)
    result *= (engine._sigma.max() / engine._sigma)[rows, None]
    return result


def _close_together(
    engine: Engine, data: Whitened, ratios: Array, rows: Array, gps: Array, lags: Array
) -> Array:
    """Return the output of the filters ``ratios[:, rows]``, before it is normalised."""
    filters, rate = engine.filters, engine.filters.rate
    low, high = filters.data_span(int(gps.min()), int(gps.max()) + 1)
    whole = data.overwhitened(low, high, engine.gates(data), filters.group.f_low, rate)
    dechirped = engine._dechirped(whole, high - low)
    # Twice the rate, with the band centred on zero, is smooth enough to interpolate linearly.
    block, centre = np.zeros(2 * filters.size, np.complex64), rate / 8
    result = np.empty((len(rows), len(lags)), np.complex64)
    firsts = (np.floor(gps).astype(int) - low) * rate - 2 * filters.first
    for first in np.unique(firsts):
        block[:] = 0
        engine._normalised(data, dechirped, low, high - low, int(first), block)
        at = np.flatnonzero(firsts == first)
        product = fft.fft(block) * ratios[:, rows[at]].T
        series = fft.ifft(product, 2 * len(block), norm="forward")
        position = 2 * ((gps[at, None] - low + lags) * rate - first)
        left = position.astype(np.intp)
        before, after = (np.take_along_axis(series, left + step, axis=1) for step in (0, 1))
        part, turn = position - left, np.exp(1j * np.pi * centre / rate * (position - left))
        between = before + part * (after * np.exp(-1j * np.pi * centre / rate) - before)
        result[at] = between * turn
    return result
