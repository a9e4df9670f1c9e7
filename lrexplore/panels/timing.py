"""The panel of time and phase differences."""

import ipywidgets as widgets
import numpy as np

from lrexplore import plots, views
from lrexplore.detectors.geometry import DETECTORS, light_travel_time
from lrexplore.errors import InputError
from lrexplore.panels import controls
from lrexplore.panels.calls import Call, Ranking
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.panel import Panel, Part
from lrexplore.panels.session import Session, session_for
from lrexplore.plots.markup import paragraph
from lrexplore.results.run import Run

_ORDINALS = ("first", "second", "third")
_LISTED = 30


def time_phase(run: Run | Session | None = None) -> Panel:
    """Show the signal density of Δt and Δφ for any pair. It needs no run.

    It opens on the paper's Hanford–KAGRA slice; a run adds injections, slid noise and candidates.
    """
    panel = Panel(None if run is None else session_for(run))
    opened = None if run is None else panel.session._opened
    places: dict[str, dict] = {
        "paper: ratio 54.7": {},
        "paper's text: 16.5": {"distance_ratio": 16.5},
    }
    note = "Open the panel on a run to see its injections, slid noise and candidates."
    if opened is not None:
        events = opened.events()
        coincident = events[events["detectors"].str.len() > 2].iloc[:_LISTED]
        for row in coincident.itertuples():
            name = f"event {row.Index}: {row.detectors}, SNR {row.snr_net:.1f}"
            places[name] = {"run": opened, "event": int(row.Index)}
        note = "The run has no candidate in two detectors to go to." * coincident.empty
    place = controls.choice("go to", "One of the paper's slices, or a candidate's.", list(places))
    names, horizons, snrs = [], [], []
    for one in _ORDINALS:
        help = f"The {one} detector. Differences are taken from the first."
        names.append(controls.choice(one, help, ("none",) * (one == "third") + DETECTORS))
        help = f"Horizon distance of the {one} detector. Only ratios matter."
        horizons.append(controls.log_slider("horizon [Mpc]", help, 260, 0.5, 5e4))
        snrs.append(controls.log_slider("SNR", f"SNR in the {one} detector.", 4.5, 3.5, 300))
    mass = controls.log_slider(
        "Mc [M☉]",
        "Chirp mass. A heavier source has less bandwidth and is timed worse.",
        1.22,
        0.5,
        450,
    )
    delay = controls.labelled(
        widgets.FloatSlider, "third's Δt [ms]", "Its time after the first detector's.", step=0.1
    )
    phase = controls.labelled(
        widgets.FloatSlider,
        "third's Δφ [rad]",
        "Its phase less the first detector's.",
        max=round(2 * np.pi, 2),
        step=0.02,
    )

    marked: dict[str, int] = {}

    def leave() -> None:
        place.value = None

    def change_detectors() -> None:
        leave()
        arrange()

    def arrange() -> None:
        alone = names[2].value == "none"
        for widget in (horizons[2], snrs[2], delay, phase):
            widget.disabled = alone
        if len({one.value for one in names}) < 3:
            raise InputError("choose different detectors")
        if not alone:
            reach = round(1e3 * light_travel_time(names[0].value, names[2].value), 1)
            delay.min, delay.max = -reach, reach

    def go() -> None:
        view = views.time_phase(**places[place.value])
        for index, name in enumerate(view.horizons):
            names[index].value = name
            horizons[index].value, snrs[index].value = view.horizons[name], view.snr[name]
        marked.clear()
        marked.update(places[place.value])
        names[2].value, mass.value = "none", view.chirp_mass
        arrange()

    def call() -> Call:
        used = [index for index, one in enumerate(names) if one.value != "none"]
        horizon, snr = (
            {names[i].value: controls.rounded(sliders[i]) for i in used}
            for sliders in (horizons, snrs)
        )
        return Call(
            plots.time_phase,
            horizon,
            snr,
            chirp_mass=controls.rounded(mass),
            third=(round(delay.value / 1e3, 5), phase.value) if len(used) == 3 else None,
            run=opened and Ranking("run", opened, opened),
            event=marked.get("event"),
        )

    go()
    canvases = [Canvas(372), Canvas(150), Canvas(195)]
    panel.parts = {"figure": Part(call, canvases, more=lambda _: paragraph(note))}
    top = []
    for one, name, horizon, snr in zip(_ORDINALS, names, horizons, snrs, strict=True):
        top.append(panel.control(one, name, change_detectors))
        top.append(panel.control(f"{one}_horizon", horizon, leave))
        top.append(panel.control(f"{one}_snr", snr, leave))
    top += [panel.control("chirp_mass", mass, leave), panel.control("delay", delay)]
    top += [panel.control("phase", phase), panel.control("place", place, go)]
    panel.open("Δt and Δφ: do the detectors agree on one source?", top, ["a b", "a c"], "3fr 2fr")
    return panel
