"""The notebooks with their outputs.

Each is executed, unless the folder ``LREXPLORE_EXECUTED_NOTEBOOKS`` holds a copy with the same
cells, as the tests leave there. With ``-D run_notebooks=0`` it is shown without outputs instead.
"""

import os
import socket
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

_WIDGET = "application/vnd.jupyter.widget-view+json"
_STATIC = {"text/plain", "text/html", "text/markdown", "text/latex", "image/png", "image/svg+xml"}
_PANEL_NOTE = "<p><em>In JupyterLab this is a live panel: run <code>lrexplore lab</code>.</em></p>"


def kept_copy(name, notebook):
    """Return the copy that the tests executed, if there is one and it is current."""
    folder = os.environ.get("LREXPLORE_EXECUTED_NOTEBOOKS")
    if not (folder and Path(folder, name).is_file()):
        return None
    kept = nbformat.read(Path(folder, name), as_version=4)
    same = [cell.source for cell in kept.cells] == [cell.source for cell in notebook.cells]
    return kept if same else None


def executed(notebook):
    """Run a notebook offline: its GWOSC is a port of our own that refuses every connection."""
    with socket.socket() as refusing, tempfile.TemporaryDirectory() as folder:
        refusing.bind(("127.0.0.1", 0))
        archive = f"http://127.0.0.1:{refusing.getsockname()[1]}"
        environment = os.environ | {"GWOSC_SERVER_URL": archive, "no_proxy": "127.0.0.1"}
        environment.pop("MPLBACKEND", None)
        client = NotebookClient(notebook, timeout=None, resources={"metadata": {"path": folder}})
        return client.execute(env=environment)


def static_outputs(cell):
    """Yield the outputs that mean something without a kernel. A panel leaves its still picture."""
    for output in cell.outputs:
        if "data" not in output:
            yield output
            continue
        html = output.data.get("text/html", "")
        is_live = _WIDGET in output.data or any("javascript" in kind for kind in output.data)
        if "lrexplore-hint" in html:
            yield nbformat.v4.new_output("display_data", {"text/html": _PANEL_NOTE})
        elif not is_live and "<script" not in html:
            output.data = {kind: value for kind, value in output.data.items() if kind in _STATIC}
            if output.data:
                yield output


def add_outputs(app, docname, source):
    if not docname.startswith("notebooks/"):
        return
    notebook = nbformat.reads(source[0], as_version=4)
    if kept := kept_copy(f"{Path(docname).name}.ipynb", notebook):
        notebook = kept
    elif app.config.run_notebooks:
        notebook = executed(notebook)
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(static_outputs(cell))
    source[0] = nbformat.writes(notebook)


def setup(app):
    app.add_config_value("run_notebooks", True, "env", bool)
    app.connect("source-read", add_outputs)
