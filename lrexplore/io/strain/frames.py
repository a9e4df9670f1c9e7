"""Strain in GWF frame files, through LALFrame, one frame at a time.

LALFrame unpacks a frame's whole channel to answer any question about it, even its type or length.
So each is read once, when it is opened, and its samples are kept: in memory while there is
room, or else in a working copy on disk, which is also where workers find them.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from weakref import WeakSet

import lal
import numpy as np

from lrexplore import limits
from lrexplore.arrays import Array
from lrexplore.detectors.strain import Note
from lrexplore.errors import InputError
from lrexplore.io.cache import content_digest
from lrexplore.io.files import existing_file
from lrexplore.io.strain.inputs import detector_in
from lrexplore.io.strain.recordings import INJECTION_BITS, QUALITY_BITS, Recording, mask_notes
from lrexplore.scratch import reserve_scratch, scratch_folder

_TYPES = {
    lal.D_TYPE_CODE: "REAL8",
    lal.S_TYPE_CODE: "REAL4",
    lal.I4_TYPE_CODE: "INT4",
    lal.U4_TYPE_CODE: "UINT4",
    lal.I8_TYPE_CODE: "INT8",
    lal.U8_TYPE_CODE: "UINT8",
}
_MASKS = {"DQMASK": QUALITY_BITS, "INJMASK": INJECTION_BITS}
_MOST_HELD = 2e8  # bytes of samples that stay in memory
_FRAMES_IN_MEMORY = 4  # where there is no working copy: one for each detector


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import lalframe

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)
    try:
        yield lalframe.FrFileOpenURL(str(existing_file(path)))
    except RuntimeError as error:
        raise InputError(f"{path} is cut short or damaged ({error}); fetch it again") from None
    finally:
        lal.ClobberDebugLevel(level)


def _series(file: Any, channel: str, frame: int) -> Any:
    import lalframe

    with suppress(RuntimeError):  # strain is nearly always of this type, and asking costs as much
        return lalframe.FrFileReadREAL8TimeSeries(file, channel, frame)
    kind = _TYPES.get(lalframe.FrFileQueryChanType(file, channel, frame))
    if kind is None:
        raise InputError(f"the channel {channel} is not real-valued; choose the strain channel")
    return getattr(lalframe, f"FrFileRead{kind}TimeSeries")(file, channel, frame)


@dataclass(frozen=True)
class _Frame:
    """One channel of one frame. ``stamp`` is the file's size and time of last change."""

    path: Path
    stamp: tuple[int, int]
    channel: str
    number: int


@lru_cache(maxsize=_FRAMES_IN_MEMORY)
def _unpacked(frame: _Frame) -> Array:
    with _opened(frame.path) as file:
        samples: Array = _series(file, frame.channel, frame.number).data.data.copy()
    return samples


def _working_copy(frame: _Frame, samples: Array) -> Path | None:
    """Write the samples where this machine's workers can read them, if there is room."""
    copy = scratch_folder() / f"{content_digest(frame)}.npy"
    try:
        if not copy.exists():
            if not reserve_scratch(samples.nbytes):
                return None
            np.save(copy, samples)
    except OSError:
        copy.unlink(missing_ok=True)
        return None
    return copy


def _read(frame: _Frame, copy: Path | None, first: int, last: int) -> Array:
    """Return part of a frame. A worker on another machine has no working copy, and unpacks it."""
    if copy is not None:
        with suppress(OSError):
            return np.array(np.load(copy, mmap_mode="r")[first:last])
    return _unpacked(frame)[first:last].copy()


class _Reader:
    """Reads the samples of a frame that was unpacked into LAL's ``series``."""

    def __init__(self, frame: _Frame, series: Any) -> None:
        self._frame, self._series, self._bytes = frame, series, series.data.data.nbytes
        self._copy: Path | None = None
        _holding.add(self)
        if sum(one._bytes for one in _holding) > _MOST_HELD:
            self._leave_memory()

    def _leave_memory(self) -> None:
        if (series := self._series) is not None:
            self._copy, self._series = _working_copy(self._frame, series.data.data), None
            _holding.discard(self)

    def __call__(self, first: int, last: int) -> Array:
        if (series := self._series) is None:
            return _read(self._frame, self._copy, first, last)
        return np.asarray(series.data.data[first:last])

    def __reduce__(self) -> tuple[Any, ...]:
        self._leave_memory()
        return partial, (_read, self._frame, self._copy)


_holding: WeakSet[_Reader] = WeakSet()


def frame_recordings(path: Path, channel: str | None, detector: str | None) -> list[Recording]:
    """Return each frame of the named channel, or of each detector's only strain channel."""
    import lalframe

    recordings = []
    with _opened(path) as file:
        names, status = _channels(path), path.stat()
        for name in _choose(path, names, channel, detector):
            for number in range(lalframe.FrFileQueryNFrame(file)):
                series = _series(file, name, number)
                length = series.data.length
                limits.check_limit(
                    f"the unpacked size in bytes of {path}", 8 * length, limits.MAX_UNPACKED_BYTES
                )
                frame = _Frame(path, (status.st_size, status.st_mtime_ns), name, number)
                recordings.append(
                    Recording(
                        path.name,
                        path,
                        name,
                        length,
                        _Reader(frame, series),
                        detector_in(name.split(":")[0]),
                        Fraction(series.epoch.ns(), 10**9),
                        1 / series.deltaT,
                        tuple(_quality(file, names, name, number)),
                    )
                )
    return recordings


def _channels(path: Path) -> list[str]:
    import lalframe

    file = lalframe.FrameUFrFileOpen(str(path), "r")
    contents = lalframe.FrameUFrTOCRead(file)
    return sorted(
        getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(contents, index)
        for kind in ("Proc", "Sim", "Adc")
        for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(contents))
    )


def _choose(path: Path, names: list[str], channel: str | None, detector: str | None) -> list[str]:
    strain = [name for name in names if "STRAIN" in name.upper() or "HREC" in name.upper()]
    if channel:
        chosen = [name for name in names if channel.upper() in (name.upper(), name.upper()[3:])]
    else:
        chosen = strain or (names if len(names) == 1 else [])
    chosen = [name for name in chosen if name[:2] == detector] or chosen
    if not chosen or len({name[:2] for name in chosen}) < len(chosen):
        listed = strain or names
        choices = ", ".join(listed[:20]) + (", …" if len(listed) > 20 else "")
        raise InputError(f"{path} has the channels {choices}; choose by adding ',channel=NAME'")
    return chosen


def _quality(file: Any, names: list[str], strain: str, frame: int) -> Iterator[Note]:
    for name in names:
        for suffix, bits in _MASKS.items():
            if name[:2] == strain[:2] and "OSC-" in name and name.endswith(suffix):
                mask = _series(file, name, frame)
                yield from mask_notes(mask.data.data, bits, float(mask.epoch), mask.deltaT)
