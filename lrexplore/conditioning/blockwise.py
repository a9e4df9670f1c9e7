"""Filtering long series in overlapping blocks (overlap-save).

scipy transforms many short blocks several at a time and within the cache. That is five times as
fast as one transform of a whole epoch.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import DTypeLike
from scipy import fft

from lrexplore.arrays import Array

_BLOCKS_AT_ONCE = 4  # scipy transforms this many side by side; more would leave the cache


def block_seconds(seconds: int, margin: int) -> int:
    """Return the block length for ``seconds`` of data, and a filter that rings for ``margin`` s."""
    return int(fft.next_fast_len(min(seconds, 6 * margin) + 2 * margin, real=True))


def filter_in_blocks(
    padded: Array,
    response: Array,
    block: int,
    margin: int,
    native: int,
    rate: int,
    precision: DTypeLike | None = None,
) -> Array:
    """Filter a series and take it from ``native`` to ``rate`` samples a second.

    The result has the given ``precision``, or else that of the series.
    ``padded`` has ``margin`` whole seconds to spare at each end, which the result leaves out.
    ``response`` is given at multiples of 1/``block`` Hz, and is zero beyond its last entry.
    """
    step, length = block - 2 * margin, len(padded) - 2 * margin * native
    count = -(-length // (step * native))
    gain = response * (rate / native)
    result = np.empty((count, step * rate), padded.dtype if precision is None else precision)
    gain = gain.astype(np.float32) if padded.dtype == np.float32 else gain
    for first in range(0, count, _BLOCKS_AT_ONCE):
        out = result[first : first + _BLOCKS_AT_ONCE]
        size = (len(out) * step + 2 * margin) * native
        part = padded[first * step * native :][:size]
        part = part if len(part) == size else np.pad(part, (0, size - len(part)))
        spectra = fft.rfft(sliding_window_view(part, block * native)[:: step * native])
        filtered = (spectra[:, : len(gain)] * gain).astype(np.result_type(result, 1j), copy=False)
        series = fft.irfft(filtered, block * rate, overwrite_x=True)
        out[:] = series[:, margin * rate : (margin + step) * rate]
    return result.ravel()[: length * rate // native]
