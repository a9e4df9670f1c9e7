"""The part of a panel that shows what the trial settings gain over the baseline."""

from lrexplore import plots
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.panel import Panel, Part
from lrexplore.plots.markup import paragraph, table
from lrexplore.sensitivity.comparison import Comparison
from lrexplore.sensitivity.volume import CONFIDENCE, ONE_PER_YEAR
from lrexplore.studies.tuning import compare


def _quoted(comparison: Comparison) -> str:
    ratios = comparison.table(ONE_PER_YEAR)
    cells = [
        f"{row.ratio:.3f} [{row.low:.3f}, {row.high:.3f}]" + " ✓" * row.significant
        for row in ratios.itertuples()
    ]
    rate = f"{ONE_PER_YEAR:g} Hz" + ", extrapolated" * any(ratios["extrapolated"])
    verdict = (
        "✓ marks a significant difference" if any(ratios["significant"]) else "none is significant"
    )
    return table(ratios["bin"], [cells]) + paragraph(
        f"VT ratio at FAR {rate}, with {CONFIDENCE:.0%} intervals; {verdict}."
    )


def ratio_part(panel: Panel, height: int, names: tuple[str, str]) -> Part:
    """Return the VT ratio against FAR, with its values at one false alarm a year."""

    def call() -> Call:
        pair = panel.ranking("baseline"), panel.ranking()
        return Call(plots.vt_ratio, Call(compare, *pair, names=names))

    return Part(call, [Canvas(height)], ranks=True, more=lambda call: call.apply(_quoted))
