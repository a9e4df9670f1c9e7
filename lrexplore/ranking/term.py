"""What a term of ln L is: a public model, and how a run makes it and ranks with it.

Each term is one subclass of `Term`, in a module of `terms` that has the term's name. The ranking,
`Run.model` and a model that is handed back to `Run.rerank` all go through its hooks.
"""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from lrexplore.arguments import Model, Seed, generator, sample_size
from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.ranking.factor import IndexedCandidates, Rows
from lrexplore.ranking.inputs import RankingInputs
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.place import Place

LOWEST_LN_DENSITY = -1e4
"""The floor of a signal model. Anything lower would only swamp an interpolation."""


class Term(Model):
    """The base of the models of ln L. A subclass has a ``logpdf``, and fills in what follows."""

    _meaning: ClassVar[str]
    """A line for the glossary."""
    _hypothesis: ClassVar[str] = "ratio"
    """``signal`` or ``noise`` for a factor of that density; ``ratio`` for anything else."""
    _conditional_on: ClassVar[tuple[str, ...]] = ()
    """What a run has one model for each of: ``group``, ``epoch``, ``detector``, and the set of
    detectors that are ``operating`` or that have ``seen`` the candidate. A model for each
    ``detector`` judges one trigger at a time, and a candidate gets the sum."""
    _settings: ClassVar[tuple[str, ...] | None] = None
    """The settings that its values depend on, so that a rerank can keep them; None for all."""
    _from_background: ClassVar[bool] = False
    """Whether they depend on the noise triggers, and so on which are removed."""
    _switch: ClassVar[str | None] = None
    """A setting that leaves the term out when it is False, 0 or ``none``."""
    _by_group: ClassVar[bool] = True
    """Whether a model may be handed back for one group alone."""

    @classmethod
    def _own_model(cls, inputs: RankingInputs, place: Place) -> Self:
        """Return the run's own model at a place."""
        raise NotImplementedError

    @staticmethod
    def _apply(model: Any, inputs: RankingInputs, rows: IndexedCandidates, at: Rows) -> Array:
        """Return ``model.logpdf`` of the rows ``at``, or of those of their triggers."""
        raise NotImplementedError

    @classmethod
    def _apply_own(cls, inputs: RankingInputs, rows: IndexedCandidates) -> Array:
        """Return `_apply` for all the rows or triggers, each with the run's model at its place.

        A term with thousands of places overrides this, to work out the same for all at once.
        """
        if not cls._conditional_on:
            return cls._apply(cls._whole_run_model(inputs), inputs, rows, slice(None))
        values = np.zeros(len(cls._units(rows)))
        for place, at in cls._places(rows):
            values[at] = cls._apply(cls._own_model(inputs, place), inputs, rows, at)
        return values

    @classmethod
    def _accepted(cls, model: Any, observation: Observation, group: int | None) -> Any:
        """Return a user's model as `_apply` needs it, or refuse one that cannot serve."""
        if not hasattr(model, "logpdf"):
            raise InputError(
                f"the model for {cls.term} needs a logpdf, which a {type(model).__name__} lacks"
            )
        if (own := getattr(model, "term", cls.term)) != cls.term:
            raise InputError(f"a {type(model).__name__} is a model of {own}, not of {cls.term}")
        return model

    @classmethod
    def _cache_key(cls, inputs: RankingInputs) -> Hashable:
        """Return all that the run's own models depend on."""
        config, names = inputs.config, cls._settings
        settings = config if names is None else tuple(getattr(config, name) for name in names)
        return settings, cls._from_background and inputs.background_key

    @classmethod
    def _whole_run_model(cls, inputs: RankingInputs) -> Self:
        """Return `_own_model` of a term that has only one, which like rankings share."""
        build = partial(cls._own_model, inputs, Place(inputs.observation))
        return inputs.shared.cache.get(cls.term, cls._cache_key(inputs), build)

    @classmethod
    def _units(cls, rows: IndexedCandidates) -> Array:
        """Return the row of each value of `_apply`."""
        return rows.triggers.row if "detector" in cls._conditional_on else np.arange(len(rows))

    @classmethod
    def _places(cls, rows: IndexedCandidates) -> Iterator[tuple[Place, Array]]:
        """Yield each place that has a model of its own, and the rows or triggers that are there."""
        observation, row = rows.observation, cls._units(rows)
        where = {name: rows.condition(name, row) for name in cls._conditional_on}
        cell = np.ravel_multi_index(
            list(where.values()), [int(one.max(initial=0)) + 1 for one in where.values()]
        )
        order = np.argsort(cell, kind="stable")
        for at in np.split(order, np.flatnonzero(np.diff(cell[order], prepend=-1)))[1:]:
            first = row[at[0]]
            detector = (
                observation.detectors[where["detector"][at[0]]] if "detector" in where else None
            )
            seen, gps = (
                rows.candidates.snr[first] > 0,
                observation.epochs.start[rows.candidates.epoch[first]],
            )
            yield Place(observation, rows.group[first], detector, None, seen, gps), at

    @classmethod
    def _switched_off_by(cls, config: Config) -> str | None:
        """Return the setting that leaves the term out of ln L, if there is one."""
        if cls.term in config.disabled_terms:
            return "disabled_terms"
        return (
            cls._switch if cls._switch and getattr(config, cls._switch) in (False, "none") else None
        )

    @classmethod
    def _in_ln_lr(cls, rows: IndexedCandidates, ln_density: Array) -> Array:
        """Turn values of `_apply` into the term of each row."""
        if "detector" in cls._conditional_on:
            ln_density = rows.sum_triggers(ln_density)
        return -ln_density if cls._hypothesis == "noise" else ln_density

    @classmethod
    def _values(cls, inputs: RankingInputs, rows: IndexedCandidates) -> Array:
        """Return the term of each row by the run's own models. The last few results are kept."""
        key = cls._cache_key(inputs)
        return rows.cache.get(
            cls.term, key, lambda: cls._in_ln_lr(rows, cls._apply_own(inputs, rows))
        )


def draw_cells(chance: Array, size: int, seed: Seed) -> tuple[Array, ...]:
    """Draw ``size`` cells of a table of probabilities, and return their index along each axis."""
    cells = generator(seed).choice(chance.size, sample_size(size), p=chance.ravel())
    return np.unravel_index(cells, chance.shape)
