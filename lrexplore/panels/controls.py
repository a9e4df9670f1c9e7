"""Widgets with a label and help, and the widget for any ranking setting."""

import json
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import ipywidgets as widgets
import numpy as np

from lrexplore.config import TERMS, Config
from lrexplore.results.run import Run

RANK_SETTINGS = {one.name: one for one in fields(Config) if one.metadata["stage"] == "rank"}


def labelled(kind: type, label: str, help: str, **traits: Any) -> Any:
    """Return a widget of some kind, whose help shows under the pointer."""
    if kind is widgets.Checkbox:
        traits |= {"indent": False}
    return kind(description=label, tooltip=help, **traits)


def choice(label: str, help: str, options: Sequence[Any], **traits: Any) -> Any:
    """Return a drop-down list."""
    return labelled(widgets.Dropdown, label, help, options=options, **traits)


def log_slider(label: str, help: str, value: float, low: float, high: float) -> Any:
    """Return a slider that is even in the logarithm."""
    # The browser shows a value rounded to the step, so a coarser one would misstate it.
    span = {"min": np.log10(low), "max": np.log10(high), "step": 2e-4, "readout_format": ".3g"}
    return labelled(widgets.FloatLogSlider, label, help, value=value, **span)


def button(label: str, help: str, action: Callable[[], None]) -> Any:
    """Return a button."""
    widget = labelled(widgets.Button, label, help, layout={"width": "auto"})
    widget.on_click(lambda _: action())
    return widget


def group_options(run: Run) -> list[tuple[str, int]]:
    """Return a run's groups, named by their range of chirp mass."""
    return [
        (f"{row.Index}: {row.chirp_mass_min:.4g}–{row.chirp_mass_max:.4g} M☉", int(row.Index))
        for row in run.groups().itertuples()
    ]


def setting_widget(
    name: str, label: str | None = None, slider: tuple[float, float] | None = None
) -> Any:
    """Return the widget that suits a setting. A number is typed unless it has a log ``slider``."""
    setting = RANK_SETTINGS[name]
    unit = f" [{setting.metadata['unit']}]" * bool(setting.metadata["unit"])
    label, help = (label or name) + unit, f"{name}: {setting.metadata['help']}"
    if isinstance(setting.default, bool):
        return labelled(widgets.Checkbox, label, help)
    if setting.metadata["choices"]:
        return choice(label, help, setting.metadata["choices"])
    if name == "mismatch_range":
        span = {"min": 0, "max": 1, "step": 0.001, "readout_format": ".3f"}
        return labelled(widgets.FloatRangeSlider, label, help, **span)
    if slider:
        return log_slider(label, help, slider[0], *slider)
    help += f" Choose from {', '.join(TERMS)}." * (name == "disabled_terms")
    return labelled(widgets.Text, label, help, continuous_update=False, placeholder="none")


def rounded(slider: Any) -> float:
    """Return a slider's value as its readout shows it."""
    return float(f"{slider.value:.3g}")


def only_snapped(change: dict[str, Any]) -> bool:
    """Return whether a change is the browser's rounding of a slider to its step, and no move."""
    slider, values = change["owner"], [change["old"], change["new"]]
    if isinstance(slider, widgets.FloatLogSlider):
        values = list(np.log10(values))
    elif not isinstance(slider, widgets.FloatRangeSlider):
        return False
    return bool(np.abs(np.subtract(*values)).max() < 0.51 * slider.step)


def show_setting(widget: Any, value: Any) -> None:
    """Put a setting's value in its widget, stretching a slider that does not reach it."""
    if isinstance(widget, widgets.Text):
        text = json.dumps(value).replace('"', "")
        value = text[1:-1] if isinstance(value, tuple) else text.removesuffix(".0")
    elif isinstance(widget, widgets.FloatRangeSlider):
        widget.max = max(widget.max, value[1])
    elif isinstance(widget, widgets.FloatLogSlider) and value > 0:
        widget.min, widget.max = min(widget.min, np.log10(value)), max(widget.max, np.log10(value))
    widget.value = value
