"""Print each notebook's time and peak memory on one core.

    python benchmarks/notebook_cost.py [--strain FOLDER] [01 ...]

The demo run is cached first. GWOSC is out of reach, so no download is timed.
"""

import argparse
import os
import shutil
import socket
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import lrexplore as lx

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
USAGE = """
import resource, sys
usage = resource.getrusage(resource.RUSAGE_SELF)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def cost(path: Path, strain: Path | None) -> tuple[float, float, float]:
    """Return the wall and CPU time in s, and the kernel's peak memory in GB."""
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(USAGE))
    began = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        if strain:
            shutil.copytree(strain, Path(folder, "strain"))
        NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    cpu, memory = map(float, notebook.cells[-1].outputs[0].text.split())
    return time.perf_counter() - began, cpu, memory / 1e9


def main() -> None:
    """Measure the notebooks whose names begin with an argument, or all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="how the notebooks' names begin (default: all)")
    parser.add_argument("--strain", type=Path, help="a teacher's folder, for notebooks 10 and 14")
    args = parser.parse_args()
    lx.demo_run(workers=1)
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        os.environ.update(
            GWOSC_SERVER_URL=f"http://127.0.0.1:{refusing.getsockname()[1]}",
            no_proxy="127.0.0.1",
            CPU_LIMIT="1",
            OMP_NUM_THREADS="1",
            OPENBLAS_NUM_THREADS="1",
        )
        print(f"{'notebook':<36}{'wall s':>8}{'CPU s':>8}{'peak GB':>9}")
        for path in NOTEBOOKS:
            if path.name.startswith(tuple(args.names) or ""):
                wall, cpu, memory = cost(path, args.strain)
                print(f"{path.stem:<36}{wall:8.1f}{cpu:8.1f}{memory:9.2f}", flush=True)


if __name__ == "__main__":
    main()
