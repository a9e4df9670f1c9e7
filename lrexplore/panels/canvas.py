"""A chart drawn by bokeh. A new chart replaces the data in place, so the user's zoom stays."""

from collections.abc import Callable
from html import escape
from typing import Any

import ipywidgets as widgets
import numpy as np
from bokeh import models
from bokeh.models.annotations.legends import ColorBar
from bokeh.plotting import figure
from bokeh.transform import transform

from lrexplore.panels.link import Link
from lrexplore.plots.charts import Chart, Mark
from lrexplore.plots.colours import BAND_OPACITY, GREY, ON_DARK
from lrexplore.plots.markup import paragraph

_SYMBOLS = {
    "circle": "●",
    "square": "■",
    "diamond": "◆",
    "triangle": "▲",
    "star": "★",
    "x": "✕",
    "bound": "▶",
}
_COLUMNS = {
    "image": ("image", "x", "y", "dw", "dh"),
    "band": ("x", "y", "colour"),
    "bars": ("x", "y", "end", "colour", "tip"),
    "line": ("x", "y", "colour", "dash", "tip"),
    "points": ("x", "y", "colour", "edge", "marker", "angle", "size", "tip"),
}
_FONT = "11px"
_OUTLINE = "#111111"  # of points on a map, which is the same in either theme
# The toolbar lies over the top of the plot. Only its buttons may hide points or take their clicks.
_TOOLBAR = """
:host { background: none !important; pointer-events: none }
:host > * { pointer-events: auto; background-color: var(--jp-layout-color1) }
"""
# Bokeh's own ticks are evenly spaced within a decade or two, where their labels run together.
_LOG_TICKS = """
const {start: low, end: high} = cb_data, decades = Math.log10(high / low)
if (!(decades > 0 && decades < 1000)) return []
if (decades < 0.6) return linear.get_ticks_no_defaults(low, high, 0, 3).major
const stride = Math.ceil(decades / 7), ticks = []
for (let n = stride * Math.floor(Math.log10(low) / stride); 10 ** n <= high; n += stride)
    ticks.push(...(decades < 2.5 ? [1, 2, 5] : [1]).map(digit => digit * 10 ** n))
return ticks.filter(tick => tick >= low && tick <= high)
"""
# Bokeh's own labels are the nearest powers of ten if those differ: 10 and 100 for 30 and 35.
_LOG_LABELS = """
const [digits, power] = tick.toExponential(5).split("e").map(Number)
if (Math.abs(power) < 4) return String(Number(tick.toPrecision(6)))
const raised = [...String(power)].map(one => one == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[one]).join("")
return `${digits == 1 ? "" : digits + "×"}10${raised}`
"""
# JupyterLab says on the page's body whether its theme is dark. The axes follow panel.css.
_THEMED = """
const dark = document.body.dataset.jpThemeLight == "false"
return Array.from(xs, colour => dark && replacements[colours.indexOf(colour)] || colour)
"""

Columns = dict[str, Any]


def _rows(mark: Mark, chart: Chart) -> tuple[str, Columns]:
    """Return which glyph draws a mark, and its rows. A single value holds for all rows."""
    x, y, end = mark.arrays
    rows: Columns = {"colour": mark.colour, "tip": list(mark.tips) or mark.label}
    if mark.kind == "line":
        return "line", rows | {"x": [x], "y": [y], "dash": "dashed" if mark.dashed else "solid"}
    if mark.kind in ("band", "span"):
        low, high = chart.limits(1)
        if mark.kind == "span":
            x, y, end = np.clip(x, *chart.limits(0)), np.full(2, low), np.full(2, high)
        outline = np.clip(np.append(y, end[::-1]), low, high)
        return "band", rows | {"x": [np.append(x, x[::-1])], "y": [outline]}
    edge = _OUTLINE if chart.image and mark.marker != "x" else mark.colour
    marker, angle = ("triangle", -np.pi / 2) if mark.marker == "bound" else (mark.marker, 0.0)
    rows |= {"edge": edge, "marker": marker, "angle": angle, "size": mark.size}
    return mark.kind, rows | {"x": x.tolist(), "y": y.tolist(), "end": end.tolist()}


def _tables(chart: Chart) -> dict[str, Columns]:
    tables: dict[str, Columns] = {k: {name: [] for name in names} for k, names in _COLUMNS.items()}
    for mark in chart.marks:
        kind, rows = _rows(mark, chart)
        for name, column in tables[kind].items():
            column += rows[name] if isinstance(rows[name], list) else [rows[name]] * len(rows["x"])
    for name in ("x", "y", "size"):
        tables["points"][name] = np.array(tables["points"][name], float)
    if chart.image:
        x, y = chart.edges(0), chart.edges(1)
        row = chart.image.values.astype(np.float32), x[0], y[0], np.ptp(x), np.ptp(y)
        tables["image"] = {name: [one] for name, one in zip(_COLUMNS["image"], row, strict=True)}
    return tables | {"frame": {"x": list(chart.limits(0)), "y": list(chart.limits(1))}}


def _legend(chart: Chart) -> str:
    def entry(mark: Mark) -> str:
        symbol = {"points": _SYMBOLS[mark.marker], "line": "╍╍" if mark.dashed else "━━"}
        outlined = mark.kind == "points" and mark.marker != "x"
        colour = mark.colour
        if colour in ON_DARK:
            colour = f"light-dark({colour}, {ON_DARK[colour]})"
        style = f"color:{colour}" + ";-webkit-text-stroke:.5px #777" * outlined
        style += ";opacity:.3" * (mark.kind == "span")
        return (
            f'<span><b style="{style}">{symbol.get(mark.kind, "█")}</b> {escape(mark.label)}</span>'
        )

    entries = " ".join(entry(mark) for mark in chart.marks if mark.label)
    return f'<div class="legend">{entries} <span><i>{escape(chart.note)}</i></span></div>'


class Canvas(widgets.VBox):
    """A title, a plot of ``height`` pixels and a legend.

    Set ``on_tap`` before the first chart, to be called with the x and y of each click.
    """

    def __init__(self, height: int) -> None:
        self._title, self._legend = widgets.HTML(), widgets.HTML()
        self._height = height
        # A plot for each kind of axes. None is closed, as the browser may still be talking to it.
        self._plots: dict[tuple[Any, ...], tuple[Link, Any, Any, Any]] = {}
        self._colours = models.LinearColorMapper()
        self.sources: dict[str, models.ColumnDataSource] = {}
        self.on_tap: Callable[[float, float], None] | None = None
        super().__init__([self._title], _dom_classes=["canvas"])

    def _build(self, chart: Chart) -> None:
        picked = bool(self.on_tap and not chart.image)  # no point may lie under a button
        self.plot = plot = figure(
            height=self._height,
            sizing_mode="stretch_width",
            tools="box_zoom,pan,wheel_zoom,reset",
            active_drag="box_zoom",
            toolbar_location="right" if picked else "above",
            toolbar_inner=not picked,
            min_border_right=14,
            min_border_left=5,
            background_fill_color=None,
            border_fill_color=None,
            x_axis_type="log" if chart.x.log else "linear",
            y_axis_type="log" if chart.y.log else "linear",
        )
        plot.toolbar.update(logo=None, autohide=True, stylesheets=[_TOOLBAR])
        plot.axis.axis_label_text_font_style, plot.axis.minor_tick_line_color = "normal", None
        plot.axis.axis_label_text_font_size = plot.axis.major_label_text_font_size = _FONT
        plot.grid.visible = not chart.image
        for grid, side in zip(plot.grid, plot.axis, strict=True):
            grid.axis = side
        self.sources = at = {k: models.ColumnDataSource(v) for k, v in _tables(chart).items()}
        # The ranges follow two unseen points. Unlike fixed ranges, they yield to a user's zoom.
        frame = plot.scatter("x", "y", source=at["frame"], size=0, alpha=0)
        for along, (span, axis) in enumerate([(plot.x_range, chart.x), (plot.y_range, chart.y)]):
            span.update(renderers=[frame], range_padding=0)
            if axis.names:
                plot.axis[along].ticker = models.FixedTicker(ticks=[])
            elif axis.log:
                helpers = {"linear": models.BasicTicker()}
                plot.axis[along].ticker = models.CustomJSTicker(major_code=_LOG_TICKS, args=helpers)
                plot.axis[along].formatter = models.CustomJSTickFormatter(code=_LOG_LABELS)
            else:
                count = 3 if chart.image and along == 0 else 4  # a colour bar takes width
                plot.axis[along].ticker = models.BasicTicker(desired_num_ticks=count)
        if chart.image:
            self._colours = models.LinearColorMapper(palette="Viridis256")
            image = plot.image("image", "x", "y", "dw", "dh", source=at["image"])
            image.glyph.color_mapper = self._colours
            bar = ColorBar(
                color_mapper=self._colours,
                title=chart.image.label,
                width=10,
                background_fill_color=None,
                padding=4,
                title_text_font_style="normal",
                title_text_font_size=_FONT,
                title_text_color=GREY,  # CSS does not reach it, and grey suits both themes
                major_label_text_color=GREY,
            )
            plot.add_layout(bar, "right")
            tips = [("x, y", "$x, $y"), (chart.image.label, "@image")]
            plot.add_tools(models.HoverTool(renderers=[image], tooltips=tips, visible=False))
        themed = {"colours": list(ON_DARK), "replacements": list(ON_DARK.values())}
        colour, edge = (
            transform(column, models.CustomJSTransform(v_func=_THEMED, args=themed))
            for column in ("colour", "edge")
        )
        plot.patches("x", "y", source=at["band"], color=colour, alpha=BAND_OPACITY, line_width=0)
        bars = plot.hbar(y="y", left="x", right="end", height=0.7, color=colour, source=at["bars"])
        lines = plot.multi_line(
            "x", "y", source=at["line"], color=colour, line_dash="dash", line_width=1.7
        )
        points = plot.scatter(
            "x",
            "y",
            source=at["points"],
            size="size",
            marker="marker",
            angle="angle",
            fill_color=colour,
            line_color=edge,
            line_width=0.7,
        )
        tip = "@tip ($snap_x, $snap_y)"
        plot.add_tools(
            models.HoverTool(renderers=[lines, points], tooltips=tip, limit=3, visible=False),
            models.HoverTool(renderers=[bars], tooltips="@tip", visible=False),
        )
        if tap := self.on_tap:
            plot.on_event("tap", lambda event: tap(event.x, event.y))

    def _fill(self, chart: Chart) -> None:
        for kind, table in _tables(chart).items():
            if len(table["x"]) or len(self.sources[kind].data["x"]):
                self.sources[kind].data = table
        for side, axis in zip(self.plot.axis, (chart.x, chart.y), strict=True):
            side.axis_label = axis.label
            if isinstance(side.ticker, models.FixedTicker):
                side.ticker.ticks = list(range(len(axis.names)))
                side.major_label_overrides = dict(enumerate(axis.names))
        if chart.image:
            self._colours.update(low=chart.image.limits[0], high=chart.image.limits[1])

    def show(self, chart: Chart) -> None:
        """Draw a chart in place of the last."""
        scales = [(axis.log, bool(axis.names)) for axis in (chart.x, chart.y)]
        layout = (*scales, chart.image and chart.image.label)
        if layout not in self._plots:
            self._build(chart)
            self._fill(chart)
            self._plots[layout] = Link(self.plot), self.plot, self.sources, self._colours
        else:
            link, self.plot, self.sources, self._colours = self._plots[layout]
            with link.together():
                self._fill(chart)
        self.children = [self._title, self._plots[layout][0], self._legend]
        self._title.value, self._legend.value = paragraph(chart.title, "title"), _legend(chart)
        self.remove_class("stale")

    def withdraw(self) -> None:
        """Hide a chart that no longer goes with the controls."""
        self.add_class("stale")
