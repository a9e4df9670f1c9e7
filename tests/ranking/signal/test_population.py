"""Populations, against closed forms and against the templates that best match drawn sources."""

import numpy as np
import pytest

import lrexplore as lx
from lrexplore.bank.bank import component_masses
from lrexplore.bank.nearness import approximate_match
from lrexplore.bank.waveforms import sample_waveforms

TemplatePrior = lx.models.TemplatePrior
CURVE = lx.read_noise_curve("ligo-o3")


@pytest.fixture(scope="module")
def bank():
    return lx.read_bank("study").within(12, 45)


def test_populations_weight_the_bank_as_stated():
    chirp = np.geomspace(5, 80, 2000)
    chirp = np.concatenate([chirp, chirp[:1000] * 1.0001])  # twice as dense below 20
    rng = np.random.default_rng(0)
    bank = lx.Bank(*component_masses(chirp, rng.uniform(1, 4, 3000)), rng.uniform(-0.9, 0.9, 3000))
    salpeter, spins = (
        TemplatePrior.from_config(bank, population=name).share
        for name in ("salpeter", "masses-spins")
    )
    for share in (salpeter, spins):
        assert share[chirp < 20].sum() == pytest.approx((1 - 4**-1.35) / (1 - 16**-1.35), rel=0.01)
    assert np.min(spins / salpeter) >= 0.05  # no spin is ruled out

    def table(*rows):
        return TemplatePrior.from_config(bank, population="table", population_table=rows).share

    assert table((10, 1), (40, 1))[(chirp > 10) & (chirp < 20)].sum() == pytest.approx(
        0.5, abs=0.02
    )
    with pytest.raises(lx.InputError, match="covers none"):
        table((1, 1), (2, 1))


@pytest.mark.parametrize("mean_spin", [-0.4, 0.4])
def test_a_users_population_predicts_the_best_matching_templates(bank, mean_spin):
    rng, count = np.random.default_rng(0), 5000
    masses, spins = rng.uniform(18, 40, (2, count)), rng.normal(mean_spin, 0.1, (2, count))

    def density(mass1, mass2, spin1, spin2):
        ln_spins = -((spin1 - mean_spin) ** 2 + (spin2 - mean_spin) ** 2) / (2 * 0.1**2)
        return (mass2 > 18) * (mass1 < 40) * np.exp(ln_spins)

    sources = lx.Bank(*masses[:, :300], *spins[:, :300])
    sources, templates = (sample_waveforms(one, 20, 800, spacing=0.05) for one in (sources, bank))
    best = approximate_match(sources, templates, CURVE(templates.frequency)).argmax(axis=1)
    by_function = TemplatePrior.from_function(bank, density)
    by_samples = TemplatePrior.from_samples(bank, *masses[:, 300:], *spins[:, 300:])
    baseline = TemplatePrior.from_config(bank, population="salpeter").logpdf(best).mean()
    assert by_function.logpdf(best).mean() > baseline + 1
    assert by_samples.logpdf(best).mean() > baseline + 1
    assert abs(by_function.share - by_samples.share).sum() / 2 < 0.15


def test_noise_spreads_a_weak_signal_over_neighbouring_templates(small_bank):
    settings = {"population": "table", "population_table": [(30, 1), (32, 1)]}
    prior = TemplatePrior.from_config(small_bank, **settings).in_noise(CURVE)
    recovered = prior.pdf(np.arange(len(small_bank))[:, None], snr=np.geomspace(5, 40, 7))
    assert recovered.sum(axis=0) == pytest.approx(1, abs=1e-3)
    assert np.all(np.diff(recovered[prior.share > 1e-5].sum(axis=0)) > 0)


def test_bad_populations_are_refused(bank):
    for call, message in (
        (lambda: TemplatePrior.from_function(bank, lambda m1, m2, s1, s2: s1), "not negative"),
        (lambda: TemplatePrior.from_function(bank, lambda *_: np.ones(3)), "one value per binary"),
        (lambda: TemplatePrior.from_samples(bank, [1.4, 1.3], 1.3), "covers none"),
        (lambda: TemplatePrior.from_samples(bank, [], []), "a sample or more"),
        (lambda: TemplatePrior.from_samples(bank, 30, 30, spin1z=2), "spins within"),
    ):
        with pytest.raises(lx.InputError, match=message):
            call()
