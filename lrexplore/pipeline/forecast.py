"""What a planned search will cost in time, memory and disk.

The costs are CPU seconds from profiles of the cases in benchmarks/whole_search.py, which also
checks the forecast. A short probe scales them to the processor at hand.
"""

import time
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from lrexplore.bank.waveforms import chirp_time
from lrexplore.pipeline.plan import KEPT_BYTES, Plan
from lrexplore.results.details import DETAILED_CANDIDATES

_PROBE = 1.75e-3  # what `_slowness` times, on the machine of the profiles

# For each detector:
_FILTER = 1.5e-6  # a template and second
_SET_UP = 1.3e-4  # a template and epoch
_CUT_TABLES = 3e-5  # a template, each time that the part of it within the data has grown
_CONDITION = 1.5e-4  # a second that a task reads at 4096 Hz; a quarter of it goes with the rate
_MODELS = 2.2e-4  # a template: its waveform, its signal model and its background
_INJECTION = 0.010
# For the whole search:
_FIXED = 1.3  # loading the kernels, the first ranking and the details

_SLID_ROWS = 2.5  # slid candidates kept for each group and second, in a full sample
_SLID_COPIES = 3  # held at once, while they are joined and sorted

_BLOCK = 6.0  # s searched by a typical block, which takes one set of tables
_MOST_CUTS = 9  # sets of tables that the longest templates need at the start of a segment


class Forecast(NamedTuple):
    """The wall time in s once the strain is open, the bytes of results, and a line for the user."""

    seconds: float
    result_bytes: float
    text: str


@cache
def _slowness() -> float:
    """Return the time that this processor takes for some transforms, relative to `_PROBE`."""
    blocks, times = np.ones((112, 8192), np.float32), []
    for _ in range(9):
        began = time.thread_time()
        fft.rfft(blocks)
        times.append(time.thread_time() - began)
    return float(np.clip(np.median(times) / _PROBE, 0.3, 5))


def _filtering(plan: Plan) -> float:
    epochs = plan.epochs
    detectors = epochs.operating.sum(axis=1)
    each = _FILTER * (epochs.duration + _BLOCK) + _SET_UP
    begins = np.append(True, epochs.start[1:] > epochs.end[:-1])
    cuts = np.clip(chirp_time(plan.bank.chirp_mass, plan.config.f_low) / _BLOCK, 1, _MOST_CUTS)
    tables = sum(
        count * np.minimum(cuts, duration / _BLOCK).sum()
        for count, duration in zip(detectors[begins], epochs.duration[begins], strict=True)
    )
    return float(len(plan.bank) * (each @ detectors) + _CUT_TABLES * tables)


def _conditioning(plan: Plan) -> tuple[float, float]:
    """Return the cost of conditioning every epoch once, and the bytes of whitened strain."""
    epochs, total, size = plan.epochs, 0.0, 0.0
    wanted = np.maximum(epochs.duration + plan.lead, plan.config.psd_length) + 24
    for (name, source), on in zip(plan.sources.items(), epochs.operating.T, strict=True):
        starts, ends = np.array(plan.segments[name]).T
        segment = np.searchsorted(starts, epochs.start[on], side="right") - 1
        seconds = np.minimum(wanted[on], (ends - starts)[segment]).sum()
        total += _CONDITION * (0.75 + 0.25 * source.sample_rate / 4096) * seconds
        size += 4 * plan.config.sample_rate * seconds
    return total, size


def forecast(plan: Plan, workers: int, injections: int) -> Forecast:
    """Return what a search is expected to cost. Glitches add to the time and to the disk."""
    epochs, templates, (once, whitened_bytes) = plan.epochs, len(plan.bank), _conditioning(plan)
    again = once * (1 if workers > 1 else max(1 - KEPT_BYTES / whitened_bytes, 0))
    shared = _filtering(plan) + once + again * (len(plan.filter_batches) - 1 + bool(injections))
    shared += (_MODELS * templates + _INJECTION * injections) * len(plan.detectors)
    alone = _FIXED + again * min(DETAILED_CANDIDATES / len(epochs), 1)
    wall = _slowness() * (shared / workers + alone)

    seconds = float(epochs.duration @ epochs.operating.sum(axis=1))
    coincident = float(epochs.duration @ (epochs.slides > 0))
    slid_rows = _SLID_ROWS * plan.sample_share * len(plan.whole.groups) * coincident
    slid_bytes = slid_rows * (28 + 32 * len(plan.detectors))
    size = 0.63 * templates * seconds + slid_bytes + 1000 * injections + 1e7
    # Ranking holds the slides, and tables by epoch and group. A worker holds one epoch, and the
    # waveforms of up to 16,000 templates.
    tables = 80 * len(epochs) * len(plan.whole.groups) * 2 ** len(plan.detectors)
    worker = 3.5e8 + 2e4 * min(templates, 16_000)
    memory = 4e8 + worker * workers + _SLID_COPIES * slid_bytes + tables + 2e3 * templates
    text = (
        f"{templates:,} templates in {seconds:,.0f} s of detector data: expect about "
        f"{wall / 60:,.1f} min on {workers} worker(s), {memory / 1e9:.1f} GB of memory and "
        f"{3 * size / 1e6:,.0f} MB of disk"
    )
    return Forecast(wall, size, text)
