"""The array alias, a taper, a test of nearness, and the table that candidates are built on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def ramp(x: Array, zero: float, one: float) -> Array:
    """Return a raised cosine that is 0 at ``zero`` and 1 at ``one``, and flat beyond them."""
    return np.sin(np.pi / 2 * np.clip((x - zero) / (one - zero), 0, 1)) ** 2


def near(gps: Array, times: Any, reach: float) -> Array:
    """Return whether each of ``gps`` lies within ``reach`` s of any of ``times``."""
    times = np.sort(times)
    return np.searchsorted(times, gps + reach) > np.searchsorted(times, gps - reach)


@cache
def _field_names(table: Any) -> tuple[str, ...]:
    return tuple(field.name for field in fields(table))


@dataclass(frozen=True, eq=False)
class Table:
    """A dataclass whose array fields share their first axis. Other fields describe all rows."""

    def _items(self) -> Iterator[tuple[str, Any]]:
        kind: Any = type(self)
        return ((name, getattr(self, name)) for name in _field_names(kind))

    def columns(self) -> dict[str, Array]:
        """Return the array fields by name."""
        return {name: value for name, value in self._items() if isinstance(value, np.ndarray)}

    def __len__(self) -> int:
        return len(next(value for _, value in self._items() if isinstance(value, np.ndarray)))

    def __getitem__(self, rows: Array | slice | list[int]) -> Self:
        """Select rows by a mask, a slice or an array of indices."""
        columns = self.columns().items()
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":  # several times faster
            return replace(self, **{name: column.take(rows, axis=0) for name, column in columns})
        return replace(self, **{name: column[rows] for name, column in columns})

    @classmethod
    def concatenate(cls, tables: Sequence[Self]) -> Self:
        """Join one or more tables end to end."""
        parts = [table.columns() for table in tables]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return replace(tables[0], **joined)
