"""PyCBC's gating files: the time, half-width and taper of each gate, in s."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from lrexplore.detectors.geometry import detector_name
from lrexplore.detectors.strain import Interval
from lrexplore.errors import InputError
from lrexplore.io.files import PathLike
from lrexplore.io.strain.inputs import detector_in, split_argument
from lrexplore.io.text import has_content, read_lines
from lrexplore.io.times import parse_time, time_table

_TITLES = (
    ("time", "gps", "gpstime", "centre", "center", "tc"),
    ("halfwidth", "window", "zerowidth"),
    ("taper", "taperwidth", "pad", "padwidth"),
)
_LONGEST = 1000.0  # s; a larger half-width or taper is a time in the wrong column


def _interval(time: float, half_width: float, taper: float, source: object) -> Interval:
    """Return what a gate removes: its zeros, and the weaker half of each taper."""
    if not (0 <= half_width <= _LONGEST and 0 <= taper <= _LONGEST):
        raise InputError(
            f"{source}: the gate at {time:.3f} has half-width {half_width:g} s and taper "
            f"{taper:g} s; both must be from 0 to {_LONGEST:g} s"
        )
    reach = half_width + taper / 2
    return time - reach, time + reach


def read_gates(path: PathLike) -> list[Interval]:
    """Return the GPS intervals that a gating file removes."""
    lines = read_lines(path)
    table = time_table(lines, path)
    if not table.rows and sum(map(has_content, lines)) <= 1:
        return []
    header = table.header(_TITLES[0])
    titled = [index for names in _TITLES for index, key in enumerate(header) if key in names]
    if len(titled) != 3 and table.width != 3:
        raise InputError(f"{path} needs three columns: GPS time, half-width and taper in s")
    times, *widths = titled if len(titled) == 3 else range(3)
    rows = np.column_stack([table.column(times, parse_time), *map(table.column, widths)])
    return [_interval(time, half_width, taper, path) for time, half_width, taper in rows.tolist()]


def gates_by_detector(
    given: Any, detectors: Sequence[str], detector: str | None = None
) -> Iterator[tuple[str, Interval]]:
    """Yield each gate with its detector.

    ``given`` is a path, ``"DETECTOR=PATH"``, a (time, half-width, taper), or a list or a mapping
    by detector of these. A file may also tell its detector by its name.
    """
    if isinstance(given, Mapping):
        for key, value in given.items():
            yield from gates_by_detector(value, detectors, detector_name(key))
        return
    if isinstance(given, str | os.PathLike):
        own, path, _ = split_argument(os.fspath(given), ())
        detector, found = own or detector or detector_in(Path(path).name), read_gates(path)
    elif not isinstance(given, Iterable):
        raise InputError(f"a gate is a file or (time, half-width, taper), not {given!r}")
    elif len(items := list(given)) == 3 and all(isinstance(one, Real) for one in items[1:]):
        found = [_interval(parse_time(items[0]), items[1], items[2], "gates")]
    else:
        for item in items:
            yield from gates_by_detector(item, detectors, detector)
        return
    if detector is None and len(detectors) > 1:
        raise InputError(f"say which detector the gates {given} are for: H1=PATH or {{'H1': …}}")
    yield from ((detector or detectors[0], interval) for interval in found)
