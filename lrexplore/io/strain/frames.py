"""Strain in GWF frame files, through LALFrame, one frame at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import lal

from lrexplore import limits
from lrexplore.arrays import Array
from lrexplore.detectors.strain import Note
from lrexplore.errors import InputError
from lrexplore.io.files import existing_file
from lrexplore.io.strain.inputs import detector_in
from lrexplore.io.strain.recordings import INJECTION_BITS, QUALITY_BITS, Recording, mask_notes

_TYPES = {
    lal.D_TYPE_CODE: "REAL8",
    lal.S_TYPE_CODE: "REAL4",
    lal.I4_TYPE_CODE: "INT4",
    lal.U4_TYPE_CODE: "UINT4",
    lal.I8_TYPE_CODE: "INT8",
    lal.U8_TYPE_CODE: "UINT8",
}
_MASKS = {"DQMASK": QUALITY_BITS, "INJMASK": INJECTION_BITS}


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


def _series(file: Any, channel: str, frame: int, part: str = "") -> Any:
    import lalframe

    kind = _TYPES.get(lalframe.FrFileQueryChanType(file, channel, frame))
    if kind is None:
        raise InputError(f"the channel {channel} is not real-valued; choose the strain channel")
    return getattr(lalframe, f"FrFileRead{kind}TimeSeries{part}")(file, channel, frame)


def read_frame(path: Path, channel: str, frame: int, first: int, last: int) -> Array:
    """Return part of one channel of one frame."""
    with _opened(path) as file:
        return _series(file, channel, frame).data.data[first:last].copy()


def frame_recordings(path: Path, channel: str | None, detector: str | None) -> list[Recording]:
    """Return each frame of the named channel, or of each detector's only strain channel."""
    import lalframe

    recordings = []
    with _opened(path) as file:
        names = _channels(path)
        for name in _choose(path, names, channel, detector):
            for frame in range(lalframe.FrFileQueryNFrame(file)):
                length = lalframe.FrFileQueryChanVectorLength(file, name, frame)
                limits.check_limit(
                    f"the unpacked size in bytes of {path}", 8 * length, limits.MAX_UNPACKED_BYTES
                )
                header = _series(file, name, frame, "Metadata")
                recordings.append(
                    Recording(
                        path.name,
                        path,
                        name,
                        length,
                        partial(read_frame, path, name, frame),
                        detector_in(name.split(":")[0]),
                        Fraction(header.epoch.ns(), 10**9),
                        1 / header.deltaT,
                        tuple(_quality(file, names, name, frame)),
                        block=length,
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
