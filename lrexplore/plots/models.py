"""Figures of the factors of the likelihood ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from lrexplore import views
from lrexplore.arrays import Array
from lrexplore.plots.charts import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    WHITE,
    Axis,
    Chart,
    Image,
    Mark,
    Marker,
    extrapolated,
)
from lrexplore.plots.drawing import plot
from lrexplore.results.run import Run
from lrexplore.views.choices import group_name

_LN_10 = np.log(10)
_MODELS = {"o3": ("O3", ORANGE), "o4": ("O4", BLUE), "exact": ("exact", BLACK)}
_XI2_NAMES = {"a": "autocorrelation ξ²", "b": "bank ξ²", "ab": "combined ξ²"}
_RUN_MARKERS: dict[str, tuple[str, Marker]] = {
    "O3": (ORANGE, "triangle"),
    "O4": (RED, "diamond"),
    "O5": (PINK, "square"),
}
_SNR = Axis("SNR ρ", log=True)
_RAREST = 1e-20  # Hz; rarer candidates are drawn here


@plot(columns=2)
def signal_model(
    run: Run, group: int | None = None, detector: str | None = None, *, snr: float = 10.0
) -> list[Chart]:
    """Draw P(ξ² | ρ, signal) under recovered injections, and three models at one ``snr``."""
    view = views.signal_model(run, group, detector, snr=snr)
    name, (low, high) = _XI2_NAMES[view.kind], run.config.mismatch_range
    marks = [Mark("line", [snr, snr], view.xi2[[0, -1]], GREY, "slice", dashed=True)]
    note = "The run has no injections." if run.injections is None else ""
    if count := len(view.injection_snr):
        label = f"{count} injections"
        marks.append(Mark("points", view.injection_snr, view.injection_xi2, SKY, label, size=4))
    image = Image(view.snr, view.xi2, view.ln_density / _LN_10, "log₁₀ P(ξ² | ρ)", (-5, 0.5))
    lines = [
        Mark("line", view.slice_xi2, view.slices[model], colour, label, dashed=model == "exact")
        for model, (label, colour) in _MODELS.items()
    ]
    peak = max(density.max() for density in view.slices.values())
    return [
        Chart(
            f"{view.detector}, {group_name(run, view.group)}",
            _SNR,
            Axis(name, log=True),
            marks,
            image,
            note=note,
        ),
        Chart(
            f"At SNR {snr:.3g}, mismatch {low:g}–{high:g}",
            Axis(name),
            Axis("P(ξ² | ρ)", (peak / 2000, 2 * peak), log=True),
            lines,
        ),
    ]


@plot(columns=2)
def network_probability(
    seen: Sequence[str] = ("H1", "K1"),
    horizons: Mapping[str, float] | None = None,
    *,
    axes: Sequence[str] | None = None,
    noise: bool = True,
) -> list[Chart]:
    """Draw P(``seen`` | horizons) over two ratios, and every set's chance at ``horizons``.

    The arguments are those of `views.network_map`; the defaults give the paper's figure.
    """
    view = views.network_map(seen, horizons, axes=axes, noise=noise)
    marks = [Mark("points", [view.point[0]], [view.point[1]], WHITE, "chosen", size=15)]
    marks += [
        Mark("points", [x], [y], _RUN_MARKERS[run][0], run, marker=_RUN_MARKERS[run][1], size=9)
        for run, (x, y) in view.observing_runs.items()
    ]
    floor = -6 if noise else -10
    values = np.log10(np.maximum(view.probability, 10.0**floor))
    image = Image(view.ratios, view.ratios, values, "log₁₀ probability", (floor, 0))
    x, y = (Axis(f"horizon ratio {name} / {view.reference}", log=True) for name in view.axes)
    sets = list(view.sets)[::-1]
    bars = [
        Mark(
            "bars",
            [1e-10],
            [row],
            RED if one == view.seen else BLUE,
            end=[max(view.sets[one], 1e-10)],
            tips=[f"{' '.join(one)}: {view.sets[one]:.3g}"],
        )
        for row, one in enumerate(sets)
    ]
    return [
        Chart(f"P(only {' '.join(view.seen)} above threshold | signal)", x, y, marks, image),
        Chart(
            f"At the chosen point: {view.sets[view.seen]:.2g}",
            Axis("probability", (1e-10, 1), log=True),
            Axis("detectors above threshold", names=tuple(map(" ".join, sets))),
            bars,
        ),
    ]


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

    The arguments are those of `views.time_phase`; the defaults give the paper's figure.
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
    overlays: list[tuple[Array, str, str, Marker, float]] = [
        (view.slides, GREY, "slid noise", "x", 5),
        (view.injections, WHITE, "similar injections", "circle", 5),
        (view.candidate, RED, f"event {event}", "star", 16),
    ]
    marks = [
        Mark("points", 1e3 * points[:, 0], points[:, 1], colour, label, marker=marker, size=size)
        for points, colour, label, marker, size in overlays
        if len(points)
    ]
    delay, density = 1e3 * view.delay, view.density / 1e3
    title = f"Effective distance {first} / {second} = {view.distance_ratio:.3g}"
    if view.third:
        title += f", given {rest[0]} at {1e3 * view.third[0]:.1f} ms and {view.third[1]:.2f} rad"
    lacking = [name for name in view.horizons if run and name not in run.detectors]
    note = "The run has no injections." if run and run.injections is None else ""
    main = Chart(
        title,
        Axis(f"Δt, {second} − {first} [ms]"),
        Axis(f"Δφ, {second} − {first} [rad]"),
        marks,
        Image(delay, view.phase, density, "P(Δt, Δφ) [1/(ms rad)]", (0, density.max())),
        note=f"The run has no {' or '.join(lacking)}, so no points." if lacking else note,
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


def _far_shifts(run: Run) -> Chart:
    table = views.removals(run)
    before, moved = table["far_before"].clip(_RAREST), table["far_after"] / table["far_before"]
    tips = np.array([f"GPS {row.gps:.2f}, {row.detectors}" for row in table.itertuples()], str)
    kinds: list[tuple[Array, str, str, Marker]] = [
        (~table["removed"], BLUE, "kept", "circle"),
        (table["removed"] & ~table["noise_like"], GREEN, "removed", "diamond"),
        (table["noise_like"], RED, "removed, but like noise", "x"),
    ]
    marks = [
        Mark(
            "points",
            before[rows],
            moved[rows],
            colour,
            label,
            marker=marker,
            size=7,
            tips=list(tips[rows]),
        )
        for rows, colour, label, marker in kinds
        if rows.any()
    ]
    moves = np.append(moved, [0.5, 2])
    return Chart(
        "How each candidate's rate moved",
        Axis("false-alarm rate before [Hz]", (min([1e-8, *before]) / 5, 1), log=True),
        Axis("rate after / before", (moves.min() / 1.5, moves.max() * 1.5), log=True),
        [
            extrapolated(run._assessment.lowest_measured_far),
            Mark("line", [1e-22, 1], [1, 1], GREY),
            *marks,
        ],
        note=f"Rates below {_RAREST:g} Hz are drawn there." * bool(np.any(before == _RAREST)),
    )


@plot(columns=3)
def contamination(run: Run, group: int | None = None, detector: str | None = None) -> list[Chart]:
    """Draw a noise density before and after removal, and how every false-alarm rate moved."""
    view = views.background(run, group, detector)
    count, y = len(view.removed_snr), Axis(_XI2_NAMES[view.kind], log=True)
    label = f"{count:,} of {view.recorded:,} recorded triggers went"
    went = Mark("points", view.removed_snr, view.removed_xi2, RED, label, size=4)
    before, after = (
        Image(view.snr, view.xi2, values / _LN_10, "log₁₀ P(ρ, ξ² | noise)", (-12, 1))
        for values in (view.before, view.after)
    )
    return [
        Chart(f"Before: {view.detector}, {group_name(run, view.group)}", _SNR, y, [went], before),
        Chart("After removal", _SNR, y, image=after, note="" if count else "Nothing went here."),
        _far_shifts(run),
    ]
