"""Small pieces that several checks use."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

import lrexplore as lx
from lrexplore.bank.bank import Bank, component_masses
from lrexplore.conditioning.spectrum import Whitener
from lrexplore.conditioning.whitening import Whitened
from lrexplore.config import Config
from lrexplore.detectors.design import O3_CURVES, design_curve
from lrexplore.filtering.engine.engine import BlockFilters, Engine
from lrexplore.filtering.engine.ratio import RatioBank
from lrexplore.io.cache import cached_file
from lrexplore.sensitivity.sampling import draw_injections
from lrexplore.simulate.signals import optimal_snr

START = 1_240_000_000
CONFIG = Config()
DAY = 86_400.0
MONTH, YEAR = 30 * DAY, 365.25 * DAY

_EARTH_ROTATION = 7.2921159e-5  # rad/s


class Section(NamedTuple):
    """One part of the validation page."""

    title: str
    text: str
    tables: list[pd.DataFrame]
    figure: Figure | None = None


def mean_with_error(values: pd.Series, decimals: int = 3) -> str:
    """Return the mean over independent runs, and its 95% error from their scatter."""
    error = stats.t.ppf(0.975, len(values) - 1) * values.sem()
    return f"{values.mean():.{decimals}f} ± {error:.{decimals}f}"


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


def simulated_noise(detectors: int, seconds: int, seed: int, glitchy: bool) -> lx.Simulation:
    """Return the first so many of H1, L1 and V1 at O3 sensitivity, steady or with O3's glitches."""
    return lx.Simulation(
        dict(list(O3_CURVES.items())[:detectors]),
        seconds,
        START,
        seed=seed,
        glitches=lx.GlitchModel.named("ligo-o3") if glitchy else None,
        drift=0.05 * glitchy,
    )


def searched(strain: Any, **options: Any) -> lx.Run:
    """Return `lx.search` of some strain. It is cached, since several checks share a search."""

    def build(path: Path) -> None:
        lx.search(strain, progress=False, **options).save(path)

    key = strain, sorted(item for item in options.items() if item[0] != "workers")
    return lx.open_run(cached_file("validation.h5", key, build))


def signals_in(
    noise: lx.Simulation, populations: Any, spacing: float, faintest: float, seed: int
) -> lx.Injections:
    """Return a signal every ``spacing`` s, uniform in volume above a network SNR of ``faintest``.

    The first comes after three minutes, so that a neutron-star inspiral fits before it.
    """
    count = int((noise.duration - 190) / spacing)
    spans = dict.fromkeys(noise.noise_curves, ((noise.start, noise.end),))
    drawn = draw_injections(populations, count, noise.noise_curves, spans, seed)
    gps = noise.start + 180 + spacing * np.arange(count) + drawn.gps % 1
    turned = (drawn.ra + (gps - drawn.gps) * _EARTH_ROTATION) % (2 * np.pi)
    drawn = replace(drawn, gps=gps, ra=turned, weight=np.zeros(count))
    wanted = faintest * np.random.default_rng(seed).random(count) ** (-1 / 3)
    snr = np.linalg.norm(optimal_snr(drawn, noise.noise_curves), axis=1)
    return replace(drawn, distance=drawn.distance * snr / wanted)


def uniform_in_volume(
    noise: lx.Simulation, populations: Any, count: int, faintest: float, loudest: float, seed: int
) -> lx.Injections:
    """Return injections that are uniform in volume between two network SNRs."""
    spans = dict.fromkeys(noise.noise_curves, ((noise.start + 8, noise.end - 4),))
    drawn = draw_injections(populations, count, noise.noise_curves, spans, seed)
    wanted = np.random.default_rng(seed).uniform(loudest**-3, faintest**-3, count) ** (-1 / 3)
    snr = np.linalg.norm(optimal_snr(drawn, noise.noise_curves), axis=1)
    moved = replace(drawn, distance=drawn.distance * snr / wanted, weight=np.zeros(count))
    return lx.Injections(**moved.columns())
