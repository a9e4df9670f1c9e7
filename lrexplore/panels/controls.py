"""Widgets with a label and help, and the widget for any ranking setting."""

import json
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import ipywidgets as widgets
import numpy as np

from lrexplore.config import TERMS, Config
from lrexplore.detectors.geometry import light_travel_time
from lrexplore.detectors.sites import DETECTORS, in_order
from lrexplore.results.run import Run

RANK_SETTINGS = {one.name: one for one in fields(Config) if one.metadata["stage"] == "rank"}
OWN = "your own values"
OWN_VALUES = (OWN, OWN)
"""The entry of a *go to* list that shows once a control has been moved."""

_LISTED = 30  # candidates in a drop-down list
# Stops of the mismatch slider, about even in the logarithm, from 0 to the setting's limit.
_MISMATCH_STOPS = (
    0.0,
    *(round(digit * scale, 4) for scale in (0.001, 0.01, 0.1) for digit in (1, 1.5, 2, 3, 4, 5, 7)),
    *(1.0, 1.5, 2.0, 3.0),
)


def labelled(kind: type, label: str, help: str, **traits: Any) -> Any:
    """Return a widget of some kind, whose help shows under the pointer."""
    if kind is widgets.Checkbox:
        traits |= {"indent": False}
    return kind(description=label, tooltip=help, **traits)


def choice(label: str, help: str, options: Sequence[Any], **traits: Any) -> Any:
    """Return a drop-down list."""
    return labelled(widgets.Dropdown, label, help, options=options, **traits)


def offer(dropdown: Any, options: Sequence[Any], value: Any) -> None:
    """Give a drop-down list new options and a value among them."""
    if tuple(options) != dropdown.options:
        dropdown.options = tuple(options)
    dropdown.value = value


def offered_detectors(run: Run | None, more: Sequence[str] = ()) -> tuple[str, ...]:
    """Return the detectors to choose from: the paper's, LIGO-India, a run's, and any ``more``."""
    return in_order([*DETECTORS, "I1", *(run.detectors if run else ()), *more])


class DetectorChoices:
    """Drop-down lists for two detectors and an optional third, which are kept different."""

    def __init__(self, first: str, second: str, run: Run | None = None) -> None:
        self.offered = offered_detectors(run)
        self.widgets = {
            one: choice(
                one,
                f"The {one} detector. Differences are taken from the first.",
                ("none",) * (one == "third") + self.offered,
            )
            for one in ("first", "second", "third")
        }
        self.set(first, second)

    @property
    def chosen(self) -> tuple[str, ...]:
        """The two or three detectors."""
        return tuple(name for name in self._settled if name != "none")

    def set(self, first: str, second: str, third: str = "none") -> None:
        """Choose the detectors."""
        self._settled = first, second, third
        for widget, name in zip(self.widgets.values(), self._settled, strict=True):
            widget.value = name

    def settle(self) -> None:
        """Follow a change. A list whose detector was taken gets the one that was given up."""
        names = [widget.value for widget in self.widgets.values()]
        spare = [name for name in (*self._settled, *self.offered) if name not in (*names, "none")]
        for index, old in enumerate(self._settled):
            if names[index] == old and names.count(old) > 1:
                names[index] = spare[0]
        self.set(*names)


def coincidence_options(run: Run | None) -> list[tuple[str, int]]:
    """Return a run's best events in two or more detectors, each with its name."""
    if run is None:
        return []
    rows = [row for row in run.ranking.events.itertuples() if len(row.detectors) > 2][:_LISTED]
    return [(f"event {r.Index}: {r.detectors}, SNR {r.snr_net:.1f}", int(r.Index)) for r in rows]


def _mismatch_options(*more: float) -> list[tuple[str, float]]:
    return [(f"{stop:g}", stop) for stop in sorted({*_MISMATCH_STOPS, *more})]


def log_slider(label: str, help: str, value: float, low: float, high: float) -> Any:
    """Return a slider that is even in the logarithm."""
    # The browser shows a value rounded to the step, so a coarser one would misstate it.
    span = {"min": np.log10(low), "max": np.log10(high), "step": 2e-4}
    span["readout_format"] = ".3r" if low >= 0.01 else ".2e"  # 1830, but 1.65e-6
    return labelled(widgets.FloatLogSlider, label, help, value=value, **span)


def limit_delay(slider: Any, first: str, second: str) -> None:
    """Let a slider of Δt in ms span the light travel time, rounded down so that it has a ring."""
    reach = int(1e4 * light_travel_time(first, second)) / 10
    # A slider that updates continuously answers new limits by sending its old value as a move.
    slider.continuous_update = False
    slider.min, slider.max = -reach, reach
    slider.continuous_update = True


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
        stops = labelled(widgets.SelectionRangeSlider, label, help, options=_mismatch_options())
        return stops.add_class("range")
    if slider:
        return log_slider(label, help, slider[0], *slider)
    help += f" Choose from {', '.join(TERMS)}." * (name == "disabled_terms")
    return labelled(widgets.Text, label, help, continuous_update=False, placeholder="none")


def rounded(slider: Any) -> float:
    """Return a slider's value as its readout shows it."""
    return float(f"{slider.value:.3g}")


def only_snapped(change: dict[str, Any]) -> bool:
    """Return whether a change is the browser's rounding of a slider to its step, and no move."""
    slider = change["owner"]
    if isinstance(slider, widgets.FloatLogSlider):
        return bool(abs(np.log10(change["new"] / change["old"])) < 0.51 * slider.step)
    if isinstance(slider, widgets.FloatSlider):
        return bool(abs(change["new"] - change["old"]) < 0.51 * slider.step)
    return False


def show_setting(widget: Any, value: Any) -> None:
    """Put a setting's value in its widget, stretching a slider that does not reach it."""
    if isinstance(widget, widgets.Text):
        text = json.dumps(value).replace('"', "")
        value = text[1:-1] if isinstance(value, tuple) else text.removesuffix(".0")
    elif isinstance(widget, widgets.SelectionRangeSlider):
        if not set(value) <= {stop for _, stop in widget.options}:
            widget.options = _mismatch_options(*value)
    elif isinstance(widget, widgets.FloatLogSlider) and value > 0:
        widget.min, widget.max = min(widget.min, np.log10(value)), max(widget.max, np.log10(value))
    widget.value = value
