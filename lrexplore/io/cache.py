"""Files that are slow to make or fetch, kept in the user's cache folder.

An entry lives at ``<digest of key>/<digest of content>/<name>`` and arrives there by one rename.
So processes need no lock, and damage shows as a digest that does not match.
"""

import dataclasses
import hashlib
import os
import tempfile
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import platformdirs

from lrexplore._version import __version__
from lrexplore.errors import SearchWarning
from lrexplore.io.files import file_digest, one_line
from lrexplore.scratch import scratch_folder

Build = Callable[[Path], object]


def own_cache_folder() -> Path:
    """Return the user's cache folder, or `scratch_folder` for a user who has no home at all."""
    with suppress(RuntimeError):
        return Path(platformdirs.user_cache_dir("lrexplore")).expanduser().absolute()
    return scratch_folder()


def cache_folder() -> Path:
    """Return the folder named by ``LREXPLORE_CACHE``, or else `own_cache_folder`."""
    chosen = os.environ.get("LREXPLORE_CACHE")
    return Path(os.path.expanduser(chosen)).absolute() if chosen else own_cache_folder()


def content_digest(value: object) -> str:
    """Return a digest of numbers, text, bytes, arrays, and containers or dataclasses of them."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        digest = hashlib.sha256(f"{value.dtype}{value.shape}".encode())
        digest.update(np.ascontiguousarray(value).data)
        return digest.hexdigest()[:16]
    if isinstance(value, Mapping):
        value = set(map(content_digest, value.items()))
    if isinstance(value, set | frozenset):
        value = sorted(map(content_digest, value))
    if isinstance(value, list | tuple | np.ndarray):
        value = [content_digest(item) for item in value]
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def cached_file(name: str, key: object, build: Build, *, versioned: bool = True) -> Path:
    """Return the file ``name`` for ``key``, calling ``build(path)`` to write it if need be.

    ``key`` holds all that the content depends on. Downloads set ``versioned`` to False, to outlive
    an upgrade.
    """
    entry = content_digest((name, key, __version__ if versioned else None))
    stored = _stored(cache_folder() / entry, name)
    if scratch_folder.cache_info().currsize:
        stored += _stored(scratch_folder() / entry, name)
    for path in stored:
        with suppress(OSError):
            if file_digest(path) == path.parent.name:
                return path
    if stored:
        warnings.warn(f"the cached {name} is damaged; making it again", SearchWarning, stacklevel=2)
    try:
        path = _publish(cache_folder() / entry, name, build)
    except OSError as error:
        warnings.warn(
            f"cannot write to the cache {cache_folder()} ({one_line(error)}), so {name} is not "
            "kept; set LREXPLORE_CACHE to another folder",
            SearchWarning,
            stacklevel=2,
        )
        path = _publish(scratch_folder() / entry, name, build)
    for damaged in set(stored) - {path}:
        with suppress(OSError):
            damaged.unlink()
    return path


def _stored(shelf: Path, name: str) -> list[Path]:
    try:
        folders = sorted(folder for folder in shelf.iterdir() if not folder.name.startswith("."))
    except OSError:
        return []
    return [folder / name for folder in folders if os.path.isfile(folder / name)]


def _publish(shelf: Path, name: str, build: Build) -> Path:
    shelf.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=shelf) as folder:
        temporary = Path(folder, name)
        build(temporary)
        path = shelf / file_digest(temporary) / name
        path.parent.mkdir(exist_ok=True)
        return temporary.replace(path)
