"""Strain as text or ``.npy``: one column of samples, or times and samples.

Neither can be entered in the middle, so each is copied once into the cache as bare float64.
"""

import io
import re
from collections.abc import Iterator
from fractions import Fraction
from functools import partial
from itertools import chain, islice
from pathlib import Path

import numpy as np

from lrexplore.arrays import Array
from lrexplore.errors import InputError
from lrexplore.io.cache import cached_file
from lrexplore.io.files import file_digest, file_kind, one_line, unpacked
from lrexplore.io.strain.recordings import (
    STANDARD_NAME,
    NotStrain,
    Recording,
    exact_time,
    read_raw,
)
from lrexplore.io.text import TextTable, encoding_of, plain, split_table

_LINES = 2**17
_HEAD = 300
_TRAILER = 2
"""The copy ends with the first time and the time step, which are NaN if there are no times."""


def text_recordings(path: Path, channel: str | None, detector: str | None) -> list[Recording]:
    """Return the one series of a text or ``.npy`` file."""
    if channel:
        raise InputError(f"{path} has no channels; leave out channel={channel}")
    is_array = file_kind(path) == "npy"
    copy = cached_file(
        "strain.f64",
        file_digest(path),
        lambda target: _copy(path, _array_blocks(path) if is_array else _text_blocks(path), target),
    )
    length = copy.stat().st_size // 8 - _TRAILER
    first, step = read_raw(copy, length, length + _TRAILER).tolist()
    header = "" if is_array else "".join(islice(_lines(path), 20))
    named = re.search(r"(?i)strain for .*\bfor ([A-Z]\d)\b", header)
    stated_rate = re.search(r"(?i)(\d+) samples per second", header)
    stated = re.search(r"(?i)starting GPS (\d+(?:\.\d+)?) duration (\d+)", header)
    start = Fraction(stated[1]) if stated else None
    rate = float(stated_rate[1]) if stated_rate else None
    if step > 0:
        # Printed times are rounded, so the rate is the whole number that explains them.
        whole = round(1 / step)
        rate = whole if abs(whole * step - 1) * length < 0.5 else 1 / step
        start = start if start and first == 0 else exact_time(first, path)
    duration = int(stated[2]) if stated else None
    if (standard := STANDARD_NAME.fullmatch(path.name)) and not duration and not step > 0:
        duration = int(standard["duration"])
        if kilohertz := re.search(r"OSC_(?:\w+_)?(4|16)(?:KHZ)?_", path.name):
            rate = rate or 1024.0 * int(kilohertz[1])
    if rate and duration and length != rate * duration:
        raise InputError(
            f"{path} has {length:,} samples, not the {rate * duration:,.0f} of {duration} s at "
            f"{rate:g} Hz that its name or header states; fetch it again, or correct that"
        )
    stated_detector = named[1].upper() if named else None
    read = partial(read_raw, copy)
    return [Recording(path.name, path, "", length, read, stated_detector, start, rate)]


def _lines(path: Path) -> Iterator[str]:
    with unpacked(path) as file:
        encoding = encoding_of(file.read(256))
        file.seek(0)
        text = io.TextIOWrapper(file, encoding, errors="replace")
        yield from iter(partial(text.readline, 2**16), "")


def _text_blocks(path: Path) -> Iterator[Array]:
    lines = _lines(path)
    head = [plain(line) for line in islice(lines, _HEAD)]
    if any("\0" in line for line in head):
        raise InputError(f"{path} is not HDF5, a frame file or text; check that it is strain")
    # A lone column with decimal commas is not two columns: no time is a bare digit every time.
    lone = sum(bool(re.fullmatch(r"\s*[-+]?\d,\d+[eE]-\d+\s*", line)) for line in head)
    if lone > len(head) / 2:
        head = [line.replace(",", ".") for line in head]
    table = split_table([line.rstrip("\n") for line in head], path)
    if table.width not in (1, 2) or len(head) < _HEAD:
        raise NotStrain(
            f"{path} is not strain: that is a long column of samples, or time and sample"
        )
    done = min(table.rows) - 1
    rest = chain(head[done:], lines)
    while block := list(islice(rest, _LINES)):
        if table.separator != ",":
            block = [line.replace(",", ".") for line in block]
        if any(line.strip() and not line.startswith("#") for line in block):
            yield _numbers(block, table, done)
        done += len(block)


def _numbers(block: list[str], like: TextTable, done: int) -> Array:
    try:
        return np.loadtxt(block, delimiter=like.separator, ndmin=2, quotechar='"')
    except ValueError:
        # The slow reader forgives more, and names the line that it cannot read.
        lead = ["0" + (like.separator or " ") * (like.width - 1) + "0" * (like.width - 1)]
        rows = split_table(lead + [plain(line.rstrip("\n")) for line in block], like.source).rows
        rows = {done + number - 1: row for number, row in rows.items() if number > 1}
        table = TextTable(like.source, like.separator, [], rows)
        return np.column_stack([table.column(index) for index in range(table.width)])


def _array_blocks(path: Path) -> Iterator[Array]:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} is not an array of numbers ({one_line(error)})") from None
    if array.dtype.kind != "f" or not array.ndim or array.shape[1:] not in ((), (1,), (2,)):
        raise NotStrain(f"{path} is not strain: that is one column of samples, or time and sample")
    for first in range(0, len(array), _LINES):
        block = np.asarray(array[first : first + _LINES], float)
        yield block.reshape(len(block), -1)


def _copy(path: Path, blocks: Iterator[Array], target: Path) -> None:
    count, width, first, last, step = 0, 0, np.nan, np.nan, np.nan
    with open(target, "wb") as file:
        for block in blocks:
            width = width or block.shape[1]
            if block.shape[1] != width:
                raise InputError(f"{path} changes its number of columns; correct it")
            if width == 2:
                times = np.append(last, block[:, 0]) if count else block[:, 0]
                if not count:
                    first, step = (
                        times[0],
                        float(np.median(np.diff(times))) if times[1:].size else 1.0,
                    )
                    if not step < 0.01:
                        raise NotStrain(f"{path} is not strain: its first column is not its times")
                for index in np.flatnonzero(~(abs(np.diff(times) - step) < step / 2)):
                    raise InputError(
                        f"the times in {path} are uneven after {times[index]:.6f}; write them "
                        "with more digits, and fill gaps with NaN or split the file there"
                    )
                last = times[-1]
            file.write(block[:, -1].astype("<f8").tobytes())
            count += len(block)
        file.write(np.array([first, (last - first) / max(count - 1, 1)], "<f8").tobytes())
