"""Tables as text, for the terminal and for spreadsheets."""

import numpy as np
import pandas as pd

from lrexplore.io.files import spreadsheet_safe
from lrexplore.sensitivity.volume import YEAR

_UNITS = {"year": YEAR, "day": 86_400.0, "hour": 3600.0, "minute": 60.0}
_LONGEST_WAIT = 1e9  # years; no search has the data to tell rarer rates apart
_EXTRAPOLATED = "* extrapolated: rarer than one in all the time slid"
_BOUND = "> a bound: no noise candidate ranks higher, and only more data could say how rare it is"
_OLDER_RATES = "These rates are exclusive, as an older release saved them; rerank for counted ones."


def far_text(far: float, extrapolated: bool) -> str:
    """Return a false-alarm rate in Hz, starred if it is extrapolated."""
    return f"{far:.1e}" + ("*" if extrapolated else " ")


def ifar_text(years: float, is_bound: bool) -> str:
    """Return a counted inverse false-alarm rate as, for instance, "3.2 d" or "> 1.1 yr"."""
    if pd.isna(years):
        return "–"
    units = {"yr": YEAR, "d": 86_400.0, "h": 3600.0, "min": 60.0}
    unit, seconds = next((one for one in units.items() if years * YEAR >= one[1]), ("s", 1.0))
    count = years * YEAR / seconds
    if is_bound:  # rounded down, so that it stays true
        digit = 10 ** (np.floor(np.log10(count)) - 1)
        count = np.floor(count / digit + 1e-9) * digit
    return "> " * bool(is_bound) + f"{float(f'{count:.2g}'):,.10g} {unit}"


def rate_words(far: float) -> str:
    """Return a false-alarm rate in Hz as, for instance, "one in 3 years"."""
    if far * _LONGEST_WAIT * YEAR < 1:
        return "under one in a billion years"
    unit, seconds = next((one for one in _UNITS.items() if far * one[1] < 1.05), ("second", 1.0))
    waited = 1 / (far * seconds)
    count = 1.0 if abs(waited - 1) < 0.05 else float(f"{waited:.2g}")
    if count == 1:
        return f"one {'an' if unit == 'hour' else 'a'} {unit}"
    return f"one in {count:,.10g} {unit}s"


def _lines(columns: dict[str, list[str]], footnote: str = "") -> str:
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines + [footnote] * bool(footnote))


def _cells(values: pd.Series, form: str) -> list[str]:
    return ["–" if pd.isna(value) else format(value, form) for value in values]


def _rate_columns(events: pd.DataFrame) -> dict[str, list[str]]:
    """Return the counted rates, or what an older release saved in their place."""
    if "ifar_yr" not in events:
        rates = zip(events["far_hz"], events["far_extrapolated"], strict=True)
        return {"far_hz": ["– " if pd.isna(far) else far_text(far, star) for far, star in rates]}
    counted = list(zip(events["ifar_yr"], events["ifar_is_bound"], strict=True))
    exclusive = zip(events["ifar_exclusive_yr"], events["ifar_exclusive_is_bound"], strict=True)
    return {
        "far_hz": [
            "–" if pd.isna(years) else "< " * is_bound + f"{1 / (years * YEAR):.1e}"
            for years, is_bound in counted
        ],
        "ifar": [ifar_text(*one) for one in counted],
        "ifar_exclusive": [ifar_text(*one) for one in exclusive],
    }


def _footnote(events: pd.DataFrame) -> str:
    if "ifar_yr" not in events:
        return _OLDER_RATES + f"\n{_EXTRAPOLATED}" * bool(events["far_extrapolated"].eq(True).any())
    return _BOUND * bool(events["ifar_is_bound"].eq(True).any())


def _found_columns(events: pd.DataFrame) -> dict[str, list[str]]:
    return {
        "detectors": _cells(events["detectors"], "s"),
        "ln_lr": _cells(events["ln_lr"], ".1f"),
        **_rate_columns(events),
        "p_astro": _cells(events["p_astro"], ".3f"),
        "snr_net": _cells(events["snr_net"], ".1f"),
        "chirp_mass": _cells(events["chirp_mass"], ".4g"),
    }


def events_text(events: pd.DataFrame, most: int | None = None) -> str:
    """Return the main columns of the best ``most`` events, aligned."""
    if events.empty:
        return "No candidate reached the network SNR threshold."
    shown = events.iloc[:most]
    columns = {
        "gps": _cells(shown["gps"], ".4f"),
        **_found_columns(shown),
        "event": list(map(str, shown.index)),
    }
    if shown["flags"].str.len().any():
        columns["flags"] = list(shown["flags"])
    more = f"\n{len(events) - len(shown)} more; `lrexplore events` lists all"
    return _lines(columns, _footnote(shown)) + more * (len(shown) < len(events))


def planted_text(planted: pd.DataFrame) -> str:
    """Return each planted signal beside the candidate that found it."""
    columns = {
        "planted_gps": _cells(planted["true_gps"], ".2f"),
        "masses": [
            f"{a:.3g}+{b:.3g}"
            for a, b in zip(planted["true_mass1"], planted["true_mass2"], strict=True)
        ],
        "Mpc": _cells(planted["true_distance"], ".0f"),
        "event": ["missed" if pd.isna(event) else str(event) for event in planted["event"]],
        "error_ms": _cells(1e3 * (planted["gps"] - planted["true_gps"]), "+.0f"),
    }
    return _lines(columns | _found_columns(planted), _footnote(planted))


def volume_text(volumes: pd.DataFrame) -> str:
    """Return the table of `Run.sensitive_volume` at one false-alarm rate."""
    rows = list(volumes.itertuples())
    columns = {
        "bin": [row.bin for row in rows],
        "VT_Gpc3_yr": [f"{row.vt:.2e} [{row.vt_low:.2e}, {row.vt_high:.2e}]" for row in rows],
        "distance_Mpc": _cells(volumes["distance_mpc"], ",.0f"),
        "found": [f"{row.found} of {row.injected}" for row in rows],
    }
    if volumes["singles_share"].any():
        columns["on_extrapolated_singles"] = _cells(volumes["singles_share"], ".0%")
    if volumes["not_made"].any():
        columns["not_made"] = _cells(volumes["not_made"], "d")
    rate = rate_words(rows[0].far_hz) + " (extrapolated)" * any(volumes["extrapolated"])
    return f"Sensitive volume × time at a false-alarm rate of {rate}:\n{_lines(columns)}"


def csv_text(table: pd.DataFrame) -> str:
    """Return a table as CSV at full precision, with no text that a spreadsheet would run."""
    safe = table.map(lambda value: spreadsheet_safe(value) if isinstance(value, str) else value)
    return safe.to_csv(index=False, header=list(map(spreadsheet_safe, table)), lineterminator="\n")


def study_text(table: pd.DataFrame, far: float) -> str:
    """Return the study's VT ratios at the FAR nearest ``far`` Hz, one comparison a line."""
    nearest = table["far_hz"].iloc[np.abs(np.log(table["far_hz"] / far)).argmin()]
    rows = table[table["far_hz"] == nearest]
    cells = rows.apply(
        lambda r: f"{r.ratio:.3f} [{r.low:.3f}, {r.high:.3f}]" + " *"[int(r.extrapolated)], axis=1
    )
    wide = (
        rows.assign(cell=cells).groupby(["noise", "comparison", "bin"], sort=False)["cell"].first()
    )
    wide = wide.unstack(sort=False).reset_index().fillna("–")
    lines = _lines(
        {name: list(wide[name]) for name in wide}, _EXTRAPOLATED * bool(rows["extrapolated"].any())
    )
    return f"VT ratios at FAR {nearest:.2g} Hz, with 95% intervals\n{lines}"
