"""The panels in JupyterLab. Set LREXPLORE_SCREENSHOTS to a folder to keep a picture of each."""

import os
from pathlib import Path

import nbformat
import pytest

import lrexplore as lx

# The pixels of every plot in a panel, reduced to one number each. Bokeh draws in shadow roots.
# The outermost pixels are left out: they are half covered, and grow more opaque with each repaint.
PIXELS = """panel => {
    const find = node => [...node.querySelectorAll("*")].flatMap(
        one => one.tagName == "CANVAS" ? [one] : one.shadowRoot ? find(one.shadowRoot) : []);
    const sum = one => one.width && new Uint32Array(
        one.getContext("2d").getImageData(1, 1, one.width - 2, one.height - 2).data.buffer
    ).reduce((total, pixel) => (total * 31 + pixel) % 1000000007, 0);
    return [...panel.querySelectorAll(".canvas")].map(cell => find(cell).map(sum)[0] || 0);
}"""
# Whether a chart's top left corner lets the theme's background show.
IS_SEE_THROUGH = """chart => {
    const find = node => [...node.querySelectorAll("*")].flatMap(
        one => one.tagName == "CANVAS" ? [one] : one.shadowRoot ? find(one.shadowRoot) : []);
    return find(chart)[0].getContext("2d").getImageData(1, 1, 1, 1).data[3] == 0;
}"""
SCROLLED_TO = """text => {
    const notebook = window.jupyterapp?.shell.currentWidget?.content;
    const index = notebook?.widgets?.findIndex(one => one.model.sharedModel.source.includes(text));
    return index >= 0 && Boolean(notebook.scrollToItem(index, "start").catch(() => 0));
}"""
FIRST_PLOT = "Bokeh.documents.flatMap(one => one.roots()).find(one => one.x_range)"
# Where a point of the found and missed injections lies in the window.
PLACE = """([x, y]) => {
    const view = [...Bokeh.index].find(one => one.model.left?.[0]?.axis_label?.includes("optimal"));
    const box = view.el.getBoundingClientRect(), {x_scale, y_scale} = view.frame;
    return [box.x + x_scale.compute(x), box.y + y_scale.compute(y)];
}"""
# How much lighter or darker each piece of text is than what lies behind it, from 0 to 255.
CONTRASTS = """panel => {
    const all = node => [...node.querySelectorAll("*")].flatMap(
        one => [one, ...(one.shadowRoot ? all(one.shadowRoot) : [])]);
    const parts = colour => colour.match(/[\\d.]+/g).map(Number);
    const light = ([r, g, b]) => 0.3 * r + 0.59 * g + 0.11 * b;
    const behind = one => {
        const colour = parts(getComputedStyle(one).backgroundColor);
        const parent = one.parentElement ?? one.getRootNode().host;
        return (colour[3] ?? 1) > 0.5 ? colour : behind(parent);
    };
    const worded = one => [...one.childNodes].some(n => n.nodeType == 3 && /\\w/.test(n.data));
    return all(panel).filter(one => worded(one) && one.checkVisibility()).map(one => [
        Math.abs(light(parts(getComputedStyle(one).color)) - light(behind(one))), one.textContent]);
}"""


def pixels(panel):
    return panel.evaluate(PIXELS)


def until(panel, condition):
    for _ in range(600):
        if condition():
            return
        panel.page.wait_for_timeout(200)
    raise AssertionError(f"the panel did not get there; it says: {panel.inner_text()}")


def settled(panel):
    """Wait until every plot is drawn and at rest, and return their pixels."""
    seen = [None]

    def still():
        seen.append(pixels(panel))
        return all(seen[-1]) and seen[-3:] == seen[-1:] * 3 and not panel.locator(".busy").count()

    until(panel, still)
    return seen[-1]


def control(panel, label):
    return panel.locator(f".widget-inline-hbox:has(> label:text-is('{label}'))").first


def drag(panel, label, pixels):
    box = control(panel, label).locator(".noUi-handle").last.bounding_box()
    x, y, mouse = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, panel.page.mouse
    mouse.move(x, y)
    mouse.down()
    mouse.move(x + pixels, y, steps=12)
    mouse.up()


def zoom_in(panel):
    box, mouse = panel.locator(".canvas").first.bounding_box(), panel.page.mouse
    mouse.move(box["x"] + 100, box["y"] + 150)
    mouse.down()
    mouse.move(box["x"] + 250, box["y"] + 300, steps=4)
    mouse.up()
    mouse.move(0, 0)


def click_on_map(panel, which=0, x=300, y=250):
    panel.locator(".canvas").nth(which).click(position={"x": x, "y": y})
    panel.page.mouse.move(0, 0)


def keep_picture(page, name):
    if shots := os.environ.get("LREXPLORE_SCREENSHOTS"):
        page.mouse.move(0, 0)
        page.screenshot(path=Path(shots, f"{name}.png"))


def command(page, name, **arguments):
    page.evaluate(
        "([name, a]) => jupyterapp.commands.execute(name, a).then(_ => 0)", [name, arguments]
    )


def scroll_to(page, name):
    """Return the cell that opens a panel, at the top of the window."""
    # JupyterLab 4.4 takes cells that are out of sight off the page.
    page.wait_for_function(SCROLLED_TO, arg=f"lx.panels.{name}(")
    cell = page.locator(".jp-Cell", has_text=f"lx.panels.{name}(")
    cell.evaluate("cell => cell.scrollIntoView()")
    return cell


def assert_legible(panel):
    assert [text for contrast, text in panel.evaluate(CONTRASTS) if contrast < 80] == []


def open_notebook(lab, page, name, cells):
    folder, address, token = lab
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(one) for one in cells])
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / f"{name}.ipynb")
    page.goto(f"http://{address}/lab/workspaces/{name}/tree/{name}.ipynb?token={token}")
    page.get_by_text("| Idle").wait_for()


def run_cell(page, text):
    page.locator(".jp-Cell .cm-content", has_text=text).click()
    page.keyboard.press("Control+Enter")


def open_panel(page, name):
    """Run the cell that opens a panel, and return the panel once it is drawn."""
    run_cell(page, f"lx.panels.{name}(")
    panel = page.locator(".jp-Cell", has_text=f"lx.panels.{name}(").locator(".lrexplore")
    panel.wait_for()
    settled(panel)
    scroll_to(page, name)
    return panel


def set_theme(page, theme):
    command(page, "apputils:change-theme", theme=f"JupyterLab {theme}")
    page.locator(f"body[data-jp-theme-name='JupyterLab {theme}']").wait_for(state="attached")
    page.locator("#jupyterlab-splash").wait_for(state="detached")


def shows(panel, text, picture):
    """Wait for some text and for the charts that go with it."""
    panel.get_by_text(text).first.wait_for()
    settled(panel)
    assert panel.locator(".error").count() == 0
    keep_picture(panel.page, picture)


def look_at_the_loudest_glitch(panel, run):
    event = run.events().query("p_astro < 0.5")["snr_net"].idxmax()
    for _ in range(2):  # rising, then falling
        panel.locator(".slick-header-column", has_text="SNR").click()
    panel.locator(".slick-row", has_text=f"{run.events()['gps'][event]:.1f}").click()
    shows(panel, f"Event {event} at GPS", "candidates-glitch")
    assert panel.locator(".slick-cell.selected").first.is_visible(), "the sort was lost"
    panel.get_by_role("button", name="Listen").click()
    player = panel.locator("audio").first
    until(panel, lambda: player.evaluate("audio => audio.duration") == 5)


def look_at_injections(panel, run):
    table = run.found_missed(3.8e-7)
    chosen = {
        "loudest": table,
        "no-trigger": table[table["reason"] == "no trigger"].query("true_chirp_mass > 10"),
        "missed": table[table["reason"] != ""],
    }
    for name, rows in chosen.items():
        row = rows.loc[rows["optimal_snr"].idxmax()]
        if name == "no-trigger":
            control(panel, "injection").locator("input").fill(str(row.name))
            panel.page.keyboard.press("Enter")
        else:
            place = panel.page.evaluate(PLACE, [row["true_chirp_mass"], row["optimal_snr"]])
            panel.page.mouse.move(*place, steps=3)
            panel.page.mouse.click(*place)
        shows(panel, f"Injection {row.name}: {row['true_mass1']:.3g}", f"injections-{name}")
        assert row["explanation"] in panel.inner_text()


def zoom_and_redraw(panel, run):
    page = panel.page
    ticks = page.evaluate(f"{FIRST_PLOT}.below[0].ticker.get_ticks(4, 100).major")
    assert ticks == [5, 10, 20, 50, 100]
    labels = page.evaluate(f"{FIRST_PLOT}.below[0].formatter.doFormat([30, 35, 2e-6, 1e4], {{}})")
    assert labels == ["30", "35", "2×10⁻⁶", "10⁴"]
    span = f"[{FIRST_PLOT}.x_range.start, {FIRST_PLOT}.x_range.end]"
    whole = page.evaluate(span)
    panel.locator(".canvas").first.hover(position={"x": 300, "y": 200})
    page.get_by_text("log₁₀ P(ξ² | ρ):").wait_for()
    zoom_in(panel)
    before, zoomed = settled(panel), page.evaluate(span)
    assert whole[0] < zoomed[0] < zoomed[1] < whole[1]
    drag(panel, "mismatch k", -120)
    until(panel, lambda: pixels(panel)[0] != before[0])
    assert page.evaluate(span) == zoomed
    panel.locator(".canvas").first.hover()
    panel.locator(".canvas").first.get_by_title("Reset").click()
    until(panel, lambda: page.evaluate(span) == whole)


def go_to_candidates(panel, run):
    """Candidates in other detectors change the sliders' limits, which must not count as a move."""
    places = control(panel, "go to").locator("select")
    for index in range(1, 5):
        places.select_option(index=index)
        settled(panel)
        assert places.evaluate("list => list.selectedIndex") == index


def go_to_two_detectors(panel, run):
    for role, title in (("off", "just these"), ("above threshold", "P(only")):
        control(panel, "K1").locator("select").select_option(role)
        shows(panel, title, f"horizon_ratios-{role}")


def assert_only_the_still_shows(page, name):
    cell = scroll_to(page, name)
    cell.get_by_text("Run the cell again").wait_for()
    assert cell.locator(".jp-RenderedImage img").is_visible()
    assert (
        "model not found" not in cell.inner_text() and not cell.locator(".canvas:visible").count()
    )


MOVES = {
    "mismatch": (lambda panel: drag(panel, "mismatch k", 60), [0, 1, 2]),
    "horizon_ratios": (click_on_map, [0, 1]),
    "time_phase": (lambda panel: drag(panel, "horizon [Mpc]", -40), [0, 1]),
    "contamination": (lambda panel: panel.get_by_label("remove contamination").click(), [0, 2]),
    "candidates": (lambda panel: panel.locator(".slick-row").nth(2).click(), [0, 1, 2, 3, 4]),
    "injections": (lambda panel: click_on_map(panel, 5, 400, 120), [0, 1, 2, 3, 4, 5]),
    "sky": (lambda panel: drag(panel, "Δt [ms]", -30), [0]),
    "workbench": (lambda p: control(p, "xi2").locator("select").select_option("none"), [0, 1]),
}
FURTHER = {
    "mismatch": zoom_and_redraw,
    "candidates": look_at_the_loudest_glitch,
    "injections": look_at_injections,
    "sky": go_to_candidates,
    "horizon_ratios": go_to_two_detectors,
}


def test_each_panel_draws_and_answers_a_control(lab, page, demo):
    folder = lab[0]
    demo.save(folder / "demo.h5")
    cells = ["import lrexplore as lx\nrun = lx.open_run('demo.h5')"]
    cells += [f"({name} := lx.panels.{name}(lx.panels.Session(run)))" for name in MOVES]
    shown_twice = ("sky", "workbench")
    open_notebook(lab, page, "panels", cells + [f"{name}  # again" for name in shown_twice])

    run_cell(page, "open_run")
    for name, (move, changing) in MOVES.items():
        panel = open_panel(page, name)
        before = settled(panel)
        keep_picture(page, f"{name}-opened")
        assert panel.bounding_box()["height"] < 615, "it does not fit a laptop's screen"
        panel.get_by_role("button", name="Code").click()
        assert "rerank" not in panel.locator("pre").inner_text(), "showing it changed a setting"
        panel.get_by_role("button", name="Code").click()
        panel.locator("pre").wait_for(state="detached")
        move(panel)
        until(panel, lambda: all(pixels(panel)[i] != before[i] for i in changing))  # noqa: B023
        settled(panel)
        assert panel.locator(".error").count() == 0
        assert not scroll_to(page, name).locator(".jp-RenderedImage").is_visible()
        assert_legible(panel)
        keep_picture(page, name)
        if name in FURTHER:
            FURTHER[name](panel, demo)
    for name in shown_twice:
        first = settled(scroll_to(page, name).locator(".lrexplore"))
        run_cell(page, f"{name}  # again")
        again = page.locator(".jp-Cell", has_text=f"{name}  # again").locator(".lrexplore")
        until(again, lambda: pixels(again) == first)  # noqa: B023

    set_theme(page, "Dark")
    for name in MOVES:
        panel = scroll_to(page, name).locator(".lrexplore")
        settled(panel)
        assert_legible(panel)
        keep_picture(page, f"{name}-dark")
        assert panel.locator(".canvas").first.evaluate(IS_SEE_THROUGH)
    assert "No such comm" not in (folder.parent / "log").read_text()

    command(page, "docmanager:save")
    size = (folder / "panels.ipynb").stat().st_size
    assert 30_000 < size / (len(MOVES) + len(shown_twice)) < 300_000
    page.reload()
    settled(scroll_to(page, next(iter(MOVES))).locator(".lrexplore"))
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    for name in MOVES:
        assert_only_the_still_shows(page, name)
    keep_picture(page, "restarted")
    set_theme(page, "Light")
    page.reload()
    page.get_by_text("model not found").first.wait_for(state="attached")
    for name in MOVES:
        assert_only_the_still_shows(page, name)
        keep_picture(page, f"{name}-saved")


REAL_RUN = """import lrexplore as lx
def bonus(candidates, observation):
    return -1.0 * candidates.network_snr
bonus.name = "bonus"
run = lx.open_run("real.h5").rerank(factors=[bonus])"""


def test_the_panels_on_a_real_run_without_injections(lab, page, gw150914):
    gw150914.save(lab[0] / "real.h5")
    opening = {
        "candidates": "H1: strain",
        "mismatch": "significant candidates",
        "horizon_ratios": "significant candidates",
        "time_phase": "Effective distance H1 / L1",
        "sky": "H1–L1 ring",
        "contamination": "1126259462.4 H1L1",
        "workbench": "A and B are the same",
    }
    open_notebook(lab, page, "real", [REAL_RUN, *(f"lx.panels.{name}(run)" for name in opening)])
    run_cell(page, "open_run")
    for name, text in opening.items():
        shows(panel := open_panel(page, name), text, f"real-{name}")
    before = pixels(panel)
    panel.get_by_label("bonus in A").click()
    shows(panel, "bonus without → with", "real-workbench-factor")
    until(panel, lambda: pixels(panel)[1] != before[1])

    panel.get_by_role("button", name="Save B").click()
    shows(panel, "The code of bonus is in settings_factors.py", "real-workbench-saved")
    # This process never saw the notebook's factor.
    saved = lab[0] / "settings.toml"
    factors = lx.read_factors(saved, code=lab[0] / "settings_factors.py")
    events = gw150914.rerank(saved, factors=factors).events()
    assert events["term_bonus"][0] == pytest.approx(-events["snr_net"][0])


def assert_no_cell_is_cut_short(page):
    panel = scroll_to(page, "candidates").locator(".lrexplore")
    settled(panel)
    cells = panel.locator(".slick-row").first.locator(".slick-cell")
    until(panel, lambda: cells.count() == 8)
    cut = "cells => cells.filter(one => one.scrollWidth > one.clientWidth).map(c => c.textContent)"
    assert cells.evaluate_all(cut) == []


def test_the_table_of_candidates_is_whole_if_it_was_drawn_out_of_sight(lab, page, small_run):
    small_run.save(lab[0] / "small.h5")
    settings = lab[0].parent / "settings_dir/@jupyterlab/notebook-extension"
    settings.mkdir(exist_ok=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "full"}')
    try:
        opening, filler = "import lrexplore as lx\nrun = lx.open_run('small.h5')", ["\n" * 20] * 8
        open_notebook(lab, page, "long", [opening, *filler, "lx.panels.candidates(run)", *filler])
        command(page, "notebook:run-all-cells")
        assert_no_cell_is_cut_short(page)
        page.evaluate("void jupyterapp.shell.currentWidget.content.scrollToItem(0)")
        command(page, "docmanager:save")
        page.reload()
        assert_no_cell_is_cut_short(page)
    finally:
        (settings / "tracker.jupyterlab-settings").unlink()


def test_the_reports_tables_sort(page, small_run, tmp_path):
    lx.plots.write_report(small_run, tmp_path / "report.html", sky_maps=0)
    page.set_content((tmp_path / "report.html").read_text())
    table, events = page.locator("table").first, small_run.events().iloc[:20]
    for rising in (True, False):
        table.get_by_text("chirp mass").click()
        shown = list(map(int, table.locator("td:first-child").all_inner_texts()))
        assert list(events["chirp_mass"][shown]) == sorted(events["chirp_mass"], reverse=not rising)
