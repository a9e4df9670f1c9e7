"""Running an experiment, over as many seeds as it needs, and saving its folder."""

import itertools
import math
import platform
import time
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lrexplore._version import __version__
from lrexplore.errors import InputError, SearchWarning
from lrexplore.experiments.description import (
    BASELINE_RUN,
    CODE,
    DESCRIPTION,
    Design,
    named_trials,
    read_design,
    write_design,
)
from lrexplore.experiments.pooling import pooled, stretch_table
from lrexplore.experiments.report import write_experiment_report
from lrexplore.experiments.result import Experiment
from lrexplore.io.factor_code import load_code
from lrexplore.io.files import (
    PathLike,
    atomic_output,
    check_output,
    make_folder,
    protecting,
    spreadsheet_safe,
)
from lrexplore.pipeline.checkpoint import sole_writer
from lrexplore.results.round_rates import round_rate
from lrexplore.results.run import Run, open_run
from lrexplore.sensitivity.recovery import Recovery
from lrexplore.studies.trial import Trial
from lrexplore.studies.trial_runner import INJECTION_SEED_OFFSET, TrialRunner

TABLE, BY_SEED, REPORT, SEARCHES = "table.csv", "by_seed.csv", "report.html", "searches"

_FEWEST_COUNTED = 2  # slid candidates above the threshold; with fewer the count is only a bound
_MOST_SEEDS = 100  # if a precision is asked for without a time limit


def _counted_far(recoveries: Iterable[Recovery]) -> float:
    """Return the lowest round rate in Hz that the slides of every trial can count."""
    lowest = _FEWEST_COUNTED * max(one.lowest_measured_far for one in recoveries)
    return max(round_rate(lowest)[1], lowest)


def _seeds(options: Mapping[str, Any], own: int | None) -> tuple[list[int | None], Iterator[int]]:
    """Return the seeds that must be run, and those that may follow."""
    given, is_open = options["seeds"], options["precision"] or options["time_limit"]
    given = 1 if given is None else given
    if own is None:
        if is_open or not (isinstance(given, Integral) and given == 1):
            raise InputError("seeds, precision and time_limit need a run of a Simulation")
        return [None], iter(())
    if isinstance(given, Integral):
        given = range(own, own + int(given))
    seeds = list(given) if isinstance(given, Iterable) else []
    if not (seeds and all(isinstance(one, Integral) and int(one) >= 0 for one in seeds)):
        raise InputError(
            f"seeds must be how many, or a list of whole numbers; not {options['seeds']!r:.60}"
        )
    if len(set(seeds)) < len(seeds):
        raise InputError("a seed is given twice, and would count twice")
    return [int(one) for one in seeds], itertools.count(max(seeds) + 1) if is_open else iter(())


def _reason_to_stop(
    result: Experiment, options: Mapping[str, Any], seconds: Sequence[float]
) -> str:
    """Return why to run no further seed, given the ``seconds`` that each has taken; or nothing."""
    precision, limit = options["precision"], options["time_limit"]
    reached = f"±{result.precision:.1%} after {len(seconds)} seed(s)"
    if precision and result.precision <= precision:
        return f"The precision asked for is reached: {reached}."
    short = f", short of the ±{precision:.1%} asked for" if precision else ""
    if limit and sum(seconds) + max(seconds) > limit:
        return f"The time limit allows no more: {reached}{short}."
    if not limit and len(seconds) >= _MOST_SEEDS:
        return f"Without a time limit it ends here: {reached}{short}."
    return ""


@contextmanager
def _warnings_once() -> Iterator[list[str]]:
    """Yield a list that gets the block's distinct warnings, which are then raised once each."""
    texts: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", SearchWarning)
            yield texts
    finally:
        for text, category in {str(one.message): one.category for one in caught}.items():
            texts.append(text)
            warnings.warn(text, category, stacklevel=5)


def _measured(design: Design, runner: TrialRunner, folder: Path) -> Experiment:
    options, names, far = design.options, list(design.trials), design.options["far"]
    required, further = _seeds(options, runner.own_seed)
    tables, seeds, seconds = [], [], []
    for seed in itertools.chain(required, further):
        began, by_place = time.perf_counter(), dict(runner.recoveries(seed))
        recoveries = {name: by_place[place] for place, name in enumerate(names)}
        far = far or _counted_far(recoveries.values())
        tables.append(stretch_table(recoveries, far, bool(options["singles"])).assign(seed=seed))
        seeds += [] if seed is None else [seed]
        seconds.append(time.perf_counter() - began)
        by_seed = pd.concat(tables, ignore_index=True)
        result = Experiment(pooled(by_seed), by_seed, tuple(seeds), folder)
        is_open = options["precision"] or options["time_limit"]
        may_stop = is_open and len(tables) >= len(required)
        if may_stop and (stopped := _reason_to_stop(result, options, seconds)):
            return replace(result, stopped=stopped)
    return result


def _prepared(folder: PathLike) -> Path:
    """Return the folder, unless writing there would replace what is not an experiment's."""
    home = make_folder(folder)
    ours = [home / name for name in (DESCRIPTION, CODE, BASELINE_RUN, TABLE, BY_SEED, REPORT)]
    is_experiment = (home / DESCRIPTION).exists() and (home / BY_SEED).exists()
    for path in ours:
        if path.exists() and not (is_experiment or (home / SEARCHES).is_dir()):
            raise InputError(f"{path} would be replaced; give the experiment a folder of its own")
    for name in (DESCRIPTION, TABLE, BY_SEED, REPORT):
        check_output(home / name)
    make_folder(home / SEARCHES)
    return home


def _write_table(table: pd.DataFrame, path: Path) -> None:
    with atomic_output(path) as temporary:
        table.assign(trial=table["trial"].map(spreadsheet_safe)).to_csv(temporary, index=False)


def _save(result: Experiment, design: Design, runner: TrialRunner, cautions: list[str]) -> None:
    """Write the folder. Its description names the seeds that were run, so that it repeats."""
    is_redrawn = runner.draws_anew or any(seed != runner.own_seed for seed in result.seeds)
    options = {
        "far": result.table["far_hz"].iloc[0],
        "singles": bool(design.options["singles"]),
        "seeds": result.seeds or None,
        # Given injections are drawn anew, so a repeat is given them only if this was.
        "injection_count": runner.count if runner.draws_anew else None,
        "injections": runner.populations if runner.draws_anew else None,
    }
    packages = {name: version(name) for name in ("lalsuite", "numpy", "scipy", "numba")}
    record = {
        "versions": {"lrexplore": __version__, "python": platform.python_version(), **packages},
        "baseline_versions": design.run.provenance["versions"],
        "inputs": design.run.provenance["inputs"],
        **{name: design.options[name] for name in ("precision", "time_limit")},
        "stopped": result.stopped,
        "injection_seeds": [
            INJECTION_SEED_OFFSET + seed
            for seed in (result.seeds or [0] if is_redrawn else [])
            if runner.draws_anew or seed != runner.own_seed
        ],
    }
    record = {name: value for name, value in record.items() if value}
    write_design(replace(design, options=options), record, result.folder)
    _write_table(result.table, result.folder / TABLE)
    _write_table(result.by_seed, result.folder / BY_SEED)
    write_experiment_report(result, design, record, cautions, result.folder / REPORT)


def _carried_out(design: Design, folder: PathLike, workers: Any, progress: bool) -> Experiment:
    """Check all that can be checked, then measure and save."""
    options = design.options
    for name in ("far", "precision", "time_limit", "injection_count"):
        kind, words = (Integral, "whole ") if name == "injection_count" else (Real, "")
        value: Any = options[name]
        if value is not None and not (isinstance(value, kind) and 0 < float(value) < math.inf):
            raise InputError(f"{name} must be a positive {words}number, not {value!r:.60}")
    if not isinstance(options["singles"], bool | np.bool_ | None):
        raise InputError(f"singles must be true or false, not {options['singles']!r:.60}")
    design.code()
    trials, drawing = (
        list(design.trials.values()),
        (options["injections"], options["injection_count"]),
    )
    runner = TrialRunner(design.run, trials, *drawing, workers=workers, progress=progress)
    required, further = _seeds(options, runner.own_seed)
    if runner.draws_anew or required != [runner.own_seed] or next(further, None) is not None:
        for name in (one.name for one in runner.populations if one.sampler):
            raise InputError(
                f"population {name} has a sampler, which cannot be saved; make its injections the "
                "baseline's with search(run, injections=...)"
            )
    home = _prepared(folder)
    runner.cache = home / SEARCHES
    with sole_writer(home / DESCRIPTION):
        with _warnings_once() as cautions:
            result = _measured(design, runner, home)
        _save(result, design, runner, cautions)
    return result


def experiment(
    run: Run | PathLike,
    trials: Mapping[str, Any],
    folder: PathLike,
    *,
    far: float | None = None,
    singles: bool = False,
    seeds: int | Sequence[int] = 1,
    precision: float | None = None,
    time_limit: float | None = None,
    injections: Any = None,
    injection_count: int | None = None,
    workers: Any = None,
    progress: bool = True,
) -> Experiment:
    """Measure the sensitive volume of some trials against a baseline, and save it all in a folder.

    A trial is reranked if it can be, and searched again if it must. Searches are kept in the
    folder, so the same call goes on after an interruption, and one with more trials or seeds does
    only what is new. `repeat_experiment` repeats the folder elsewhere.

    Args:
        run: The baseline, or its file.
        trials: Each trial's name and its changes. A change is any setting of `Config`; ``config``,
            a preset, file or `Config`; ``bank``, ``chirp_mass`` or ``curves`` as for `search`;
            ``factors``, which take the place of the baseline's; or one value of those, as
            ``"curves.V1"`` or ``"FACTOR.PARAMETER"``.
        folder: Where the result goes.
        far: The false-alarm rate in Hz. By default it is the lowest of one a year, month, week,
            day, hour or minute that every trial's time slides count.
        singles: Whether a single counts as found at a rate that is extrapolated for singles.
        seeds: For a simulation, how many stretches of noise to pool, from the run's own seed
            upwards; or a list of seeds. Each has its own injections.
        precision: Add seeds until each trial's overall ratio is known to this share, such as 0.02
            for a 95% interval of ±2%.
        time_limit: Add seeds, but none that is likely to end after so many seconds.
        injections: Populations to draw from, as for `search`. By default the run's own injections
            serve. For new noise or a better network, more are drawn from the run's populations.
        injection_count: How many to draw for each seed; by default as many as the run has.
        workers: As for `search`.
        progress: Show progress bars.
    """
    options = {"far": far, "singles": singles, "seeds": seeds, "precision": precision}
    options |= {"time_limit": time_limit, "injections": injections}
    with protecting(run, trials):
        if not isinstance(run, Run | str | Path):
            raise InputError(f"the baseline must be a run; search this {type(run).__name__} first")
        run = run if isinstance(run, Run) else open_run(run)
        named = named_trials(Trial.of(run), trials)
        design = Design(run, named, options | {"injection_count": injection_count})
        return _carried_out(design, folder, workers, progress)


def description_in(path: PathLike) -> Path:
    """Return the TOML file of an experiment, given that or its folder."""
    given = Path(path).expanduser()
    return given / DESCRIPTION if given.is_dir() else given


def repeat_experiment(
    path: PathLike,
    folder: PathLike,
    *,
    code: PathLike | None = None,
    workers: Any = None,
    progress: bool = True,
) -> Experiment:
    """Carry out an experiment that was saved, or that was written by hand as TOML.

    Args:
        path: Its folder, or its ``experiment.toml``.
        folder: Where the new result goes.
        code: The Python file that defines its factors, usually ``factors.py`` in its folder. It is
            run, so read it first. No file is run unless it is named here.
        workers: As for `search`.
        progress: Show progress bars.
    """
    with protecting():
        design = read_design(description_in(path), load_code(code))
        return _carried_out(design, folder, workers, progress)
