"""A run's models give its terms, and changed ones can be handed back."""

import copy
import pickle

import numpy as np
import pytest

import lrexplore as lx
from lrexplore.config import TERMS
from lrexplore.ranking.likelihood import WithSubsets
from lrexplore.ranking.term import Term
from lrexplore.ranking.terms import MODELS

SETTINGS = {"noise_draws": 10_000, "remove_contamination": False}
PER_TRIGGER = ("signal_xi2", "noise_snr", "noise_xi2", "noise_template", "glitch_test")


@pytest.fixture(scope="module")
def run():
    signal = lx.make_injections(gps=1_240_000_040.3, mass1=36, mass2=31, distance=700.0)
    data = lx.Simulation(dict.fromkeys(["H1", "L1"], "ligo-o3"), 96, seed=2, signals=signal)
    config = lx.Config.preset("next").replace(group_size=16, slide_time=2e4, **SETTINGS)
    bank = lx.read_bank("demo").within(30, 45)
    return lx.search(data, bank=bank, config=config, workers=1, progress=False)


def terms(run):
    """Each term of all the zero-lag candidates, clustered or not, and then of the slides."""
    ratio, store = run.ranking.assessment.ratio, run.products.store
    table = lx.Candidates.concatenate([store.candidates, store.slides[:300]])
    return ratio(WithSubsets(table, store.observation)).terms(), table


def test_the_models_give_the_terms_of_the_best_event(run):
    event = run.events().iloc[0]
    one = run.candidates[[event["candidate"]]]
    place = {"template": event["template"], "gps": event["gps"], "detectors": "H1L1"}
    snr, xi2, gps = one.snr[0], one.xi2(run.config.xi2)[0], one.trigger_gps[0]

    def each(name):
        return enumerate(run.model(name, detector=d, **place) for d in run.detectors)

    def model(name):
        return run.model(name, **place)

    ours = {
        "population": model("population").logpdf(event["template"], event["snr_net"]),
        "volume": model("volume").logpdf(event["template"]),
        "signal_detectors": model("signal_detectors").logpdf("H1L1"),
        "signal_snr_time_phase": model("signal_snr_time_phase").logpdf(snr, one.delay, one.phase)[
            0
        ],
        "noise_detectors": -model("noise_detectors").logpdf("H1L1"),
        "noise_time_phase": -model("noise_time_phase").logpdf(one.delay[0]),
        "noise_snr": -sum(m.logpdf(snr[d], gps[d]) for d, m in each("noise_snr")),
        "noise_xi2": -sum(m.logpdf(xi2[d], snr[d], gps[d]) for d, m in each("noise_xi2")),
        "glitch_test": sum(
            m.logpdf(one.glitch_snr[0, d], xi2[d], snr[d], gps[d]) for d, m in each("glitch_test")
        ),
        "single_penalty": model("single_penalty").logpdf("H1L1"),
        "glitch_pair": model("glitch_pair").logpdf(
            [m.glitch_share(xi2[d], snr[d], gps[d]) for d, m in each("noise_xi2")]
        ),
    }
    assert ours == pytest.approx({name: event[f"term_{name}"] for name in ours}, abs=2e-3)
    signal_xi2 = sum(m.logpdf(xi2[d], snr[d]) for d, m in each("signal_xi2"))
    assert signal_xi2 == pytest.approx(event["term_signal_xi2"], abs=0.1)  # the run interpolates
    assert run.model("far")(event["ln_lr"]) == pytest.approx(event["far_hz"])


def test_unchanged_models_change_no_term(run):
    models = {}
    for name in TERMS:
        key = (name,) if name in ("population", "volume") else (name, 1)
        if name in PER_TRIGGER:
            key = (name, 1, "L1")
        models[key] = run.model(name, group=1, detector="L1")
    (before, table), (after, _) = terms(run), terms(run.rerank(models=models))
    assert (run.observation.group[table.template] == 1).any()
    for name in set(TERMS) - {"signal_snr_time_phase"}:  # that one was the median template's
        assert after[name] == pytest.approx(before[name], abs=2e-3), name
    assert np.median(abs(after["signal_snr_time_phase"] - before["signal_snr_time_phase"])) < 0.2


def test_a_changed_model_counts_only_where_it_is_placed(run):
    narrow = run.model("signal_xi2", group=1, detector="H1").replace(mismatch_range=(0.5, 0.6))
    trial = run.rerank(models={("signal_xi2", 1, "H1"): narrow}).rerank(single_penalty=-5)
    (before, table), (after, _) = terms(run), terms(trial)
    placed = (run.observation.group[table.template] == 1) & table.seen[:, 0]
    assert np.array_equal(abs(after["signal_xi2"] - before["signal_xi2"]) > 1e-6, placed)
    assert trial.model("signal_xi2", group=1, detector="H1") is narrow
    assert trial.model("signal_xi2", group=1, detector="L1").mismatch_range == (0.001, 0.3)
    assert trial.rerank(factors=[]).factors == ()


def test_a_handed_back_model_ranks_as_its_setting_does(run):
    prior = lx.models.TemplatePrior.from_config(run.bank[::-1], population="uniform")
    by_model = run.rerank(population=prior, models={"single_penalty": lx.models.SinglePenalty(-3)})
    by_setting = run.rerank(population="uniform", single_penalty=-3)
    for column in ("term_population", "term_volume", "ln_lr", "far_hz"):
        expected = by_setting.events()[column].to_numpy()
        assert by_model.events()[column].to_numpy() == pytest.approx(expected, rel=1e-3)
    assert not np.allclose(terms(by_model)[0]["volume"], terms(run)[0]["volume"])
    assert [factor.name for factor in by_model.rerank(population="salpeter").factors] == [
        "single_penalty"
    ]


def test_bad_requests_name_their_cause(run):
    xi2 = run.model("signal_xi2", group=0, detector="H1")
    other = lx.models.TemplatePrior(lx.Bank(30, 30), [1.0])

    class Broken:
        def logpdf(self, xi2, snr):
            return np.nan * snr

    for call, message in (
        (lambda: run.model("signal_xi"), "did you mean 'signal_xi2'"),
        (lambda: run.model("signal_xi2", detector="H1"), "needs a group"),
        (lambda: run.model("noise_xi2", group=0), "needs a detector"),
        (lambda: run.model("noise_xi2", group=99, detector="H1"), "group must be from 0"),
        (lambda: run.model("noise_xi2", group=0, detector="V1"), "V1 is not in this run"),
        (lambda: run.model("volume", gps=5), "outside the time"),
        (lambda: run.rerank(mismatch_rang=(0, 1)), "did you mean 'mismatch_range'"),
        (lambda: run.rerank(f_low=30), "filtered again"),
        (lambda: run.rerank(models=[xi2]), "must map each term"),
        (lambda: run.rerank(models={"noise_xi2": xi2}), "model of signal_xi2"),
        (lambda: run.rerank(models={"signal_xi2": xi2}, xi2="none"), "is off"),
        (lambda: run.rerank(population=other), "other templates"),
        (lambda: run.rerank(models={("population", 0): other}), "at most"),
        (lambda: run.rerank(models={"noise_xi2": Broken()}).events(), "noise_xi2 gave nan"),
    ):
        with pytest.raises(lx.InputError, match=message):
            call()


def test_a_quiet_detectors_term_follows_from_its_snr_series():
    signal = lx.make_injections(
        gps=1_240_000_030.3, mass1=38, mass2=33, distance=2e3, ra=1, dec=0.6
    )
    curve, bank = lx.read_noise_curve("ligo-o3"), lx.read_bank("demo").within(38, 44)
    data = lx.Simulation({"H1": curve.scaled(0.12), "L1": curve}, 48, seed=3, signals=signal)
    config = lx.Config.preset("next").replace(**SETTINGS)
    run = lx.search(data, bank=bank, config=config, workers=1, progress=False)
    event = run.events().iloc[0]
    one, model = (
        run.candidates[[event["candidate"]]],
        run.model("subthreshold", template=event["template"]),
    )
    white = {name: lx.filters.whiten(data, detector=name) for name in run.detectors}
    _, series = lx.filters.snr_series(white["H1"], run.bank, event["gps"], event["template"])
    ln_b = model.ln_bayes_factor(one.snr[0], one.delay[0], one.phase[0], {"H1": series})
    assert event["term_subthreshold"] != 0
    assert model.logpdf(ln_b, "L1") == pytest.approx(event["term_subthreshold"], abs=0.02)
    assert lx.filters.fit_glitches(white["L1"], event["gps"]) == pytest.approx(one.glitch_snr[0, 1])


@pytest.mark.parametrize("name", sorted(set(TERMS) - {"signal_snr_time_phase"}))
def test_the_search_ranks_with_the_public_model_of_each_place(demo, name):
    """A term's shortcut for all places equals `logpdf` of one model after another."""
    ratio, model = demo.rerank("next").ranking.assessment.ratio, MODELS[name]
    rows = WithSubsets(demo.candidates[:: len(demo.candidates) // 60], demo.observation).rows
    one_by_one = Term._apply_own.__func__(model, ratio, rows)
    assert model._apply_own(ratio, rows) == pytest.approx(one_by_one, abs=2e-3)


def test_a_run_pickles_and_copies(run):
    trial = run.rerank(models={"single_penalty": lx.models.SinglePenalty(-3)})
    for again in (pickle.loads(pickle.dumps(trial)), copy.deepcopy(trial), copy.copy(trial)):
        assert again.events().equals(trial.events())
        assert again.rerank().events().equals(trial.events())
