"""The panel of candidates."""

from typing import Any

import ipywidgets as widgets
import numpy as np
from bokeh.models import ColumnDataSource
from bokeh.models.widgets import tables

from lrexplore import plots
from lrexplore.panels import controls
from lrexplore.panels.inspector import AREAS, COLUMNS, TOP_HEIGHT, Inspector
from lrexplore.panels.link import Link
from lrexplore.panels.panel import Panel
from lrexplore.panels.session import Session, session_for
from lrexplore.plots.glossary import template_words
from lrexplore.plots.markup import paragraph
from lrexplore.plots.page import picture
from lrexplore.results.run import Run
from lrexplore.results.source import localize
from lrexplore.views.significance import ifar_texts, significance_words

# Column of `Run.events`: heading, width in pixels, and the JavaScript that writes a cell.
_COLUMNS = {
    "event": ("event", 38, "value"),
    "gps": ("GPS [s]", 92, "value.toFixed(1)"),
    "detectors": ("detectors", 72, "value"),
    "ln_lr": ("ln L", 42, "value.toFixed(Math.abs(value) < 99.95 ? 1 : 0)"),
    "ifar_yr": ("IFAR", 56, "ifar"),
    "p_astro": ("p_astro", 48, "value.toFixed(2)"),
    "snr_net": ("SNR", 36, "value.toFixed(1)"),
    "chirp_mass": ("Mc [M☉]", 54, "value.toPrecision(3)"),
}
# Bokeh's table has fixed light backgrounds, but takes its text colour from the page.
_THEME = """
.slick-header-column.slick-header-column, .slick-header-columns, .slick-header {
    background: var(--jp-layout-color2) !important; color: var(--jp-ui-font-color0) !important }
.slick-row { background: var(--jp-layout-color1) !important; color: var(--jp-ui-font-color0) }
.slick-cell.selected { background: var(--jp-brand-color1) !important;
    color: var(--jp-ui-inverse-font-color0) }
"""
_NOTE = (
    "The terms add up to ln L. A signal's SNR follows the dashed curve, so its ξ² is near 1; a "
    "loud glitch's does not."
)
_TITLE = "Candidates: why does it rank there? Click on a row."


def _table_data(run: Run) -> dict[str, Any]:
    events = run.events().rename_axis("event").reset_index()
    if run.ranking.has_older_rates:
        events = events.assign(ifar_yr=0.0, ifar="–")
    else:
        events = events.assign(ifar=ifar_texts(events))
    return {name: events[name].tolist() for name in (*_COLUMNS, "ifar")}


def _table(source: ColumnDataSource) -> tables.DataTable:
    columns = [
        tables.TableColumn(
            field=name,
            title=title,
            width=width,
            formatter=tables.HTMLTemplateFormatter(template=f"<%- {cell} %>"),
        )
        for name, (title, width, cell) in _COLUMNS.items()
    ]
    return tables.DataTable(
        source=source,
        columns=columns,
        index_position=None,
        height=TOP_HEIGHT,
        row_height=22,
        sizing_mode="stretch_width",
        autosize_mode="none",  # a table that is drawn out of sight would lose its columns' widths
        reorderable=False,
        scroll_to_selection=False,  # after a sort, the top must show
        stylesheets=[_THEME],
    )


def _facts(run: Run, event: int) -> str:
    row = run.ranking.events.iloc[event]
    facts = [
        significance_words(row),
        f"Template: {template_words(run.bank, row['template'])}.",
    ]
    facts += [f"Data quality: {row['flags']}."] * bool(row["flags"])
    facts += ["One detector gives no coincidence to check."] * (len(run.detectors) == 1)
    return paragraph(" ".join(facts), "facts")


def candidates(run: Run | Session | None = None) -> Panel:
    """Show a sortable table of candidates, and all about the one that is clicked on.

    When the session's ranking changes, it stays on the same candidate.
    """
    panel = Panel(session_for(run))
    listed = panel.session.run
    if listed.ranking.events.empty:
        return panel.open_empty(_TITLE, "No candidate reached the network SNR threshold.")
    source = ColumnDataSource(_table_data(listed))
    source.selected.indices = [0]
    table = Link(_table(source))
    help, last = "Its row in Run.events, from 0; or click on a row.", len(listed.ranking.events) - 1
    event = controls.labelled(widgets.BoundedIntText, "event", help, max=last)

    def mark_row() -> None:
        with table.together():
            source.selected.indices = [event.value]

    def clicked(attr: str, old: list[int], new: list[int]) -> None:
        if new:
            event.value = int(new[0])

    def follow_ranking() -> None:
        nonlocal listed
        if (ranked := panel.session.run) is not listed:
            gaps = np.abs(
                ranked.ranking.events["gps"].to_numpy() - listed.ranking.events["gps"][event.value]
            )
            listed, event.max, event.value = ranked, len(gaps) - 1, int(gaps.argmin())
            with table.together():
                source.data = _table_data(ranked)
            mark_row()

    def where() -> str:
        panel.hint("BAYESTAR is making the sky map, which takes up to half a minute…")
        ranked = panel.session.run
        words = f"{localize(ranked, event.value)} From Python: lx.localize(run, {event.value})."
        figure = picture(plots.sky_map(ranked, event.value), words)
        panel.hint("")
        return figure

    help = "Sky map, distance, source-frame masses and class, by BAYESTAR."
    panel.tools.append(panel.exporter("Sky map", help, where))
    source.selected.on_change("indices", clicked)
    inspector = Inspector(panel, lambda: {"event": event.value})
    panel.parts = inspector.parts(follow_ranking)
    glossary = panel.parts["terms_figure"].more
    panel.parts["terms_figure"].more = lambda call: (
        _facts(listed, event.value) + paragraph(_NOTE) + glossary(call)
    )
    top = [panel.control("event", event, mark_row), inspector.detector]
    heading = widgets.HTML(
        paragraph("Click on a heading to sort (>: no noise ranks higher)", "title")
    )
    side = widgets.VBox([heading, table])
    panel.open(_TITLE, top, ["side side a a", AREAS], COLUMNS, side)
    return panel
