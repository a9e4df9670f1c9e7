"""Are loud signals that no template fits still found?

    python -m validation.mismatch

prints the tail of the mismatch distribution, fitted to injections that the check does not use.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import lrexplore as lx
from lrexplore.arrays import near
from lrexplore.config import PRESETS
from lrexplore.ranking.signal import xi2_density
from lrexplore.sensitivity.populations import POPULATIONS
from validation.common import (
    MONTH,
    Section,
    mean_with_error,
    searched,
    simulated_noise,
    uniform_in_volume,
)
from validation.realisations import INJECTIONS, SEEDS, noise, realisations

RUNS, SECONDS, COUNT = 6, 1024, 600
FAINTEST, LOUDEST = 20.0, 100.0
_GLITCH_REACH = 1.0  # s
_RANKINGS = {
    "o4": PRESETS["o4"],
    "next without tail or bonus": {"mismatch_tail": 0, "glitch_pair_bonus": 0},
    "next without the bonus": {"glitch_pair_bonus": 0},
    "next": {},
    "next with a bonus of 5": {"glitch_pair_bonus": 5},
    "next with a bonus of 9": {"glitch_pair_bonus": 9},
}


def loud_run(strain: lx.Simulation, seed: int) -> lx.Run:
    """Search with loud injections that precess and have higher modes, uniform in volume."""
    loud = uniform_in_volume(strain, POPULATIONS["study"][2:], COUNT, FAINTEST, LOUDEST, seed)
    return searched(strain, chirp_mass=(10, 450), injections=loud, workers=1)


def fit_tail() -> tuple[float, float]:
    """Return the tail's likeliest share and scale, for each injection's loudest candidate."""
    run = loud_run(simulated_noise(2, SECONDS, 31, glitchy=False), 31).rerank(mismatch_tail=0)
    found = run.ranking.campaign.candidates
    order = np.lexsort([-found.network_snr, found.trial])
    found = found[order[np.diff(found.trial[order], prepend=-1) > 0]]
    row, column = np.nonzero(found.seen)
    triggers = pd.DataFrame(
        {
            "group": run.observation.group[found.template[row]],
            "detector": np.array(run.detectors)[column],
            "snr": found.snr[row, column].astype(float),
            "xi2": found.xi2(run.config.xi2)[row, column].astype(float),
        }
    )
    parts = [
        (
            run.model("signal_xi2", group=group, detector=detector),
            own["xi2"].to_numpy(),
            own["snr"].to_numpy(),
        )
        for (group, detector), own in triggers.groupby(["group", "detector"])
    ]
    uniform = np.concatenate([model.pdf(xi2, snr) for model, xi2, snr in parts])

    def cost(values: np.ndarray) -> float:
        share, scale = values
        tail = [
            xi2_density.mismatch_tail(np.asarray(m.moments), snr, xi2, scale)
            for m, xi2, snr in parts
        ]
        return -np.log((1 - share) * uniform + share * np.exp(np.concatenate(tail))).sum()

    best = optimize.minimize(cost, [0.1, 0.3], bounds=[(1e-3, 1), (0.05, 2)], method="Nelder-Mead")
    return best.x[0], best.x[1]


def _clear_of_glitches(run: lx.Run, glitch_gps: np.ndarray) -> pd.DataFrame:
    """Return the injections that lie on no glitch or gate, and whether each is ``found``."""
    table = run.found_missed(1 / MONTH)
    table = table[~near(table["true_gps"].to_numpy(), glitch_gps, _GLITCH_REACH)]
    return table[table["reason"] != "gated"].assign(found=table["far_hz"] <= 1 / MONTH)


def _found_shares(tables: list[pd.DataFrame]) -> dict[str, object]:
    """Return the percentages found in some runs: overall with its error, and by chirp mass."""
    every = pd.concat(tables)
    found, mass = every["found"], every["true_chirp_mass"]
    return {
        "missed": int(np.sum(~found)),
        "of them singles": int(np.sum(~found & (every["detectors"].str.len() == 2))),
        "found, %": mean_with_error(100 * pd.Series([one["found"].mean() for one in tables]), 1),
        "below chirp mass 45": round(100 * found[mass < 45].mean(), 1),
        "45 to 100": round(100 * found[mass.between(45, 100)].mean(), 1),
        "above 100": round(100 * found[mass > 100].mean(), 1),
    }


def _volume_ratios(runs: list[lx.Run], settings: dict[str, object]) -> pd.Series:
    """Return VT of each run with some settings changed, over VT without the change."""
    with warnings.catch_warnings(action="ignore", category=lx.SearchWarning):
        tables = [lx.compare(run, run.rerank(**settings)).table(1 / MONTH) for run in runs]
    return pd.Series([table["ratio"].iloc[-1] for table in tables])


def section(folder: Path) -> Section:
    """Write up the check."""
    stretches = {seed: noise(folder, seed, seconds=SECONDS) for seed in SEEDS[:RUNS]}
    loud = [
        (loud_run(one, seed), one.glitch_table()["gps"].to_numpy())
        for seed, one in stretches.items()
    ]
    ordinary, rows = realisations(folder, SEEDS, injections=INJECTIONS), []
    for name, settings in _RANKINGS.items():
        tables = [_clear_of_glitches(run.rerank(**settings), gps) for run, gps in loud]
        cost = mean_with_error(_volume_ratios(ordinary, settings)) if settings else "1"
        rows.append({"ranking": name} | _found_shares(tables) | {"VT over that of next": cost})
    text = (
        f"Each of {RUNS} runs has {COUNT} injections of IMRPhenomXPHM, with chirp masses from 13.5 "
        "to 350, mass ratios up to 10 and isotropic spins up to 0.8. They are uniform in volume "
        f"between network SNR {FAINTEST:g} and {LOUDEST:g}. The `bbh` bank searches them in H1 and "
        "L1 with real glitch shapes. Those within 1 s of a glitch, or gated, are left out, which "
        f"leaves {sum(map(len, tables)):,}. The table says how many are beyond one false alarm a "
        "month. Its last column is what each ranking gives ordinary injections, in the runs "
        "[below](#sensitive-volume). Errors are 95%, from the scatter among runs. The tail was "
        "fitted on other runs. The bonus is that for [glitch pairs](method.md#beyond-the-paper), "
        "which says how it was chosen.\n\n"
        "The heaviest signals last a cycle or two. One that no template fits has the ξ² of a "
        "glitch in each detector, and ranks as two coincident glitches do. A larger bonus finds "
        "more of them, but lets such pairs raise the threshold for all other signals."
    )
    return Section("Signals that no template fits", text, [pd.DataFrame(rows)])


if __name__ == "__main__":
    print("mismatch_tail = {:.3g}, TAIL_SCALE = {:.3g}".format(*fit_tail()))
