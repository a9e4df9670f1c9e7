"""Getting back to the strain that a run was made from.

A run holds no strain, only directions to it, which `directions` writes as plain JSON values: a
simulation's settings (with any glitches that the user gave it), the paths of files, or the key of
series that this process still holds.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from lrexplore.arrays import Array
from lrexplore.conditioning.whitening import Whitened, condition
from lrexplore.detectors.curves import NoiseCurve
from lrexplore.detectors.sites import detector_text
from lrexplore.detectors.strain import GATE, Interval, Note, StrainSource, known_psd
from lrexplore.errors import InputError, SearchWarning
from lrexplore.io.cache import content_digest
from lrexplore.io.segments import coalesced
from lrexplore.io.strain.inputs import StrainFile, entries
from lrexplore.io.strain.opening import open_strain
from lrexplore.ranking.cache import Cache
from lrexplore.ranking.observation import Observation
from lrexplore.simulate.glitch_sources import glitch_values, glitches_from_values, glitches_within
from lrexplore.simulate.injections import Injections
from lrexplore.simulate.simulation import Simulation

PROVENANCE_KEY = "strain"
"""Where a run's provenance holds its directions, as a list with one entry for each search."""

_MARGIN = 32  # s; more than `condition` reads beyond its PSD's span and the longest template
_SAME_PSD = 1e-3  # relative; far above rounding, and far below the scatter between two estimates
_BY_PARTS = "search each part again, and merge those"
_IN_MEMORY = Cache(16)  # the sources of the latest searches that were given series, not files


@dataclass(frozen=True)
class _AsSearched:
    """A source with the gates and the segments of the search, which placed its PSD's span."""

    detector: str
    sample_rate: int
    segments: tuple[Interval, ...]
    flags: tuple[Note, ...]
    source: StrainSource
    excluded: tuple[Note, ...] = ()
    provenance: tuple[str, ...] = ()

    def read(self, start: int, end: int) -> tuple[Array, float]:
        if not any(first <= start and end <= last for first, last in self.source.segments):
            raise InputError(f"the {self.detector} strain no longer covers GPS {start} to {end}")
        return self.source.read(start, end)


def _in_memory(key: str) -> dict[str, StrainSource]:
    return _IN_MEMORY.get("sources", key, dict)


def _curve_values(curve: NoiseCurve) -> list[Any]:
    return [curve.frequency.tolist(), curve.psd.tolist(), curve.name]


def _simulation_settings(simulation: Simulation) -> dict[str, Any]:
    """Return all of a simulation but its signals, which the run holds as a table."""
    settings = {one.name: getattr(simulation, one.name) for one in fields(simulation)}
    del settings["signals"]
    settings["segments"] = {d: list(map(list, one)) for d, one in settings["segments"].items()}
    glitches = glitches_within(
        simulation.glitches, list(simulation.noise_curves), simulation.start, simulation.end
    )
    settings["glitches"] = glitch_values(glitches)
    settings["curves"] = {
        detector_text(d): _curve_values(one) for d, one in simulation.noise_curves.items()
    }
    return settings


def _simulation(settings: Mapping[str, Any], signals: Injections | None) -> Simulation:
    parts: dict[str, Any] = dict(settings, signals=signals)
    parts["curves"] = {name: NoiseCurve(*curve) for name, curve in settings["curves"].items()}
    parts["glitches"] = glitches_from_values(settings["glitches"])
    return Simulation(**parts)


def directions(strain: Any, sources: Mapping[str, StrainSource], lead: int) -> dict[str, Any]:
    """Return how to open ``strain`` again, given the ``sources`` that a search made of it.

    ``lead`` is how many seconds before an epoch its longest template reaches.
    """
    common: dict[str, Any] = {"lead": int(lead), "segments": {}, "gates": {}, "psd": {}}
    for name, source in sources.items():
        common["segments"][name] = [[float(a), float(b)] for a, b in source.segments]
        gates = [note for note in source.flags if note.label == GATE]
        common["gates"][name] = [[float(gate.start), float(gate.end)] for gate in gates]
        if curve := known_psd(source):
            common["psd"][name] = _curve_values(curve)
    if isinstance(strain, Simulation):
        return common | {"simulation": _simulation_settings(strain)}
    given = list(entries(strain))
    if not (given and all(isinstance(entry.item, StrainFile) for entry in given)):
        key = content_digest([source.provenance for source in sources.values()])
        _in_memory(key).update(sources)
        return common | {"memory": key}
    files = {}
    for name, source in sources.items():
        used = "\n".join(source.provenance)
        own = [entry.item for entry in given if Path(entry.item.path).name in used]
        files[name] = [
            {
                "path": str(Path(one.path).absolute()),
                "start": None if one.start is None else str(one.start),
                "sample_rate": None if one.sample_rate is None else float(one.sample_rate),
                "channel": one.channel,
            }
            for one in own
            if one.detector in (None, name)
        ]
    return common | {"files": files}


def _found(file: StrainFile) -> StrainFile | None:
    """Return a file where it was, or else in the current folder, as on another machine."""
    places = Path(file.path), Path(Path(file.path).name)
    return next((replace(file, path=path) for path in places if path.is_file()), None)


def _files(ways: Sequence[Mapping[str, Any]], detector: str) -> list[StrainFile]:
    own = (one for way in ways for one in way["files"].get(detector, ()))
    return list(dict.fromkeys(StrainFile(detector=detector, **one) for one in own))


def _gone(detector: str, files: Sequence[StrainFile]) -> InputError:
    paths = ", ".join(str(one.path) for one in files[:2]) + ", …" * (len(files) > 2)
    return InputError(
        f"the {detector} strain is no longer at {paths}; put it there or in the current folder"
    )


def _check_parts(ways: Sequence[Mapping[str, Any]], detectors: Sequence[str]) -> None:
    """Refuse the parts of a merged run that one search cannot repeat, and warn if they join up."""
    if any(way.get(kind) != ways[0].get(kind) for way in ways for kind in ("simulation", "memory")):
        raise InputError(f"this run was merged from different simulations or series; {_BY_PARTS}")
    are_joined = False
    for name in detectors:
        own = [way for way in ways if name in way["segments"]]
        if any(way["psd"].get(name) != own[0]["psd"].get(name) for way in own):
            raise InputError(
                f"this run's parts were not all given the same {name} PSD; {_BY_PARTS}"
            )
        segments = {one for way in own for one in coalesced(way["segments"][name])}
        are_joined |= len(coalesced(segments)) < len(segments)
    if are_joined:
        warnings.warn(
            "this run was merged from spans that meet, which are now searched as one, so that "
            "epochs and spectra differ a little; to measure a small change, search it again "
            "unchanged too, and take that as the baseline",
            SearchWarning,
            stacklevel=2,
        )


def original_strain(
    provenance: Mapping[str, Any], planted: Injections | None, detectors: Sequence[str]
) -> Any:
    """Return all of a run's strain: a `Simulation`, or each detector's files or source."""
    if not (ways := provenance.get(PROVENANCE_KEY)):
        raise InputError("the run file does not say where its strain is; give the strain itself")
    _check_parts(ways, detectors)
    if all("files" in way for way in ways):
        files = {name: _files(ways, name) for name in detectors}
        for name, own in files.items():
            if missing := [one for one in own if not _found(one)]:
                raise _gone(name, missing)
        return {name: list(map(_found, own)) for name, own in files.items()}
    if "simulation" in ways[0]:
        return _simulation(ways[0]["simulation"], planted)
    if not (sources := _in_memory(ways[0]["memory"])):
        raise InputError("the search was given series in memory, which are gone; give them again")
    return {name: sources[name] for name in detectors}


def _source(
    way: Mapping[str, Any], detector: str, span: Interval, planted: Injections | None
) -> StrainSource:
    if "simulation" in way:
        return _simulation(way["simulation"], planted).sources()[detector]
    if "memory" in way:
        if sources := _in_memory(way["memory"]):
            return sources[detector]
        raise InputError("the search was given series in memory, which are gone; search again")
    listed = _files([way], detector)
    if present := list(filter(None, map(_found, listed))):
        return open_strain(present, veto_category=0, span=span)[detector]
    raise _gone(detector, listed)


def conditioned_again(
    observation: Observation,
    provenance: Mapping[str, Any],
    planted: Injections | None,
    epoch: int,
    detector: str,
) -> Whitened:
    """Return one detector's whitened strain in an epoch, just as the search had it."""
    config = observation.config
    detector = observation.detectors[observation.detectors.index(detector)]  # a Site, if it is one
    start, end = int(observation.epochs.start[epoch]), int(observation.epochs.end[epoch])
    for way in provenance.get(PROVENANCE_KEY, ()):
        segments = tuple((a, b) for a, b in way["segments"].get(detector, ()))
        if any(first <= start and end <= last for first, last in segments):
            break
    else:
        raise InputError("the run file does not say where its strain is; search again")
    reach = config.psd_length + _MARGIN
    source = _source(way, detector, (start - way["lead"] - reach, end + reach), planted)
    gates = tuple(Note(a, b, GATE) for a, b in way["gates"][detector])
    curve = NoiseCurve(*way["psd"][detector]) if detector in way["psd"] else None
    as_searched = _AsSearched(detector, source.sample_rate, segments, gates, source)
    data = condition(as_searched, start, end, way["lead"], config, curve)
    measured = observation.psd[epoch, observation.detectors.index(detector)]
    used = np.isfinite(measured)
    if not np.median(np.abs(data.whitener.psd()[used] / measured[used] - 1)) < _SAME_PSD:
        raise InputError(f"the {detector} strain has changed since the search; search again")
    return data
