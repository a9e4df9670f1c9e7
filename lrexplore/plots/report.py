"""A run as one HTML page that needs no other file."""

import base64
import io
from dataclasses import fields
from html import escape

import pandas as pd
from matplotlib.figure import Figure

from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.io.files import PathLike, atomic_output, check_output
from lrexplore.plots import results, sensitivity
from lrexplore.plots.markup import paragraph, table, warnings_into
from lrexplore.results.events import TERM_PREFIX
from lrexplore.results.run import Run
from lrexplore.results.text import events_text, planted_text
from lrexplore.sensitivity.volume import CONFIDENCE, ONE_PER_YEAR

_LISTED, _DRAWN = 20, 2
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1200px; margin: 2em auto;
       padding: 0 1em }
h2 { border-bottom: 1px solid #ccc; margin-top: 1.8em }
img { max-width: 100%; vertical-align: top }
pre, table { font-size: 13px; overflow-x: auto; display: block }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .6em 0 }
th, td { padding: .15em .7em; text-align: left; border-bottom: 1px solid #eee }
.numbers th, .numbers td { text-align: right }
.warning { border-left: 4px solid #E69F00; padding-left: .6em }
summary { cursor: pointer }
"""


def _picture(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90)
    words = escape("; ".join(axes.get_title() for axes in figure.axes))
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{words}" src="data:image/png;base64,{data}">'


def _candidates(run: Run) -> list[str]:
    events = run.events()
    parts = [f"<pre>{escape(events_text(events, _LISTED))}</pre>"]
    if run._products.planted is not None and len(run._products.planted):
        parts += ["<h3>Planted against found</h3>"]
        parts += [f"<pre>{escape(planted_text(run.planted()))}</pre>"]
    if events.empty:
        return parts
    best = events.iloc[:_LISTED]
    names = [name for name in events if name.startswith(TERM_PREFIX)]
    head = [name.removeprefix(TERM_PREFIX).replace("_", " ") for name in names]
    rows = best[["gps", "ln_lr", *names]].map("{:.2f}".format).to_numpy()
    parts += ["<h3>Terms of ln L</h3>", table(["GPS", "ln L", *head], rows, "numbers")]
    for event, row in enumerate(best.iloc[:_DRAWN].itertuples()):
        title = f"GPS {row.gps:.3f} in {row.detectors}, {run.bank.describe(row.template)}"
        parts += [f"<h3>{escape(title)}</h3>", _picture(results.terms(run, event))]
        try:
            parts.append(_picture(results.candidate(run, event)))
        except InputError as error:
            parts.append(paragraph(error, "warning"))
    return parts


def _counts(run: Run) -> list[str]:
    reach = (
        f"The data check false-alarm rates down to {run._assessment.lowest_measured_far:.1e} Hz."
    )
    if len(run.detectors) == 1:
        reach += " One detector gives no time slides, and its signals are part of its background."
    return [paragraph(reach), _picture(results.counts(run))]


def _sensitivity(run: Run) -> list[str]:
    if run.injections is None:
        return [paragraph("The run has no injections, so its sensitive volume is not measured.")]
    parts = [_picture(sensitivity.found_missed(run))]
    with warnings_into(parts):
        volumes = run.sensitive_volume() if run.injections.weight.any() else None
        if volumes is None:
            return [*parts, paragraph("These injections have no weights, so they give no VT.")]
        rows = [
            (
                row.bin,
                f"{row.vt:.3g}",
                f"{row.vt_low:.3g} to {row.vt_high:.3g}",
                f"{row.distance_mpc:,.0f}",
                f"{row.found} of {row.injected}",
            )
            for row in volumes.itertuples()
        ]
        head = ["bin", "VT [Gpc³ yr]", f"{CONFIDENCE:.0%} interval", "distance [Mpc]", "found"]
        beyond = ", extrapolated beyond the time slides" * any(volumes["extrapolated"])
        parts.append(_picture(sensitivity.sensitive_volume(run)))
        parts += [paragraph(f"At FAR {ONE_PER_YEAR:g} Hz{beyond}:"), table(head, rows, "numbers")]
    return parts


def _data(run: Run) -> list[str]:
    return [_picture(results.spectra(run)), _picture(results.horizons(run))]


def _time_account(run: Run, skipped: pd.DataFrame) -> list[tuple[str, str, str]]:
    """Return, per detector, where each second from the first to the last of any data went."""
    epochs, rows = run._observation.epochs, []
    span = max([epochs.end[-1], *skipped["end"]]) - min([epochs.start[0], *skipped["start"]])
    for column, name in enumerate(run.detectors):
        seconds = {"searched": float(epochs.duration @ epochs.operating[:, column])}
        reached = -float("inf")
        for note in skipped[skipped["detector"] == name].sort_values("start").itertuples():
            # A second with two reasons counts for the one that began first.
            more, reached = max(note.end - max(note.start, reached), 0), max(note.end, reached)
            seconds[f"skipped: {note.label}"] = seconds.get(f"skipped: {note.label}", 0) + more
        seconds["no data given"] = span - sum(seconds.values())
        rows += [(name, use, f"{time:,.10g}") for use, time in seconds.items() if time > 1e-6]
    return rows


def _time(run: Run) -> list[str]:
    notes = run.notes()
    account = _time_account(run, notes[notes["kind"] == "skipped"])
    parts = [table(["detector", "use", "seconds"], account)]
    titles = {"skipped": "Skipped intervals", "gate": "Gates", "flag": "Data-quality flags"}
    for kind, title in titles.items():
        rows = [
            (note.detector, f"{note.start:.3f}", f"{note.end - note.start:.3f}", note.label)
            for note in notes[notes["kind"] == kind].itertuples()
        ]
        listing = table(["detector", "GPS start", "seconds", "reason"], rows)
        parts.append(f"<details><summary>{title}: {len(rows)}</summary>{listing}</details>")
    return parts


def _settings(run: Run) -> list[str]:
    changed = run.config.differences(Config())
    rows = [
        (
            one.name,
            f"{getattr(run.config, one.name)} {one.metadata['unit']}",
            changed[one.name][1] if one.name in changed else "",
            one.metadata["help"],
        )
        for one in fields(Config)
    ]
    rows += [("factor", factor.name, "", "A term of the user's own.") for factor in run.factors]
    return [table(["setting", "value", "default, if another", "meaning"], rows)]


def _provenance(run: Run) -> list[str]:
    origin = run.provenance
    inputs = [(name, line) for name, lines in origin["inputs"].items() for line in lines]
    return [
        table(["input", "source"], [*inputs, ("bank", origin["bank"])]),
        table(["package", "version"], origin["versions"].items()),
        table(
            ["stage", "CPU seconds"], [(k, f"{v:.1f}") for k, v in origin["cpu_seconds"].items()]
        ),
    ]


def write_report(run: Run, path: PathLike) -> None:
    """Write a run's candidates, counts, sensitivity, data, settings and inputs as one HTML page."""
    check_output(path)
    title = f"Search of {' '.join(run.detectors)} from GPS {run._observation.epochs.start[0]}"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><link rel="icon" href="data:,">',
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        paragraph(f"{run.live_time:,.0f} s searched with {len(run.bank):,} templates."),
    ]
    sections = {
        "Candidates": _candidates,
        "Observed against expected": _counts,
        "Sensitivity": _sensitivity,
        "Noise": _data,
        "Time searched and not searched": _time,
        "Settings": _settings,
        "Inputs and versions": _provenance,
    }
    for heading, section in sections.items():
        parts += [f"<h2>{heading}</h2>", *section(run)]
    with atomic_output(path) as temporary:
        # A file name that is not valid UTF-8 must not cost the whole report.
        temporary.write_text("\n".join([*parts, "</html>\n"]), "utf-8", "backslashreplace")
