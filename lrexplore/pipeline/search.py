"""The whole search, from strain to a ranked run."""

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from lrexplore import mapped
from lrexplore._version import __version__
from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank
from lrexplore.coincidence.candidates import Candidates
from lrexplore.coincidence.record import Record
from lrexplore.coincidence.record_on_disk import collect, workers_for
from lrexplore.compiling import is_compiled
from lrexplore.config import FILTER_SETTINGS, Config
from lrexplore.display import notice_stream
from lrexplore.errors import InputError, SearchWarning
from lrexplore.executors import executor_for, threads_for
from lrexplore.filtering.engine.blocks import filter_blocks
from lrexplore.io.banks import read_bank
from lrexplore.io.cache import content_digest
from lrexplore.io.factors import checked_factors
from lrexplore.io.files import (
    PathLike,
    browsing,
    check_not_input,
    check_output,
    protect_all,
    protecting,
)
from lrexplore.io.settings import read_config_for
from lrexplore.io.strain.selection import as_strain
from lrexplore.pipeline.checkpoint import Checkpoint, sole_writer
from lrexplore.pipeline.detail_task import detail_task
from lrexplore.pipeline.earlier_run import EarlierStrain, as_run, check_models_fit
from lrexplore.pipeline.forecast import forecast
from lrexplore.pipeline.group_task import described
from lrexplore.pipeline.injection_inputs import (
    POPULATIONS_KEY,
    drawn_injections,
    population_values,
    recorded_populations,
    wanted_injections,
)
from lrexplore.pipeline.injection_task import injection_task
from lrexplore.pipeline.inputs import (
    check_before_filtering,
    open_sources,
    warn_of_spectra,
    warn_of_unmade,
)
from lrexplore.pipeline.plan import Plan
from lrexplore.pipeline.tasks import Result, filter_task, unpacked
from lrexplore.pipeline.workers import Workers
from lrexplore.ranking.factor import Factor
from lrexplore.ranking.observation import Observation, typical_psd
from lrexplore.results.details import Details, worth_keeping
from lrexplore.results.products import Campaign, Notes, Products
from lrexplore.results.run import Run
from lrexplore.results.strain_origin import PROVENANCE_KEY, directions
from lrexplore.scratch import scratch_folder
from lrexplore.sensitivity.populations import Population
from lrexplore.significance.store import CandidateStore, trial_order
from lrexplore.simulate.injections import Injections
from lrexplore.simulate.simulation import Simulation

USUAL_INJECTIONS = 2000
_INJECTIONS_PER_TASK = 160
_LONG_SEARCH = 30.0  # s of expected wall time from which the forecast is printed
_MOST_IN_MEMORY = 5e7  # bytes of results; more wait on disk, even in a search with no output
_COMPILING = (
    "compiling the filter and the ranking for this processor, which takes about 20 s; the bar "
    "moves once that is done, and later searches need not wait"
)


def _in_trial_order(candidates: Candidates) -> Candidates:
    return candidates[trial_order(candidates)]


class _Filtered(NamedTuple):
    """The results of the filter tasks, by batch and then epoch, and the groups' description.

    ``psd`` is [epoch, detector, frequency].
    """

    results: list[Result]
    model: dict[str, Array]
    psd: Array


def _filter(plan: Plan, workers: Workers) -> _Filtered:
    stretches = [plan.stretch(epoch) for epoch in range(len(plan.epochs))]
    results = workers.run(
        "filter",
        {
            f"filter-{batch.first_group}-{stretch.epoch}": partial(filter_task, stretch, batch)
            for batch in plan.filter_batches
            for stretch in stretches
        },
    )
    psd = mapped.zeros((len(stretches), *results[0]["psd"].shape), float)
    for slab in mapped.slabs(psd):
        psd[slab] = [one.pop("psd") for one in results[slab]]
    model = described(plan.whole, typical_psd(psd, plan.epochs), plan.config, workers)
    return _Filtered(results, model, psd)


def _horizons_and_counts(plan: Plan, results: list[Result]) -> tuple[Array, Array]:
    epochs, detectors = plan.epochs, len(plan.detectors)
    horizon = mapped.zeros((len(epochs), detectors, len(plan.bank)), np.float32)
    counts = mapped.zeros(
        (int(epochs.duration.sum()), len(plan.whole.groups), detectors), np.uint16
    )
    for epoch, end in enumerate(np.cumsum(epochs.duration)):
        own = results[epoch :: len(epochs)]
        horizon[epoch] = np.concatenate([one.pop("horizon") for one in own], axis=1)
        seconds = slice(end - epochs.duration[epoch], end)
        counts[seconds] = np.concatenate([one.pop("counts") for one in own], axis=1)
        mapped.release(horizon, counts)
    return horizon, counts


def _merge(plan: Plan, filtered: _Filtered) -> tuple[CandidateStore, Notes]:
    results = filtered.results
    found = _in_trial_order(Candidates(plan.detectors, **unpacked("candidates", results)))
    slid = int(np.searchsorted(found.trial, 1))
    observation = Observation(
        plan.detectors,
        plan.config,
        plan.bank,
        plan.group,
        plan.epochs,
        filtered.psd,
        *_horizons_and_counts(plan, results),
        collect(Record(**unpacked("record", [one])) for one in results),
        **filtered.model,
    )
    gates = np.unique(np.concatenate([one["gates"] for one in results]), axis=0)
    zero_lag = replace(found[:slid], stride=None)
    return CandidateStore(observation, zero_lag, found[slid:]), _notes(plan, gates)


def _notes(plan: Plan, gates: Array) -> Notes:
    rows = [
        (name, note.start, note.end, kind, note.label)
        for name in plan.detectors
        for kind, notes in plan.notes(name).items()
        for note in notes
    ]
    rows += [
        (plan.detectors[int(column)], start, end, "gate", f"transient of {peak:.0f} σ")
        for column, start, end, peak in gates
    ]
    detector, start, end, kind, label = map(np.array, zip(*rows, strict=True))
    return Notes(detector, start.astype(float), end.astype(float), kind, label)


def _inject(plan: Plan, injections: Injections, workers: Workers) -> Campaign:
    epoch, tasks = plan.epochs.index(injections.gps), {}
    order = np.argsort(injections.chirp_mass, kind="stable")
    for one in np.unique(epoch[epoch >= 0]):
        rows = order[epoch[order] == one]
        pieces = np.array_split(rows, math.ceil(len(rows) / _INJECTIONS_PER_TASK))
        for index, piece in enumerate(pieces):
            arguments = plan.stretch(int(one)), plan.whole, injections[piece], piece
            tasks[f"inject-{one}-{index}"] = partial(injection_task, *arguments)
    results = workers.run("injections", tasks)
    measured, snr = unpacked("snr", results), np.zeros((len(injections), len(plan.detectors)))
    snr[measured["row"]] = measured["value"]
    warn_of_unmade(injections, snr, plan.config)
    candidates = Candidates(plan.detectors, **unpacked("candidates", results))
    return Campaign(injections, snr, _in_trial_order(candidates))


def _details(plan: Plan, run: Run, workers: Workers) -> Details | None:
    candidates, best = run.candidates, worth_keeping(run.events())
    tasks = {}
    for epoch in np.unique(candidates.epoch[best]):
        rows = best[candidates.epoch[best] == epoch]
        arguments = plan.stretch(int(epoch)), plan.whole, candidates[rows], rows
        tasks[f"detail-{content_digest(rows)}"] = partial(detail_task, *arguments)
    return Details(**unpacked("details", workers.run("details", tasks))) if tasks else None


def _own_injections(
    earlier: EarlierStrain, count: int | None, seed: int | None
) -> Injections | list[Population] | None:
    """Return a run's injections, or its populations if a new draw is asked for."""
    run = earlier.run
    if count == 0:
        return None
    if count is not None or seed is not None:
        return recorded_populations(run.products.provenance)
    # `check_coverage` warns of a detector that is new.
    further = [name for name in earlier.sees_further() if name in run.detectors]
    if further and run.injections is not None and run.injections.weight.any():
        message = (
            f"the run's injections were drawn for a less sensitive {', '.join(further)}, so too "
            "few lie as far away as this network sees; `experiment` draws them for both"
        )
        warnings.warn(message, SearchWarning, stacklevel=3)
    return run.injections


def search(
    strain: Any,
    *,
    bank: Bank | PathLike | None = None,
    chirp_mass: tuple[float, float] | None = None,
    config: Config | PathLike | None = None,
    injections: Any = None,
    injection_count: int | None = None,
    injection_seed: int | None = None,
    segments: Any = None,
    vetoes: Any = None,
    span: tuple[float, float] | None = None,
    psd: Any = None,
    gates: Any = None,
    curves: Any = None,
    noise_seed: int | None = None,
    factors: Sequence[Factor] | None = None,
    output: PathLike | None = None,
    workers: Any = None,
    progress: bool = True,
) -> Run:
    """Search strain for compact binaries and return the ranked run.

    Given a run, it searches that run's strain again, with its segments, gates, known PSDs, bank,
    settings, factors and injections, so that `compare` can pair the two. What else is given takes
    their place, except that ``segments``, ``vetoes``, ``span`` and ``gates`` add to the run's.

    Args:
        strain: Files, folders, ``"H1=path"``, gwpy or PyCBC series, a mapping from detector to
            any of these, a `Simulation`, or a `Run` or its file.
        bank: A `Bank`, a bank file, or the name of a shipped bank; by default ``bbh``.
        chirp_mass: Use only the templates in this range, in solar masses.
        config: A `Config`, a TOML file or a preset's name.
        injections: `Injections` or their file, or one or more `Population` objects or names
            (``bns``, ``bbh``, ``imbh``) from which ``injection_count`` are drawn.
        injection_count: How many injections to draw from populations; by default 2000. Given
            with a run, it draws anew from that run's populations, and 0 goes without.
        injection_seed: The seed of that draw; by default 0.
        segments: Search only this time: a segment list, ``"H1=path"`` or GPS intervals.
        vetoes: Leave out this time, given in the same forms.
        span: Read only from this GPS start to this GPS end.
        psd: The noise to assume, in place of the data's own spectrum: a `NoiseCurve`, its file or
            name, ``"H1=path"``, a gwpy or PyCBC frequency series, or a mapping by detector. A fine
            one is averaged. No drift is corrected, and 3 s of data can be searched.
        gates: Strain to ignore, as PyCBC gating files or (GPS time, half-width, taper) in s, by
            detector: ``"L1=path"`` or a mapping. Short zeros in the strain count as gates too.
        curves: Changes to a run's network, by detector: None leaves it out. In a simulation a
            number scales its horizon, and a noise curve, file or name replaces or adds it.
        noise_seed: Another seed for the noise and glitches of a run's simulation.
        factors: Terms of one's own to rank with, as in `Run.rerank`.
        output: Save the run here. Finished tasks are kept beside it until then, so the same
            call goes on after an interruption. It may be none of the inputs, and no other
            search may be writing it.
        workers: A number of processes (all usable cores by default), or a Dask client or
            scheduler address. They filter, and also rank if the run is large.
        progress: Show progress bars, on standard error or in the notebook.
    """
    began = time.perf_counter()
    given = strain, bank, config, injections, segments, vetoes, psd, gates, curves
    with protecting(*given) as made_from:
        earlier, count_by_default, populations = None, USUAL_INJECTIONS, []
        if (base := as_run(strain)) is not None:
            earlier = EarlierStrain.of(base, curves, noise_seed)
            strain, bank = earlier.origin, base.bank if bank is None else bank
            if factors is None:
                base.ranking.check_factors_at_hand()
                factors = base.factors
            if injections is None:
                injections = _own_injections(earlier, injection_count, injection_seed)
                count_by_default = len(base.injections or ()) or count_by_default
                populations = base.products.provenance.get(POPULATIONS_KEY, [])
        elif curves is not None or noise_seed is not None:
            raise InputError("curves and noise_seed change a run; a Simulation takes its own")
        simulated, factors = isinstance(strain, Simulation), checked_factors(factors or ())
        injection_count = count_by_default if injection_count is None else injection_count
        injection_seed, bank = injection_seed or 0, "bbh" if bank is None else bank
        if not isinstance(config, Config):
            defaults = base.config if base else Config()
            config = read_config_for(config, defaults, factors) if config else defaults
        target = check_output(output) if output is not None else None
        templates = bank if isinstance(bank, Bank) else read_bank(bank)
        templates = templates.within(*chirp_mass) if chirp_mass is not None else templates
        with browsing():  # a folder of strain may also hold the outputs of an earlier search
            opened = earlier.sources(config.veto_category) if earlier else strain
            sources = open_sources(
                opened, config, psd=psd, gates=gates, segments=segments, vetoes=vetoes, span=span
            )
        protect_all([as_strain(source).files for source in sources.values()])
        if simulated:
            protect_all(strain.noise_curves, strain.signals)
    if target:
        check_not_input(target, made_from)
    plan = Plan(sources, templates, config)
    wanted = wanted_injections(injections, injection_count, plan)
    if wanted is not None and not isinstance(wanted, Injections):
        populations = population_values(wanted)
    if base:
        check_models_fit(base, factors, plan.bank, config, plan.detectors)
    check_before_filtering(plan, wanted)
    inputs = {name: list(source.provenance) for name, source in sources.items()}

    with sole_writer(target):
        with executor_for(workers) as (executor, count):
            checkpoint = None
            if target:
                drawn = wanted is not None and not isinstance(wanted, Injections)
                identity = {
                    "lrexplore version": __version__,
                    "strain": content_digest([inputs, plan.segments]),
                    "bank": content_digest(plan.bank.columns()),
                    "injections": content_digest(
                        [wanted, drawn and [injection_count, injection_seed]]
                    ),
                    **{name: str(getattr(config, name)) for name in FILTER_SETTINGS},
                }
                checkpoint = Checkpoint(target.with_name(f"{target.name}.parts"), identity)
            number = (
                len(wanted) if isinstance(wanted, Injections) else injection_count * bool(wanted)
            )
            expected = forecast(plan, count, number)
            if checkpoint is None and expected.result_bytes > _MOST_IN_MEMORY:
                checkpoint = Checkpoint(scratch_folder() / f"parts-{uuid4()}", {})
            if progress and expected.seconds > _LONG_SEARCH:
                print(expected.text, file=notice_stream())
            if progress and not is_compiled(filter_blocks):
                print(_COMPILING, file=notice_stream())

            pool = Workers(executor, count, checkpoint, progress)
            filtered = _filter(plan, pool)
            warn_of_spectra(plan, filtered.psd, simulated)
            if wanted is not None and not isinstance(wanted, Injections):
                wanted = drawn_injections(
                    plan, filtered.psd, wanted, injection_count, injection_seed
                )
            campaign = _inject(plan, wanted, pool) if wanted is not None else None
        # The results grow with the data, so the pool has ended before they are read and ranked.
        planted = strain.signals if simulated else None
        products = Products(*_merge(plan, filtered), {}, campaign=campaign, planted=planted)
        run = Run(products, config, factors)
        run.made_from = frozenset(made_from)
        if (rankers := workers_for(products.store.observation.record, workers)) != 1:
            with executor_for(rankers) as ranking_pool:
                run.ranking.work_out(*ranking_pool)
        with threads_for(count) as pool.executor:
            details = _details(plan, run, pool)

        packages = ("lalsuite", "numpy", "scipy", "numba")
        provenance = {
            "versions": {"lrexplore": __version__} | {name: version(name) for name in packages},
            "inputs": inputs,
            "bank": plan.bank.name,
            PROVENANCE_KEY: [directions(strain, plan.sources, plan.lead)],
            POPULATIONS_KEY: populations if campaign else [],
            "cpu_seconds": pool.cpu_seconds,
            "wall_seconds": time.perf_counter() - began,
        }
        products.provenance, products.details = provenance, details
        if target:
            run.save(target)
        if checkpoint:
            checkpoint.discard()
    return run
