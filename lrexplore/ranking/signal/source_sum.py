"""The inner loop of `network_density`: a sum over directions and polarisations, eight at a time."""

from typing import Any, NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.compiling import kernel
from lrexplore.filtering.engine.simd import (
    LANES,
    above,
    inlined,
    item,
    larger,
    load,
    lowest_bit,
    root,
    splat,
    store,
    total,
    with_bits,
)

_TIME_CHI2 = 14.0  # directions that fit the times worse are left out
_ROUNDS = (10.0, 20.0, 44.0)  # of χ² of times and SNRs together; the best directions go first
_NEGLIGIBLE = 4e-3  # a direction is skipped if a bound on it is below this share of the sum so far

# What is kept of eight directions: the forms of |a†z|² and of |a|² in the polarisation state, the
# χ² of times and SNRs with no signal, the least χ² of any polarisation, and the bound.
_FIT, _SIZE, _UNFIT, _CHI2, _BOUND, _KEPT = (LANES * one for one in (0, 4, 7, 8, 9, 10))


class Directions(NamedTuple):
    """Directions sorted into square cells of the first two delay differences.

    ``sky`` is [detector, delay or F₊ or F×, direction], with one vector to spare.
    """

    sky: Array
    starts: Array
    cells: int
    cell: float
    reach: float


class Measured(NamedTuple):
    """Triggers as float32 [row, detector]. ``phase`` is in turns, which grow at ``frequency``."""

    horizon: Array
    snr: Array
    time: Array
    phase: Array
    frequency: Array
    precision: Array


@inlined
def _exp_half(x: Any) -> Any:
    """Return exp(x/2), straight between powers of two. Its error of ±4% averages out in a sum."""
    octaves = larger(x, splat(-80.0)) * splat(2**22 / np.log(2))
    return with_bits(octaves + splat(2**23 * (127 - 0.0573)))


@inlined
def _cis(turns: Any) -> tuple[Any, Any]:
    rounder = splat(1.5 * 2.0**23)  # adding it leaves no bits for a fraction
    x = (turns - ((turns + rounder) - rounder)) * splat(np.pi)
    y, sin, cos = x * x, splat(1.0), splat(1.0)
    for order in (10, 8, 6, 4, 2):
        sin = splat(1.0) - y * splat(1 / (order * (order + 1))) * sin
        cos = splat(1.0) - y * splat(1 / (order * (order - 1))) * cos
    return cos * cos - y * sin * sin, (x + x) * sin * cos


@inlined
def _fit_times(sky: Array, p: int, measured: Measured, first: int) -> tuple[Any, Any]:
    """Return the best arrival time from each of eight directions, and the χ² that it leaves."""
    mean, chi2, weight = splat(0.0), splat(0.0), np.float32(0.0)
    for d in range(len(sky)):
        miss = splat(item(measured.time, first + d)) - load(sky, 3 * d * sky.shape[2] + p)
        precision = item(measured.precision, first + d)
        mean, weight = mean + splat(precision) * miss, weight + precision
    mean = mean * splat(np.float32(1.0) / weight)
    for d in range(len(sky)):
        miss = splat(item(measured.time, first + d)) - load(sky, 3 * d * sky.shape[2] + p) - mean
        chi2 = chi2 + splat(item(measured.precision, first + d)) * miss * miss
    return mean, chi2


@inlined
def _fit_snrs(
    sky: Array, p: int, measured: Measured, first: int, times: Any, power: Any, out: Array, at: int
) -> None:
    """Keep in ``out`` what the sum over polarisations needs of eight directions."""
    px = py = cx = cy = pp = cc = pc = splat(0.0)
    for d in range(len(sky)):
        own, where = first + d, 3 * d * sky.shape[2] + p
        miss = splat(item(measured.time, own)) - load(sky, where) - times[0]
        x, y = _cis(splat(item(measured.phase, own)) - splat(item(measured.frequency, own)) * miss)
        snr, horizon = splat(item(measured.snr, own)), splat(item(measured.horizon, own))
        x, y = snr * x, snr * y
        plus = horizon * load(sky, where + sky.shape[2])
        cross = horizon * load(sky, where + 2 * sky.shape[2])
        px, py, cx, cy = px + plus * x, py + plus * y, cx + cross * x, cy + cross * y
        pp, cc, pc = pp + plus * plus, cc + cross * cross, pc + plus * cross
    lx, ly, rx, ry = px - cy, py + cx, px + cy, py - cx
    size = (pp + cc) * splat(1.0001) + splat(1e-12)  # so that no |a|² rounds to zero
    forms = (
        lx * lx + ly * ly,
        rx * rx + ry * ry,
        lx * rx + ly * ry,
        lx * ry - ly * rx,
        size,
        pp - cc,
        splat(-2.0) * pc,
        power + times[1],
    )
    for index in range(len(forms)):
        store(out, at + index * LANES, forms[index])
    # No polarisation fits better than the best free pair of amplitudes does. The slack errs
    # towards a perfect fit where the detectors are so alike that rounding would decide.
    slack = splat(1e-4) * size * size
    best = cc * (px * px + py * py) + pp * (cx * cx + cy * cy) - (pc + pc) * (px * cx + py * cy)
    chi2 = times[1] + power - (best + slack * power) / (pp * cc - pc * pc + slack)
    store(out, at + _CHI2, chi2)
    store(out, at + _BOUND, size * root(size) * _exp_half(splat(0.0) - chi2))


@inlined
def _over_polarisations(states: Array, kept: Array, at: int) -> Any:
    """Return Σ weight |a|³ exp(−χ²/2) for one direction, spread over the lanes."""
    unfit = splat(item(kept, at + _UNFIT))
    y0, y1 = splat(item(kept, at + _FIT)), splat(item(kept, at + _FIT + LANES))
    y2, y3 = splat(item(kept, at + _FIT + 2 * LANES)), splat(item(kept, at + _FIT + 3 * LANES))
    m0, m2 = splat(item(kept, at + _SIZE)), splat(item(kept, at + _SIZE + LANES))
    m3, tilt, result = splat(item(kept, at + _SIZE + 2 * LANES)), y0 - y1, splat(0.0)
    for k in range(0, states.size, 4 * LANES):
        left, real, imag = load(states, k), load(states, k + LANES), load(states, k + 2 * LANES)
        size = m0 + m2 * real + m3 * imag
        fit = (y1 + tilt * left + y2 * real + y3 * imag) / size
        result = result + load(states, k + 3 * LANES) * size * root(size) * _exp_half(fit - unfit)
    return result


@inlined
def _cells(directions: Directions, measured: Measured, n: int, d: int) -> tuple[int, int]:
    """Return the range of cells that fit the delay from the first detector to detector ``d``."""
    width = np.sqrt(_TIME_CHI2 * (1 / measured.precision[n, 0] + 1 / measured.precision[n, d]))
    centre = measured.time[n, d] - measured.time[n, 0] + directions.reach
    low, high = (centre - width) / directions.cell, (centre + width) / directions.cell + 1
    return int(min(max(low, 0), directions.cells)), int(min(max(high, 0), directions.cells))


@kernel(error_model="numpy")
def sum_sources(
    rows: Array, states: Array, directions: Directions, measured: Measured, out: Array
) -> None:
    """Set ``out[rows]`` to the mean over sources.

    ``states`` is [vector, (|L|², 2Re L*R, 2Im L*R, weight), lane] for unit polarisation states.
    """
    sky, starts = directions.sky, directions.starts
    most = sky.shape[2] // LANES + directions.cells
    kept, waiting = np.empty(most * _KEPT, np.float32), np.empty(most, np.intp)
    for n in rows:
        power, first, used = splat(0.0), n * len(sky), 0
        for d in range(len(sky)):
            power = power + splat(measured.snr[n, d] ** 2)
        low, high = _cells(directions, measured, n, 2)
        for line in range(*_cells(directions, measured, n, 1)):
            end = starts[line * directions.cells + high]
            for p in range(starts[line * directions.cells + low], end, LANES):
                times = _fit_times(sky, p, measured, first)
                lanes = np.intp(above(splat(_TIME_CHI2), times[1])) & (1 << min(end - p, LANES)) - 1
                if lanes:
                    _fit_snrs(sky, p, measured, first, times, power, kept, used * _KEPT)
                    waiting[used], used = lanes, used + 1

        result = splat(0.0)
        for worst in _ROUNDS:
            least = splat(_NEGLIGIBLE * total(result))
            for slot in range(used):
                at = slot * _KEPT
                lanes = waiting[slot] & np.intp(above(splat(worst), load(kept, at + _CHI2)))
                waiting[slot] ^= lanes
                lanes &= np.intp(above(load(kept, at + _BOUND), least))
                while lanes:
                    result = result + _over_polarisations(states, kept, at + lowest_bit(lanes))
                    lanes &= lanes - 1
        out[n] = total(result) / starts[-1]
