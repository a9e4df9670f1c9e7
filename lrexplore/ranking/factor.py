"""What a factor of the likelihood ratio is, and the rows that it is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import Candidates
from lrexplore.coincidence.detector_sets import set_codes
from lrexplore.coincidence.record import owner_index
from lrexplore.ranking.cache import Cache
from lrexplore.ranking.grid import Grid, Position
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.place import detector_column

Rows = Array | slice

KEPT_RANKINGS = 3
"""The values of each term are kept for so many configurations, or passes of removal."""


class Factor(Protocol):
    """One additive term of ln L.

    A factor is called for zero-lag candidates, time slides, injections and draws from the noise
    model alike, so it must be a function of the rows' own values.
    """

    @property
    def name(self) -> str:
        """The term's name. A user's factor with a built-in name takes that term's place."""

    def __call__(self, candidates: Candidates, observation: Observation) -> Array:
        """Return one finite value per row, which is added to ln L."""


class SingleTriggers(NamedTuple):
    """The single-detector triggers of a table: each one's row, detector, group, SNR and time."""

    row: Array
    detector: Array
    group: Array
    snr: Array
    gps: Array


class DistinctTriggers(NamedTuple):
    """Each of the `SingleTriggers` once, for time slides use them many times over.

    ``first`` lists them by group and detector, and then by time. Those of each `owner_index`
    begin at its entry of ``edges``. ``which`` is every trigger's place in the list.
    """

    first: Array
    edges: Array
    which: Array


class Subset(NamedTuple):
    """Some rows, and for each detector 1 if its triggers are kept or else 0."""

    parents: Array
    keep: Array


@dataclass(eq=False)
class IndexedCandidates:
    """Candidates, with the indices that several built-in factors need worked out once."""

    candidates: Candidates
    observation: Observation
    subsets: Sequence[Subset] = ()
    """The runs of rows at the end that repeat earlier ones with fewer detectors."""
    are_draws: bool = False
    """Draws from the noise model have no triggers of their own in the background."""
    cache: Cache = field(default_factory=lambda: Cache(KEPT_RANKINGS))
    """The last few values of each term."""
    memory: dict[Any, Any] = field(default_factory=dict)
    """Results that outlive one configuration, under keys that say what they depend on."""

    def __len__(self) -> int:
        return len(self.candidates)

    @cached_property
    def group(self) -> Array:
        """The group of each row."""
        return self.observation.group[self.candidates.template]

    @cached_property
    def detector_set(self) -> Array:
        """`Candidates.detector_set`."""
        return self.candidates.detector_set

    @property
    def originals(self) -> int:
        """How many rows are candidates in their own right, and not subsets."""
        return len(self) - sum(len(one.parents) for one in self.subsets)

    @cached_property
    def triggers(self) -> SingleTriggers:
        """The triggers that the rows consist of; subsets add none of their own."""
        row, detector = np.nonzero(self.candidates.snr[: self.originals] > 0)
        snr, gps = self.candidates.snr[row, detector], self.candidates.trigger_gps[row, detector]
        return SingleTriggers(row, detector, self.group[row], snr, gps)

    @cached_property
    def distinct_triggers(self) -> DistinctTriggers:
        """The `triggers` without their repeats."""
        row, detector, group, snr, gps = self.triggers
        owner, template = owner_index(group, detector), self.candidates.template[row]
        keys = [snr, self.candidates.epoch[row], template, np.rint(gps * 1e4), owner]
        order = np.lexsort(keys)
        is_new = np.any([np.diff(key[order], prepend=-1) != 0 for key in keys], axis=0)
        which = np.empty(len(order), np.intp)
        which[order] = np.cumsum(is_new) - 1
        first, owners = order[is_new], np.arange(owner_index(len(self.observation.group_sizes), 1))
        return DistinctTriggers(first, np.searchsorted(owner[first], owners), which)

    def condition(self, name: str, row: Array) -> Array:
        """Return what some rows are conditional on, as in `Term._conditional_on`.

        For ``detector`` they must be the rows of all the `triggers`.
        """
        if name == "detector":
            return self.triggers.detector
        epoch = self.candidates.epoch
        if name == "operating":
            return set_codes(self.observation.detectors, self.observation.epochs.operating)[
                epoch[row]
            ]
        return {"group": self.group, "epoch": epoch, "seen": self.detector_set}[name][row]

    def of_detectors(self, values: Array, at: Rows, detectors: Sequence[str]) -> Array:
        """Return some rows of an array [row, detector], with just the named detectors' columns."""
        return values[at][:, [detector_column(self.observation, name) for name in detectors]]

    def trigger_xi2(self, kind: str) -> Array:
        """Return ξ² of each of the `triggers`."""
        return self.candidates.xi2(kind)[self.triggers.row, self.triggers.detector]

    def position(self, kind: str) -> Position:
        """Return where the triggers lie on the ρ–ξ² grid."""
        if ("position", kind) not in self.memory:
            grid = Grid(self.observation.config.snr_threshold)
            self.memory["position", kind] = grid.locate(self.triggers.snr, self.trigger_xi2(kind))
        return self.memory["position", kind]

    def with_subsets(self, values: Array) -> Array:
        """Extend one value per candidate to the rows of its subsets."""
        return np.concatenate([values, *(values[parents] for parents, _ in self.subsets)])

    def sum_triggers(self, values: Array) -> Array:
        """Add up one value per trigger within each row."""
        sums = np.bincount(self.triggers.row, values, self.originals).astype(float)
        if not self.subsets:
            return sums
        table = np.zeros((len(sums), len(self.candidates.detectors)))
        table[self.triggers.row, self.triggers.detector] = values
        fewer = [table.take(parents, axis=0) @ keep for parents, keep in self.subsets]
        return np.concatenate([sums, *fewer])
