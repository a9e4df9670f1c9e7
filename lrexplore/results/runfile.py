"""The run file: versioned HDF5 that holds all the products of filtering and one ranking."""

import json
from dataclasses import asdict
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd

from lrexplore.bank.bank import Bank
from lrexplore.coincidence.candidates import Candidates
from lrexplore.coincidence.record import Record
from lrexplore.config import VERSION_1_SETTINGS, Config
from lrexplore.errors import InputError
from lrexplore.io.files import PathLike, atomic_output, file_kind, one_line
from lrexplore.io.hdf5 import check_version, datasets, member, open_hdf5
from lrexplore.io.tables import read_column, read_table, write_table
from lrexplore.ranking.observation import Epochs, Observation
from lrexplore.results.details import Details
from lrexplore.results.products import Campaign, Notes, Products
from lrexplore.significance.store import CandidateStore
from lrexplore.simulate.injections import Injections

FORMAT = "lrexplore run"
FORMAT_VERSION = 2

_ARRAYS = (
    "group",
    "psd",
    "horizon",
    "counts",
    "xi2_moments",
    "frequency_moments",
    "neighbours",
    "neighbour_match",
)


class Stored(NamedTuple):
    """A run file's content. ``factors`` names the users' factors that its ranking included."""

    products: Products
    config: Config
    events: pd.DataFrame
    factors: tuple[str, ...]


def write_run(path: PathLike, stored: Stored) -> None:
    """Write a run file. An earlier file of that name stays until this one is complete."""
    products, store = stored.products, stored.products.store
    observation, campaign = store.observation, products.campaign
    tables = {
        "bank": observation.bank,
        "epochs": observation.epochs,
        "record": observation.record,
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
    for index, (_, column) in enumerate(stored.events.items()):
        text = not pd.api.types.is_numeric_dtype(column)
        arrays[f"events/{index}"] = (
            np.array([v.encode() for v in column], "S") if text else column.to_numpy()
        )
    with atomic_output(path) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        description = {
            "config": asdict(stored.config),
            "factors": stored.factors,
            "provenance": products.provenance,
            "event_columns": list(stored.events),
        }
        arrays["description"] = np.frombuffer(json.dumps(description).encode(), np.uint8)
        for name, table in tables.items():
            if table is not None:
                write_table(file.create_group(name), table)
        for name, values in arrays.items():
            file.create_dataset(name, data=values, fletcher32=bool(values.size))


def _read(file: h5py.File) -> Stored:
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
    earlier = VERSION_1_SETTINGS if int(file.attrs["format_version"]) == 1 else {}
    config = Config().replace(**earlier | description["config"])
    candidates = table("candidates", Candidates)
    observation = Observation(
        detectors=candidates.detectors,
        config=config,
        bank=table("bank", Bank),
        epochs=table("epochs", Epochs),
        record=table("record", Record),
        **columns(part("observation"), list(_ARRAYS)),
    )
    campaign = None
    if "injections" in file:
        snr = columns(part("observation"), ["injection_snr"])["injection_snr"]
        campaign = Campaign(
            table("injections", Injections), snr, table("injection_candidates", Candidates)
        )
    products = Products(
        CandidateStore(observation, candidates, table("slides", Candidates)),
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
    return Stored(products, config, events, tuple(description["factors"]))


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
    indices = [(observation.group, groups), (observation.record.group, groups)]
    indices += [(observation.record.detector, detectors), (observation.neighbours, templates)]
    injected = [products.campaign.candidates] if products.campaign else []
    for table in (store.candidates, store.slides, *injected):
        indices += [(table.template, templates), (table.epoch, epochs)]
        if not all(np.isfinite(column).all() for column in table.columns().values()):
            raise ValueError("a candidate has a value that is not finite")
    if any(
        values.size and not 0 <= values.min() <= values.max() < size for values, size in indices
    ):
        raise ValueError("a table refers to rows that are not there")


def read_run(path: PathLike) -> Stored:
    """Read a run file, or say why it cannot be read."""
    refusal = InputError(f"{path} is not a run file; `lrexplore search` makes one")
    if file_kind(path) != "hdf5":
        raise refusal
    with open_hdf5(path) as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise refusal
        check_version(file.attrs["format_version"], FORMAT_VERSION, path)
        try:
            return _read(file)
        except InputError:
            raise
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged ({one_line(error)}); search again") from None
