"""Real events in real noise: 25 stretches of O1 to O3, each with a published event."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import lrexplore as lx
from lrexplore.sensitivity.populations import POPULATIONS
from lrexplore.sensitivity.recovery import MATCH_WINDOW
from validation.common import MONTH, YEAR, Section, searched

INJECTIONS = 1600


def catalogue_run(folder: Path) -> lx.Run:
    """Search all the stretches at once, with default settings and with injections."""
    return searched(
        str(folder / "catalogue" / "strain"),
        chirp_mass=(8, 450),
        injections=POPULATIONS["study"][2:],
        injection_count=INJECTIONS,
    )


def published(folder: Path) -> pd.DataFrame:
    """Return the published events."""
    return pd.read_csv(folder / "catalogue" / "events.csv")


def matched(run: lx.Run, known: pd.DataFrame) -> pd.DataFrame:
    """Return the run's events with the published columns, which are empty for the others."""
    events = run.events()
    gap = np.abs(events["gps"].to_numpy()[:, None] - known["gps"].to_numpy())
    nearest = known.drop(columns="gps").iloc[gap.argmin(axis=1)].reset_index(drop=True)
    stretch = pd.Series(gap.argmin(axis=1))
    return events.join(nearest[gap.min(axis=1) < MATCH_WINDOW]).assign(
        place=stretch.groupby(stretch).cumcount() + 1, ifar_yr=1 / (events["far_hz"] * YEAR)
    )


def _summary(events: pd.DataFrame, live_time: float) -> dict[str, object]:
    real, loud = events["name"].notna(), events["ogc_ifar_yr"] > 1
    row: dict[str, object] = {}
    for name, rows in (("of 4-OGC's 12", loud), ("of all 25", real)):
        found = (np.sum(rows & (events["far_hz"] < 1 / time)) for time in (MONTH, YEAR))
        row[f"{name}: beyond 1 a month, 1 a year"] = "{}, {}".format(*found)
    for expected in (1, 3, 10, 30):
        low, high = stats.poisson.interval(0.99, expected)
        count = np.sum(~real & (events["far_hz"] * live_time <= expected))
        row[f"others, {expected} expected"] = f"{count} ({low:g}–{high:g})"
    return row


def section(folder: Path) -> Section:
    """Write up the catalogue."""
    run, known = catalogue_run(folder), published(folder)
    runs = {name: run.rerank(name) for name in ("o4", "next")}
    tables = {name: matched(one, known) for name, one in runs.items()}
    events = tables["next"].dropna(subset="name").set_index("name")
    each = pd.DataFrame(
        {
            "detectors": events["detectors"],
            "place in stretch": events["place"],
            "SNR": events["snr_net"].round(1),
            "4-OGC's": events["ogc_snr"],
            "ln L": events["ln_lr"].round(1),
            "p_astro": events["p_astro"].round(2),
            "years per false alarm": events["ifar_yr"],
            "with o4": tables["o4"].dropna(subset="name").set_index("name")["ifar_yr"],
            "in 4-OGC": events["ogc_ifar_yr"],
        },
        index=events.index,
    )
    summary = [{"preset": name} | _summary(one, run.live_time) for name, one in tables.items()]
    with warnings.catch_warnings():
        warnings.simplefilter("error", lx.SearchWarning)  # too few effective injections
        volume = lx.compare(*runs.values()).table([1 / MONTH, 1 / YEAR])
    best_other = tables["next"].query("name.isna()")["ln_lr"].max()
    text = (
        f"`lrexplore search catalogue/strain --chirp-mass 8 450` searches {run.live_time:,.0f} s "
        "of GWOSC strain in 25 stretches, as kept by cogwheel, with one background. The first "
        "table gives each published event that it finds, beside PyCBC's 4-OGC (arXiv:2112.06878), "
        "which had a larger bank and years of background. Rates below two a month are "
        f"extrapolated. The best candidate that is no published event has ln L {best_other:.1f}. "
        "The second table counts events, and the other candidates with their 99% Poisson range. "
        f"The third is the VT of `next` over `o4` for {INJECTIONS:,} injections into this noise."
        " No constant was fitted to these events, but they were looked at while the ranking was"
        " designed, so other stretches would be a stricter test."
    )
    columns = ["bin", "far_hz", "ratio", "low", "high", "found"]
    return Section(
        "Real events", text, [each.reset_index(), pd.DataFrame(summary), volume[columns]]
    )
