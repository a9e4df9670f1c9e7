"""Is the false-alarm rate what it says, in noise alone?"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import lrexplore as lx
from lrexplore.results.run import Run
from validation.common import Section

MONTH = 30 * 86400.0
CURVES = {"H1": "ligo-o3", "L1": "ligo-o3", "V1": "virgo-o3", "K1": "virgo-o3"}
GLITCHY = lx.GlitchModel().scaled(4)


def noise_run(
    detectors: int,
    glitchy: bool,
    bank: lx.Bank,
    seconds: int,
    slide_time: float,
    seed: int,
    workers: int | None = None,
) -> Run:
    """Search simulated noise that holds no signal."""
    simulation = lx.Simulation(
        dict(list(CURVES.items())[:detectors]),
        seconds,
        seed=seed,
        glitches=GLITCHY if glitchy else None,
        drift=0.05 * glitchy,
    )
    config = lx.Config(slide_time=slide_time)
    return lx.search(simulation, bank=bank, config=config, workers=workers, progress=False)


def zero_lag(runs: list[Run], expected: np.ndarray) -> pd.DataFrame:
    """Return how many candidates are below the FARs at which so many are expected in all runs."""
    far = np.concatenate([run.events()["far_hz"] for run in runs])
    time = sum(run.live_time for run in runs)
    expected = expected[expected / time <= min(run._assessment.model.curve.rate[0] for run in runs)]
    low, high = stats.poisson.interval(0.99, expected)
    observed = np.sum(far[:, None] <= expected / time, axis=0)
    return pd.DataFrame({"expected": expected, "observed": observed, "low": low, "high": high})


def slides(runs: list[Run], far: np.ndarray) -> pd.DataFrame:
    """Return counts below each FAR in the slides that took no part in the calibration."""
    found, expected = np.zeros((2, len(far)))
    for assessment in (run._assessment for run in runs):
        first, level = (
            assessment.store.calibration_slides + 1,
            assessment.model.curve.threshold(far),
        )
        found += np.sum(assessment.slide_ranks(first)[:, None] >= level, axis=0)
        expected += assessment.expected_in_slides(level, first)
    return pd.DataFrame({"far_hz": far, "found": found, "expected": expected})


def section() -> Section:
    """Write up the calibration."""
    bank, counts, ratios = lx.read_bank("demo"), [], []
    figure = Figure((10, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    named = {
        "1 an hour": 1 / 3600,
        "1 a day": 1 / 86400,
        "1 a week": 1 / 604800,
        "1 a month": 1 / MONTH,
    }
    for seed, (detectors, glitchy) in enumerate([(2, False), (2, True), (4, False), (4, True)]):
        name = f"{detectors} detectors, {'glitchy' if glitchy else 'Gaussian'}"
        runs = [
            noise_run(
                detectors, glitchy, bank, 24_000 // detectors, 3e7 / (detectors - 1), 10 + seed
            )
        ]
        table = zero_lag(runs, np.array([1.0, 3, 10, 30, 100]))
        cells = {
            f"{row.expected:g} expected": f"{row.observed} ({row.low:g}–{row.high:g})"
            for row in table.itertuples()
        }
        counts.append({"noise": name} | cells)
        table = slides(runs, np.array(list(named.values())))
        cells = {
            k: f"{row.found / row.expected:.2f} ({row.found:g})"
            for k, row in zip(named, table.itertuples(), strict=True)
        }
        ratios.append({"noise": name} | cells)

        far = np.sort(runs[0].events()["far_hz"])
        left.loglog(
            far * runs[0].live_time, np.arange(1, len(far) + 1), drawstyle="steps-post", label=name
        )
        table = slides(runs, np.geomspace(1e-3, 1 / MONTH, 25))
        right.loglog(
            table["far_hz"], (table["found"] / table["expected"]).where(table["found"] > 0)
        )
    expected = np.geomspace(0.05, 300, 200)
    left.fill_between(
        expected, *stats.poisson.interval(0.95, expected), color="0.9", label="Poisson 95%"
    )
    left.set(
        xlabel="FAR × time", ylabel="candidates below that FAR", xlim=(0.05, 300), ylim=(0.7, 400)
    )
    left.legend(fontsize="small")
    right.axhspan(0.5, 2, color="0.9")
    right.set(xlabel="FAR (Hz)", ylabel="time slides / model", ylim=(0.1, 10))
    text = (
        "The `demo` bank searches 12,000 s of two detectors and 6,000 s of four, with no signals. "
        "Glitchy noise has four times O3's glitch rates and 5% drift. The first table gives the "
        "candidates observed, and the 99% Poisson range, at the FARs where so many are expected; "
        "a dash means that the run has too few candidates of any rank. The second gives the ratio "
        "of slid candidates to the model's count, and their number, in the slides that did not "
        "measure the clustering correction. Slides reuse triggers, so they scatter more than "
        "Poisson."
    )
    return Section("False-alarm rate", text, [pd.DataFrame(counts), pd.DataFrame(ratios)], figure)
