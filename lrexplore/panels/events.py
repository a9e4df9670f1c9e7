"""The panel of candidates."""

from typing import Any

import ipywidgets as widgets
import numpy as np
from bokeh.models import ColumnDataSource
from bokeh.models.widgets import tables

from lrexplore import plots
from lrexplore.panels import controls
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.link import Link
from lrexplore.panels.panel import Panel, Part
from lrexplore.panels.session import Session, session_for
from lrexplore.plots.markup import paragraph
from lrexplore.results.run import Run

# Column of `Run.events`: heading, width in pixels, and the JavaScript that writes a cell.
_COLUMNS = {
    "event": ("#", 32, "value"),
    "gps": ("GPS [s]", 108, "value.toFixed(1)"),
    "detectors": ("detectors", 76, "value"),
    "ln_lr": ("ln L", 48, "value.toFixed(1)"),
    "far_hz": ("FAR [Hz]", 68, "value.toExponential(1) + (far_extrapolated ? '*' : '')"),
    "p_astro": ("p_astro", 52, "value.toFixed(2)"),
    "snr_net": ("SNR", 42, "value.toFixed(1)"),
    "chirp_mass": ("Mc [M☉]", 60, "value.toPrecision(3)"),
}


def _table_data(run: Run) -> dict[str, Any]:
    events = run.events().rename_axis("event").reset_index()
    return {name: events[name].tolist() for name in (*_COLUMNS, "far_extrapolated")}


def candidates(run: Run | Session | None = None) -> Panel:
    """Show a sortable table of candidates, and all about the one that is clicked on."""
    panel = Panel(session_for(run))
    opened = panel.session.run
    source = ColumnDataSource(_table_data(opened))
    source.selected.indices = [0][: len(source.data["event"])]
    columns = [
        tables.TableColumn(
            field=name,
            title=title,
            width=width,
            formatter=tables.HTMLTemplateFormatter(template=f"<%- {cell} %>"),
        )
        for name, (title, width, cell) in _COLUMNS.items()
    ]
    table = Link(
        tables.DataTable(
            source=source,
            columns=columns,
            index_position=None,
            height=245,
            row_height=22,
            sizing_mode="stretch_width",
            reorderable=False,
        )
    )
    event = controls.labelled(
        widgets.BoundedIntText,
        "event",
        "Its place in the ranking; or click on a row.",
        max=max(len(source.data["event"]) - 1, 0),
    )
    detector = controls.choice("detector", "Whose data are shown below.", opened.detectors)

    def choose() -> None:
        """Mark the event's row, and turn to its loudest detector."""
        row = shown[0].events().iloc[event.value : event.value + 1]
        with table.together():
            source.selected.indices = row.index.tolist()
        for snrs in row[[f"snr_{name}" for name in opened.detectors]].to_numpy():
            detector.index = int(np.nanargmax(snrs))

    def clicked(attr: str, old: list[int], new: list[int]) -> None:
        if new:
            event.value = int(new[0])

    def list_events(ranked: Run, chosen: int) -> str:
        if ranked is not shown[0]:
            shown[0] = ranked
            with table.together():
                source.data = _table_data(ranked)
            event.max = max(len(source.data["event"]) - 1, chosen)
        row = ranked.events().iloc[chosen]
        facts = [f"Template {row['template']} has {ranked.bank.describe(row['template'])}."]
        facts += [f"Data quality: {row['flags']}."] * bool(row["flags"])
        facts += ["One detector gives no coincidence to check."] * (len(ranked.detectors) == 1)
        return paragraph(" ".join(facts))

    shown = [opened]
    choose()
    source.selected.on_change("indices", clicked)
    panel.parts = {
        "terms_figure": Part(
            lambda: Call(plots.terms, panel.ranking(), event.value),
            [Canvas(245)],
            True,
            lambda call: call.apply(list_events),
        ),
        "figure": Part(
            lambda: Call(plots.candidate, panel.ranking(), event.value, detector=detector.value),
            [Canvas(200) for _ in range(3)],
            True,
        ),
    }
    top = [panel.control("event", event, choose), panel.control("detector", detector)]
    heading = widgets.HTML(paragraph("Click on a row, or sort (* extrapolated rate)", "title"))
    areas = ["side side a a", "b c c d"]
    side = widgets.VBox([heading, table])
    panel.open("Candidates", top, areas, "10fr 7fr 3fr 11fr", side)
    return panel
