"""Charts as matplotlib figures, made without pyplot and without touching its settings."""

import inspect
import io
import textwrap
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
from matplotlib import figure, ticker
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.transforms import ScaledTranslation

from lrexplore.errors import InputError
from lrexplore.io.files import PathLike, atomic_output
from lrexplore.plots.charts import Chart, Mark
from lrexplore.plots.colours import BAND_OPACITY, BLACK

P = ParamSpec("P")

_MARKERS = {
    "circle": "o",
    "square": "s",
    "diamond": "D",
    "triangle": "^",
    "star": "*",
    "x": "x",
    "bound": ">",
}
_MARGINS = {"top": (0, 1.04, 1, 0.25), "right": (1.04, 0, 0.22, 1)}
_FONT = 9
_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


class Figure(figure.Figure):
    """A figure that a notebook shows even though pyplot has never heard of it."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return encoded(self, "png", 150), {"width": round(100 * self.get_figwidth())}


def encoded(picture: figure.Figure, suffix: str, dpi: float) -> bytes:
    """Return a figure as the content of a file, such as a ``png``."""
    picture.savefig(buffer := io.BytesIO(), format=suffix, dpi=dpi)
    return buffer.getvalue()


def save_figure(figure: figure.Figure, path: PathLike) -> None:
    """Write a figure in the format that the name ends in. A failure leaves an old file whole."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in _FORMATS:
        raise InputError(f"cannot tell how to write {path}; end it in .{', .'.join(_FORMATS)}")
    with atomic_output(path) as temporary:
        figure.savefig(temporary, format=suffix, dpi=200)


def _draw_mark(axes: Axes, mark: Mark, on_image: bool) -> None:
    x, y, end = mark.arrays
    style: dict[str, Any] = {"color": mark.colour, "label": mark.label}
    if mark.kind == "line":
        axes.plot(x, y, "--" if mark.dashed else "-", linewidth=1.3, **style)
    elif mark.kind == "points":
        if on_image and mark.marker != "x":
            style |= {"markeredgecolor": BLACK, "markeredgewidth": 0.4}
        axes.plot(x, y, _MARKERS[mark.marker], markersize=0.75 * mark.size, **style)
    elif mark.kind == "band":
        low, high = (np.clip(one, *axes.get_ylim()) for one in (y, end))
        axes.fill_between(x, low, high, alpha=BAND_OPACITY, linewidth=0, **style)
    elif mark.kind == "bars":
        axes.barh(y, end - x, 0.7, x, **style)
    elif x[1] > axes.get_xlim()[0]:
        axes.axvspan(*np.clip(x, *axes.get_xlim()), alpha=BAND_OPACITY, linewidth=0, **style)


def _draw_chart(axes: Axes, chart: Chart) -> None:
    for along, (name, axis) in enumerate({"x": chart.x, "y": chart.y}.items()):
        low, high = chart.limits(along)
        axes.set(**{f"{name}scale": "log" if axis.log else "linear", f"{name}lim": (low, high)})
        side = (axes.xaxis, axes.yaxis)[along]
        side.set_label_text(axis.label, fontsize=_FONT)
        if axis.names:
            side.set_ticks(range(len(axis.names)), axis.names, parse_math=False)
        elif axis.log:
            side.set_minor_locator(ticker.NullLocator())
            if high / low < 300 and 1e-3 < low < 1e4:
                side.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
                side.set_major_formatter("{x:g}")
            elif high / low < 100:  # it may hold only one power of ten
                side.set_major_locator(
                    ticker.LogLocator(subs=(1, 3) if high / low > 30 else (1, 2, 5))
                )
                side.set_major_formatter(ticker.LogFormatterSciNotation(minor_thresholds=(3, 3)))
    axes.tick_params(labelsize=_FONT - 1)
    axes.grid(color="0.92")
    axes.grid(not chart.image)
    axes.set_axisbelow(not chart.image)
    for mark in chart.marks:
        _draw_mark(axes, mark, bool(chart.image))
    if not chart.margin:
        _draw_legend(axes, chart)


def _legend_goes_below(chart: Chart) -> bool:
    """Return whether a legend inside the axes would hide data."""
    return sum(bool(mark.label) for mark in chart.marks) > (0 if chart.image else 4)


def _draw_legend(axes: Axes, chart: Chart) -> None:
    labels, size = axes.get_legend_handles_labels()[1], _FONT - 1.5
    if labels and _legend_goes_below(chart):
        longest = max(map(len, labels))
        below = axes.transAxes + ScaledTranslation(0, -0.39, axes.figure.dpi_scale_trans)  # inches
        axes.legend(
            fontsize=size,
            frameon=False,
            ncols=2 if longest > 22 else 3 if longest > 10 else 4,
            columnspacing=1,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=below,
        )
    elif labels:
        axes.legend(fontsize=size, framealpha=0.85, loc="best")


def _draw_margin(main: Axes, chart: Chart) -> None:
    side = main.inset_axes(_MARGINS[str(chart.margin)])
    _draw_chart(side, chart)
    shared, own = (side.xaxis, side.yaxis)[:: 1 if chart.margin == "top" else -1]
    shared.set_tick_params(label1On=False)
    shared.set_label_text("")
    own.set_major_locator(ticker.MaxNLocator(3, prune="lower"))


def draw(charts: Sequence[Chart], columns: int) -> figure.Figure:
    """Return the charts as one figure, in rows of ``columns``."""
    count, margins = sum(not c.margin for c in charts), any(c.margin for c in charts)
    columns = min(columns, count)
    rows = -(-count // columns)
    width, height = {1: (6.4, 4.2), 2: (5.0, 3.7)}.get(columns, (3.9, 2.9))
    if rows * columns == sum(0 < len(chart.y.names) <= 6 for chart in charts):
        height = 2.6  # a few labelled rows need no more
    height += 0.4 * any(map(_legend_goes_below, charts))
    size = (width * columns + 0.8 * margins, height * rows + 1.2 * margins)
    layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.08)
    result = Figure(size, layout=layout)
    title_letters = {1: 62, 2: 50}.get(columns, 46)  # that fit on a line
    for chart in charts:
        if chart.margin:
            _draw_margin(result.axes[-1], chart)
            continue
        main = result.add_subplot(rows, columns, len(result.axes) + 1)
        if image := chart.image:
            mesh = main.pcolormesh(
                chart.edges(0),
                chart.edges(1),
                np.clip(image.values, *image.limits),
                cmap="viridis",
                vmin=image.limits[0],
                vmax=image.limits[1],
                rasterized=True,
            )
            bar = result.colorbar(mesh, cax=main.inset_axes((1.03 + 0.28 * margins, 0, 0.04, 1)))
            bar.set_label(image.label, fontsize=_FONT)
            bar.ax.tick_params(labelsize=_FONT - 1)
        _draw_chart(main, chart)
        texts = chart.title, chart.note
        lines = (textwrap.fill(text, title_letters, break_on_hyphens=False) for text in texts)
        title = "\n".join(lines).strip()
        main.set_title(title, fontsize=_FONT, y=1 + 0.3 * margins, parse_math=False)
    # Margins grow and shrink with their chart, so the layout takes more rounds to settle.
    for _ in range(3 * margins):
        layout.execute(result)
    return result


def plot(columns: int) -> Callable[[Callable[P, list[Chart]]], Callable[P, figure.Figure]]:
    """Turn a function that returns charts into one that returns their figure.

    The panels reach the charts themselves through ``inspect.unwrap``.
    """

    def decorate(charts: Callable[P, list[Chart]]) -> Callable[P, figure.Figure]:
        @wraps(charts)
        def drawn(*args: P.args, **kwargs: P.kwargs) -> figure.Figure:
            return draw(charts(*args, **kwargs), columns)

        signature = inspect.signature(charts).replace(return_annotation=figure.Figure)
        vars(drawn)["__signature__"] = signature
        return drawn

    return decorate
