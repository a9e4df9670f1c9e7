"""The Bayes factor of a quiet detector, against simulated SNR series."""

import numpy as np
import pytest

from lrexplore.detectors.geometry import antenna_response, complex_response
from lrexplore.ranking.signal.pair_density import measuring_snr
from lrexplore.ranking.signal.subthreshold import LAGS, ln_bayes_factor

DETECTORS, HORIZONS = ("H1", "L1", "V1"), np.array([1.0, 1.0, 0.3])
FREQUENCY = np.arange(20, 400, 2.0)
POWER = np.exp(-(((FREQUENCY - 110) / 45) ** 2) / 2)
POWER /= POWER.sum()
MEAN = FREQUENCY @ POWER
WIDTH = np.sqrt((FREQUENCY - MEAN) ** 2 @ POWER)


def ln_b(count, with_signal, seed):
    """H1 and L1 trigger on a source of SNR 9; V1 holds noise, and perhaps that source."""
    rng = np.random.default_rng(seed)
    u = rng.uniform(-1, 1, (4, 30 * count))
    patterns = [antenna_response(d, np.pi * u[0], np.arcsin(u[1]), np.pi * u[2]) for d in DETECTORS]
    a = np.column_stack([complex_response(*one[:2], u[3]) for one in patterns]) * HORIZONS
    volume = np.linalg.norm(a[:, :2], axis=1) ** 3
    rows = rng.choice(len(a), count, p=volume / volume.sum())
    z = 9 * a[rows] / np.cbrt(volume[rows, None])
    delay = np.column_stack([one[2] - patterns[0][2] for one in patterns])[rows]
    spectrum = rng.normal(size=(count, len(POWER), 2)) @ [1, 1j] * np.sqrt(POWER)
    spectrum += with_signal * z[:, 2:] * POWER * np.exp(-2j * np.pi * FREQUENCY * delay[:, 2:])
    series = np.zeros((count, 3, len(LAGS)), complex)
    series[:, 2] = spectrum @ np.exp(2j * np.pi * np.outer(FREQUENCY, LAGS))
    late = rng.normal(size=z.shape) / (2 * np.pi * WIDTH * measuring_snr(abs(z)))
    z = (z + rng.normal(size=(*z.shape, 2)) @ [1, 1j]) * np.exp(2j * np.pi * MEAN * late)
    delay = delay + late
    moments = np.broadcast_to([MEAN, WIDTH], (count, 3, 2))
    horizon = np.broadcast_to(HORIZONS, z.shape)
    seen = np.array([1, 1, 0])
    return ln_bayes_factor(
        DETECTORS, horizon, abs(z) * seen, delay * seen, np.angle(z), moments, series
    )


def test_its_mean_is_one_in_noise():
    assert np.exp(ln_b(1500, False, 1)).mean() == pytest.approx(1, abs=0.1)


def test_it_is_the_odds_of_signal_to_noise():
    noise, signal = ln_b(1500, False, 2), ln_b(1500, True, 3)
    assert signal.mean() > noise.mean() + 0.4
    for low, high in [(-1.5, -0.5), (-0.5, 0.3), (0.3, 2)]:
        in_noise, in_signal = (one[(one > low) & (one < high)] for one in (noise, signal))
        assert len(in_signal) == pytest.approx(np.exp(in_noise).sum(), rel=0.25)
