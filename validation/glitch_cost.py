"""How much sensitive volume do real glitches cost?"""

import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

import lrexplore as lx
from validation.common import MONTH, Section, mean_with_error, searched
from validation.realisations import INJECTIONS, SECONDS, SEEDS, heavy_bank, noise, realisations


def section(folder: Path) -> Section:
    """Write up the cost."""
    tables = []
    for seed, glitchy in zip(
        SEEDS, realisations(folder, SEEDS, injections=INJECTIONS), strict=True
    ):
        quiet = replace(noise(folder, seed), glitches=None)
        clean = searched(quiet, bank=heavy_bank(), injections=glitchy.injections, workers=1)
        trials = {
            "o4 without glitches": clean.rerank("o4"),
            "o4 among glitches": glitchy.rerank("o4"),
            "next among glitches": glitchy,
        }
        with warnings.catch_warnings(action="ignore", category=lx.SearchWarning):
            comparison = lx.compare(clean, *trials.values(), names=["next", *trials])
            tables.append(comparison.table(1 / MONTH, singles=False))
    table = pd.concat(tables).groupby(["trial", "bin"], sort=False)["ratio"].agg(mean_with_error)
    text = (
        f"Each of {len(SEEDS)} stretches of H1 and L1, of {SECONDS:,} s, is searched with and "
        f"without real glitch shapes at the times of real ones, with the same {INJECTIONS} "
        "injections. The glitch prior and test were fitted to other shapes. The table gives VT "
        "at one false alarm a month, counted and without singles, as a share of what `next` has "
        "without glitches. Each entry is the mean over the stretches, with its 95% error.\n\n"
        "What `next` still loses has two causes. A faint glitch that a heavy template fits as well "
        "as any shape does, with a low ξ², raises the threshold. And glitches raise the noise "
        "density, which lowers all heavy candidates a little."
    )
    return Section("The cost of glitches", text, [table.unstack(sort=False).reset_index()])
