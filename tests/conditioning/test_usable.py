import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lrexplore.conditioning.gating import inpaint
from lrexplore.conditioning.spectrum import Whitener, usable_psd
from lrexplore.detectors.design import design_curve, design_curve_names

RATE = 2048
FREQUENCY = np.arange(2 * RATE + 1) / 4
CURVE = design_curve("ligo-o3")


def deaf(psd, f_low=20.0, seconds=0.0):
    return np.isinf(usable_psd(psd, RATE, f_low, RATE, seconds)) & np.isfinite(psd)


def estimated(psd, averages, seed):
    return psd * np.random.default_rng(seed).gamma(averages, 1 / averages, len(psd))


def test_no_design_curve_is_taken_for_a_filter():
    curves = {name: design_curve(name)(FREQUENCY) for name in design_curve_names()}
    assert [name for name, psd in curves.items() if deaf(psd, f_low=10.0).any()] == []


def test_the_scatter_of_a_short_estimate_is_not_taken_for_a_filter():
    for seed in range(10):
        for psd in (CURVE(FREQUENCY), np.full(len(FREQUENCY), 1e-46)):
            assert not deaf(estimated(psd, 6.8, seed), seconds=16).any()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(low=st.floats(28, 80), high=st.floats(160, 500), order=st.integers(8, 40))
def test_a_band_pass_leaves_its_pass_band_and_little_false_sensitivity(low, high, order):
    frequency = np.maximum(FREQUENCY, 1.0)
    passed = (1 + (low / frequency) ** (2 * order)) * (1 + (frequency / high) ** (2 * order))
    psd = CURVE(FREQUENCY) / passed**2
    lost = deaf(estimated(psd, 14.5, 0), seconds=32)
    assert not lost[(frequency > 1.25 * low) & (frequency < 0.8 * high)].any()
    heard = ~lost & (frequency >= 20) & (frequency < 870)
    claimed, true = (np.sum((frequency ** (-7 / 3) / s)[heard]) for s in (psd, CURVE(FREQUENCY)))
    assert np.sqrt(claimed / true) < 1.15


@pytest.mark.parametrize("band", [(0, 30), (59, 61), (100, 140), (400, 1025)])
def test_a_band_without_noise_is_left_out_exactly(band):
    empty = (band[0] <= FREQUENCY) & (band[1] > FREQUENCY)
    lost = deaf(np.where(empty, 1e-60, CURVE(FREQUENCY)))
    assert lost[empty & (FREQUENCY > 20) & (FREQUENCY < 870)].all()
    assert not lost[(0.97 * band[0] - 1 > FREQUENCY) | (1.03 * band[1] + 1 < FREQUENCY)].any()


def test_inpainting_forgets_what_the_hole_held():
    whitener = Whitener.from_curve(CURVE, RATE, 20.0)
    random = np.random.default_rng(0)
    noise = random.normal(size=16 * RATE)
    glitch = np.zeros(16 * RATE)
    glitch[8 * RATE : 8 * RATE + 500] = 1e-18 * random.normal(size=500)
    spoilt = noise + whitener.apply(glitch)
    assert abs(spoilt).max() > 1000
    for whitened in (noise, spoilt):
        inpaint(whitened, whitener, [(7.99, 8.26)])
    assert abs(spoilt - noise).max() < 0.01
