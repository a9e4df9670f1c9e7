"""The rate of `matchedfilter`, the kernel that PyCBC's authors wrote for the same ratio filter.

It gets our own ratio filters and our own dechirped noise, and gives the highest sample above the
threshold in each second of each template. It does not interpolate peaks, add the high band or
compute either ξ². Cutting the series into blocks and transforming them is charged to it, as it is
to us; dechirping is charged to us alone.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import matchedfilter
import numpy as np
from timing import cpu_seconds

from lrexplore.conditioning.spectrum import BAND_TOP
from lrexplore.conditioning.whitening import Whitened
from lrexplore.filtering.engine.engine import Engine

_DISMISSED = 0.01  # the share of peaks at threshold that its screen may lose; ours loses under that
_SETTLING_RUNS = 12  # in which the hierarchical filter tunes itself


class PeerRate(NamedTuple):
    """Template-seconds per CPU second, the block length in s, and peaks per template-second."""

    rate: float
    block: int
    peaks: float


def _templates(engine: Engine, seconds: int) -> np.ndarray:
    """Return the ratio filters of the low band as [template, bin], scaled to give the SNR."""
    filters = engine.filters
    ratios = filters.group.ratios(seconds, filters.low_rate)
    scale = engine._sigma.max() / engine._sigma
    return np.ascontiguousarray((ratios * scale).conj().T, np.complex64)


def _series(engine: Engine, data: Whitened, start: int, end: int) -> np.ndarray:
    """Return the dechirped noise at the low band's rate."""
    filters, (low, high) = engine.filters, engine.filters.data_span(start, end)
    rate = filters.low_rate
    spectrum = data.overwhitened(low, high, [], filters.group.f_low, filters.rate)
    series = engine._dechirped(spectrum[: len(spectrum) // 2], high - low)
    out = np.zeros((end - start) * rate, np.complex64)
    engine._normalised(data, series, low, high - low, (start - low) * rate, out)
    # Its transform of a block is normalised, and ours is not.
    return out * np.float32(filters.size)


def _check_normalised(engine: Engine, series: np.ndarray) -> None:
    """Stop unless the peer's SNR has a mean square of about 2, as it must in noise."""
    plan = next(_plans(engine, 16, "flat"))
    snr = plan.run_series(series[: 32 * engine.filters.low_rate], binsize=1, raw=True)[1]
    if not 1.9 < (power := np.mean(abs(snr[snr != 0]) ** 2)) < 2.1:
        raise SystemExit(f"matchedfilter's SNR has a mean square of {power:.3g}, not 2")


def _plans(engine: Engine, seconds: int, kind: str) -> Iterator[Any]:
    """Yield the peer's filter for one block length, with each of a few batch sizes."""
    group, rate = engine.filters.group, engine.filters.low_rate
    size, templates = seconds * rate, _templates(engine, seconds)
    # It needs no window for ξ², so its blocks overlap only by the ratio filters' length.
    valid = tuple(
        int(rate * time)
        for time in (group.before - group.window / 4, seconds - group.after + group.window / 4)
    )
    if valid[1] - valid[0] < size / 2:
        return
    for batch in (1, 8, 32):
        if kind == "flat":
            plan = matchedfilter.MatchedFilter(size, batch, len(group), "cpu", valid=valid)
        else:
            plan = matchedfilter.HierarchicalFilter(
                size, batch, len(group), engine.threshold, _DISMISSED, device="cpu", valid=valid
            )
            power, frequency = engine.correlations.mean_power, np.arange(size) / seconds
            profile = np.interp(frequency, engine.correlations.frequency, power)
            plan.set_reference(profile * (frequency < 2 * BAND_TOP * rate))
        plan.set_templates(templates)
        yield plan


def peer_rate(engine: Engine, data: Whitened, start: int, end: int, kind: str) -> PeerRate:
    """Return its best rate over block lengths and batch sizes, ``flat`` or ``hierarchical``."""
    series, rates = _series(engine, data, start, end), []
    _check_normalised(engine, series)
    work = len(engine.filters.group) * (end - start)
    for seconds in (2, 4, 8, 16, 32):
        for plan in _plans(engine, seconds, kind):

            def search(plan: Any = plan) -> np.ndarray:
                return plan.run_series(
                    series, binsize=engine.filters.low_rate, threshold=engine.threshold, raw=True
                )[0]

            for _ in range(_SETTLING_RUNS if kind == "hierarchical" else 1):
                peaks = np.count_nonzero(search() >= 0) / work
            rates.append(PeerRate(work / cpu_seconds(search), seconds, peaks))
    return max(rates)
