from dataclasses import replace

import numpy as np
import pytest

import lrexplore as lx
from lrexplore.sensitivity.populations import POPULATIONS
from validation import planted, volume
from validation.common import DAY, START

QUIET = {"workers": 1, "progress": False}


@pytest.mark.slow
def test_vt_with_an_snr_threshold_matches_the_closed_form():
    row = volume.with_snr_threshold(1000, seed=1, workers=1).iloc[0]
    assert abs(row["VT"] - row["closed form"]) < 2 * row["error"] < 0.15 * row["VT"]


@pytest.mark.slow
def test_intervals_have_their_stated_coverage():
    assert volume.coverage(150, 400).iloc[0].to_numpy() == pytest.approx(0.95, abs=0.045)


@pytest.mark.slow
def test_a_signal_in_the_strain_ranks_as_it_does_as_an_injection():
    bank = lx.read_bank("demo").within(18, 450)[::2]
    runs = planted.both_ways(2, bank, 18, seed=1, spacing=64, workers=1)
    in_strain, injected = runs[0].candidates, runs[1].ranking.campaign.candidates
    highest = np.array(
        [
            (
                in_strain.network_snr[abs(in_strain.gps - gps) < 0.4].max(initial=0),
                injected.network_snr[injected.trial == row].max(initial=0),
            )
            for row, gps in enumerate(runs[1].injections.gps)
        ]
    )
    highest = highest[highest.max(axis=1) > 8]  # of all of them, whichever template ranks best
    assert len(highest) > 10 and highest[:, 0] == pytest.approx(highest[:, 1], rel=0.05)
    for preset in ("o4", "next"):
        both = planted.side_by_side(runs, preset)
        loud = both[np.fmax(both["snr_net"], both["snr_net_planted"]) > 8]
        assert len(loud) > 10
        same = loud[loud["template"] == loud["template_planted"]]
        assert len(same) > 0.6 * len(loud)
        assert same["snr_net"].to_numpy() == pytest.approx(same["snr_net_planted"], rel=0.03)
        assert abs(planted.agreement(loud)["Δ ln L"]) < 0.5


def test_vt_warns_if_signals_are_left_in_their_own_background(demo):
    with pytest.warns(lx.SearchWarning, match="optimistic"):
        demo.rerank(leave_out_window=0).sensitive_volume()


def test_o4_gains_on_o3_for_light_binaries_and_not_for_the_heaviest(demo):
    table = lx.compare(demo.rerank("o3"), demo).table(1 / DAY).set_index("bin")
    assert table.loc[["BNS", "light BBH"], "low"].min() > 1
    assert not table.loc["IMBH", "significant"]
    assert table.loc["IMBH", "ratio"] == pytest.approx(1, abs=0.1)


def test_with_more_injections_the_gain_for_light_binaries_is_over_three_per_cent(demo):
    light = {"chirp_mass": (1, 15), "injections": POPULATIONS["demo"][:2], "injection_count": 2000}
    run = lx.search(demo, **light, **QUIET)
    table = lx.compare(run.rerank("o3"), run).table(1 / DAY).set_index("bin")
    assert table.loc[["BNS", "light BBH"], "low"].min() > 1.03


def test_next_gains_on_o4_and_loses_in_no_bin(demo):
    table = lx.compare(demo, "next").table(1e-5).set_index("bin")
    assert table.loc["all bins", "low"] > 1 and table["high"].min() >= 1


def test_the_demo_has_injections_in_all_four_bins(demo):
    table = demo.sensitive_volume([1e-9, 1e-5]).set_index(["far_hz", "bin"])
    assert table.loc[1e-9, "injected"].to_dict() == dict.fromkeys(
        ["BNS", "light BBH", "heavy BBH", "IMBH"], 600
    )
    assert np.all(table.loc[1e-5, "vt"] > table.loc[1e-9, "vt"])
    assert table["vt"].between(table["vt_low"], table["vt_high"]).all()
    found = demo.found_missed().query("far_hz <= 1e-5")
    assert found["weight"].sum() == pytest.approx(table.loc[1e-5, "vt"].sum())
    for _, curve in demo.efficiency().groupby("bin"):
        assert curve["efficiency"].iloc[0] > curve["efficiency"].iloc[-1] + 0.3


def test_a_configuration_against_itself_gives_exactly_one(demo):
    comparison = lx.compare(demo, demo.config)
    table = comparison.curves()
    assert (table[["ratio", "low", "high"]] == 1).all(axis=None) and not table["significant"].any()
    assert comparison.changes().empty
    assert "no significant difference" in comparison.summary()


def test_switching_off_xi2_in_glitchy_noise_is_a_significant_loss(demo):
    comparison = lx.compare(demo, demo.config.replace(xi2="none"))
    overall = comparison.table().set_index("bin").loc["all bins"]
    assert overall["significant"] and overall["ratio"] < 1
    lost = comparison.changes().query("change == 'lost'")
    assert len(lost) == overall["lost"]
    assert set(lost["moved_by"]) & {"noise_xi2", "signal_xi2"}


def test_tuning_reports_the_held_out_half_and_saves(demo, tmp_path):
    start, settings = demo.rerank(demo.config.replace(xi2="none")), {"xi2": ["none", "a"]}
    tuning = lx.tune(start, settings, progress=False)
    assert tuning.config.xi2 == "a"
    whole = (
        lx.sweep(start, settings, progress=False).query("xi2 == 'a' and bin == 'all bins'").iloc[0]
    )
    half = tuning.held_out.table().iloc[-1]
    assert half["ratio"] > 1 and half["found"] == pytest.approx(whole["found"] / 2, rel=0.15)
    tuning.save(tmp_path / "best.toml")
    assert start.rerank(tmp_path / "best.toml").config == tuning.config


@pytest.fixture(scope="module")
def injected(small_bank):
    noise = lx.Simulation(dict.fromkeys(["H1", "L1"], "ligo-o3"), 64, seed=6)
    near = lx.Population("near", (30, 36), frame="detector", max_distance=400)
    return noise, lx.search(noise, bank=small_bank, injections=near, injection_count=20, **QUIET)


def test_injections_never_enter_the_background(injected, small_bank):
    noise, run = injected
    assert lx.search(noise, bank=small_bank, **QUIET).events().equals(run.events())


def test_too_few_injections_and_too_small_a_limit_are_warned_of(injected):
    with pytest.warns(lx.SearchWarning) as caught:
        injected[1].sensitive_volume()
    messages = " ".join(str(one.message) for one in caught)
    assert "effective injections" in messages and "cuts off detectable signals" in messages


@pytest.mark.filterwarnings("ignore::lrexplore.SearchWarning")
def test_separately_filtered_runs_compare_if_their_injections_are_the_same(injected, small_bank):
    noise, run = injected
    shorter = run.config.replace(autocorrelation_length=(351, 175))
    with pytest.raises(lx.InputError, match=r"autocorrelation_length.*filtered again"):
        run.rerank(shorter)
    other = lx.search(noise, bank=small_bank, config=shorter, injections=run.injections, **QUIET)
    assert lx.compare(run, other).table()["ratio"].iloc[0] == pytest.approx(1, abs=0.2)
    fewer = lx.search(noise, bank=small_bank, injections=run.injections[:3], **QUIET)
    with pytest.raises(lx.InputError, match="different injections"):
        lx.compare(run, fewer)


def test_injections_of_unknown_distribution_give_found_and_missed_but_no_vt(injected, small_bank):
    given = lx.make_injections(
        gps=START + np.array([20.0, 40, 400]), mass1=33, mass2=31, distance=[300, 1e5, 300]
    )
    run = lx.search(injected[0], bank=small_bank, injections=given, **QUIET)
    assert (run.found_missed()["far_hz"] < 1e-6).tolist() == [True, False]
    with pytest.raises(lx.InputError, match="unknown distribution"):
        run.sensitive_volume()
    with pytest.raises(lx.InputError, match="none of the 3 injections"):
        lx.search(
            injected[0], bank=small_bank, injections=replace(given, gps=given.gps + 1e6), **QUIET
        )


def test_vt_says_what_rests_on_extrapolated_singles_and_can_go_without(demo):
    run = demo.rerank("next", single_penalty=0)
    whole, without = (run.sensitive_volume(singles=singles) for singles in (True, False))
    assert whole["singles_share"].max() > 0 == without["singles_share"].max()
    assert without["vt"].to_numpy() == pytest.approx(whole["vt"] * (1 - whole["singles_share"]))
    found = run.found_missed().query("far_hz <= 3.2e-8 and detectors.str.len() > 2")
    assert found["weight"].sum() == pytest.approx(without["vt"].sum())


def test_a_comparison_says_what_it_would_take_to_settle_it(demo):
    comparison = lx.compare(demo, demo.rerank(mismatch_range=(0.001, 0.29)))
    table = comparison.table([3.2e-8, 1e-5])
    assert table["extrapolated"].equals(table["seconds_needed"] > demo.live_time)
    assert not table["significant"].any() and (table["high"] > table["low"]).all()
    assert (table["injections_needed"] > 600).all()
    assert "s of such data" in comparison.summary() and "injections" in comparison.summary()
