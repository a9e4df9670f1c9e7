"""What the removal of signal contamination does to the background and to the candidates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lrexplore.arrays import Array
from lrexplore.display import GpsTable
from lrexplore.filtering.triggers import XI2_KINDS
from lrexplore.ranking.noise import background as noise
from lrexplore.ranking.noise.contamination import removal_time
from lrexplore.results.run import Run
from lrexplore.sensitivity.recovery import MATCH_WINDOW
from lrexplore.significance.far_curve import YEAR
from lrexplore.views import choices


@dataclass(frozen=True, eq=False)
class BackgroundView:
    """ln P(ρ, ξ² | noise) per unit ρ and ξ² as [``xi2``, ``snr``], ``before`` and ``after``.

    ``removed_snr`` and ``removed_xi2`` are the recorded triggers that went, and ``recorded`` is
    how many the group has in this detector. Near the threshold, one stands for many triggers.
    A candidate is ranked against this density less the triggers within ``leave_out_window``.
    """

    group: int
    detector: str
    kind: str
    snr: Array
    xi2: Array
    before: Array
    after: Array
    removed_snr: Array
    removed_xi2: Array
    recorded: int


def _unremoved(run: Run) -> Run:
    """Return the ranking with nothing removed. Every choice of removals shares one."""
    config = run.config.replace(
        remove_contamination=False,
        removal_far=0,
        removal_window=0,
        removal_times=(),
        removal_exempt=(),
    )
    key = config, tuple(map(id, run.factors))
    return run.products.store.models.cache.get("unremoved", key, lambda: run.rerank(config))


def background(run: Run, group: int | None = None, detector: str | None = None) -> BackgroundView:
    """Return one noise density before and after removal; by default where the loudest trigger went.

    Offline it is that of the segment with the first removal, and online it is the last update's.
    """
    observation, after = run.observation, run.ranking.assessment.ratio.background
    record, epochs, online = (
        observation.record,
        observation.epochs,
        run.config.background == "online",
    )
    period = len(after.starts) - 1
    if after.removed and not online:
        period = int(after.period(np.array(after.removed[0])))
    own = after.period(record.gps) < period if online else after.period(record.gps) == period
    groups, detectors = observation.group_horizon.shape[1:]
    watched = [[after.watched(g, d)[period] for d in range(detectors)] for g in range(groups)]
    own &= np.array(watched)[record.group, record.detector, epochs.index(record.gps)]
    gone = removal_time(record.gps, after.removed, run.config) <= after.starts[period]
    column = None if detector is None else choices.column(run, detector)
    if column is not None:
        own &= record.detector == column
    if group is not None:
        own &= record.group == choices.index("group", group, len(observation.group_sizes))
    rows = np.flatnonzero(own & gone if np.any(own & gone) else own)
    loudest = record[rows[np.argsort(record.snr[rows])[-1:]]]
    group = int(loudest.group.sum()) if group is None else group
    column = int(loudest.detector.sum()) if column is None else column
    own &= (record.group == group) & (record.detector == column)

    went = record[own & gone]
    top = max(40.0, 1.5 * float(went.snr.max(initial=0)))
    snr, xi2 = np.geomspace(run.config.snr_threshold, top, 100), np.geomspace(0.3, 60, 100)
    x, y, ln_xi2 = after.grid.locate(*(mesh.ravel() for mesh in np.meshgrid(snr, xi2)))

    def ln_density(model: noise.Background) -> Array:
        ln_snr, ln_per_ln_xi2 = model.density(period, group, column).look_up(x, y)
        return (ln_snr + ln_per_ln_xi2 - ln_xi2).reshape(-1, len(snr))

    return BackgroundView(
        group,
        run.detectors[column],
        after.kind,
        snr,
        xi2,
        ln_density(_unremoved(run).ranking.assessment.ratio.background),
        ln_density(after),
        went.snr,
        went.xi2_values[:, XI2_KINDS.index(after.kind)],
        int(own.sum()),
    )


def injection_gains(run: Run) -> pd.DataFrame:
    """Return ``ln_lr_before`` and ``ln_lr_after`` all removal, of each injection that has both.

    Injections are never in the noise model. They stand for the signals that suffer from
    contamination without having caused it.
    """
    if run.injections is None:
        return pd.DataFrame({"ln_lr_before": [], "ln_lr_after": []})
    before, after = (one.ranking.recovery.ln_lr for one in (_unremoved(run), run))
    table = pd.DataFrame({"ln_lr_before": before, "ln_lr_after": after}).rename_axis("injection")
    return table[np.isfinite(before) & np.isfinite(after)]


def removals(run: Run) -> pd.DataFrame:
    """Return each row of `Run.events` with its rank and rate before and after all removal.

    Returns:
        ``gps``, ``detectors``, ``snr_net``, ``removed`` and ``removal_reason``, as in `Run.events`;
        ``ln_lr_before``; ``ifar_before_yr`` and ``ifar_before_is_bound``, the counted rate;
        ``far_before`` in Hz, which is extrapolated where that is a bound; the same for ``after``;
        and ``far_extrapolated``, which is about ``far_after``. ``noise_like`` marks a removed
        candidate that noise alone would have matched, before the removal, in more than
        ``signal_fap`` of such runs. Removing noise makes its like look too significant.
    """
    events = choices.with_counted_rates(run).ranking.events
    before, rows = _unremoved(run).ranking.assessment, events["candidate"].to_numpy()
    ln_lr = before.scores.ln_lr[rows].astype(float)
    is_unslid = before.store.is_unslid(run.candidates[rows])
    counted, far, is_bound = before.background.rates(ln_lr, is_unslid)
    # A candidate that led at the same time, perhaps in another template, has a rate of its own.
    row, same = np.nonzero(np.abs(events["gps"].to_numpy()[:, None] - before.gps) <= MATCH_WINDOW)
    ln_lr[row] = before.ln_lr[same]
    counted[row], far[row], is_bound[row] = (values[same] for values in before.rates)
    table = events[["gps", "detectors", "snr_net", "removed"]].assign(
        far_before=far,
        far_after=events["far_hz"],
        far_extrapolated=events["far_extrapolated"],
        noise_like=events["removed"] & (-np.expm1(-far * run.live_time) > run.config.signal_fap),
        removal_reason=events["removal_reason"],
        ln_lr_before=ln_lr,
        ln_lr_after=events["ln_lr"],
        ifar_before_yr=1 / (counted * YEAR),
        ifar_before_is_bound=is_bound,
        ifar_after_yr=events["ifar_yr"],
        ifar_after_is_bound=events["ifar_is_bound"],
    )
    return GpsTable(table)
