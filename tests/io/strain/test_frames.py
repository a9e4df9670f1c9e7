import pickle

import lal
import lalframe
import numpy as np
import pytest

from lrexplore import scratch
from lrexplore.io.strain import frames
from lrexplore.io.strain.opening import open_strain

START, RATE = 1_240_000_000, 1024


def write_frame(path, samples):
    kind = "REAL8" if samples.dtype == float else "REAL4"
    series = getattr(lal, f"Create{kind}TimeSeries")(
        "H1:STRAIN", START, 0, 1 / RATE, lal.DimensionlessUnit, len(samples)
    )
    series.data.data = samples
    frame = lalframe.FrameNew(START, len(samples) / RATE, "test", 0, 0, 0)
    getattr(lalframe, f"FrameAdd{kind}TimeSeriesProcData")(frame, series)
    lalframe.FrameWrite(frame, str(path))


@pytest.mark.parametrize("kind", ["f8", "f4"])
@pytest.mark.parametrize(
    ("copy", "unpackings"),
    [("in memory", 1), ("kept", 1), ("sent", 1), ("lost", 2), ("no room", 2)],
)
def test_a_frame_is_not_unpacked_for_every_read(tmp_path, monkeypatch, kind, copy, unpackings):
    samples = (1e-21 * np.random.default_rng(0).standard_normal(8 * RATE)).astype(kind)
    write_frame(tmp_path / "strain.gwf", samples)
    series, calls = frames._series, []
    monkeypatch.setattr(frames, "_series", lambda *given: calls.append(1) or series(*given))
    monkeypatch.setattr(frames, "scratch_folder", lambda: tmp_path)
    monkeypatch.setattr(frames, "reserve_scratch", lambda size: copy != "no room")
    if copy not in ("in memory", "sent"):
        monkeypatch.setattr(frames, "_MOST_HELD", 0)
    source = open_strain(tmp_path / "strain.gwf")["H1"]
    if copy == "sent":  # to a worker, which finds the samples on disk
        sent = pickle.dumps(source)
        source = pickle.loads(sent)
        assert len(sent) < samples.nbytes / 4
    assert any(tmp_path.glob("*.npy")) == (copy not in ("in memory", "no room"))
    if copy == "lost":  # as for a worker on another machine
        next(tmp_path.glob("*.npy")).unlink()
    pieces = [source.read(START + second, START + second + 1)[0] for second in range(8)]
    assert np.array_equal(np.concatenate(pieces), samples)
    assert len(calls) == unpackings


def test_a_rewritten_frame_is_read_anew(tmp_path):
    for seed in (0, 1):
        samples = 1e-21 * np.random.default_rng(seed).standard_normal(RATE)
        write_frame(tmp_path / "strain.gwf", samples)
        source = open_strain(tmp_path / "strain.gwf")["H1"]
        assert np.array_equal(source.read(START, START + 1)[0], samples)


def test_only_the_scratch_of_a_process_that_is_gone_is_removed(tmp_path):
    own, abandoned = scratch.scratch_folder(), tmp_path / "abandoned"
    abandoned.mkdir()
    for folder in (own, abandoned):
        (folder / "samples").touch()
        scratch._remove_if_abandoned(folder)
    assert (own / "samples").exists() and not abandoned.exists()
