"""Fetching one large file from a busy server over a poor connection."""

import logging
import shutil
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from time import sleep
from typing import Any

from lrexplore import limits
from lrexplore.io.cache import cache_folder, content_digest

ATTEMPTS = 6
"""Failures in a row, with no progress between them, after which a download is given up."""

_LOG = logging.getLogger("lrexplore")
_TIMEOUT, _LONGEST_WAIT = 60, 300  # s
_BUSY = (408, 429, 500, 502, 503, 504)


def _wait(reply: Any, failures: int) -> float:
    """Return the seconds that Retry-After asks for, or else a time that doubles each failure."""
    asked = "" if reply is None else reply.headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    try:
        return max(parsedate_to_datetime(asked).timestamp() - time.time(), 0.0)
    except ValueError:
        return 2.0**failures


def _continue(url: str, path: Path, bar: Any) -> None:
    """Append what ``path`` still lacks, or start again if the server cannot send only that."""
    import requests

    have = path.stat().st_size
    # Offsets count the file's own bytes only if it is not compressed on the way.
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={have}-"} if have else {})
    with requests.get(url, stream=True, timeout=_TIMEOUT, headers=headers) as reply:
        continues = reply.headers.get("Content-Range", "").startswith(f"bytes {have}-")
        if have and reply.status_code in (206, 416) and not continues:
            path.write_bytes(b"")
            return _continue(url, path, bar)
        reply.raise_for_status()
        have *= reply.status_code == 206
        size, what = have + int(reply.headers.get("Content-Length", 0)), f"the bytes of {url}"
        limits.check_limit(what, size, limits.MAX_UNPACKED_BYTES)
        bar.total, bar.n = size, have
        with open(path, "ab" if have else "wb") as file:
            for block in reply.iter_content(2**18):
                bar.update(file.write(block))
                limits.check_limit(what, file.tell(), limits.MAX_UNPACKED_BYTES)
            if file.tell() < size:
                raise requests.ConnectionError("the connection closed early")


def _persist(url: str, path: Path, bar: Any) -> None:
    """Go on with a download for as long as it makes progress or the server asks for patience."""
    import requests

    failures, most = 0, path.stat().st_size
    while True:
        try:
            return _continue(url, path, bar)
        except requests.RequestException as error:
            reply, size = error.response, path.stat().st_size
            failures, most = 1 if size > most else failures + 1, max(size, most)
            # With no reply and no byte so far, the user is offline and should hear of it now.
            passing = reply.status_code in _BUSY if reply is not None else size > 0
            seconds = _wait(reply, failures)
            if not passing or failures >= ATTEMPTS or seconds > _LONGEST_WAIT:
                raise
            _LOG.info("%s: the download was interrupted; going on in %.0f s", path.name, seconds)
            sleep(seconds)


def download(url: str, path: Path, progress: bool) -> None:
    """Write a URL's content to ``path``. What a failed call got is kept for the next one."""
    from tqdm import tqdm

    unfinished = cache_folder() / "unfinished" / content_digest(url)
    with suppress(OSError):
        unfinished.replace(path)  # a rename, so only one process can take it over
    path.touch()
    try:
        with tqdm(desc=path.name, unit="B", unit_scale=True, disable=not progress) as bar:
            _persist(url, path, bar)
    except BaseException:
        with suppress(OSError):
            if 0 < path.stat().st_size <= limits.MAX_UNPACKED_BYTES:
                unfinished.parent.mkdir(exist_ok=True)
                shutil.move(path, unfinished)
        raise
