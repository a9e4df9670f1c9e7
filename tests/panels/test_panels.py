import io
import os
import pickle
import re
import threading
from dataclasses import fields
from html import escape
from pathlib import Path

import ipywidgets as widgets
import numpy as np
import pandas as pd
import pytest

import lrexplore as lx
from lrexplore import panels
from lrexplore.cli import main
from lrexplore.panels import panel as machinery
from lrexplore.sensitivity.comparison import FAR_GRID
from lrexplore.views.significance import ifar_texts

NAMES = (
    "mismatch",
    "horizon_ratios",
    "time_phase",
    "contamination",
    "candidates",
    "workbench",
    "injections",
    "sky",
)
MOVES = {
    "mismatch": {"mismatch_range": (0.01, 0.7), "snr": 20, "detector": "L1"},
    "horizon_ratios": {"V1": "seen", "horizon_K1": 80, "noise": False},
    "time_phase": {"second_horizon": 300, "third": "V1", "delay": 5},
    "contamination": {"removal_window": 2, "tick_12": True},
    "candidates": {"event": 1},
    "injections": {"far": 1e-5},
    "sky": {"third": "V1", "second_delay": -3.0, "pattern": "V1"},
    "workbench": {"config_preset": "o4-plus", "single_penalty": "-5"},
}


def move(panel, **values):
    for name, value in values.items():
        panel._controls[name].value = value
    panel._wait()


def walk(widget):
    yield widget
    for child in getattr(widget, "children", ()):
        yield from walk(child)


def words(panel):
    """Return all the text that a panel shows."""
    panel._wait()
    return " ".join(one.value for one in walk(panel._widget) if isinstance(one, widgets.HTML))


def hidden(panel):
    return [one for one in walk(panel._widget) if "stale" in one._dom_classes]


def contents(*figures):
    """Return the titles and all the numbers that some figures show."""
    every = [one for figure in figures for axes in figure.axes for one in (axes, *axes.child_axes)]
    numbers = [np.ravel(line.get_xydata()) for axes in every for line in axes.lines]
    numbers += [[bar.get_width()] for axes in every for bar in axes.patches]
    meshes = [mesh.get_array() for axes in every for mesh in axes.collections]
    numbers += [np.ravel(mesh) for mesh in meshes if mesh is not None]
    return [axes.get_title().replace("\n", " ") for axes in every], np.concatenate(numbers)


def command_table(capsys, *argv):
    capsys.readouterr()
    assert main(list(map(str, argv))) == 0
    return pd.read_csv(io.StringIO(capsys.readouterr().out))


@pytest.mark.filterwarnings("ignore::lrexplore.errors.SearchWarning")
@pytest.mark.parametrize("name", NAMES)
def test_the_code_draws_the_figure_after_controls_have_moved(demo, name):
    panel = getattr(panels, name)(panels.Session(demo))
    first = panel.code()
    move(panel, **MOVES[name])
    assert 'class="error"' not in words(panel)
    assert panel.code() != first
    exec(panel.code(), scope := {"run": demo})
    titles, numbers = contents(*(value for key, value in scope.items() if key.endswith("figure")))
    own_titles, own_numbers = contents(panel.figure())
    assert titles == own_titles
    np.testing.assert_array_equal(numbers, own_numbers)
    assert all(widget.tooltip for widget in panel._controls.values())


def test_numbers_equal_the_command_lines(demo, tmp_path, capsys):
    session, run, settings = panels.Session(demo), tmp_path / "run.h5", tmp_path / "b.toml"
    bench, listing = panels.workbench(session), panels.candidates(session)
    move(bench, xi2="ab", mismatch_range=(0.01, 0.5), path=str(settings), vt_at=3.2e-8)
    bench._controls["Save B"].click()
    demo.save(run)

    printed = command_table(capsys, "compare", run, settings, "--csv", "--far", FAR_GRID[10])
    quoted = bench.parts["figure"].charts[0].y.names
    for row in command_table(capsys, "compare", run, settings, "--csv").itertuples():
        assert f"{row.bin}: {row.ratio:.3f} [{row.low:.3f}, {row.high:.3f}]" in " ".join(quoted)
    move(bench, vt_at="curves")
    drawn = bench.parts["figure"].canvases[0].sources["line"].data
    curves = [y for y in drawn["y"] if len(y) == len(FAR_GRID)]
    np.testing.assert_allclose([y[10] for y in curves], printed["ratio"], rtol=1e-12)

    assert main(["rerank", str(run), "-o", str(tmp_path / "b.h5"), "--config", str(settings)]) == 0
    printed = command_table(capsys, "events", tmp_path / "b.h5", "--csv")
    listing._wait()
    shown = (
        next(w for w in walk(listing._widget) if w.layout.grid_area == "side")
        .children[1]
        ._model.source.data
    )
    for column in ("gps", "ln_lr", "ifar_yr", "p_astro"):
        np.testing.assert_allclose(shown[column], printed[column], rtol=1e-12)


@pytest.mark.parametrize("fixture", ["small_run", "single_run"])
def test_a_lesser_run_opens_and_says_what_is_missing(request, fixture):
    session = panels.Session(request.getfixturevalue(fixture))
    said = {name: words(getattr(panels, name)(session)) for name in NAMES}
    assert not any("traceback" in text for text in said.values())
    assert "no injections" in said["mismatch"] and "no injections" in said["workbench"]
    assert "no injections" in said["injections"] and 'class="error"' not in "".join(said.values())
    assert "significant" in said["mismatch"] or fixture == "single_run"
    assert ("The run has no K1" in said["time_phase"]) == (fixture == "single_run")
    for name, hint in {"contamination": "one detector", "candidates": "One detector"}.items():
        assert (hint in said[name]) == (fixture == "single_run")
    assert len(panels.mismatch(session).figure().axes) == 3


@pytest.mark.parametrize("version", [1, 2])
def test_a_run_of_an_older_release_opens_in_every_panel(version):
    run = lx.open_run(Path(__file__).parents[1] / "formats" / f"run-{version}.h5")
    said = {name: words(getattr(panels, name)(run)) for name in NAMES}
    assert not any("traceback" in text for text in said.values())
    assert "An older release" in said["candidates"] and "IFAR" in said["candidates"]


def test_model_panels_open_on_the_paper_without_a_run(monkeypatch):
    monkeypatch.setattr("lrexplore.panels.session._demo", lambda: pytest.fail("built the demo"))
    assert "only H1 K1" in words(panels.horizon_ratios())
    panel = panels.time_phase()
    assert "H1 / K1 = 54.7" in words(panel)
    move(panel, place="paper's text: 16.5")
    assert "H1 / K1 = 16.5" in words(panel)


def test_panels_on_one_run_share_their_settings(small_run):
    run = small_run.rerank()
    first, second, apart = (
        panels.mismatch(run),
        panels.workbench(run),
        panels.mismatch(panels.Session(run)),
    )
    move(first, mismatch_range=(0.1, 0.2))
    assert second._controls["mismatch_range"].value == (0.1, 0.2)
    assert "mismatch_range (0.001, 0.3) → (0.1, 0.2)" in words(second)
    assert apart.session.config == run.config
    second.session.config = run.config.replace(mismatch_range=(0, 2.5))
    assert "mismatch 0–2.5" in words(first)
    second._controls["Reset"].click()
    assert first._controls["mismatch_range"].value == run.config.mismatch_range
    assert "A and B are the same" in words(second)


def test_a_run_with_an_open_panel_can_be_pickled(small_run):
    run = small_run.rerank()
    panels.candidates(run)
    assert pickle.loads(pickle.dumps(run)).events().equals(run.events())


def test_a_cleared_panel_rests_until_it_is_shown_again(small_run):
    panel = panels.mismatch(panels.Session(small_run))
    panel._widget._view_count = 1
    panel._widget._view_count = 0
    panel.session.config = small_run.config.replace(mismatch_range=(0, 0.5))
    assert "mismatch 0–0.5" not in words(panel)
    panel._widget._view_count = 1
    assert "mismatch 0–0.5" in words(panel)


def test_the_workbench_holds_every_ranking_setting(small_run):
    panel = panels.workbench(panels.Session(small_run))
    assert set(panel._controls) >= {
        f.name for f in fields(lx.Config) if f.metadata["stage"] == "rank"
    }
    move(panel, population="table")
    assert panel.session.config.population == "table" and 'class="error"' not in words(panel)
    move(panel, disabled_terms="volume, noise_xi2", population_table="[5, 1], [90, 0.1]")
    assert panel.session.config.disabled_terms == ("volume", "noise_xi2")
    assert panel._controls["population_table"].value == "[5.0, 1.0], [90.0, 0.1]"
    move(panel, disabled_terms="")
    assert panel.session.config.disabled_terms == ()


def test_errors_appear_in_words_and_go_again(small_run, tmp_path):
    bench = panels.workbench(panels.Session(small_run))
    move(bench, single_penalty="<b>")
    assert "single_penalty must be a number from -1000 to 0, not &#x27;&lt;b&gt;" in words(bench)
    assert bench._controls["single_penalty"].value == f"{small_run.config.single_penalty:g}"
    (mine := tmp_path / "mine.toml").write_text("kept")
    move(bench, path=str(mine))
    bench._controls["Save B"].click()
    assert "exists already" in words(bench) and mine.read_text() == "kept"

    panel, snr = panels.Panel(panels.Session(small_run)), widgets.FloatText(10)
    call = lambda: panels.Call(lx.plots.signal_model, panel.ranking(), snr=snr.value)  # noqa: E731
    panel.parts = {"figure": panels.Part(call, [panels.Canvas(99), panels.Canvas(99)])}
    panel.open("A user's panel", [panel.control("snr", snr)], ["a b"], "1fr 1fr")
    move(panel, snr=1)
    assert "snr must be" in words(panel) and hidden(panel)
    with pytest.raises(lx.InputError, match="snr must be"):
        panel.figure()
    move(panel, snr=9)
    assert 'class="error"' not in words(panel) and not hidden(panel)
    with pytest.raises(lx.InputError, match="filtered again"):
        bench.session.config = small_run.config.replace(f_low=30)
    with pytest.raises(lx.InputError, match="need a run"):
        panels.mismatch("run.h5")


def test_a_drag_draws_only_where_it_ended_and_shows_that_it_is_busy(small_run, monkeypatch):
    panel, drawn, free = panels.mismatch(panels.Session(small_run)), [], threading.Event()
    real = lx.views.signal_model
    monkeypatch.setattr(
        lx.views, "signal_model", lambda *at, snr: drawn.append(snr) or real(*at, snr=snr)
    )
    machinery._MODELS.submit(free.wait)
    try:
        for snr in range(11, 31):
            panel._controls["snr"].value = snr
        assert "working" in panel._busy.value
    finally:
        free.set()
    assert "working" not in words(panel)
    assert drawn == [30]


def test_a_ranking_that_was_overtaken_is_never_shown(small_run, monkeypatch):
    panel, titles = panels.contamination(panels.Session(small_run)), []
    move(panel, detector="L1")
    monkeypatch.setattr(panel.parts["figure"].canvases[0], "show", lambda c: titles.append(c.title))
    real, moved = lx.views.removals, threading.Event()

    def interrupted(run):
        panel._controls["detector"].value = "L1"
        moved.set()
        return real(run)

    monkeypatch.setattr(lx.views, "removals", interrupted)
    panel._controls["detector"].value = "H1"
    moved.wait()
    panel._wait()
    assert [title[:10] for title in titles] == ["Before: L1"]


def test_ticks_remove_and_restore_and_noise_is_warned_of(demo):
    panel, events = panels.contamination(panels.Session(demo)), demo.events()
    assert panel._controls["tick_0"].value and "well be noise" not in words(panel)
    title = panel.parts["figure"].charts[0].title
    move(panel, tick_0=False, tick_20=True)
    assert panel.parts["figure"].charts[0].title == title
    removed = set(panel.session.run.events().query("removed")["gps"].round())
    assert round(events["gps"][20]) in removed and round(events["gps"][0]) not in removed
    assert "could well be noise" in words(panel)


def test_buttons_give_the_figure_and_the_code():
    panel = panels.time_phase()
    panel._controls["Figure"].click()
    assert 'download="figure.pdf" href="data:application/pdf;base64,JVBER' in words(panel)
    panel._controls["Code"].click()
    assert "figure = lx.plots.time_phase(" in words(panel)


def test_a_panel_written_for_the_first_release_still_opens(small_run):
    from lrexplore.panels.calls import Call
    from lrexplore.panels.canvas import Canvas
    from lrexplore.panels.panel import Panel, Part
    from lrexplore.panels.session import session_for

    panel = Panel(session_for(small_run.rerank()))
    part = Part(lambda: Call(lx.plots.terms, panel._ranking()), [Canvas(300)], ranks=True)
    panel._parts = {"figure": part}
    panel._open("Terms", [panel._setting("xi2")], areas=["a"], columns="1fr")
    move(panel, xi2="none")
    assert "figure = lx.plots.terms(trial)" in panel.code() and panel.figure().axes


def titles(panel):
    panel._wait()
    return [chart.title for part in panel.parts.values() for chart in part.charts]


def labels(panel):
    return {mark.label: mark for mark in panel.parts["figure"].charts[0].marks}


def random_move(panel, rng):
    """Move one control as a user could, or click on a chart. Return what was done."""
    kinds = (widgets.Dropdown, widgets.Checkbox, widgets.BoundedIntText, widgets.Button)
    kinds += (widgets.FloatSlider, widgets.FloatLogSlider, widgets.SelectionRangeSlider)
    usable = {
        name: widget
        for name, widget in panel._controls.items()
        if isinstance(widget, kinds) and not widget.disabled and widget.layout.display != "none"
    }
    # Of the 30 like ticks a few will do. The slow buttons have tests of their own.
    left_out = r"tick_(\d\d|[3-9])|Figure|Save B|Sky map"
    names = [name for name in usable if not re.fullmatch(left_out, name)]
    part = next((part for part in panel.parts.values() if part.canvases[0].on_tap), None)
    name = rng.choice(names + ["a click"] * bool(part))
    if name == "a click":
        point = [float(rng.uniform(*part.charts[0].limits(along))) for along in (0, 1)]
        part.canvases[0].on_tap(*point)
        return name, point
    widget = usable[name]
    if isinstance(widget, widgets.Button):
        return name, widget.click()
    if isinstance(widget, widgets.Dropdown):
        widget.index = int(rng.integers(len(widget.options)))
    elif isinstance(widget, widgets.SelectionRangeSlider):
        widget.index = tuple(sorted(rng.integers(len(widget.options), size=2).tolist()))
    elif isinstance(widget, widgets.Checkbox):
        widget.value = not widget.value
    else:
        place = rng.choice([widget.min, widget.max, *rng.uniform(widget.min, widget.max, 4)])
        is_log = isinstance(widget, widgets.FloatLogSlider)
        widget.value = 10**place if is_log else type(widget.value)(place)
    return name, widget.value


@pytest.mark.filterwarnings("ignore::lrexplore.errors.SearchWarning")
@pytest.mark.parametrize("fixture", ["demo", "gw150914"])
@pytest.mark.parametrize("name", NAMES)
def test_a_random_walk_gives_no_error_and_no_stale_picture(request, monkeypatch, fixture, name):
    """LREXPLORE_WALK multiplies the number of steps."""
    monkeypatch.setattr(machinery, "_SETTLE", 0)
    panel = getattr(panels, name)(panels.Session(request.getfixturevalue(fixture)))
    slow = any(part.ranks for part in panel.parts.values())
    steps = (4 if fixture == "demo" else 8) if slow else 16
    rng, done = np.random.default_rng(NAMES.index(name)), []
    for _ in range(steps * int(os.environ.get("LREXPLORE_WALK", "1")) * bool(panel.parts)):
        done.append(random_move(panel, rng))
        errors = re.findall('class="error">([^<]*)', words(panel))
        assert not errors and not hidden(panel), (errors, done)
        for part in panel.parts.values():
            assert (
                repr(part.shown) == repr(part.call()) and part.shown.lines() == part.call().lines()
            )
            for canvas, chart in zip(part.canvases, part.charts, strict=True):
                assert escape(chart.title) in canvas.children[0].value
        lists = [one for one in panel._controls.values() if isinstance(one, widgets.Dropdown)]
        assert all(one.label for one in lists), done
    assert panel.parts or "no injections" in words(panel)


def test_any_network_can_be_chosen():
    panel = panels.horizon_ratios()
    move(panel, V1="missed", K1="off")
    assert panel.parts["figure"].charts[0].x.label == "horizon ratio V1 / H1"
    assert panel._controls["place"].label == "your own values"
    move(panel, V1="off", L1="seen", horizon_L1=410, noise=False)
    assert titles(panel)[1] == "At the chosen point: 0.56"
    move(panel, L1="off")
    assert "L1 stays on" in words(panel) and 'class="error"' not in words(panel)


def test_time_and_phase_follow_the_pair(demo, gw150914):
    assert "H1 / L1" in titles(panels.time_phase(gw150914))[0]
    panel, events = panels.time_phase(demo), demo.events()
    event = int(events.query("detectors == 'H1L1'").index[0])
    move(panel, place=event)
    assert f"event {event}" in labels(panel)
    of_l1 = [panel._controls[f"second_{what}"].value for what in ("horizon", "snr")]
    move(panel, second="V1")
    assert f"event {event}" not in labels(panel)
    assert panel._controls["second_horizon"].value < 0.6 * of_l1[0]
    assert panel._controls["second_snr"].value != of_l1[1]

    event = int(events.query("detectors == 'H1L1V1'").index[0])
    move(panel, place=event, second="V1")
    assert panel._controls["second_snr"].value == pytest.approx(events["snr_V1"][event])
    delay = 1e3 * (events["dt_V1"] - events["dt_H1"])[event]
    assert labels(panel)[f"event {event}"].x == pytest.approx([delay], abs=1e-3)


def test_a_glitch_can_be_seen_and_heard_and_is_followed_through_a_rerank(demo):
    panel, events = panels.candidates(panels.Session(demo)), demo.events()
    glitch = events.query("p_astro < 0.5")["snr_net"].idxmax()
    move(panel, event=int(glitch))
    snr = events.loc[glitch, [f"snr_{name}" for name in demo.detectors]].max()
    assert f"SNR {snr:.1f}" in titles(panel)[1]
    panel._controls["Listen"].click()
    assert words(panel).count("data:audio/wav") == 2
    panel.session.config = demo.config.replace(xi2="none")
    panel._wait()
    now = panel._controls["event"].value
    assert now != glitch
    assert panel.session.run.events()["gps"][now] == pytest.approx(events["gps"][glitch], abs=1)


def test_a_click_on_a_miss_says_why(demo):
    panel, table = panels.injections(panels.Session(demo)), demo.found_missed(3.8e-7)
    missed = table[table["reason"] != ""]
    assert f"Injection {missed['optimal_snr'].idxmax()}: " in words(panel)
    row = missed[missed["reason"] == "ranked too low"].nlargest(1, "optimal_snr").iloc[0]
    panel.parts["overview_figure"].canvases[0].on_tap(row["true_chirp_mass"], row["optimal_snr"])
    assert (
        escape(row["explanation"]) in words(panel) and f"Injection {row.name}" in titles(panel)[0]
    )


def test_the_workbench_compares_with_and_without_a_factor(small_run):
    def bonus(candidates, observation):
        return -1.0 * candidates.network_snr

    bonus.name = "bonus"
    run = small_run.rerank(factors=[bonus])
    panel = panels.workbench(run)
    move(panel, bonus_in_A=False)
    assert "bonus without → with" in words(panel)
    before, after = (ifar_texts(one.events())[0] for one in (small_run, run))
    assert escape(f"{before} → {after}") in words(panel)
    exec(panel.code(), scope := {"run": run})
    assert scope["baseline"].factors == ()
    panel._controls["Reset"].click()
    assert panel._controls["bonus_in_A"].value and "A and B are the same" in words(panel)
