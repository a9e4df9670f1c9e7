"""Downloading open strain from the Gravitational Wave Open Science Center into the cache."""

import json
import math
import os
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlparse

from lrexplore.detectors.geometry import DETECTORS, in_order
from lrexplore.detectors.strain import Interval
from lrexplore.errors import InputError, SearchWarning
from lrexplore.io.cache import cached_file
from lrexplore.io.download import download
from lrexplore.io.files import one_line
from lrexplore.io.segments import coalesced
from lrexplore.io.strain.hdf5 import hdf5_recordings
from lrexplore.io.strain.recordings import STANDARD_NAME
from lrexplore.io.strain.selection import interval

EVENT_DURATION = (256.0, 64.0)
"""Seconds before and after an event: a neutron-star inspiral from 20 Hz, and a spectrum."""

_PLAN_VERSION = 2  # in the key of a cached plan; raise it when the choice of files changes

# The first releases of O1 and O2 events were resampled to 4096 Hz with an error in phase, as
# GWOSC's notes on GW150914-v1 say. Version 1 of a later event has other file names, and is sound.
_PHASE_ERROR = re.compile(r"_LOSC_(\w+_)?4_V1-")

Plan = tuple[list[str], Interval, list[str]]
"""The files to download, the span that they cover, and what the user is to be warned of."""


def fetch_event(
    name: str, *, duration: float | tuple[float, float] = EVENT_DURATION, progress: bool = True
) -> tuple[list[Path], Interval]:
    """Return the files of every detector around an event, and the GPS span to search.

    ``duration`` is (seconds before, seconds after), or a total of which a fifth comes after.
    Every version of the event is looked at, unless ``name`` has one, as in ``GW150914-v3``.
    The span is shorter where GWOSC has less. An event fetched once needs no network again.
    """
    event = re.sub(r"(?i)^gw", "GW", name.strip())
    if not re.fullmatch(r"\w[\w.@-]*", event):
        raise InputError(f"{name!r} is not the name of an event; give one such as GW150914")
    before, after = duration if isinstance(duration, Iterable) else (0.8 * duration, duration / 5)
    if not (0 < before < 1e7 and 0 < after < 1e7):
        raise InputError(f"the duration around an event must be positive seconds, not {duration}")
    key = (event, float(before), float(after))
    return _fetch(key, partial(_plan_event, event, before, after), progress)


def fetch_interval(
    start: float | str,
    end: float | str,
    detectors: Iterable[str] | None = None,
    progress: bool = True,
) -> tuple[list[Path], Interval]:
    """Return the files that cover a GPS or UTC interval, and the part of it that they span."""
    span = interval((start, end))
    if isinstance(detectors, str):
        detectors = re.findall(r"[A-Za-z]+\d*", detectors)
    chosen = in_order(detectors or ())
    return _fetch((span, chosen), partial(_plan_interval, span, chosen), progress)


def _host() -> str:
    """Return the server that the gwosc package would use, without the cost of importing it."""
    return os.environ.get("GWOSC_SERVER_URL", "https://gwosc.org").rstrip("/")


@contextmanager
def _online(what: str) -> Iterator[None]:
    import requests
    from tenacity import RetryError

    try:
        yield
    except InputError:
        raise
    except (requests.ConnectionError, requests.Timeout):
        raise InputError(
            f"cannot reach {_host()} for {what}, which is not in the cache; "
            "connect to the internet, or give strain files"
        ) from None
    except (requests.RequestException, RetryError, KeyError, TypeError, ValueError) as error:
        if getattr(getattr(error, "response", None), "status_code", None) == 404:
            raise InputError(f"GWOSC does not have {what}; check its event list") from None
        raise InputError(
            f"GWOSC did not deliver {what} ({one_line(error)}); try again later"
        ) from None


def _fetch(key: Any, plan: Callable[[], Plan], progress: bool) -> tuple[list[Path], Interval]:
    def write_plan(path: Path) -> None:
        path.write_text(json.dumps(plan()))

    listing = cached_file("gwosc.json", (_host(), _PLAN_VERSION, key), write_plan, versioned=False)
    urls, (start, end), remarks = json.loads(listing.read_text())
    for remark in remarks:
        warnings.warn(remark, SearchWarning, stacklevel=3)
    paths = [
        cached_file(_file_name(url), url, partial(_download, url, progress), versioned=False)
        for url in urls
    ]
    return paths, (float(start), float(end))


def _versions(event: str) -> list[dict[str, Any]]:
    """Return GWOSC's records of an event, newest first: all, unless the name chooses one.

    The newest is often a reanalysis that has no files of its own, or lists fewer detectors.
    """
    from gwosc.api import v2

    named = v2.fetch_event_version(event, host=_host()) | {"shortName": event}
    if re.search(r"-v\d+$|@", event):
        return [named]
    # An event's name may have grown between catalogues, so its versions are found by time.
    around = (math.floor(named["gps"]) - 1, math.ceil(named["gps"]) + 1)
    others = v2.fetch_event_versions(segment=around, host=_host())
    return [named, *sorted(others, key=lambda record: -record["version"])]


def _plan_event(event: str, before: float, after: float) -> Plan:
    with _online(f"the event {event}"):
        versions = _versions(event)
        gps = versions[0]["gps"]
        span = (math.floor(gps - before), math.ceil(gps + after))
        found = {}
        for detector in DETECTORS:
            if own := [one["shortName"] for one in versions if detector in one["detectors"]]:
                groups = (_event_choices(own, detector), _run_choices(detector, span))
                found[detector] = _best(span, *(filter(partial(_holds, gps), g) for g in groups))
    return _planned(found, span, event, expected=found)


def _holds(gps: float, urls: list[str]) -> bool:
    return any(start <= gps < end for start, end in map(_extent, urls))


def _plan_interval(span: Interval, detectors: tuple[str, ...]) -> Plan:
    what = f"GPS {span[0]:.0f} to {span[1]:.0f}"
    with _online(what):
        found = {
            detector: _best(span, _run_choices(detector, span), _nearby_choices(detector, span))
            for detector in detectors or DETECTORS
        }
    return _planned(found, span, what, expected=detectors)


def _event_choices(versions: Iterable[str], detector: str) -> Iterator[list[str]]:
    """Yield each file that some versions of an event have, except those with the phase error."""
    import requests
    from gwosc import locate

    for version in dict.fromkeys(versions):
        try:
            urls = locate.get_event_urls(version, detector=detector, host=_host())
        except requests.HTTPError as error:
            if error.response is None or error.response.status_code != 404:
                raise
            urls = []
        yield from ([url] for url in urls if not _PHASE_ERROR.search(_file_name(url)))


def _run_choices(detector: str, span: Interval) -> Iterator[list[str]]:
    from gwosc import datasets, locate

    start, end = math.floor(span[0]), math.ceil(span[1])
    for run in datasets.find_datasets(detector, "run", (start, end), host=_host()):
        yield locate.get_run_urls(run, detector, start, end, host=_host())


def _nearby_choices(detector: str, span: Interval) -> Iterator[list[str]]:
    """Events outside the released runs have files of their own, reaching 2048 s to each side."""
    from gwosc import datasets

    near = (math.floor(span[0]) - 2048, math.ceil(span[1]))
    yield from _event_choices(
        datasets.find_datasets(detector, "event", near, host=_host()), detector
    )


def _best(span: Interval, *groups: Iterator[list[str]]) -> list[str]:
    """Return the one release that covers most of the span with the least to download.

    Releases are never mixed, as their calibrations differ; of equals the first wins. A group is
    asked only if those before it leave a hole.
    """

    def merit(urls: list[str]) -> tuple[float, float]:
        covered = coalesced(map(_extent, urls))
        return abs(covered & coalesced([span])), -abs(covered)

    best: list[str] = []
    for group in groups:
        useful = [sorted({url for url in urls if merit([url])[0]}) for urls in group]
        best = max([best, *useful], key=merit)
        if merit(best)[0] == span[1] - span[0]:
            break
    return best


def _planned(
    found: dict[str, list[str]], span: Interval, what: str, expected: Iterable[str]
) -> Plan:
    """Return the plan for each detector's files, remarking on ``expected`` ones that have none."""
    urls = [url for own in found.values() for url in own]
    if not urls:
        raise InputError(f"GWOSC has no strain for {what}; check its timeline of open data")
    remarks = [f"GWOSC has no {name} strain for {what}" for name in expected if not found[name]]
    return urls, tuple((coalesced(map(_extent, urls)) & coalesced([span])).extent()), remarks


def _file_name(url: str) -> str:
    return PurePosixPath(urlparse(url).path).name


def _extent(url: str) -> Interval:
    name = STANDARD_NAME.fullmatch(_file_name(url))
    if name is None:
        raise ValueError(f"the file name {_file_name(url)!r} gives no time")
    return int(name["start"]), int(name["start"]) + int(name["duration"])


def _download(url: str, progress: bool, path: Path) -> None:
    with _online(path.name):
        download(url, path, progress)
    try:
        hdf5_recordings(path, None, None)
    except InputError:
        raise InputError(f"{url} arrived damaged or is not strain; try again later") from None
