import numpy as np
import pytest
from scipy import fft

import lrexplore as lx
from lrexplore.filtering.engine.ratio import RatioBank
from lrexplore.filtering.reference import ReferenceFilter
from lrexplore.ranking.signal.group_moments import (
    coarse_correlations,
    group_moments,
    pair_matches,
    template_moments,
)
from lrexplore.ranking.signal.moments import VARIANTS, residual
from lrexplore.ranking.signal.xi2_density import spectrum_moments
from validation import references, xi2
from validation.common import (
    CONFIG,
    START,
    design_whitener,
    engine_for,
    scattered_bank,
    white_noise,
)


def test_reference_moments():
    table = references.xi2_moments()
    assert table["lrexplore"].to_numpy() == pytest.approx(table["reference"].to_numpy(), rel=0.005)


def test_all_three_xi2_have_the_predicted_moments_in_gaussian_noise():
    values, predicted = xi2.in_gaussian_noise(scattered_bank(30, 0.15, 6), 40_000, seed=0)
    assert values.mean(axis=1) == pytest.approx(1, rel=0.01)
    variances = [predicted.part(kind).moments()[0, 0] for kind in VARIANTS[:3]]
    assert values.var(axis=1) == pytest.approx(variances, rel=0.05)


@pytest.mark.slow
def test_the_two_parts_have_the_predicted_covariance():
    bank, whitener = scattered_bank(90, 0.3, 48), design_whitener()
    values, predicted = xi2.in_gaussian_noise(bank, 4000, seed=1)
    joint, independent = (predicted.part(name).moments()[0, 0] for name in VARIANTS[2:])
    assert values[2].var() == pytest.approx(joint, rel=0.1)
    norm_a, norm_b, norm = (np.trace(predicted.part(k).covariance).real for k in VARIANTS[:3])
    covariance = (joint - independent) * norm**2 / (2 * norm_a * norm_b)
    assert np.cov(values[:2])[0, 1] == pytest.approx(covariance, rel=0.25)
    for name in VARIANTS:
        part = residual(engine_for(bank, whitener).correlations, 3).part(name)
        assert spectrum_moments(part.spectrum("measured")) == pytest.approx(
            part.moments()[1], rel=0.03
        )


def test_the_measured_model_predicts_the_xi2_of_a_neighbour_as_signal():
    bank, whitener = scattered_bank(30, 0.03, 2, seed=3), design_whitener()
    data = white_noise(16, whitener, np.random.default_rng(0))
    reference = ReferenceFilter(data, bank, CONFIG)
    data.samples[:] = np.roll(np.fft.irfft(reference.templates[1], reference.size), 8 * 2048)[
        : 16 * 2048
    ]
    data.samples[:] *= 100 / np.linalg.norm(data.samples)
    reference.load(data)
    peak = reference.peak(0, START + abs(reference.snr(0)).argmax() / 2048)
    unabsorbed = 100**2 - abs(peak.z) ** 2  # (kρ)²
    model = residual(engine_for(bank, whitener).correlations, 0)
    predicted = [model.part(kind).moments()[1, 1] * unabsorbed for kind in VARIANTS[:3]]
    assert reference.xi2(0, peak.gps, 351) == pytest.approx(predicted, rel=0.03)


def test_real_noise_follows_the_prediction(real_data):
    values, predicted = xi2.in_real_noise(xi2.real_noise(real_data)[1], scattered_bank(8, 0.02, 6))
    quiet = values[0][values[0] < 3]
    assert len(quiet) > 0.99 * values.shape[1]
    assert quiet.mean() == pytest.approx(1, abs=0.03)
    assert quiet.var() == pytest.approx(predicted.part("a").moments()[0, 0], rel=0.2)


@pytest.mark.parametrize("chirp_mass, width, count", [(6, 0.01, 12), (30, 0.2, 5), (60, 0, 1)])
def test_closed_forms_equal_whole_matrices(chirp_mass, width, count):
    group = engine_for(scattered_bank(chirp_mass, width, count), design_whitener()).correlations
    pairs = (group.templates * one for one in group.conjugates.T)
    match = np.array([abs(fft.ifft(one, norm="forward")).max(axis=1) for one in pairs])
    rows = range(0, count, max(count // 5, 1))
    whole = [[residual(group, row).part(name).moments() for name in VARIANTS] for row in rows]
    error = np.median(template_moments(group, match)[rows] / whole, axis=0)
    assert error == pytest.approx(1, abs=0.03)


def test_a_large_groups_short_cuts_keep_its_medians():
    bank, whitener = scattered_bank(8, 0.02, 48), design_whitener()
    fine = engine_for(bank, whitener).correlations
    each = (residual(fine, row) for row in range(48))
    whole = [[one.part(name).moments() for name in VARIANTS] for one in each]
    (coarse,) = coarse_correlations(RatioBank(bank, CONFIG), [whitener])
    error = group_moments(coarse, pair_matches(coarse)) / np.median(whole, axis=0)
    assert error[:, 0] == pytest.approx(1, abs=0.03)
    assert error[:, 1] == pytest.approx(1, abs=0.16)


def test_a_groups_model_is_gw_strikes(real_data):
    """Its variance for these 97 templates, which three of them miss by 14%."""
    svd = lx.sgnl.read_svd_bank(real_data / "sgnl" / "H1-0000_SGNL_SVD_BANK_heavy-0-0.xml.gz")
    moments = lx.models.Xi2Moments.from_templates(svd.bank, svd.curve)
    assert moments.noise_variance == pytest.approx(0.0448, rel=0.02)
