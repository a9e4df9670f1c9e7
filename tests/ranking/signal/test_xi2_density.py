import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from lrexplore.ranking.grid import SHAPE, Grid, interpolate
from lrexplore.ranking.signal import xi2_density, xi2_o3

MOMENTS = np.array([0.022, 0.0114, 1.9e-4])
SPECTRUM = np.array([[0.1, 0.03, 0.005], [1.0, 8.0, 32.0], [0.01, 0.02, 0.003]])
LIMITS = (0.001, 0.3)


@pytest.mark.parametrize("snr", [4.0, 12.0, 60.0])
def test_two_moment_model_equals_an_average_of_scipy_densities(snr):
    shift = (np.linspace(*LIMITS, 4000)[:, None] * snr) ** 2
    mean, variance = 1 + MOMENTS[1] * shift, MOMENTS[0] + MOMENTS[2] * shift
    xi2 = np.linspace(0.6, 1.5 * mean.max(), 40)
    expected = stats.chi2.pdf(xi2, 2 * mean**2 / variance, scale=variance / 2 / mean).mean(axis=0)
    assert xi2_density.two_moment(MOMENTS, np.array(snr), xi2, LIMITS) == pytest.approx(
        np.log(expected), abs=0.08
    )


@pytest.mark.parametrize("snr", [4.0, 12.0, 60.0])
def test_o3_model_equals_an_average_of_scipy_densities(snr):
    xi2 = np.linspace(0.7, 1.5 + 0.0035 * snr**2, 40)
    expected = 100 * stats.ncx2.pdf(
        100 * xi2, 100, np.linspace(*LIMITS, 4000)[:, None] * snr**2
    ).mean(axis=0)
    assert xi2_density.fixed_form(100, np.array(snr), xi2, LIMITS) == pytest.approx(
        np.log(expected), abs=0.08
    )


@given(degrees=st.floats(1.0, 80), shift=st.floats(0.01, 3000), where=st.floats(0.3, 4))
def test_exact_model_with_one_eigenvalue_is_a_noncentral_chi2(degrees, shift, where):
    value, xi2 = 0.5 / degrees, np.array(where * (1 + 0.01 * shift))
    expected = stats.ncx2.logpdf(xi2 / value, 2 * degrees, 0.01 * shift / value) - np.log(value)
    spectrum = np.array([[value], [degrees], [0.01]])
    ours = xi2_density.generalised(spectrum, np.sqrt(shift), xi2, (1.0, 1.0))
    assert ours == pytest.approx(expected, abs=0.02) or expected < -600


def test_exact_model_matches_a_simulation_where_two_moments_fail():
    rng, snr, edges = np.random.default_rng(0), 10.0, np.linspace(0.5, 4, 15)
    shift = (snr * rng.uniform(*LIMITS, 2_000_000)) ** 2
    draws = sum(v * rng.noncentral_chisquare(2 * n, p * shift / v) for v, n, p in SPECTRUM.T)
    counts = np.histogram(draws, edges)[0]
    fine = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(20) + 0.5) / 20
    per_bin = len(draws) * np.diff(edges)
    exact = (
        np.exp(xi2_density.generalised(SPECTRUM, np.array(snr), fine, LIMITS)).mean(axis=1)
        * per_bin
    )
    assert np.all(abs(counts - exact) < 4 * np.sqrt(exact) + 0.01 * exact)
    moments = xi2_density.spectrum_moments(SPECTRUM)
    rough = (
        np.exp(xi2_density.two_moment(moments, np.array(snr), fine, LIMITS)).mean(axis=1) * per_bin
    )
    assert rough[-3:].sum() < 0.5 * counts[-3:].sum()


def test_tables_reproduce_the_density_between_their_nodes():
    grid, rng = Grid(4.0), np.random.default_rng(0)
    table = xi2_density.two_moment(MOMENTS, grid.snr[:, None], grid.xi2, LIMITS)
    assert table.shape == SHAPE
    snr = rng.uniform(4, 30, 500)
    xi2 = 1 + MOMENTS[1] * (snr * rng.uniform(*LIMITS, 500)) ** 2 + rng.normal(0, 0.15, 500)
    x, y, _ = grid.locate(snr, xi2)
    ours = interpolate(table[None], np.zeros(500, int), x, y)
    assert ours == pytest.approx(xi2_density.two_moment(MOMENTS, snr, xi2, LIMITS), abs=0.15)


@pytest.mark.parametrize("snr", [9.0, 15.0, 30.0])
def test_the_far_tail_counts_small_mismatches_too(snr):
    moments, xi2 = np.array([0.04478, 0.02314, 0.000379]), np.array([5.0, 8.0, 12.0, 17.5])
    shift = (np.linspace(*LIMITS, 4000)[:, None] * snr) ** 2
    mean, variance = 1 + moments[1] * shift, moments[0] + moments[2] * shift
    each = stats.gamma.logpdf(xi2, mean**2 / variance, scale=variance / mean)
    expected = special.logsumexp(each, axis=0, b=1 / 4000)
    ours = xi2_density.two_moment(moments, np.array(snr), xi2, LIMITS)
    assert ours == pytest.approx(expected, abs=0.1, rel=0.01)


@pytest.mark.parametrize("snr, degrees", [(6.0, 261), (20.0, 90)])
def test_gstlals_o3_model_equals_a_simulation_of_its_recipe(snr, degrees):
    """Signals of ρ⁻⁴ are scattered by the kernel, in bins, and those that land at ``snr`` kept."""
    rng, count = np.random.default_rng(0), 400_000

    def to_bins(value, low, high, bins):
        return (
            np.arctan(np.pi * np.log(value / (low * high) ** 0.5) / np.log(high / low))
            * bins
            / np.pi
        )

    def from_bins(index, low, high, bins):
        return (low * high) ** 0.5 * (high / low) ** (np.tan(np.pi * index / bins) / np.pi)

    snr_axis, ratio_axis = (2.6, 26, 300), (0.001, 0.2, 280)
    true = snr * 0.8 * (1 - rng.random(count) * (1 - (0.8 / 1.25) ** 3)) ** (-1 / 3)
    xi2 = rng.noncentral_chisquare(degrees, rng.uniform(*LIMITS, count) * true**2) / 1.3 / degrees
    landed = to_bins(true, *snr_axis) + rng.normal(0, 1.25, count) - to_bins(snr, *snr_axis)
    ratio = from_bins(to_bins(xi2 / true**2, *ratio_axis) + rng.normal(0, 1.5, count), *ratio_axis)
    draws, points = ratio[abs(landed) < 0.3] * snr**2, np.linspace(0.2, 5, 2000)
    density = np.exp(xi2_o3.smoothed_form(degrees, np.array(snr), points, LIMITS))
    mean = np.average(points, weights=density)
    assert mean == pytest.approx(draws.mean(), rel=0.01)
    assert np.average((points - mean) ** 2, weights=density) == pytest.approx(draws.var(), rel=0.08)
