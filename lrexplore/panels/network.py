"""The panel of horizon-distance ratios."""

import ipywidgets as widgets

from lrexplore import plots
from lrexplore.detectors.geometry import DETECTORS
from lrexplore.panels import controls
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.panel import Panel, Part
from lrexplore.panels.session import Session, session_for
from lrexplore.plots.markup import paragraph
from lrexplore.results.run import Run
from lrexplore.views.network import PAPER_HORIZONS, foreseen_horizon

_ROLES = {"off": "off", "below threshold": "missed", "above threshold": "seen"}


def horizon_ratios(run: Run | Session | None = None) -> Panel:
    """Show which detectors see a signal, as their horizons vary. It needs no run.

    It opens on the paper's Hanford–KAGRA figure; a run adds its own horizons to go to.
    """
    panel = Panel(None if run is None else session_for(run))
    places = {"the paper": PAPER_HORIZONS}
    places |= {one: {d: foreseen_horizon(d, one) for d in DETECTORS} for one in ("O3", "O4", "O5")}
    note = ""
    if run is not None:
        opened = panel.session.run
        lightest = opened.groups().sort_values("chirp_mass_min").iloc[0]
        places["this run"] = {d: float(lightest[f"horizon_{d}"]) for d in opened.detectors}
        if lacking := [d for d in DETECTORS if d not in opened.detectors]:
            note = paragraph(f"The run has no {', '.join(lacking)}; going to it leaves them be.")
    start, opening = places["O4"] | PAPER_HORIZONS, ("seen", "missed", "off", "seen")
    role, horizon = {}, {}
    for d, first in zip(DETECTORS, opening, strict=True):
        help = f"Whether {d} operates, and whether it is in the set whose chance is mapped."
        role[d] = controls.choice(d, help, list(_ROLES.items()), value=first)
        help = f"Horizon distance of {d}. Only ratios matter."
        horizon[d] = controls.log_slider("horizon [Mpc]", help, start[d], 0.5, 2e4)
    x = controls.choice("across", "Whose horizon varies across the map.", DETECTORS, value="K1")
    y = controls.choice("up", "Whose horizon varies up the map.", DETECTORS, value="L1")
    place = controls.choice("go to", "Set the horizons to known values.", list(places))
    noise = controls.labelled(
        widgets.Checkbox,
        "noise scatters each SNR",
        "As in the ranking. Noise alone can lift a deaf detector over the threshold.",
        value=True,
    )

    def operating() -> dict[str, float]:
        return {d: controls.rounded(horizon[d]) for d in DETECTORS if role[d].value != "off"}

    def go() -> None:
        for d, value in places[place.value or "the paper"].items():
            horizon[d].value = value

    def leave() -> None:
        place.value = None

    def tap(across: float, up: float) -> None:
        def move() -> None:
            unit = next(value for d, value in operating().items() if d not in (x.value, y.value))
            horizon[x.value].value, horizon[y.value].value = across * unit, up * unit
            leave()

        if len(operating()) > 2:
            panel._act(move)

    def call() -> Call:
        seen = tuple(d for d in DETECTORS if role[d].value == "seen")
        options = {"axes": (x.value, y.value), "noise": noise.value}
        return Call(plots.network_probability, seen, operating(), **options)

    canvas = Canvas(380)
    canvas.on_tap = tap
    panel.parts = {"figure": Part(call, [canvas, Canvas(380)], more=lambda _: note)}
    last = [
        panel.control("x", x),
        panel.control("y", y),
        panel.control("place", place, go),
        panel.control("noise", noise),
    ]
    top = []
    for d, widget in zip(DETECTORS, last, strict=True):
        top += [
            panel.control(d, role[d]),
            panel.control(f"horizon_{d}", horizon[d], leave),
            widget,
        ]
    panel.open("Horizon ratios: who sees a signal? Click on the map.", top, ["a b"], "3fr 2fr")
    return panel
