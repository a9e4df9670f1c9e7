"""How time and memory grow with data, templates and cores, and what the commands cost.

    python benchmarks/scaling.py [commands] [growth] [ranking] [hour]

``ranking`` ranks long runs, made by merging copies of a short one in time or across the bank.
``hour`` searches glitchy noise of three detectors with the banks ``bbh`` and ``bns`` as two jobs,
merges them and reranks. It takes about an hour on two cores, and is run only when named.
"""

import sys
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

from timing import watch

import lrexplore as lx
from lrexplore.coincidence.record_on_disk import collect, pieces_of
from lrexplore.coincidence.slides import sample_share
from lrexplore.results.runfile import Stored, write_run
from lrexplore.significance.store import CandidateStore

COMMAND = [sys.executable, "-m", "lrexplore"]
SEARCH = """
import sys, lrexplore as lx
seconds, templates, workers = map(int, sys.argv[1:4])
noise = lx.Simulation(dict.fromkeys(["H1", "L1"], "ligo-o3"), seconds)
bank = lx.read_bank("bbh").within(5, 7)[:templates]
lx.search(noise, bank=bank, workers=workers, output=sys.argv[4], progress=False)
"""
RANK = """
import sys, lrexplore as lx
lx.open_run(sys.argv[1]).rerank(workers=int(sys.argv[2])).events()
"""
RANK_TWICE = """
import sys, time, lrexplore as lx
run, seconds = lx.open_run(sys.argv[1]), []
for mismatch_range in ((0.001, 0.3), (0.001, 0.2)):
    began = time.process_time()
    run.rerank(mismatch_range=mismatch_range).events()
    seconds.append(time.process_time() - began)
first, second = seconds
print(f"CPU s: first {first:.1f}, second {second:.1f}, {second / first:.2f} ×", file=sys.stderr)
"""
HOUR_SECONDS = 18_000
HOUR = """
import sys, numpy as np, lrexplore as lx
seconds, start, rng = int(sys.argv[1]), 1_240_000_000, np.random.default_rng(0)
signals = lx.make_injections(
    gps=start + np.linspace(0.1, 0.9, 6) * seconds,
    mass1=[1.4, 1.6, 9, 14, 36, 70],
    mass2=[1.3, 1.4, 7, 9, 30, 55],
    distance=[90, 90, 400, 500, 1000, 1500],
    ra=rng.uniform(0, 2 * np.pi, 6),
    dec=np.arcsin(rng.uniform(-1, 1, 6)),
)
curves = {"H1": "ligo-o3", "L1": "ligo-o3", "V1": "virgo-o3"}
data = lx.Simulation(curves, seconds, start, glitches=lx.GlitchModel(), signals=signals)
lx.search(data, bank=sys.argv[2], output=sys.argv[3])
"""


def show(name: str, command: list[object]) -> float:
    """Print a command's wall time and peak memory, and return the time."""
    seconds, memory = watch(command)
    print(f"{name:44} {seconds:8.1f} s {memory:6.2f} GB", flush=True)
    return seconds


def search(folder: Path, seconds: int, templates: int, workers: int) -> float:
    """Search simulated noise of two detectors, and return the wall time."""
    name = f"{seconds:,} s, {templates:,} templates, {workers} worker(s)"
    return show(
        name,
        [sys.executable, "-c", SEARCH, seconds, templates, workers, folder / "run.h5"],
    )


def commands(folder: Path) -> None:
    """Time what a new user runs first."""
    show("import lrexplore", [sys.executable, "-c", "import lrexplore"])
    show("lrexplore --help", [*COMMAND, "--help"])
    watch([*COMMAND, "simulate", "-o", folder / "strain", "--duration", 32])
    small = ["search", folder / "strain", "-o", folder / "run.h5", "--quiet"]
    watch([*COMMAND, *small, "--bank", "demo"])  # compiles
    watch([*COMMAND, *small])  # fills the cache of waveforms
    show("search of 32 s, two detectors, bbh", [*COMMAND, *small])
    show("lrexplore demo", [*COMMAND, "demo", "--quiet", "-o", folder / "demo.h5"])


def growth(folder: Path) -> None:
    """Grow the data, the bank and the pool in turn."""
    base = search(folder, 1028, 500, 1)
    longer, larger = search(folder, 10_244, 500, 1), search(folder, 1028, 5000, 1)
    pooled = search(folder, 10_244, 500, 2)
    print(f"ten times the data: {longer / base:.1f} × the time")
    print(f"ten times the templates: {larger / base:.1f} × the time")
    print(f"two workers: {longer / pooled:.2f} × the speed")


def repeated(run: lx.Run, times: int = 1, banks: int = 1) -> lx.Run:
    """Return a run merged from copies of ``run``: moved in time, or with their masses nudged.

    The copies share out its slid candidates, as the epochs and groups of one large search would.
    """
    store, copies = run.products.store, []
    old = store.observation
    share = sample_share(len(old.group_sizes) * banks, old.live_time * times)
    kept = max(int(old.epochs.slides.max() * share), 1)
    for step, nudge in product(range(times), range(banks)):
        shift = step * int(old.epochs.end[-1] - old.epochs.start[0])
        start, end = old.epochs.start + shift, old.epochs.end + shift
        record = collect(replace(piece, gps=piece.gps + shift) for piece in pieces_of(old.record))
        observation = replace(
            old,
            bank=replace(old.bank, mass1=old.bank.mass1 * (1 + 1e-6 * nudge)),
            epochs=replace(
                old.epochs, start=start, end=end, slides=old.epochs.slides.clip(0, kept)
            ),
            record=record,
        )
        tables = store.candidates, store.slides[store.slides.trial <= kept]
        moved = CandidateStore(observation, *(replace(one, gps=one.gps + shift) for one in tables))
        copies.append(lx.Run(replace(run.products, store=moved), run.config))
    return lx.merge(copies)


def ranking(folder: Path) -> None:
    """Rank runs of growing size, and print each one's memory over that of the first."""
    noise = lx.Simulation(dict.fromkeys(["H1", "L1"], "ligo-o3"), 2052)
    short = lx.search(noise, bank=lx.read_bank("bbh").within(5, 7)[:1000], progress=False)
    path, peaks = folder / "run.h5", []
    for times, banks in ((4, 1), (40, 1), (4, 10), (40, 10)):
        run = repeated(short, times, banks)
        # Ranking it here too would only repeat what is measured below.
        write_run(path, Stored(run.products, run.config, short.events(), ()))
        seconds, memory = watch([sys.executable, "-c", RANK, path, 1])
        peaks.append(memory)
        print(
            f"{run.live_time:8,.0f} s, {len(run.bank):6,} templates, "
            f"{path.stat().st_size / 1e6:4.0f} MB: ranked in {seconds:5.1f} s and {memory:.2f} GB, "
            f"{memory / peaks[0]:.2f} × the first",
            flush=True,
        )
    show("the last, with two workers", [sys.executable, "-c", RANK, path, 2])


def hour(folder: Path) -> None:
    """Search with both shipped banks as separate jobs, merge them, and rerank twice."""
    jobs, merged = {bank: folder / f"{bank}.h5" for bank in ("bbh", "bns")}, folder / "both.h5"
    for bank, path in jobs.items():
        show(f"search with {bank}", [sys.executable, "-c", HOUR, HOUR_SECONDS, bank, path])
    show("merge, two workers", [*COMMAND, "merge", *jobs.values(), "-o", merged, "--workers", 2])
    show("open, and rerank with two mismatch ranges", [sys.executable, "-c", RANK_TWICE, merged])
    run = lx.open_run(merged)
    work = len(run.bank) * run.live_time * len(run.detectors)
    print(f"{run}: {work:.3g} template-seconds, {merged.stat().st_size / 1e9:.2f} GB")
    print(f"{len(run.products.store.slides):,} slid candidates")
    print("CPU seconds:", {k: round(v) for k, v in run.provenance["cpu_seconds"].items()})
    print(run.planted()[["true_chirp_mass", "rank", "detectors", "snr_net", "ln_lr"]])
    shown = ["gps", "detectors", "chirp_mass", "snr_net", "ln_lr", "ifar_yr", "ifar_is_bound"]
    print(run.events().head(12)[shown])


if __name__ == "__main__":
    for part in sys.argv[1:] or ["commands", "growth"]:
        with tempfile.TemporaryDirectory() as scratch:
            parts = {"commands": commands, "growth": growth, "ranking": ranking, "hour": hour}
            parts[part](Path(scratch))
