"""The rule for what is a signal, and what is removed for it."""

import numpy as np
import pandas as pd
import pytest

import lrexplore as lx
from lrexplore.ranking.noise.background import Background
from lrexplore.significance import assessment, store
from validation import far
from validation.common import START, YEAR

TIMES = START + np.array([40.3, 90.7, 150.2])


@pytest.fixture(scope="module")
def run():
    """Three like signals in one epoch, each quieter than the last. No slid candidate is dropped."""
    signals = lx.make_injections(
        gps=TIMES, mass1=36, mass2=31, distance=[700, 900, 1700], ra=1.0, dec=0.6, inclination=0.4
    )
    curves = dict.fromkeys(["H1", "L1"], "ligo-o3")
    data = lx.Simulation(curves, 200, seed=2, signals=signals)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lrexplore.coincidence.slides._WHOLE_SLIDES", np.inf)
        return lx.search(
            data, bank=lx.read_bank("demo").within(26, 34)[::3], workers=1, progress=False
        )


def louder_in_slides(run, ln_lr, without):
    """Count from scratch the slid clusters above ``ln_lr`` with no trigger near some times."""
    store, ranks = run.products.store, run.ranking.assessment.slides.ln_lr
    slid, epochs = store.slides, run.observation.epochs[store.slides.epoch]
    gps = slid.unslid(epochs.start, epochs.duration, epochs.operating, epochs.slide_step)
    kept = (ranks > ln_lr) & ~(abs(gps[..., None] - np.asarray(without)) < 0.5).any(axis=(1, 2))
    return (
        len(lx.models.cluster(slid.gps[kept], ranks[kept], 4.0, slid.trial[kept]))
        if kept.any()
        else 0
    )


def slid_years(run, vetoed):
    return run.products.store.slid_time() * (1 - vetoed / run.live_time) ** 2 / YEAR


@pytest.mark.parametrize("signal_fap", [0.0, 1e-12, 0.01, 0.9])
def test_each_rate_is_counted_without_the_louder_signals_alone(run, signal_fap):
    trial = run.rerank(signal_fap=signal_fap, remove_contamination=False)
    events = trial.events().query("detectors == 'H1L1'").head(5)
    signals, going = [], True
    for event in events.itertuples():
        louder = louder_in_slides(trial, event.ln_lr, signals)
        if event.far_hz * run.live_time < 0.1:  # beyond that, singles count too
            assert event.ifar_yr == pytest.approx(slid_years(run, len(signals)) / (louder + 1))
        assert event.ifar_is_bound == event.far_extrapolated == (louder == 0)
        going &= event.fap < signal_fap
        assert event.is_signal == going
        signals += [event.gps] * going
    assert len(signals) == {0.0: 0, 0.01: 3}.get(signal_fap, len(signals))


def test_a_loud_signal_would_hide_the_quietest_without_the_rule(run):
    hidden, found = (run.rerank(signal_fap=fap).planted().iloc[2] for fap in (0, 0.01))
    assert found["ifar_is_bound"] and found["ifar_yr"] > 2 * hidden["ifar_yr"]
    assert found["ifar_exclusive_yr"] >= found["ifar_yr"]


def test_the_exclusive_rate_leaves_out_every_candidates_triggers(run):
    trial = run.rerank(signal_fap=0)
    events = trial.events()
    for event in events.query("detectors == 'H1L1'").head(3).itertuples():
        louder = louder_in_slides(trial, event.ln_lr, events["gps"])
        counted = slid_years(run, len(events)) / (louder + 1)
        assert event.ifar_exclusive_yr == pytest.approx(max(counted, event.ifar_yr))


def test_the_removal_threshold_always_acts(run):
    removed = []
    for threshold in (0.0, 1e-100, 3.84e-7, 1.0):
        events = run.rerank(removal_far=threshold).events()
        own = events["removal_reason"] == "FAR below removal_far"
        assert own[events["far_hz"] < threshold].all()
        assert events["removed"].equals(events["removal_reason"] != "")
        removed.append(own.sum())
    assert removed[0] == removed[1] == 0 < removed[2] <= 3 and removed[3] == len(events)


def test_an_exempt_or_listed_time_concerns_that_candidate_alone(run):
    reasons = run.rerank(
        removal_exempt=TIMES[[0, 2]], removal_times=TIMES[2:], removal_far=1e-4
    ).planted()
    assert reasons["removal_reason"].tolist() == [
        "",
        "FAR below removal_far",
        "listed in removal_times",
    ]


def test_a_removal_that_does_not_settle_warns(run, monkeypatch):
    monkeypatch.setattr(assessment, "_MOST_PASSES", 1)
    with pytest.warns(lx.SearchWarning, match="had not settled"):
        run.rerank().events()


@pytest.mark.slow
def test_a_chance_pair_of_chirp_like_glitches_has_the_rate_of_its_like():
    times = {"H1": 30.3 + 40 * np.arange(6), "L1": 45.7 + 37.3 * np.arange(6)}
    times["L1"][3] = times["H1"][3]
    strain = far.chirps_in_each_detector(times, dict.fromkeys(times, np.full(6, 10.0)), 256, seed=2)
    run = lx.search(strain, bank=lx.read_bank("demo").within(35, 70), workers=1, progress=False)
    events = run.events()
    pair = events[abs(events["gps"] - START - times["H1"][3]) < 0.5].iloc[0]
    assert pair["detectors"] == "H1L1" and pair["far_hz"] * YEAR > 1
    assert pair["ifar_exclusive_yr"] >= pair["ifar_yr"]


@pytest.mark.slow
def test_chirp_like_glitches_that_do_not_coincide_are_no_signals():
    events = far.chirp_glitch_run(0, (60, 50), count=8, seconds=400).events()
    assert len(events) >= 16
    assert events["far_hz"].min() * YEAR > 1 and events["p_astro"].max() < 0.5


def test_a_change_that_leaves_the_background_alone_does_not_read_the_record(
    run, monkeypatch, tmp_path
):
    """The slides are ranked in pieces here, as those of a large run are."""
    expected = run.rerank(mismatch_range=(0.01, 0.2)).events()
    monkeypatch.setattr(store, "_ROWS_PER_PIECE", len(run.products.store.slides) // 4)
    run.save(tmp_path / "run.h5")
    in_pieces = lx.open_run(tmp_path / "run.h5").rerank()
    in_pieces.events()
    assert len(list(in_pieces.products.store.slide_pieces())) > 3
    monkeypatch.delattr(Background, "of")
    pd.testing.assert_frame_equal(in_pieces.rerank(mismatch_range=(0.01, 0.2)).events(), expected)
    with pytest.raises(AttributeError):
        in_pieces.rerank(background_smoothing=2).events()


def test_a_large_search_keeps_fewer_slid_candidates_and_counts_as_many(run, monkeypatch):
    monkeypatch.setattr("lrexplore.coincidence.slides._FULL_SAMPLE", 50)
    thin = lx.search(run, workers=1, progress=False)
    assert len(thin.products.store.slides) < len(run.products.store.slides) / 4
    some, every = (one.ranking.assessment.inclusive.slid for one in (thin, run))
    for rank, tolerance in ((10, 0.2), (100, 0.35), (1000, 0.35)):
        level = every.ln_lr[[rank - 1]] - 1e-4
        assert some.louder(level)[0, 0] == pytest.approx(rank, rel=tolerance)
