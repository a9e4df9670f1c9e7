"""Every notebook runs from top to bottom, and so do its hidden solutions."""

import json
import os
import re
import runpy
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlparse

import nbformat
import pandas as pd
import pytest
from lesson_claims import CLAIMS, GW170814_CLAIMS
from nbclient import NotebookClient

import lrexplore as lx

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
(REAL_DATA,) = (ROOT / "notebooks").glob("*real-data.ipynb")
(CATALOGUE,) = (ROOT / "notebooks").glob("*catalogue.ipynb")
EVENT_TIMES = {"GW150914": 1126259462.4, "GW170814": 1186741861.5}
every_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def solutions(notebook):
    """Return the code in the hidden solutions."""
    hidden = [cell.source for cell in notebook.cells if cell.source.startswith("<details>")]
    return [code for text in hidden for code in re.findall(r"```python\n(.*?)```", text, re.S)]


def execute(path, folder, claims="", real=False):
    """Run a notebook, its solutions and then assertions of its ``claims``, and return all outputs.

    Unless it had ``real`` data, LREXPLORE_EXECUTED_NOTEBOOKS gets a copy, for the docs' site.
    """
    notebook = nbformat.read(path, as_version=4)
    own_cells = len(notebook.cells)
    notebook.cells += map(nbformat.v4.new_code_cell, [*solutions(notebook), claims])
    NotebookClient(notebook, timeout=None, resources={"metadata": {"path": folder}}).execute()
    # A panel shows its errors in words instead of raising them.
    states = notebook.metadata.get("widgets", {}).values()
    shown = [str(one["state"].get("value")) for all_ in states for one in all_["state"].values()]
    assert not [text for text in shown if 'class="error"' in text]
    code = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    assert shown or not any("lx.panels" in source for source in code)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    if (copies := os.environ.get("LREXPLORE_EXECUTED_NOTEBOOKS")) and not real:
        Path(copies).mkdir(parents=True, exist_ok=True)
        del notebook.cells[own_cells:]
        nbformat.write(notebook, Path(copies, path.name))
    return outputs


def printed(outputs):
    return "".join(output.get("text", "") for output in outputs)


@pytest.fixture
def point_gwosc_at(monkeypatch):
    for name in ("CPU_LIMIT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    return lambda port: monkeypatch.setenv("GWOSC_SERVER_URL", f"http://127.0.0.1:{port}")


@pytest.fixture
def offline(point_gwosc_at):
    """GWOSC is a port of our own that refuses every connection."""
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        point_gwosc_at(refusing.getsockname()[1])
        yield


class Archive(BaseHTTPRequestHandler):
    """Serves each event's 32 s files as version 2 of GWOSC's interface does."""

    def do_GET(self):
        url = urlparse(self.path)
        route = url.path.split("/")[1:]
        event = next((name for name in EVENT_TIMES if name in url.path), None)
        if event is None:  # the list of other versions
            return self.answer(json.dumps({"num_pages": 1, "next": None, "results": []}).encode())
        files = {file.name[2:4]: file for file in (self.server.strain / event).glob("*.hdf5")}
        if route[0] == "files":
            body = files[route[-1][2:4]].read_bytes()
        elif route[-1] == "strain-files":
            name = files[dict(parse_qsl(url.query))["detector"]].name
            link = f"http://127.0.0.1:{self.server.server_port}/files/{event}/{name}"
            page = {"num_pages": 1, "next": None, "results": [{"download_url": link}]}
            body = json.dumps(page).encode()
        else:
            body = json.dumps({"gps": EVENT_TIMES[event], "detectors": list(files)}).encode()
        return self.answer(body)

    def answer(self, body):
        self.send_response(200)
        self.send_header("Content-Length", len(body))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@every_notebook
def test_it_is_committed_clean(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    for cell in notebook.cells:
        assert not cell.get("outputs") and cell.get("execution_count") is None
    assert "widgets" not in notebook.metadata
    text = "\n".join(cell.source for cell in notebook.cells)
    assert "**Goals.**" in text and solutions(notebook)
    assert text.count("**Exercise ") == text.count("<details>")
    for link in re.findall(r"\]\((\d[^)]*)\)", text):
        assert (path.parent / link).is_file()


@every_notebook
def test_it_uses_only_the_public_interface(path):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell.source for cell in notebook.cells if cell.cell_type == "code"]
    code = "\n".join(cells + solutions(notebook))
    assert set(re.findall(r"\blx\.(\w+)", code)) <= set(lx.__all__)
    assert not re.search(r"from lrexplore|import lrexplore\.|\._[a-z]", code)


@pytest.mark.parametrize("path", sorted({*NOTEBOOKS} - {REAL_DATA}), ids=lambda path: path.stem)
def test_it_runs_and_draws(path, demo, offline, tmp_path):
    outputs = execute(path, tmp_path, CLAIMS.get(path.stem, ""))
    assert any("image/png" in output.get("data", ()) for output in outputs)


def test_claims_belong_to_notebooks():
    assert set(CLAIMS) <= {path.stem for path in NOTEBOOKS}


def test_offline_the_real_data_notebook_says_so_and_goes_on(offline, tmp_path):
    text = printed(execute(REAL_DATA, tmp_path))
    assert "cannot reach" in text and "SIMULATED" in text
    assert pd.read_csv(tmp_path / "results" / "candidates.csv")["snr_net"][0] > 15


def supply(real_data, folder, events):
    """Lay out some events' files as a teacher would."""
    for event in events:
        (folder / "strain" / event).mkdir(parents=True)
        for file in (real_data / "strain" / event).glob("*.hdf5"):
            (folder / "strain" / event / file.name).symlink_to(file)


def test_offline_it_searches_a_teachers_files(real_data, offline, tmp_path):
    supply(real_data, tmp_path, ["GW150914"])
    claims = "assert abs(events['gps'][0] - 1126259462.42) < 0.05 and 6 < delay < 8"
    assert "Real data of GW150914, from" in printed(execute(REAL_DATA, tmp_path, claims, real=True))


def test_the_catalogue_notebook_finds_the_published_snrs(real_data, offline, tmp_path):
    supply(real_data, tmp_path, ["GW151012"])
    claims = """
assert list(runs) == ["GW151012"] and results["event"]["GW151012"] == 0
assert abs(results["snr_net"]["GW151012"] / published_snr["GW151012"] - 1) < 0.08
assert 1 / 3.2e7 < reach["GW151012"] < 1 / 3600
"""
    assert printed(execute(CATALOGUE, tmp_path, claims, real=True)).count("NOT SEARCHED") == 3


def test_it_finds_gw150914_in_what_binder_fetches(real_data, point_gwosc_at, tmp_path, monkeypatch):
    monkeypatch.setenv("LREXPLORE_CACHE", str(tmp_path / "cache"))
    with HTTPServer(("127.0.0.1", 0), Archive) as server:
        server.strain = real_data / "strain"
        point_gwosc_at(server.server_port)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            runpy.run_path(str(ROOT / "binder" / "warm.py"))["fetch_events"]()
        finally:
            server.shutdown()
    assert "SIMULATED" not in printed(execute(REAL_DATA, tmp_path, GW170814_CLAIMS, real=True))
    best = pd.read_csv(tmp_path / "results" / "candidates.csv").iloc[0]
    assert best["gps"] == pytest.approx(EVENT_TIMES["GW150914"], abs=0.05)
    assert best["snr_net"] == pytest.approx(24, rel=0.05)
