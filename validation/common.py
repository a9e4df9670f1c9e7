"""Small pieces that several checks use."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lrexplore.bank.bank import Bank, component_masses
from lrexplore.conditioning.spectrum import Whitener
from lrexplore.conditioning.whitening import Whitened
from lrexplore.config import Config
from lrexplore.detectors.design import design_curve
from lrexplore.filtering.engine.engine import BlockFilters, Engine
from lrexplore.filtering.engine.ratio import RatioBank

START = 1_240_000_000
CONFIG = Config()


class Section(NamedTuple):
    """One part of the validation page."""

    title: str
    text: str
    tables: list[pd.DataFrame]
    figure: Figure | None = None


def design_whitener(name: str = "aLIGOZeroDetHighPower") -> Whitener:
    """Return the whitening filter of a design curve."""
    return Whitener.from_curve(design_curve(name), CONFIG.sample_rate, CONFIG.f_low)


def white_noise(seconds: int, whitener: Whitener, rng: np.random.Generator) -> Whitened:
    """Return ideal whitened noise from GPS `START`."""
    samples = rng.standard_normal(seconds * whitener.rate, np.float32)
    return Whitened(samples, START, whitener, np.ones(seconds), START)


def scattered_bank(chirp_mass: float, width: float, count: int, seed: int = 0) -> Bank:
    """Return random templates within a fraction ``width`` of one chirp mass."""
    rng = np.random.default_rng(seed)
    chirp = chirp_mass * (1 + width * rng.uniform(-1, 1, count))
    spin = (0.05 if chirp_mass < 2 else 0.3) * rng.uniform(-1, 1, (2, count))
    return Bank(*component_masses(chirp, rng.uniform(1, 2, count)), *spin)


def engine_for(bank: Bank, whitener: Whitener, span: int = 64, config: Config = CONFIG) -> Engine:
    """Return the fast engine for a bank taken as one group."""
    group = RatioBank(bank, config)
    return Engine(BlockFilters(group, group.rate_for(whitener), span), whitener, config)
