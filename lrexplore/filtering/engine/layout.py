"""A group's filters and correlations, laid out for the inner loop of the fast engine."""

from functools import cache
from typing import NamedTuple

import numpy as np

from lrexplore.arrays import Array, ramp
from lrexplore.filtering.engine.bands import (
    CENTRE,
    CROSSOVER,
    FINE,
    HIGH_START,
    TAP_SPACING,
    TOP,
    Taps,
    low_weight,
    tap_reach,
)
from lrexplore.filtering.engine.correlations import lag_weights
from lrexplore.filtering.engine.kernels import THIRD_KERNEL, Kernels, fit_kernels
from lrexplore.filtering.engine.lanes import bit_reversal, packed, twiddles
from lrexplore.filtering.engine.portion import Lags, Portion
from lrexplore.filtering.engine.ratio import RatioBank
from lrexplore.filtering.engine.residuals import Window
from lrexplore.filtering.engine.rows import ROW
from lrexplore.filtering.engine.simd import LANES
from lrexplore.filtering.reference import bank_norm

# Where a peak may lie, in samples after the first one that a screen reads, and the deviations by
# which the screen may then fall short. The first is the worst case of whole samples, which few
# peaks come near. The others are those of thirds.
_PEAKS = np.array([1 / 2, 1 / 6, 3 + 1 / 6, 3 + 1 / 2])
_SAFETY = np.array([2.0, 2.5, 2.5, 2.5])[:, None]
# The shared series may stand in for this share of ξ²_a, where so many lags average its error down.
_SMALL_REST, _MANY_LAGS = 0.04, 80


class Packs(NamedTuple):
    """The filters of one block length, in the order of ``bins``. They do not depend on the noise.

    ``low`` holds the ratio filters. ``high`` is the reference, each lane one point later.
    ``ones`` is a flat spectrum of half the length.
    """

    low: Array
    high: Array
    bins: Array
    twiddles: Array
    ones: Array


class Tables(NamedTuple):
    """What the inner loop needs to know of a group in one noise spectrum.

    ``scale`` normalises each template's output, and ``threshold`` is the squared output of a
    trigger. Beside one, the low band's exceeds ``sample_limit`` at some sample and ``third_limit``
    at some third of a sample, both [pack, lane]; or else the shared series under the taps holds
    more energy than ``high_limit``. ``norms`` holds N_a, N_b, and the part of N_a that the low
    band lacks. ``high_power`` is the mean square of the shared series in noise, or 0 if it may
    never stand in for a template's own high band.
    """

    scale: Array
    threshold: Array
    sample_limit: Array
    third_limit: Array
    high_limit: float
    taps: Array
    first_tap: int
    kernels: Kernels
    window: Window
    low_window: Window
    overlap: Array
    norms: Array
    high_power: float


def lay_out_filters(group: RatioBank, seconds: int, rate: int) -> Packs:
    """Return a group's filters for blocks of ``seconds``, at the low band's ``rate``."""
    size = seconds * rate
    centre, start = int(CENTRE * size), int(HIGH_START * size)
    bins = (bit_reversal(size) + centre) % size
    frequency = np.arange(size) / size
    ratios = group.ratios_at(rate * frequency, ramp(frequency, 1, CROSSOVER[1]))
    low = packed(ratios, bins)

    frequency = (start + np.arange(size)) / size
    taper = ramp(frequency, HIGH_START, CROSSOVER[0]) * ramp(frequency, HIGH_START + 1, TOP)
    later = np.exp(2j * np.pi / FINE * (frequency - CENTRE)).astype(np.complex64)
    delayed = np.repeat(later[:, None], LANES, axis=1)
    delayed[:, 0] = group.reference_at(rate * frequency) * taper
    high = packed(np.cumprod(delayed, axis=1)[(bins - start) % size])[0]
    return Packs(low, high, bins, twiddles(size), np.full((size // 2, 2), [1, 0], np.float32))


def _window(portion: Portion, weight: Array, covered: Array, step: int) -> Window:
    """Lay out the R of the templates' power times ``weight``, at lags of ``step`` half samples."""
    weights = np.zeros(-(-len(covered) // ROW) * ROW, np.float32)
    weights[: len(covered)] = covered
    lags = Lags(step, len(covered) // 2, len(weights), CENTRE * step / 2)
    return Window(portion.autocorrelation(weight, lags), weights, lags.half)


def _norm(window: Window, variance: Array | float) -> Array:
    """Return the mean in noise of a window's sum, where each lag's SNR has half of ``variance``."""
    squares = np.square(window.expected).reshape(len(window.expected), -1)
    return 2 * (variance * window.lags.sum() - squares @ np.tile(window.lags, 2))


@cache
def _low_weight(size: int) -> Array:
    return low_weight(np.arange(size) * (2 / size)).astype(np.float32)


def _screen_responses(frequency: Array) -> Array:
    """Return rows of |H|², H and fH in parts, for each screen's response H to each of `_PEAKS`."""
    gain = low_weight(frequency) * np.exp(-2j * np.pi * np.outer(_PEAKS, frequency))
    gain[2:] *= np.polyval(THIRD_KERNEL[::-1], np.exp(2j * np.pi * (frequency - CENTRE)))
    moved = gain * frequency
    return np.vstack([abs(gain) ** 2, gain.real, gain.imag, moved.real, moved.imag])


@cache
def _averaged(size: int) -> Array:
    """Return rows of the low band's squared weight, f, f², and then `_screen_responses`."""
    frequency = np.arange(size) * (2 / size)
    rows = [_low_weight(size) ** 2, frequency, frequency**2, _screen_responses(frequency)]
    return np.vstack(rows, dtype=np.float32)


def _lowest_levels(mean: Array, square: Array, responses: Array, threshold: float) -> Array:
    """Return how low the low band can be at the sample, and at the third, nearest to a trigger.

    The arrays are each template's averages of f, f² and `_screen_responses`. Given a peak at
    ``threshold``, the value is Gaussian. It shares with the peak's height the correlation C, and
    with the peak's slope, which is zero, the correlation D.
    """
    variance, *parts = responses.reshape(5, len(_PEAKS), -1)
    spread = np.sqrt(np.maximum(square - mean**2, 1e-7))
    c = parts[0] + 1j * parts[1]
    d = 1j * (parts[2] + 1j * parts[3] - mean * c) / spread
    left = variance - np.abs(c) ** 2 - (d * c.conj()).real ** 2 / (np.abs(c) ** 2 + 1e-12)
    level = np.maximum(threshold * np.abs(c) - _SAFETY * np.sqrt(np.maximum(left, 1e-4)), 0)
    return np.array([level[0], level[1:].min(axis=0)])


def _high_limit(taps: Taps, scale: Array, high_power: float) -> float:
    """Return an energy under the taps that noise seldom has, and that could add 0.5 to an SNR."""
    early, late = tap_reach(taps.first * TAP_SPACING, len(taps.weights))
    rare = high_power * (late - early + 8 * np.sqrt(late - early))
    gain = np.max(np.linalg.norm(taps.weights, axis=0) * scale) ** 2 * FINE / TAP_SPACING
    return float(max(rare, 0.5**2 / (gain + 1e-30)))


def lay_out_tables(portion: Portion, taps: Taps, threshold: float) -> Tables:
    """Return the tables for a portion of the templates, and a ``threshold`` of SNR."""
    whole, size = portion.whole, len(portion.kept)
    spare, scale = -len(whole.sigma) % LANES, whole.sigma.max() / whole.sigma
    averages = portion.averages("screens", _averaged(size))
    (low_variance, mean, square), responses = np.split(averages, [3])
    levels = np.full((3, len(scale) + spare), np.inf, np.float32)
    levels[0, : len(scale)] = threshold / scale
    levels[1:, : len(scale)] = _lowest_levels(mean, square, responses, threshold) / scale
    limits = np.square(levels).reshape(3, -1, LANES)

    weight, lags = _low_weight(size), lag_weights(whole.group.window, whole.rate // 2)
    window = _window(portion, np.ones_like(weight), whole.lags, step=1)
    low_window = _window(portion, weight, lags, step=2)
    norm_a = _norm(window, 1.0)
    rest = norm_a - _norm(low_window, low_variance)

    shared = np.sum(((1 - weight) * portion.kept * whole.gain) ** 2)
    high_power = 2 * shared / np.mean(portion.share * (whole.sigma * scale) ** 2)
    may_stand_in = np.max(rest / norm_a) < _SMALL_REST and len(lags) > _MANY_LAGS
    return Tables(
        scale=np.append(scale, np.zeros(spare)).astype(np.float32),
        threshold=limits[0].ravel(),
        sample_limit=limits[1],
        third_limit=limits[2],
        high_limit=_high_limit(taps, scale, high_power),
        taps=packed(taps.weights),
        first_tap=taps.first * TAP_SPACING,
        kernels=fit_kernels(portion.mean_power),
        window=window,
        low_window=low_window,
        overlap=packed(portion.overlap),
        norms=np.column_stack([norm_a, bank_norm(portion.overlap), rest]),
        high_power=float(high_power) if may_stand_in else 0.0,
    )
