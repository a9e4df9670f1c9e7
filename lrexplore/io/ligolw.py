"""LIGO_LW documents, old and new, through igwn-ligolw."""

import io
import math
from collections.abc import Collection, Mapping
from typing import Any
from xml.sax import SAXException

from lrexplore.errors import InputError
from lrexplore.io.files import PathLike, one_line, unpacked
from lrexplore.io.text import encoding_of

Columns = dict[str, list[Any]]

_MAX_ARRAY_ENTRIES = 2**26  # 0.5 GB; a PSD of 1024 s at 16384 Hz has a quarter of that
_SUB_BANK = "sgnl_svd_bank_Bank"  # an SVD bank repeats this element, each with its own table


def read_document(
    path: PathLike,
    wanted: Mapping[str, Collection[str]] | None = None,
    max_rows: int = 10**7,
    arrays: Collection[str] | None = None,
) -> Any:
    """Parse a document. Only the ``wanted`` columns of each table are kept.

    If ``arrays`` are named, the numbers of all others are skipped, and their ``array`` is None.

    Tables are not held to today's schema, so old ``ilwd:char`` ids and column names pass.
    """
    from igwn_ligolw import ligolw

    class Table(ligolw.Table):
        def __new__(cls, *attrs: Any) -> Any:
            # The base class would swap in the checking class registered for the table's name.
            return list.__new__(cls)

        def append(self, row: Any) -> None:
            if len(self) >= max_rows:
                raise InputError(f"{self.Name} has more than the limit of {max_rows:,} rows")
            super().append(row)

    class Skipped(ligolw.Stream):
        def appendData(self, content: str) -> None:
            pass

    class Handler(ligolw.LIGOLWContentHandler):
        def startStream(self, parent: Any, attrs: Any) -> Any:
            if parent.tagName == "Array":
                if arrays is not None and getattr(parent, "Name", "") not in arrays:
                    return Skipped(attrs)
                if math.prod(parent.shape) > _MAX_ARRAY_ENTRIES:
                    limit = f"{_MAX_ARRAY_ENTRIES:,}"
                    raise InputError(f"an array has more than the limit of {limit} entries")
            return super().startStream(parent, attrs)

        def startTable(self, parent: Any, attrs: Any) -> Any:
            table = Table(attrs)
            table.loadcolumns = set((wanted or {}).get(table.Name, ()))
            return table

    document = ligolw.Document()
    with unpacked(path) as file:
        encoding = encoding_of(file.read(256))
        file.seek(0)
        text = io.TextIOWrapper(file, encoding, errors="replace")
        try:
            parser = ligolw.make_parser(handler := Handler(document))
            handler.setDocumentLocator(parser)
            parser.feed(text.read(2**16).lstrip())
            while block := text.read(2**16):
                parser.feed(block)
            parser.close()
        except InputError as error:
            raise InputError(f"{path}: {error}; split it") from None
        except (SAXException, ligolw.ElementError, ValueError, LookupError, TypeError) as error:
            raise InputError(
                f"{path} is cut short or is not LIGO_LW XML ({one_line(error)}); fetch it again"
            ) from None
    return document


def read_tables(
    path: PathLike, wanted: Mapping[str, Collection[str]], max_rows: int = 10**7
) -> dict[str, Columns]:
    """Return the wanted tables and columns that a document has. The first table is required."""
    tables: dict[str, Columns] = {}
    for table in read_document(path, wanted, max_rows, arrays=()).getElementsByTagName("Table"):
        if table.Name in wanted:
            if table.Name in tables and getattr(table.parentNode, "Name", "") != _SUB_BANK:
                raise InputError(f"{path} has two {table.Name} tables; merge them with ligolw_add")
            names = [name for name in table.columnnames if name in wanted[table.Name]]
            columns = tables.setdefault(table.Name, {})
            for name in names:
                columns.setdefault(name, []).extend(getattr(row, name) for row in table)
    required = next(iter(wanted))
    if required not in tables:
        raise InputError(f"{path} has no {required} table; check that it is the right file")
    return tables
