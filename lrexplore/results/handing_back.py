"""Ranking a run with a user's models in place of its own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from lrexplore.arguments import index
from lrexplore.arrays import Array
from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.models.network import set_codes
from lrexplore.models.noise_density import NoiseSnr, NoiseXi2
from lrexplore.models.ratios import GlitchTest
from lrexplore.ranking.factor import Amendment, Factor, IndexedCandidates
from lrexplore.ranking.grid import Grid, interpolate
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.signal.population import with_neighbours
from lrexplore.ranking.signal.template_prior import TemplatePrior
from lrexplore.ranking.signal.xi2 import LOWEST_LN_DENSITY
from lrexplore.ranking.signal.xi2_model import ranked_kind
from lrexplore.results.run_models import RunModels, check_term, detector_column

_PER_TRIGGER = ("signal_xi2", "noise_snr", "noise_xi2", "noise_template", "glitch_test")
_OF_OPERATING = ("signal_detectors", "noise_detectors", "subthreshold")
_OF_SEEN = ("signal_snr_time_phase", "noise_time_phase")
"""A model of these last two kinds counts where just its own detectors operate, or are seen."""
_SWITCHES = {
    "noise_template": "template_rates",
    "subthreshold": "subthreshold",
    "glitch_test": "glitch_test",
}


class _Placed(NamedTuple):
    """A model, and the group and the detector's column for which it counts; None for all."""

    model: Any
    group: int | None
    column: int | None


class _EachTrigger(IndexedCandidates):
    """Rows for which a built-in factor returns each trigger's value, and not their sums."""

    def sum_triggers(self, values: Array) -> Array:
        return values


class HandedBack(Amendment):
    """One term, with some of its models replaced. Where several apply, the last counts."""

    def __init__(self, name: str, placed: Sequence[_Placed]) -> None:
        self.name, self.placed = name, tuple(placed)

    def __repr__(self) -> str:
        return f"<{len(self.placed)} model(s) handed back for {self.name}>"

    def model_at(self, place: RunModels) -> Any:
        """Return the model that counts at a place of the run, or None."""
        for model, group, column in reversed(self.placed):
            if (group is None or group == place.group) and (
                column is None or column == place.column
            ):
                if self.name not in _OF_OPERATING + _OF_SEEN:
                    return model
                present = place.seen if self.name in _OF_SEEN else place.operating
                if sorted(_columns(place.observation, model)) == np.flatnonzero(present).tolist():
                    return model
        return None

    def amend(
        self, built_in: Mapping[str, Any], rows: IndexedCandidates, terms: dict[str, Array]
    ) -> dict[str, Array]:
        factor = built_in[self.name]
        if self.name in _PER_TRIGGER:
            if self.name == "glitch_test" and rows.candidates.glitch_snr is None:
                return {}
            each = _EachTrigger(*(getattr(rows, one.name) for one in fields(rows)))
            values = np.array(factor.evaluate(each), float)
            for model, at in self._triggers(rows):
                values[at] = self._of_triggers(model, factor, rows, at, each)
            changed = {self.name: rows.sum_triggers(values)}
        else:
            values = np.array(terms[self.name], float)
            for model, at in self._candidates(rows):
                values[at] = self._of_candidates(model, factor, rows, at, terms[self.name][at])
            changed = {self.name: values}
        if not np.isfinite(values).all():
            raise InputError(
                f"the model for {self.name} gave {values[~np.isfinite(values)][0]} for a "
                "candidate; ln L needs a finite density wherever the search can find one"
            )
        if self.name == "population":  # the run must still expect one signal in all
            volume, share = built_in["volume"], self.placed[-1].model.share
            total = rows.observation.epochs.duration @ (volume.volumes @ share)
            changed["volume"] = terms["volume"] + np.log(volume.total / total)
        return changed

    def _triggers(self, rows: IndexedCandidates) -> Iterator[tuple[Any, Array]]:
        """Yield each model, and the triggers for which it counts."""
        for model, group, column in self.placed:
            wanted = _is(rows.triggers.group, group) & _is(rows.triggers.detector, column)
            if wanted.any():
                yield model, np.flatnonzero(wanted)

    def _candidates(self, rows: IndexedCandidates) -> Iterator[tuple[Any, Array]]:
        """Yield each model, and the rows for which it counts."""
        observation = rows.observation
        for model, group, _ in self.placed:
            wanted = _is(rows.group, group)
            if self.name in _OF_OPERATING + _OF_SEEN:
                operating = set_codes(observation.detectors, observation.epochs.operating)
                present = (
                    rows.detector_set if self.name in _OF_SEEN else operating[rows.candidates.epoch]
                )
                wanted &= present == sum(1 << column for column in _columns(observation, model))
            if wanted.any():
                yield model, np.flatnonzero(wanted)

    def _of_triggers(
        self, model: Any, factor: Any, rows: IndexedCandidates, at: Array, each: _EachTrigger
    ) -> Array:
        """Return the term of some triggers."""
        row, column, group, snr, gps = (one[at] for one in rows.triggers)
        table, observation = rows.candidates, rows.observation
        if self.name == "signal_xi2":  # tabulated as the run's own models are
            grid, (x, y, ln_xi2) = (
                Grid(observation.config.snr_threshold),
                rows.position(factor.kind),
            )
            ln_density = model.logpdf(*np.broadcast_arrays(grid.xi2, grid.snr[:, None]))
            tables = np.maximum(ln_density + np.log(grid.xi2), LOWEST_LN_DENSITY)[None]
            return interpolate(tables.astype(np.float32), 0 * row, x[at], y[at]) - ln_xi2[at]
        if self.name == "noise_template":  # keeping what leaving out its own seconds changes
            template, sizes = table.template[row], observation.group_sizes[group]
            own = factor.with_own_seconds(template, column, gps)
            theirs = model.logpdf(template - observation.group_edges[group]) + np.log(sizes)
            return np.asarray(factor.evaluate(each)[at] + np.log(own) - theirs)
        xi2 = table.xi2(factor.background.kind)[row, column]
        noise = model.noise if isinstance(model, GlitchTest) else model
        timed = isinstance(noise, NoiseSnr | NoiseXi2) and noise.gps is not None
        when = {"gps": gps} if timed and not rows.are_draws else {}
        if self.name == "glitch_test":
            return np.asarray(
                model.logpdf(np.asarray(table.glitch_snr)[row, column], xi2, snr, **when)
            )
        return -np.asarray(
            model.logpdf(*([snr] if self.name == "noise_snr" else [xi2, snr]), **when)
        )

    def _of_candidates(
        self, model: Any, factor: Any, rows: IndexedCandidates, at: Array, before: Array
    ) -> Array:
        """Return the term of some rows, which was ``before``."""
        table, name = rows.candidates[at], self.name
        if name in _OF_OPERATING + _OF_SEEN:
            columns = _columns(rows.observation, model)
            snr, delay, phase = (one[:, columns] for one in (table.snr, table.delay, table.phase))
            table = replace(table, snr=snr, delay=delay, phase=phase)
        if name == "population":
            return np.asarray(model._look_up(table.template, table.network_snr))
        if name == "volume":
            return np.asarray(model.logpdf(table.template, table.epoch))
        if name == "noise_rate":  # keeping what leaving out its own seconds changes
            group = rows.group[at]
            return np.asarray(
                before - factor.table[table.epoch, group] - model.logpdf(group, table.epoch)
            )
        if name == "subthreshold":
            if rows.candidates.subthreshold is None:
                return before
            parent = rows.with_subsets(np.arange(rows.originals))[at]  # subsets share its term
            seen = rows.candidates.seen[parent][:, columns]
            return np.asarray(model.logpdf(rows.candidates.subthreshold[parent], seen))
        if name == "signal_snr_time_phase":
            ln_density = model.logpdf(table.snr, table.delay, table.phase)
        elif name == "noise_time_phase":
            ln_density = model.logpdf(table.delay, table.phase)
        else:
            ln_density = model.logpdf(table.seen)
        return (
            -ln_density if name.startswith("noise") else np.maximum(ln_density, LOWEST_LN_DENSITY)
        )


def _is(values: Array, wanted: int | None) -> Array:
    return np.ones(len(values), bool) if wanted is None else np.asarray(values == wanted)


def _columns(observation: Observation, model: Any) -> list[int]:
    return [detector_column(observation, name) for name in model.detectors]


def _checked(name: str, model: Any, observation: Observation) -> Any:
    """Return a model as the term needs it, or refuse one that cannot serve."""
    if name == "population":
        if callable(model):
            model = TemplatePrior.from_function(observation.bank, model)
        if not isinstance(model, TemplatePrior):
            raise InputError(
                "a population must be a TemplatePrior, or a function of masses and spins"
            )
        return with_neighbours(model, observation)
    if not hasattr(model, "logpdf"):
        raise InputError(
            f"the model for {name} needs a logpdf, which a {type(model).__name__} lacks"
        )
    own_term = getattr(model, "term", name)
    if own_term != name:
        raise InputError(f"a {type(model).__name__} is a model of {own_term}, not of {name}")
    if name in _OF_OPERATING + _OF_SEEN:
        if not hasattr(model, "detectors"):
            raise InputError(f"the model for {name} needs `detectors`, the names that it is for")
        wanted = np.isin(np.arange(len(observation.detectors)), _columns(observation, model))
        operating = observation.epochs.operating
        fits = operating >= wanted if name in _OF_SEEN else operating == wanted
        if not fits.all(axis=1).any():
            raise InputError(
                f"the model for {name} is of {', '.join(model.detectors)}, which are never "
                f"{'all' if name in _OF_SEEN else 'just the detectors'} operating in this run"
            )
    return model


def _check_switched_on(name: str, config: Config) -> None:
    if name in config.disabled_terms:
        setting = "disabled_terms"
    elif name in _SWITCHES and not getattr(config, _SWITCHES[name]):
        setting = _SWITCHES[name]
    elif name.endswith("_xi2") and config.xi2 != ranked_kind(config):
        setting = "xi2"
    else:
        return
    raise InputError(f"the term {name} is off, so its model would do nothing; change {setting} too")


def with_models(
    factors: Sequence[Factor], models: Mapping[Any, Any], observation: Observation, config: Config
) -> list[Factor]:
    """Return a run's factors with `Run.rerank`'s ``models`` laid over them."""
    if not isinstance(models, Mapping):
        raise InputError("models must map each term to its model, as {'signal_xi2': model}")
    by_name = {factor.name: factor for factor in factors}
    for key, given in models.items():
        parts: list[Any] = list(key) if isinstance(key, tuple) else [key]
        name, group, detector, *more = parts + [None] * 3
        check_term(name)
        _check_switched_on(name, config)
        by_group = name not in ("population", "volume")
        if (
            any(more)
            or (detector and name not in _PER_TRIGGER)
            or (group is not None and not by_group)
        ):
            form = ", group" * by_group + ", detector" * (name in _PER_TRIGGER)
            raise InputError(f"a model for {name} goes under ({name!r}{form}) at most, not {key!r}")
        if name == "noise_template" and group is None and len(observation.group_sizes) > 1:
            raise InputError(
                "a model for noise_template is of one group; give it under (name, group)"
            )
        group = None if group is None else index("group", group, len(observation.group_sizes))
        column = None if detector is None else detector_column(observation, detector)
        earlier = by_name.get(name, HandedBack(name, ()))
        if not isinstance(earlier, HandedBack):
            raise InputError(f"{name} is already replaced by a factor; drop that with factors=[]")
        several = given if isinstance(given, list | tuple) else [given]
        placed = [_Placed(_checked(name, one, observation), group, column) for one in several]
        if not placed:
            raise InputError(f"the list of models for {name} is empty")
        by_name[name] = HandedBack(name, [*earlier.placed, *placed])
    # The population rescales the built-in volume term, so it goes before one that replaces that.
    return sorted(by_name.values(), key=lambda factor: factor.name != "population")
