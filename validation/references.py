"""Reference values, computed independently of this code."""

import numpy as np
import pandas as pd

import lrexplore as lx
from validation.common import Section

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
    rows, curve = [], lx.read_noise_curve("aLIGOZeroDetHighPower")
    for mass, references in XI2.items():
        _, autocorrelation = lx.filters.autocorrelation(lx.Bank(mass, mass), curve)
        moments = lx.models.Xi2Moments.from_templates(lx.Bank(mass, mass), curve)
        norm = np.sum(2 - 2 * abs(autocorrelation) ** 2)
        ours = {
            "N": norm,
            "R†R": moments.mean_slope * norm,
            "R†ΣR": moments.variance_slope * norm**2 / 4,
            "variance": moments.noise_variance,
        }
        for (name, value), reference in zip(ours.items(), references, strict=True):
            rows.append((f"{mass} + {mass}", name, reference, value))
    return _table(rows)


def detector_sets() -> pd.DataFrame:
    """Return P(O | horizons) without noise beside its references."""
    rows = []
    for horizons, references in SETS:
        model = lx.models.SignalDetectors(horizons, noise=False)
        case = ", ".join(f"{name} {value}" for name, value in horizons.items())
        rows += [(case, f"P({o})", p, model.pdf(o)) for o, p in references.items()]
    return _table(rows)


def pair_moments() -> pd.DataFrame:
    """Return moments of Δt and Δφ of the model's sources, beside their references."""
    rows = []
    for pair, references in PAIRS.items():
        model = lx.models.SignalSnrTimePhase(dict.fromkeys(pair, 1.0), 100.0, 70.0)
        _, delay, phase = model.sample(400_000, seed=0, noise=False)
        window = 1 / (4 * np.pi * lx.models.NoiseTimePhase(pair, slack=0).pdf([0, 0]))
        ours = {
            "light travel, ms": 1e3 * window,
            "rms Δt, ms": 1e3 * np.sqrt(np.mean(delay[:, 1] ** 2)),
            "⟨cos Δφ⟩": np.mean(np.cos(phase[:, 1])),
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
