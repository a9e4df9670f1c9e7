"""Template banks as PyCBC HDF5, LIGO_LW and CSV."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import h5py
import lal
import numpy as np

from lrexplore import limits
from lrexplore.arrays import Array
from lrexplore.bank.bank import Bank
from lrexplore.errors import InputError, SearchWarning
from lrexplore.io.files import PathLike, atomic_output, file_kind, is_file
from lrexplore.io.hdf5 import as_text, check_version, datasets, open_hdf5
from lrexplore.io.ligolw import read_tables
from lrexplore.io.text import column_key, read_lines, split_table
from lrexplore.io.titles import is_matter_or_orbit, is_spin
from lrexplore.resources import shipped

FORMAT_VERSION = 1
HEAVIEST_MASS = 1e5

_TITLES = {
    "mass1": ("mass1", "m1"),
    "mass2": ("mass2", "m2"),
    "spin1z": ("spin1z", "s1z", "chi1", "chi1z", "spin1", "s1"),
    "spin2z": ("spin2z", "s2z", "chi2", "chi2z", "spin2", "s2"),
    "f_lower": ("flower", "flow", "fmin"),
}
# Columns that would change a template, by their titles in files and as `column_key` gives them.
_IGNORED = (
    *(f"{spin}{body}{axis}" for spin in ("spin", "s", "chi") for body in "12" for axis in "xy"),
    *("chi_p", "eccentricity", "ecc", "e0", "lambda1", "lambda2", "lambda_tilde"),
    *("dquad_mon1", "dquad_mon2", "redshift", "f_final"),
)
_OTHER_SPINS = ("chi_eff", "chi", "spin1_a", "spin2_a", "a1", "a2")  # matter if there is no spin1z
_HARMLESS_END = 500.0  # Hz; a template that is cut off above this loses little SNR
_MODELS = {"IMRPhenomD", "IMRPhenomXAS", ""}


def shipped_banks() -> dict[str, Path]:
    """Return the banks that come with the package, by name."""
    return {path.stem: path for path in sorted((shipped("data") / "banks").glob("*.h5"))}


def read_bank(path_or_name: PathLike) -> Bank:
    """Read a bank file, or a shipped bank such as ``bbh``. Repeated templates are dropped."""
    path, name = path_or_name, Path(path_or_name).name
    if not is_file(path):
        known, name = shipped_banks(), os.fspath(path).strip().lower()
        if name not in known:
            raise InputError(
                f"there is no bank {os.fspath(path)!r}; give a file or one of: {', '.join(known)}"
            )
        path = known[name]
    columns = {"hdf5": _from_hdf5, "xml": _from_ligolw}.get(file_kind(path), _from_text)(path)
    for needed in {"mass1", "mass2"} - columns.keys():
        raise InputError(f"{path} has no {needed}; a bank needs mass1 and mass2")
    if not len(columns["mass1"]):
        raise InputError(f"{path} holds no templates; check that it is the right file")
    _drop_unused(columns, name)
    columns["f_lower"] = np.nan_to_num(columns.get("f_lower", np.zeros(())), posinf=np.inf)
    bank = Bank(**columns, name=name)
    for row in np.flatnonzero(bank.mass1 > HEAVIEST_MASS):
        raise InputError(f"{name}: a template has {bank.describe(row)}; give solar masses")
    parameters = np.column_stack([bank.mass1, bank.mass2, bank.spin1z, bank.spin2z])
    first = np.sort(np.unique(parameters, axis=0, return_index=True)[1])
    if len(first) < len(bank):
        message = f"{name}: repeated templates dropped: {len(bank) - len(first)}"
        warnings.warn(message, SearchWarning, stacklevel=2)
    return bank[first]


def _repeats_spins(title: str) -> bool:
    """Return whether a column may only give the aligned spins again, in another form."""
    return is_spin(title) and "tilt" not in title


def _physical(titles: Iterable[str]) -> dict[str, str]:
    """Return the titles that bear on a waveform, by our name for each."""
    keys = {column_key(title): title for title in sorted(titles)}
    known = _TITLES | {name: (column_key(name),) for name in (*_IGNORED, *_OTHER_SPINS)}
    found = {
        name: keys[key] for name, choices in known.items() for key in choices[::-1] if key in keys
    }
    others = (title for title in keys.values() if title not in found.values())
    return found | {title: title for title in others if is_spin(title) or is_matter_or_orbit(title)}


def _drop_unused(columns: dict[str, Array], name: str) -> None:
    """Take out the columns that templates do not have, and name those that would have mattered."""
    unused = {key: columns.pop(key) for key in list(columns) if key not in _TITLES}
    if columns.keys() & {"spin1z", "spin2z"}:
        unused = {k: v for k, v in unused.items() if k in _IGNORED or not _repeats_spins(k)}
    if "f_final" in unused:
        ringdown = 0.1 / (lal.MTSUN_SI * np.maximum(columns["mass1"] + columns["mass2"], 1e-3))
        unused["f_final"] *= unused["f_final"] < np.minimum(ringdown, _HARMLESS_END)
    models = set(map(as_text, unused.pop("approximant", ()))) - _MODELS
    ignored = [key for key, values in unused.items() if np.nan_to_num(values).any()]
    ignored += [f"approximant {' and '.join(sorted(models)[:3])}"] * bool(models)
    if ignored:
        warnings.warn(
            f"{name}: {', '.join(ignored)} ignored; templates have masses and aligned spins, and "
            "are whole waveforms of the search's own approximant",
            SearchWarning,
            stacklevel=3,
        )


def _check_size(path: PathLike, templates: int) -> None:
    limits.check_limit(f"the number of templates in {path}", templates, limits.MAX_TEMPLATES)


def _from_hdf5(path: PathLike) -> dict[str, Array]:
    with open_hdf5(path) as file:
        titles = _physical(file)
        found = datasets(file, titles.values())
        stored = {name: found[title] for name, title in titles.items() if title in found}
        if stored:
            check_version(file.attrs.get("format_version", 0), FORMAT_VERSION, path)
        for name, item in stored.items():
            _check_size(path, item.size or 0)
            if item.ndim != 1 or item.dtype.kind not in "iuf":
                raise InputError(f"{path}: {name} must be one number for each template")
        if len({item.shape for item in stored.values()}) > 1:
            raise InputError(f"{path} has columns of unequal length; make the bank again")
        models = {k: np.unique(v[()]) for k, v in datasets(file, ["approximant"]).items()}
        return {name: item[()].astype(float) for name, item in stored.items()} | models


def _from_ligolw(path: PathLike) -> dict[str, Array]:
    # sngl_inspiral has no column for the lowest frequency; PyCBC keeps it in alpha6.
    wanted = {"sngl_inspiral": (*_TITLES, *_IGNORED, *_OTHER_SPINS, "alpha6")}
    table = read_tables(path, wanted, limits.MAX_TEMPLATES)["sngl_inspiral"]
    columns = {key.replace("alpha6", "f_lower"): np.array(v, float) for key, v in table.items()}
    return {k: v if k.startswith("mass") else np.nan_to_num(v) for k, v in columns.items()}


def _from_text(path: PathLike) -> dict[str, Array]:
    lines = read_lines(path)
    _check_size(path, sum(bool(line) and not line.startswith("#") for line in lines) - 1)
    table = split_table(lines, path)
    header = table.header(_TITLES["mass1"])
    if not header and any(column_key(t) in _TITLES["mass1"] for row in table.titles for t in row):
        raise InputError(
            f"{path} needs one title for each value in a row; write decimals with points"
        )
    if not header:
        raise InputError(
            f"{path} needs a row of titles above its numbers: mass1, mass2, spin1z, spin2z"
        )
    columns = {}
    for name, title in _physical(header).items():
        if header.count(title) > 1:
            raise InputError(f"{path} has two columns titled {title}; remove one")
        blank = None if name in _TITLES and name != "f_lower" else 0.0
        columns[name] = table.column(header.index(title), blank=blank)
    if "approximant" in header:
        at = header.index("approximant")
        columns["approximant"] = np.array([row[at] for row in table.rows.values() if row[at:]])
    unread = [
        title for title in header if title.startswith(("spin", "chi")) and "chirp" not in title
    ]
    if unread and not columns.keys() & {"spin1z", "spin2z"}:
        raise InputError(f"{path} has a column {unread[0]!r}; give spins as spin1z and spin2z")
    return columns


def write_bank(bank: Bank, path: PathLike, metadata: Mapping[str, Any] | None = None) -> None:
    """Write a bank in the format that the suffix names. PyCBC loads the HDF5 and XML forms."""
    name = os.fspath(path).lower()
    writers = {
        (".h5", ".hdf", ".hdf5"): _to_hdf5,
        (".xml", ".xml.gz"): _to_ligolw,
        (".csv",): _to_csv,
    }
    write = next((write for suffixes, write in writers.items() if name.endswith(suffixes)), None)
    if write is None:
        raise InputError(f"cannot tell the format of {path}; end it in .h5, .xml, .xml.gz or .csv")
    with atomic_output(path) as temporary:
        write(bank, temporary, metadata or {})


def _as_json(value: Any) -> str:
    return json.dumps(value, default=lambda item: np.asarray(item).tolist())


def _to_hdf5(bank: Bank, path: Path, metadata: Mapping[str, Any]) -> None:
    with h5py.File(path, "w") as file:
        for key, value in metadata.items():
            native = isinstance(value, str) or np.asarray(value).dtype.kind in "biuf"
            file.attrs[key] = value if native else _as_json(value)
        file.attrs.update(format_version=FORMAT_VERSION, parameters=list(_TITLES))
        for name in _TITLES:
            file.create_dataset(name, data=getattr(bank, name), compression="gzip", shuffle=True)


def _to_ligolw(bank: Bank, path: Path, metadata: Mapping[str, Any]) -> None:
    from igwn_ligolw import ligolw, lsctables, utils

    document = ligolw.Document()
    root = document.appendChild(ligolw.LIGO_LW())
    for key, value in metadata.items():
        root.appendChild(ligolw.Param.from_pyvalue(key, _as_json(value)))
    total = bank.mass1 + bank.mass2
    columns = {name.replace("f_lower", "alpha6"): getattr(bank, name) for name in _TITLES} | {
        "mchirp": bank.chirp_mass,
        "mtotal": total,
        "eta": bank.mass1 * bank.mass2 / total**2,
        "event_id": np.arange(len(bank)),
        "Gamma0": np.arange(len(bank)),  # SGNL's bank splitter takes this as the template's id
    }
    table = root.appendChild(lsctables.SnglInspiralTable.new())
    empty = {
        name: "" if kind == "lstring" else 0
        for name, kind in zip(table.columnnames, table.columntypes, strict=True)
    }
    for row in zip(*(column.tolist() for column in columns.values()), strict=True):
        table.append(table.RowType(**empty | dict(zip(columns, row, strict=True))))
    utils.write_filename(document, str(path), trap_signals=None)


def _to_csv(bank: Bank, path: Path, metadata: Mapping[str, Any]) -> None:
    rows = np.column_stack([getattr(bank, name) for name in _TITLES]).tolist()
    lines = [",".join(_TITLES), *(",".join(map(repr, row)) for row in rows)]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
