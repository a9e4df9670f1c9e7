"""An inverse FFT of eight templates at once, one in each SIMD lane.

A *pack* is a float32 array [sample, 16]: the real parts of eight templates, then their imaginary
parts, one cache line a sample. No lane ever talks to another, so `rows` can take all eight at once,
and all the SNRs of one instant lie side by side, as the peak search and bank-ξ² want them.
Spectra are held in bit-reversed order, which spares the transform its reordering pass.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from lrexplore.arrays import Array
from lrexplore.compiling import kernel
from lrexplore.filtering.engine.rows import ROW, join_transforms, start_transforms
from lrexplore.filtering.engine.simd import (
    LANES,
    NO_ALLOCATION,
    inlined,
    item,
    load,
    load_complex,
    prefetch,
    splat,
    store,
)


def aligned_empty(*shape: int) -> Array:
    """Return an unset float32 array that starts on a cache line."""
    size = math.prod(shape)
    memory = np.empty(size + ROW, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:size].reshape(shape)


def aligned_zeros(*shape: int) -> Array:
    """Return `aligned_empty`, set to zero."""
    result = aligned_empty(*shape)
    result.fill(0)
    return result


@cache
def bit_reversal(size: int) -> Array:
    """Return the frequency bin that belongs at each position of a spectrum."""
    order = np.zeros(1, np.intp)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


@cache
def twiddles(size: int) -> Array:
    """Return exp(2πi j m / 4q) for m = 1, 2, 3 as row q + j of six floats, for j below q."""
    table = np.zeros((size // 2, 3), np.complex64)
    for quarter in 2 ** np.arange(size.bit_length() - 2):
        turns = np.outer(np.arange(quarter), [1, 2, 3]) / (4 * quarter)
        table[quarter : 2 * quarter] = np.exp(2j * np.pi * turns)
    return table.view(np.float32)


@inlined
def times(pack: Array, at: int, factors: Array, which: int) -> tuple[Any, Any]:
    """Return a pack's sample at a flat index times one of the ``factors`` [row, 2]."""
    x, y = load(pack, at), load(pack, at + LANES)
    c, s = splat(item(factors, 2 * which)), splat(item(factors, 2 * which + 1))
    return x * c - y * s, x * s + y * c


_start_8, _start_16 = start_transforms(8), start_transforms(16)
_join_4, _join_16 = (join_transforms(count, screened=False) for count in (4, 16))
_finish = join_transforms(4, screened=True)


@kernel(**NO_ALLOCATION)
def correlate(
    spectrum: Array, filters: Array, out: Array, table: Array, limit: Array, loud: Array
) -> None:
    """Set the pack ``out`` to the unnormalised inverse FFT of ``spectrum`` times ``filters``.

    ``spectrum`` is [bin, 2] and shared by the lanes. Its length is a power of two from 256.
    Each sample's byte in ``loud`` gets the lanes whose squared magnitude exceeds ``limit``.
    """
    size, lowest = len(spectrum), load(limit, 0)
    first = 16 if size & 0x55555555 != 0 else 8  # so that what is left is a power of four
    leaf = min(16 * first, size // 4)
    # Depth first, so that most passes stay in the first-level cache. While a leaf is finished,
    # the next one's filters and output are fetched.
    for last in range(leaf, size + 1, leaf):
        for index in range(last - leaf, last, first):
            if first == 16:
                _start_16(spectrum, filters, out, table, index)
            else:
                _start_8(spectrum, filters, out, table, index)
        quarter = first
        if leaf == 16 * first:
            for j in range(first):
                for line in range(16):
                    prefetch(filters, (last + 16 * j + line) * ROW)
                    prefetch(out, (last + 16 * j + line) * ROW)
                _join_16(out, table, loud, lowest, last - leaf, j, first)
            quarter = leaf
        while 4 * quarter < size and last & (4 * quarter - 1) == 0:
            for j in range(quarter):
                _join_4(out, table, loud, lowest, last - 4 * quarter, j, quarter)
            quarter *= 4
    for j in range(size // 4):
        _finish(out, table, loud, lowest, 0, j, size // 4)


@kernel(**NO_ALLOCATION)
def _fill(values: Array, order: Array, packs: Array) -> None:
    """Fill ``packs`` from ``values`` [row, template, real or imaginary]."""
    count = values.shape[1]
    for position, row in enumerate(order):
        for pack in range(count // LANES):
            at = (pack * packs.shape[1] + position) * ROW
            real, imag = load_complex(values, 2 * (row * count + pack * LANES))
            store(packs, at, real)
            store(packs, at + LANES, imag)
        for lane in range(count % LANES):
            for part in range(2):
                value = values[row, count - count % LANES + lane, part]
                packs[-1, position, part * LANES + lane] = value


def packed(values: Array, order: Array | None = None) -> Array:
    """Return complex ``values`` [row, template] as packs [pack, row, 16], padded with zeros.

    ``order`` lists the rows to take, if not all in their own order.
    """
    rows, count = values.shape
    packs = aligned_empty(-(-count // LANES), rows, ROW)
    packs[count // LANES :] = 0
    order = np.arange(rows) if order is None else order
    parts = np.ascontiguousarray(values, np.complex64)[..., None].view(np.float32)
    _fill(parts, order, packs)
    return packs
