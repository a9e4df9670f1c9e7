"""Format 4 of runs and configurations, which added the bonus for glitch pairs."""

from pathlib import Path

import pytest

import lrexplore as lx

HERE = Path(__file__).parent


def test_version_4_run_file_and_configuration():
    run = lx.open_run(HERE / "run-4.h5")
    saved, fresh = run.events(), run.rerank().events()
    assert saved["gps"].iloc[0] == pytest.approx(1240000012.5, abs=0.05)
    assert set(saved) <= set(fresh) and saved["term_glitch_pair"].iloc[0] > 0
    for column in ("ln_lr", "ifar_yr", "term_glitch_pair"):
        assert fresh[column].iloc[0] == pytest.approx(saved[column].iloc[0], rel=1e-3)
    assert len(run.found_missed()) == 6 and len(run.planted()) == 1
    assert lx.read_config(HERE / "config-4.toml") == run.config


@pytest.mark.parametrize("version", [1, 2, 3])
def test_older_files_are_ranked_without_the_bonus(version):
    assert lx.read_config(HERE / f"config-{version}.toml").glitch_pair_bonus == 0
    assert not lx.open_run(HERE / f"run-{version}.h5").rerank().events()["term_glitch_pair"].any()
