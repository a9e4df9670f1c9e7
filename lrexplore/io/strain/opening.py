"""Turning whatever strain the user has into one lazy source for each detector."""

import logging
import math
import warnings
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lrexplore import limits
from lrexplore.detectors.sites import (
    UNUSABLE_DETECTORS,
    Site,
    detector_name,
    detector_text,
    in_order,
    is_placed,
)
from lrexplore.detectors.strain import GATE, StrainSource
from lrexplore.errors import InputError, SearchWarning
from lrexplore.io.cache import content_digest
from lrexplore.io.files import atomic_output, file_kind
from lrexplore.io.segments import coalesced
from lrexplore.io.strain.frames import frame_recordings
from lrexplore.io.strain.hdf5 import hdf5_recordings
from lrexplore.io.strain.inputs import Entry, StrainFile, detector_in, entries, foreign_detector
from lrexplore.io.strain.join import TIMING, extent, join
from lrexplore.io.strain.recordings import (
    STANDARD_NAME,
    NotStrain,
    Recording,
    exact_time,
    read_array,
    read_raw,
)
from lrexplore.io.strain.selection import (
    Cut,
    Strain,
    account,
    as_strain,
    by_label,
    in_time_order,
    quality_cuts,
    requested_cuts,
)
from lrexplore.io.strain.silence import lost_to_gates
from lrexplore.io.strain.text import text_recordings
from lrexplore.io.times import parse_time
from lrexplore.scratch import scratch_folder

__all__ = ["StrainFile", "open_strain"]

_LOG = logging.getLogger("lrexplore")
_READERS = {"hdf5": hdf5_recordings, "frame": frame_recordings}
_LONGEST_IN_MEMORY = 2**18
_COARSEST_START = 1e-4  # s; well within the accuracy of an arrival time


def open_strain(
    inputs: Any,
    *,
    veto_category: int = 1,
    segments: Any = None,
    vetoes: Any = None,
    span: Any = None,
) -> dict[str, StrainSource]:
    """Return a source for each detector, in the order H1, L1, V1, K1, then any others.

    ``inputs`` is a path, ``"[DETECTOR=]PATH[,start=TIME][,rate=HZ][,channel=NAME]"``, a
    `StrainFile`, a folder, a LAL cache, a gwpy or PyCBC series, a source, or a list or a mapping
    by detector of these. ``segments`` and ``vetoes`` are paths, ``"DETECTOR=PATH"`` or intervals,
    and ``span`` is one interval. Segments are whole seconds; a detector may be left with none.
    """
    if veto_category not in range(4):
        raise InputError(f"veto_category must be 0, 1, 2 or 3, not {veto_category!r}")
    found: dict[str, list[Any]] = {}
    for entry in entries(inputs):
        for item in _opened(entry):
            found.setdefault(item.detector, []).append(item)
    if not found:
        raise InputError("no strain was found; give one or more strain files")
    sources = {}
    for detector, cuts in requested_cuts(in_order(found), span, segments, vetoes).items():
        items = found[detector]
        if all(isinstance(item, Recording) for item in items):
            sources[detector] = _assembled(detector, items, cuts, int(veto_category))
        elif len(items) == 1:
            sources[detector] = _restricted(items[0], cuts, int(veto_category))
        else:
            raise InputError(f"{detector} has a ready source and other strain too; give only one")
    empty = [_why_empty(source) for source in sources.values() if not source.segments]
    if len(empty) == len(sources):
        raise InputError(f"nothing is left to search: {'; '.join(empty)}")
    for reason in empty:
        warnings.warn(f"no usable strain: {reason}", SearchWarning, stacklevel=2)
    return sources


def _opened(entry: Entry) -> list[Any]:
    item = entry.item
    if hasattr(item, "provenance"):
        if entry.detector not in (None, item.detector):
            raise InputError(f"the source given as {entry.detector} is {item.detector}; correct it")
        return [item]
    if not isinstance(item, StrainFile):
        return [_completed(_in_memory(item), StrainFile("", entry.detector))]
    path = Path(item.path).absolute()
    named = detector_in(path.name)
    if entry.gathered and item.detector and named not in (None, item.detector):
        return []
    try:
        read = _READERS.get(file_kind(path), text_recordings)
        recordings = read(path, item.channel, item.detector)
    except NotStrain as error:
        if not entry.gathered or STANDARD_NAME.fullmatch(path.name):
            raise
        _LOG.info("passed over: %s", error)
        return []
    if entry.gathered and item.detector:
        recordings = [one for one in recordings if one.detector in (None, item.detector)]
    return [_completed(recording, item) for recording in recordings]


def _in_memory(series: Any) -> Recording:
    """Describe a gwpy or PyCBC series. A long one moves to disk, to keep its source small."""
    try:
        if hasattr(series, "t0"):
            samples, start, step = series.value, series.t0.to_value("s"), series.dt.to_value("s")
        else:
            samples, start, step = series.numpy(), float(series.start_time), series.delta_t
    except (AttributeError, TypeError, ValueError):
        raise InputError("a series must be evenly sampled in time, with a start") from None
    if samples.ndim != 1 or samples.dtype.kind != "f":
        raise InputError(f"a series of strain must hold real numbers, not {samples.dtype}")
    title = str(getattr(series, "channel", None) or getattr(series, "name", None) or "")
    digest = content_digest(samples)
    if len(samples) > _LONGEST_IN_MEMORY:
        path = scratch_folder() / f"{digest}.f64"
        with atomic_output(path) as temporary:
            np.asarray(samples, "<f8").tofile(temporary)
        read = partial(read_raw, path)
    else:
        read = partial(read_array, samples.copy())
    name, gps = "the series in memory", exact_time(start, "a series")
    return Recording(name, digest, title, len(samples), read, detector_in(title), gps, 1 / step)


def _warn(message: str) -> None:
    warnings.warn(message, SearchWarning, stacklevel=3)


def _detector(recording: Recording, given: StrainFile) -> str:
    """Return a recording's detector: from its content, then the user, then its name."""
    name, stated = recording.name, recording.detector
    if stated and given.detector not in (None, stated):
        held, wanted = detector_text(stated), detector_text(given.detector or "")
        raise InputError(f"{name} holds {held}, not {wanted}; correct the detector")
    foreign = foreign_detector(recording.channel) or foreign_detector(name)
    named = foreign or detector_in(name)
    detector = given.detector if isinstance(given.detector, Site) else stated or given.detector
    detector = detector or named
    remedy = "H1=PATH" if given.path else "{'H1': series}"
    if detector is None:
        raise InputError(f"{name} does not say which detector it is from; give it as {remedy}")
    if not is_placed(detector):
        reason = f" ({UNUSABLE_DETECTORS[detector]})" if detector in UNUSABLE_DETECTORS else ""
        own = f"{detector}@LATITUDE/LONGITUDE/X_ARM=PATH" if given.path else "{lx.Site(…): series}"
        raise InputError(
            f"{name} is from {detector}, an unknown detector{reason}; say where it is, as {own}"
            + ("" if stated else f", or put it at a known site as {remedy}")
        )
    if named not in (None, detector):
        _warn(f"{name} is read as {detector}, despite its name" + f" {foreign}" * bool(foreign))
    return detector


def _start(recording: Recording, given: StrainFile, named: Fraction | None) -> Fraction | None:
    """Return a recording's start: from its content, then the user, then its name."""
    # gwpy and PyCBC store a start of 0 when they were given none.
    name, start, error = recording.name, recording.start or None, recording.start_error
    told = None if given.start is None else Fraction(parse_time(given.start))
    if start and told is not None and abs(start - told) > max(TIMING, error):
        raise InputError(
            f"{name} starts at {float(start):.6f}, not {float(told)}; leave out start="
        )
    if start and error > _COARSEST_START:
        if told is None and (named is None or abs(named - start) > error):
            raise InputError(
                f"{name} stores its start in single precision, so {float(start):.0f} may be off "
                f"by {error / 2:g} s; add ',start=GPS' to its path"
            )
        start = None
    return next((time for time in (start, told, named) if time is not None), recording.start)


def _rate_from_name(recording: Recording, duration: int) -> float:
    """Return the rate at which the samples fill the duration in the file's name."""
    rate = recording.length / duration
    guess = f"{recording.name} states no sample rate; if it lasts the {duration} s of its name, "
    if not (math.log2(rate or 1).is_integer() or rate % 1000 == 0):
        raise InputError(
            f"{guess}that is {rate:.8g} Hz, so it was probably cropped; add ',rate=HZ' to its path"
        )
    _warn(f"{guess}that is {rate:g} Hz, which is assumed; add ',rate=HZ' to its path to be sure")
    return rate


def _completed(recording: Recording, given: StrainFile) -> Recording:
    """Fill in what the content lacks: from the user first, then from the file's name."""
    name, standard = recording.name, STANDARD_NAME.fullmatch(recording.name)
    named_start = Fraction(standard["start"]) if standard else None
    duration = int(standard["duration"]) if standard else 0
    detector, start = _detector(recording, given), _start(recording, given, named_start)
    rate = recording.sample_rate
    if rate and given.sample_rate and not math.isclose(rate, given.sample_rate, rel_tol=1e-6):
        raise InputError(f"{name} is at {rate:g} Hz, not {given.sample_rate:g}; leave out rate=")
    rate = rate or given.sample_rate
    if rate is None and duration:
        rate = _rate_from_name(recording, duration)
    if start is None or rate is None:
        lacks = ",start=GPS" * (start is None) + ",rate=HZ" * (rate is None)
        raise InputError(f"{name} does not say when it was sampled; add {lacks!r} to its path")
    if start is named_start and rate > 0 and abs(recording.length / rate - duration) >= 1:
        _warn(
            f"{name} lasts {recording.length / rate:g} s, not the {duration} s of its name; the "
            "start in its name is assumed. Add ',start=GPS' to its path to be sure"
        )
    low, high = limits.MIN_SAMPLE_RATE, limits.MAX_SAMPLE_RATE
    if not (low - 1e-3 <= rate <= high + 1e-3 and math.isclose(rate, round(rate), rel_tol=1e-7)):
        raise InputError(
            f"{name} is at {rate:.8g} Hz; strain must be complete and at a whole rate from "
            f"{low} to {high} Hz"
        )
    if not recording.length:
        raise InputError(f"{name} holds no samples; leave it out")
    return replace(
        recording, detector=detector_name(detector), start=start, sample_rate=round(rate)
    )


def _assembled(
    detector: str, recordings: list[Recording], cuts: list[Cut], category: int
) -> StrainSource:
    rates = {one.sample_rate: one.name for one in sorted(recordings, key=lambda one: one.name)}
    if len(rates) > 1:
        listed = " and ".join(f"{name} at {rate} Hz" for rate, name in rates.items())
        raise InputError(f"{detector} has {listed}; give files of one sample rate")
    rate = int(recordings[0].sample_rate or 0)
    recorded = coalesced(extent(one, rate) for one in recordings)
    spanned, wanted = coalesced([recorded.extent()]), recorded
    for _, cut in cuts:
        wanted = wanted - cut
    reader, faults, provenance = join(recordings, rate, wanted)
    marks = [note for one in recordings for note in one.notes]
    cuts = [
        *cuts,
        ("gap between files", spanned - recorded),
        *by_label(note for note in faults if note.label != GATE).items(),
        *quality_cuts(marks, category),
    ]
    segments, excluded, flags = account(spanned, cuts, marks)
    gates = lost_to_gates([note for note in faults if note.label == GATE], segments, rate, reader)
    flags = in_time_order([*flags, *gates])
    files = tuple(dict.fromkeys(one.origin for one in recordings if isinstance(one.origin, Path)))
    notes = in_time_order(excluded)
    return Strain(detector, rate, segments, notes, flags, provenance, reader, files)


def _restricted(source: StrainSource, cuts: list[Cut], category: int) -> StrainSource:
    cuts = cuts + quality_cuts(source.flags, category)
    if not cuts:
        return source
    segments, excluded, flags = account(coalesced(source.segments), cuts, source.flags)
    notes = in_time_order([*source.excluded, *excluded])
    return replace(as_strain(source), segments=segments, excluded=notes, flags=flags)


def _why_empty(source: StrainSource) -> str:
    if not source.excluded:
        return f"{source.detector} has no segments"
    seconds: Counter[str] = Counter()
    for note in source.excluded:
        seconds.update({note.label: note.end - note.start})
    reasons = ", ".join(f"{total:g} s {label}" for label, total in seconds.most_common())
    start, end = source.excluded[0].start, source.excluded[-1].end
    return f"{source.detector} spans GPS {start:.0f} to {end:.0f}, with {reasons}"
