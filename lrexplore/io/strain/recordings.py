"""Evenly sampled stretches of strain, and the readers that fetch their samples on demand."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from lrexplore.arrays import Array
from lrexplore.detectors.strain import Note
from lrexplore.errors import InputError
from lrexplore.io.hdf5 import member, open_hdf5

BLOCK = 2**21
"""Samples handled at a time."""

QUALITY_BITS = ("DATA", *(f"{kind}_CAT{n}" for kind in ("CBC", "BURST") for n in (1, 2, 3)))
INJECTION_BITS = tuple(f"NO_{kind}_HW_INJ" for kind in ("CBC", "BURST", "DETCHAR", "CW", "STOCH"))
BIT_LABELS = {
    "DATA": "flagged as no data",
    **{f"CBC_CAT{n}": f"fails CBC category {n}" for n in (1, 2, 3)},
    **{f"BURST_CAT{n}": f"fails burst category {n}" for n in (1, 2, 3)},
    "NO_CBC_HW_INJ": "hardware injection (CBC)",
    "NO_BURST_HW_INJ": "hardware injection (burst)",
    "NO_DETCHAR_HW_INJ": "hardware injection (detector characterisation)",
}
"""What a cleared GWOSC bit means. Continuous injections run for months and mark nothing."""

STANDARD_NAME = re.compile(r"[A-Z]+-[^-]+-(?P<start>\d{9,10})-(?P<duration>\d+)(?:[. (].*)?")
"""Observatory, description, GPS start and duration, as in ``H-H1_GWOSC-1126259446-32.hdf5``."""


class NotStrain(InputError):
    """A sound file that holds something else. In a folder it is passed over."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Samples without a break. ``read(i, j)`` returns those from i up to j.

    ``origin`` is the file that they came from, or the digest of a series in memory. What the
    origin does not say is None. ``block`` is how many samples are best read at once.
    ``start_error`` is how far off, in s, a start may be that was stored with too few digits.
    """

    name: str
    origin: Path | str
    channel: str
    length: int
    read: Callable[[int, int], Array]
    detector: str | None = None
    start: Fraction | None = None
    sample_rate: float | None = None
    notes: tuple[Note, ...] = ()
    block: int = BLOCK
    start_error: float = 0.0


def read_dataset(path: Path, name: str, first: int, last: int) -> Array:
    """Return part of an HDF5 dataset."""
    with open_hdf5(path) as file:
        dataset = member(file, name)
        return np.zeros(0) if dataset is None else dataset[first:last]


def read_raw(path: Path, first: int, last: int) -> Array:
    """Return part of a file of bare float64 values."""
    try:
        return np.fromfile(path, "<f8", last - first, offset=8 * first)
    except OSError:
        raise InputError(f"the working copy {path} is gone; open the strain again") from None


def read_array(samples: Array, first: int, last: int) -> Array:
    """Return part of an array."""
    return samples[first:last]


def runs(mask: Array) -> Array:
    """Return the [first, last) indices of each run of True, one run a row."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def mask_notes(mask: Array, bits: Sequence[str], start: float, step: float) -> tuple[Note, ...]:
    """Return the intervals in which each known bit of a GWOSC mask is cleared."""
    values = np.nan_to_num(mask).astype(np.int64)
    return tuple(
        Note(start + first * step, start + last * step, BIT_LABELS[name])
        for bit, name in enumerate(bits)
        if name in BIT_LABELS
        for first, last in runs((values >> bit) & 1 == 0).tolist()
    )


def exact_time(gps: float, source: object) -> Fraction:
    """Return a start time as a fraction, so that sample counts are exact."""
    if not math.isfinite(gps):
        raise InputError(f"the start of {source} is {gps}; it must be a GPS time")
    return Fraction(float(gps))


def rounding_error(gps: object) -> float:
    """Return the step in s of the type that a time was stored in, if that is less than double."""
    value = np.asarray(gps)
    coarse = value.dtype.kind == "f" and value.dtype.itemsize < 8
    return float(np.spacing(abs(value)).max()) if coarse else 0.0
