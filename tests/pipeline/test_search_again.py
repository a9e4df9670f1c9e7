"""A run as the input of a search. Each result is held to a search of the strain itself."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lrexplore as lx
from lrexplore.cli import main
from lrexplore.detectors.strain import Note
from lrexplore.io.strain.selection import as_strain
from lrexplore.pipeline.earlier_run import EarlierStrain

pytestmark = pytest.mark.filterwarnings("ignore::lrexplore.SearchWarning")
START = 1_240_000_000
QUIET = {"workers": 1, "progress": False}
CONFIG = lx.Config.preset("o4").replace(noise_draws=10_000)
BANK = lx.read_bank("demo").within(50, 60)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.events(), second.events())
    pd.testing.assert_frame_equal(first.notes(), second.notes())
    assert first.provenance["inputs"] == second.provenance["inputs"]


@pytest.fixture(scope="module")
def simulation():
    signal = lx.make_injections(gps=START + 20.3, mass1=66, mass2=60, distance=1500)
    curves = {"H1": "ligo-o3", "L1": "ligo-o3"}
    return lx.Simulation(curves, 48, seed=3, signals=signal, glitches="ligo-o3", drift=0.05)


@pytest.fixture(scope="module")
def run(simulation):
    options = {"injections": "imbh", "injection_count": 6}
    return lx.search(simulation, bank=BANK, config=CONFIG, **options, **QUIET)


def test_files_are_searched_again_with_their_segments_gates_and_psd(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "H1", "L1", "-o", "strain", "--duration", "64"]) == 0
    own = {
        "bank": BANK,
        "span": (START + 2, START + 62),
        "vetoes": {"L1": [(START + 50, START + 55)]},
        "gates": {"H1": [(START + 30.2, 0.1, 0.1)]},
        "psd": {"L1": "ligo-o4"},
    }
    first = lx.search("strain", config=CONFIG, output="run.h5", **own, **QUIET)
    command = "search run.h5 -o again.h5 --set coincidence_slack=0.002 --workers 1 --quiet"
    assert main(command.split()) == 0
    again = lx.open_run("again.h5")
    narrow = CONFIG.replace(coincidence_slack=0.002)
    assert again.config == narrow
    direct = lx.search("strain", config=narrow, output="direct.h5", **own, **QUIET)
    assert_same(again, lx.open_run("direct.h5"))
    assert {one.path for one in first.made_from} < {one.path for one in again.made_from}
    assert EarlierStrain.of(again).sources(1)["L1"].psd.name == "ligo-o4"
    assert EarlierStrain.of(direct, {"L1": None}).detectors == ("H1",)

    strain = sorted((tmp_path / "strain").glob("H-*"))[0]
    for output in ("run.h5", strain):
        with pytest.raises(lx.InputError, match="would replace the input"):
            lx.search("run.h5", output=output)
    with pytest.raises(lx.InputError, match="only a run of a Simulation"):
        lx.search(first, curves={"H1": 2})
    assert main(["simulate", "H1", "-o", "other", "--duration", "64", "--seed", "5"]) == 0
    (tmp_path / "other" / strain.name).replace(strain)
    with pytest.raises(lx.InputError, match="H1 strain has changed"):
        lx.search(first)
    strain.unlink()
    with pytest.raises(lx.InputError, match="H1 strain is no longer at"):
        lx.search(first)


def test_series_in_memory_are_searched_again_but_cannot_regain_time(simulation):
    flagged = Note(START + 38, START + 48, "fails CBC category 2")
    source = replace(as_strain(simulation.sources()["H1"]), flags=(flagged,))
    strict = lx.search(source, bank=BANK, config=CONFIG.replace(veto_category=2), **QUIET)
    assert_same(lx.search(strict, **QUIET), strict)
    with pytest.raises(lx.InputError, match="in memory"):
        lx.search(strict, config=CONFIG, **QUIET)


def test_a_simulation_gets_other_curves_and_keeps_its_injections(simulation, run, tmp_path):
    with pytest.warns(lx.SearchWarning) as caught:
        better = lx.search(run, curves={"L1": 2}, **QUIET)
    said = " ".join(str(one.message) for one in caught)
    assert "less sensitive L1" in said and "simulate H1 otherwise" not in said
    curves = {"H1": "ligo-o3", "L1": simulation.noise_curves["L1"].scaled(2)}
    options = {"bank": BANK, "config": CONFIG, "injections": run.injections}
    assert_same(better, lx.search(replace(simulation, curves=curves), **options, **QUIET))
    gain = better.found_missed()["optimal_snr"] / run.found_missed()["optimal_snr"]
    assert gain.between(1, 2.01).all()
    assert lx.compare(run, better).names[1] == "L1=simulated L1, ligo-o3 (×2), seed 3"

    lx.plots.write_report(better, tmp_path / "page.html", baseline=run, sky_maps=0)
    page = (tmp_path / "page.html").read_text()
    assert "A is a search of other data" in page and "ranks the same data" not in page


def test_a_run_that_was_merged_in_time_is_searched_again(simulation):
    def part(first, last, **options):
        span = START + first, START + last
        return lx.search(simulation, bank=BANK[:3], config=CONFIG, span=span, **options, **QUIET)

    early = part(0, 24)
    apart = lx.merge([early, part(26, 48)])
    again = lx.search(apart, **QUIET)
    columns = ["gps", "snr_net", "ln_lr"]
    assert len(apart.events())
    pd.testing.assert_frame_equal(again.events()[columns], apart.events()[columns], atol=1e-3)
    with pytest.warns(lx.SearchWarning, match="spans that meet"):
        assert lx.search(lx.merge([early, part(20, 48)]), **QUIET).live_time == 44
    with pytest.raises(lx.InputError, match="not all given the same L1 PSD"):
        lx.search(lx.merge([early, part(26, 48, psd={"L1": "ligo-o3"})]))


def test_a_new_detector_leaves_the_others_noise_alone(simulation, run):
    site = lx.Site("A2", -31.4, 115.7, 90)
    sources = EarlierStrain.of(run, {site: "ligo-o4", "L1": None}).sources(1)
    assert list(sources) == ["H1", site]
    span = START + 10, START + 14
    own = simulation.sources()["H1"].read(*span)[0]
    np.testing.assert_array_equal(sources["H1"].read(*span)[0], own)
    assert not np.any(EarlierStrain.of(run, seed=4).sources(1)["H1"].read(*span)[0] == own)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"curves": {"V1": 2}}, "no V1 to scale"),
        ({"curves": {"V1": None}}, "no V1 to leave out"),
        ({"curves": {"H1": None, "L1": None}}, "every detector"),
        ({"curves": {"H1": -1}}, "positive number"),
        ({"curves": "ligo-o4"}, "by detector"),
    ],
)
def test_impossible_changes_are_refused(run, options, message):
    with pytest.raises(lx.InputError, match=message):
        lx.search(run, **options)


def test_handed_back_models_do_not_pass_to_another_bank(run):
    own = run.rerank(models={("signal_xi2", 0): run.model("signal_xi2", group=0, detector="H1")})
    with pytest.raises(lx.InputError, match="this run's groups"):
        lx.search(own, chirp_mass=(50, 55))
