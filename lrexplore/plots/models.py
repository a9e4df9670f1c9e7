"""Figures of the factors of the likelihood ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lrexplore import views
from lrexplore.arrays import Array
from lrexplore.plots.charts import Axis, Chart, Image, Mark, Marker, outline
from lrexplore.plots.colours import BLACK, BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, WHITE
from lrexplore.plots.figures import plot
from lrexplore.plots.glossary import XI2_NAMES
from lrexplore.plots.results import ifar_shifts
from lrexplore.results.run import Run
from lrexplore.views import choices, network, signal
from lrexplore.views.choices import group_name

_LN_10 = np.log(10)
_MODELS = {"o3": ("O3", ORANGE), "o4": ("O4", BLUE), "exact": ("exact", BLACK)}
_RUN_MARKERS: dict[str, tuple[str, Marker]] = {
    "O3": (SKY, "triangle"),
    "O4": (RED, "star"),
    "O5": (SKY, "square"),
}
_SNR = Axis("SNR ρ", log=True)
_DECADES = 3.5  # of density, that the colours of the map of Δt and Δφ span
_MOST_SHIFTS = 30  # of ln L; a glitch far down the list can move by hundreds
_MOST_SETS = 15  # all those of four detectors
_MOST_CANDIDATES = 200  # marked on a map; the rest rank lower and would hide it


def _candidate_marks(events: pd.DataFrame, x: ArrayLike, y: ArrayLike) -> list[Mark]:
    """Return some rows of `Run.events` as points, with the significant ones on top."""
    significant, marks = choices.is_significant(events).to_numpy(), []
    tips = np.array([f"event {row}, {names}" for row, names in events["detectors"].items()], str)
    kinds = [
        (~significant, PINK, "insignificant candidates", 8),
        (significant, ORANGE, "significant candidates", 12),
    ]
    for rows, colour, label, size in kinds:
        if rows.any():
            at = np.asarray(x)[rows], np.asarray(y)[rows]
            own = list(tips[rows])
            marks.append(Mark("points", *at, colour, label, marker="diamond", size=size, tips=own))
    return marks


def _triggers_in(run: Run, group: int, detector: str, kind: str) -> list[Mark]:
    """Return the SNR and ξ² of the candidates that have a trigger in this group and detector."""
    events = run.ranking.events
    events = events[(events["group"] == group) & (events[f"snr_{detector}"] > 0)]
    events = events.iloc[:_MOST_CANDIDATES]
    return _candidate_marks(events, events[f"snr_{detector}"], events[f"xi2_{kind}_{detector}"])


@plot(columns=2)
def signal_model(
    run: Run,
    group: int | None = None,
    detector: str | None = None,
    *,
    snr: float = 10.0,
    candidates: Run | None = None,
) -> list[Chart]:
    """Draw P(ξ² | ρ, signal) under injections and glitches, and its slice at one ``snr``.

    A line marks the ξ² below which the model puts 99% of signals. The slice shows three signal
    models, and the noise model that they are weighed against.

    ``candidates`` is a ranking of the same data, whose events in this group are marked too. The
    glitches and the noise model are then those of that ranking.
    """
    view = views.signal_model(run, group, detector, snr=snr)
    ranked, place = candidates or run, (view.group, view.detector, view.kind)
    marks = [
        Mark("line", [snr, snr], view.xi2[[0, -1]], GREY, "slice", dashed=True),
        Mark("line", view.snr, view.upper_limit, RED, "99% of signals lie below"),
    ]
    loud = view.injection_snr > signal.LOUD
    if not loud.all():
        faint = view.injection_snr[~loud], view.injection_xi2[~loud]
        marks.append(Mark("points", *faint, SKY, "faint injections", size=3))
    limit = np.nan_to_num(view.upper_limit, nan=view.xi2[-1])
    overlays: list[tuple[Array, Array, str, str, Marker]] = [
        (view.injection_snr[loud], view.injection_xi2[loud], "loud injections", SKY, "circle"),
        (*signal.glitches(ranked, *place), "glitches", WHITE, "triangle"),
    ]
    for rho, xi2, label, colour, marker in overlays:
        if len(rho):
            above = np.sum(xi2 > np.interp(rho, view.snr, limit))
            label = f"{len(rho)} {label}, {above} above"
            marks.append(Mark("points", rho, xi2, colour, label, marker=marker, size=7))
    if candidates is not None:
        marks += _triggers_in(candidates, *place)
    image = Image(view.snr, view.xi2, view.ln_density / _LN_10, "log₁₀ P(ξ² | ρ)", (-5, 0.5))
    title = f"{view.detector}, {group_name(run, view.group)}"
    on_map = Chart(title, _SNR, Axis(XI2_NAMES[view.kind], log=True), marks, image)

    lines = [
        Mark("line", view.slice_xi2, view.slices[model], colour, label, dashed=model == "exact")
        for model, (label, colour) in _MODELS.items()
    ]
    # The axes do not follow the mismatch range, so that a change of it shows.
    xi2 = np.geomspace(view.xi2[0], max(view.xi2[-1], snr**2 / 20), 200)
    lines.append(Mark("line", xi2, signal.noise_model(ranked, *place).pdf(xi2, snr), PINK, "noise"))
    title = "At SNR {:.3g}, mismatch {:g}–{:g}".format(snr, *run.config.mismatch_range)
    x = Axis(XI2_NAMES[view.kind], (xi2[0], xi2[-1]), log=True)
    return [on_map, Chart(title, x, Axis("P(ξ² | ρ)", (1e-4, 8), log=True), lines)]


def _horizon_ratios(
    run: Run | None, seen: tuple[str, ...], reference: str, varied: Sequence[str]
) -> tuple[pd.DataFrame, Array]:
    """Return the events in just the detectors ``seen``, and their horizon ratios [event, axis]."""
    names = [reference, *varied]
    if run is None or not set(names) <= set(run.detectors):
        return pd.DataFrame({"fap": [], "detectors": []}), np.zeros((0, len(varied)))
    events = run.ranking.events
    events = events[events["detectors"] == "".join(seen)].iloc[:_MOST_CANDIDATES]
    found = run.candidates[events["candidate"].to_numpy()]
    horizon = run.observation.horizon[found.epoch, :, found.template]
    horizon = horizon[:, [run.detectors.index(name) for name in names]]
    operating = (horizon > 0).all(axis=1)
    return events[operating], horizon[operating, 1:] / horizon[operating, :1]


def _network_map(view: network.NetworkMap, noise: bool, run: Run | None) -> Chart:
    marks = [Mark("points", [view.point[0]], [view.point[1]], WHITE, "chosen", size=15)]
    events, ratios = _horizon_ratios(run, view.seen, view.reference, view.axes)
    marks += _candidate_marks(events, *ratios.T)
    marks += [
        Mark("points", [x], [y], _RUN_MARKERS[era][0], era, marker=_RUN_MARKERS[era][1], size=11)
        for era, (x, y) in view.observing_runs.items()
    ]
    floor = -6 if noise else -10
    values = np.log10(np.maximum(view.probability, 10.0**floor))
    image = Image(view.ratios, view.ratios, values, "log₁₀ probability", (floor, 0))
    x, y = (Axis(f"horizon ratio {name} / {view.reference}", log=True) for name in view.axes)
    return Chart(f"P(only {' '.join(view.seen)} above threshold | signal)", x, y, marks, image)


def _pair_curves(
    seen: tuple[str, ...], horizons: dict[str, float], varied: str, noise: bool, run: Run | None
) -> Chart:
    (reference,) = set(horizons) - {varied}
    curves, ratios = network.pair_probabilities(reference, varied, noise), network.RATIOS
    marks = [
        Mark("line", ratios, np.maximum(chance, 1e-12), colour, " ".join(one), dashed=one != seen)
        for (one, chance), colour in zip(curves.items(), (BLUE, GREEN, BLACK), strict=True)
    ]
    chosen = horizons[varied] / horizons[reference]
    marks.append(Mark("line", [chosen] * 2, [1e-12, 2], GREY, "chosen"))
    events, own = _horizon_ratios(run, seen, reference, [varied])
    marks += _candidate_marks(events, own[:, 0], np.interp(own[:, 0], ratios, curves[seen]))
    x = Axis(f"horizon ratio {varied} / {reference}", (ratios[0], ratios[-1]), log=True)
    y = Axis("probability", (1e-5, 1.5), log=True)
    return Chart("P(just these above threshold | signal)", x, y, marks)


@plot(columns=2)
def network_probability(
    seen: Sequence[str] = ("H1", "K1"),
    horizons: Mapping[str, float] | None = None,
    *,
    axes: Sequence[str] | None = None,
    noise: bool = True,
    run: Run | None = None,
) -> list[Chart]:
    """Draw P(``seen`` | horizons) over two ratios, and every set's chance at ``horizons``.

    The arguments are those of `views.network_map`; the defaults give the paper's figure. Two
    detectors have one ratio, and give curves against the horizon of the first of ``axes``. A
    ``run``'s candidates in just the detectors ``seen`` are marked at their own horizons.
    """
    given = choices.per_detector("horizons", horizons or network.PAPER_HORIZONS, 1e-6)
    if len(given) == 2:
        chosen = network.operating_set(seen, list(given))
        sets = network.chance_of_each_set(given, noise)
        (varied,) = network.operating_set(axes[0] if axes else list(given)[1], list(given))
        first = _pair_curves(chosen, given, varied, noise, run)
    else:
        view = views.network_map(seen, horizons, axes=axes, noise=noise)
        chosen, sets, first = view.seen, view.sets, _network_map(view, noise, run)
    likeliest = {chosen, *sorted(sets, key=lambda one: -sets[one])[: _MOST_SETS - 1]}
    note = ""
    if len(sets) > _MOST_SETS:
        note = f"The likeliest of {len(sets)} sets."
        sets = {one: chance for one, chance in sets.items() if one in likeliest}
    bars = [
        Mark(
            "bars",
            [1e-10],
            [row],
            RED if one == chosen else BLUE,
            end=[max(sets[one], 1e-10)],
            tips=[f"{' '.join(one)}: {sets[one]:.3g}"],
        )
        for row, one in enumerate(reversed(sets))
    ]
    x = Axis("probability", (1e-10, 1), log=True)
    y = Axis("detectors above threshold", names=tuple(map(" ".join, reversed(sets))))
    return [first, Chart(f"At the chosen point: {sets[chosen]:.2g}", x, y, bars, note=note)]


@plot(columns=1)
def network_volume(horizons: Mapping[str, float]) -> list[Chart]:
    """Draw `lrexplore.network_volume` for ``horizons`` in Mpc, and for the largest two alone."""
    volumes = network.growing_volumes(horizons)
    names = [" ".join(one) if len(one) == 2 else f"all {len(one)}" for one in reversed(volumes)]
    whole, *pair = (volume / 1e9 for volume in reversed(volumes.values()))
    bars = [
        Mark("bars", [0], [row], colour, end=[volume], tips=[f"{volume:.3g} Gpc³"])
        for row, (volume, colour) in enumerate(zip((whole, *pair), (RED, BLUE), strict=False))
    ]
    note = f"{whole / pair[0]:.2f} times that of {names[1]}." if any(pair) else ""
    x, y = Axis("forecast volume [Gpc³]"), Axis("network", names=tuple(names))
    return [Chart(f"Sensitive volume: {whole:.3g} Gpc³", x, y, bars, note=note)]


@plot(columns=1)
def time_phase(
    horizons: Mapping[str, float] | None = None,
    snr: Mapping[str, float] | None = None,
    *,
    distance_ratio: float | None = None,
    chirp_mass: float | None = None,
    third: tuple[float, float] | None = None,
    run: Run | None = None,
    event: int | None = None,
) -> list[Chart]:
    """Draw the signal density of Δt and Δφ with its marginals, and a ``run``'s points on top.

    The arguments are those of `views.time_phase`; the defaults give the paper's figure. The
    colours are logarithmic, and contours hold 90% and 99% of signals.
    """
    view = views.time_phase(
        horizons,
        snr,
        distance_ratio=distance_ratio,
        chirp_mass=chirp_mass,
        third=third,
        run=run,
        event=event,
    )
    first, second, *rest = view.horizons
    overlays: list[tuple[Array, str, str, Marker]] = [
        (view.slides, GREY, "of slid noise", "x"),
        (view.injections, WHITE, "injections", "circle"),
    ]
    delay, density = 1e3 * view.delay, view.density / 1e3
    grid = np.stack(np.meshgrid(view.delay, view.phase), axis=-1)
    level = view.credible_level(grid).reshape(density.shape)
    marks = [
        Mark("line", *outline(delay, view.phase, level, 0.9), RED, "90% of signals"),
        Mark("line", *outline(delay, view.phase, level, 0.99), RED, "99%", dashed=True),
    ]
    for points, colour, label, marker in overlays:
        if len(points):
            inside = np.mean(view.credible_level(points) < 0.9)
            label = f"{len(points)} {label}, {inside:.0%} in the 90%"
            marks.append(
                Mark("points", 1e3 * points[:, 0], points[:, 1], colour, label, marker=marker)
            )
    if run is not None:
        delays, phases = view.candidates.T
        marks += _candidate_marks(run.ranking.events.iloc[view.events], 1e3 * delays, phases)
    if len(view.candidate):
        delays, phases = view.candidate.T
        label = f"event {event}"
        marks.append(Mark("points", 1e3 * delays, phases, RED, label, marker="star", size=16))
    logarithm = np.log10(density)
    span = max(logarithm.min(), logarithm.max() - _DECADES), logarithm.max()
    title = f"Effective distance {first} / {second} = {view.distance_ratio:.3g}"
    if view.third:
        title += f", given {rest[0]} at {1e3 * view.third[0]:.1f} ms and {view.third[1]:.2f} rad"
    lacking = [name for name in view.horizons if run and name not in run.detectors]
    main = Chart(
        title,
        Axis(f"Δt, {second} − {first} [ms]"),
        Axis(f"Δφ, {second} − {first} [rad]"),
        marks,
        Image(delay, view.phase, logarithm, "log₁₀ P(Δt, Δφ) per ms and rad", span),
        note=f"The run has no {' or '.join(lacking)}, so no points." if lacking else "",
    )
    in_time, in_phase = view.delay_marginal / 1e3, view.phase_marginal
    return [
        main,
        Chart(
            "Marginal in time",
            replace(main.x, limits=main.limits(0)),
            Axis("P(Δt) [1/ms]", (0, 1.1 * in_time.max())),
            [Mark("line", delay, in_time, BLUE)],
            margin="top",
        ),
        Chart(
            "Marginal in phase",
            Axis("P(Δφ) [1/rad]", (0, 1.1 * in_phase.max())),
            replace(main.y, limits=main.limits(1)),
            [Mark("line", in_phase, view.phase, BLUE)],
            margin="right",
        ),
    ]


def _gain(table: pd.DataFrame) -> pd.Series:
    return table["ln_lr_after"] - table["ln_lr_before"]


def _removal_shifts(run: Run) -> list[Chart]:
    """Return how removal moved the ln L of injections and candidates, and the latter's IFAR."""
    table = views.removals(run).iloc[:_MOST_CANDIDATES]
    kinds = [
        (table[~table["removed"]], BLUE, "kept"),
        (table[table["removed"] & ~table["noise_like"]], GREEN, "removed"),
        (table[table["noise_like"]], RED, "removed, but like noise"),
    ]
    marks, best, injections = [], table.iloc[:_MOST_SHIFTS], views.injection_gains(run)
    if len(injections):
        # The faintest rank below any candidate of interest, and the loudest would squeeze the rest.
        ranks = injections["ln_lr_before"]
        low, high = np.quantile([*best["ln_lr_before"], *ranks.quantile([0.1, 0.9])], [0, 1])
        injections = injections[ranks.between(low, high)]
        tips = [f"injection {row}" for row in injections.index]
        at = injections["ln_lr_before"], _gain(injections)
        marks.append(Mark("points", *at, GREY, "injections", size=3, tips=tips))
    for rows, colour, label in kinds:
        if len(rows := rows[rows.index < len(best)]):
            tips = [f"GPS {row.gps:.2f}, {row.detectors}" for row in rows.itertuples()]
            marks.append(
                Mark("points", rows["ln_lr_before"], _gain(rows), colour, label, size=7, tips=tips)
            )
    gains = [0, 1, *_gain(best), *_gain(injections)]
    y = Axis("gain in ln L", (min(gains) - 0.1 * np.ptp(gains), max(gains) + 0.1 * np.ptp(gains)))
    in_rank = Chart("What removal adds to ln L", Axis("ln L before"), y, marks)
    return [in_rank, ifar_shifts([(rows, colour, "") for rows, colour, _ in kinds])]


@plot(columns=2)
def contamination(run: Run, group: int | None = None, detector: str | None = None) -> list[Chart]:
    """Draw a noise density before and after removal, and how each ln L and IFAR moved."""
    view = views.background(run, group, detector)
    count, y = len(view.removed_snr), Axis(XI2_NAMES[view.kind], log=True)
    label = f"{count:,} of {view.recorded:,} recorded triggers removed"
    went = Mark("points", view.removed_snr, view.removed_xi2, RED, label, size=4)
    before, after = (
        Image(view.snr, view.xi2, values / _LN_10, "log₁₀ P(ρ, ξ² | noise)", (-7, 0))
        for values in (view.before, view.after)
    )
    marks = _triggers_in(run, view.group, view.detector, view.kind)
    return [
        Chart(f"Before: {view.detector}, {group_name(run, view.group)}", _SNR, y, [went], before),
        Chart(
            "After removal", _SNR, y, marks, after, note="" if count else "None was removed here."
        ),
        *_removal_shifts(run),
    ]
