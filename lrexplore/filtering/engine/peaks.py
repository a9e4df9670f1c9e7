"""Finding the peaks of the SNR, in steps that each look closer at fewer times.

Each step lists its survivors without branching on them, for a wrong guess by the processor costs
as much as the step.
"""

from typing import Any, NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.filtering.engine.bands import FINE, tap_reach
from lrexplore.filtering.engine.interpolation import (
    Block,
    between_points,
    eight_points,
    probe_power,
)
from lrexplore.filtering.engine.kernels import (
    FIRST_PROBE,
    MIDDLE,
    POINT,
    PROBE_SPACING,
    THIRD_KERNEL,
)
from lrexplore.filtering.engine.lanes import ROW
from lrexplore.filtering.engine.simd import (
    LANES,
    above,
    inlined,
    inner_loop,
    item,
    load,
    lowest_bit,
    neighbours,
    nonzero_bytes,
    splat,
    store,
)

_OWN_POINTS = 0b01111100  # those within half a sample of the middle one
_PARABOLA = 0.96  # a parabola through three points reaches this share of a peak's |z|²


class Highest(NamedTuple):
    """The highest peak so far of each template in each second, as arrays [second, template].

    ``power`` is |z|² before normalisation, and starts at the threshold. ``tick`` and ``value``
    are set only for a peak in the present block; ``tick`` is 0 otherwise.
    """

    power: Array
    tick: Array
    value: Array


@inlined
def _thirds(series: Array, at: int) -> tuple[Any, Any, Any]:
    """Return one part of the low band at a sample, and a third of a sample to either side."""
    middle = load(series, at)
    even, odd = splat(THIRD_KERNEL[3]) * middle, splat(0.0)
    for k in range(1, 4):
        early, late = load(series, at - k * ROW), load(series, at + k * ROW)
        even = even + splat((THIRD_KERNEL[3 + k] + THIRD_KERNEL[3 - k]) / 2) * (late + early)
        odd = odd + splat((THIRD_KERNEL[3 + k] - THIRD_KERNEL[3 - k]) / 2) * (late - early)
    return even - odd, middle, even + odd


@inner_loop
def screen_low_band(
    series: Array, loud: Array, first: int, last: int, limit: Array, out: Array
) -> int:
    """List the ``loud`` samples near which lanes exceed ``limit``, as 256 × sample + their bits."""
    count, lowest = 0, load(limit, 0)
    for start in range(first, last, 64):
        samples = nonzero_bytes(loud, start)
        if last - start < 64:
            samples &= ~(-1 << last - start)
        while samples:
            sample = start + lowest_bit(samples)
            samples &= samples - 1
            a, b, c = _thirds(series, sample * ROW)
            x, y, z = _thirds(series, sample * ROW + LANES)
            lanes = above(a * a + x * x, lowest) | above(b * b + y * y, lowest)
            lanes |= above(c * c + z * z, lowest)
            out[np.uintp(count)] = sample << 8 | np.intp(lanes)
            count += lanes != 0
    return count


@inner_loop
def screen_high_band(
    block: Block, energy: Array, first: int, last: int, limit: float, out: Array
) -> int:
    """List, with every lane, the samples whose taps see more than ``limit`` of ``energy``.

    A glitch there can make a trigger however quiet the low band is.
    """
    count, (early, late) = 0, tap_reach(block.first_tap, block.taps.shape[1])
    for sample in range(first, last):
        if energy[np.uintp(sample + late)] - energy[np.uintp(sample + early)] > limit:
            out[count], count = sample << 8 | 255, count + 1
    return count


@inner_loop
def screen_whole_band(block: Block, pack: int, samples: Array, lowest: Array, out: Array) -> int:
    """List the maxima beside ``samples`` that may exceed the squared threshold ``lowest``.

    An entry holds the sample, 3 bits for the lane, 8 for the points about the sample whose right
    neighbour is the higher one, and 8 for the maxima among those points.
    """
    count = 0
    for entry in samples:
        sample, lanes = entry >> 8, entry & 255
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            re, im = eight_points(block, pack * LANES + lane, sample * FINE)
            top = re * re + im * im
            left, right = neighbours(top)
            short = splat(_PARABOLA * item(lowest, pack * LANES + lane)) - top
            tilt, bend = right - left, top + top - left - right
            reaches = above(tilt * tilt, splat(8.0) * bend * short)
            points = np.intp(above(top, left) & ~above(right, top) & reaches) & _OWN_POINTS
            later = np.intp(above(right, left))
            out[np.uintp(count)] = sample << 19 | lane << 16 | later << 8 | points
            count += points != 0
    return count


@inlined
def _climb(block: Block, row: int, point: int, scratch: Array) -> tuple[int, float, float]:
    """Return the tick and the value of the maximum that lies in or near (``point`` − 1, ``point``).

    The high band ripples too fast for a parabola through points, so closer probes are used.
    """
    re, im = eight_points(block, row, point)
    store(scratch, 0, probe_power(block, re, im, scratch))
    at, top = 1, item(scratch, 1)
    for probe in range(2, LANES - 1):
        at, top = probe if item(scratch, probe) > top else at, max(top, item(scratch, probe))
    left, right = item(scratch, at - 1), item(scratch, at + 1)
    shift = (right - left) / max(4 * top - 2 * left - 2 * right, abs(right - left), 1e-30)
    tick = FIRST_PROBE + int((at + shift) * PROBE_SPACING + 0.5)
    x, y = between_points(block, re, im, tick)
    return point * POINT + tick, x, y


@inner_loop
def enter_peaks(
    block: Block,
    pack: int,
    maxima: Array,
    origin: int,
    second_bits: int,
    highest: Highest,
    scratch: Array,
    latest: Array,
) -> None:
    """Interpolate one pack's ``maxima``, and enter them into ``highest``.

    The block begins ``origin`` ticks after second 0, and a second has 2^``second_bits`` ticks.
    """
    for lane in range(LANES):
        latest[lane] = 0
    for entry in maxima:
        lane, points = entry >> 16 & 7, entry & 255
        while points:
            at = lowest_bit(points)
            points &= points - 1
            point = (entry >> 19) * FINE + at - MIDDLE + (entry >> 8 + at & 1)
            if point == latest[lane]:  # it lies midway between two samples, and both list it
                continue
            row, latest[lane] = pack * LANES + lane, point
            tick, x, y = _climb(block, row, point, scratch)
            second = (origin + tick) >> second_bits  # the interpolated time decides it
            if 0 <= second < len(highest.power) and x * x + y * y > highest.power[second, row]:
                highest.power[second, row], highest.tick[second, row] = x * x + y * y, tick
                highest.value[second, row] = complex(x, y)
