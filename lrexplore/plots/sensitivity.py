"""Figures of sensitive volume."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lrexplore.errors import InputError
from lrexplore.plots.charts import Axis, Chart, Mark, Marker, extrapolated
from lrexplore.plots.colours import BLACK, CYCLE, GREEN, GREY, ORANGE, PINK, RED, SKY
from lrexplore.plots.figures import plot
from lrexplore.results import missed
from lrexplore.results.run import Run
from lrexplore.results.text import rate_words
from lrexplore.sensitivity.comparison import FAR_GRID, OVERALL, Comparison
from lrexplore.sensitivity.volume import CONFIDENCE, MASS_BINS, ONE_PER_YEAR, far_values
from lrexplore.views import choices
from lrexplore.views.subjects import injection_table

_COLOURS = dict(zip([*MASS_BINS, "other"], CYCLE, strict=False)) | {OVERALL: BLACK}
_FAR = Axis("false-alarm rate [Hz]", (FAR_GRID[0], FAR_GRID[-1]), log=True)
# In the order of drawing, so that the rare reasons lie on top of the common ones.
_FATES: dict[str, tuple[str, Marker, float]] = {
    "": (SKY, "circle", 2.5),
    missed.NO_TRIGGER: (GREY, "x", 4),
    missed.RANKED_LOW: (ORANGE, "circle", 4),
    missed.CLUSTERED: (RED, "diamond", 8),
    missed.NEAR_DETECTION: (PINK, "square", 6),
    missed.GATED: (GREEN, "triangle", 9),
}
_HIGHEST_RATIO = 5.0  # on an axis; an interval is endless if the baseline may find nothing
_RATIO = f"VT ratio, {CONFIDENCE:.0%} bands"
_RATIO_WITH_INTERVAL = f"VT ratio with {CONFIDENCE:.0%} interval"
_BIN_SPACING = 0.1  # of the distance between two named values


def _bin_label(name: str) -> str:
    return "{} ({:g}–{:g} M☉)".format(name, *MASS_BINS[name]) if name in MASS_BINS else name


def _by_bin(table: pd.DataFrame, x: str, y: str, low: str, high: str) -> list[Mark]:
    """Return a line in a band for each chirp-mass bin."""
    marks = []
    for name, rows in table.groupby("bin", sort=False):
        label = _bin_label(name)
        marks.append(Mark("band", rows[x], rows[low], _COLOURS[name], end=rows[high]))
        marks.append(Mark("line", rows[x], rows[y], _COLOURS[name], label, dashed=name == OVERALL))
    return marks


def _side_by_side(table: pd.DataFrame) -> list[Mark]:
    """Return a point and its interval for each chirp-mass bin, around each whole ``place``."""
    bins, marks = table.groupby("bin", sort=False), []
    for number, (name, rows) in enumerate(bins):
        x = rows["place"] + _BIN_SPACING * (number - (len(bins) - 1) / 2)
        ends = rows[["low", "high"]].clip(upper=2 * _HIGHEST_RATIO).assign(gap=np.nan)
        marks.append(Mark("line", np.repeat(x, 3), np.ravel(ends), _COLOURS[name]))
        marks.append(Mark("points", x, rows["ratio"], _COLOURS[name], _bin_label(name), size=7))
    return marks


def _ratio_axis(table: pd.DataFrame, label: str, cut: float = 0) -> Axis:
    """Return an axis that holds every ratio, and all but a share ``cut`` of the intervals' ends."""
    ends = [table["low"].quantile(cut, "lower"), table["high"].quantile(1 - cut, "higher")]
    values = np.clip([*table["ratio"], *ends, 0.98, 1.02], 0, _HIGHEST_RATIO)
    pad = 0.12 * np.ptp(values)
    return Axis(label, (max(values.min() - pad, 0), values.max() + pad))


def _one_a_year(y: Iterable[float]) -> Mark:
    return Mark("line", [ONE_PER_YEAR] * 2, list(y), GREY, "one a year", dashed=True)


def _at_far(run: Run, far: float) -> str:
    beyond = bool(far < run.ranking.assessment.lowest_measured_far)
    return f"FAR {far:.2g} Hz" + " (extrapolated)" * beyond


def _ratio_chart(title: str, table: pd.DataFrame, reach: float) -> Chart:
    y = _ratio_axis(table, _RATIO, cut=0.1)  # at the lowest rates, a band can be endless
    marks = [Mark("line", FAR_GRID[[0, -1]], [1, 1], GREY)]
    marks += _by_bin(table, "far_hz", "ratio", "low", "high")
    return Chart(title, _FAR, y, [*marks, _one_a_year(y.limits or ()), extrapolated(reach)])


def _interval_chart(title: str, rows: pd.DataFrame) -> Chart:
    """Return one point and interval for each chirp-mass bin, at one false-alarm rate."""
    ends = np.clip([*rows["low"], *rows["high"], *rows["ratio"], 0.97, 1.03], 0, _HIGHEST_RATIO)
    pad = 0.08 * np.ptp(ends)
    marks, names = [Mark("line", [1, 1], [-1, len(rows)], GREY, dashed=True)], []
    for place, row in enumerate(rows.iloc[::-1].itertuples()):
        verdict = (" ▲" if row.ratio > 1 else " ▼") * bool(row.low > 1 or row.high < 1)
        names.append(f"{row.bin}: {row.ratio:.3f} [{row.low:.3f}, {row.high:.3f}]{verdict}")
        low, ratio, high = np.minimum([row.low, row.ratio, row.high], ends.max() + pad)
        marks.append(Mark("line", [low, high], [place] * 2, _COLOURS[row.bin]))
        marks.append(Mark("points", [ratio], [place], _COLOURS[row.bin], size=9, tips=names[-1:]))
    rate = rate_words(rows["far_hz"].iloc[0]) + " (extrapolated)" * any(rows["extrapolated"])
    x = Axis(_RATIO_WITH_INTERVAL, (max(ends.min() - pad, 0), ends.max() + pad))
    return Chart(title, x, Axis("", names=tuple(names)), marks, note=f"At a FAR of {rate}.")


@plot(columns=2)
def vt_ratio(
    comparison: Comparison | pd.DataFrame, *, far: float = ONE_PER_YEAR, curves: bool = False
) -> list[Chart]:
    """Draw each trial's VT over the baseline's at ``far`` Hz, for each chirp-mass bin.

    ▲ and ▼ mark the intervals that exclude 1. With ``curves``, the ratios are drawn against
    false-alarm rate instead, as in the paper. The ``table`` of an `Experiment` is drawn at its
    own rate.
    """
    if isinstance(comparison, pd.DataFrame):
        if curves or not {"trial", "bin", "ratio"} <= set(comparison):
            raise InputError("need a Comparison, or without curves the table of an Experiment")
        by_trial = comparison.groupby("trial", sort=False)
        return [_interval_chart(f"VT of {name} over baseline", rows) for name, rows in by_trial]
    table, charts = comparison.curves() if curves else comparison.table(far_values(far)[0]), []
    reach = max(recovery.lowest_measured_far for recovery in comparison._recoveries.values())
    for trial, rows in table.groupby("trial", sort=False):
        title = f"VT of {trial} over {comparison.names[0]}"
        charts.append(_ratio_chart(title, rows, reach) if curves else _interval_chart(title, rows))
    return charts


@plot(columns=2)
def study(table: pd.DataFrame, *, far: float = ONE_PER_YEAR, curves: bool = False) -> list[Chart]:
    """Draw rows of the table of `lrexplore.injection_study`: a chart per comparison and noise.

    Each shows the table's false-alarm rate that is nearest to ``far`` Hz, or with ``curves``, all.
    """
    if table.empty or not {"noise", "comparison", "ratio"} <= set(table):
        raise InputError("need one or more rows of the injection study's table")
    charts = []
    for name, both in table.groupby("comparison", sort=False):
        for noise, rows in both.groupby("noise", sort=False):
            title = f"{name}, {noise} noise"
            if curves:
                reach = rows["far_hz"].where(rows["extrapolated"], 1e-300).max()
                charts.append(_ratio_chart(title, rows, reach))
            else:
                gap = np.abs(np.log(rows["far_hz"] / far_values(far)[0]))
                charts.append(_interval_chart(title, rows[gap == gap.min()]))
    return charts


@plot(columns=2)
def sweep(table: pd.DataFrame) -> list[Chart]:
    """Draw the table of `lrexplore.sweep`. A second setting gets one chart for each value."""
    settings = list(table.columns[: table.columns.get_loc("bin")]) if "bin" in table else []
    if len(settings) not in (1, 2) or "ratio" not in table:
        raise InputError(f"need the table of a sweep over one or two settings, not over {settings}")
    values = table[settings[0]]
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        x = Axis(settings[0], log=bool(values.min() > 0 and values.max() > 30 * values.min()))
        table = table.assign(place=values)
    else:
        place, names = pd.factorize(values.map(str))
        x, table = Axis(settings[0], names=tuple(names)), table.assign(place=place)
    far = f"FAR {table['far_hz'].iloc[0]:.2g} Hz" + " (extrapolated)" * any(table["extrapolated"])
    titles = [f"{settings[1]} = {v}, {far}" for v in table[settings[1]]] if settings[1:] else far
    charts = []
    for title, rows in table.assign(title=titles).groupby("title", sort=False):
        rows = rows.sort_values("place", kind="stable")
        if x.names:  # nothing lies between named values, so no line joins them
            marks = [Mark("line", [-1, len(x.names)], [1, 1], GREY), *_side_by_side(rows)]
        else:
            marks = [Mark("line", rows["place"].iloc[[0, -1]], [1, 1], GREY)]
            marks += _by_bin(rows, "place", "ratio", "low", "high")
            marks += [
                Mark("points", b["place"], b["ratio"], _COLOURS[n]) for n, b in rows.groupby("bin")
            ]
        y = _ratio_axis(table, _RATIO_WITH_INTERVAL if x.names else _RATIO)
        charts.append(Chart(title, x, y, marks))
    return charts


@plot(columns=1)
def sensitive_volume(run: Run) -> list[Chart]:
    """Draw VT against false-alarm rate, by chirp-mass bin."""
    marks = _by_bin(run.sensitive_volume(list(FAR_GRID)), "far_hz", "vt", "vt_low", "vt_high")
    chart = Chart("", _FAR, Axis("", log=True), marks)
    low, high = chart.limits(1)
    y = Axis(f"VT [Gpc³ yr], {CONFIDENCE:.0%} bands", (low, high), log=True)
    marks += [_one_a_year(y.limits or ()), extrapolated(run.ranking.assessment.lowest_measured_far)]
    return [Chart("Sensitive volume × time", _FAR, y, marks)]


@plot(columns=1)
def efficiency(run: Run, *, far: float = ONE_PER_YEAR) -> list[Chart]:
    """Draw the share of sources found below ``far`` Hz against distance, with 1σ bands."""
    table = run.efficiency(far).eval("low = efficiency - error\nhigh = efficiency + error")
    marks = _by_bin(table, "distance_mpc", "efficiency", "low", "high")
    x, y = Axis("luminosity distance [Mpc]", log=True), Axis("share found, 1σ bands", (0, 1.2))
    return [Chart(f"Efficiency at {_at_far(run, far)}", x, y, marks)]


@plot(columns=1)
def found_missed(
    run: Run, *, far: float = ONE_PER_YEAR, injection: int | None = None
) -> list[Chart]:
    """Draw each injection by chirp mass and optimal SNR, as found below ``far`` Hz or why not.

    Misses lie on top. One ``injection`` can be marked.
    """
    table, marks = injection_table(run, float(far_values(far)[0])), []
    for reason, (colour, marker, size) in _FATES.items():
        if len(rows := table[(table["reason"] == reason) & (table["optimal_snr"] > 0)]):
            label = f"{len(rows):,} {reason or 'found'}"
            at, tips = (rows["true_chirp_mass"], rows["optimal_snr"]), list(map(str, rows.index))
            marks.append(Mark("points", *at, colour, label, marker=marker, size=size, tips=tips))
    if injection is not None:
        row = table.iloc[choices.index("injection", injection, len(table))]
        if row["optimal_snr"] > 0:
            mass, snr = [row["true_chirp_mass"]], [row["optimal_snr"]]
            marks.append(Mark("points", mass, snr, BLACK, "chosen", marker="star", size=16))
    undrawn = table["reason"][~(table["optimal_snr"] > 0)].value_counts()
    note = " ".join(f"Not drawn: {count:,} {reason}." for reason, count in undrawn.items())
    x, y = Axis("detector-frame chirp mass [M☉]", log=True), Axis("optimal network SNR", log=True)
    return [Chart(f"Injections at {_at_far(run, far)}", x, y, marks, note=note)]
