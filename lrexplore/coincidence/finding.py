"""Coincidence of one group's triggers, in the data as they are and in time slides.

Slide k moves the n-th operating detector by n × k steps, round the epoch; see `slides`.
"""

from collections.abc import Mapping

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import SLIDE_STEP, Candidates
from lrexplore.compiling import helper, kernel
from lrexplore.config import Config
from lrexplore.detectors.geometry import coincidence_windows
from lrexplore.filtering.triggers import OFFSET, PHASE, SNR, XI2_A, Triggers


def most_slides(seconds: int, detectors: int) -> int:
    """Return how many slides of `SLIDE_STEP` fit before a shift comes round to zero again."""
    return int((seconds - 1) / SLIDE_STEP) // (detectors - 1) if detectors > 1 else 0


@helper(inline="always")
def _partner(
    snr: Array, time: Array, d: int, shift: float, wrap: bool, low: float, high: float
) -> tuple[int, float]:
    """Return the second and shifted time of the loudest trigger from ``low`` to ``high``, or −1.

    The arrays are [detector, second], and ``d`` is the detector.
    """
    best, when, period = -1, 0.0, snr.shape[1] - 2
    for whole in range(int(np.floor(low - shift)), int(np.floor(high - shift)) + 1):
        # The remainder, without a division of integers, which would take most of the time.
        second = whole - period * int(np.floor((whole + 0.5) * (1 / period))) if wrap else whole
        if -1 <= second <= period:
            shifted = time[d, second + 1] + shift + (whole - second)
            fits = (low <= shifted) & (shifted <= high) & (snr[d, second + 1] > 0)
            if fits and (best < 0 or snr[d, second + 1] > snr[d, best]):
                best, when = second + 1, shifted
    return best, when


@helper()
def _is_largest(chosen: int, partners: int, when: Array, windows: Array) -> bool:
    """Return whether the ``chosen`` all coincide, and none of the other ``partners`` could join.

    Both are sets with a bit for each detector, whose trigger is at ``when``.
    """
    for c in range(len(when)):
        if partners >> c & 1:
            fits = True
            for d in range(len(when)):
                if chosen >> d & 1 and abs(when[c] - when[d]) > windows[c, d]:
                    fits = False
            if fits != bool(chosen >> c & 1):
                return False
    return True


@helper()
def _with_sets(
    found: Array,
    used: int,
    pair: tuple[int, int],
    partners: int,
    snr: Array,
    second: Array,
    when: Array,
    windows: Array,
    lowest: float,
) -> int:
    """Write each largest set of a pair and its partners from row ``used``; return the rows in use.

    Partners that miss each other make several sets. One that holds a detector before the pair's
    second is left to the pair that leads it.
    """
    a, b = pair
    count, later, chosen = len(when), partners >> b << b, 0
    while True:
        if _is_largest(chosen, partners, when, windows):
            power = 0.0
            for d in range(count):
                takes_part = d in (a, b) or chosen >> d & 1 == 1
                found[used, 2 + d] = second[d] if takes_part else -1
                found[used, 2 + count + d] = when[d]
                if takes_part:
                    power += snr[d, second[d]] ** 2
            used += power >= lowest**2
        if chosen == later:
            return used
        chosen = (chosen - later) & later  # the next subset


@helper(inline="always")
def _meeting(
    gap: float, period: float, step: float, apart: int, window: float
) -> tuple[int, float]:
    """Return the first slide that brings two triggers within the window, or 0, and their gap in it.

    They are ``gap`` s apart, and each slide closes that by ``apart`` steps, round the epoch.
    """
    gap += period if gap < 0 else 0.0
    for turns in range(apart):
        slide = int((gap + turns * period) / (apart * step) + 0.5)
        left = gap + turns * period - slide * apart * step
        if abs(left) <= window:
            return slide, left
    return 0, gap


@kernel()
def _coincide(
    snr: Array, time: Array, windows: Array, slides: int, step: float, lowest: float, paired: Array
) -> Array:
    """Return rows of (template, slide, each detector's second or −1, each shifted time).

    The arrays are [template, detector, second] and have one second to spare at each end. Each
    largest set of mutually coincident triggers is found once, from its first two detectors.
    """
    templates, count, length = snr.shape
    period = float(length - 2)
    found, used = np.zeros((256, 2 + 2 * count)), 0
    second, when, peak_power = np.zeros(count, np.int64), np.zeros(count), np.zeros(count)
    for template in range(templates):
        snrs, times = snr[template], time[template]
        present = [np.flatnonzero(snrs[d]) for d in range(count)]
        for d in range(count):
            peak_power[d] = 0.0
            for i in present[d]:
                peak_power[d] = max(peak_power[d], snrs[d, i] ** 2)
        for a in range(count):
            for b in range(a + 1, count):
                window = windows[a, b]
                others = peak_power[b + 1 :].sum()  # only later detectors can join this pair
                for i in present[a]:
                    # Most slid pairs could not reach the threshold, whatever else joined them.
                    faintest = np.sqrt(max(lowest**2 - others - snrs[a, i] ** 2, 0.0)) - 1e-3
                    for j in present[b]:
                        gap, slide = times[a, i] - times[b, j], 0
                        if abs(gap) <= window:
                            paired[template, a, i] = paired[template, b, j] = True
                        elif snrs[b, j] < faintest:
                            continue
                        else:
                            slide, gap = _meeting(gap, period, step, b - a, window)
                            if not 0 < slide <= slides:
                                continue
                            if min(i, j) == 0 or max(i, j) == length - 1:
                                continue
                        second[a], second[b] = i, j
                        when[a] = times[a, i] + a * slide * step
                        when[b] = when[a] - gap
                        partners, power = 0, snrs[a, i] ** 2 + snrs[b, j] ** 2
                        # The later detectors come first. Without one of them a faint pair is no
                        # candidate, and the earlier ones need not be asked.
                        for c in range(count - 1, -1, -1):
                            if c == b and not partners and power < lowest**2 - 1e-3:
                                break
                            if c != a and c != b:
                                low = max(when[a] - windows[a, c], when[b] - windows[b, c])
                                high = min(when[a] + windows[a, c], when[b] + windows[b, c])
                                second[c], when[c] = _partner(
                                    snrs, times, c, c * slide * step, slide > 0, low, high
                                )
                                partners |= (second[c] >= 0) << c
                        if not partners and power < lowest**2 - 1e-3:
                            continue
                        if used + (1 << count) > len(found):
                            found = np.concatenate((found, found))
                        first = used
                        used = _with_sets(
                            found, used, (a, b), partners, snrs, second, when, windows, lowest
                        )
                        for row in range(first, used):
                            found[row, 0], found[row, 1] = template, slide
    return found[:used]


def _loudest(cell: Array, loudness: Array, keep: int) -> Array:
    """Return the rows that are among the ``keep`` loudest of their cell."""
    order = np.lexsort([-loudness, cell])
    return order[np.arange(len(order)) - np.searchsorted(cell[order], cell[order]) < keep]


def find_candidates(
    triggers: Mapping[str, Triggers],
    detectors: tuple[str, ...],
    slides: int,
    config: Config,
    step: float = SLIDE_STEP,
) -> tuple[Candidates, Array]:
    """Return a group's candidates, and which triggers are in no coincidence.

    ``triggers`` covers the operating detectors, for an epoch and one more second at each end.
    A candidate belongs to the epoch that holds its time. Its ``template`` counts within the
    group. The mask is [operating detector, second of the epoch, template].
    """
    values = np.stack([one.values for one in triggers.values()])
    start = next(iter(triggers.values())).start + 1
    count, length = values.shape[:2]
    snr = np.ascontiguousarray(values[..., SNR].transpose(2, 0, 1))
    time = values[..., OFFSET].transpose(2, 0, 1) + np.arange(-1.0, length - 1)
    time = np.ascontiguousarray(time)
    paired = np.zeros(snr.shape, bool)
    windows = coincidence_windows(list(triggers), config.coincidence_slack)
    rows = _coincide(snr, time, windows, slides, step, config.network_snr_threshold, paired)

    alone = (snr > 0) & ~paired
    template, detector, second = np.nonzero(alone & (snr >= config.network_snr_threshold))
    singles = np.zeros((len(template), 2 + 2 * count))
    singles[:, 0] = template
    singles[:, 2 : 2 + count] = np.where(detector[:, None] == np.arange(count), second[:, None], -1)
    singles[:, 2 + count :] = time[template, detector, second][:, None]
    rows = np.concatenate([rows, singles])

    template, slide = rows[:, 0].astype(np.int32), rows[:, 1].astype(np.int32)
    second, when = rows[:, 2 : 2 + count].astype(int), rows[:, 2 + count :]
    seen = second >= 0
    found = values[np.arange(count), second, template[:, None]] * seen[..., None]
    reference = when[np.arange(len(rows)), found[..., SNR].argmax(axis=1)]
    found[..., OFFSET] = (when - reference[:, None]) * seen
    reference = np.where(slide > 0, reference % (length - 2), reference)

    whole = np.floor(reference).astype(int)
    cell = ((slide.astype(int) << count) + seen @ (1 << np.arange(count))) * length + whole + 1
    kept = _loudest(cell, np.sum(found[..., SNR] ** 2, axis=1), config.candidates_per_group)
    kept = kept[(whole[kept] >= 0) & (whole[kept] < length - 2)]

    table = np.zeros((len(kept), len(detectors), 6), np.float32)
    table[:, [detectors.index(name) for name in triggers]] = found[kept]
    candidates = Candidates(
        detectors,
        start + reference[kept],
        template[kept],
        np.zeros(len(kept), np.int32),
        slide[kept],
        table[..., SNR],
        table[..., OFFSET],
        table[..., PHASE],
        table[..., XI2_A:],
    )
    return candidates, alone.transpose(1, 2, 0)[:, 1:-1]
