"""Filtering long series in overlapping blocks (overlap-save).

scipy transforms many short blocks several at a time and within the cache. That is five times as
fast as one transform of a whole epoch.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from lrexplore.arrays import Array


def block_seconds(seconds: int, margin: int) -> int:
    """Return the block length for ``seconds`` of data, and a filter that rings for ``margin`` s."""
    return int(fft.next_fast_len(min(seconds, 6 * margin) + 2 * margin, real=True))


def filter_in_blocks(
    padded: Array, response: Array, block: int, margin: int, native: int, rate: int
) -> Array:
    """Filter a series and take it from ``native`` to ``rate`` samples a second.

    ``padded`` has ``margin`` whole seconds to spare at each end, which the result leaves out.
    ``response`` is given at multiples of 1/``block`` Hz, and is zero beyond its last entry.
    """
    step, length = block - 2 * margin, len(padded) - 2 * margin * native
    count = -(-length // (step * native))
    blocks = np.zeros((count, block * native), padded.dtype)
    if count > 1:
        blocks[:-1] = sliding_window_view(padded, block * native)[:: step * native][: count - 1]
    rest = padded[(count - 1) * step * native :]
    blocks[-1, : len(rest)] = rest
    spectra = fft.rfft(blocks, overwrite_x=True)[:, : len(response)]
    spectra *= response * (rate / native)
    series = fft.irfft(spectra, block * rate, overwrite_x=True)
    return series[:, margin * rate : (margin + step) * rate].ravel()[: length * rate // native]
