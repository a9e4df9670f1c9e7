"""Sensitive volume against a closed form, and the coverage of its error bars."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

import lrexplore as lx
from lrexplore.bank.horizon import HORIZON_TO_RANGE
from lrexplore.detectors.geometry import antenna_response, complex_response, sidereal_angle
from lrexplore.sensitivity import volume
from lrexplore.sensitivity.comparison import Comparison
from lrexplore.sensitivity.recovery import Recovery
from lrexplore.sensitivity.sampling import draw_injections
from validation.common import MONTH, START, Section
from validation.realisations import INJECTIONS, SECONDS, SEEDS, realisations

MASS, THRESHOLD = 20.0, 10.0
EUCLIDEAN = lx.Population(
    "equal", (MASS, MASS), approximant="IMRPhenomD", frame="detector", euclidean=True
)


def closed_form(horizon: float, seconds: float, threshold: float = THRESHOLD) -> float:
    """Return VT in Gpc³ yr for a cut on the optimal SNR in one detector."""
    return (
        4
        / 3
        * np.pi
        * (horizon / 1e3 * HORIZON_TO_RANGE * 8 / threshold) ** 3
        * seconds
        / volume.YEAR
    )


def with_snr_threshold(count: int, seed: int, workers: int | None = None) -> pd.DataFrame:
    """Return the VT of a whole search with a plain SNR threshold, and the closed form.

    Noise lifts more sources over the threshold than it drops. A peak's ρ² is noncentral χ² of
    three degrees (two phases and time), which raises VT by 9/ρ² to first order.
    """
    simulation = lx.Simulation({"H1": "ligo-o3"}, 1024, seed=seed)
    run = lx.search(
        simulation,
        bank=lx.Bank(MASS, MASS),
        injections=EUCLIDEAN,
        injection_count=count,
        injection_seed=seed,
        workers=workers,
        progress=False,
    )
    found = run.found_missed()
    weight = found["weight"][found["snr_net"] >= THRESHOLD]
    horizon = lx.horizon_distance(simulation.noise_curves["H1"], MASS, MASS)
    expected = closed_form(horizon, run.live_time) * (1 + 9 / THRESHOLD**2)
    return pd.DataFrame(
        [{"VT": weight.sum(), "error": np.linalg.norm(weight), "closed form": expected}]
    )


def _recovery(
    injections: lx.Injections, statistic: np.ndarray, threshold: float, scatter: np.ndarray
) -> Recovery:
    """Return a ranking whose FAR of one a year lies at ``threshold``, give or take ``scatter``."""
    levels = threshold + np.append(0, scatter)[:, None]
    background = SimpleNamespace(
        live_time=1e4,
        lowest_counted_far=1e-9,
        rates=lambda rank, _: SimpleNamespace(
            far=volume.ONE_PER_YEAR * np.exp(np.clip(threshold - rank, -99, 99))
        ),
        thresholds=lambda far, replicas: np.array([levels, levels]),
    )
    searched = np.ones(len(injections), bool)
    rows, none = np.arange(len(injections)), np.full(len(injections), -1)
    return Recovery(
        injections, searched, rows, statistic, None, ~searched, background, none, none * np.nan
    )


def coverage(trials: int, count: int = 600) -> pd.DataFrame:
    """Return how often the 95% intervals hold the true VT and the true ratio.

    Each trial takes ``count`` of one large draw. Two rankings cut the optimal SNR at 10 and at
    9.5, and each knows its threshold only to 0.05, as it would from a finite background.
    """
    curve, rng = lx.read_noise_curve("ligo-o3"), np.random.default_rng(0)
    pool = draw_injections(EUCLIDEAN, trials * count, {"H1": curve}, {"H1": [(START, START + 1e4)]})
    plus, cross, _ = antenna_response(
        "H1", pool.ra - sidereal_angle(pool.gps), pool.dec, pool.polarization
    )
    horizon = lx.horizon_distance(curve, MASS, MASS)
    snr = 8 * horizon * abs(complex_response(plus, cross, np.cos(pool.inclination))) / pool.distance
    trial, inside = rng.permutation(len(pool)) % trials, []
    for rows in (trial == index for index in range(trials)):
        injections = replace(pool[rows], weight=pool.weight[rows] * trials)
        pair = {
            name: _recovery(
                injections,
                snr[rows],
                level + rng.normal(0, 0.05),
                rng.normal(0, 0.05, volume.REPLICAS),
            )
            for name, level in (("a", THRESHOLD), ("b", 9.5))
        }
        vt, ratio = (
            volume.volume_table(pair["a"], volume.ONE_PER_YEAR).iloc[0],
            Comparison(pair).table().iloc[0],
        )
        inside.append(
            (
                vt["vt_low"] <= closed_form(horizon, 1e4) <= vt["vt_high"],
                ratio["low"] <= (THRESHOLD / 9.5) ** 3 <= ratio["high"],
            )
        )
    return pd.DataFrame([np.mean(inside, axis=0)], columns=["VT covered", "ratio covered"])


def over_realisations(runs: Sequence[lx.Run], far: float) -> pd.DataFrame:
    """Return how VT and `next` over `o4` scatter among independent runs, beside their errors."""
    tables = []
    for run in runs:
        old, new = run.rerank("o4"), run.rerank("next")
        for name, one in (("VT of o4", old), ("VT of next", new)):
            table = one.sensitive_volume(far).rename(
                columns={"vt": "value", "vt_low": "low", "vt_high": "high"}
            )
            tables.append(table.assign(quantity=name))
        table = lx.compare(old, new).table(far).rename(columns={"ratio": "value"})
        tables.append(table.assign(quantity="next over o4"))
    rows = []
    for (quantity, name), own in pd.concat(tables).groupby(["quantity", "bin"], sort=False):
        mean, error = own["value"].mean(), (own["high"] - own["low"]) / (2 * volume.DEVIATIONS)
        rows.append(
            {
                "quantity": quantity,
                "bin": name,
                "mean": mean,
                "scatter over mean": round(own["value"].std() / mean, 3),
                "scatter over stated error": round(
                    own["value"].std() / np.sqrt(np.mean(error**2)), 2
                ),
                "intervals that hold the mean": int(
                    np.sum((own["low"] <= mean) & (mean <= own["high"]))
                ),
            }
        )
    return pd.DataFrame(rows)


def section(folder: Path) -> Section:
    """Write up the sensitive volume."""
    runs = realisations(folder, SEEDS, injections=INJECTIONS)
    with warnings.catch_warnings(action="ignore", category=lx.SearchWarning):
        scatter = [
            over_realisations(runs, 1 / seconds).assign(rate=name)
            for name, seconds in (("one a month", MONTH), ("one a year", volume.YEAR))
        ]
    text = (
        "The first table is a whole search of one detector in Gaussian noise, with 6,000 "
        "injections of 20 + 20 in flat space and a plain SNR threshold of 10. The closed form is "
        "the sphere of the range, times 1 + 9/ρ² for the sources that noise lifts over the "
        f"threshold; VT is in Gpc³ yr. The second is of {len(SEEDS)} independent runs of H1 and "
        f"L1, each of {SECONDS:,} s with real glitch shapes and {INJECTIONS} injections of its "
        "own. Their slides count one a month, and one a year is extrapolated. Of so many 95% "
        "intervals, 35 or more should hold the mean. Where the threshold is extrapolated, VT "
        "scatters by up to half as much again as its error says."
    )
    return Section("Sensitive volume", text, [with_snr_threshold(6000, 0), pd.concat(scatter)])
