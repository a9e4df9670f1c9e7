"""Injections know the time and network that they stand for."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import lrexplore as lx
from lrexplore.sensitivity.coverage import check_coverage
from lrexplore.sensitivity.sampling import draw_injections

START = 1_240_000_000
DATA = lx.Simulation({"H1": "ligo-o3"}, 100, START)
POPULATION = lx.Population(
    "p", mass=(25, 45), approximant="IMRPhenomD", frame="detector", chirp_mass=(28, 30)
)

pytestmark = pytest.mark.filterwarnings("ignore:.*effective injections")


def said_by(call):
    """Return a call's result, and what it said about its injections' time and network."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    return result, " ".join(str(one.message) for one in caught if "draw them" in str(one.message))


def search(injections, data=DATA, **options):
    options |= {"bank": lx.Bank(34, 33), "config": lx.Config(noise_draws=10_000)}
    return said_by(
        lambda: lx.search(
            data, injections=injections, injection_count=40, workers=1, progress=False, **options
        )
    )


@pytest.fixture(scope="module")
def half():
    run, said = search(POPULATION, span=(START, START + 52))
    assert not said and run.injections.drawn_for == (("H1", START + 2, START + 50),)
    return run


def test_lent_injections_give_the_distance_of_their_own_time(half, tmp_path):
    lx.write_injections(half.injections, tmp_path / "injections.h5")
    whole, said = search(tmp_path / "injections.h5")
    assert "drawn for 48 s of the 96 s searched" in said
    whole.save(tmp_path / "run.h5")
    before, nothing = said_by(lambda: half.sensitive_volume(far=1e-4))
    after, again = said_by(lambda: lx.open_run(tmp_path / "run.h5").sensitive_volume(far=1e-4))
    assert again == said and not nothing
    assert after["distance_mpc"][0] == pytest.approx(before["distance_mpc"][0], rel=0.05)
    assert lx.read_injections(tmp_path / "run.h5").drawn_for == half.injections.drawn_for


def test_less_time_is_no_fault_but_more_detectors_are(half):
    few = half.injections[::8]
    assert not search(few, span=(START, START + 40))[1]
    pair = lx.Simulation({"H1": "ligo-o3", "L1": "ligo-o3"}, 52, START)
    assert "without L1 in 48 s" in search(few, pair)[1]


def test_tables_that_do_not_know_their_time_are_judged_by_their_times(half):
    columns = half.injections.columns()
    assert "seem to cover only a part" in search(lx.make_injections(**columns))[1]
    told = lx.make_injections(**columns, drawn_for={"H1": [(START, START + 50)]})
    assert "drawn for 48 s" in search(told)[1]
    assert not search(replace(told[:2], weight=np.zeros(2)))[1]


def test_rows_that_were_taken_out_are_missed(half):
    curves, epochs = DATA.noise_curves, half.observation.epochs
    many = draw_injections(POPULATION, 200, curves, {"H1": [(START + 2, START + 50)]})
    for rows, is_named in ((many.gps < START + 40, True), (many.gps > 0, False)):
        said = said_by(partial(check_coverage, many[rows], ["H1"], epochs, lent=True))[1]
        assert ("seem to cover only a part" in said) == is_named


def test_merged_nights_stand_for_all_their_time(half):
    later, _ = search(POPULATION, span=(START + 48, START + 100))
    merged = lx.merge([half, later])
    assert len(merged.injections.drawn_for) == 2 and not said_by(merged.sensitive_volume)[1]
