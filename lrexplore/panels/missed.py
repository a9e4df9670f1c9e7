"""The panel of injections."""

import ipywidgets as widgets
import numpy as np

from lrexplore import plots
from lrexplore.panels import controls
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.inspector import AREAS, COLUMNS, TOP_HEIGHT, Inspector
from lrexplore.panels.panel import Panel, Part
from lrexplore.panels.session import Session, session_for
from lrexplore.plots.markup import paragraph
from lrexplore.results.round_rates import counted_rate
from lrexplore.results.run import Run
from lrexplore.views.subjects import Subject, injection_table

_TITLE = "Injections: why was it missed? Click on a point."
_NOTE = "Loud injections are found and faint ones missed. A loud miss has a cause: click on it."
_LISTED = 30
_UNLISTED = -1
_HEIGHT = TOP_HEIGHT - 45  # pixels; the verdict above, of up to four lines, takes the rest


def injections(run: Run | Session | None = None) -> Panel:
    """Show the found and missed injections, and all about the one that is clicked on.

    It opens at the lowest round false-alarm rate that the run can count, on the loudest miss.
    """
    panel = Panel(session_for(run))
    session = panel.session
    if session.run.injections is None:
        return panel.open_empty(_TITLE, "The run has no injections; search again with some.")
    _, counted = counted_rate(session.run.observation)
    help = "An injection is found if its false-alarm rate is at most this."
    far = controls.log_slider("FAR [Hz]", help, counted, 1e-12, 1e-1)
    table = injection_table(session.run, controls.rounded(far))
    made = table[table["optimal_snr"] > 0]
    if made.empty:
        return panel.open_empty(_TITLE, "No injection was added to the searched time.")
    place = np.log(made[["true_chirp_mass", "optimal_snr"]].to_numpy())

    help = "Its row in Run.found_missed; or click on a point."
    number = controls.labelled(widgets.BoundedIntText, "injection", help, max=len(table) - 1)
    loudest = controls.choice("loudest misses", "Go to one of the loudest that were missed.", [])
    misses = made[made["reason"] != ""]
    number.value = shown = int((misses if len(misses) else made)["optimal_snr"].idxmax())

    def list_misses() -> None:
        table = injection_table(session.run, controls.rounded(far)).loc[made.index]
        rows = table[table["reason"] != ""].nlargest(_LISTED, "optimal_snr").itertuples()
        options = [(f"SNR {row.optimal_snr:.1f}: {row.reason}", row.Index) for row in rows]
        listed = shown in [value for _, value in options]
        options.append(("choose…", _UNLISTED))
        controls.offer(loudest, options, shown if listed else _UNLISTED)

    def choose() -> None:
        nonlocal shown
        if number.value in made.index:
            shown = number.value
        else:
            why = table["explanation"][number.value]
            panel.hint(f"Injection {number.value} has nothing to show. {why}")

    def go() -> None:
        if loudest.value != _UNLISTED:
            number.value = loudest.value
            choose()

    def tap(mass: float, snr: float) -> None:
        gap = (place - np.log([mass, snr])) / np.maximum(np.ptp(place, axis=0), 1e-9)
        number.value = int(made.index[np.hypot(*gap.T).argmin()])

    def facts() -> str:
        row = injection_table(session.run, controls.rounded(far)).loc[shown]
        source = (
            f"Injection {shown}: {row['true_mass1']:.3g} + {row['true_mass2']:.3g} M☉ at "
            f"{row['true_distance']:,.0f} Mpc, GPS {row['true_gps']:.2f}, optimal SNR "
            f"{row['optimal_snr']:.1f}."
        )
        if row["reason"]:
            return f"{source} Missed: {row['reason']}. {row['explanation']}"
        return f"{source} Found, with {Subject(session.run, injection=shown).rate}."

    verdict = widgets.HTML().add_class("double")

    def explain(_: Call) -> str:
        verdict.value = paragraph(facts(), "facts")
        return paragraph(_NOTE)

    def overview() -> Call:
        return Call(plots.found_missed, panel.ranking(), far=controls.rounded(far), injection=shown)

    canvas = Canvas(_HEIGHT - 20)
    canvas.on_tap = tap
    inspector = Inspector(panel, lambda: {"injection": shown})
    first = Part(overview, [canvas], ranks=True, more=explain, prepare=list_misses)
    panel.parts = inspector.parts(lambda: None, _HEIGHT) | {"overview_figure": first}
    top = [panel.control("loudest", loudest, go), panel.control("injection", number, choose)]
    top += [panel.control("far", far), inspector.detector, verdict]
    panel.open(_TITLE, top, ["f f a a", AREAS], COLUMNS)
    return panel
