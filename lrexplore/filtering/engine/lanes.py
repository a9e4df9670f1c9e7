"""An inverse FFT of eight templates at once, one in each SIMD lane.

A *pack* is a float32 array [sample, 16]: the real parts of eight templates, then their imaginary
parts, one cache line a sample. No lane ever talks to another, so the transform takes whole `rows`,
and all the SNRs of one instant lie side by side, as the peak search and bank-ξ² want them.
Spectra are held in bit-reversed order, which spares the transform its reordering pass.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from lrexplore.arrays import Array
from lrexplore.compiling import kernel
from lrexplore.filtering.engine.rows import ROW, filled_row, halves, load_row, store_row, times_i
from lrexplore.filtering.engine.simd import (
    LANES,
    NO_ALLOCATION,
    above,
    inlined,
    item,
    load,
    load_complex,
    prefetch,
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
def times(pack: Array, at: int, factors: Array, which: int) -> Any:
    """Return a pack's row at a flat index times one of the ``factors`` [row, 2]."""
    row = load_row(pack, at)
    real, imag = filled_row(item(factors, 2 * which)), filled_row(item(factors, 2 * which + 1))
    return row * real + times_i(row) * imag


@inlined
def _put(pack: Array, at: int, row: Any) -> Any:
    store_row(pack, at, row)
    real, imag = halves(row)
    return real * real + imag * imag  # the compiler drops it where it is not used


@inlined
def _butterfly(out: Array, at: int, step: int, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Store the four outputs, and return their squared magnitudes."""
    even, odd, difference, turned = a + b, c + d, a - b, times_i(c - d)
    return (
        _put(out, at, even + odd),
        _put(out, at + step, difference + turned),
        _put(out, at + 2 * step, even - odd),
        _put(out, at + 3 * step, difference - turned),
    )


@inlined
def _join(out: Array, start: int, j: int, quarter: int, table: Array) -> Any:
    """Combine sample ``j`` of four neighbouring transforms of ``quarter`` samples."""
    at, step, row = (start + j) * ROW, quarter * ROW, 3 * (quarter + j)
    a = load_row(out, at)
    b = times(out, at + step, table, row + 1)
    c = times(out, at + 2 * step, table, row)
    d = times(out, at + 3 * step, table, row + 2)
    return _butterfly(out, at, step, a, b, c, d)


@inlined
def _start(spectrum: Array, filters: Array, out: Array, index: int, even: bool) -> None:
    """Turn four products into one transform of four samples if ``even``, or else two of two."""
    at = index * ROW
    a, b = times(filters, at, spectrum, index), times(filters, at + ROW, spectrum, index + 1)
    c = times(filters, at + 2 * ROW, spectrum, index + 2)
    d = times(filters, at + 3 * ROW, spectrum, index + 3)
    if even:
        _butterfly(out, at, ROW, a, b, c, d)
    else:
        _put(out, at, a + b)
        _put(out, at + ROW, a - b)
        _put(out, at + 2 * ROW, c + d)
        _put(out, at + 3 * ROW, c - d)


@kernel(**NO_ALLOCATION)
def correlate(
    spectrum: Array, filters: Array, out: Array, table: Array, limit: Array, loud: Array
) -> None:
    """Set the pack ``out`` to the unnormalised inverse FFT of ``spectrum`` times ``filters``.

    ``spectrum`` is [bin, 2] and shared by the lanes. Its length is a power of two from 256.
    Each sample's byte in ``loud`` gets the lanes whose squared magnitude exceeds ``limit``.
    """
    size = len(spectrum)
    even = size & 0x55555555 != 0  # a power of four
    leaf = 64 if even else 32
    # Depth first, so that most passes stay in the first-level cache. While a leaf is finished,
    # the next one's filters and output are fetched.
    for last in range(leaf, size + 1, leaf):
        for index in range(last - leaf, last, 4):
            _start(spectrum, filters, out, index, even)
        quarter = leaf // 16
        for ahead in (filters, out):
            for start in range(last - leaf, last, 4 * quarter):
                for j in range(quarter):
                    for line in range(4):
                        prefetch(ahead, (start + leaf + 4 * j + line) * ROW)
                    _join(out, start, j, quarter, table)
            quarter *= 4
        while 4 * quarter < size and last & (4 * quarter - 1) == 0:
            for j in range(quarter):
                _join(out, last - 4 * quarter, j, quarter, table)
            quarter *= 4
    lowest, quarter = load(limit, 0), size // 4
    for j in range(quarter):
        a, b, c, d = _join(out, 0, j, quarter, table)
        loud[np.uintp(j)], loud[np.uintp(j + quarter)] = above(a, lowest), above(b, lowest)
        loud[np.uintp(j + 2 * quarter)] = above(c, lowest)
        loud[np.uintp(j + 3 * quarter)] = above(d, lowest)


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
