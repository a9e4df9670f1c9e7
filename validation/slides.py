"""Does the weighted sample of slid candidates count as all of them would?"""

from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import lrexplore as lx
from lrexplore.coincidence import slides
from validation.common import Section
from validation.real_glitches import real_glitch_noise

RANKS = np.array([1, 3, 10, 30, 100, 1000, 10_000])


def searched_with(noise: lx.Simulation, bank: lx.Bank, **constants: float) -> lx.Run:
    """Search with other values of the constants that size the sample."""
    with mock.patch.multiple(slides, **constants):
        return lx.search(noise, bank=bank, workers=1, progress=False)


def counts_at_ranks(sampled: lx.Run, whole: lx.Run, preset: str) -> np.ndarray:
    """Return the sample's count over the true one, at the ln L of `RANKS` among all."""
    some, every = (run.rerank(preset).ranking.assessment.inclusive.slid for run in (sampled, whole))
    return some.louder(every.ln_lr[RANKS - 1] - 1e-4)[0] / RANKS


def section(folder: Path) -> Section:
    """Write up the comparison."""
    bank, rows = lx.read_bank("demo").within(15, 450), []
    for detectors in (("H1", "L1"), ("H1", "L1", "V1")):
        noise = real_glitch_noise(folder, detectors, 768, 7000, 4.0)
        whole = searched_with(noise, bank, _WHOLE_SLIDES=np.inf)
        for share in (1, 1 / 8):
            sampled = searched_with(noise, bank, _FULL_SAMPLE=0, _LEAST_SHARE=share)
            kept = len(sampled.products.store.slides) / len(whole.products.store.slides)
            for preset in ("o4", "next"):
                ratios = counts_at_ranks(sampled, whole, preset).round(2)
                rows.append(
                    {"detectors": len(detectors), "share": share, "kept": f"{kept:.1%}"}
                    | {"preset": preset}
                    | dict(zip(map("{:,}".format, RANKS), ratios, strict=True))
                )
    text = (
        "768 s of noise with real glitch shapes, at four times their rate, is searched as usual, "
        "with the eighth of that sample that a large run keeps, and keeping every slid candidate. "
        "The table gives the sample's count over the true count, at the ln L of the 1st to the "
        "10,000th loudest slid candidate. So short a run is a harsh test of the eighth: a large "
        "one sums hundreds of times as many groups and epochs. The sampling's constants were "
        "chosen on other seeds."
    )
    return Section("The sample of slid candidates", text, [pd.DataFrame(rows)])
