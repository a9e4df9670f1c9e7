"""The run file: versioned HDF5 that holds all the products of filtering and one ranking."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from lrexplore import mapped
from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank
from lrexplore.coincidence import record_on_disk
from lrexplore.coincidence.candidates import Candidates
from lrexplore.coincidence.record import Record
from lrexplore.coincidence.record_on_disk import RecordOnDisk
from lrexplore.config import Config, settings_of_version
from lrexplore.errors import InputError
from lrexplore.io.files import (
    RUN_FORMAT,
    InputFile,
    PathLike,
    atomic_output,
    file_kind,
    files_named,
    one_line,
    protect_all,
)
from lrexplore.io.hdf5 import check_version, datasets, member, open_hdf5
from lrexplore.io.injections import stored_injections
from lrexplore.io.tables import read_column, read_pieces, read_table, write_table
from lrexplore.ranking.observation import Epochs, Observation
from lrexplore.results.details import Details
from lrexplore.results.products import Campaign, Notes, Products
from lrexplore.results.saved_recovery import recovery_arrays, recovery_from
from lrexplore.results.strain_origin import PROVENANCE_KEY
from lrexplore.sensitivity.recovery import Recovery
from lrexplore.significance.store import CandidateStore
from lrexplore.simulate.injections import Injections

FORMAT_VERSION = 4

_CHUNK_ROWS = 16_384  # of a large record; each chunk has its own checksum
_ARRAYS = ("group", "xi2_moments", "frequency_moments", "neighbours", "neighbour_match")
_GROWING = ("psd", "horizon", "counts")  # with the searched time, so they may not fit in memory


class Stored(NamedTuple):
    """A run file's content. ``factors`` names the users' factors that its ranking included.

    Only such a ranking needs its ``recovery`` saved, for it cannot be worked out again.
    """

    products: Products
    config: Config
    events: pd.DataFrame
    factors: tuple[str, ...]
    made_from: frozenset[InputFile] = frozenset()
    recovery: Recovery | None = None


def _write_record(group: h5py.Group, record: Record) -> None:
    """Write what `write_table` would, a piece at a time."""
    if not isinstance(record, RecordOnDisk):
        write_table(group, record)
        return
    for name, column in record[:0].columns().items():
        rest = column.shape[1:]
        chunks = (min(len(record), _CHUNK_ROWS), *rest)
        group.create_dataset(
            name, (len(record), *rest), column.dtype, chunks=chunks, fletcher32=True
        )
    written = 0
    for piece in record.pieces():
        for name, column in piece.columns().items():
            group[name][written : written + len(piece)] = column
        written += len(piece)


def _write_growing(file: h5py.File, name: str, values: Array) -> None:
    chunks = values[next(mapped.slabs(values))].shape
    dataset = file.create_dataset(name, values.shape, values.dtype, chunks=chunks, fletcher32=True)
    for slab in mapped.slabs(values):
        dataset[slab] = values[slab]


def _read_growing(group: h5py.Group, name: str) -> Array:
    """Read an array into a temporary file if it is large. It may be as large as the file is."""
    dataset = member(group, name)
    if not isinstance(dataset, h5py.Dataset) or dataset.ndim != 3:
        raise KeyError(name)
    if dataset.nbytes > group.file.id.get_filesize():
        datasets(group, [name])  # checks the limit
    values = mapped.zeros(dataset.shape, read_column(dataset, slice(0)).dtype)
    for slab in mapped.slabs(values):
        values[slab] = read_column(dataset, slab)
    return values


def _record_pieces(file: h5py.File) -> Iterator[Record]:
    """Yield the record's rows in one or more pieces, checked against the bank and detectors."""
    groups, detectors = member(file, "observation/xi2_moments").shape[:2]
    (templates,) = member(file, "observation/group").shape
    if not isinstance(group := member(file, "record"), h5py.Group):
        raise KeyError("no record table")
    for piece in read_pieces(group, Record, record_on_disk.ROWS_PER_PIECE):
        indices = [(piece.group, groups), (piece.detector, detectors)]
        _check_indices(indices + ([] if piece.template is None else [(piece.template, templates)]))
        yield piece


def write_run(path: PathLike, stored: Stored) -> None:
    """Write a run file. An earlier file of that name stays until this one is complete."""
    products, store = stored.products, stored.products.store
    observation, campaign = store.observation, products.campaign
    tables = {
        "bank": observation.bank,
        "epochs": observation.epochs,
        "candidates": store.candidates,
        "slides": store.slides,
        "notes": products.notes,
        "details": products.details,
        "planted": products.planted,
        "injections": campaign.injections if campaign else None,
        "injection_candidates": campaign.candidates if campaign else None,
    }
    arrays = {f"observation/{name}": getattr(observation, name) for name in _ARRAYS}
    arrays |= {"observation/injection_snr": campaign.optimal_snr} if campaign else {}
    if stored.recovery is not None:
        arrays |= {f"recovery/{k}": one for k, one in recovery_arrays(stored.recovery).items()}
    for index, (_, column) in enumerate(stored.events.items()):
        text = not pd.api.types.is_numeric_dtype(column)
        arrays[f"events/{index}"] = (
            np.array([v.encode() for v in column], "S") if text else column.to_numpy()
        )
    with atomic_output(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(format=RUN_FORMAT, format_version=FORMAT_VERSION)
        description = {
            "config": asdict(stored.config),
            "factors": stored.factors,
            "provenance": products.provenance,
            "made_from": sorted(stored.made_from),
            "event_columns": list(stored.events),
        }
        arrays["description"] = np.frombuffer(json.dumps(description).encode(), np.uint8)
        for name, table in tables.items():
            if table is not None:
                write_table(file.create_group(name), table)
        _write_record(file.create_group("record"), observation.record)
        for name in _GROWING:
            _write_growing(file, f"observation/{name}", getattr(observation, name))
        for name, values in arrays.items():
            file.create_dataset(name, data=values, fletcher32=bool(values.size))


def _read(file: h5py.File, with_record: bool) -> Stored:
    def part(name: str) -> h5py.Group:
        if not isinstance(group := member(file, name), h5py.Group):
            raise KeyError(f"no {name} table")
        return group

    def table(name: str, kind: Any) -> Any:
        return read_table(part(name), kind)

    def optional(name: str, kind: Any) -> Any:
        return table(name, kind) if name in file else None

    def columns(group: h5py.Group, names: list[str]) -> dict[str, Any]:
        stored = datasets(group, names)
        return {name: read_column(stored[name]) for name in names}

    description = json.loads(columns(file, ["description"])["description"].tobytes())
    earlier = settings_of_version(int(file.attrs["format_version"]))
    config = Config().replace(**earlier | description["config"])
    candidates = table("candidates", Candidates)
    measured = columns(part("observation"), list(_ARRAYS))
    measured |= {name: _read_growing(part("observation"), name) for name in _GROWING}
    rows = _record_pieces(file)
    observation = Observation(
        detectors=candidates.detectors,
        config=config,
        bank=table("bank", Bank),
        epochs=table("epochs", Epochs),
        record=record_on_disk.collect(rows) if with_record else next(rows)[np.zeros(0, int)],
        **measured,
    )
    campaign = None
    if "injections" in file:
        snr = columns(part("observation"), ["injection_snr"])["injection_snr"]
        campaign = Campaign(stored_injections(file), snr, table("injection_candidates", Candidates))
    slides = table("slides", Candidates)
    if slides.stride is None:  # before format 3 every slid candidate was kept
        slides = replace(slides, stride=np.ones(len(slides), np.int32))
    products = Products(
        CandidateStore(observation, candidates, slides),
        table("notes", Notes),
        description["provenance"],
        optional("details", Details),
        campaign,
        optional("planted", Injections),
    )
    _check_consistent(products)
    names = description["event_columns"]
    values = columns(part("events"), [str(index) for index in range(len(names))]).values()
    events = pd.DataFrame(dict(zip(names, values, strict=True)))
    made_from = _made_from(description, Path(file.filename))
    recovery = None
    if campaign and "recovery" in file:
        saved = columns(part("recovery"), list(part("recovery")))
        recovery = recovery_from(saved, campaign.injections)
    return Stored(products, config, events, tuple(description["factors"]), made_from, recovery)


def _made_from(description: dict[str, Any], path: Path) -> frozenset[InputFile]:
    """Return a run's own file and its inputs.

    Files of format 1 and 2 list none. They give the strain's paths, and the name of the bank, which
    is looked for beside them and in the current folder.
    """
    if "made_from" in description:
        inputs = [InputFile(*one) for one in description["made_from"]]
    else:
        provenance = description["provenance"]
        strain = [way.get("files") for way in provenance.get(PROVENANCE_KEY, ())]
        bank = provenance.get("bank", "")
        inputs = list(files_named([strain, bank, path.parent / bank]))
    return frozenset([*inputs, InputFile.at(path)])


def _check_consistent(products: Products) -> None:
    """Raise ValueError if tables refer to rows that are not there. Compiled code trusts them."""
    store, observation = products.store, products.store.observation
    templates, epochs, detectors = (
        len(observation.bank),
        len(observation.epochs),
        len(observation.detectors),
    )
    groups = len(observation.xi2_moments)
    if (
        observation.horizon.shape != (epochs, detectors, templates)
        or len(observation.group) != templates
    ):
        raise ValueError("its horizons do not match its bank")
    indices = [(observation.group, groups), (observation.neighbours, templates)]
    injected = [products.campaign.candidates] if products.campaign else []
    for table in (store.candidates, store.slides, *injected):
        indices += [(table.template, templates), (table.epoch, epochs)]
        if not all(np.isfinite(column).all() for column in table.columns().values()):
            raise ValueError("a candidate has a value that is not finite")
    _check_indices(indices)


def _check_indices(indices: list[tuple[Array, int]]) -> None:
    if any(
        values.size and not 0 <= values.min() <= values.max() < size for values, size in indices
    ):
        raise ValueError("a table refers to rows that are not there")


@contextmanager
def _opened(path: PathLike) -> Iterator[h5py.File]:
    refusal = InputError(f"{path} is not a run file; `lrexplore search` makes one")
    if file_kind(path) != "hdf5":
        raise refusal
    with open_hdf5(path) as file:
        if str(file.attrs.get("format")) != RUN_FORMAT:
            raise refusal
        check_version(file.attrs["format_version"], FORMAT_VERSION, path)
        try:
            yield file
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged ({one_line(error)}); search again") from None


def read_run(path: PathLike, *, with_record: bool = True) -> Stored:
    """Read a run file, or say why it cannot be read. The record may be left for `read_record`."""
    with _opened(path) as file:
        stored = _read(file, with_record)
    protect_all(stored.made_from)
    return stored


def read_record(path: PathLike) -> Iterator[Record]:
    """Yield a run file's record of noise triggers, in pieces."""
    with _opened(path) as file:
        yield from _record_pieces(file)
