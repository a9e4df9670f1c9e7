"""The portion of a group's templates that lies within the data, and sums over its power.

At the start of a segment the data hold only the last seconds of each template, that is, its higher
frequencies. A short search needs several such portions of every group, so each is worked out from
the whole templates' arrays and copies none of them.
"""

from functools import cached_property

import numpy as np

from lrexplore.arrays import Array
from lrexplore.compiling import kernel
from lrexplore.filtering.engine.correlations import Correlations, bank_norm, gram
from lrexplore.filtering.engine.lanes import ROW, aligned_empty, bit_reversal, correlate, twiddles
from lrexplore.filtering.engine.simd import LANES, NO_ALLOCATION

_LEAST_AFTER_SUBTRACTING = 0.01  # of the power; less would drown in the rounding of the whole


@kernel(fastmath=True, **NO_ALLOCATION)
def _separate(series: Array, step: int, turn: Array, share: Array, out: Array) -> None:
    """Set ``out`` [template, part, lag] from a pack that holds two transforms in each lane.

    The transform of a real spectrum has R(−t) = R*(t), which tells the two apart.
    """
    half = len(turn) - 1
    for template in range(len(out)):
        lane, second = template >> 1, template & 1
        real, imag, scale = out[template, 0], out[template, 1], 1 / share[template]
        for lag in range(half + 1):
            late, early = series[np.uintp(lag * step)], series[-lag * step]
            if second:
                x, y = late[LANES + lane] + early[LANES + lane], early[lane] - late[lane]
            else:
                x, y = late[lane] + early[lane], late[LANES + lane] - early[LANES + lane]
            c, s = turn[lag, 0] * scale, turn[lag, 1] * scale
            real[np.uintp(half + lag)] = real[np.uintp(half - lag)] = x * c - y * s
            imag[np.uintp(half + lag)], imag[np.uintp(half - lag)] = x * s + y * c, -x * s - y * c


class Portion:
    """The last ``available`` s of a group's whitened templates, each brought back to unit norm."""

    def __init__(self, whole: Correlations, available: float = np.inf) -> None:
        self.whole = whole
        self.kept = (whole.delay < available).astype(np.float32)
        """1 for each frequency that the portion holds, or else 0."""
        self._lacking = np.flatnonzero((self.kept == 0) & (whole.gain > 0))
        self.share = np.ones(len(whole.group), np.float32)
        """Of each template's power."""
        if len(self._lacking):
            self.share = np.maximum(self.kept @ whole.power, 1e-24)

    def averages(self, functions: Array) -> Array:
        """Return the mean of ``functions`` [function, frequency] over each template's power."""
        if len(self._lacking):
            return (functions * self.kept) @ self.whole.power / self.share
        return functions @ self.whole.power

    def power(self, template: int) -> Array:
        """Return one template's |g|² at each frequency; it sums to 1."""
        return self.whole.power[:, template] * self.kept / self.share[template]

    @property
    def mean_power(self) -> Array:
        """`power`, averaged over the templates."""
        if not len(self._lacking):
            return self.whole.mean_power
        return self.whole.power @ (1 / self.share / len(self.share)) * self.kept

    @cached_property
    def overlap(self) -> Array:
        """As `Correlations.overlap`."""
        whole = self.whole
        if not len(self._lacking):
            return whole.overlap
        if self.share.min() > _LEAST_AFTER_SUBTRACTING:
            products = whole.overlap - gram(whole.conjugates_at(self._lacking))
        else:
            products = gram(whole.conjugates_at(self.kept > 0))
        return products * np.outer(self.share**-0.5, self.share**-0.5)

    def bank_norm(self) -> Array:
        """As `Correlations.bank_norm`."""
        return bank_norm(self.overlap)

    def autocorrelation(
        self, weight: Array | float, step: int, half: int, width: int, centre: float
    ) -> Array:
        """Return R of the power times ``weight``, as [template, real or imaginary, lag].

        The lags run from −``half`` to ``half`` times ``step`` samples, and zeros follow up to
        ``width``. R is shifted down in frequency by ``centre`` turns a lag.
        """
        size = len(self.kept)
        spectrum = np.zeros((size, 2), np.float32)
        spectrum[:, 0] = (self.kept * weight)[bit_reversal(size)]
        turn = np.exp(-2j * np.pi * centre * np.arange(half + 1)) / 2
        turn = turn.astype(np.complex64)[:, None].view(np.float32)
        series, flags = aligned_empty(size, ROW), np.zeros(size, np.uint8)
        out = np.zeros((len(self.share), 2, width), np.float32)
        for number, pack in enumerate(self.whole.power_packs):
            correlate(spectrum, pack, series, twiddles(size), series[0], flags)  # flags are unused
            own = slice(number * ROW, (number + 1) * ROW)
            _separate(series, step, turn, self.share[own], out[own])
        return out
