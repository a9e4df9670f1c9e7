"""The bonus for a coincidence whose triggers are all too loud for Gaussian noise."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrexplore as lx
from validation.common import START


def test_the_term_is_what_counting_each_pair_once_gives():
    """Of 100,000 coincidences, those of two glitches come in copies of 20."""
    shares, rng = [0.9, 0.6], np.random.default_rng(0)
    both_glitches = np.all(rng.random((100_000, 2)) < shares, axis=1)
    clustered = np.sum(~both_glitches) + np.sum(both_glitches) / 20
    term = lx.models.GlitchPair(np.log(20)).logpdf(shares)
    assert term == pytest.approx(np.log(100_000 / clustered), abs=0.01)


@given(st.lists(st.floats(0, 1), min_size=3, max_size=3), st.floats(0, 20))
def test_only_the_triggers_count_and_a_single_gains_nothing(shares, bonus):
    model = lx.models.GlitchPair(bonus)
    triple, pair, single = model.logpdf(shares, seen=np.tri(3, dtype=bool)[::-1])
    assert single == 0 and -1e-12 <= triple <= pair + 1e-6 and pair <= bonus + 1e-6
    assert pair == pytest.approx(model.logpdf(shares[:2]))


@pytest.mark.parametrize("shares", [0.5, [0.5, 1.2], [np.nan, 1]])
def test_what_is_no_list_of_shares_is_refused(shares):
    with pytest.raises(lx.InputError, match="glitch_share"):
        lx.models.GlitchPair().logpdf(shares)


def test_a_loud_signal_gains_it_and_the_noise_next_to_nothing(small_run):
    events = small_run.events()
    assert events["gps"][0] == pytest.approx(START + 100.3, abs=0.1)
    without = small_run.rerank(glitch_pair_bonus=0).events()
    assert events["ln_lr"][0] - without["ln_lr"][0] == pytest.approx(2.5, abs=0.01)
    # The signal's own triggers, slid against Gaussian noise, are the loudest of the background.
    slid = [
        one.ranking.assessment.inclusive.slid.ln_lr[:100]
        for one in (small_run, small_run.rerank(glitch_pair_bonus=0))
    ]
    assert np.median(slid[0] - slid[1]) < 0.1
