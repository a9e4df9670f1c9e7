"""Figures of what a search saw: its noise, its counts and its candidates."""

import numpy as np
import pandas as pd
from scipy import special

from lrexplore import views
from lrexplore.arrays import Array
from lrexplore.errors import InputError
from lrexplore.plots.charts import (
    BLACK,
    BLUE,
    DETECTOR_COLOURS,
    GREEN,
    GREY,
    ORANGE,
    Axis,
    Chart,
    Image,
    Mark,
    extrapolated,
    steps,
)
from lrexplore.plots.drawing import plot
from lrexplore.results.details import Detail
from lrexplore.results.events import TERM_PREFIX
from lrexplore.results.run import Run
from lrexplore.views import choices

_LONG_CHIRP = 8.0  # chirp mass below which the picture spans more time


def _event(run: Run, event: int) -> pd.Series:
    return run._events.iloc[choices.index("event", event, len(run._events))]


def _poisson_quantile(mean: Array, share: float) -> Array:
    return np.ceil(special.pdtrik(share, mean))


def _observed(run: Run, lowest: float, colour: str, label: str) -> Mark:
    """Return the count of candidates up to each rate; those rarer than ``lowest`` start there."""
    far = np.maximum(np.sort(run._events["far_hz"]), lowest)
    count = np.arange(len(far) + 1.0)
    x, y = steps([lowest, *far], np.maximum(count, 1e-9))
    return Mark("line", x, y, colour, label)


@plot(columns=1)
def counts(run: Run, *, slides: bool = True, baseline: Run | None = None) -> list[Chart]:
    """Draw how many candidates reach each false-alarm rate, against what noise alone gives.

    ``slides`` adds the time slides, which hold coincidences only, beside the model's count of
    the same; ranking them takes seconds. A ``baseline`` ranking's candidates can be added.
    """
    reach = run._assessment.lowest_measured_far
    top = max([2 / run.live_time, *run._events["far_hz"]])
    far = np.geomspace(reach / 30, 1.5 * top, 200)
    mean = far * run.live_time
    marks = [Mark("line", far, mean, BLUE, "expected, ±1σ and 2σ", dashed=True)]
    for tail in special.ndtr([-1, -2]):
        low, high = _poisson_quantile(mean, tail), _poisson_quantile(mean, 1 - tail)
        marks.append(Mark("band", far, low, BLUE, end=high))
    if slides and "slides" in (table := run.counts()):
        slid = np.maximum(table["slides"], 1e-9)
        marks.append(Mark("line", table["far_hz"], slid, GREEN, "time slides"))
        model = table["slides_expected"]
        marks.append(Mark("line", table["far_hz"], model, GREEN, "their model", dashed=True))
    if baseline is not None:
        marks.append(_observed(baseline, far[0] / 2, ORANGE, "observed, baseline"))
    marks += [_observed(run, far[0] / 2, BLACK, "observed"), extrapolated(reach)]
    most = 3 * max(len(run._events), mean[-1])
    x = Axis("false-alarm rate [Hz]", (far[0], far[-1]), log=True)
    y = Axis("cumulative count", (min(10 * mean[0], 0.1), most), log=True)
    return [Chart("Observed against expected", x, y, marks)]


@plot(columns=1)
def terms(run: Run, event: int = 0) -> list[Chart]:
    """Draw how the terms of ln L add up for a row of `Run.events`."""
    row = _event(run, event)
    values = row.filter(regex=f"^{TERM_PREFIX}").astype(float)
    names = [name.removeprefix(TERM_PREFIX) for name in values.index]
    ends = values.cumsum()
    bars = [
        Mark(
            "bars",
            [end - value],
            [len(names) - place],
            BLUE if value > 0 else ORANGE,
            end=[end],
            tips=[f"{name}: {value:+.2f}"],
        )
        for place, (name, value, end) in enumerate(zip(names, values, ends, strict=True))
    ]
    total = row["ln_lr"]
    bars.append(Mark("bars", [0], [0], BLACK, end=[total], tips=[f"ln L: {total:.2f}"]))
    labels = [f"{name}  {value:+.1f}" for name, value in zip(names, values, strict=True)]
    rate = f"FAR {row['far_hz']:.1e} Hz" + " (extrapolated)" * bool(row["far_extrapolated"])
    y = Axis("", names=(f"ln L  {total:.1f}", *labels[::-1]))
    return [Chart(f"GPS {row['gps']:.3f}, {rate}", Axis("running sum of ln L"), y, bars)]


def _detector_charts(name: str, detail: Detail, row: pd.Series) -> list[Chart]:
    colour, lag = DETECTOR_COLOURS[name], 1e3 * detail.lag
    peak = detail.expected_snr[len(lag) // 2]
    turn = np.exp(-1j * np.angle(peak))
    series = [
        Mark("line", lag, (turn * detail.snr).real, colour, "measured"),
        Mark("line", lag, (turn * detail.expected_snr).real, BLACK, "autocorrelation", dashed=True),
    ]
    residual = np.abs(detail.bank_snr - detail.expected_bank_snr)
    expected = np.abs(detail.expected_bank_snr / peak)
    match = np.linspace(0, 1, 60)
    bank = [
        Mark("line", match, np.sqrt(2 * (1 - match**2)), BLACK, "rms in noise", dashed=True),
        Mark(
            "points",
            expected,
            residual,
            colour,
            "templates of the group",
            size=4,
            tips=[f"template {template}" for template in detail.bank_rows],
        ),
    ]
    long = row["chirp_mass"] < _LONG_CHIRP
    picture = views.time_frequency(detail, span=2.0 if long else 0.4, quality=24 if long else 8)
    top = max(12.0, float(picture.energy.max()))
    image = Image(picture.time, picture.frequency, picture.energy, "energy / noise", (0, top))
    own = row["template"] == detail.template and row[f"snr_{name}"] > 0
    xi2 = {kind: f", ξ² {row[f'xi2_{kind}_{name}']:.2f}" * bool(own) for kind in "ab"}
    note = "" if own else f"Template {detail.template}; the ranking prefers another."
    return [
        Chart(
            f"{name}: SNR {abs(peak):.1f}{xi2['a']}",
            Axis("time from the peak [ms]"),
            Axis("SNR in phase with the peak"),
            series,
            note=note if row[f"snr_{name}"] > 0 else "No trigger in this detector.",
        ),
        Chart(
            f"{name}: bank residuals{xi2['b']}",
            Axis("overlap with the trigger's template"),
            Axis("|measured − expected SNR|"),
            bank,
        ),
        Chart(
            f"{name}: whitened strain",
            Axis("time from the peak [s]"),
            Axis("frequency [Hz]", log=True),
            image=image,
        ),
    ]


@plot(columns=3)
def candidate(run: Run, event: int = 0, *, detector: str | None = None) -> list[Chart]:
    """Draw an event's SNR series, bank residuals and strain, in one ``detector`` or in all."""
    row, details = _event(run, event), run.detail(event)
    names = list(details) if detector is None else [run.detectors[choices.column(run, detector)]]
    if names[0] not in details:
        raise InputError(f"{names[0]} was not operating at GPS {row['gps']:.2f}")
    return [chart for name in names for chart in _detector_charts(name, details[name], row)]


@plot(columns=1)
def spectra(run: Run) -> list[Chart]:
    """Draw each detector's median noise, in a band from its quietest to its loudest epoch."""
    marks = []
    for name, one in views.spectra(run).items():
        colour = DETECTOR_COLOURS[name]
        marks.append(Mark("band", one.frequency, one.lowest, colour, end=one.highest))
        marks.append(Mark("line", one.frequency, one.median, colour, name))
    x, y = Axis("frequency [Hz]", log=True), Axis("strain noise [1/√Hz]", log=True)
    return [Chart("Amplitude spectral density", x, y, marks)]


@plot(columns=1)
def horizons(run: Run, *, template: int | None = None) -> list[Chart]:
    """Draw a template's horizon distance over time; by default the lightest template's."""
    masses = run.bank.chirp_mass
    row = int(masses.argmin()) if template is None else template
    table = run.horizons(choices.index("template", row, len(masses)))
    start = table["start"].iloc[0]
    time = table[["start", "end", "end"]].to_numpy().ravel() - start
    marks = [Mark("line", time[[0, -1]], [0, 0], GREY)]
    for name in run.detectors:
        level = np.outer(table[name].where(table[name] > 0), [1, 1, np.nan]).ravel()
        marks.append(Mark("line", time, level, DETECTOR_COLOURS[name], name))
    x, y = Axis(f"time after GPS {start:.0f} [s]"), Axis("horizon distance [Mpc]")
    return [Chart(f"Template {row}, chirp mass {masses[row]:.3g} M☉", x, y, marks)]
