"""Among candidates of one p_astro, is that the share of true signals?

    python -m validation.p_astro DATA_FOLDER

prints `MEAN_LOSS`, fitted to injections in noise that the check does not use.
"""

import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import lrexplore as lx
from lrexplore.arrays import near
from lrexplore.sensitivity.populations import POPULATIONS
from lrexplore.sensitivity.recovery import MATCH_WINDOW
from lrexplore.significance.p_astro import coincidence_density
from lrexplore.significance.signal_model import signal_model
from validation.common import Section, searched, signals_in, uniform_in_volume
from validation.realisations import SEEDS, noise

SECONDS, SPACING = 2048, 60.0
EDGES = [0, 0.03, 0.1, 0.3, 0.6, 0.9, 1]
BINARIES, FAINTEST = POPULATIONS["demo"][2:3], 5.0
REACH = MATCH_WINDOW / 4
"""A candidate within so many seconds of a binary counts as a signal."""

_FIT_SEED, _FIT_INJECTIONS = 100, 4000
_FIT_LEVELS = np.arange(-20, 25, 0.25)  # of ln L; all that rank higher share one bin


def _bank() -> lx.Bank:
    return lx.read_bank("demo").within(16, 45)


def fit_loss(folder: Path) -> float:
    """Return the likeliest mean loss in ln L, from the model's draws to injections."""
    quiet = noise(folder, _FIT_SEED, seconds=SECONDS)
    injections = uniform_in_volume(quiet, BINARIES, _FIT_INJECTIONS, FAINTEST, np.inf, _FIT_SEED)
    run = searched(quiet, bank=_bank(), injections=injections, workers=1)
    ranking, assessment = run.ranking.recovery, run.ranking.assessment
    ln_lr = ranking.ln_lr[~ranking.is_unslid & np.isfinite(ranking.ln_lr)]
    counts = np.histogram(ln_lr, np.append(_FIT_LEVELS, np.inf))[0]
    draws = signal_model(assessment.store, assessment.ratio).slid
    middles, widths = (_FIT_LEVELS[1:] + _FIT_LEVELS[:-1]) / 2, np.diff(_FIT_LEVELS)

    def cost(loss: float) -> float:
        shares = coincidence_density(draws, middles, loss) * widths / draws.weight.sum()
        return -counts @ np.log(np.append(shares, 1 - shares.sum()))

    return optimize.minimize_scalar(cost, bounds=(0.5, 6), method="bounded").x


def labelled(folder: Path, seed: int, spacing: float) -> lx.Run:
    """Search a stretch with a signal every ``spacing`` s."""
    quiet = noise(folder, seed, seconds=SECONDS)
    signals = signals_in(quiet, BINARIES, spacing, FAINTEST, seed)
    return searched(replace(quiet, signals=signals), bank=_bank(), workers=1)


def with_truth(run: lx.Run, preset: str) -> pd.DataFrame:
    """Return a ranking's events, whether each is a ``signal``, and noise's ``chance`` of it."""
    events, true_gps = run.rerank(preset).events(), run.planted()["true_gps"]
    return events.assign(
        signal=near(events["gps"].to_numpy(), true_gps, REACH),
        chance=2 * REACH * len(true_gps) / run.live_time,
    )


def calibration(events: pd.DataFrame) -> pd.DataFrame:
    """Return, in bins of p_astro, the signals found and expected, with the binomial error."""
    p = events["p_astro"] + (1 - events["p_astro"]) * events["chance"]
    table = pd.DataFrame(
        {"candidates": 1, "signals": events["signal"], "expected": p, "error": p * (1 - p)}
    )
    names = [f"{low:g} to {high:g}" for low, high in pairwise(EDGES)]
    bins = pd.cut(events["p_astro"], EDGES, labels=names, include_lowest=True)
    table = table.groupby(bins, observed=True).sum()
    return table.assign(error=np.sqrt(table["error"])).round(1).reset_index()


def section(folder: Path) -> Section:
    """Write up the calibration."""
    runs = [labelled(folder, seed, SPACING) for seed in SEEDS]
    tables = [
        calibration(pd.concat([with_truth(run, preset) for run in runs], ignore_index=True)).assign(
            preset=preset
        )
        for preset in ("o4", "next")
    ]
    table = pd.concat(tables)
    text = (
        f"In {len(runs)} runs of H1 and L1, each of {SECONDS:,} s with real glitch shapes, a heavy "
        f"binary arrives once a minute, uniform in volume above network SNR {FAINTEST:g}. That is "
        "thousands of times the real rate, so each run overcomes the default prior and measures "
        f"its own. A candidate within {REACH:g} s of a binary counts as a signal, whether it is "
        "single or coincident. The expected number is the sum of p_astro, plus the noise that lies "
        "so near by chance, with its binomial error. The model's form and constants were chosen on "
        "other runs. Runs with no signal are [above](#false-alarm-rate)."
    )
    return Section("p_astro", text, [table[["preset", *table.columns[:-1]]]])


if __name__ == "__main__":
    print(f"MEAN_LOSS = {fit_loss(Path(sys.argv[1])):.2f}")
