"""The contamination panel."""

from functools import partial

import ipywidgets as widgets
import numpy as np

from lrexplore import plots, views
from lrexplore.config import Config
from lrexplore.panels import controls
from lrexplore.panels.calls import Call
from lrexplore.panels.canvas import Canvas
from lrexplore.panels.panel import Panel, Part
from lrexplore.panels.session import Session, session_for
from lrexplore.plots.markup import paragraph
from lrexplore.results.run import Run
from lrexplore.results.text import ifar_text

_LISTED = 30
_SAME = 1.0  # s within which two times name one candidate
_NOTABLE_GAIN = 1.0  # in ln L
_TICK_HELP = "Tick it to take its triggers out of the noise model."
_NOTE = (
    "Left in the noise model, a signal's triggers make similar signals look like common "
    "noise. Removing them darkens the map around the red points, and lifts other signals that "
    "lie there, such as injections. The rest hardly move."
)


def _group_that_gains_most(run: Run) -> int | None:
    """Return the group of the injection that removal lifts most, if it lifts any notably."""
    table = views.injection_gains(run)
    gain = table["ln_lr_after"] - table["ln_lr_before"]
    if not gain.max() > _NOTABLE_GAIN:
        return None
    candidate = run.ranking.recovery.candidate[gain.idxmax()]
    return int(run.observation.group[run.ranking.campaign.candidates.template[candidate]])


def contamination(run: Run | Session | None = None) -> Panel:
    """Show the noise model before and after candidates are removed, and how their ranks move."""
    panel = Panel(session_for(run))
    session, opened = panel.session, panel.session.run
    first = views.background(opened, _group_that_gains_most(opened))
    help = "Which noise histogram is shown. The panel opens on one where removal matters."
    group = controls.choice("group", help, controls.group_options(opened), value=first.group)
    detector = controls.choice("detector", help, opened.detectors, value=first.detector)
    # The boxes keep their places, or a change of rank would look like one of ticks.
    times = opened.ranking.events["gps"].iloc[:_LISTED].round(3).tolist()
    is_removed = [False] * len(times)

    def tick(index: int, change: dict[str, bool]) -> None:
        gps, wanted, config = times[index], change["new"], session.config
        if wanted == is_removed[index]:
            return
        is_removed[index] = wanted
        listed, exempt = (
            [time for time in one if abs(time - gps) > _SAME]
            for one in (config.removal_times, config.removal_exempt)
        )
        (listed if wanted else exempt).append(gps)
        on = config.remove_contamination or wanted
        config = config.replace(
            removal_times=listed, removal_exempt=exempt, remove_contamination=on
        )
        panel.act(partial(setattr, session, "config", config))

    ticks = []
    for index in range(len(times)):
        ticks.append(controls.labelled(widgets.Checkbox, "", _TICK_HELP))
        ticks[-1].observe(partial(tick, index), "value")
        panel._controls[f"tick_{index}"] = ticks[-1]

    def list_candidates(ranked: Run, *_: object) -> str:
        table = views.removals(ranked)
        for index, (gps, box) in enumerate(zip(times, ticks, strict=True)):
            row = table.iloc[np.abs(table["gps"] - gps).argmin()]
            box.layout.display = (
                None if abs(row["gps"] - gps) <= _SAME else "none"
            )  # clustered away
            ifar = ifar_text(row["ifar_after_yr"], row["ifar_after_is_bound"])
            box.description = f"{gps:.1f} {row['detectors']}, SNR {row['snr_net']:.0f}, {ifar}"
            box.tooltip = f"Removed: {row['removal_reason']}." if row["removed"] else _TICK_HELP
            is_removed[index] = bool(row["removed"])
            box.value = is_removed[index]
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
        return paragraph(_NOTE) + "".join(paragraph(note, "warning") for note in notes)

    def call() -> Call:
        return Call(plots.contamination, panel.ranking(), group.value, detector.value)

    help = "leave_out_window = 0: each candidate is in its own background, as in offline GstLAL."
    own = controls.labelled(widgets.Checkbox, "judge candidates by their own triggers too", help)

    def count_own_triggers() -> None:
        usual = opened.config.leave_out_window or Config().leave_out_window
        session.config = session.config.replace(leave_out_window=0 if own.value else usual)

    panel._followers.append(lambda: setattr(own, "value", session.config.leave_out_window == 0))
    panel.tools.append(panel.button("Reset", "Go back to the run's own settings.", session.reset))
    canvases = [Canvas(205), Canvas(205), Canvas(160), Canvas(160)]
    panel.parts = {"figure": Part(call, canvases, True, lambda call: call.apply(list_candidates))}
    top = [
        panel.setting("removal_far", "below FAR", slider=(1e-10, 1e-1)),
        panel.setting("remove_contamination", "remove contamination"),
        panel.control("group", group),
        panel.setting("removal_window", "window", slider=(0.1, 200)),
        panel.control("own_triggers", own, count_own_triggers),
        panel.control("detector", detector),
    ]
    heading = widgets.HTML(paragraph("Ticked are removed: GPS, SNR and IFAR", "title"))
    side = widgets.VBox([heading, *ticks], layout={"max_height": "200px"})
    title = "Contamination: signals hiding in the background"
    panel.open(title, top, ["a a b b", "side c c d"], "36fr 14fr 18fr 32fr", side)
    return panel
