"""Are loud signals that no template fits still found?

    python -m validation.mismatch

prints the tail of the mismatch distribution, fitted to injections that the check does not use.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize

import lrexplore as lx
from lrexplore.arrays import near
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
from validation.real_glitches import real_glitch_noise
from validation.realisations import INJECTIONS, SEEDS, realisations

SECONDS, COUNT = 1024, 600
FAINTEST, LOUDEST = 20.0, 100.0
_GLITCH_REACH = 1.0  # s


def loud_run(noise: lx.Simulation, seed: int) -> lx.Run:
    """Search with loud injections that precess and have higher modes, uniform in volume."""
    loud = uniform_in_volume(noise, POPULATIONS["study"][2:], COUNT, FAINTEST, LOUDEST, seed)
    return searched(noise, chirp_mass=(10, 450), injections=loud, workers=1)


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


def found_share(run: lx.Run, glitch_gps: np.ndarray) -> dict[str, object]:
    """Return how many of the injections that are clear of glitches are beyond one a month."""
    table = run.found_missed(1 / MONTH)
    table = table[~near(table["true_gps"].to_numpy(), glitch_gps, _GLITCH_REACH)]
    table = table[table["reason"] != "gated"]
    found, single = table["far_hz"] <= 1 / MONTH, table["detectors"].str.len() == 2
    return {
        "injections": len(table),
        "missed": int(np.sum(~found)),
        "of them singles": int(np.sum(~found & single)),
        "found": f"{found.mean():.1%}",
        "below chirp mass 45": f"{found[table['true_chirp_mass'] < 45].mean():.1%}",
        "45 to 100": f"{found[table['true_chirp_mass'].between(45, 100)].mean():.1%}",
        "above 100": f"{found[table['true_chirp_mass'] > 100].mean():.1%}",
        "template over true chirp mass": round(
            (table["chirp_mass"] / table["true_chirp_mass"]).median(), 2
        ),
    }


def section(folder: Path) -> Section:
    """Write up the check."""
    noise = real_glitch_noise(folder, duration=SECONDS, seed=SEEDS[0])
    run, glitch_gps = loud_run(noise, SEEDS[0]), noise.glitch_table()["gps"].to_numpy()
    rankings = {
        "o4": run.rerank("o4"),
        "next without the tail": run.rerank(mismatch_tail=0),
        "next": run,
    }
    rows = [{"ranking": name} | found_share(one, glitch_gps) for name, one in rankings.items()]
    ratios = [
        lx.compare(one.rerank(mismatch_tail=0), one).table(1 / MONTH)["ratio"].iloc[-1]
        for one in realisations(folder, SEEDS, injections=INJECTIONS)
    ]
    text = (
        f"{COUNT} injections of IMRPhenomXPHM, with chirp masses from 13.5 to 350, mass ratios up "
        "to 10 and isotropic spins up to 0.8, are uniform in volume between network SNR "
        f"{FAINTEST:g} and {LOUDEST:g}. The `bbh` bank searches them in H1 and L1 with real glitch "
        "shapes. Those within 1 s of a glitch, or gated, are left out, and the rest should be "
        "beyond one a month. The tail was fitted to other injections, in Gaussian noise. For "
        "ordinary injections, VT with the tail over VT without it is "
        f"{mean_with_error(pd.Series(ratios))}: the mean of the runs [below](#sensitive-volume), "
        "with its 95% error.\n\n"
        "The heaviest signals last a cycle or two. One that no template fits has the ξ² of a "
        "glitch in each detector, and ranks as two coincident glitches do. On another run a wider "
        "tail, one mismatch shared by the detectors, and a milder glitch test each found no more."
    )
    return Section("Signals that no template fits", text, [pd.DataFrame(rows)])


if __name__ == "__main__":
    print("mismatch_tail = {:.3g}, TAIL_SCALE = {:.3g}".format(*fit_tail()))
