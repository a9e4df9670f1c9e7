"""How things look to a user: tables that print GPS times in full, and where notices go."""

import sys
from typing import TextIO

import pandas as pd


def notice_stream() -> TextIO:
    """Return where progress goes: standard error, except in Jupyter, which paints that red."""
    return sys.stdout if type(sys.stderr).__module__.startswith("ipykernel") else sys.stderr


def _is_time(name: object) -> bool:
    return isinstance(name, str) and (name in ("start", "end") or "gps" in name.split("_"))


def _time_text(gps: float) -> str:
    return f"{gps:.3f}".replace("nan", "NaN")


class _GpsSeries(pd.Series):
    """A column of a `GpsTable`."""

    @property
    def _constructor(self) -> type:
        return _GpsSeries

    @property
    def _constructor_expanddim(self) -> type:
        return GpsTable

    def __repr__(self) -> str:
        if _is_time(self.name) and self.dtype == float:
            with pd.option_context("display.float_format", _time_text):
                return super().__repr__()
        return super().__repr__()


class GpsTable(pd.DataFrame):
    """A pandas table that prints GPS times to the millisecond, where pandas prints 1.240001e+09.

    Only the printing differs, and it carries over to the tables that are made from this one.
    """

    _constructor_sliced = _GpsSeries

    @property
    def _constructor(self) -> type:
        return GpsTable

    def _printable(self) -> pd.DataFrame:
        table = pd.DataFrame(self, copy=True)
        for place, (name, column) in enumerate(self.items()):
            if _is_time(name) and column.dtype == float:
                table.isetitem(place, column.map(_time_text))
        return table

    def __repr__(self) -> str:
        return repr(self._printable())

    def _repr_html_(self) -> str | None:
        return self._printable()._repr_html_()
