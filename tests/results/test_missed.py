"""Injections that are placed to be missed in each way are given that reason."""

import numpy as np
import pytest

import lrexplore as lx

START = 1_240_000_000
SOURCE = {"mass1": 36, "mass2": 31, "ra": 1.0, "dec": 0.6, "inclination": 0.4}
# Seconds after the start, distance in Mpc, and the reason. A signal is planted at 100.3 s.
CASES = [
    (30.4, 1200, ""),
    (40.4, 1300, ""),
    (50.4, 90_000, "no trigger"),
    (1.0, 1200, "outside the searched time"),
    (100.5, 1200, "too near a detection"),
    (103.0, 1200, "clustered away"),
    (70.4, 1200, "gated"),
    (20.4, 3400, "ranked too low"),
    (115.4, 25, "gated"),
]
FAR = 1e-19  # Hz; between the rates of SNR 10 and SNR 25


@pytest.fixture(scope="module")
def run(small_bank):
    planted = lx.make_injections(gps=START + 100.3, distance=500, **SOURCE)
    simulation = lx.Simulation({"H1": "ligo-o3", "L1": "ligo-o3"}, 128, seed=2, signals=planted)
    times, distances, _ = zip(*CASES, strict=True)
    injections = lx.make_injections(gps=START + np.array(times), distance=distances, **SOURCE)
    options = {
        "injections": injections,
        "gates": {name: [(START + 70.3, 0.3, 0.0)] for name in ("H1", "L1")},
    }
    return lx.search(simulation, bank=small_bank, workers=1, progress=False, **options)


def test_each_way_of_being_missed_is_named(run):
    table = run.found_missed(FAR, unsearched=True)
    assert list(table["reason"]) == [reason for _, _, reason in CASES]
    by_reason = table.drop_duplicates("reason").set_index("reason")
    for reason, gps in {
        "clustered away": 100.3,
        "too near a detection": 100.3,
        "gated": 70,
    }.items():
        assert by_reason["reason_gps"][reason] == pytest.approx(START + gps, abs=0.3)
        assert f"GPS {START + int(gps)}" in by_reason["explanation"][reason]
    assert "edge of a segment" in by_reason["explanation"]["outside the searched time"]
    terms, faint = table.filter(regex="^term_"), by_reason.loc["ranked too low"]
    shortfall = terms.iloc[:2].mean() - terms.iloc[7]
    assert f"term_{faint['reason_term']}" == shortfall.idxmax() and "faint" in faint["explanation"]
    assert "gates itself" in table["explanation"].iloc[-1]
    assert len(run.found_missed()) == len(CASES) - 1


def test_the_term_that_sinks_an_injection_is_blamed(run):
    def grudge(candidates, observation):
        return -500.0 * (np.abs(candidates.gps - START - 40.4) < 1)

    grudge.name = "grudge"
    row = run.rerank(factors=[grudge]).found_missed().loc[1]
    assert (row["reason"], row["reason_term"]) == ("ranked too low", "grudge")


@pytest.mark.parametrize("far", [1e-9, 1e-4])
def test_exactly_the_missed_have_a_reason(demo, far):
    table = demo.found_missed(far)
    assert ((table["far_hz"] > far) == (table["reason"] != "")).all()
    assert ((table["reason"] != "") == (table["explanation"] != "")).all()
