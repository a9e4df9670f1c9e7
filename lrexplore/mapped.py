"""Arrays that grow with both the data and the bank, kept in temporary files when they are large.

They are ordinary arrays to whoever indexes them. Code that goes through all of one uses `slabs`,
which hands each part back to the system, so that the process never holds more than a slab.
"""

import math
import mmap
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from lrexplore.arrays import Array
from lrexplore.errors import InputError

SLAB_BYTES = 4_000_000
"""An array of just one slab stays in memory."""


def no_room(error: OSError) -> InputError:
    """Return the error for a temporary file that could not be written."""
    return InputError(
        f"cannot keep this run's triggers in {tempfile.gettempdir()}: {error.strerror or error}; "
        "set TMPDIR to a folder with as much room as the run file takes"
    )


def zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an array of zeros, in a temporary file if it is large."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= SLAB_BYTES:
        return np.zeros(shape, dtype)
    try:
        with tempfile.TemporaryFile() as file:  # it has no name, so no kill leaves it behind
            # A sparse file would find the disk full only later, and end the process with a signal.
            for first in range(0, size, SLAB_BYTES):
                file.write(bytes(min(SLAB_BYTES, size - first)))
            file.flush()
            return np.ndarray(shape, dtype, mmap.mmap(file.fileno(), size))
    except OSError as error:
        raise no_room(error) from None


def release(*arrays: Array) -> None:
    """Let go of the memory of those arrays that live in files. Their values stay."""
    for array in arrays:
        if isinstance(array.base, mmap.mmap):
            array.base.madvise(mmap.MADV_DONTNEED)


def slabs(array: Array) -> Iterator[slice]:
    """Yield slices that cover an array's first axis, and `release` it after each."""
    step = max(SLAB_BYTES * len(array) // max(array.nbytes, 1), 1)
    for first in range(0, len(array), step):
        yield slice(first, min(first + step, len(array)))
        release(array)


def take(array: Array, *index: Array) -> Array:
    """Return ``array[index]`` for arrays of indices that broadcast together, a slab at a time."""
    if not isinstance(array.base, mmap.mmap):
        return array[index]
    shape = np.broadcast_shapes(*(one.shape for one in index))
    flat = [np.broadcast_to(one, shape).ravel() for one in index]
    order = np.argsort(flat[0])
    ordered, result = (
        flat[0][order],
        np.empty((len(order), *array.shape[len(index) :]), array.dtype),
    )
    for slab in slabs(array):
        at = order[slice(*np.searchsorted(ordered, [slab.start, slab.stop]))]
        result[at] = array[tuple(one[at] for one in flat)]
    return result.reshape(*shape, *result.shape[1:])
