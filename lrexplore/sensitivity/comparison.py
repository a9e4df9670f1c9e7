"""The ratio of two sensitive volumes, with a paired bootstrap."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lrexplore.arrays import Array
from lrexplore.errors import InputError
from lrexplore.sensitivity import volume
from lrexplore.sensitivity.recovery import Recovery
from lrexplore.sensitivity.volume import CONFIDENCE, ONE_PER_YEAR

FAR_GRID = np.geomspace(1e-10, 1e-4, 25)
OVERALL = "all bins"


def ratio_replicas(
    baseline: Recovery, trial: Recovery, far: Array, rows: Array
) -> dict[str, Array]:
    """Return the VT ratio in each bin as [1 + replica, FAR], using the marked injections.

    Each replica resamples the injections, the noise draws and the slid candidates alike for
    both rankings. `OVERALL` is the geometric mean of the bins; their sum would be all IMBH.
    A ratio is 1 where neither finds anything.
    """
    weight, ratios = baseline.injections.weight, {}
    levels = [volume.thresholds(one, far) for one in (baseline, trial)]
    with np.errstate(divide="ignore", invalid="ignore"):
        for name, members in volume.mass_bins(baseline.injections, rows).items():
            old = volume.weight_above(baseline.ln_lr, weight, members, levels[0])
            new = volume.weight_above(trial.ln_lr, weight, members, levels[1])
            ratios[name] = np.where(old == new, 1.0, new / old)
        if len(ratios) > 1:
            logs = np.clip(np.log(list(ratios.values())), -50, 50)
            ratios[OVERALL] = np.exp(logs.mean(axis=0))
    return ratios


class Comparison:
    """Rankings of the same injections against the first, each with its own false-alarm rates."""

    def __init__(self, recoveries: Mapping[str, Recovery], rows: Array | None = None) -> None:
        self._recoveries = dict(recoveries)
        self._baseline, *trials = recoveries.values()
        own = self._baseline.injections.columns()
        for trial in trials:
            if not all(np.array_equal(own[k], v) for k, v in trial.injections.columns().items()):
                raise InputError(
                    "these runs have different injections; search the second with "
                    "injections=first.injections, or --injections FIRST.h5"
                )
        volume.check_weighted(self._baseline.injections)
        self._rows = np.any([one.searched for one in recoveries.values()], axis=0)
        self._rows &= True if rows is None else rows
        # An injection that only one run could make would look like a gain or a loss.
        self._asked = self._rows.copy()
        for one in recoveries.values():
            self._rows &= ~one.not_made

    @property
    def names(self) -> tuple[str, ...]:
        """The baseline's name and then each trial's."""
        return tuple(self._recoveries)

    def table(self, far: float | Sequence[float] | Array = ONE_PER_YEAR) -> pd.DataFrame:
        """Return each trial's VT ratio and its 95% interval, by bin, at each FAR in Hz."""
        values, baseline, tables = volume.far_values(far), self._baseline, []
        bins = volume.mass_bins(baseline.injections, self._rows)
        quoted = values[np.abs(np.log(values / ONE_PER_YEAR)).argmin()]
        for recovery in self._recoveries.values():
            volume.warn_if_optimistic(recovery)
        volume.warn_if_not_made(~self._rows, self._asked)
        for name, rows in bins.items():
            volume.warn_if_unreliable(baseline, name, rows, quoted)
        for trial in self.names[1:]:
            recovery = self._recoveries[trial]
            for name, ratio in ratio_replicas(baseline, recovery, values, self._rows).items():
                rows = bins.get(name, np.flatnonzero(self._rows))
                old, new = (one.far[rows] <= values[:, None] for one in (baseline, recovery))
                low, high = volume.interval(ratio[1:])
                columns = {
                    "trial": trial,
                    "bin": name,
                    "far_hz": values,
                    "ratio": ratio[0],
                    "low": low,
                    "high": high,
                    "significant": (low > 1) | (high < 1),
                    "found": old.sum(axis=1),
                    "gained": (new & ~old).sum(axis=1),
                    "lost": (old & ~new).sum(axis=1),
                    "extrapolated": values
                    < max(baseline.lowest_measured_far, recovery.lowest_measured_far),
                }
                tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)

    def curves(self) -> pd.DataFrame:
        """Return `table` for false-alarm rates from 1e-10 to 1e-4 Hz."""
        return self.table(FAR_GRID)

    def changes(self, far: float = ONE_PER_YEAR) -> pd.DataFrame:
        """Return the injections gained and lost, with the term of ln L that moved each.

        ``moved_by`` is the term that changed most in the direction of the move. It is ``FAR
        threshold`` if the threshold moved further than any term, and ``candidate`` if one
        ranking has none or clusters it away.
        """
        limit, baseline, rows = volume.far_values(far)[:1], self._baseline, []
        injections = baseline.injections
        bins = {
            row: name
            for name, members in volume.mass_bins(injections, self._rows).items()
            for row in members
        }
        for name in self.names[1:]:
            pair = baseline, self._recoveries[name]
            old, new = (one.far <= limit for one in pair)
            old_level, new_level = (max(one.model.curve.threshold(limit)[0], -1e6) for one in pair)
            for row in np.flatnonzero((old != new) & self._rows):
                cause, amount, sign = "candidate", np.inf, 1 if new[row] else -1
                if all(one.ln_lr[row] > -np.inf for one in pair):
                    before, after = (one.scores.terms(one.candidate[row]) for one in pair)
                    moves: dict[str, Any] = {
                        k: after.get(k, 0.0) - before.get(k, 0.0) for k in before | after
                    }
                    moves["FAR threshold"] = old_level - new_level
                    cause, amount = max(
                        ((k, sign * v) for k, v in moves.items()), key=lambda m: m[1]
                    )
                rows.append(
                    (
                        name,
                        row,
                        "gained" if new[row] else "lost",
                        bins[row],
                        injections.gps[row],
                        *(one.ln_lr[row] for one in pair),
                        *(one.far[row] for one in pair),
                        cause,
                        sign * float(amount),
                    )
                )
        names = "trial injection change bin gps ln_lr_before ln_lr_after far_before far_after"
        return pd.DataFrame(rows, columns=[*names.split(), "moved_by", "moved"])

    def summary(self, far: float = ONE_PER_YEAR) -> str:
        """Return the result at one FAR in words."""
        table = self.table(far)
        note = ", extrapolated beyond the time slides" if table["extrapolated"].any() else ""
        lines = []
        for trial, rows in table.groupby("trial", sort=False):
            lines.append(
                f"VT of {trial} over {self.names[0]} at FAR {far:.2g} Hz{note} "
                f"({CONFIDENCE:.0%} intervals):"
            )
            for row in rows.to_dict("records"):
                direction = "significant gain" if row["ratio"] > 1 else "significant loss"
                lines.append(
                    f"  {row['bin']:<10} {row['ratio']:.3f}  "
                    f"[{row['low']:.3f}, {row['high']:.3f}]  "
                    f"+{row['gained']} −{row['lost']} of {row['found']} found: "
                    + (direction if row["significant"] else "no significant difference")
                )
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()
