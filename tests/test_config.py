import tomllib
from dataclasses import fields

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrexplore as lx


def test_the_default_is_next_and_o4_has_the_papers_values():
    assert lx.Config() == lx.Config.preset("NEXT")
    config = lx.Config.preset("O4")
    assert not (config.subthreshold or config.glitch_test)
    assert (config.snr_threshold, config.autocorrelation_length) == (4, (701, 351))
    assert (config.mismatch_range, config.single_penalty) == ((0.001, 0.3), -13)
    assert (config.record_length, config.removal_window) == (5000, 10)


@given(low=st.floats(0, 1), times=st.lists(st.floats(1e9, 2e9), max_size=3), flag=st.booleans())
def test_toml_keeps_every_value(low, times, flag):
    config = lx.Config(mismatch_range=[low, 1], removal_times=times, joint_covariance=flag)
    saved = tomllib.loads(config.to_toml())
    assert saved.pop("format_version") == 4
    assert lx.Config(**saved) == config


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"single_penalti": 0}, "did you mean 'single_penalty'"),
        ({"snr_threshold": float("nan")}, "snr_threshold must be a number"),
        ({"group_size": 2.5}, "whole number"),
        ({"group_size": True}, "whole number"),
        ({"xi2": "c"}, "one of a, b, ab, none"),
        ({"mismatch_range": 0.1}, "list of 2"),
        ({"autocorrelation_length": (700, 351)}, "odd"),
        ({"population": "table"}, "population_table"),
    ],
)
def test_impossible_settings_are_named(changes, words):
    with pytest.raises(lx.InputError, match=words):
        lx.Config().replace(**changes)


def test_help_explains_every_setting():
    text = " ".join(lx.Config.__doc__.split())
    assert all(f"{one.name}: {one.metadata['help']}" in text for one in fields(lx.Config))


def test_a_preset_leaves_a_penalty_that_the_user_chose():
    assert lx.read_config("o4", lx.Config()).single_penalty == -13
    assert lx.read_config("o4", lx.Config(single_penalty=-5)).single_penalty == -5
