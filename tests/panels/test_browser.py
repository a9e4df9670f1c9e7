"""The panels in JupyterLab. Set LREXPLORE_SCREENSHOTS to a folder to keep a picture of each."""

import os
from pathlib import Path

import nbformat

import lrexplore as lx

# The pixels of every plot in a panel, reduced to one number each. Bokeh draws in shadow roots.
PIXELS = """panel => {
    const find = node => [...node.querySelectorAll("*")].flatMap(
        one => one.tagName == "CANVAS" ? [one] : one.shadowRoot ? find(one.shadowRoot) : []);
    const sum = one => one.width && new Uint32Array(
        one.getContext("2d").getImageData(0, 0, one.width, one.height).data.buffer
    ).reduce((total, pixel) => (total * 31 + pixel) % 1000000007, 0);
    return [...panel.querySelectorAll(".canvas")].map(cell => find(cell).map(sum)[0] || 0);
}"""
FIRST_PLOT = "Bokeh.documents.flatMap(one => one.roots()).find(one => one.x_range)"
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
        page.screenshot(path=Path(shots, f"{name}.png"))


def command(page, name, **arguments):
    page.evaluate(
        "([name, a]) => jupyterapp.commands.execute(name, a).then(_ => 0)", [name, arguments]
    )


def scroll_to(page, name):
    """Return the cell that opens a panel, at the top of the window."""
    cell = page.locator(".jp-Cell", has_text=f"lx.panels.{name}(")
    cell.evaluate("cell => cell.scrollIntoView()")
    return cell


def assert_legible(panel):
    assert [text for contrast, text in panel.evaluate(CONTRASTS) if contrast < 80] == []


def assert_only_the_still_shows(page):
    cell = scroll_to(page, "sky")
    cell.get_by_text("Run the cell again").wait_for()
    assert cell.locator(".jp-RenderedImage img").is_visible()
    assert "model not found" not in cell.inner_text() and not cell.locator(".canvas").is_visible()


MOVES = {
    "mismatch": (lambda panel: drag(panel, "mismatch k", 60), [0, 1, 2]),
    "horizon_ratios": (click_on_map, [0, 1]),
    "time_phase": (lambda panel: drag(panel, "horizon [Mpc]", -40), [0, 1]),
    "contamination": (lambda panel: panel.get_by_label("remove contamination").click(), [1, 2]),
    "candidates": (lambda panel: panel.locator(".slick-row").nth(2).click(), [0, 1, 2, 3, 4]),
    "injections": (lambda panel: click_on_map(panel, 5, 400, 120), [0, 1, 2, 3, 4, 5]),
    "sky": (lambda panel: drag(panel, "Δt [ms]", -30), [0]),
    "workbench": (lambda p: control(p, "xi2").locator("select").select_option("none"), [0, 1]),
}


def test_each_panel_draws_and_answers_a_control(lab, page, demo):
    folder, address, token = lab
    demo.save(folder / "demo.h5")
    cells = ["import lrexplore as lx\nrun = lx.open_run('demo.h5')"]
    cells += [f"lx.panels.{name}(lx.panels.Session(run))" for name in MOVES]
    cells.append("_  # the last panel again")
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(one) for one in cells])
    notebook.metadata["kernelspec"] = {"name": "python3", "display_name": "Python 3"}
    nbformat.write(notebook, folder / "panels.ipynb")
    page.goto(f"http://{address}/lab/tree/panels.ipynb?token={token}")
    page.get_by_text("| Idle").wait_for()

    def run_cell(text):
        page.locator(".jp-Cell .cm-content", has_text=text).click()
        page.keyboard.press("Control+Enter")

    run_cell("open_run")
    for name in MOVES:
        run_cell(f"lx.panels.{name}(")
        cell = page.locator(".jp-Cell", has_text=f"lx.panels.{name}(")
        panel = cell.locator(".lrexplore")
        panel.wait_for()
        settled(panel)
        cell.evaluate("cell => cell.scrollIntoView()")
        before = settled(panel)
        panel.get_by_role("button", name="Code").click()
        assert "rerank" not in panel.locator("pre").inner_text(), "showing it changed a setting"
        panel.get_by_role("button", name="Code").click()
        panel.locator("pre").wait_for(state="detached")
        move, changing = MOVES[name]
        move(panel)
        until(panel, lambda: all(pixels(panel)[i] != before[i] for i in changing))  # noqa: B023
        settled(panel)
        assert panel.locator(".error").count() == 0
        assert not cell.locator(".jp-RenderedImage").is_visible()
        assert_legible(panel)
        keep_picture(page, name)
        if name == "candidates":
            panel.get_by_role("button", name="Listen").click()
            player = panel.locator("audio").first
            until(panel, lambda: player.evaluate("audio => audio.duration") == 5)  # noqa: B023
        if name == "mismatch":
            ticks = page.evaluate(f"{FIRST_PLOT}.below[0].ticker.get_ticks(4, 100).major")
            assert ticks == [5, 10, 20, 50, 100]
            whole = page.evaluate(f"{FIRST_PLOT}.x_range.end")
            panel.locator(".canvas").first.hover(position={"x": 300, "y": 200})
            page.get_by_text("log₁₀ P(ξ² | ρ):").wait_for()
            zoom_in(panel)
            before, zoomed = settled(panel), page.evaluate(f"{FIRST_PLOT}.x_range.end")
            drag(panel, "mismatch k", -60)
            until(panel, lambda: pixels(panel)[0] != before[0])  # noqa: B023
            assert page.evaluate(f"{FIRST_PLOT}.x_range.end") == zoomed < whole
    first = settled(panel)
    run_cell("the last panel again")
    again = page.locator(".jp-Cell", has_text="the last panel again").locator(".lrexplore")
    until(again, lambda: settled(again) == first)

    command(page, "apputils:change-theme", theme="JupyterLab Dark")
    page.locator("body[data-jp-theme-light=false]").wait_for(state="attached")
    page.locator("#jupyterlab-splash").wait_for(state="detached")
    for name in MOVES:
        panel = scroll_to(page, name).locator(".lrexplore")
        settled(panel)
        assert_legible(panel)
        keep_picture(page, f"{name}-dark")

    command(page, "docmanager:save")
    assert 30_000 < (folder / "panels.ipynb").stat().st_size / (len(MOVES) + 1) < 300_000
    page.reload()
    settled(scroll_to(page, next(iter(MOVES))).locator(".lrexplore"))
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    assert_only_the_still_shows(page)
    keep_picture(page, "restarted")
    page.reload()
    page.get_by_text("model not found").first.wait_for(state="attached")
    assert_only_the_still_shows(page)
    keep_picture(page, "saved")


def test_the_reports_tables_sort(page, small_run, tmp_path):
    lx.plots.write_report(small_run, tmp_path / "report.html")
    page.set_content((tmp_path / "report.html").read_text())
    table, events = page.locator("table").first, small_run.events().iloc[:20]
    for rising in (True, False):
        table.get_by_text("chirp mass").click()
        shown = list(map(int, table.locator("td:first-child").all_inner_texts()))
        assert list(events["chirp_mass"][shown]) == sorted(events["chirp_mass"], reverse=not rising)
