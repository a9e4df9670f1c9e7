"""A group's templates as one long reference chirp and a short ratio filter each.

h_α(f) = [f^(−7/6) exp(iψ_ref)] × [A_α f^(7/6) exp(i(ψ_α − ψ_ref))]. The data pass through the
first bracket once. The second lasts only as long as the members' chirp times differ, so it can be
sampled straight onto the coarse frequencies of a short block. Neither depends on the PSD.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from lrexplore.arrays import Array, ramp
from lrexplore.bank.bank import Bank
from lrexplore.bank.grouping import LONG_WINDOW_BELOW
from lrexplore.bank.waveforms import NODE_SPACING, Waveforms, chirp_time, sample_waveforms
from lrexplore.compiling import helper, kernel
from lrexplore.conditioning.spectrum import BAND_TOP, Whitener
from lrexplore.config import Config
from lrexplore.filtering.engine.simd import NO_ALLOCATION

WINDOW_RATE = 2048
"""Autocorrelation lengths count samples at this rate, whatever rate the filter runs at."""

_NEGLIGIBLE_POWER = 2e-5  # may be cut off by a lower rate; it moves an SNR of 4 by 0.1%
_LOWEST_RATE = 256
_FAST = {"fastmath": {"contract", "arcp"}, **NO_ALLOCATION}


@helper(forceinline=True, **_FAST)
def _cis(phase: float) -> tuple[np.float32, np.float32]:
    """Return cos and sin to 1e-6, in a form that vectorises."""
    turns = phase * (0.5 / np.pi)
    x = np.float32((turns - np.floor(turns + 0.5)) * np.pi)
    y = x * x
    sin, cos = np.float32(1.0), np.float32(1.0)
    for order in (12, 10, 8, 6, 4, 2):
        sin = np.float32(1.0) - y * sin * np.float32(1 / (order * (order + 1)))
        cos = np.float32(1.0) - y * cos * np.float32(1 / (order * (order - 1)))
    return cos * cos - y * sin * sin, np.float32(2.0) * x * sin * cos


@helper(forceinline=True, **_FAST)
def _hermite(x: float, width: float) -> tuple[float, float, float]:
    """Return the weights of the right value and of both slopes, at ``x`` along an interval."""
    return x * x * (3 - 2 * x), width * x * (1 - x) ** 2, width * x * x * (x - 1)


@kernel(**_FAST)
def _conjugates(
    nodes: Array,
    amplitude: Array,
    tilt: Array,
    phase: Array,
    slope: Array,
    frequency: Array,
    taper: Array,
    out: Array,
) -> None:
    """Interpolate arrays [node, template] to h*, in ``out`` [frequency, pairs of floats].

    Beyond the nodes the amplitude and the delay stay as they are at the nearest one.
    """
    i = 0
    for k, f in enumerate(frequency):
        if taper[k] == 0:
            out[k] = 0
            continue
        while i < len(nodes) - 2 and nodes[i + 1] < f:
            i += 1
        width = nodes[i + 1] - nodes[i]
        w, left, right = _hermite(min(max((f - nodes[i]) / width, 0.0), 1.0), width)
        before, after = left + min(f - nodes[i], 0.0), right + max(f - nodes[i + 1], 0.0)
        a0, a1, t0, t1 = amplitude[i], amplitude[i + 1], tilt[i], tilt[i + 1]
        p0, p1, s0, s1 = phase[i], phase[i + 1], slope[i], slope[i + 1]
        row, weight = out[k], taper[k]
        for j in range(len(a0)):
            size = np.float32(weight * (a0[j] + w * (a1[j] - a0[j]) + left * t0[j] + right * t1[j]))
            cos, sin = _cis(p0[j] + w * (p1[j] - p0[j]) + before * s0[j] + after * s1[j])
            row[2 * j], row[2 * j + 1] = size * cos, -size * sin


@kernel(**_FAST)
def _reference_conjugate(nodes: Array, phase: Array, slope: Array, step: float, out: Array) -> None:
    """Set the pairs of ``out`` to f^(−7/6) exp(−iψ) at multiples of ``step`` Hz between nodes."""
    size = len(out) // 2
    for i in range(len(nodes) - 1):
        low, width = nodes[i], nodes[i + 1] - nodes[i]
        first, last = int(np.ceil(low / step)), min(int(np.ceil(nodes[i + 1] / step)), size)
        p0, p1, s0, s1 = phase[i], phase[i + 1], slope[i], slope[i + 1]
        level, part = low ** (-7 / 6), out[2 * first : 2 * last]
        for k in range(last - first):
            past = (first + k) * step - low
            w, left, right = _hermite(past / width, width)
            cos, sin = _cis(p0 + w * (p1 - p0) + left * s0 + right * s1)
            amplitude = np.float32(level * (1 - 7 / 6 * past / low * (1 - 13 / 12 * past / low)))
            part[2 * k], part[2 * k + 1] = amplitude * cos, -amplitude * sin


class RatioBank:
    """One group of templates, split into a reference chirp and ratio filters.

    ``sample`` may stand in for `sample_waveforms`, to take the waveforms from a cache.
    """

    def __init__(
        self, bank: Bank, config: Config, sample: Callable[..., Waveforms] = sample_waveforms
    ) -> None:
        self.bank = bank
        self.f_low = max(config.f_low, float(bank.f_lower.min()))
        self.f_high = BAND_TOP * config.sample_rate
        self.full_rate = config.sample_rate // 2
        heavy = bool(np.median(bank.chirp_mass) >= LONG_WINDOW_BELOW)
        self.window = config.autocorrelation_length[heavy] / WINDOW_RATE
        """Span of ξ²_a, in s."""
        # The interpolation error goes as the chirp time and the fourth power of the spacing.
        short = chirp_time(bank.chirp_mass.min(), self.f_low) < 25
        self.spacing = NODE_SPACING * (2 if short else 1)
        self.waveforms = sample(
            bank, self.f_low - 0.5, self.f_high, config.approximant, self.spacing
        )
        self.nodes = self.waveforms.frequency
        phase, delay = self.waveforms.phase, self.waveforms.delay
        self.extremes = [int(delay[:, 0].argmin()), int(delay[:, 0].argmax())]
        """The shortest and the longest member. The reference lies midway between them."""
        self.reference_phase = phase[self.extremes].mean(axis=0)
        self.reference_delay = delay[self.extremes].mean(axis=0)
        self._reference_slope = 2 * np.pi * self.reference_delay
        shape = self.waveforms.amplitude * self.nodes ** (7 / 6)
        self.scale = shape.max(axis=1)
        """What each ratio filter was divided by, to keep it within single precision."""
        self._shape = shape / self.scale[:, None]
        lag = np.where(self._shape > 1e-3, delay - self.reference_delay, 0.0)
        ringing = 0.12 + np.sqrt(np.abs(lag).max() / self.f_low)
        # The faint end of the ringing does not matter in the wings of ξ²_a, so the two share.
        margin = max(ringing, (ringing + self.window) / 2)
        self.before, self.after = lag.max() + margin, margin - lag.min()
        """Seconds of dechirped data that a trigger needs before and after its time."""

    def __len__(self) -> int:
        return len(self.bank)

    def rate_for(self, whitener: Whitener) -> int:
        """Return the lowest complex sample rate that holds these templates in this noise."""
        gain = whitener.response(4)
        gain = np.interp(self.nodes, np.arange(len(gain)) / 4, gain)
        power = (self.waveforms.amplitude * gain) ** 2 * self.nodes
        rate = self.full_rate
        while rate > _LOWEST_RATE:
            lost = power[:, self.nodes > BAND_TOP * rate - 4].sum(axis=1)
            if np.any(lost > _NEGLIGIBLE_POWER * power.sum(axis=1)):
                break
            rate //= 2
        return rate

    def reference(self, seconds: int, rate: int) -> Array:
        """Return the conjugate of the reference at ``seconds * rate`` multiples of 1/seconds Hz."""
        out = np.zeros(seconds * rate, np.complex64)
        _reference_conjugate(
            self.nodes, self.reference_phase, self._reference_slope, 1 / seconds, out.view("f4")
        )
        return out

    def reference_at(self, frequency: Array) -> Array:
        """Return the conjugate of the reference at rising frequencies, even outside the nodes."""
        level = self.nodes ** (-7 / 6)
        tables = level, -7 / 6 * level / self.nodes, self.reference_phase, self._reference_slope
        columns = [one[:, None].copy() for one in tables]
        return self._interpolated(columns, frequency, np.ones_like(frequency))[:, 0]

    def _interpolated(self, tables: list[Array], frequency: Array, taper: Array) -> Array:
        out = np.empty((len(frequency), tables[0].shape[1]), np.complex64)
        _conjugates(self.nodes, *tables, frequency, taper, out.view(np.float32))
        return out

    @cached_property
    def _ratio_tables(self) -> list[Array]:
        """The ratios' amplitude and phase, each with its slope, as [node, template]."""
        tables = (
            self._shape,
            np.gradient(self._shape, self.nodes, axis=1),
            self.waveforms.phase - self.reference_phase,
            2 * np.pi * (self.waveforms.delay - self.reference_delay),
        )
        return [np.ascontiguousarray(table.T) for table in tables]

    def ratios_at(self, frequency: Array, taper: Array, rows: Array | None = None) -> Array:
        """Return the conjugate ratio filters times ``taper``, [rising frequency, template].

        ``rows`` names the templates, if not all are wanted.
        """
        taper, tables = taper * ramp(frequency, 0.0, self.f_low - 0.5), self._ratio_tables
        tables = tables if rows is None else [one.take(rows, axis=1) for one in tables]
        return self._interpolated(tables, frequency, taper)

    def ratios(self, seconds: int, rate: int, rows: Array | None = None) -> Array:
        """Return `ratios_at` the multiples of 1/``seconds`` Hz up to ``rate``.

        They fade out gently outside the band, where the reference has already removed the data.
        """
        frequency = np.arange(seconds * rate) / seconds
        return self.ratios_at(frequency, ramp(frequency, rate, 2 * BAND_TOP * rate), rows)

    def alike_from(self, spread: float) -> float:
        """Return the frequency above which the members' delays differ by under ``spread`` s."""
        lag = np.where(self._shape > 1e-3, self.waveforms.delay - self.reference_delay, 0.0)
        return float(self.nodes[1:][np.ptp(lag, axis=0)[:-1] > spread].max(initial=self.f_low))

    def delays_above(self, frequency: float) -> tuple[float, float, float]:
        """Return the reference's longest delay above a frequency, and the members' range of lag."""
        above = self.nodes >= min(frequency, self.nodes[-1])
        lag = (self.waveforms.delay - self.reference_delay)[:, above][self._shape[:, above] > 0.01]
        longest = np.abs(self.reference_delay[above]).max()
        return float(longest), float(lag.min(initial=0)), float(lag.max(initial=0))
