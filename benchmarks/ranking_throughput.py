"""Candidates ranked per CPU second on one core, and the time to rerank the demo run.

With gw-strike installed, its rate is given for the factors that need no downloaded table.
"""

import logging
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from itertools import count

import numpy as np
from threadpoolctl import threadpool_limits
from timing import cpu_seconds

import lrexplore as lx
from lrexplore.ranking.factor import IndexedCandidates
from lrexplore.ranking.likelihood import RankingStatistic, WithSubsets
from lrexplore.ranking.terms import MODELS

SHARED_WITH_STRIKE = ("volume", "noise_rate", "signal_xi2", "noise_snr", "noise_xi2")


def strike_rate(found: lx.Candidates) -> float:
    """Return gw-strike's rate for its volume, noise-rate and ρ–ξ² factors."""
    from strike.stats import likelihood_ratio as strike

    names = ("H1", "L1")
    common = {"delta_t": 0.005, "template_ids": np.arange(128), "instruments": frozenset(names)}
    timing = strike.P_of_tref_given_Template(**common)
    shape = strike.P_of_SNR_chisq_given_dt_dphi_tref_Template(**common)
    for table in (*shape.snr_chisq_lnpdf_noise.values(), *shape.snr_chisq_lnpdf_signal.values()):
        table.array[:] = 1.0
        table.normalize()
    shape.use_combochisq = False
    shape.lnpdfs_noise_interps = shape.mkinterps(shape.snr_chisq_lnpdf_noise)
    shape.lnpdfs_signal_interps = shape.mkinterps(shape.snr_chisq_lnpdf_signal)
    rows = [
        {
            "snrs": dict(zip(names, snr.tolist(), strict=True)),
            "chi2s_over_snr2s": dict(zip(names, (xi2 / snr**2).tolist(), strict=True)),
            "horizons": dict.fromkeys(names, 250.0),
            "triggers_per_sec": dict.fromkeys(names, 0.2),
        }
        for snr, xi2 in zip(found.snr[:5000, :2], found.xi2()[:5000, :2], strict=True)
    ]
    calls = (timing.lnp_signal, timing.lnp_noise, shape.lnp_signal, shape.lnp_noise)
    return len(rows) / cpu_seconds(lambda: [call(**row) for row in rows for call in calls])


def main() -> None:
    """Print the figures."""
    # Another process builds the run, so that this one has not ranked anything yet.
    subprocess.run([sys.executable, "-c", "import lrexplore; lrexplore.demo_run()"], check=True)
    lx.demo_run()
    began = time.perf_counter()
    run = lx.demo_run()
    print(f"open the cached demo run      {time.perf_counter() - began:10.2f} s")
    began = time.process_time()
    run.sensitive_volume()
    print(f"first ranking in a process    {time.process_time() - began:10.2f} s")

    def rerank(steps=count(1)) -> None:  # noqa: B008
        """Change the signal model and the background, so that neither comes from memory."""
        step = next(steps) / 100
        trial = run.rerank(
            run.config.replace(mismatch_range=(0, step), background_smoothing=1 + step)
        )
        trial.events(), trial.sensitive_volume()

    print(f"rerank with new FARs and VT   {cpu_seconds(rerank):10.2f} s")

    store = run.products.store
    observation, ratio = store.observation, RankingStatistic(store.models, run.config)
    rng, injected = np.random.default_rng(0), run.ranking.campaign.candidates
    pool = lx.Candidates.concatenate([store.slides, injected])
    for name, code, size in (("two", 0b11, 200_000), ("four", 0b1111, 20_000)):
        found = pool[rng.choice(np.flatnonzero(pool.detector_set == code), size)]
        found = replace(found, snr=found.snr * rng.uniform(1, 1.05, found.snr.shape).astype("f4"))
        rate = size / cpu_seconds(lambda found=found: ratio(WithSubsets(found, observation)))
        print(f"{name + '-detector candidates':29} {rate:10,.0f} a second, every factor")
        if name == "two":
            pairs = found

    def shared_factors() -> None:
        rows = IndexedCandidates(pairs, observation)
        for name in SHARED_WITH_STRIKE:
            MODELS[name]._values(ratio, rows)

    ours = len(pairs) / cpu_seconds(shared_factors)
    try:
        with warnings.catch_warnings(action="ignore"):
            theirs = strike_rate(pairs)
    except ImportError:
        logging.warning("gw-strike is not installed, so there is no comparison")
    else:
        print(f"factors shared with gw-strike {ours:10,.0f} a second, against {theirs:,.0f}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
