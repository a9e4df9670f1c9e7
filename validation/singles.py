"""Single-detector candidates: is their extrapolated rate safe, and is a clean signal found?"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

import lrexplore as lx
from lrexplore.simulate.signals import optimal_snr
from validation.common import START, Section, searched, simulated_noise

SECONDS = 1000


def noise_runs(seeds: Iterable[int]) -> list[lx.Run]:
    """Search many short, independent stretches of one glitchy detector."""
    bank = lx.read_bank("study").within(13, 450)[::4]
    return [searched(simulated_noise(1, SECONDS, seed, True), bank=bank) for seed in seeds]


def exceedances(runs: list[lx.Run], preset: str, per_run: np.ndarray) -> pd.DataFrame:
    """Return how many noise candidates have a FAR at which ``per_run`` are expected in a run."""
    ranked = [run.rerank(preset) for run in runs]
    count = np.concatenate([run.events()["far_hz"] * run.live_time for run in ranked])
    found = np.sum(count[:, None] <= per_run, axis=0)
    return pd.DataFrame({"per run": per_run, "stated": per_run * len(runs), preset: found})


def clean_signals(
    snrs: Iterable[float], bank: lx.Bank, seed: int, preset: str, seconds: int = SECONDS
) -> pd.DataFrame:
    """Return how a 36 + 30 signal of each SNR ranks, in the strain of one Gaussian detector."""
    noise, rows = simulated_noise(1, seconds, seed, glitchy=False), []
    signal = lx.make_injections(gps=START + seconds / 2 + 0.3, mass1=36, mass2=30, distance=1.0)
    for snr in snrs:
        placed = replace(signal, distance=optimal_snr(signal, noise.noise_curves)[:, 0] / snr)
        run = searched(replace(noise, signals=placed), bank=bank, workers=1).rerank(preset)
        rows.append(run.planted().iloc[0][["snr_net", "chirp_mass", "ln_lr", "far_hz"]])
    return pd.DataFrame(rows).astype(float).reset_index(drop=True)


def section() -> Section:
    """Write up the single-detector checks."""
    runs, per_run = noise_runs(range(1000, 1050)), np.array([0.3, 0.1, 0.03, 0.01])
    counts = exceedances(runs, "o4", per_run).join(exceedances(runs, "next", per_run)["next"])
    bank = lx.read_bank("bbh").within(20, 60)
    old, new = (clean_signals([9, 12, 18, 29, 50], bank, 7, name) for name in ("o4", "next"))
    signals = old[["snr_net", "ln_lr", "far_hz"]].join(
        new[["ln_lr", "far_hz"]], lsuffix=", o4", rsuffix=", next"
    )
    text = (
        "Fifty independent runs each search 1,000 s of one glitchy detector with 300 heavy "
        "templates, and extrapolate a rate from their own candidates. No constant was chosen on "
        "these seeds. The first table counts their candidates below a FAR at which so many are "
        "stated per run and in all; a conservative rate gives fewer. The second ranks one clean "
        "signal in the strain of 1,000 s of Gaussian noise, at five SNRs."
    )
    return Section("Single-detector candidates", text, [counts, signals])
