"""What all panels share: layout, redrawing in the background, messages, figure and code."""

import base64
import inspect
import io
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from typing import Any

import ipywidgets as widgets
from IPython.display import display
from matplotlib.figure import Figure

from lrexplore.errors import InputError
from lrexplore.io.settings import apply_settings
from lrexplore.panels import controls
from lrexplore.panels.calls import Call, Ranking
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.link import load_bokeh
from lrexplore.panels.session import Session
from lrexplore.plots.charts import Chart
from lrexplore.plots.drawing import draw
from lrexplore.plots.markup import paragraph, warnings_into

# Two queues, so that a model answers a drag while a ranking is still under way.
_MODELS, _RANKINGS = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
_SETTLE = 0.15  # s that the controls must rest before a ranking starts


@dataclass(eq=False)
class Part:
    """Canvases that show one plot, which ``call`` describes from the controls as they stand.

    A part that ``ranks`` the run is slow. ``more`` is given the call after each drawing, updates
    whatever else depends on it, and returns HTML to go under the charts.
    """

    call: Callable[[], Call]
    canvases: Sequence[Canvas]
    ranks: bool = False
    more: Callable[[Call], str] = lambda call: ""
    wanted: Call | None = None
    shown: Call | None = None
    job: Future[None] | None = None
    charts: list[Chart] = field(default_factory=list)
    error: str = ""
    message: widgets.HTML = field(default_factory=widgets.HTML)


def _in_words(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    logging.getLogger("lrexplore").debug("a panel failed", exc_info=error)
    return f"{type(error).__name__}: {error}. The lines under Code give the traceback."


class Panel:
    """Controls and live charts.

    To make one, fill ``parts`` with a `Part` for each plot, under the name that its figure gets in
    `code`; make controls with `setting`, `control` and `button`; and then call `open`.

    Args:
        session: The settings that it follows, from `session_for`; None if it needs no run.
    """

    def __init__(self, session: Session | None) -> None:
        self._session = session
        self._controls: dict[str, Any] = {}
        self._settings: dict[str, Any] = {}
        self.parts: dict[str, Part] = {}
        self._quiet = self._cleared = False
        self._busy = widgets.HTML(layout={"width": "7em"})
        self._notice, self._export = widgets.HTML(), widgets.HTML()

    @property
    def session(self) -> Session:
        """The session whose configuration this panel shows."""
        if self._session is None:
            raise InputError("this panel was opened without a run, so it has no session")
        return self._session

    def figure(self) -> Figure:
        """Return the current view as a matplotlib figure."""
        self._refresh(at_once=True)
        charts = [chart for part in self.parts.values() for chart in part.charts]
        if not charts:
            raise InputError(next(part.error for part in self.parts.values()))
        return draw(charts, 3 if len(charts) == 3 else 2)

    def code(self) -> str:
        """Return the lines that draw the current view from ``run``, the run that was opened."""
        self._refresh(at_once=True)
        calls = {name: part.call() for name, part in self.parts.items()}
        drawn = [name for name, part in self.parts.items() if part.charts] or list(calls)
        before = dict.fromkeys(line for name in drawn for line in calls[name].lines())
        plots = [f"{name} = {calls[name]!r}" for name in drawn]
        return "\n".join(["import lrexplore as lx", "", *before, *plots]) + "\n"

    def _ipython_display_(self) -> None:
        load_bokeh()
        display(self._widget)

    def ranking(self, name: str = "trial") -> Ranking:
        """Return the ``trial`` or ``baseline`` ranking, as an argument of a `Call`."""
        session = self.session
        config = session.baseline if name == "baseline" else session.config
        return Ranking(name, session._ranked(config), session._opened)

    def control(self, name: str, widget: Any, action: Callable[[], None] | None = None) -> Any:
        """Register a control. A change runs ``action``, which may set others, and then redraws."""

        def changed(change: dict[str, Any]) -> None:
            if not (self._quiet or controls.only_snapped(change)):
                self._act(action or (lambda: None))

        widget.observe(changed, "value")
        self._controls[name] = widget
        return widget

    def setting(self, name: str, label: str | None = None, **options: Any) -> Any:
        """Return a control that is tied to the ranking setting ``name`` of the session.

        A number is typed, unless ``slider=(low, high)`` asks for a logarithmic slider.
        """
        widget = self._settings[name] = controls.setting_widget(name, label, **options)

        def change() -> None:
            config = self.session.config
            if isinstance(widget, widgets.Text):
                self.session.config = apply_settings(config, [f"{name}={widget.value}"])
            else:
                is_log = isinstance(widget, widgets.FloatLogSlider)
                value = controls.rounded(widget) if is_log else widget.value
                self.session.config = config.replace(**{name: value})

        return self.control(name, widget, change)

    def button(self, label: str, help: str, action: Callable[[], None]) -> Any:
        """Return a button that runs ``action`` and then redraws."""
        self._controls[label] = controls.button(label, help, lambda: self._act(action))
        return self._controls[label]

    def _exporter(self, label: str, help: str, content: Callable[[], str]) -> Any:
        """Return a button that shows some HTML above the charts, or hides it again."""

        def toggle() -> None:
            showing = bool(self._export.value) and self._export.tooltip == help
            self._export.tooltip = help
            self._act(lambda: setattr(self._export, "value", "" if showing else content()))

        self._controls[label] = controls.button(label, help, toggle)
        return self._controls[label]

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Let controls be set without their acting on it."""
        before, self._quiet = self._quiet, True
        try:
            yield
        finally:
            self._quiet = before

    def _act(self, action: Callable[[], None]) -> None:
        self._notice.value = self._export.value = ""
        try:
            with self._quietly():
                action()
        except Exception as error:  # A widget's callback has nowhere else to report to.
            self._notice.value = paragraph(_in_words(error), "error")
        self._refresh()

    def open(
        self, title: str, top: Sequence[Any], areas: Sequence[str], columns: str, side: Any = None
    ) -> None:
        """Draw the parts and lay them out.

        Args:
            title: The panel's heading.
            top: The controls above the charts, three to a row.
            areas: Rows of a CSS grid, such as ``["a b", "a c"]``. The parts' canvases are named
                a, b, c… in order.
            columns: The widths of the grid's columns, such as ``"2fr 1fr"``.
            side: A widget for the area named ``side``.
        """
        cells = [canvas for part in self.parts.values() for canvas in part.canvases]
        for name, cell in zip("abcdef", cells, strict=False):
            cell.layout.grid_area = name
        if side is not None:
            side.layout.grid_area = "side"
            cells.append(side.add_class("side"))
        style = files(__package__).joinpath("panel.css").read_text()
        head = [
            widgets.HTML(f"<style>{style}</style><b>{title}</b>", layout={"flex": "1"}),
            self._busy,
            self._exporter("Figure", "This view as a matplotlib figure to save.", self._picture),
            self._exporter("Code", "The Python lines that draw this view.", self._listing),
        ]
        grid = {"grid_template_areas": " ".join(f'"{row}"' for row in areas)}
        self._widget = widgets.VBox(
            [
                widgets.HBox(head),
                widgets.GridBox(top).add_class("controls"),
                self._notice,
                self._export,
                widgets.GridBox(cells, layout=grid | {"grid_template_columns": columns}),
                widgets.HBox([part.message for part in self.parts.values()]).add_class("messages"),
            ]
        ).add_class("lrexplore")
        self._refresh(at_once=True)
        if self._session:
            self._session._listeners.append(self._follow)
        self._widget._view_count = 0
        self._widget.observe(self._count_views, "_view_count")

    # The first release's guide to adding a panel used these names.
    _ranking, _control, _setting, _button, _open = ranking, control, setting, button, open
    _parts = property(lambda self: self.parts, lambda self, parts: setattr(self, "parts", parts))

    def _count_views(self, change: dict[str, int]) -> None:
        self._cleared = not change["new"]
        self._follow()

    def _follow(self) -> None:
        """Follow the session, unless the output was cleared, as running a cell again does."""
        if not self._cleared:
            self._refresh()

    def _refresh(self, at_once: bool = False) -> None:
        """Bring the controls up to date, and ask for each part whose call has changed."""
        with self._quietly():
            for name, widget in self._settings.items():
                controls.show_setting(widget, getattr(self.session.config, name))
        for part in self.parts.values():
            call, old = part.call(), part.wanted
            if old and (old.lines(), repr(old)) == (call.lines(), repr(call)):
                continue
            part.wanted = call
            self._show_busy()
            due = time.monotonic() + _SETTLE * (part.ranks and not at_once)
            part.job = (_RANKINGS if part.ranks else _MODELS).submit(self._draw, part, call, due)
        if at_once:
            self._wait()

    def _draw(self, part: Part, call: Call, due: float) -> None:
        if part.wanted is call:
            time.sleep(max(due - time.monotonic(), 0))
        if part.wanted is not call:
            return
        messages: list[str] = []
        try:
            with warnings_into(messages) if part.ranks else nullcontext():
                charts = call.apply(inspect.unwrap(call.function))
                # A model that lags a drag is worth showing; a ranking that does would mislead.
                if part.ranks and part.wanted is not call:
                    return
                for canvas, chart in zip(part.canvases, charts, strict=True):
                    canvas.show(chart)
                messages.append(part.more(call))
            part.charts, part.error = charts, ""
        except Exception as error:
            part.charts, part.error = [], _in_words(error)
            messages = [paragraph(part.error, "error")]
            for canvas in part.canvases:
                canvas.withdraw()
        part.message.value, part.shown = "".join(messages), call
        self._show_busy()

    def _show_busy(self) -> None:
        while True:
            busy = any(part.shown is not part.wanted for part in self.parts.values())
            text = paragraph("working…", "busy") * busy
            # Checking again after each write keeps two threads from leaving the wrong sign up.
            if self._busy.value == text:
                return
            self._busy.value = text

    def _wait(self) -> None:
        for part in self.parts.values():
            if part.job:
                part.job.result()

    def _listing(self) -> str:
        return f"<pre>{escape(self.code())}</pre>"

    def _picture(self) -> str:
        figure, data = self.figure(), {}
        for suffix, kind in {"png": "image/png", "pdf": "application/pdf"}.items():
            figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=200)
            data[suffix] = f"data:{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
        links = [
            f'<a download="figure.{k}" href="{v}">Save as {k.upper()}</a>' for k, v in data.items()
        ]
        return f'<p>{" · ".join(links)}</p><img alt="This view" src="{data["png"]}">'
