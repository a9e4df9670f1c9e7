"""What a factor of the likelihood ratio is, and the rows that it is given."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import Candidates
from lrexplore.errors import InputError
from lrexplore.ranking.cache import Cache
from lrexplore.ranking.grid import Grid, Position
from lrexplore.ranking.observation import Observation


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

    ``first`` lists them by group and detector, and then by time. Those of a group g and a detector
    d begin at ``edges[4 * g + d]``. ``which`` is every trigger's place in the list.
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
    cache: Cache = field(default_factory=lambda: Cache(3))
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
        owner, template = 4 * group + detector, self.candidates.template[row]
        keys = [snr, self.candidates.epoch[row], template, np.rint(gps * 1e4), owner]
        order = np.lexsort(keys)
        is_new = np.any([np.diff(key[order], prepend=-1) != 0 for key in keys], axis=0)
        which = np.empty(len(order), np.intp)
        which[order] = np.cumsum(is_new) - 1
        first, owners = order[is_new], np.arange(4 * len(self.observation.group_sizes) + 1)
        return DistinctTriggers(first, np.searchsorted(owner[first], owners), which)

    def position(self, kind: str) -> Position:
        """Return where the triggers lie on the ρ–ξ² grid."""
        if ("position", kind) not in self.memory:
            xi2 = self.candidates.xi2(kind)[self.triggers.row, self.triggers.detector]
            grid = Grid(self.observation.config.snr_threshold)
            self.memory["position", kind] = grid.locate(self.triggers.snr, xi2)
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


class BuiltInFactor:
    """A factor of the paper's likelihood ratio. Noise factors return minus their logarithm."""

    name: str
    key: tuple[Any, ...] = ()
    """The settings that the values depend on; equal keys give equal values."""

    def evaluate(self, rows: IndexedCandidates) -> Array:
        """Return the term for each row."""
        raise NotImplementedError

    def __call__(self, candidates: Candidates, observation: Observation) -> Array:
        return self.evaluate(IndexedCandidates(candidates, observation))


class Amendment:
    """A factor that changes part of the built-in term of its name, and so needs that term."""

    name: str

    def amend(
        self,
        built_in: Mapping[str, BuiltInFactor],
        rows: IndexedCandidates,
        terms: dict[str, Array],
    ) -> dict[str, Array]:
        """Return the terms that change, given the built-in factors and the rows' terms so far."""
        raise NotImplementedError

    def __call__(self, candidates: Candidates, observation: Observation) -> Array:
        raise InputError(f"the model handed back for {self.name} works only through rerank")
