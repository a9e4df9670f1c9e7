"""A real JupyterLab on the loopback interface, and a Chromium that may talk to nothing else."""

import json
import os
import re
import secrets
import shutil
import subprocess
import sys
import time
from urllib.parse import urlsplit

import pytest

import lrexplore as lx

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
HARMLESS = "widget model not found|^Cannot send$|^SlickGrid Cannot find stylesheet"
LAB_SETTINGS = {
    "@jupyterlab/apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}


@pytest.fixture(scope="session")
def gw150914(real_data):
    files = sorted((real_data / "strain" / "GW150914").glob("*.hdf5"))
    return lx.search(files, bank="demo", chirp_mass=(24, 60), workers=1, progress=False)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Yield the folder that a JupyterLab serves, its address and its token."""
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex(16)
    for name, values in LAB_SETTINGS.items():
        path = home / "settings_dir" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    folders = ("CONFIG_DIR", "DATA_DIR", "RUNTIME_DIR", "LAB_SETTINGS_DIR", "LAB_WORKSPACES_DIR")
    environment = {
        f"JUPYTER{'' if name.startswith('LAB') else '_'}{name}": str(
            home / name.removeprefix("LAB_").lower()
        )
        for name in folders
    }
    environment |= {"JUPYTER_TOKEN": token, "IPYTHONDIR": str(home / "ipython")}
    (folder := home / "notebooks").mkdir()
    command = [
        sys.executable,
        "-m",
        "jupyterlab",
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        f"--ServerApp.root_dir={folder}",
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
        "--LabApp.expose_app_in_browser=True",
    ]
    with open(home / "log", "w") as log:
        server = subprocess.Popen(command, env=os.environ | environment, stdout=log, stderr=log)
    try:
        found = []
        while not any(path.stat().st_size for path in found):
            assert server.poll() is None, (home / "log").read_text()
            time.sleep(0.2)
            found = list((home / "runtime_dir").glob("jpserver-*.json"))
        yield folder, f"127.0.0.1:{json.loads(found[0].read_text())['port']}", token
    finally:
        server.terminate()
        server.wait()


@pytest.fixture
def page(lab):
    """Yield a laptop-sized page. An error on its console, or any other address, fails the test.

    JupyterLab's own two complaints about widgets whose kernel has gone are let pass. So is that of
    bokeh's table when it is first drawn off the page; a test holds that it recovers.
    """
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no chromium on the PATH")
    faults = []

    def foreign(url):
        return urlsplit(url).scheme not in ("data", "blob") and urlsplit(url).netloc != lab[1]

    def refuse(route):
        faults.append(f"request to {route.request.url}")
        route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(120_000)
        page.route(foreign, refuse)
        page.on("websocket", lambda socket: foreign(socket.url) and faults.append(socket.url))
        page.on("console", lambda entry: entry.type == "error" and faults.append(entry.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        yield page
        browser.close()
    assert [fault for fault in faults if not re.search(HARMLESS, fault)] == []
