"""The contamination panel."""

from functools import partial

import ipywidgets as widgets

from lrexplore import plots, views
from lrexplore.config import Config
from lrexplore.panels import controls
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.panel import Panel, Part
from lrexplore.panels.session import Session, session_for
from lrexplore.plots.markup import paragraph
from lrexplore.results.run import Run
from lrexplore.results.text import far_text

_LISTED = 30
_SAME = 1.0  # s within which two times name one candidate


def contamination(run: Run | Session | None = None) -> Panel:
    """Show the background before and after candidates are taken out, and what that does to FARs."""
    panel = Panel(session_for(run))
    session, opened = panel.session, panel.session.run
    first = views.background(opened)
    help = "Whose background is shown. The panel opens where the loudest trigger was removed."
    group = controls.choice("group", help, controls.group_options(opened), value=first.group)
    detector = controls.choice("detector", help, opened.detectors, value=first.detector)
    listed: list[tuple[float, bool]] = []

    def tick(index: int, change: dict[str, bool]) -> None:
        (gps, removed), wanted, config = listed[index], change["new"], session.config
        if wanted == removed:
            return
        listed[index] = gps, wanted
        times, exempt = (
            [time for time in one if abs(time - gps) > _SAME]
            for one in (config.removal_times, config.removal_exempt)
        )
        (times if wanted else exempt).append(gps)
        on = config.remove_contamination or wanted
        config = config.replace(removal_times=times, removal_exempt=exempt, remove_contamination=on)
        panel.act(partial(setattr, session, "config", config))

    ticks = []
    for index in range(_LISTED):
        help = "Ticked candidates are taken out of the background."
        ticks.append(controls.labelled(widgets.Checkbox, "", help, layout={"display": "none"}))
        ticks[-1].observe(partial(tick, index), "value")
        panel._controls[f"tick_{index}"] = ticks[-1]

    def list_candidates(ranked: Run, *_: object) -> str:
        table = views.removals(ranked)
        best = list(table.iloc[:_LISTED].itertuples())
        listed[: len(best)] = [(round(float(row.gps), 3), bool(row.removed)) for row in best]
        for box, row in zip(ticks, best, strict=False):
            rate = far_text(row.far_after, row.far_extrapolated).strip()
            box.description = f"{row.gps:.1f} {row.detectors}, SNR {row.snr_net:.1f}, {rate} Hz"
            box.value = bool(row.removed)
        for index, box in enumerate(ticks):
            box.layout.display = None if index < len(best) else "none"
        notes = []
        if len(doubtful := table["gps"][table["noise_like"]]):
            notes.append(
                f"{len(doubtful)} of the removed candidates could well be noise, the best at GPS "
                f"{doubtful.iloc[0]:.1f}. Removing noise makes all others look too significant."
            )
        if len(ranked.detectors) == 1:
            notes.append(
                "With one detector, the background holds every signal that is not removed."
            )
        return "".join(paragraph(note, "warning") for note in notes)

    def call() -> Call:
        return Call(plots.contamination, panel.ranking(), group.value, detector.value)

    help = "leave_out_window = 0: each candidate is in its own background, as in offline GstLAL."
    own = controls.labelled(widgets.Checkbox, "judge candidates by their own triggers too", help)

    def count_own_triggers() -> None:
        usual = opened.config.leave_out_window or Config().leave_out_window
        session.config = session.config.replace(leave_out_window=0 if own.value else usual)

    panel._followers.append(lambda: setattr(own, "value", session.config.leave_out_window == 0))
    panel.tools.append(panel.button("Reset", "Go back to the run's own settings.", session.reset))
    canvases = [Canvas(235), Canvas(235), Canvas(190)]
    panel.parts = {"figure": Part(call, canvases, True, lambda call: call.apply(list_candidates))}
    top = [
        panel.setting("removal_far", "below FAR", slider=(1e-12, 1e-1)),
        panel.setting("remove_contamination", "remove contamination"),
        panel.control("group", group),
        panel.setting("removal_window", "window", slider=(0.1, 200)),
        panel.control("own_triggers", own, count_own_triggers),
        panel.control("detector", detector),
    ]
    heading = widgets.HTML(
        paragraph("Ticked candidates are removed (* extrapolated rate)", "title")
    )
    side = widgets.VBox([heading, *ticks], layout={"max_height": "225px"})
    title = "Contamination: signals hiding in the background"
    panel.open(title, top, ["a b", "side c"], "1fr 1fr", side)
    return panel
