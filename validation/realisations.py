"""Independent stretches of noise with real glitch shapes, which several checks share."""

from collections.abc import Iterable
from pathlib import Path

import lrexplore as lx
from lrexplore.sensitivity.populations import POPULATIONS
from validation import glitch_data
from validation.common import searched
from validation.real_glitches import real_glitch_noise

SECONDS = 1024
SEEDS = range(7000, 7040)
"""No constant was chosen on these, though they had a say in ``glitch_pair_bonus``."""
INJECTIONS = 500
BOTH = "H1 and L1, glitches in both"
NETWORKS = {
    "H1 alone": {"detectors": ("H1",)},
    "H1 and L1, glitches in L1": {"glitchy": ("L1",)},
    BOTH: {},
}


def heavy_bank() -> lx.Bank:
    """Return the templates of ``demo`` that glitches can resemble."""
    return lx.read_bank("demo").within(15, 450)


def noise(
    folder: Path, seed: int, network: str = BOTH, rate_factor: float = 1.0, seconds: int = SECONDS
) -> lx.Simulation:
    """Return one stretch, with the half of the real shapes that no fit has seen."""
    shapes = glitch_data.shapes(folder).table
    unseen = shapes.index[shapes["half"] == glitch_data.CHECK]
    return real_glitch_noise(
        folder,
        duration=seconds,
        seed=seed,
        rate_factor=rate_factor,
        shapes=unseen,
        **NETWORKS[network],
    )


def realisations(
    folder: Path,
    seeds: Iterable[int],
    network: str = BOTH,
    rate_factor: float = 1.0,
    injections: int = 0,
) -> list[lx.Run]:
    """Search one stretch with no signal for each seed."""
    return [
        searched(
            noise(folder, seed, network, rate_factor),
            bank=heavy_bank(),
            injections=POPULATIONS["demo"][2:] if injections else None,
            injection_count=injections,
            injection_seed=seed,
            workers=1,
        )
        for seed in seeds
    ]
