"""Giving the user a copy of the tutorial notebooks, and starting JupyterLab on it."""

import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn
from urllib.parse import quote

from lrexplore.errors import InputError
from lrexplore.io.files import PathLike, atomic_output
from lrexplore.io.folders import make_folder
from lrexplore.resources import shipped

_log = logging.getLogger(__name__)


def copy_notebooks(folder: PathLike) -> list[Path]:
    """Copy the notebooks that ``folder`` lacks, and return the paths of all, in order."""
    originals = sorted(shipped("notebooks").glob("*.ipynb"))
    if not originals:
        raise InputError(f"{shipped('notebooks')} holds no notebooks; install lrexplore again")
    target = make_folder(folder)
    copies = [target / original.name for original in originals]
    for original, copy in zip(originals, copies, strict=True):
        if not os.path.lexists(copy):
            with atomic_output(copy) as temporary:
                temporary.write_bytes(original.read_bytes())
        elif not os.access(copy, os.R_OK) or not copy.is_file():
            raise InputError(f"{copy} is not a readable notebook; move it away")
        elif copy.read_bytes() != original.read_bytes():
            _log.info("keeping your %s; delete it to get a fresh copy", copy)
    return copies


def launch(notebook: Path, options: Sequence[str] = ()) -> NoReturn:
    """Become a JupyterLab of this environment that shows the notebook and its folder.

    Replacing the process leaves Ctrl-C to Jupyter. Its token stays on.
    """
    notebook = notebook.absolute()
    command = [sys.executable, "-m", "jupyterlab", f"--notebook-dir={notebook.parent}", *options]
    sys.stdout.flush()
    os.execv(sys.executable, [*command, f"--LabApp.default_url=/lab/tree/{quote(notebook.name)}"])
