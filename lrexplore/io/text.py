"""Text and tables as people type them and spreadsheets save them."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lrexplore.arrays import Array
from lrexplore.errors import InputError
from lrexplore.io.files import PathLike, unpacked

MAX_TEXT_BYTES = 2**29

Parse = Callable[[str], float]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TYPOGRAPHY = str.maketrans(
    "\u00a0\u202f\u2009−–“”„‘’", '   --"""\'\'', "\ufeff\u200b\u200e\u200f\x1a"
)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(\1\d{3})*(?P<decimals>(?!\1)[.,]\d+)?")
_MISSING = re.compile(r"(?i)#(n/a|div/0!|value!|ref!|num!|name\?)|n/a|null|none")
_NOT_SECONDS = re.compile(r"[\[(]\s*([muµn]s|min|minutes|h|hours|d|days)\s*[\])]", re.IGNORECASE)
_UNITS = re.compile(r"\s*(\([^)]*\)|\[[^\]]*\])")


def encoding_of(head: bytes) -> str:
    """Return the encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", head[1:256:2]), ("utf-16-be", head[:256:2])):
        if high.count(0) > len(high) / 2:
            return encoding
    return "utf-8-sig"


def plain(text: str) -> str:
    """Return text with a word processor's spaces, minus signs and quotes made ordinary."""
    return text if text.isascii() and "\x1a" not in text else text.translate(_TYPOGRAPHY)


def read_lines(path: PathLike) -> list[str]:
    """Return the lines of a text file, whatever its compression, encoding and line ends."""
    with unpacked(path, MAX_TEXT_BYTES) as file:
        data = file.read()
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        # Numbers and keywords are ASCII in every code page, so the choice cannot change a value.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or plain text")
    return re.split(r"\r*\n|\r", plain(text))


def has_content(line: str) -> bool:
    """Return whether a line is neither empty nor a comment. ``#N/A`` is a spreadsheet's value."""
    text = line.lstrip(' \t,;|"')
    return bool(text) and (not text.startswith(("#", "%", "//")) or bool(_MISSING.match(text)))


def parse_number(text: str) -> float:
    """Return a number that may have a decimal comma, grouped digits or a Fortran exponent."""
    try:
        return float(text)
    except ValueError:
        text = text.strip().lstrip("'")
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[2] or grouped["decimals"] or grouped[1] == "'"):
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", ".").lower().replace("d", "e"))
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a number") from None


def parses(parse: Parse, text: str) -> bool:
    """Return whether ``parse`` accepts the text."""
    try:
        parse(text)
    except InputError:
        return False
    return True


def column_key(title: str) -> str:
    """Return a column's title without its unit, case, spaces and punctuation."""
    return re.sub(r"[^a-z0-9]", "", _UNITS.sub("", title).lower())


@dataclass(frozen=True)
class TextTable:
    """The cells of a table. ``titles`` are the rows above the data, ``rows`` go by line number."""

    source: str
    separator: str | None
    titles: list[list[str]]
    rows: dict[int, list[str]]

    @property
    def width(self) -> int:
        """The usual number of cells in a row."""
        return _usual_width(self.rows.values())

    def header(self, names: Iterable[str]) -> list[str]:
        """Return the keys of the nearest title row that has one of ``names``, or an empty list."""
        wanted = set(names)
        rows = ([column_key(title) for title in row] for row in reversed(self.titles))
        # Between separators the last cells may be empty; between spaces the counts must match.
        width, exact = self.width, self.separator is None and bool(self.rows)
        fitting = (row for row in rows if len(row) == width or (len(row) > width and not exact))
        return next((row for row in fitting if wanted & set(row)), [])

    def column(self, index: int, parse: Parse = parse_number, blank: float | None = None) -> Array:
        """Return one column as numbers. Empty cells are refused, or read as ``blank``."""
        values, marks, width = [], set(), self.width
        widest = max([width, *map(len, self.titles)])
        for line, row in self.rows.items():
            cell = row[index] if index < len(row) else ""
            try:
                if row[0].lower() in ("total", "sum"):
                    raise InputError("a total is not data")
                if len(row) != width and self.separator is None:
                    raise InputError(f"it has {len(row)} values where other lines have {width}")
                if len(row) > widest:
                    raise InputError(f"it has {len(row)} cells where other lines have {width}")
                if not cell and blank is None:
                    raise InputError(f"column {index + 1} is empty")
                values.append(parse(cell) if cell else blank)
                if cell.count(",") + cell.count(".") == 1:
                    marks.add("," in cell)
                elif "," in cell and "." in cell:
                    marks.add(cell.rfind(",") > cell.rfind("."))
                if len(marks) > 1:
                    raise InputError(
                        f"{cell!r} is ambiguous in a column with both decimal points and commas"
                    )
            except InputError as error:
                raise InputError(f"{self.source}, line {line}: {error}; correct it") from None
        return np.array(values, float)


def split_table(lines: list[str], source: PathLike, parse: Parse = parse_number) -> TextTable:
    """Find the separator, the title rows and the data in lines whose values ``parse`` reads."""
    body = {
        number: re.sub(r"\s#(?!N/A|[A-Z/0]+[!?])[^\"]*$", "", line)
        for number, line in enumerate(lines, 1)
        if has_content(line)
    }
    sample = list(body.values())[-200:]
    separator = _separator(sample, parse)
    rows = {number: _cells(line, separator) for number, line in body.items()}
    typical = _typical([_cells(line, separator) for line in sample], parse)
    found = (number for number, row in rows.items() if _is_data(row, typical, parse))
    first = next(found, len(lines) + 1)
    titles = [
        _cells(_UNITS.sub("", line.lstrip("#%/")), separator)
        for line in lines[: first - 1]
        if line.strip()
    ]
    repeated = [row for number, row in rows.items() if number < first]
    data = {n: row for n, row in rows.items() if n >= first and row and row not in repeated}
    margin = min(
        (next(i for i, cell in enumerate(row) if cell) for row in data.values()), default=0
    )
    # An empty column that has a title is no margin: cutting it would shift the titles.
    width = _usual_width(data.values())
    for row in titles:
        if any(row) and len(row) >= width:
            margin = min(margin, next(i for i, cell in enumerate(row) if cell))
    if margin:
        titles = [row[margin:] if not any(row[:margin]) else row for row in titles]
        data = {number: row[margin:] for number, row in data.items()}
    return TextTable(str(source), separator, titles, data)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip().removeprefix("=").strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _usual_width(rows: Iterable[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _separator(sample: list[str], parse: Parse) -> str | None:
    """Return the separator that suits the most lines; None stands for white space."""
    numeric = [line for line in sample if re.search(r"\d", line)] or sample
    for separator in ";|":
        if sum(separator in line for line in numeric) > len(numeric) / 2:
            return separator

    used = [separator for separator in ",\t" if any(separator in line for line in numeric)]
    # Tabs in a run line columns up, unless the cells between them are meant to be empty.
    if "\t" in used and len({line.count("\t") for line in numeric[1:]}) > 1:
        used.remove("\t")
    votes: Counter[str | None] = Counter()
    for line in reversed(numeric):
        scores = {option: _readable(_cells(line, option), parse) for option in [*used, None]}
        best = max(scores.values())
        votes.update(option for option, score in scores.items() if score == best and best[0])
    return max(votes, key=votes.__getitem__, default=used[0] if used else None)


def _readable(cells: list[str], parse: Parse) -> tuple[int, int]:
    """Return how many digits, and how many cells, can be read as values."""
    values = [cell for cell in cells if parses(parse, cell)]
    return sum(map(str.isdigit, "".join(values))), len(values)


def _typical(rows: list[list[str]], parse: Parse) -> list[str]:
    """Return a row whose values sit in the same columns as those of most rows."""
    patterns = [tuple(parses(parse, cell) for cell in row) for row in rows]
    counts = Counter(pattern for pattern in reversed(patterns) if any(pattern))
    return rows[patterns.index(counts.most_common(1)[0][0])] if counts else []


def _is_data(row: list[str], typical: list[str], parse: Parse) -> bool:
    """Tell data from titles. A spoilt row counts as data, so that it is reported, not skipped."""
    cells = [cell for cell in row if cell]
    values = sum(parses(parse, cell) for cell in cells)
    if cells and re.fullmatch(r"[-+.]?\d[\w.,:/+-]*", cells[0]) and 2 * values + 1 >= len(cells):
        return True
    pairs = zip(row, typical, strict=False) if len(row) <= len(typical) else ()
    return 2 * values > len(cells) or any(
        _MISSING.fullmatch(cell)
        or (parses(parse, cell) and parses(parse, other))
        or ("0" in _shape(cell) and _shape(cell) == _shape(other))
        for cell, other in pairs
    )


def _shape(cell: str) -> str:
    """Return what names such as GW150914 and GW151012 have in common."""
    return re.sub(r"\d+", "0", cell)


def check_in_seconds(lines: list[str], table: TextTable) -> None:
    """Refuse a table of times whose last row of titles gives another unit than the second."""
    above = [line for line in lines[: min(table.rows, default=1) - 1] if line.strip()]
    if above and (unit := _NOT_SECONDS.search(above[-1])):
        raise InputError(f"{table.source} has a column in {unit[1]}; give times in seconds")
