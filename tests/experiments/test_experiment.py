"""Experiments, sweeps and saved factors, on one short run."""

import os
import shutil
import subprocess
import sys
import tomllib
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import lrexplore as lx
from lrexplore.cli import main
from lrexplore.experiments.description import Design, named_trials, read_design, write_design
from lrexplore.studies import trial_runner
from lrexplore.studies.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::lrexplore.SearchWarning")
QUIET = {"workers": 1, "progress": False}
FAR = 1e-3
PIVOT = 55.0


@dataclass(frozen=True)
class Heavy:
    strength: float
    name: str = "heavy"

    def __call__(self, candidates, observation):
        return self.strength * np.log(observation.bank.chirp_mass[candidates.template] / PIVOT)


TRIALS = {
    "penalty": {"factors": [Heavy(1.0)], "heavy.strength": 400.0},
    "loud only": {"network_snr_threshold": 11},
    "loud only, no xi2": {"network_snr_threshold": 11, "xi2": "none"},
}


@pytest.fixture(scope="module")
def run():
    return lx.search(
        lx.Simulation({"H1": "ligo-o3", "L1": "ligo-o3"}, 64, seed=7),
        bank=lx.read_bank("demo").within(50, 70),
        config=lx.Config.preset("o4").replace(noise_draws=10_000),
        injections=lx.Population("heavy", (58, 78), frame="detector", approximant="IMRPhenomD"),
        injection_count=40,
        **QUIET,
    )


@pytest.fixture(scope="module")
def saved(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first") / "experiment"
    return lx.experiment(run, TRIALS, folder, far=FAR, seeds=2, **QUIET)


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr(trial_runner, "search", lambda *_, **__: pytest.fail("it searched"))


def test_a_new_process_in_a_new_folder_gets_the_same_table(saved, tmp_path):
    shutil.copytree(saved.folder, tmp_path / "sent", ignore=shutil.ignore_patterns("searches"))
    command = "-m lrexplore experiment sent -o again --code sent/factors.py --workers 1 --quiet"
    environment = os.environ | {"PYTHONPATH": os.path.dirname(lx.__path__[0])}
    done = subprocess.run(
        [sys.executable, *command.split()], cwd=tmp_path, env=environment, capture_output=True
    )
    assert b"are the same as those in sent/table.csv" in done.stdout, done.stderr
    for name in ("table.csv", "by_seed.csv", "factors.py"):
        assert (tmp_path / "again" / name).read_text() == (saved.folder / name).read_text()
    assert (saved.table["gained"] + saved.table["lost"] > 0).all(), "every trial did something"


def test_the_folder_describes_it(saved):
    description = tomllib.loads((saved.folder / "experiment.toml").read_text())
    assert description["seeds"] == [7, 8] and description["record"]["injection_seeds"]
    assert description["record"]["versions"]["lrexplore"] == lx.__version__
    assert description["trials"]["penalty"]["factors"][0]["parameters"]["strength"] == 400
    assert "class Heavy" in (saved.folder / "report.html").read_text()
    # The run serves its own seed, and the two trials that filter alike share their searches.
    assert len(list((saved.folder / "searches").glob("*.h5"))) == 3


def test_one_seed_is_the_comparison_of_the_runs(saved, run):
    direct = lx.compare(run, run.rerank(factors=[Heavy(400.0)])).table(FAR, singles=False)
    own = saved.by_seed.query("seed == 7 and trial == 'penalty'")
    columns = ["ratio", "low", "high", "gained", "lost"]
    np.testing.assert_allclose(own[columns], direct[columns])
    np.testing.assert_allclose(own["vt_trial"] / own["vt_baseline"], own["ratio"])


def test_it_resumes_and_stops_at_a_precision_or_a_time(saved, run, no_search, tmp_path):
    folder, trial = shutil.copytree(saved.folder, tmp_path / "copy"), {"one": TRIALS["penalty"]}
    hurried = lx.experiment(run, trial, folder, far=FAR, precision=1e-4, time_limit=1e-6, **QUIET)
    assert hurried.seeds == (7,) and "short of the" in hurried.stopped
    wanted = lx.experiment(run, trial, folder, far=FAR, seeds=2, **QUIET).precision
    assert wanted < hurried.precision
    precise = lx.experiment(run, trial, folder, far=FAR, precision=wanted, **QUIET)
    assert precise.seeds == (7, 8) and "is reached" in precise.stopped


def test_no_code_runs_unless_it_is_named(saved, tmp_path, capsys):
    sent = shutil.copytree(saved.folder, tmp_path / "sent")
    (sent / "factors.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    lx.open_run(sent / "baseline.h5").events()
    assert main(["experiment", str(sent), "-o", str(tmp_path / "again")]) == 2
    assert "--code" in capsys.readouterr().err and not (tmp_path / "ran").exists()
    with pytest.raises(lx.InputError, match="does not define 'Heavy'"):
        lx.repeat_experiment(sent, tmp_path / "again", code=sent / "factors.py")
    assert (tmp_path / "ran").exists()


def test_a_description_written_by_hand(saved, tmp_path, no_search):
    (tmp_path / "mine.toml").write_text(
        f"run = '{saved.folder / 'baseline.h5'}'\n"
        "[baseline]\nfactors = [{name='heavy', definition='Heavy', parameters={strength=0}}]\n"
        "[trials.strong]\nheavy.strength = 400\n"
    )
    code = saved.folder / "factors.py"
    result = lx.repeat_experiment(tmp_path / "mine.toml", tmp_path / "out", code=code, **QUIET)
    assert "+heavy(strength=400)" in (result.folder / "report.html").read_text()
    assert not result.table["extrapolated"].any()


def test_injections_reach_far_enough_for_the_better_network(run):
    own = Trial.of(run)
    better = own.changed({"curves.H1": 3, "curves": {"L1": 3, "I1": "ligo-o3"}})
    flat = lx.Population("flat", euclidean=True)  # so that distances scale with the horizons
    drawn = trial_runner.TrialRunner(run, [own, better], flat, 400)._drawn(7)
    usual = trial_runner.TrialRunner(run, [own], flat, 400)._drawn(7)
    assert np.median(drawn.distance) / np.median(usual.distance) == pytest.approx(3.1, rel=0.15)
    assert {name for name, _, _ in drawn.drawn_for} == {"H1", "L1", "I1"}


def test_sweep_varies_parameters_and_filter_settings(saved, run):
    settings = {"heavy.strength": [0, 400.0], "network_snr_threshold": [7, 11]}
    table = lx.sweep(run.rerank(factors=[Heavy(0)]), settings, far=FAR, **QUIET)
    assert table[list(settings)].to_numpy().tolist() == [[0, 7], [0, 11], [400, 7], [400, 11]]
    own = saved.by_seed.query("seed == 7").set_index("trial")["found"]
    assert table["ratio"][0] == 1 and table["ratio"][1] < 1 and table["found"][0] >= own["penalty"]


def test_a_tuned_factor_is_saved_and_a_colleague_measures_it(run, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tuning = lx.tune(run.rerank(factors=[Heavy(0)]), {"heavy.strength": [400.0]}, far=FAR, **QUIET)
    tuning.save("b.toml")
    trial = run.rerank(factors=tuning.factors)
    expected = lx.compare(run, trial).table(FAR)[["ratio", "low", "high"]]
    assert (expected["ratio"] != 1).all()
    run.save("a.h5")
    trial.save("b.h5")
    lx.open_run("b.h5").save("c.h5")
    for words in ("b.toml --code b_factors.py", "b.h5", "c.h5"):
        assert main(f"compare a.h5 {words} --csv --far {FAR}".split()) == 0
        (tmp_path / "out.csv").write_text(capsys.readouterr().out)
        np.testing.assert_allclose(pd.read_csv("out.csv")[list(expected)], expected, rtol=1e-5)
    moved = (lx.compare(run, one, names="AB").changes(FAR) for one in (trial, lx.open_run("c.h5")))
    pd.testing.assert_frame_equal(*moved)
    for words in ("compare a.h5 b.toml", "rerank b.h5 -o d.h5", "search b.h5 -o d.h5"):
        assert main(words.split()) == 2 and "heavy" in capsys.readouterr().err
    for words in ("sgnl b.h5", "sgnl --config b.toml"):
        assert main(words.split()) == 0
        assert "LEAVE OUT the factor(s) heavy" in capsys.readouterr().out
    for refused in (lx.read_config, run.rerank, run.rerank(factors=[Heavy(1)]).rerank):
        with pytest.raises(lx.InputError, match="heavy"):
            refused("b.toml")


def test_the_workbench_saves_b_with_its_factor(small_run, tmp_path):
    bench = lx.panels.workbench(lx.panels.Session(small_run.rerank(factors=[Heavy(3.0)])))
    bench._controls["path"].value = str(tmp_path / "b.toml")
    bench._controls["Save B"].click()
    (factor,) = lx.read_factors(tmp_path / "b.toml", code=tmp_path / "b_factors.py")
    assert vars(factor) == vars(Heavy(3.0))


@pytest.mark.parametrize(
    ("trials", "options", "message"),
    [
        ({}, {}, "one or more trials"),
        ({"baseline": {}}, {}, "a name of its own"),
        ({"a": {"coincidence_slak": 0}}, {}, "trial 'a'.*did you mean 'coincidence_slack'"),
        ({"a": {"heavy.strength": 1}}, {}, "parameter of no factor"),
        ({"a": {"factors": [Heavy(1)], "heavy.width": 1}}, {}, "it has strength"),
        ({"a": {"curves": {"V1": 2}}}, {}, "no V1 to scale"),
        ({"a": {}}, {"seeds": [1, 1]}, "given twice"),
        ({"a": {}}, {"seeds": 0}, "seeds must be"),
        ({"a": {}}, {"precision": -1}, "precision must be"),
    ],
)
def test_bad_input_is_refused_before_any_work(run, trials, options, message, tmp_path):
    with pytest.raises(lx.InputError, match=message):
        lx.experiment(run, trials, tmp_path / "new", **options)
    assert not (tmp_path / "new").exists()


def test_a_folder_of_other_files_is_left_alone(run, tmp_path):
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(lx.InputError, match="a folder of its own"):
        lx.experiment(run, {"a": "o3"}, tmp_path)


def test_horizons_that_are_half_as_large_again_give_their_cube(run, tmp_path):
    flat = lx.Population(
        "flat", (58, 78), frame="detector", approximant="IMRPhenomD", euclidean=True
    )
    trial = {"better": {"curves": {"H1": 1.5, "L1": 1.5}}}
    options = {"injections": flat, "injection_count": 400, "seeds": 2}
    (row,) = lx.experiment(run, trial, tmp_path, **options, **QUIET).table.itertuples()
    assert 2 < row.low < 1.5**3 < row.high < 5.5


def test_a_bank_a_curve_and_a_site_come_back_from_the_folder(run, tmp_path):
    curve, site = lx.read_noise_curve("ligo-o4").scaled(0.9), lx.Site("A2", -31.4, 115.7, 90)
    changes = {
        "chirp_mass": (50, 56),
        "curves": {site: curve, "H1": 2, "L1": None, "I1": "ligo-o4"},
    }
    trials = named_trials(Trial.of(run), {'a "new"\nnetwork': changes})
    write_design(Design(run, trials), {}, tmp_path)
    again = read_design(tmp_path / "experiment.toml", None).trials
    assert {k: one.filtering for k, one in again.items()} == {
        k: one.filtering for k, one in trials.items()
    }
