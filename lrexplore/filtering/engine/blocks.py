"""The inner loop of the fast engine: filter blocks, find their peaks and compute their ξ²."""

from functools import lru_cache
from threading import get_ident
from typing import NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.compiling import kernel
from lrexplore.filtering.engine.bands import CENTRE, FINE
from lrexplore.filtering.engine.interpolation import Block
from lrexplore.filtering.engine.kernels import TAPS, TICKS
from lrexplore.filtering.engine.lanes import ROW, aligned_zeros, correlate, times
from lrexplore.filtering.engine.layout import Packs, Tables
from lrexplore.filtering.engine.peaks import (
    Highest,
    enter_peaks,
    screen_high_band,
    screen_low_band,
    screen_whole_band,
)
from lrexplore.filtering.engine.residuals import bank_residual, low_residual, whole_residual
from lrexplore.filtering.engine.rows import store_row
from lrexplore.filtering.engine.simd import (
    LANES,
    NO_ALLOCATION,
    inner_loop,
    item,
    load,
    lowest_bit,
    store,
)
from lrexplore.filtering.triggers import OFFSET, PHASE, SNR, XI2_A, XI2_AB, XI2_B

_QUIET_SNR, _QUIET_XI2, _QUIET_HIGH = 6.0, 1.8, 1.5


class WorkSpace(NamedTuple):
    """Memory for one block. It is made outside the kernel, which then compiles sooner."""

    low: Array
    high: Array
    spectrum: Array
    energy: Array
    loud: Array
    samples: Array
    maxima: Array
    latest: Array
    scratch: Array


@lru_cache(maxsize=4)
def _snr_memory(packs: int, size: int, thread: int) -> Array:
    """Return memory for a block's SNR. A Dask worker may filter in several threads at once.

    The spare rows keep one instant of all the packs from competing for the same place in the cache.
    """
    return aligned_zeros(packs, size + TAPS + 1, ROW)


def work_space(packs: Packs, tables: Tables, step: int) -> WorkSpace:
    """Return the memory that `filter_blocks` needs for blocks ``step`` samples apart."""
    size, samples = len(packs.bins), 2 * step + 1
    return WorkSpace(
        low=_snr_memory(len(packs.low), size, get_ident()),
        high=np.zeros((2, FINE * size), np.float32),
        spectrum=np.zeros((size, 2), np.float32),
        energy=np.zeros(size),
        loud=np.zeros(size + 64, np.uint8),
        samples=np.zeros(samples, np.intp),
        maxima=np.empty(LANES * samples, np.intp),
        latest=np.zeros(LANES, np.intp),
        scratch=np.zeros(4 * (len(tables.window.lags) + TAPS + 2 * tables.taps.shape[1]), "f4"),
    )


@inner_loop
def _reorder(spectrum: Array, bins: Array, out: Array) -> None:
    for position, index in enumerate(bins):
        out[position, 0], out[position, 1] = (
            item(spectrum, 2 * index),
            item(spectrum, 2 * index + 1),
        )


@inner_loop
def _shared_series(
    spectrum: Array, packs: Packs, work: Array, loud: Array, high: Array, energy: Array
) -> None:
    """Set ``high`` to the high band after the reference, and ``energy`` to its running sum.

    The lanes are eight points in a row, so only every second sample is needed. Adding up the bins
    that then fall together, which are neighbours in bit-reversed order, halves the transform.
    """
    half = len(spectrum) // 2
    pack = work[:half]
    for at in range(half):
        a = times(packs.high, 2 * at * ROW, spectrum, 2 * at)
        b = times(packs.high, (2 * at + 1) * ROW, spectrum, 2 * at + 1)
        store_row(pack, at * ROW, a + b)
    correlate(packs.ones, pack, pack, packs.twiddles, high[0], loud)  # its flags are not used
    running = 0.0
    for at in range(half):
        store(high, at * LANES, load(pack, at * ROW))
        store(high, high.shape[1] + at * LANES, load(pack, at * ROW + LANES))
        for part in range(2):
            point = at * ROW + part * FINE
            running += item(pack, point) ** 2 + item(pack, point + LANES) ** 2
            energy[np.uintp(2 * at + part)] = running


@inner_loop
def _time_residual(
    block: Block, energy: Array, row: int, tick: int, z: complex, tables: Tables, scratch: Array
) -> float:
    """Return the sum of ξ²_a.

    The high band holds a few percent of it. Where nothing is loud, in the trigger or in either
    band, that part is taken from the power of the shared series instead of the template's own.
    """
    gain, half = item(tables.scale, row) ** 2, tables.low_window.half
    sample, norm_a, rest = tick // TICKS, tables.norms[row, 0], tables.norms[row, 2]
    power = (energy[sample + half] - energy[sample - half]) / (2 * half)
    if power < _QUIET_HIGH * tables.high_power and gain * (z.real**2 + z.imag**2) < _QUIET_SNR**2:
        low = gain * low_residual(block, row, tick, z, tables.low_window, scratch)
        if low < _QUIET_XI2 * norm_a:
            return low + rest * power / tables.high_power
    return gain * whole_residual(block, row, tick, z, tables.window, scratch)


@inner_loop
def _sum_over_time(
    block: Block,
    energy: Array,
    pack: int,
    seconds: range,
    highest: Highest,
    tables: Tables,
    scratch: Array,
    out: Array,
) -> None:
    """Leave the sum of ξ²_a in the column of each new peak, while its pack is in the cache."""
    for second in seconds:
        for row in range(pack * LANES, min((pack + 1) * LANES, out.shape[1])):
            tick, z = np.intp(highest.tick[second, row]), highest.value[second, row]
            if tick:
                out[second, row, XI2_A] = _time_residual(
                    block, energy, row, tick, z, tables, scratch
                )


@inner_loop
def _finish(
    block: Block,
    origin: int,
    second_bits: int,
    seconds: range,
    highest: Highest,
    tables: Tables,
    scratch: Array,
    out: Array,
) -> None:
    """Turn the block's peaks into triggers, once every pack is filtered."""
    for second in seconds:
        for row in range(out.shape[1]):
            tick, z = np.intp(highest.tick[second, row]), highest.value[second, row]
            if not tick:
                continue
            highest.tick[second, row], trigger = 0, out[second, row]
            turns = np.arctan2(z.imag, z.real) / (2 * np.pi) + CENTRE * tick / TICKS
            trigger[SNR] = np.sqrt(z.real**2 + z.imag**2) * tables.scale[row]
            trigger[OFFSET] = (origin + tick) / (1 << second_bits) - second
            trigger[PHASE] = 2 * np.pi * (turns - np.floor(turns + 0.5))
            sum_a, norm_a, norm_b = trigger[XI2_A], tables.norms[row, 0], tables.norms[row, 1]
            sum_b = bank_residual(block, row, tick, z, tables.scale, tables.overlap, scratch)
            trigger[XI2_A] = sum_a / norm_a
            trigger[XI2_B] = sum_b / norm_b if norm_b > 0 else sum_a / norm_a
            trigger[XI2_AB] = (sum_a + sum_b) / (norm_a + norm_b)


@kernel(**NO_ALLOCATION)
def filter_blocks(
    spectra: Array,
    origins: Array,
    first: int,
    step: int,
    rate: int,
    packs: Packs,
    tables: Tables,
    work: WorkSpace,
    highest: Highest,
    out: Array,
) -> None:
    """Write the triggers of some blocks into ``out`` [second, template, column].

    ``spectra`` is [block, low or high band, bin, 2]. A block begins ``origins`` samples after
    second 0, and answers for ``step`` samples from its sample ``first``.
    """
    low, high, spectrum, energy, loud, samples, maxima, latest, scratch = work
    block = Block(low, high, tables.taps, tables.first_tap, tables.kernels)
    second_bits = lowest_bit(rate * TICKS)

    for number, origin in enumerate(origins):
        _reorder(spectra[number, 1], packs.bins, spectrum)
        _shared_series(spectrum, packs, low[0], loud, high, energy)
        _reorder(spectra[number, 0], packs.bins, spectrum)
        last, ticks = min(first + step, len(out) * rate + 1 - origin), origin * TICKS
        seconds = range(
            max((origin + first - 1) // rate, 0), min((origin + last) // rate + 1, len(out))
        )
        glitchy = screen_high_band(block, energy, first, last, tables.high_limit, samples)
        others = samples[glitchy:]
        for pack in range(len(low)):
            series, limit = low[pack], tables.sample_limit[pack]
            correlate(spectrum, packs.low[pack], series, packs.twiddles, limit, loud)
            left = screen_low_band(series, loud, first, last, tables.third_limit[pack], others)
            left += glitchy
            left = screen_whole_band(block, pack, samples[:left], tables.threshold, maxima)
            enter_peaks(block, pack, maxima[:left], ticks, second_bits, highest, scratch, latest)
            _sum_over_time(block, energy, pack, seconds, highest, tables, scratch, out)
        _finish(block, ticks, second_bits, seconds, highest, tables, scratch, out)
