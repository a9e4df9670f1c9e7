"""The part of a panel that shows what the trial settings change from the baseline."""

from typing import Any

from lrexplore import plots, views
from lrexplore.panels import controls
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.panel import Panel, Part
from lrexplore.plots.glossary import bin_glossary
from lrexplore.plots.markup import column_table, folded, numbers, paragraph
from lrexplore.results.round_rates import ROUND_RATES, counted_rate
from lrexplore.results.run import Run
from lrexplore.sensitivity.volume import MASS_BINS
from lrexplore.studies.tuning import compare
from lrexplore.views.significance import ifar_texts

_LISTED = 8
_RATES = [*ROUND_RATES.items(), ("all rates", "curves")]
_SIDES = ("before", "after")
_NOTE = "A gain (▲) or a loss (▼) of VT counts only where its interval excludes 1."


def _listed(baseline: Run, trial: Run) -> str:
    best = views.moves(baseline, trial).iloc[:_LISTED]
    places = ([cell.text for cell in numbers(best[f"event_{when}"], "d")] for when in _SIDES)
    rates = (ifar_texts(best, f"ifar_{when}") for when in _SIDES)
    columns = {
        "GPS": numbers(best["gps"], ".2f"),
        "detectors": best["detectors"],
        "event": map("{} → {}".format, *places),
        "IFAR": map("{} → {}".format, *rates),
    }
    return column_table(columns)


def ratio_part(panel: Panel, height: int, names: tuple[str, str]) -> tuple[Part, list[Any]]:
    """Return the VT ratios and their controls; or without injections, how the candidates moved."""
    injections, heading = panel.session.run.injections, f"From {names[0]} to {names[1]}"

    def pair() -> Call:
        return Call(plots.moves, panel.ranking("baseline"), panel.ranking())

    if injections is None or not injections.weight.any():
        lack = "no injections" if injections is None else "no weights for its injections"
        note = paragraph(f"The run has {lack}, so no VT. {heading}, its best candidates move so:")
        return Part(pair, [Canvas(height)], True, lambda call: note + call.apply(_listed)), []

    help = "The false-alarm rate at which VT is compared, or curves against it."
    _, counted = counted_rate(panel.session.run.observation)
    rate = controls.choice("VT at", help, _RATES, value=counted)
    rate.add_class("narrow")

    def call() -> Call:
        rankings = panel.ranking("baseline"), panel.ranking()
        options = {"curves": True} if rate.value == "curves" else {"far": rate.value}
        return Call(plots.vt_ratio, Call(compare, *rankings, names=names), **options)

    def more(_: Call) -> str:
        bins = bin_glossary(MASS_BINS)
        details = paragraph(bins) + pair().apply(_listed)
        return paragraph(_NOTE) + folded("The bins, and how the best candidates move", details)

    return Part(call, [Canvas(height)], ranks=True, more=more), [panel.control("vt_at", rate)]
