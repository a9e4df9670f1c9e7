"""The paper's injection study: what each O4 development gains in sensitive volume."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

from lrexplore._version import __version__
from lrexplore.config import Config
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
COMPARISONS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "bank-ξ²": (_O3, _O3 | _AB),
    "O4 signal model": (_O3, {}),
    "both, with joint covariance": (_O3, _AB),
    "measured mismatch": (_AB, _AB | _MEASURED),
    "contamination removal": ({"remove_contamination": False}, {}),
    "o4-plus over o4": ({}, _AB | _MEASURED),
    "any ξ² over none": ({"xi2": "none"}, _O3),
    "O4 model over ν = 25": (_O3 | {"o3_degrees": 25}, {}),
    "O4 model over ν = 10": (_O3 | {"o3_degrees": 10}, {}),
}
"""Baseline and trial, as changes to the ``o4`` preset."""


def _simulation(duration: int, glitchy: bool) -> Simulation:
    """Return both LIGO detectors at O3 sensitivity, with a loud signal now and then."""
    curves, seed = dict.fromkeys(("H1", "L1"), "ligo-o3"), 1 + glitchy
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
        glitches=GlitchModel() if glitchy else None,
        drift=O3_DRIFT * glitchy,
        signals=drawn[chosen],
    )


def _comparisons(run: Run, noise: str, progress: bool) -> pd.DataFrame:
    tables = []
    for name, pair in tqdm(COMPARISONS.items(), desc="comparisons", disable=not progress):
        baseline, trial = (run.rerank(run.config.replace(**changes)) for changes in pair)
        table = compare(baseline, trial, names=["baseline", name]).table(FARS)
        tables.append(table.rename(columns={"trial": "comparison"}))
    table = pd.concat(tables, ignore_index=True).round({"ratio": 4, "low": 4, "high": 4})
    table.insert(0, "noise", noise)
    return table


def injection_study(
    folder: PathLike,
    *,
    duration: int = 40_000,
    injection_count: int = 20_000,
    gaussian_share: float = 0.25,
    span: tuple[float, float] | None = None,
    bank: PathLike = "study",
    populations: Any = "study",
    workers: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run the study in ``folder``, and return its table of VT ratios, also saved as study.csv.

    It searches ``duration`` s of simulated O3-like noise, and then Gaussian noise with
    ``gaussian_share`` of that time and of the injections. With a GPS ``span`` it searches GWOSC
    data instead. The same call goes on after an interruption, and reuses finished runs.
    """
    if not 0 <= gaussian_share <= 1:
        raise InputError(f"gaussian_share must be from 0 to 1, not {gaussian_share}")
    home, templates, tables = Path(folder), read_bank(bank), []
    try:
        home.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {home}: {one_line(error)}") from None
    parts = {"real": 1.0} if span else {"glitchy": 1.0, "Gaussian": gaussian_share}
    for noise, share in ((name, share) for name, share in parts.items() if share):
        seconds, count = round(share * duration), round(share * injection_count)
        # Slides reach one a year in the full study.
        config = Config.preset("o4").replace(
            slide_time=3.2e7 if span else min(800 * duration, 3.2e7), noise_draws=200_000
        )
        key = content_digest([span or seconds, count, templates, populations, config, __version__])
        path = home / f"{noise.lower()}-{key[:8]}.h5"
        if not path.exists():
            strain: Any = (
                fetch_interval(*span, progress=progress)[0]
                if span
                else _simulation(seconds, noise == "glitchy")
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
