"""Cutting a search into epochs and batches of groups."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, pairwise

import numpy as np

from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank
from lrexplore.bank.grouping import group_bank
from lrexplore.bank.waveforms import check_in_band, chirp_time
from lrexplore.coincidence.slides import sample_share, slide_scheme
from lrexplore.conditioning.spectrum import BAND_TOP
from lrexplore.conditioning.whitening import EDGE, Whitened, condition
from lrexplore.config import Config
from lrexplore.detectors.strain import GATE, Interval, Note, StrainSource, known_psd
from lrexplore.errors import InputError, SearchWarning
from lrexplore.limits import MAX_TEMPLATES, check_limit
from lrexplore.ranking.cache import Budget
from lrexplore.ranking.observation import Epochs

TEMPLATES_PER_TASK = 2048
# Each filter task conditions its epoch anew, which takes as long as filtering 200 templates. So
# tasks grow to this size, as long as there are still enough of them to share among a few cores.
_LARGEST_TASK, _ENOUGH_TASKS = 8192, 16
_FEWEST_TASKS = 4
KEPT_BYTES = 1.5e8
"""Of whitened strain that one process keeps for its later tasks: about an hour."""
# With a known PSD, a segment too short for an estimate is searched up to where whitening fades it.
_SHORTEST_WITH_PSD, _EDGE_WITH_PSD = 3, 1  # s


@dataclass(frozen=True, eq=False)
class Stretch:
    """One epoch's data: all that a worker needs to condition it."""

    sources: Mapping[str, StrainSource]
    """The operating detectors."""
    detectors: tuple[str, ...]
    """All detectors of the run."""
    epoch: int
    start: int
    end: int
    slides: int
    slide_step: float
    sample_share: float
    lead: int
    config: Config
    kept: Budget = field(default_factory=lambda: Budget(0))
    """Whitened data by epoch, for later tasks in the same process."""

    def _condition(self) -> dict[str, Whitened]:
        return {
            name: condition(source, self.start, self.end, self.lead, self.config, known_psd(source))
            for name, source in self.sources.items()
        }

    def conditioned(self) -> dict[str, Whitened]:
        """Return the whitened data of each operating detector."""
        data = self.kept.get(
            self.epoch,
            self._condition,
            lambda kept: sum(one.samples.nbytes for one in kept.values()),
        )
        # The transforms that a task leaves in its copies end with it.
        return {name: replace(one, whitener=one.whitener.scaled(1)) for name, one in data.items()}


@dataclass(frozen=True, eq=False)
class Batch:
    """Consecutive groups: their templates, and where each group begins in the whole bank."""

    bank: Bank
    first_group: int
    edges: Array

    def members(self, group: int) -> Bank:
        """Return the templates of a group, numbered as in the whole bank."""
        at = group - self.first_group
        return self.bank[slice(*(self.edges[at : at + 2] - self.edges[0]))]

    def first_template(self, group: int) -> int:
        """Return the row of a group's first template in the whole bank."""
        return int(self.edges[group - self.first_group])

    @property
    def groups(self) -> range:
        """The numbers of the groups."""
        return range(self.first_group, self.first_group + len(self.edges) - 1)

    def split(self, count: int) -> list["Batch"]:
        """Return so many batches of about equal size, or fewer if the groups run out."""
        rows = self.edges - self.edges[0]
        cuts = np.unique(np.searchsorted(rows, np.linspace(0, len(self.bank), count + 1)))
        return [
            Batch(self.bank[rows[a] : rows[b]], self.first_group + int(a), self.edges[a : b + 1])
            for a, b in pairwise(cuts)
        ]


def _searchable(source: StrainSource, config: Config) -> tuple[list[tuple[int, int]], list[Note]]:
    """Return the whole seconds of a detector that can be searched, and the rest with reasons."""
    for_estimate = 4 * config.psd_segment
    shortest = for_estimate if known_psd(source) is None else _SHORTEST_WITH_PSD
    usable, skipped = [], list(source.excluded)
    for start, end in source.segments:
        seconds = math.floor(end) - math.ceil(start)
        if seconds < shortest:
            skipped.append(Note(start, end, f"segment shorter than {shortest} s"))
            continue
        edge = EDGE if seconds >= for_estimate else _EDGE_WITH_PSD
        first, last = math.ceil(start) + edge, math.floor(end) - edge
        usable.append((first, last))
        skipped += [Note(a, b, "edge of a segment") for a, b in ((start, first), (last, end))]
    return usable, sorted(skipped, key=lambda note: note.start)


def _why_too_short(source: StrainSource, config: Config) -> str:
    """Say why none of a detector's segments can be searched, and what would help."""
    longest = max(math.floor(end) - math.ceil(start) for start, end in source.segments)
    text = f"the {source.detector} data are too short: the longest usable stretch is {longest:g} s"
    if reasons := ", ".join(sorted({note.label for note in source.excluded})):
        text += f" (left out: {reasons})"
    if known_psd(source) is not None or longest < _SHORTEST_WITH_PSD:
        return f"{text}, and even with a known PSD {_SHORTEST_WITH_PSD} whole seconds are needed"
    text += f" and {4 * config.psd_segment} whole seconds are needed to estimate a spectrum; "
    if longest >= 8:
        text += f"set psd_segment={4 if longest >= 16 else 2}, or "
    return f"{text}give a known PSD (psd=, --psd)"


def _epochs(by_detector: Mapping[str, list[tuple[int, int]]], config: Config) -> Epochs:
    segments = by_detector.values()
    edges = sorted({edge for one in segments for interval in one for edge in interval})
    flat = [np.ravel(one) for one in segments]
    rows = []
    for start, end in pairwise(edges):
        operating = [bool(np.searchsorted(one, start, side="right") % 2) for one in flat]
        cuts = np.linspace(start, end, math.ceil((end - start) / config.epoch_length) + 1)
        rows += [(*span, operating) for span in pairwise(cuts.astype(int)) if any(operating)]
    starts, ends, on = (np.array(column) for column in zip(*rows, strict=True))
    schemes = [
        slide_scheme(end - start, list(compress(by_detector, operating)), config.coincidence_slack)
        for start, end, operating in rows
    ]
    most, step = map(np.array, zip(*schemes, strict=True))
    coincident = max(int((ends - starts) @ (most > 0)), 1)
    return Epochs(
        starts, ends, on, np.minimum(most, math.ceil(config.slide_time / coincident)), step
    )


class Plan:
    """What will be searched. It depends on the inputs and settings, never on the machine."""

    def __init__(self, sources: Mapping[str, StrainSource], bank: Bank, config: Config) -> None:
        check_limit(f"the size of {bank.name}", len(bank), MAX_TEMPLATES)
        if len(bank) == 0:
            raise InputError(f"{bank.name} has no templates")
        check_in_band(bank, config.f_low)
        for row in np.flatnonzero(bank.f_lower > BAND_TOP * config.sample_rate / 2):
            raise InputError(
                f"{bank.name}: the template with {bank.describe(row)} has f_lower "
                f"{bank.f_lower[row]:g} Hz, which leaves too little of the band"
            )
        # `open_strain` has warned of any detector that has no usable time at all.
        split = {d: _searchable(one, config) for d, one in sources.items() if one.segments}
        too_short = [_why_too_short(sources[d], config) for d, one in split.items() if not one[0]]
        split = {name: one for name, one in split.items() if one[0]}
        if not split:
            raise InputError(". Likewise, ".join(too_short))
        for reason in too_short:
            warnings.warn(f"a detector is left out: {reason}", SearchWarning, stacklevel=3)
        self.sources = {name: sources[name] for name in split}
        self.config, self.detectors = config, tuple(split)
        self.bank, self.group = group_bank(bank, config.group_size, config.f_low)
        self.segments: dict[str, list[Interval]] = {d: list(one[0]) for d, one in split.items()}
        self.skipped = {name: one[1] for name, one in split.items()}
        self.epochs = _epochs({name: one[0] for name, one in split.items()}, config)
        self._whitened = Budget(KEPT_BYTES)

    def notes(self, detector: str) -> dict[str, list[Note]]:
        """Return what is known of a detector's time before filtering, by kind of note."""
        flags = self.sources[detector].flags
        return {
            "skipped": self.skipped[detector],
            "flag": [note for note in flags if note.label != GATE],
            "gate": [note for note in flags if note.label == GATE],
        }

    @cached_property
    def whole(self) -> Batch:
        """All groups as one batch."""
        return Batch(self.bank, 0, np.searchsorted(self.group, np.arange(self.group[-1] + 2)))

    @cached_property
    def filter_batches(self) -> list[Batch]:
        """The batches of the filter stage, small enough that a short search fills the cores."""
        templates, epochs = len(self.bank), len(self.epochs)
        usual = min(templates / TEMPLATES_PER_TASK, _ENOUGH_TASKS / epochs)
        return self.whole.split(
            math.ceil(max(usual, templates / _LARGEST_TASK, _FEWEST_TASKS / epochs))
        )

    @cached_property
    def lead(self) -> int:
        """Seconds of data before an epoch that its longest template can reach."""
        start = np.maximum(
            self.config.f_low, [self.whole.members(g).f_lower.min() for g in self.whole.groups]
        )
        return math.ceil(1.15 * chirp_time(self.bank.chirp_mass, start[self.group] - 0.5).max())

    @cached_property
    def sample_share(self) -> float:
        """The share of the usual sample of slid candidates that this search keeps."""
        coincident_seconds = float(self.epochs.duration @ (self.epochs.slides > 0))
        return sample_share(len(self.whole.groups), coincident_seconds)

    def stretch(self, epoch: int) -> Stretch:
        """Return one epoch's data."""
        epochs = self.epochs
        operating = zip(self.sources.items(), epochs.operating[epoch], strict=True)
        return Stretch(
            {name: source for (name, source), on in operating if on},
            self.detectors,
            epoch,
            int(epochs.start[epoch]),
            int(epochs.end[epoch]),
            int(epochs.slides[epoch]),
            float(epochs.slide_step[epoch]),
            self.sample_share,
            self.lead,
            self.config,
            self._whitened,
        )
