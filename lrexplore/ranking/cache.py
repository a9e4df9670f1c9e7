"""A small cache, so that a rerank redoes only what its change touches."""

import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import RLock
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np

from lrexplore import mapped
from lrexplore.scratch import scratch_folder

T = TypeVar("T")


class Cache:
    """The last ``size`` results of each kind. A copy begins empty."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = RLock()  # panels rank in the background while a notebook may rank too
        self._kinds: dict[str, OrderedDict[Hashable, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._size,)

    def holds(self, kind: str, key: Hashable) -> bool:
        """Return whether the result for ``key`` is among the last few."""
        return key in self._kinds.get(kind, ())

    def put(self, kind: str, key: Hashable, result: object) -> None:
        """Keep a result that was built elsewhere."""
        self.get(kind, key, lambda: result)

    def get(self, kind: str, key: Hashable, build: Callable[[], T]) -> T:
        """Return the result for ``key``, building it if it is not among the last few."""
        with self._lock:
            results = self._kinds.setdefault(kind, OrderedDict())
            result = results.pop(key) if key in results else build()
            results[key] = result
            if len(results) > self._size:
                results.popitem(last=False)
            return result


class _Stored:
    """An array, or a named tuple of like ones, in a file that is deleted along with this object."""

    def __init__(self, value: Any) -> None:
        self._tuple: Any = type(value) if isinstance(value, tuple) else None
        self._path = scratch_folder() / f"ranked-{uuid4()}.npy"
        weakref.finalize(self, self._path.unlink, missing_ok=True)
        try:
            np.save(self._path, value, allow_pickle=False)
        except OSError as error:
            raise mapped.no_room(error) from None

    def read(self) -> Any:
        values = np.load(self._path)
        return self._tuple(*values) if self._tuple else values


class CacheOnDisk(Cache):
    """A `Cache` of arrays that wait in temporary files, and so take no memory between uses."""

    def get(self, kind: str, key: Hashable, build: Callable[[], T]) -> T:
        """Return a copy of the result for ``key``, building it if it is not among the last few."""
        result: T = super().get(kind, key, lambda: _Stored(build())).read()
        return result


class Budget:
    """Keeps results until they fill so many bytes, and builds any others anew each time.

    Ranking goes round all the groups in turn, so dropping the oldest would never give a hit. A
    copy that goes to another process keeps nothing.
    """

    def __init__(self, most_bytes: float) -> None:
        self._room = most_bytes
        self._kept: dict[Hashable, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Budget, (0,)

    def get(self, key: Hashable, build: Callable[[], T], size: Callable[[T], int]) -> T:
        """Return the result for ``key``. ``size`` gives the bytes that a result takes."""
        result: T = self._kept[key] if key in self._kept else build()
        if key not in self._kept and size(result) <= self._room:
            self._kept[key] = result
            self._room -= size(result)
        return result
