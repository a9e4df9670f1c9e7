"""The injection study: what each O4 development, and each part of ``next``, gains in volume."""

from functools import lru_cache
from itertools import compress, pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from lrexplore._version import __version__
from lrexplore.config import PRESETS, Config
from lrexplore.detectors.design import O3_CURVES
from lrexplore.detectors.strain import Interval
from lrexplore.errors import InputError
from lrexplore.io.banks import read_bank
from lrexplore.io.cache import content_digest
from lrexplore.io.files import PathLike, atomic_output, one_line
from lrexplore.io.gwosc import fetch_interval
from lrexplore.pipeline.search import search
from lrexplore.resources import shipped
from lrexplore.results.run import Run, open_run
from lrexplore.sensitivity.sampling import draw_injections
from lrexplore.simulate.glitches import GlitchModel
from lrexplore.simulate.noise import O3_DRIFT
from lrexplore.simulate.signals import optimal_snr
from lrexplore.simulate.simulation import Simulation
from lrexplore.studies.tuning import compare

FARS = [float(f"{mantissa}e{power}") for power in range(-10, -4) for mantissa in (1, 3.2)] + [1e-4]
SECONDS_PER_LOUD_SIGNAL = 2000
LOUD_SNR = 12.0

_O3, _AB, _MEASURED = {"signal_model": "o3"}, {"xi2": "ab"}, {"mismatch_model": "measured"}
_NEXT = PRESETS["next"]
NEXT_OVER_O4 = "next over o4"
PAPER: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "bank-ξ²": (_O3, _O3 | _AB),
    "O4 signal model": (_O3, {}),
    "bank-ξ² on the O4 model": ({}, _AB),
    "both, with joint covariance": (_O3, _AB),
    "measured mismatch": (_AB, _AB | _MEASURED),
    "contamination removal": ({"remove_contamination": False}, {}),
    "rates per template": ({"template_rates": False}, {}),
}
"""Baseline and trial, as changes to the ``o4`` preset."""
BEYOND: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "o4-plus over o4": ({}, _AB | _MEASURED),
    NEXT_OVER_O4: ({}, _NEXT),
    "glitch test": (_NEXT | {"glitch_test": False}, _NEXT),
    "glitch pairs": (_NEXT | {"glitch_pair_bonus": 0.0}, _NEXT),
    "sub-threshold SNR": (_NEXT | {"subthreshold": False}, _NEXT),
    "mismatch tail": (_NEXT | {"mismatch_tail": 0.0}, _NEXT),
    "lighter single penalty": (_NEXT | {"single_penalty": -13}, _NEXT),
}
"""The same for ``next``. Each of its parts is measured by taking it away."""

_SEEDS = {"Gaussian": 1, "glitchy": 2, "three-detector": 3}
_SHORTEST_BLOCK = 64  # s


def _independent_segments(start: int, duration: int, seed: int) -> dict[str, list[Interval]]:
    """Return segments in which each of three detectors is off a quarter of the time.

    The 64 combinations of four states each fill one block, in random order, so that the detectors
    are exactly independent. A short run holds only the first few, and begins with all three on.
    """
    states = np.array(list(product(range(4), repeat=len(O3_CURVES))))
    order = np.append(0, 1 + np.random.default_rng(seed).permutation(len(states) - 1))
    on = states[order[: max(duration // _SHORTEST_BLOCK, 1)]] < 3
    edges = np.linspace(start, start + duration, len(on) + 1).astype(int).tolist()
    return {name: list(compress(pairwise(edges), on[:, d])) for d, name in enumerate(O3_CURVES)}


def _simulation(duration: int, noise: str) -> Simulation:
    """Return detectors at O3 sensitivity, with a loud signal now and then."""
    seed, glitchy, three = _SEEDS[noise], noise != "Gaussian", noise == "three-detector"
    curves = dict(list(O3_CURVES.items())[: 2 + three])
    quiet = Simulation(curves, duration)
    count = max(duration // SECONDS_PER_LOUD_SIGNAL, 1)
    spans = dict.fromkeys(curves, ((quiet.start + 2, quiet.end - 2),))
    drawn = draw_injections("study", 16 * count + 32, quiet.noise_curves, spans, seed=100 + seed)
    loud = np.flatnonzero(np.linalg.norm(optimal_snr(drawn, quiet.noise_curves), axis=1) > LOUD_SNR)
    chosen = np.random.default_rng(seed).permutation(loud)[:count]
    return Simulation(
        curves,
        duration,
        seed=seed,
        glitches=GlitchModel.named("ligo-o3") if glitchy else None,
        drift=O3_DRIFT * glitchy,
        signals=drawn[chosen],
        segments=_independent_segments(quiet.start, duration, seed) if three else None,
    )


def _comparisons(run: Run, noise: str, progress: bool) -> pd.DataFrame:
    wanted = BEYOND if noise == "three-detector" else PAPER | BEYOND

    @lru_cache(maxsize=4)
    def ranked(config: Config) -> Run:
        return run.rerank(config)

    tables = []
    for name, pair in tqdm(wanted.items(), desc="comparisons", disable=not progress):
        baseline, trial = (ranked(run.config.replace(**changes)) for changes in pair)
        tables.append(compare(baseline, trial, names=["baseline", name]).table(FARS))
        if name == NEXT_OVER_O4 and run.products.store.slid_time():
            alone = compare(baseline, trial, names=["baseline", f"{name}, slides alone"])
            table = alone.table(FARS, singles=False)
            tables.append(table[~table["extrapolated"]])
    table = pd.concat(tables, ignore_index=True).round({"ratio": 4, "low": 4, "high": 4})
    table.insert(0, "noise", noise)
    return table.rename(columns={"trial": "comparison"})


def injection_study(
    folder: PathLike,
    *,
    duration: int = 40_000,
    injection_count: int = 20_000,
    gaussian_share: float = 0.25,
    three_detector_share: float = 1.0,
    span: tuple[float, float] | None = None,
    bank: PathLike = "study",
    populations: Any = "study",
    workers: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run the study in ``folder``, and return its table of VT ratios, also saved as study.csv.

    The same call goes on after an interruption, and reuses finished runs.

    Args:
        folder: Where the run files and the table go.
        duration: Seconds of simulated H1 and L1 with O3's glitches and drift.
        injection_count: Injections into that run.
        gaussian_share: The size of a second run, in Gaussian noise, relative to the first.
        three_detector_share: The same for a glitchy run of H1, L1 and V1, each of which is on
            for three quarters of the time.
        span: Search GWOSC data between these GPS times, in place of all three.
        bank: A shipped bank or a file.
        populations: What `search` draws the injections from.
        workers: As for `search`.
        progress: Show progress bars.

    Returns:
        The columns of `Comparison.table`, with ``noise`` for the run and ``comparison`` in place
        of ``trial``.
    """
    shares = {"gaussian_share": gaussian_share, "three_detector_share": three_detector_share}
    for name in (name for name, share in shares.items() if not 0 <= share <= 1):
        raise InputError(f"{name} must be from 0 to 1, not {shares[name]}")
    home, templates, tables = Path(folder), read_bank(bank), []
    try:
        home.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {home}: {one_line(error)}") from None
    simulated = {"glitchy": 1.0, "Gaussian": gaussian_share, "three-detector": three_detector_share}
    parts = {"real": 1.0} if span else simulated
    for noise, share in ((name, share) for name, share in parts.items() if share):
        seconds, count = round(share * duration), round(share * injection_count)
        config = Config.preset("o4").replace(noise_draws=200_000)
        key = content_digest([span or seconds, count, templates, populations, config, __version__])
        path = home / f"{noise.lower()}-{key[:8]}.h5"
        if not path.exists():
            strain: Any = (
                fetch_interval(*span, progress=progress)[0] if span else _simulation(seconds, noise)
            )
            search(
                strain,
                bank=templates,
                config=config,
                injections=populations,
                span=span,
                injection_count=count,
                output=path,
                workers=workers,
                progress=progress,
            )
        tables.append(_comparisons(open_run(path), noise, progress))
    table = pd.concat(tables, ignore_index=True)
    with atomic_output(home / "study.csv") as temporary:
        table.to_csv(temporary, index=False)
    return table


def study_results() -> pd.DataFrame:
    """Return the shipped table of the full `injection_study`."""
    return pd.read_csv(shipped("data") / "study.csv")
