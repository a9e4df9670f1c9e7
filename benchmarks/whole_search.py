"""The cost of whole searches, from the start of the process to the saved run file.

    python benchmarks/whole_search.py PART...

``bns``, ``bns-spa``, ``bbh``
    `lrexplore search` against `pycbc_inspiral`: the same 500 templates and 2,400 s of frames, as
    CPU time per template and detector-second. PyCBC gets FFTW, 1024 Hz, a threshold of 4 and χ²
    above 5.25. It makes IMRPhenomD as we do, or in ``bns-spa`` its own quicker SPAtmplt. It
    filters one detector and ranks nothing. We search two and rank, with an empty cache.
``rate-bns``, ``rate-bbh``
    With 5,000 templates, the whole search's rate as a share of the inner loop's in the same run.
``follow-up``
    Filtering with and without the follow-up of candidates.
``student``
    32 s of two detectors with ``bbh``: a first search, one of other data, and four stretches.
``release``
    The student's second search and `lrexplore demo`, against release 0.3.0 from the git history.
``compile``
    A small search with no compiled kernels, against the same search again.

Each part takes one to three minutes, on one core. Each search also checks the forecast of time.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from timing import command_cpu_seconds

import lrexplore as lx

SECONDS, TEMPLATES, RATE = 2400, 500, 4096
START = 1_240_000_000
RELEASE = "ed07377"
WITHOUT_SKY_MAP = """
import sys
sys.modules["ligo.skymap"] = None
from lrexplore.cli import main
sys.exit(main(sys.argv[1:]))
"""
"""The command line as in a plain install, which lacks that extra. The release drew no sky map."""
CASES = {"bns": ("bns", 1.219), "bbh": ("bbh", 8.7)}
"""The shipped bank, and the chirp mass around which its templates are taken."""
PYCBC_SEGMENTS = {"bns": (1024, 176), "bbh": (256, 16)}
"""The length of PyCBC's segments, and how much at their start only feeds the rest, in s."""


def bank_file(folder: Path, case: str, count: int) -> Path:
    """Write the ``count`` templates nearest in chirp mass to a case's."""
    name, chirp_mass = CASES[case]
    bank = lx.read_bank(name)
    lx.write_bank(bank[np.argsort(abs(bank.chirp_mass - chirp_mass))[:count]], folder / "bank.hdf")
    return folder / "bank.hdf"


def frames(folder: Path, seconds: int = SECONDS, start: int = START) -> list[Path]:
    """Write one compressed frame of simulated noise for each of two detectors."""
    import lal
    import lalframe

    curves, paths = dict.fromkeys(["H1", "L1"], "ligo-o3"), []
    for name, source in lx.Simulation(curves, seconds, start, sample_rate=RATE).sources().items():
        epoch, unit = lal.LIGOTimeGPS(start), lal.DimensionlessUnit
        series = lal.CreateREAL8TimeSeries(
            f"{name}:STRAIN", epoch, 0, 1 / RATE, unit, seconds * RATE
        )
        series.data.data = source.read(start, start + seconds)[0]
        frame = lalframe.FrameNew(epoch, seconds, "simulation", 0, 0, 0)
        lalframe.FrameAddREAL8TimeSeriesProcData(frame, series)
        paths.append(folder / f"{name[0]}-{name}_SIM-{start}-{seconds}.gwf")
        lalframe.FrameWrite(frame, str(paths[-1]))
    return paths


def instrumented(arguments: list[str]) -> None:
    """Run the command line in this process, and print as JSON where its CPU time went."""
    from lrexplore import cli
    from lrexplore.filtering.engine import engine
    from lrexplore.pipeline import search

    spent, forecast = {"inner loop": 0.0}, search.forecast

    def count(owner: Any, name: str, sign: int) -> None:
        function = getattr(owner, name)

        def timed(*given: Any) -> Any:
            began = time.process_time()
            result = function(*given)
            spent["inner loop"] += sign * (time.process_time() - began)
            return result

        setattr(owner, name, timed)

    def noted_forecast(*given: Any) -> Any:
        result = forecast(*given)
        spent["forecast"], spent["before forecast"] = result.seconds, time.process_time()
        return result

    # As in filter_throughput.py, the inner loop leaves out set-up and the strain's own transform.
    count(engine, "filter_blocks", 1)
    count(engine.Engine, "_spectra", 1)
    count(engine, "_two_bands", -1)
    search.forecast = noted_forecast
    if cli.main(arguments):
        raise SystemExit(2)
    print(json.dumps(spent | {"whole": time.process_time()}))


def search(folder: Path, *arguments: object, **environment: str) -> dict[str, float]:
    """Search in a new process, with ``folder`` as its cache. Print and return its CPU seconds."""
    command = [sys.executable, __file__, "search", *arguments, "-o", folder / "run.h5"]
    variables = os.environ | {"LREXPLORE_CACHE": str(folder / "cache"), "OMP_NUM_THREADS": "1"}
    printed = subprocess.run(
        [*map(str, command), "--workers", "1", "--quiet"],
        env=variables | environment,
        check=True,
        stdout=subprocess.PIPE,
    ).stdout
    spent = json.loads(printed.splitlines()[-1])
    run = lx.open_run(folder / "run.h5")
    spent["work"] = len(run.bank) * run.live_time * len(run.detectors)
    stages = ", ".join(f"{k} {v:.1f}" for k, v in run.provenance["cpu_seconds"].items())
    print(
        f"  lrexplore {spent['whole']:6.1f} s: start and opening {spent['before forecast']:.1f}, "
        f"{stages}, inner loop {spent['inner loop']:.1f}; the forecast of the rest was "
        f"{spent['forecast'] / (spent['whole'] - spent['before forecast']):.2f} × the truth",
        flush=True,
    )
    return spent


def warm_up() -> None:
    """Compile whatever is not compiled yet."""
    noise = lx.Simulation(dict.fromkeys(["H1", "L1"], "ligo-o3"), 32)
    lx.search(noise, bank="demo", chirp_mass=(20, 30), workers=1, progress=False)


def pycbc_rate(frame: Path, bank: Path, case: str, approximant: str) -> float:
    """Return the templates × seconds that `pycbc_inspiral` searches per CPU second."""
    (length, lead), output = PYCBC_SEGMENTS[case], frame.with_name("triggers.hdf")
    options = {
        "frame-files": frame,
        "channel-name": "H1:STRAIN",
        "gps-start-time": START + 8,
        "gps-end-time": START + SECONDS - 8,
        "pad-data": 8,
        "sample-rate": 1024,
        "strain-high-pass": 15,
        "low-frequency-cutoff": 20,
        "segment-length": length,
        "segment-start-pad": lead,
        "segment-end-pad": 4,
        "psd-estimation": "median",
        "psd-segment-length": 4,
        "psd-segment-stride": 2,
        "psd-inverse-length": 4,
        "bank-file": bank,
        "approximant": approximant,
        "snr-threshold": 4,
        "chisq-bins": 16,
        "chisq-snr-threshold": 5.25,
        "cluster-window": 1,
        "cluster-function": "symmetric",
        "fft-backends": "fftw",
        "fftw-measure-level": 0,
        "output": output,
    }
    program = Path(sys.executable).with_name("pycbc_inspiral")
    flags = [item for name, value in options.items() for item in (f"--{name}", value)]
    seconds = command_cpu_seconds([sys.executable, program, *flags])
    with h5py.File(output) as file:
        searched = float(file["H1/search/end_time"][0] - file["H1/search/start_time"][0])
        found = len(file["H1/snr"])
    print(f"  PyCBC     {seconds:6.1f} s for {searched:.0f} s of one detector; {found:,} triggers")
    return TEMPLATES * searched / seconds


def against_pycbc(folder: Path, case: str, approximant: str = "IMRPhenomD") -> None:
    """Print both programs' rates from the same frames."""
    strain, bank = frames(folder), bank_file(folder, case, TEMPLATES)
    theirs = pycbc_rate(strain[0], bank, case, approximant)
    spent = search(folder, *strain, "--bank", bank)
    ours = spent["work"] / spent["whole"]
    print(f"  {ours:,.0f} against {theirs:,.0f} template-seconds a second: {ours / theirs:.1f} ×")


def share_of_inner_loop(folder: Path, case: str) -> None:
    """Print how near a search of 5,000 templates comes to the rate of its inner loop."""
    spent = search(folder, *frames(folder), "--bank", bank_file(folder, case, 5000))
    whole, inner = spent["work"] / spent["whole"], spent["work"] / spent["inner loop"]
    print(f"  {whole:,.0f} of {inner:,.0f} template-seconds a second: {whole / inner:.0%}")


def filtering_seconds(noise: lx.Simulation, bank: lx.Bank) -> float:
    """Return the CPU time of the filter tasks, once their waveforms are made."""
    from threadpoolctl import threadpool_limits

    from lrexplore.pipeline.plan import Plan
    from lrexplore.pipeline.tasks import filter_task, ratio_bank

    plan = Plan(noise.sources(), bank, lx.Config())
    for group in plan.whole.groups:
        ratio_bank(plan.whole.members(group), plan.config)
    with threadpool_limits(1):
        began = time.process_time()
        for epoch in range(len(plan.epochs)):
            filter_task(plan.stretch(epoch), plan.whole)
        return time.process_time() - began


def follow_up(_: Path) -> None:
    """Print what the follow-up adds to filtering, in glitchy noise with all kinds of templates."""
    from lrexplore.pipeline.follow_up import FollowUp

    curves, followed = {"H1": "ligo-o3", "L1": "ligo-o3", "V1": "virgo-o3"}, FollowUp.__call__
    bank = lx.read_bank("demo")
    for count in (2, 3):
        noise = lx.Simulation(dict(list(curves.items())[:count]), 516, glitches=lx.GlitchModel())
        filtering_seconds(noise, bank.within(20, 30))  # compiles
        seconds = []
        for call in (followed, lambda _, candidates, *__: candidates) * 3:
            FollowUp.__call__ = call
            seconds.append(filtering_seconds(noise, bank))
        FollowUp.__call__ = followed
        on, off = np.mean(seconds[::2]), np.mean(seconds[1::2])
        print(f"  {count} detectors: {on:.1f} s with it, {off:.1f} s without: {on / off - 1:+.0%}")


def student(folder: Path) -> None:
    """Print the cost of a short search with an empty cache, with a full one, and of four."""
    first = search(folder, *frames(folder, 32))["whole"]
    second = search(folder, *frames(folder, 32, START + 1000))["whole"]
    stretches = [path for n in range(4) for path in frames(folder, 32, START + 10_000 * (n + 1))]
    many = search(folder, *stretches)["whole"] / 4
    print(f"  first {first:.1f} s, second {second:.1f} s, each of four together {many:.1f} s")


def against_release(folder: Path) -> None:
    """Print the CPU time of what a newcomer runs, with this code and with `RELEASE`'s."""
    here, earlier = Path(__file__).parents[1], folder / "release"
    archive = subprocess.run(
        ["git", "-C", here, "archive", RELEASE], check=True, stdout=subprocess.PIPE
    ).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(earlier, filter="data")
    first, second = (frames(folder, 32, START + later) for later in (0, 1000))

    def both(*arguments: object) -> list[float]:
        """Return the CPU seconds of a command with this code, and then with the release's."""
        options, seconds = ("-o", folder / "run.h5", "--workers", 1, "--quiet"), []
        for code in (here, earlier):
            variables = {"PYTHONPATH": str(code), "LREXPLORE_CACHE": str(folder / code.name / "c")}
            command = [sys.executable, "-P", *arguments, *options]
            seconds.append(command_cpu_seconds(command, variables))
        return seconds

    both("-m", "lrexplore", "search", *first)  # which compiles, and fills the cache of waveforms
    # One run of so short a command can be out by a fifth.
    timings = [("second search", both("-m", "lrexplore", "search", *second)) for _ in range(4)]
    for name, (now, then) in [*timings, ("demo", both("-c", WITHOUT_SKY_MAP, "demo"))]:
        print(f"  {name}: {now:.1f} s against {then:.1f} s, {now / then:.2f} ×", flush=True)


def compile_time(folder: Path) -> None:
    """Print how much longer the first search after installing takes."""
    small = *frames(folder, 32), "--bank", "demo", "--chirp-mass", 20, 30
    cold, warm = (search(folder, *small, NUMBA_CACHE_DIR=str(folder / "numba")) for _ in range(2))
    print(f"  compiling takes {cold['whole'] - warm['whole']:.1f} s")


PARTS: dict[str, Callable[[Path], None]] = {
    "bns": partial(against_pycbc, case="bns"),
    "bns-spa": partial(against_pycbc, case="bns", approximant="SPAtmplt"),
    "bbh": partial(against_pycbc, case="bbh"),
    "rate-bns": partial(share_of_inner_loop, case="bns"),
    "rate-bbh": partial(share_of_inner_loop, case="bbh"),
    "follow-up": follow_up,
    "student": student,
    "release": against_release,
    "compile": compile_time,
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["search"]:
        instrumented(sys.argv[1:])
    elif set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(__doc__)
    else:
        warm_up()
        for part in sys.argv[1:] or ["bns", "bbh"]:
            print(part, flush=True)
            with tempfile.TemporaryDirectory() as scratch:
                PARTS[part](Path(scratch))
