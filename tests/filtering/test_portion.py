import numpy as np
import pytest

from lrexplore.filtering.engine.portion import Lags, Portion
from validation.common import design_whitener, engine_for, scattered_bank


@pytest.mark.parametrize(("chirp_mass", "width", "count"), [(1.2, 0.001, 9), (6, 0.03, 35)])
@pytest.mark.parametrize("available", [np.inf, 8.0, 2.0, 0.5, 0.02])
def test_a_portion_has_the_sums_of_the_templates_cut_short(chirp_mass, width, count, available):
    whole = engine_for(scattered_bank(chirp_mass, width, count), design_whitener()).correlations
    portion, size = Portion(whole, available), len(whole.frequency)
    cut = whole.templates.astype(complex) * (whole.delay < available)
    cut /= np.linalg.norm(cut, axis=1, keepdims=True)
    power, rng = abs(cut) ** 2, np.random.default_rng(0)

    assert abs(portion.overlap - cut @ cut.conj().T).max() < 2e-3
    assert portion.mean_power == pytest.approx(power.mean(axis=0), rel=1e-3, abs=1e-9)
    functions = rng.random((3, size), np.float32)
    assert portion.averages("random", functions) == pytest.approx(functions @ power.T, abs=1e-4)

    lag = np.arange(-20, 21)
    waves = np.exp(2j * np.pi * np.outer(2 * np.arange(size) / size - 0.3, lag))
    laid_out = portion.autocorrelation(functions[0], Lags(2, 20, 48, 0.3))
    found = laid_out[:, 0] + 1j * laid_out[:, 1]
    assert abs(found[:, :41] - (power * functions[0]) @ waves).max() < 1e-4
    assert not found[:, 41:].any()
