"""Five of LAL's detectors and a site of one's own, from the simulation to the exported files."""

import pickle
import subprocess
import sys

import numpy as np
import pytest

import lrexplore as lx
from lrexplore.coincidence.windows import window_volume
from lrexplore.detectors.geometry import coincidence_windows
from lrexplore.detectors.sites import LAL_DETECTORS
from validation import geometry, networks
from validation.common import START

GINGIN = networks.GINGIN
SIX = ("H1", "L1", "V1", "K1", "I1", GINGIN)
MERGER = START + 40.3
OPTIONS = {"bank": lx.Bank([25, 30, 35], [25, 30, 35]), "progress": False}


def simulation(detectors, start=START):
    signal = lx.make_injections(gps=MERGER, mass1=30, mass2=30, distance=1200, ra=1, dec=0.2)
    return lx.Simulation(dict.fromkeys(detectors, "ligo-o4"), 64, start, signals=signal)


@pytest.fixture(scope="module")
def run():
    return lx.search(simulation(SIX), workers=1, **OPTIONS)


@pytest.mark.parametrize("detectors", [SIX[:5], (*LAL_DETECTORS[:7], GINGIN)])
def test_window_volume_equals_a_count_of_random_times(detectors):
    windows = coincidence_windows(detectors, 0.005)
    time = np.random.default_rng(0).uniform(-1, 1, (400_000, len(detectors))) * windows[0]
    time[:, 0] = 0
    inside = np.all(
        [(abs(time - one[:, None]) <= w).all(1) for one, w in zip(time.T, windows, strict=True)], 0
    )
    assert window_volume(detectors, 0.005) == pytest.approx(
        inside.mean() * np.prod(2 * windows[0, 1:]), rel=4 / np.sqrt(inside.sum())
    )


@pytest.mark.slow
def test_a_signal_is_found_in_six_detectors_and_fits_one_source(run):
    best = run.events().iloc[0]
    assert best["detectors"] == "H1L1V1K1I1A2"
    assert best["gps"] == pytest.approx(MERGER, abs=0.05)
    found = run.candidates[np.array([best["candidate"]])]
    own = run.model("signal_snr_time_phase", detectors=best["detectors"])
    moved = {**dict.fromkeys(SIX[:5], 1.0), lx.Site("A2", -33, 20, 90): 1.0}
    other = lx.models.SignalSnrTimePhase(moved, own.mean_frequency, own.bandwidth)
    measured = found.snr, found.delay, found.phase
    assert own.logpdf(*measured) > other.logpdf(*measured) + 10
    assert set(np.bitwise_count(run.products.store.slides.detector_set)) >= {2, 3}


@pytest.mark.slow
def test_a_site_travels_in_files_and_pickles_to_a_process_that_never_knew_it(run, tmp_path):
    run.save(tmp_path / "run.h5")
    (tmp_path / "run.pickle").write_bytes(pickle.dumps(run))
    program = (
        "import pickle, lrexplore as lx\n"
        "run = lx.open_run('run.h5').rerank()\n"
        "run.products.details = None  # so that the strain is simulated again\n"
        "assert abs(run.detail()['A2'].snr).max() > 4\n"
        "print(run.detectors, pickle.load(open('run.pickle', 'rb')).detectors)\n"
        "print(round(run.events().ln_lr[0], 3))"
    )
    command = [sys.executable, "-c", program]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert output.stdout == f"{SIX} {SIX}\n{round(run.events().ln_lr[0], 3)}\n"


@pytest.mark.slow
def test_a_site_travels_to_a_dask_worker():
    from distributed import Client, LocalCluster

    data = simulation(["H1", GINGIN])
    options = OPTIONS | {"injections": "bbh", "injection_count": 4}
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster, Client(cluster) as on:
        far_away = lx.search(data, workers=on, **options)
    here = lx.search(data, workers=1, **options)
    assert far_away.events()["detectors"][0] == "H1A2"
    assert far_away.events().equals(here.events())
    assert far_away.found_missed().equals(here.found_missed())


@pytest.mark.slow
def test_runs_with_different_sites_of_one_name_stay_apart():
    moved = lx.Site("A2", -33, 20, 90)
    first, other, again = (
        lx.search(simulation(["H1", site]), workers=1, **OPTIONS)
        for site in (GINGIN, moved, GINGIN)
    )
    assert first.events().equals(again.events())
    assert abs(first.candidates.delay).max() != abs(other.candidates.delay).max()
    later = lx.search(simulation(["H1", moved], START + 64), workers=1, **OPTIONS)
    assert lx.merge([other, later]).detectors == ("H1", moved)
    with pytest.raises(lx.InputError, match="two different sites are named A2"):
        lx.merge([first, later])


@pytest.mark.slow
def test_a_coinc_file_says_where_the_site_is(run, tmp_path):
    with pytest.warns(lx.SearchWarning, match="A2 is a site of your own"):
        (path,) = lx.export(run, tmp_path / "coinc.xml")
    assert "A2@-31.36/115.71/90/0/0" in path.read_text()
    with pytest.raises(lx.InputError, match="BAYESTAR knows only LAL's detectors"):
        lx.localize(run)


@pytest.mark.slow
def test_filtered_signals_follow_the_models():
    network = networks.FIVE | {GINGIN: 0.9}
    found = geometry.recover(400, seed=5, network=network)
    table = geometry.pair_coverage(found)
    table = table[table["pair"].str.contains("I1|A2")]
    assert table["⟨cos(Δφ − model)⟩"].min() > 0.85
    inside = np.average(table["in 90% region"], weights=table["signals"])
    assert inside == pytest.approx(0.9, abs=0.08)
    sets = geometry.detector_sets(found)
    for rows in (sets["set"].str.contains(name) for name in ("I1", "A2", "L1 .*I1 A2")):
        count, expected = sets[rows][["found", "expected"]].sum()
        assert abs(count - expected) < 3 * np.sqrt(expected)


@pytest.mark.slow
def test_the_report_and_the_panels_take_any_network(run, tmp_path):
    lx.plots.write_report(run, tmp_path / "report.html")
    assert "H1L1V1K1I1A2" in (tmp_path / "report.html").read_text()
    for name in ("candidates", "time_phase", "sky", "horizon_ratios"):
        panel = getattr(lx.panels, name)(run)
        if name in ("time_phase", "sky"):
            panel._controls["second"].value = GINGIN
        assert "lx.Site('A2'" in panel.code() or name == "candidates"
        assert not any(part.error for part in panel.parts.values())
    exec(panel.code(), scope := {"run": run})
    assert scope["volume_figure"].axes[0].get_yticklabels()[0].get_text() == "all 6"


def test_the_horizon_panel_forecasts_what_a_detector_adds():
    panel = lx.panels.horizon_ratios(detectors=[GINGIN])
    for name, value in {"K1": "off", "A2": "missed", "horizon_A2": 400}.items():
        panel._controls[name].value = value
    panel._wait()
    ligo = {"H1": 410, "L1": 410}
    ratio = lx.network_volume(ligo | {GINGIN: 400}) / lx.network_volume(ligo)
    assert f"{ratio:.2f} times that of H1 L1." == panel.parts["volume_figure"].charts[0].note
