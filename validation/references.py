"""Reference values, computed independently of this code."""

import numpy as np
import pandas as pd

import lrexplore as lx
from lrexplore.detectors.geometry import light_travel_time
from lrexplore.ranking.signal.moments import residual
from lrexplore.ranking.signal.sources import responses, sky
from validation.common import Section, design_whitener, engine_for

# Component mass: N, R†R, R†ΣR and the variance of ξ²_a, for aLIGOZeroDetHighPower.
XI2 = {
    1.4: (1370.8, 15.60, 90.7, 0.02207),
    10: (1367.7, 17.16, 107.5, 0.02427),
    30: (670.8, 15.62, 100.8, 0.04343),
    100: (644.6, 28.69, 51.8, 0.08546),
}
SETS = [
    ({"H1": 1, "L1": 1}, {"H1": 0.220, "L1": 0.220, "H1 L1": 0.561}),
    (
        {"H1": 1, "L1": 1, "V1": 0.4},
        {
            "H1": 0.216,
            "L1": 0.217,
            "V1": 0.0041,
            "H1 L1": 0.517,
            "H1 V1": 0.0022,
            "L1 V1": 0.0018,
            "H1 L1 V1": 0.0417,
        },
    ),
    (
        {"H1": 1, "K1": 1, "L1": 0.05},
        {"H1": 0.375, "K1": 0.374, "H1 K1": 0.251, "H1 L1 K1": 7.8e-5},
    ),
    ({"H1": 410, "L1": 410, "K1": 6}, {"H1 L1": 0.561, "H1 L1 K1": 2.4e-6, "H1 K1": 4e-10}),
]
# Light travel time and rms Δt in ms, and ⟨cos Δφ⟩, for equal horizons and no noise.
PAIRS = {
    ("H1", "L1"): (10.013, 4.18, -0.950),
    ("H1", "V1"): (27.288, 15.08, -0.048),
    ("H1", "K1"): (25.158, 13.27, 0.609),
    ("L1", "K1"): (32.455, 21.74, -0.294),
}


def _table(rows: list[tuple[str, str, float, float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["case", "quantity", "reference", "lrexplore"])


def xi2_moments() -> pd.DataFrame:
    """Return the moments of ξ²_a beside their references."""
    rows, whitener = [], design_whitener()
    for mass, references in XI2.items():
        correlations = engine_for(lx.Bank(mass, mass), whitener).correlations
        part = residual(correlations, 0).part("a")
        norm, (v0, m1, v1) = 2 * np.trace(part.covariance).real, part.moments()[0]
        ours = {"N": norm, "R†R": m1 * norm, "R†ΣR": v1 * norm**2 / 4, "variance": v0}
        for (name, value), reference in zip(ours.items(), references, strict=True):
            rows.append((f"{mass} + {mass}", name, reference, value))
    return _table(rows)


def detector_sets() -> pd.DataFrame:
    """Return P(O | horizons) without noise beside its references."""
    rows = []
    for horizons, references in SETS:
        ours = lx.network_probability(horizons, noise=False)
        case = ", ".join(f"{name} {value}" for name, value in horizons.items())
        rows += [(case, f"P({o})", p, ours[frozenset(o.split())]) for o, p in references.items()]
    return _table(rows)


def pair_moments() -> pd.DataFrame:
    """Return moments of Δt and Δφ of the sources behind the tables, beside their references."""
    rows, directions, each = [], 2**15, 8
    for pair, references in PAIRS.items():
        a, b = (responses(name, directions, each, edge_on=False) for name in pair)
        weight = np.minimum(abs(a), abs(b)) ** 3
        delay = np.repeat(sky(pair[1], directions)[1] - sky(pair[0], directions)[1], each)
        ours = {
            "light travel, ms": 1e3 * light_travel_time(*pair),
            "rms Δt, ms": 1e3 * np.sqrt(np.average(delay**2, weights=weight)),
            "⟨cos Δφ⟩": np.average(np.cos(np.angle(b / a)), weights=weight),
        }
        for (name, value), reference in zip(ours.items(), references, strict=True):
            rows.append((" ".join(pair), name, reference, value))
    return _table(rows)


def section() -> Section:
    """Write the references up."""
    text = (
        "The references come from separate calculations: IMRPhenomD without spin in "
        "`aLIGOZeroDetHighPower` noise from 20 to 1024 Hz for ξ², and sums over 4 million sources "
        "for the geometry. The reference for P(H1 K1) at 410 to 6 is good to one figure."
    )
    return Section("Reference values", text, [xi2_moments(), detector_sets(), pair_moments()])
