"""The workbench: every ranking setting, and what changing them gains."""

import os

import ipywidgets as widgets

from lrexplore import plots
from lrexplore.config import PRESETS
from lrexplore.errors import InputError
from lrexplore.io.settings import read_config, write_config
from lrexplore.panels import controls
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.panel import Panel, Part
from lrexplore.panels.ratios import ratio_part
from lrexplore.panels.session import Session, session_for
from lrexplore.plots.markup import paragraph, table
from lrexplore.results.run import Run


def workbench(run: Run | Session | None = None) -> Panel:
    """Compare settings B, which the controls change, with the baseline A."""
    panel = Panel(session_for(run))
    session = panel.session
    path = controls.labelled(widgets.Text, "file", "Where B is saved.", value="settings.toml")
    saved: set[str] = set()

    def preset(label: str, which: str) -> widgets.Dropdown:
        help = f"Lay a preset over {label}: O3's ranking, O4's as published, or O4's improved."
        widget = controls.choice(f"preset for {label}", help, list(PRESETS), value=None)

        def load() -> None:
            name, widget.value = widget.value, None
            setattr(session, which, read_config(name, getattr(session, which)))

        return panel.control(f"{which}_preset", widget, load)

    def save() -> None:
        target = os.path.abspath(os.path.expanduser(path.value))
        if os.path.isfile(target) and target not in saved:
            raise InputError(f"{target} exists already; choose another name")
        write_config(session.config, target)
        saved.add(target)
        panel._notice.value = paragraph(f"B is saved as {target}, for --config and Run.rerank.")

    def differences(_: Call) -> str:
        rows = [
            (name, *pair) for name, pair in session.baseline.differences(session.config).items()
        ]
        return table(["setting", "A", "B"], rows) if rows else paragraph("A and B are the same.")

    def counts() -> Call:
        return Call(plots.counts, panel.ranking(), slides=False, baseline=panel.ranking("baseline"))

    panel.parts = {
        "counts_figure": Part(counts, [Canvas(160)], ranks=True, more=differences),
        "figure": ratio_part(panel, 175, ("A", "B")),
    }
    panel._controls["path"] = path

    def keep() -> None:
        session.baseline = session.config

    buttons = [
        panel.button("Make B the baseline", "Set A to B, to try the next change.", keep),
        panel.button("Reset", "Set A and B to the run's own settings.", session.reset),
    ]
    top = [preset("B", "config"), preset("A", "baseline"), path, widgets.HTML("<b>Settings B</b>")]
    top += [widgets.HBox(buttons), panel.button("Save B", "Write B as a TOML file.", save)]
    side = widgets.VBox([panel.setting(name) for name in controls.RANK_SETTINGS]).add_class("wide")
    panel.open("Workbench: B against A", top, ["side b", "side a"], "2fr 3fr", side)
    return panel
