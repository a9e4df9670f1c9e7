"""A run as one HTML page that needs no other file."""

from dataclasses import fields
from numbers import Integral

import numpy as np
import pandas as pd

from lrexplore import views
from lrexplore.config import Config
from lrexplore.errors import InputError
from lrexplore.io.factors import factor_text
from lrexplore.io.files import PathLike, atomic_output, check_output, protecting
from lrexplore.plots import findings, markup, results, sensitivity
from lrexplore.plots.findings import ifar_cells
from lrexplore.plots.glossary import bin_glossary
from lrexplore.plots.markup import Cell, column_table, folded, intervals, numbers, paragraph, table
from lrexplore.plots.page import page, picture
from lrexplore.results import run_differences
from lrexplore.results.round_rates import counted_rate
from lrexplore.results.run import Run
from lrexplore.results.text import ifar_text
from lrexplore.sensitivity.volume import CONFIDENCE
from lrexplore.significance.far_curve import YEAR
from lrexplore.studies.tuning import compare
from lrexplore.views.choices import with_counted_rates
from lrexplore.views.subjects import injection_table

_LISTED = 10  # missed injections, and candidates that moved
_INTERVAL = f"{CONFIDENCE:.0%} interval"


def _significance(run: Run) -> list[str]:
    seconds = run.ranking.assessment.inclusive.slid.seconds
    caption = (
        "This run has no time slides, so each candidate's rate is counted among the others. "
        if not seconds
        else f"Left: shifting the detectors in time gave {ifar_text(seconds / YEAR, False)} of "
        "accidental coincidences, the background. The inclusive background holds every trigger, so "
        "a loud signal adds to it by meeting noise in another detector. The exclusive one leaves "
        "out the triggers of all candidates, and is too low if they were noise. Each candidate "
        "is measured against the inclusive background less the triggers of louder signals. "
    )
    caption += (
        "Right: noise alone follows the dashed line, within the bands, and signals stand to the "
        "right of it. A candidate in one detector cannot be slid, so its IFAR is at most the "
        "searched time."
    )
    return [picture(results.significance(run), caption)]


def _misses(run: Run) -> list[str]:
    rate, far = counted_rate(run.observation)
    every = injection_table(run, far)
    loudest = every[every["reason"] != ""].nlargest(_LISTED, "optimal_snr")
    columns = {
        "injection": numbers(loudest.index, "d"),
        "GPS": numbers(loudest["true_gps"], ".2f"),
        "chirp mass [M☉]": numbers(loudest["true_chirp_mass"], ".3g"),
        "optimal SNR": numbers(loudest["optimal_snr"], ".1f"),
        "reason": loudest["reason"],
        "explanation": loudest["explanation"],
    }
    caption = (
        "Injections are simulated signals, added one at a time to measure the search. One is found "
        f"if its false-alarm rate is below {rate}; the others are marked by why they were not."
    )
    listing = ["<h3>The loudest missed injections</h3>", column_table(columns)]
    figure = sensitivity.found_missed(run, far=far)
    return [picture(figure, caption), *(listing if len(loudest) else [])]


def _has_volume(run: Run) -> bool:
    return run.injections is not None and bool(run.injections.weight.any())


def _sensitivity(run: Run) -> list[str]:
    if run.injections is None:
        return [paragraph("The run has no injections, so its sensitive volume is not measured.")]
    if not _has_volume(run):
        return [paragraph("These injections have no weights, so they give no VT."), *_misses(run)]
    words, far = counted_rate(run.observation)
    with markup.caught_warnings() as warned:
        volumes, figure = run.sensitive_volume(far), sensitivity.sensitive_volume(run)
    columns = {
        "bin": volumes["bin"],
        "VT [Gpc³ yr]": numbers(volumes["vt"], ".3g"),
        _INTERVAL: intervals(volumes["vt_low"], volumes["vt_high"], ".3g"),
        "distance [Mpc]": numbers(volumes["distance_mpc"], ",.0f"),
        "from singles' extrapolated rates": numbers(volumes["singles_share"], ".0%"),
        "found": [Cell(f"{r.found} of {r.injected}", r.found) for r in volumes.itertuples()],
    }
    beyond = ", extrapolated beyond the time slides" * any(volumes["extrapolated"])
    rate = paragraph(
        f"At a false-alarm rate of {words}{beyond}. {bin_glossary(volumes['bin'])}", "caption"
    )
    caption = (
        "VT is the sensitive volume times the observing time. Multiplied by a merger rate, "
        "it gives the expected number of detections."
    )
    return [column_table(columns), rate, picture(figure, caption), *warned, *_misses(run)]


def _vt_ratios(baseline: Run, run: Run) -> list[str]:
    words, far = counted_rate(baseline.observation, run.observation)
    with markup.caught_warnings() as warned:
        comparison = compare(baseline, run, names=["A", "B"])
        ratios, figure = comparison.table(far), sensitivity.vt_ratio(comparison, far=far)
    direction = np.where(ratios["ratio"] > 1, "gain", "loss")
    columns = {
        "bin": ratios["bin"],
        "VT of B / A": numbers(ratios["ratio"], ".3f"),
        _INTERVAL: intervals(ratios["low"], ratios["high"], ".3f"),
        "gained": numbers(ratios["gained"], "d"),
        "lost": numbers(ratios["lost"], "d"),
        "significant": np.where(ratios["significant"], direction, "no"),
    }
    beyond = " (extrapolated)" * any(ratios["extrapolated"])
    rate = paragraph(
        f"At a false-alarm rate of {words}{beyond}, with the same injections.", "caption"
    )
    caption = "Above 1, B is more sensitive. A difference counts where its interval excludes 1."
    return [column_table(columns), rate, picture(figure, caption), *warned]


def _comparison(baseline: Run, run: Run) -> list[str]:
    if run_differences.in_data(baseline, run):
        words = "B is the search that this page reports. A is a search of other data:"
    elif run_differences.in_filtering(baseline, run):
        words = "B is the search that this page reports. A filters the same data differently:"
    else:
        words = "B is the ranking that this page reports. A ranks the same data differently:"
    changes = [(name, *pair) for name, pair in run_differences.between(baseline, run).items()]
    parts = [paragraph(words), table(["what differs", "A", "B"], changes)]
    if _has_volume(run) and _has_volume(baseline):
        parts += _vt_ratios(baseline, run)
    moved = views.moves(baseline, run).iloc[:_LISTED]
    columns = {
        "GPS": numbers(moved["gps"], ".2f"),
        "event in A": numbers(moved["event_before"], "d"),
        "event in B": numbers(moved["event_after"], "d"),
        "IFAR in A": ifar_cells(moved, "ifar_before"),
        "IFAR in B": ifar_cells(moved, "ifar_after"),
    }
    return [*parts, "<h3>How the best candidates move</h3>", column_table(columns)]


def _noise(run: Run) -> list[str]:
    spectra = "Lower is quieter. The band runs from the quietest to the loudest stretch."
    horizons = (
        "The horizon is the distance at which a perfectly placed source has SNR 8. "
        "A gap is time in which the detector was off."
    )
    return [picture(results.spectra(run), spectra), picture(results.horizons(run), horizons)]


def _time_account(run: Run, skipped: pd.DataFrame) -> list[tuple[str, str, Cell]]:
    """Return, per detector, where each second from the first to the last of any data went."""
    epochs, rows = run.observation.epochs, []
    span = max([epochs.end[-1], *skipped["end"]]) - min([epochs.start[0], *skipped["start"]])
    for column, name in enumerate(run.detectors):
        seconds = {"searched": float(epochs.duration @ epochs.operating[:, column])}
        reached = -float("inf")
        for note in skipped[skipped["detector"] == name].sort_values("start").itertuples():
            # A second with two reasons counts for the one that began first.
            more, reached = max(note.end - max(note.start, reached), 0), max(note.end, reached)
            seconds[f"skipped: {note.label}"] = seconds.get(f"skipped: {note.label}", 0) + more
        seconds["no data given"] = span - sum(seconds.values())
        rows += [(name, use, Cell(f"{s:,.10g}", s)) for use, s in seconds.items() if s > 1e-6]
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
        parts.append(folded(f"{title}: {len(rows)}", listing))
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
    rows += [("factor", factor_text(one), "", "A term of the user's own.") for one in run.factors]
    head = ["setting", "value", "default, if another", "meaning"]
    unusual = [row for row in rows if row[0] in changed or row[0] == "factor"]
    shown = table(head, unusual) if unusual else paragraph("All settings are the defaults.")
    return [shown, folded("All settings", table(head, rows))]


def _provenance(run: Run) -> list[str]:
    origin, cpu = run.provenance, run.provenance["cpu_seconds"]
    inputs = [(name, line) for name, lines in origin["inputs"].items() for line in lines]
    return [
        table(["input", "source"], [*inputs, ("bank", origin["bank"])]),
        table(["package", "version"], origin["versions"].items()),
        column_table({"stage": cpu, "CPU seconds": numbers(cpu.values(), ".1f")}),
    ]


def write_report(
    run: Run, path: PathLike, *, baseline: Run | None = None, sky_maps: int = 1
) -> None:
    """Write a run as one HTML page that needs no network.

    It has a summary in words, the candidates against their background and in a table, a section
    for each significant one and for the loudest glitches, sensitivity, noise, time and inputs.
    VT is quoted at the lowest round false-alarm rate that the run can count, such as one a month.

    Args:
        run: The ranking to report.
        path: The page to write.
        baseline: Another ranking or search of the same time, to compare this one with.
        sky_maps: How many of the significant candidates get the sky map, distance, masses and
            class of `lrexplore.localize`, if ligo.skymap is installed. Each takes some 20 CPU s.
    """
    with protecting(run, baseline):
        check_output(path)
    if not isinstance(baseline, Run | None):
        raise InputError(f"baseline must be a run, such as run.rerank('o3'), not {baseline!r}")
    if not isinstance(sky_maps, Integral) or sky_maps < 0:
        raise InputError(f"sky_maps must be a number of candidates, from 0 up, not {sky_maps!r}")
    words = "An older release saved this run. It has been ranked anew here, for counted rates."
    older, run = (
        [paragraph(words, "warning")] * run.ranking.has_older_rates,
        with_counted_rates(run),
    )
    title = f"Search of {' '.join(run.detectors)} from GPS {run.observation.epochs.start[0]}"
    sections = {
        "Summary": [*findings.summary(run), *older, *_significance(run)],
        "Candidates": findings.candidate_list(run),
        "Sensitivity": _sensitivity(run),
        **({} if baseline is None else {"B against A": _comparison(baseline, run)}),
        "Significant candidates": findings.significant_candidates(run, sky_maps),
        "Loudest glitches": findings.loudest_glitches(run),
        "Noise": _noise(run),
        "Time": _time(run),
        "Settings": _settings(run),
        "Inputs and versions": _provenance(run),
    }
    with atomic_output(path) as temporary:
        # A file name that is not valid UTF-8 must not cost the whole report.
        temporary.write_text(page(title, sections), "utf-8", "backslashreplace")
