"""Compiling kernels with numba, and keeping them on disk for exactly as long as they are right.

numba's own cache watches only the file that defines a kernel. It misses an edit to a helper or a
constant in another file, and compiles again after an edit to a comment. Here a kernel is stored
under a fingerprint of all that goes into it: its code, its options, and each function, constant
and named tuple that it mentions, followed to any depth.
"""

import glob
import hashlib
import inspect
import os
import stat
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching
from numba.core.dispatcher import Dispatcher

from lrexplore._version import __version__
from lrexplore.errors import SearchWarning
from lrexplore.io.cache import cache_folder, own_cache_folder

Decorator = Callable[[Any], Any]

_PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}{sys.abiflags}"
_njit: Callable[..., Decorator] = numba.njit  # its annotations leave out the rarer options


def _codes(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _function_parts(function: FunctionType, seen: set[int]) -> Iterator[object]:
    yield function.__defaults__
    codes = list(_codes(function.__code__))
    names = [name for code in codes for name in code.co_names]
    for code in codes:
        yield code.co_code, code.co_names
        for constant in code.co_consts:
            if not isinstance(constant, CodeType) and (constant != function.__doc__):
                yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
    mentioned = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [one for one in mentioned if isinstance(one, ModuleType)]:
        if module.__name__.partition(".")[0] == function.__module__.partition(".")[0]:
            mentioned += [vars(module)[name] for name in names if name in vars(module)]
    mentioned += [cell.cell_contents for cell in function.__closure__ or ()]
    for value in (*mentioned, *function.__annotations__.values()):
        yield from _parts(value, seen)


def _parts(value: Any, seen: set[int]) -> Iterator[object]:
    """Yield what the compiler takes from ``value``, as things with a faithful ``repr``."""
    if isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, int | float | complex | str | np.generic):
        yield value
    elif id(value) not in seen:
        seen.add(id(value))
        if isinstance(value, Dispatcher):
            yield sorted(
                (name, sorted(option) if isinstance(option, set) else option)
                for name, option in value.targetoptions.items()
            )
            yield from _parts(value.py_func, seen)
        elif isinstance(value, FunctionType):
            yield from _function_parts(value, seen)
        elif hasattr(value, "_defn"):
            # An intrinsic. Its file may define types and operators, which no kernel names.
            yield Path(inspect.getfile(value._defn)).read_bytes()
        elif isinstance(value, type) and hasattr(value, "_fields"):
            yield value.__module__, value.__name__, value._fields
            yield from _parts(tuple(inspect.get_annotations(value).values()), seen)


def fingerprint(kernel: Dispatcher) -> str:
    """Return a digest that changes whenever the kernel would compile to other code."""
    return hashlib.sha256(repr(list(_parts(kernel, set()))).encode()).hexdigest()[:16]


def _is_communal(folder: Path) -> bool:
    """Return whether other users could put a kernel in a folder, which would run as this user."""
    with suppress(OSError):
        status = folder.stat()
        lent = status.st_uid != os.getuid() and os.access(folder, os.W_OK)
        return lent or bool(status.st_mode & stat.S_IWOTH)
    return False


def _folders(function: FunctionType) -> list[Path]:
    """Return where a kernel is looked for. It is kept in the first of them that can be written.

    So the users of a read-only install take what was compiled for them, and add to their own cache.
    """
    package = Path(__version__, function.__module__.rpartition(".")[0])
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        first = Path(chosen, "lrexplore", package)
    else:
        first = Path(inspect.getfile(function)).parent / "__pycache__"
    roots = dict.fromkeys([cache_folder(), own_cache_folder()])
    return [first, *(root / "kernels" / package for root in roots if not _is_communal(root))]


class _Packing(caching.CompileResultCacheImpl):
    """numba's way to store compiled code, without its demand for one folder that it can write."""

    def __init__(self) -> None:
        pass


class _KernelCache(caching.FunctionCache):
    """numba's cache, in any of `_folders`, with files named by fingerprint."""

    def __init__(self, kernel: Dispatcher) -> None:
        self._kernel, self._py_func, self._impl = kernel, kernel.py_func, _Packing()
        self._stem = f"{kernel.py_func.__module__.rpartition('.')[2]}.{kernel.py_func.__name__}"
        self._cache_path, self._enabled = None, True

    @cached_property
    def _stamp(self) -> str:
        # Not before the first call, for a kernel may mention what its module defines further down.
        return fingerprint(self._kernel)

    def _use(self, folder: Path) -> None:
        name, self._cache_path = f"{self._stem}-{self._stamp}.{_PYTHON}", str(folder)
        self._cache_file = caching.IndexDataCacheFile(self._cache_path, name, self._stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for folder in _folders(self._py_func):
            self._use(folder)
            with suppress(Exception):  # a file that is unreadable or damaged, in whatever way
                if (compiled := super().load_overload(sig, target_context)) is not None:
                    return compiled
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if data.library.has_dynamic_globals:  # addresses that hold only in this process
            return
        key, packed = self._index_key(sig, data.codegen), self._impl.reduce(data)
        for folder in _folders(self._py_func):
            self._use(folder)
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                for path in folder.glob(f"{self._stem}-*.{_PYTHON}.*"):
                    if self._stamp not in path.name:
                        path.unlink(missing_ok=True)
                try:
                    self._cache_file.save(key, packed)
                except Exception:  # its index may be damaged; any other cause shows again
                    self._cache_file.flush()
                    self._cache_file.save(key, packed)
                return
        _warn_of_no_folder()


@cache
def _warn_of_no_folder() -> None:
    warnings.warn(
        "compiled code cannot be kept, so each process compiles again; set NUMBA_CACHE_DIR to a "
        "folder that you can write",
        SearchWarning,
        stacklevel=1,
    )


def kernel(**options: Any) -> Decorator:
    """Return a decorator for a function that Python calls. ``options`` are those of ``njit``.

    The function is compiled when first called, is kept on disk, and releases the GIL.
    """

    def decorate(function: Any) -> Any:
        compiled = _njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
        if hasattr(compiled, "py_func"):  # not so under NUMBA_DISABLE_JIT
            compiled._cache = _KernelCache(compiled)
        return compiled

    return decorate


def helper(**options: Any) -> Decorator:
    """Return a decorator for a function that only kernels call. It is stored as part of them.

    Leaving out its entry from Python saves much of the time to compile it.
    """
    return _njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)


def is_compiled(function: Any) -> bool:
    """Return whether a `kernel` is ready, in this process or on disk."""
    if not hasattr(function, "py_func") or function.signatures:
        return True
    pattern = f"*-{fingerprint(function)}.{_PYTHON}.*.nbc"
    return any(glob.glob(pattern, root_dir=folder) for folder in _folders(function.py_func))
