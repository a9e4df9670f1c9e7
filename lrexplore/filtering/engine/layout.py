"""A group's filters and correlations, laid out for the inner loop of the fast engine."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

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
from lrexplore.filtering.engine.correlations import Correlations, lag_weights
from lrexplore.filtering.engine.kernels import THIRD_KERNEL, Kernels, fit_kernels
from lrexplore.filtering.engine.lanes import bit_reversal, packed, twiddles
from lrexplore.filtering.engine.ratio import RatioBank
from lrexplore.filtering.engine.residuals import Window
from lrexplore.filtering.engine.simd import LANES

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
    low = packed(ratios, np.argsort(bins))

    frequency = (start + np.arange(size)) / size
    taper = ramp(frequency, HIGH_START, CROSSOVER[0]) * ramp(frequency, HIGH_START + 1, TOP)
    later = np.exp(2j * np.pi / FINE * (frequency - CENTRE)).astype(np.complex64)
    delayed = np.repeat(later[:, None], LANES, axis=1)
    delayed[:, 0] = group.reference_at(rate * frequency) * taper
    high = packed(np.cumprod(delayed, axis=1)[(bins - start) % size])[0]
    return Packs(low, high, bins, twiddles(size), np.full((size // 2, 2), [1, 0], np.float32))


def _window(power: Array, lags: Array, centre: float) -> Window:
    """Lay out the R of ``power`` [frequency, template], shifted down by ``centre`` turns a lag."""
    half, width = len(lags) // 2, len(lags)
    later = fft.rfft(power, axis=0)[: half + 1].conj().T
    later = later * np.exp(-2j * np.pi * centre * np.arange(half + 1)).astype(np.complex64)
    weights = np.zeros(-(-width // LANES) * LANES, np.float32)
    weights[:width] = lags
    expected = np.zeros((len(later), 2, len(weights)), np.float32)
    expected[:, 0, half:width], expected[:, 1, half:width] = later.real, later.imag
    expected[:, 0, :half], expected[:, 1, :half] = later.real[:, :0:-1], -later.imag[:, :0:-1]
    return Window(expected, weights, half)


def _norm(window: Window, variance: Array | float) -> Array:
    """Return the mean in noise of a window's sum, where each lag's SNR has half of ``variance``."""
    return 2 * (variance - np.square(window.expected).sum(axis=1)) @ window.lags


@cache
def _screen_responses(size: int) -> Array:
    """Return rows of |H|², H and fH in parts, for each screen's response H to each of `_PEAKS`."""
    frequency = np.arange(size) / size
    gain = low_weight(frequency) * np.exp(-2j * np.pi * np.outer(_PEAKS, frequency))
    gain[2:] *= np.polyval(THIRD_KERNEL[::-1], np.exp(2j * np.pi * (frequency - CENTRE)))
    moved = gain * frequency
    return np.vstack([abs(gain) ** 2, gain.real, gain.imag, moved.real, moved.imag], dtype="f4")


def _lowest_levels(correlations: Correlations, threshold: float) -> tuple[Array, Array]:
    """Return how low the low band can be at the sample, and at the third, nearest to a trigger.

    Given a peak at ``threshold``, the value is Gaussian. It shares with the peak's height the
    correlation C, and with the peak's slope, which is zero, the correlation D.
    """
    power = correlations.power[: len(correlations.power) // 2]
    variance, *parts = (_screen_responses(len(power)) @ power).reshape(5, len(_PEAKS), -1)
    mean, spread = correlations.frequency_moments.T * (2 / correlations.rate)
    c = parts[0] + 1j * parts[1]
    d = 1j * (parts[2] + 1j * parts[3] - mean * c) / spread
    left = variance - np.abs(c) ** 2 - (d * c.conj()).real ** 2 / (np.abs(c) ** 2 + 1e-12)
    level = np.maximum(threshold * np.abs(c) - _SAFETY * np.sqrt(np.maximum(left, 1e-4)), 0)
    return level[0], level[1:].min(axis=0)


def _high_limit(taps: Taps, scale: Array, high_power: float) -> float:
    """Return an energy under the taps that noise seldom has, and that could add 0.5 to an SNR."""
    early, late = tap_reach(taps.first * TAP_SPACING, len(taps.weights))
    rare = high_power * (late - early + 8 * np.sqrt(late - early))
    gain = np.max(np.linalg.norm(taps.weights, axis=0) * scale) ** 2 * FINE / TAP_SPACING
    return float(max(rare, 0.5**2 / (gain + 1e-30)))


def lay_out_tables(
    correlations: Correlations, sigma: Array, taps: Taps, threshold: float
) -> Tables:
    """Return the tables for some part of the templates; ``sigma`` is that of the whole ones."""
    count, power = len(sigma), correlations.power
    spare, scale = (0, -count % LANES), sigma.max() / sigma
    limits = [
        np.pad((level / scale) ** 2, spare, constant_values=np.inf).astype("f4").reshape(-1, LANES)
        for level in (threshold, *_lowest_levels(correlations, threshold))
    ]

    window = _window(power, correlations.lags, CENTRE / 2)
    weight = low_weight(np.arange(len(power)) * (2 / len(power))).astype(np.float32)
    lags, size = lag_weights(correlations.group.window, correlations.rate // 2), len(power) // 2
    low_window = _window(power[:size] * weight[:size, None], lags, CENTRE)
    norm_a = _norm(window, 1.0)
    rest = norm_a - _norm(low_window, (weight**2 @ power)[:, None])

    shared = np.sum(((1 - weight) * correlations.gain) ** 2)
    high_power = 2 * shared / np.mean((correlations.sigma * scale) ** 2)
    may_stand_in = np.max(rest / norm_a) < _SMALL_REST and len(lags) > _MANY_LAGS
    return Tables(
        scale=np.pad(scale, spare).astype(np.float32),
        threshold=limits[0].ravel(),
        sample_limit=limits[1],
        third_limit=limits[2],
        high_limit=_high_limit(taps, scale, high_power),
        taps=packed(taps.weights),
        first_tap=taps.first * TAP_SPACING,
        kernels=fit_kernels(correlations.mean_power),
        window=window,
        low_window=low_window,
        overlap=packed(correlations.overlap),
        norms=np.column_stack([norm_a, correlations.bank_norm(), rest]),
        high_power=float(high_power) if may_stand_in else 0.0,
    )
