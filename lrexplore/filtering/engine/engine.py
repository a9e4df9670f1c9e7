"""The fast matched filter: dechirp once for a group, then filter short blocks for each member."""

from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from lrexplore.arrays import Array
from lrexplore.conditioning.gating import Excursion
from lrexplore.conditioning.long_transforms import long_inverse
from lrexplore.conditioning.spectrum import Whitener, round_length
from lrexplore.conditioning.whitening import Whitened
from lrexplore.config import Config
from lrexplore.filtering.engine.bands import (
    CROSSOVER,
    FINE,
    TAP_SPACING,
    Taps,
    fit_taps,
    split,
    tap_range,
)
from lrexplore.filtering.engine.blocks import filter_blocks, work_space
from lrexplore.filtering.engine.correlations import Correlations
from lrexplore.filtering.engine.kernels import TAPS
from lrexplore.filtering.engine.layout import Packs, Tables, lay_out_filters, lay_out_tables
from lrexplore.filtering.engine.peaks import Highest
from lrexplore.filtering.engine.portion import Portion
from lrexplore.filtering.engine.ratio import WINDOW_RATE, RatioBank
from lrexplore.filtering.triggers import Triggers

_HIGH_RINGING = 0.2  # s
_CACHED_SAMPLES = 4096  # a longer transform no longer fits the second-level cache
_SHARE_STEP = 0.03  # growth in a cut template's power after which its correlations are renewed
_LEAST_SHARE = 1e-3  # of a signal's SNR² that any data are taken to leave
_WITHIN_SECOND = np.arange(-15, 16) / 31  # s; a prime count keeps clear of a period of the gates


class Snapshot(NamedTuple):
    """What the two ξ² of one trigger compare, as complex SNRs.

    ``series`` and ``expected_series`` are at 2048 Hz, centred on the trigger. ``bank`` and
    ``expected_bank`` hold each template of the group at the trigger's time.
    """

    series: Array
    expected_series: Array
    bank: Array
    expected_bank: Array


def _block_seconds(overlap: float, rate: int, span: int) -> int:
    """Return the block length that filters ``span`` s most cheaply, given the overlap in s."""

    def cost(seconds: int) -> float:
        size = seconds * rate
        blocks = np.ceil(span / (seconds - overlap)) + 4  # setting up costs about four blocks
        return blocks * size * np.log2(size) * max(1.0, size / _CACHED_SAMPLES) ** 0.4

    return min((2**power for power in range(2, 12) if 2**power >= overlap + 1), key=cost)


def _two_bands(
    data: Whitened, start: int, end: int, gates: list[Excursion], f_low: float, rate: int
) -> tuple[Array, Array]:
    """Return `Whitened.overwhitened` as the low band's spectrum and the high band's series.

    Neighbouring groups ask for the same, so the last result is kept.
    """
    key = (start, end, tuple(gates), f_low, rate)
    if key not in data.cache:
        data.cache.clear()
        data.cache[key] = split(data.overwhitened(start, end, gates, f_low, rate))
    return data.cache[key]


class BlockFilters:
    """A group's filters in blocks that suit stretches of ``span`` s.

    ``rate`` complex samples a second hold the whole band. Blocks are sampled at half of that.
    """

    def __init__(self, group: RatioBank, rate: int, span: int) -> None:
        self.group, self.rate, self.low_rate = group, rate, rate // 2
        rate = self.low_rate
        longest, least, most = group.delays_above(CROSSOVER[0] * rate)
        self.taps = tap_range(-most * rate, -least * rate)
        """Those that the high band may use."""
        reach = max(-self.taps[0], self.taps[-1]) * TAP_SPACING / FINE / rate
        high, margin = longest + reach + max(_HIGH_RINGING, group.window / 2), TAPS / rate
        self.first = int(np.ceil((max(group.before, high) + margin) * rate))
        """Samples at the start of a block that only feed later ones."""
        self.overlap = self.first / rate + max(group.after, high) + margin
        self.seconds = _block_seconds(self.overlap, rate, span)
        self.step = int((self.seconds - self.overlap) * rate)
        """Samples from one block to the next."""
        self.size = self.seconds * rate
        self.ratios = lru_cache(maxsize=2)(partial(group.ratios, rate=self.rate))
        """The ratio filters of the whole band, for a transform of so many seconds."""
        self.reference = lru_cache(maxsize=1)(group.reference)
        """`RatioBank.reference`, which each detector asks for in turn."""

    @cached_property
    def packs(self) -> Packs:
        """The filters as the inner loop wants them."""
        return lay_out_filters(self.group, self.seconds, self.low_rate)

    def data_span(self, start: int, end: int) -> tuple[int, int]:
        """Return the whole GPS seconds between which data are needed to search [start, end)."""
        high = end + 4 * int(np.ceil(self.overlap / 4 + 0.75))
        lead = self.group.reference_delay[0] + self.first / self.low_rate + 3
        return high - round_length(high - start + lead), high

    def correlations(self, whitener: Whitener) -> Correlations:
        """Return the group's correlations, on the coarsest grid that resolves them."""
        needed = max(len(whitener.taps) / whitener.rate, self.overlap + 1)
        ratios = self.ratios(min(2 ** int(np.ceil(np.log2(needed))), self.seconds))
        return Correlations(self.group, ratios, self.rate, whitener)


class Engine:
    """Filters data of one noise spectrum with one group of templates."""

    def __init__(self, filters: BlockFilters, whitener: Whitener, config: Config) -> None:
        self.filters, self.whitener, self.threshold = filters, whitener, config.snr_threshold
        correlations = filters.correlations(whitener)
        self._whole: Correlations | None = correlations  # large, so `triggers` lets it go
        self.frequency_moments = correlations.frequency_moments
        self.horizon, self._sigma = correlations.horizon, correlations.sigma
        self._arrival = correlations.arrival()
        unit = correlations.gain.max()
        weights, first = fit_taps(
            correlations.conjugates_at, correlations.gain / unit, filters.taps
        )
        self._taps = Taps(weights * (self._sigma / unit), first)
        self._tables: dict[int, Tables] = {}
        crest = correlations.crest(whitener.rate)
        self.gate_threshold = max(config.gate_threshold, config.gate_signal_snr * crest)
        """Whitened amplitude in σ above which this group gates a transient."""

    @property
    def correlations(self) -> Correlations:
        """The whole templates' correlations in this noise."""
        if self._whole is None:
            self._whole = self.filters.correlations(self.whitener)
        return self._whole

    def gates(self, data: Whitened) -> list[Excursion]:
        """Return the transients that this group does not filter."""
        return [one for one in data.excursions if one.peak > self.gate_threshold]

    def share(self, data: Whitened, gps: Array) -> Array:
        """Return the share of its SNR² that the data leave a signal that ends at about ``gps``.

        The filter is not normalised for holes, so they take from the SNR itself the share of the
        power that falls in them. That is averaged in volume over the second around ``gps``.
        """
        share, (delay, after) = self._share_begun(data, gps), self._arrival
        times = np.add.outer(gps, _WITHIN_SECOND)
        lost = np.zeros(times.shape)
        for start, end in data.holes:
            if start + delay[0] < times.max() and end + delay[-1] > times.min():
                lost += np.interp(times - start, delay, after, 0, 1)
                lost -= np.interp(times - end, delay, after, 0, 1)
        if not lost.any():
            return share
        kept = np.clip(1 - lost / share[..., None], 0, 1)
        return np.maximum(share * np.mean(kept**3, axis=-1) ** (2 / 3), _LEAST_SHARE)

    def _share_begun(self, data: Whitened, gps: Array) -> Array:
        """Return how much of the power of a signal that ends at ``gps`` follows their onset."""
        if np.min(gps) - data.onset > self.filters.group.reference_delay[0]:
            return np.ones(np.shape(gps))
        return np.maximum(np.interp(gps - data.onset, *self._arrival), _LEAST_SHARE)

    def _dechirped(self, spectrum: Array, seconds: int) -> Array:
        """Return the series of overwhitened data after the reference."""
        product = self.filters.reference(seconds, len(spectrum) // seconds) * spectrum
        return long_inverse(product)

    def _normalised(
        self, data: Whitened, series: Array, low: int, seconds: int, first: int, out: Array
    ) -> None:
        """Copy a ``series`` of the ``seconds`` after ``low``, from sample ``first``, into ``out``.

        It is divided by the root of `_share_begun`, so that the output stays of unit variance
        while the templates reach back before the data.
        """
        rate, part = len(series) // seconds, series[first : first + len(out)]
        gain = 2 / (seconds * self._sigma.max() * self.filters.seconds * rate)
        np.multiply(part, np.float32(gain), out=out[: len(part)])
        cut = (data.onset + self.filters.group.reference_delay[0] - low) * rate - first
        if (count := min(int(cut), len(part))) > 0:
            share = self._share_begun(data, low + (first + np.arange(count)) / rate)
            out[:count] /= np.sqrt(share, dtype=np.float32)

    def _spectra(self, data: Whitened, start: int, end: int, origins: Array) -> Array:
        """Return [block, band, bin] for blocks that begin ``origins`` samples after ``start``."""
        filters, (low, high) = self.filters, self.filters.data_span(start, end)
        spectrum, upper = _two_bands(
            data, low, high, self.gates(data), filters.group.f_low, filters.rate
        )
        first = (start - low) * filters.low_rate + origins[0]
        bands = np.zeros((2, origins[-1] - origins[0] + filters.size), np.complex64)
        for series, out in zip((self._dechirped(spectrum, high - low), upper), bands, strict=True):
            self._normalised(data, series, low, high - low, first, out)
        blocks = sliding_window_view(bands, filters.size, axis=1)[:, :: filters.step]
        return fft.fft(blocks.swapaxes(0, 1))

    def _cuts(self, data: Whitened, gps: Array) -> Array:
        """Return how many steps of the templates' power the data lack at each time."""
        return np.rint(-np.log(self._share_begun(data, gps)) / _SHARE_STEP).astype(int)

    def _tables_at(self, data: Whitened, gps: float) -> Tables:
        """Return the tables for as much of the templates as the data hold by ``gps``."""
        key = int(self._cuts(data, np.array(gps)))
        if key not in self._tables:
            portion = Portion(self.correlations, max(gps - data.onset, 0.5) if key else np.inf)
            self._tables[key] = lay_out_tables(portion, self._taps, self.threshold)
        return self._tables[key]

    def triggers(self, data: Whitened, start: int, end: int) -> Triggers:
        """Return the triggers between two whole GPS seconds."""
        filters, rate = self.filters, self.filters.low_rate
        searched = np.arange(0, (end - start) * rate + 1, filters.step)
        origins = searched - filters.first
        spectra = self._spectra(data, start, end, origins)[..., None].view(np.float32)
        ends = np.minimum(searched + filters.step, (end - start) * rate)
        middles = start + (searched + ends) / (2 * rate)
        cuts = self._cuts(data, middles)

        shape = end - start, len(filters.group)
        last = self._tables_at(data, middles[np.argmax(cuts == cuts[-1])])
        lowest = last.threshold[: len(filters.group)]  # the same in all tables
        highest = Highest(
            np.full(shape, lowest, np.float32),
            np.zeros(shape, np.int32),
            np.zeros(shape, np.complex64),
        )
        out = np.zeros((*shape, 6), np.float32)
        work = work_space(filters.packs, last, filters.step)
        edges = np.flatnonzero(np.diff(cuts, prepend=-1, append=-1))
        for a, b in pairwise(edges):
            filter_blocks(
                spectra[a:b],
                origins[a:b],
                filters.first,
                filters.step,
                rate,
                filters.packs,
                self._tables_at(data, middles[a]),
                work,
                highest,
                out,
            )
        self._whole = None
        return Triggers(start, out)

    def snapshot(self, data: Whitened, row: int, gps: float) -> Snapshot:
        """Return the SNRs that the ξ² of template ``row`` compare at any time ``gps``."""
        filters, second = self.filters, int(gps)
        (low, high), rate = filters.data_span(second, second + 1), filters.rate
        whole = data.overwhitened(low, high, self.gates(data), filters.group.f_low, rate)
        block, first = np.zeros(2 * filters.size, np.complex64), 2 * filters.first
        series = self._dechirped(whole, high - low)
        self._normalised(data, series, low, high - low, (second - low) * rate - first, block)
        frequency, ratios = np.arange(len(block)) / filters.seconds, filters.ratios(filters.seconds)
        spectrum = fft.fft(block) * np.exp(2j * np.pi * frequency * (gps - second + first / rate))
        scale = self._sigma.max() / self._sigma
        bank = spectrum.astype(np.complex64) @ ratios * scale
        is_cut = self._share_begun(data, np.array(gps)) < 1
        now = Portion(self.correlations, gps - data.onset if is_cut else np.inf)
        half = round(filters.group.window * WINDOW_RATE) // 2

        def around(product: Array, seconds: int) -> Array:
            series = fft.ifft(product, seconds * WINDOW_RATE, norm="forward")
            return series[np.arange(-half, half + 1)]

        series = around(spectrum * ratios[:, row] * scale[row], filters.seconds)
        autocorrelation = around(now.power(row), now.whole.seconds)
        return Snapshot(series, bank[row] * autocorrelation, bank, bank[row] * now.overlap[row])
