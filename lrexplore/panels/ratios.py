"""The part of a panel that shows what the trial settings change from the baseline."""

import pandas as pd

from lrexplore import plots, views
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.panel import Panel, Part
from lrexplore.plots.glossary import bin_glossary
from lrexplore.plots.markup import folded, paragraph, table
from lrexplore.results.run import Run
from lrexplore.sensitivity.comparison import Comparison
from lrexplore.sensitivity.volume import CONFIDENCE, ONE_PER_YEAR
from lrexplore.studies.tuning import compare

_LISTED = 8


def _quoted(comparison: Comparison) -> str:
    ratios = comparison.table(ONE_PER_YEAR)
    cells = [
        f"{row.ratio:.3f} [{row.low:.3f}, {row.high:.3f}]"
        + (" ▲ gain" if row.ratio > 1 else " ▼ loss") * row.significant
        for row in ratios.itertuples()
    ]
    rate = "one false alarm a year" + " (extrapolated)" * any(ratios["extrapolated"])
    verdict = "▲ and ▼ are significant" if any(ratios["significant"]) else "none is significant"
    caption = f"VT ratio at {rate}, with {CONFIDENCE:.0%} intervals; {verdict}."
    return table(ratios["bin"], [cells]) + paragraph(f"{caption} {bin_glossary(ratios['bin'])}")


def _listed(baseline: Run, trial: Run) -> str:
    def change(before: float, after: float, form: str) -> str:
        return " → ".join("–" if pd.isna(one) else format(one, form) for one in (before, after))

    rows = [
        (
            f"{row.gps:.2f}",
            row.detectors,
            change(row.event_before, row.event_after, "d"),
            change(row.far_before, row.far_after, ".1e"),
        )
        for row in views.moves(baseline, trial).iloc[:_LISTED].itertuples()
    ]
    return table(["GPS", "detectors", "event", "FAR [Hz]"], rows)


def ratio_part(panel: Panel, height: int, names: tuple[str, str]) -> Part:
    """Return the VT ratio against FAR; or without injections, how the candidates moved."""
    injections, heading = panel.session.run.injections, f"From {names[0]} to {names[1]}"

    def pair() -> Call:
        return Call(plots.moves, panel.ranking("baseline"), panel.ranking())

    if injections is None or not injections.weight.any():
        lack = "no injections" if injections is None else "no weights for its injections"
        note = paragraph(f"The run has {lack}, so no VT. {heading}, its best candidates move so:")
        return Part(pair, [Canvas(height)], True, lambda call: note + call.apply(_listed))

    def call() -> Call:
        rankings = panel.ranking("baseline"), panel.ranking()
        return Call(plots.vt_ratio, Call(compare, *rankings, names=names))

    def more(call: Call) -> str:
        moved = folded(f"{heading}: how the best candidates move", pair().apply(_listed))
        return call.apply(_quoted) + moved

    return Part(call, [Canvas(height)], ranks=True, more=more)
