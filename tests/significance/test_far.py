"""Counted rates, on made-up ranks whose true distribution is known."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lrexplore.significance.far import SINGLES_SLOPE, CountedBackground, Tally
from lrexplore.significance.noise_model import NoiseModel, WeightedRanks, expected_above
from lrexplore.significance.p_astro import (
    coincidence_density,
    ln_signal_to_noise,
    noise_share,
    p_astro,
    single_density,
)
from lrexplore.significance.slides import cluster_weights

SECONDS, SLIDES, PER_RUN = 1000.0, 500, 40.0
SLID_TIME = SECONDS * SLIDES
COINCIDENCE, SINGLE = np.False_, np.True_


def tally(ln_lr, seconds):
    ranked = np.sort(np.asarray(ln_lr, float))[::-1]
    return Tally(ranked, np.ones(len(ranked)), np.arange(len(ranked)) % 64, seconds)


def background(slid, singles=()):
    """The noise model has the true shape exp(−x), but ten candidates for each that survives."""
    ln_lr = np.linspace(0, 30, 30_000)
    weight = 10 * PER_RUN * np.exp(-ln_lr) * ln_lr[1]
    model = NoiseModel(*(expected_above(WeightedRanks(x, weight)) for x in (ln_lr, ln_lr - 6)))
    return CountedBackground(tally(slid, SLID_TIME), tally(singles, SECONDS), model)


def slides(seed, slope=1.0):
    return np.random.default_rng(seed).exponential(1 / slope, int(PER_RUN * SLIDES))


@given(seed=st.integers(0, 1000), slope=st.floats(0.5, 1.5), ln_lr=st.floats(0, 40))
def test_the_rate_is_the_slides_own_count_whatever_the_model_says(seed, slope, ln_lr):
    slid = slides(seed, slope)
    louder, rates = np.sum(slid > ln_lr), background(slid).rates(np.array([ln_lr]), COINCIDENCE)
    assert rates.counted[0] * SLID_TIME == pytest.approx(louder + 1)
    assert rates.is_bound[0] == (louder == 0)
    assert rates.far[0] == rates.counted[0] if louder else rates.far[0] <= rates.counted[0]


def test_the_model_continues_the_slides_without_bias():
    """On average, noise beyond a stated rate is as common as stated."""
    far = 0.01 / SLID_TIME
    levels = np.array([background(slides(seed)).curve.threshold(far) for seed in range(150)])
    assert np.mean(PER_RUN * np.exp(-levels) / SECONDS) == pytest.approx(far, rel=0.25)


def test_a_loud_single_counts_only_against_common_coincidences():
    plain, with_single = background(slides(1)), background(slides(1), [50.0])
    rare, common = np.array([9.0]), np.array([3.0])
    assert with_single.rates(rare, COINCIDENCE).far == plain.rates(rare, COINCIDENCE).far
    added = with_single.rates(common, COINCIDENCE).far - plain.rates(common, COINCIDENCE).far
    assert added * SECONDS == pytest.approx(1)


def test_singles_are_counted_and_the_loudest_has_a_bound():
    ranks = 40 - np.arange(20.0)
    rates = background(slides(1), ranks).rates(ranks, SINGLE)
    assert rates.counted * SECONDS == pytest.approx(np.arange(1, 21))
    assert rates.is_bound.tolist() == [True] + 19 * [False]


@pytest.mark.parametrize("slope", [1.0, SINGLES_SLOPE, 0.1])
def test_the_loudest_single_is_about_as_rare_as_it_says_or_rarer(slope):
    """Where the model's slope holds, and where the run's own singles refute it."""
    rng, stated = np.random.default_rng(0), []
    for _ in range(300):
        ranks = rng.exponential(1 / slope, 1 + rng.poisson(1 / slope**1.5))
        rates = background([], ranks).rates(ranks.max(keepdims=True), SINGLE)
        stated.append(rates.far[0] * SECONDS)
    assert np.mean(np.array(stated) < 0.01) < 0.03


def test_a_weighted_sample_of_slides_counts_clusters_without_bias():
    """Each slide holds one cluster of three, whose strides are unrelated to their ranks."""
    rng, count = np.random.default_rng(0), 60_000
    slide, ln_lr = np.repeat(np.arange(count), 3), rng.exponential(1, 3 * count)
    stride = 2.0 ** rng.integers(0, 4, 3 * count)
    kept = slide % stride == 0
    added = cluster_weights(slide[kept], np.zeros(kept.sum()), ln_lr[kept], stride[kept], 4.0)
    for level in (0.0, 1.0, 2.0):
        true = np.sum(ln_lr.reshape(-1, 3).max(axis=1) > level)
        assert added[ln_lr[kept] > level].sum() == pytest.approx(true, rel=0.03)


def test_the_bootstrap_gives_the_scatter_of_a_threshold():
    far = np.array([30 / SLID_TIME])
    levels = np.array(
        [background(slides(seed)).thresholds(far, 100)[0, :, 0] for seed in range(40)]
    )
    assert levels[:, 1:].std(axis=1).mean() == pytest.approx(levels[:, 0].std(), rel=0.3)


@pytest.mark.parametrize("expected", [0.0, 15.0, 0.01])
def test_p_astro_is_the_share_of_signals(expected):
    """With no rate, with the true one, and with one that the run itself refutes."""
    rng, noise = np.random.default_rng(3), background(slides(3)).expected_coincidences
    draws = WeightedRanks(rng.exponential(12, 50_000), np.full(50_000, 1 / 50_000))
    signals = partial(single_density, draws)
    p, true = [], []
    for _ in range(60):
        ln_lr = np.append(rng.exponential(1, rng.poisson(PER_RUN)), rng.exponential(12, 15))
        p.append(p_astro(ln_signal_to_noise(ln_lr, signals, noise), -0.5, expected))
        true.append(np.arange(len(ln_lr)) >= len(ln_lr) - 15)
    p, true = np.concatenate(p), np.concatenate(true)
    for low, high in [(0, 0.1), (0.1, 0.4), (0.4, 0.8), (0.8, 1.1)]:
        own = (p >= low) & (p < high)
        assert abs(true[own].sum() - p[own].sum()) < 3 * np.sqrt(np.sum(p[own] * (1 - p[own])))


def test_at_a_real_rate_one_outlier_is_not_made_a_signal():
    outlier = np.log([20.0, 1e-3, 1e-4])
    assert p_astro(outlier, -0.5)[0] > 0.9
    mean_rate = 0.005 * np.exp(np.log(2) ** 2 / 2)
    odds = 20 * mean_rate
    assert p_astro(outlier, -0.5, 0.005)[0] == pytest.approx(odds / (1 + odds), rel=0.05)


def test_coincidences_rank_below_their_draws_by_an_exponential_loss():
    rng = np.random.default_rng(0)
    draws = WeightedRanks(rng.normal(20, 3, 400_000), np.full(400_000, 0.5 / 400_000))
    edges = np.arange(2.0, 22.1, 0.5)
    counts = np.histogram(draws.ln_lr - rng.exponential(2.0, 400_000), edges)[0]
    expected = 400_000 * coincidence_density(draws, edges[1:] - 0.25, 2.0)
    assert np.all(abs(counts - expected) < 4 * np.sqrt(expected) + 0.01 * expected)


@given(st.integers(0, 10_000))
def test_only_louder_candidates_leave_a_candidates_noise(seed):
    rng = np.random.default_rng(seed)
    ln_lr, p_signal = np.sort(rng.uniform(0, 10, 6))[::-1], rng.random(6)
    slid, holder = tally(rng.uniform(0, 10, 80), SLID_TIME), rng.integers(-1, 6, 80)
    for row, share in enumerate(noise_share(ln_lr, p_signal, slid, holder)):
        around = abs(slid.ln_lr - ln_lr[row]) < 1.5
        of_louder = around & (holder >= 0) & (holder < row)
        assert share == pytest.approx(1 - p_signal[holder[of_louder]].sum() / (around.sum() + 1))
