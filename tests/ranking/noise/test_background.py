from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lrexplore as lx
from lrexplore.ranking.likelihood import LikelihoodRatio, SharedModels, WithSubsets
from lrexplore.ranking.noise.background import Background
from lrexplore.ranking.noise.rates import CoincidenceRates
from validation import contamination
from validation.common import START, scattered_bank

ONLINE = lx.Config(background="online", background_update=20)


def test_removal_restores_the_histogram_and_the_rank_of_a_second_signal(small_bank):
    searched = contamination.runs(small_bank)
    alone, kept, removed = contamination.ranks(searched)["ln_lr"]
    assert kept < alone - 2
    assert removed == pytest.approx(alone, abs=0.5)
    group = int(searched["second signal alone"].planted()["group"].iloc[0])
    clean, dirty, cleaned = (contamination.ln_density(run, group) for run in searched.values())
    assert (dirty - clean).max() > 5
    assert abs(cleaned - clean)[clean > -25].max() < 1


def test_removal_is_undone_exactly(small_run):
    assert small_run.events()["removed"].iloc[0]
    off = small_run.rerank(small_run.config.replace(remove_contamination=False))
    exempt = small_run.rerank(
        small_run.config.replace(removal_exempt=small_run.events()["gps"][:1])
    )
    pd.testing.assert_frame_equal(off.events(), exempt.events(), check_exact=True)
    assert off.events()["ln_lr"].iloc[0] != small_run.events()["ln_lr"].iloc[0]
    pd.testing.assert_frame_equal(
        off.rerank(small_run.config).events(), small_run.events(), check_exact=True
    )


def test_removal_takes_just_the_triggers_in_the_window(small_run):
    observation, gps = small_run._observation, START + 100.3
    config = lx.Config(removal_window=6)
    rest = replace(observation, record=observation.record[abs(observation.record.gps - gps) >= 3])
    assert np.array_equal(
        Background(observation, config, (gps,)).counts(), Background(rest, config, ()).counts()
    )


def test_online_ranks_from_earlier_triggers_only(small_run):
    observation, slides = small_run._observation, small_run._products.store.slides
    earlier = replace(observation, record=observation.record[observation.record.gps < START + 90])

    def ln_lr(one, config):
        return LikelihoodRatio(SharedModels(one), config)(WithSubsets(slides, one)).ln_lr

    before = slides.gps < START + 90
    same = ln_lr(observation, ONLINE) == ln_lr(earlier, ONLINE)
    assert before.any() and same[before].all() and not same.all()
    assert not np.any(ln_lr(observation, lx.Config()) == ln_lr(earlier, lx.Config()))


def test_online_removal_needs_the_triggers_to_be_still_in_the_record(small_run):
    def totals(removed, **settings):
        return (
            Background(small_run._observation, ONLINE.replace(**settings), removed)
            .counts()
            .sum(axis=(1, 2, 3, 4))
        )

    loud, untouched = (START + 100.3,), totals(())
    prompt, late = totals(loud), totals(loud, removal_delay=50)
    assert untouched[0] == 0 and prompt[-1] < untouched[-1]
    assert late[6] == pytest.approx(untouched[6]) and late[-1] == pytest.approx(prompt[-1])
    assert totals(loud, removal_delay=50, record_length=30) == pytest.approx(untouched)


def test_offline_segments_hold_their_own_triggers(small_run):
    whole = Background(small_run._observation, lx.Config(), ()).counts()
    parts = Background(small_run._observation, lx.Config(background_segment=70), ()).counts()
    assert len(parts) == 3
    assert parts.sum(axis=0) == pytest.approx(whole[0])


def test_chance_rates_predict_the_slid_coincidences():
    # The model takes one rate for a whole group, so the templates here are much alike.
    config = lx.Config(
        snr_threshold=3.5, network_snr_threshold=0, candidates_per_group=4096, slide_time=2e4
    )
    simulation = lx.Simulation(dict.fromkeys(["H1", "L1", "V1"], "ligo-o3"), 200, seed=8)
    store = lx.search(
        simulation, bank=scattered_bank(30, 0.05, 64), config=config, workers=1, progress=False
    )._products.store
    rates = CoincidenceRates(store.observation, config, ()).exactly[0]
    expected = store.observation.group_sizes @ rates * store.slid_time()
    found = np.bincount(store.slides.detector_set, minlength=8)
    assert found[[3, 5, 6]] == pytest.approx(expected[[3, 5, 6]], rel=0.08)
    assert found[7] == pytest.approx(expected[7], rel=0.2)
