"""The temporary folder of this process."""

import atexit
import fcntl
import os
import shutil
import stat
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_SCRATCH_PREFIX = "lrexplore-scratch-"
_reserved: list[int] = []


@cache
def scratch_folder() -> Path:
    """Return a temporary folder that lasts until this process ends.

    The process holds a lock on it, so that a later one can tell if a kill left it behind.
    """
    for other in Path(tempfile.gettempdir()).glob(f"{_SCRATCH_PREFIX}*"):
        _remove_if_abandoned(other)
    folder = tempfile.mkdtemp(prefix=_SCRATCH_PREFIX)
    with suppress(OSError):  # a file system without locks
        fcntl.flock(os.open(folder, os.O_RDONLY), fcntl.LOCK_EX)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _remove_if_abandoned(folder: Path) -> None:
    with suppress(OSError):
        status = folder.lstat()
        # An empty one may be so new that it is not locked yet.
        if status.st_uid == os.getuid() and stat.S_ISDIR(status.st_mode) and any(folder.iterdir()):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)
            finally:
                os.close(descriptor)


def reserve_scratch(size: int) -> bool:
    """Return whether ``size`` more bytes of files that only save time may go in `scratch_folder`.

    All such files together get a quarter of the space, since the folder may lie in memory.
    """
    wanted = sum(_reserved) + size
    if wanted > (shutil.disk_usage(scratch_folder()).free + wanted - size) / 4:
        return False
    _reserved[:] = [wanted]
    return True
