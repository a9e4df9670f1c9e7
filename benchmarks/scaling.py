"""How time and memory grow with data, templates and cores, and what the commands cost.

    python benchmarks/scaling.py [commands] [growth] [day]

``day`` searches a day of two detectors with 5,000 templates, which takes about 20 minutes on two
cores. It is run only when named.
"""

import sys
import tempfile
from pathlib import Path

from timing import watch

COMMAND = [sys.executable, "-m", "lrexplore"]
SEARCH = """
import sys, lrexplore as lx
seconds, templates, workers, glitchy = map(int, sys.argv[1:5])
noise = lx.Simulation(
    dict.fromkeys(["H1", "L1"], "ligo-o3"), seconds, glitches=lx.GlitchModel() if glitchy else None
)
bank = lx.read_bank("bbh")
bank = (bank[bank.chirp_mass.argsort()[::-1]] if glitchy else bank.within(5, 7))[:templates]
lx.search(noise, bank=bank, workers=workers, output=sys.argv[5], progress=False)
"""


def show(name: str, command: list[object]) -> float:
    """Print a command's wall time and peak memory, and return the time."""
    seconds, memory = watch(command)
    print(f"{name:44} {seconds:8.1f} s {memory:6.2f} GB", flush=True)
    return seconds


def search(folder: Path, seconds: int, templates: int, workers: int, glitchy: int = 0) -> float:
    """Search simulated noise of two detectors, and return the wall time."""
    name = f"{seconds:,} s, {templates:,} templates, {workers} worker(s)"
    return show(
        name,
        [sys.executable, "-c", SEARCH, seconds, templates, workers, glitchy, folder / "run.h5"],
    )


def commands(folder: Path) -> None:
    """Time what a new user runs first."""
    show("import lrexplore", [sys.executable, "-c", "import lrexplore"])
    show("lrexplore --help", [*COMMAND, "--help"])
    watch([*COMMAND, "simulate", "-o", folder / "strain", "--duration", 32])
    small = ["search", folder / "strain", "-o", folder / "run.h5", "--quiet"]
    watch([*COMMAND, *small, "--bank", "demo"])  # compiles
    show("search of 32 s, two detectors, bbh", [*COMMAND, *small])
    show("lrexplore demo", [*COMMAND, "demo", "--quiet", "-o", folder / "demo.h5"])


def growth(folder: Path) -> None:
    """Grow the data, the bank and the pool in turn."""
    base = search(folder, 1028, 500, 1)
    longer, larger = search(folder, 10_244, 500, 1), search(folder, 1028, 5000, 1)
    pooled = search(folder, 10_244, 500, 2)
    both = search(folder, 10_244, 2000, 1) / search(folder, 10_244, 2000, 2)
    print(f"ten times the data: {longer / base:.1f} × the time")
    print(f"ten times the templates: {larger / base:.1f} × the time")
    print(f"two workers: {both:.2f} × the speed, and {longer / pooled:.2f} × in the short search")


def day(folder: Path) -> None:
    """Search a glitchy day with the 5,000 heaviest templates, and rerank it."""
    search(folder, 86_400, 5000, 2, glitchy=1)
    print(f"run file: {(folder / 'run.h5').stat().st_size / 1e6:.0f} MB")
    show(
        "rerank",
        [*COMMAND, "rerank", folder / "run.h5", "-o", folder / "new.h5", "--config", "o4-plus"],
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ["commands", "growth"]:
        with tempfile.TemporaryDirectory() as scratch:
            {"commands": commands, "growth": growth, "day": day}[part](Path(scratch))
