"""Compiling kernels with numba, and keeping them on disk for exactly as long as they are right.

numba's own cache watches only the file that defines a kernel. It misses an edit to a helper or a
constant in another file, and compiles again after an edit to a comment. Here a kernel is stored
under a fingerprint of all that goes into it: its code, its options, and each function, constant
and named tuple that it mentions, followed to any depth.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching
from numba.core.dispatcher import Dispatcher

Decorator = Callable[[Any], Any]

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


class _KernelCache(caching.FunctionCache):
    """numba's cache, in its usual folder, with files named by fingerprint."""

    def __init__(self, kernel: Dispatcher) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel
        self._stem = f"{kernel.py_func.__module__.rpartition('.')[2]}.{kernel.py_func.__name__}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Not before now, for a kernel may mention what its module defines further down.
        self._stamp = fingerprint(self._kernel)
        self._python = self._impl.filename_base.rpartition(".")[2]
        name = f"{self._stem}-{self._stamp}.{self._python}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, self._stamp)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # on a full disk the kernel still runs
            for path in Path(self.cache_path).glob(f"{self._stem}-*.{self._python}.*"):
                if self._stamp not in path.name:
                    path.unlink()
            super().save_overload(sig, data)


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
    return any(Path(function._cache.cache_path).glob(f"*-{fingerprint(function)}.*.nbc"))
