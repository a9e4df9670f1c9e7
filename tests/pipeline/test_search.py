import os
import signal
import subprocess
import sys
import time
import tracemalloc

import h5py
import numpy as np
import pandas as pd
import pytest

import lrexplore as lx
from lrexplore import executors
from lrexplore.bank.waveforms import waveform
from lrexplore.coincidence import record_on_disk
from lrexplore.io.strain.writer import write_strain
from lrexplore.pipeline import checkpoint
from lrexplore.simulate.signals import optimal_snr
from validation.common import START

QUIET = {"workers": 1, "progress": False}
CONFIG = lx.Config(epoch_length=32, psd_length=64, slide_time=1e4, noise_draws=10_000)


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.events(), second.events(), check_exact=True)
    for table in ("candidates", "slides"):
        ours, theirs = (getattr(run.products.store, table).columns() for run in (first, second))
        assert all(np.array_equal(ours[name], theirs[name]) for name in ours)
    assert np.array_equal(first.observation.record.gps, second.observation.record.gps)


@pytest.fixture(scope="module")
def files(tmp_path_factory, small_bank):
    """Three detectors that start and stop at different times, with two signals."""
    folder = tmp_path_factory.mktemp("strain")
    times = START + np.array([20.5, 220.5])
    spans = {"H1": [(0, 300)], "L1": [(40, 150), (160, 170), (180, 300)], "V1": [(100, 260)]}
    simulation = lx.Simulation(
        {"H1": "ligo-o3", "L1": "ligo-o3", "V1": "virgo-o3"},
        300,
        START,
        seed=3,
        segments={name: (START + np.array(one)).tolist() for name, one in spans.items()},
        signals=lx.make_injections(gps=times, mass1=36, mass2=30, distance=300),
    )
    lx.write_bank(small_bank, folder.parent / "bank.h5")
    lx.write_config(CONFIG, folder.parent / "config.toml")
    return [
        path for source in simulation.sources().values() for path in write_strain(source, folder)
    ]


@pytest.fixture(scope="module")
def serial(files, small_bank):
    return lx.search(files, bank=small_bank, config=CONFIG, **QUIET)


def test_detectors_start_and_stop_at_their_own_times(serial):
    best = serial.events().iloc[:2].sort_values("gps")
    assert best["gps"].to_numpy() == pytest.approx(START + np.array([20.5, 220.5]), abs=0.05)
    assert best["detectors"].iloc[0] == "H1" and best["detectors"].iloc[1].startswith("H1L1")
    horizons, notes = serial.horizons(0), serial.notes().query("kind == 'skipped'")
    for name, span in (("H1", 300), ("L1", 240), ("V1", 160)):
        own = notes[(notes["detector"] == name) & notes["label"].str.contains("segment")]
        searched = (horizons["end"] - horizons["start"])[horizons[name] > 0].sum()
        assert searched + (own["end"] - own["start"]).sum() == span
    frequency = np.arange(20, 870, 0.1)
    power = abs(waveform(serial.bank, 0, frequency)) ** 2 / lx.read_noise_curve("ligo-o3")(
        frequency
    )
    assert horizons["H1"].to_numpy() == pytest.approx(np.sqrt(0.4 * power.sum()) / 8, rel=0.04)


def test_a_detail_shows_the_trigger(serial):
    event = serial.events().iloc[0]
    detail = serial.detail(0)["H1"]
    assert abs(detail.snr[len(detail.snr) // 2]) == pytest.approx(event["snr_H1"], rel=1e-3)
    norm = np.sum(2 - 2 * abs(detail.expected_snr / event["snr_H1"]) ** 2)
    assert np.sum(abs(detail.snr - detail.expected_snr) ** 2) / norm == pytest.approx(
        event["xi2_a_H1"], rel=0.02
    )
    assert abs(detail.bank_snr[detail.bank_rows == event["template"]]) == pytest.approx(
        event["snr_H1"], rel=1e-3
    )


def test_the_order_of_files_and_templates_and_a_pool_change_nothing(serial, files, small_bank):
    again = lx.search(files[::-1], bank=small_bank[::-1], config=CONFIG, workers=2, progress=False)
    assert_same(serial, again)


def test_a_run_file_holds_the_whole_run(serial, tmp_path):
    serial.save(tmp_path / "run.h5")
    opened = lx.open_run(tmp_path / "run.h5")
    assert_same(serial, opened)
    assert_same(serial.rerank("o4-plus"), opened.rerank("o4-plus"))
    assert opened.config == CONFIG and opened.provenance["versions"]["lrexplore"] == lx.__version__
    assert "H1" in opened.provenance["inputs"]["H1"][0]


def test_bad_run_files_are_refused(serial, files, tmp_path):
    path = tmp_path / "run.h5"

    def spoil(change):
        serial.save(path)
        with h5py.File(path, "a") as file:
            change(file)

    for change, words in [
        (lambda file: file.attrs.modify("format_version", 99), "upgrade"),
        (lambda file: file.pop("record"), "damaged"),
        (
            lambda file: file["candidates/template"].write_direct(
                np.full(len(serial.candidates), 10**6)
            ),
            "damaged",
        ),
    ]:
        spoil(change)
        with pytest.raises(lx.InputError, match=words):
            lx.open_run(path)
    path.write_bytes(path.read_bytes()[:50_000])
    for bad, words in (
        (path, "cut short"),
        (files[0], "not a run file"),
        (__file__, "not a run file"),
    ):
        with pytest.raises(lx.InputError, match=words):
            lx.open_run(bad)


def test_a_full_disk_loses_nothing_and_the_search_resumes(
    serial, files, small_bank, tmp_path, monkeypatch
):
    output, options = tmp_path / "run.h5", {"bank": small_bank, "config": CONFIG, **QUIET}
    output.write_text("an earlier result")
    save, calls = np.savez, []

    def filling(*args, **kwargs):
        calls.append(1)
        if len(calls) > 5:
            raise OSError(28, "No space left on device")
        save(*args, **kwargs)

    with monkeypatch.context() as patch, pytest.raises(lx.InputError, match="No space left"):
        patch.setattr(checkpoint.np, "savez", filling)
        lx.search(files, output=output, **options)
    assert output.read_text() == "an earlier result"
    parts = sorted((tmp_path / "run.h5.parts").glob("*.npz"))
    assert len(parts) == 5

    for other, words in [
        ({"config": CONFIG.replace(f_low=25)}, "f_low"),
        ({"bank": small_bank[::2]}, "bank"),
        ({"span": (START, START + 200)}, "strain"),
    ]:
        with pytest.raises(lx.InputError, match=f"different {words}"):
            lx.search(files, output=output, **options | other)

    parts[0].write_bytes(parts[0].read_bytes()[:300])
    saved = {}
    monkeypatch.setattr(
        checkpoint.Checkpoint, "save", lambda self, name, result: saved.setdefault(name, result)
    )
    with pytest.warns(lx.SearchWarning, match="damaged"):
        lx.search(files, output=output, **options)
    assert set(saved) & {part.stem for part in parts} == {parts[0].stem}
    assert_same(serial, lx.open_run(output))
    assert not (tmp_path / "run.h5.parts").exists()


def test_saved_results_are_read_only_when_needed_and_their_loss_is_explained(tmp_path):
    parts, values = checkpoint.Checkpoint(tmp_path / "parts", {}), np.arange(1e6)
    parts.save("task", {"values": values})
    tracemalloc.start()
    results = [parts.save("other", {"values": values + 1}), parts.load("task")]
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < values.nbytes / 10
    assert np.array_equal(results[0]["values"], results[1]["values"] + 1)
    parts.discard()
    with pytest.raises(lx.InputError, match="lost during the search"):
        results[0]["values"]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
def test_the_same_command_goes_on_after_a_signal(serial, files, tmp_path, sent, status):
    shared, output = files[0].parents[1], tmp_path / "run.h5"
    command = [sys.executable, "-m", "lrexplore", "search", *files, "-o", output, "--workers", "2"]
    command += ["--bank", shared / "bank.h5", "--config", shared / "config.toml"]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        wait_for(lambda: len(list(tmp_path.glob("*.parts/*.npz"))) >= 3)
        os.killpg(process.pid, sent)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status and not output.exists()
    subprocess.run(command, check=True, capture_output=True)
    assert_same(serial, lx.open_run(output))


def test_dask_with_a_worker_killed_midway_equals_serial(
    serial, files, small_bank, tmp_path, monkeypatch
):
    from concurrent.futures import ThreadPoolExecutor

    from distributed import Client, LocalCluster, get_task_stream

    monkeypatch.setattr(record_on_disk, "_WORTH_WORKERS", 0)  # so the cluster ranks too
    with (
        LocalCluster(
            n_workers=0, host="127.0.0.1", dashboard_address=None, processes=True
        ) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--host", "127.0.0.1"]
        pair = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            running = thread.submit(
                lx.search,
                files,
                bank=small_bank,
                config=CONFIG,
                output=tmp_path / "run.h5",
                workers=cluster.scheduler_address,
                progress=False,
            )
            wait_for(lambda: running.done() or len(list(tmp_path.glob("*.parts/*.npz"))) >= 2)
            pair[0].kill()
            assert not running.done()
            assert_same(serial, running.result(timeout=240))
            with get_task_stream(client) as stream:
                reranked = serial.rerank("o3", workers=client)
            assert stream.data
            assert_same(lx.open_run(tmp_path / "run.h5").rerank("o3"), reranked)
        finally:
            for worker in pair:
                worker.kill()
                worker.wait()


def test_the_pool_is_sized_from_the_containers_limits(monkeypatch):
    monkeypatch.setattr(executors.loky, "cpu_count", lambda: 64)
    monkeypatch.setattr(executors, "_MEMORY_LIMITS", ())
    monkeypatch.setenv("MEM_LIMIT", str(2 * 2**30))
    assert executors.usable_cores() == 3
    monkeypatch.setenv("CPU_LIMIT", "1.0")
    assert executors.usable_cores() == 1


@pytest.mark.parametrize(
    ("native", "settings"),
    [
        (1024, {}),
        (16384, {}),
        (2048, {"sample_rate": 1024, "psd_segment": 2}),
        (4096, {"sample_rate": 4096, "psd_segment": 8, "group_size": 2}),
        (2048, {"approximant": "IMRPhenomXAS", "f_low": 15, "slide_time": 0, "drift_window": 0}),
    ],
)
def test_other_rates_and_filter_settings_find_the_same_signal(native, settings):
    planted = lx.make_injections(
        gps=START + 70.5, mass1=30, mass2=30, distance=350, approximant="IMRPhenomD"
    )
    data = lx.Simulation(
        dict.fromkeys(["H1", "L1"], "ligo-o3"), 128, sample_rate=native, signals=planted
    )
    bank, config = lx.Bank([30, 31, 29], 30), lx.Config(noise_draws=10_000, **settings)
    run = lx.search(data, bank=bank, config=config, **QUIET)
    expected = np.linalg.norm(optimal_snr(planted, data.noise_curves))
    assert run.events()["snr_net"].iloc[0] == pytest.approx(expected, abs=3 + 0.03 * expected)
    assert run.events()["far_hz"].iloc[0] < 1e-8
    assert abs(run.detail()["H1"].snr).max() == pytest.approx(
        run.events()["snr_H1"].iloc[0], rel=0.005
    )


def test_noise_too_short_for_any_candidate_still_gives_a_run(tmp_path):
    run = lx.search(
        lx.Simulation({"K1": "ligo-o3"}, 16),
        bank=lx.Bank(30, 30),
        output=tmp_path / "run.h5",
        **QUIET,
    )
    opened = lx.open_run(tmp_path / "run.h5")
    assert opened.events().empty and list(opened.events()) == list(run.events())
    assert opened.rerank("o4-plus").counts()["observed"].max() == 0
