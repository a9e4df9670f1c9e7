"""Does the glitch model ``ligo-o3`` describe the real glitches that it was not fitted to?"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy import stats

import lrexplore as lx
from lrexplore.simulate.fitted_glitches import HOUR, REFERENCE_SNR
from validation import glitch_data
from validation.common import START, Section
from validation.glitch_data import CHECK, FIT
from validation.glitch_model import (
    SOURCES,
    TRAIN_GAP,
    hourly_counts,
    real_chirps,
    real_shapes,
    waiting_times,
    whole_hours,
)

HOURS = 6000
_TITLES = {
    "frequency": "frequency, Hz",
    "width": "width, ln f or s",
    "snr": "SNR",
    "wait": "waiting time, s",
    "count": "1 + number in an hour",
}
_STYLES = {
    "real, not fitted": {"color": "black"},
    "real, fitted": {"color": "0.65", "linewidth": 0.9},
    "model": {"color": "tab:orange", "linestyle": "--"},
}


def simulated(hours: int) -> pd.DataFrame:
    """Return the model's glitches that a catalogue would list, in so many hours of L1."""
    start = START // HOUR * HOUR
    drawn = lx.GlitchModel.named("ligo-o3").draw(1, "L1", start, start + hours * HOUR)
    rows = [(one.gps, one.kind, one.snr, one.shape.frequency, one.shape.width) for one in drawn]
    table = pd.DataFrame(rows, columns=["gps", "kind", "snr", "frequency", "width"])
    return table[table["snr"] >= REFERENCE_SNR]


def _timing(gps: np.ndarray, hours: np.ndarray) -> dict[str, np.ndarray]:
    return {"wait": waiting_times(gps, hours), "count": 1 + hourly_counts(gps, hours)}


def samples(folder: Path, kind: str, drawn: pd.DataFrame) -> dict[str, dict[str, np.ndarray]]:
    """Return each quantity of one class, in the halves of the real data and in the model."""
    label, times = SOURCES[kind].time_label, glitch_data.times(folder)
    gps = times["gps"][times["label"] == label].to_numpy()
    found = {
        name: real_shapes(folder, kind, half) | _timing(gps, whole_hours(folder, half))
        for name, half in (("real, fitted", FIT), ("real, not fitted", CHECK))
    }
    own = drawn[(drawn["kind"] == kind) & (drawn["snr"] >= found["real, fitted"]["snr"].min())]
    timed = drawn["kind"].isin([name for name, one in SOURCES.items() if one.time_label == label])
    found["model"] = {name: own[name].to_numpy() for name in ("frequency", "width", "snr")}
    found["model"] |= _timing(drawn["gps"][timed].to_numpy(), START // HOUR + np.arange(HOURS))
    return found


def _draw(axes: Axes, found: dict[str, dict[str, np.ndarray]], quantity: str) -> None:
    tail = quantity in ("snr", "count")
    for name, values in found.items():
        axes.ecdf(values[quantity], complementary=tail, label=name, **_STYLES[name])
    axes.set(xscale="log", yscale="log" if tail else "linear", ylim=(1e-3, 1.3) if tail else (0, 1))
    if quantity == "wait":
        axes.set_xlim(0.5, 2e4)
    low, high = axes.get_xlim()
    if high / low < 100:
        ticks = np.outer([0.01, 0.1, 1, 10, 100], [1, 2, 5] if high / low < 20 else [1, 3]).ravel()
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    else:
        axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())


def _summary(kind: str, found: dict[str, dict[str, np.ndarray]]) -> dict[str, str]:
    real, model = found["real, not fitted"], found["model"]
    measures = {
        "an hour": lambda one: f"{one['count'].mean() - 1:.1f}",
        "hourly variance / mean": lambda one: (
            f"{one['count'].var() / (one['count'].mean() - 1):.3g}"
        ),
        f"next within {TRAIN_GAP:g} s": lambda one: f"{np.mean(one['wait'] < TRAIN_GAP):.1%}",
    }
    row = {title: f"{measure(real)}, {measure(model)}" for title, measure in measures.items()}
    for name, title in (("frequency", "frequency"), ("width", "width"), ("snr", "SNR")):
        row[f"KS, {title}"] = f"{stats.ks_2samp(real[name], model[name]).statistic:.2f}"
    return {"class": kind.replace("_", " ")} | row


def section(folder: Path) -> Section:
    """Write up the check."""
    drawn, rows = simulated(HOURS), []
    figure = Figure(figsize=(13, 12.5), layout="constrained")
    grid = figure.subplots(len(SOURCES), len(_TITLES))
    for kind, line in zip(SOURCES, grid, strict=True):
        found = samples(folder, kind, drawn)
        rows.append(_summary(kind, found))
        line[0].set_ylabel(kind.replace("_", " "), fontsize=12)
        for axes, quantity in zip(line, _TITLES, strict=True):
            _draw(axes, found, quantity)
    for top, bottom, (quantity, title) in zip(grid[0], grid[-1], _TITLES.items(), strict=True):
        top.set_title(f"share {'above' if quantity in ('snr', 'count') else 'below'}", fontsize=10)
        bottom.set_xlabel(title, fontsize=12)
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    fitted, other = (np.sqrt(np.mean(real_chirps(folder, half) ** 2)) for half in (FIT, CHECK))
    text = (
        f"{HOURS:,} hours of the [model](simulation.md#the-fitted-model) are set beside the half "
        "of the real tables that it was not fitted to, above the catalogue's SNR threshold. Where "
        "a cell has two numbers, the real one comes first. KS is the largest difference between "
        "the two cumulative distributions. The table of times does not tell blips from "
        "low-frequency blips, so the times in both rows are those of the two together. Only five "
        "real whistles give a frequency. The chirp of blips and tomtes has an rms of "
        f"{fitted:.2f} rad in the six shapes that set it, and {other:.2f} rad in the other six."
    )
    return Section("The glitch model", text, [pd.DataFrame(rows)], figure)
