"""The signal model P(ξ² | ρ) of one group and detector."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid

from lrexplore.arrays import Array, near
from lrexplore.filtering.triggers import XI2_KINDS
from lrexplore.ranking.signal.moments import ranked_kind
from lrexplore.ranking.terms.signal_xi2 import signal_xi2_model
from lrexplore.results.run import Run
from lrexplore.views import choices

_HIGHEST_SNR = 100.0
_XI2_SPAN = (0.3, 50.0)
# The map leaves out a share of the signals at both ends, which a percentile must count.
_BELOW_THE_MAP = np.geomspace(0.02, _XI2_SPAN[0], 13)[:-1]
_ABOVE_THE_MAP = np.geomspace(_XI2_SPAN[1], 1e5, 25)[1:]
LOUD = 15.0
"""The SNR in one detector above which the mismatch range matters: there kρ can exceed the noise."""
_GLITCH_SNR = 7.5  # Gaussian noise hardly reaches it
_SIGNAL_REACH = 5.0  # s either side of a significant candidate in which triggers may be its own


@dataclass(frozen=True, eq=False)
class SignalModel:
    """P(ξ² | ρ, signal) per unit ξ², for ξ² of the given ``kind``.

    ``ln_density`` is the configured model as [``xi2``, ``snr``]. ``slices`` holds the density of
    each model at ``slice_snr``, on ``slice_xi2``. ``injection_snr`` and ``injection_xi2`` are
    those of the injections whose loudest candidate is in this group. ``upper_limit`` is the ξ²
    below which the model puts 99% of signals, at each ``snr``; NaN where that is beyond ``xi2``.
    """

    group: int
    detector: str
    kind: str
    snr: Array
    xi2: Array
    ln_density: Array
    slice_snr: float
    slice_xi2: Array
    slices: dict[str, Array]
    injection_snr: Array
    injection_xi2: Array
    upper_limit: Array


def _telling_group(groups: Array, snr: Array) -> int:
    """Return the lightest of the three groups with most loud injections, given each one's group.

    In the heaviest templates ξ² hardly tells a glitch from a signal, whatever the mismatch range.
    """
    loud = snr > LOUD
    numbers, counts = np.unique(groups[loud] if loud.any() else groups, return_counts=True)
    return int(min(numbers[np.argsort(-counts, kind="stable")[:3]], default=0))


def _upper_limit(xi2: Array, ln_density: Array) -> Array:
    """Return the 99th percentile of each column of a density [ξ², SNR]; NaN if above the map."""
    below = cumulative_trapezoid(np.exp(ln_density).T * xi2, np.log(xi2), initial=0)
    limit = np.array([np.interp(0.99 * share[-1], share, xi2) for share in below])
    return np.where(limit <= _XI2_SPAN[1], limit, np.nan)


def signal_model(
    run: Run, group: int | None = None, detector: str | None = None, *, snr: float = 10.0
) -> SignalModel:
    """Return the run's signal model, and the O3, O4 and exact models at one ``snr``.

    The default is the first detector, and a group that recovered many loud injections there, or in
    a run with none, the group of the loudest candidate.
    """
    observation, config, found = run.observation, run.config, choices.recovered(run)
    column = 0 if detector is None else choices.column(run, detector)
    snr = choices.within("snr", snr, config.snr_threshold, 1000)
    found = found[found.seen[:, column]]
    groups = observation.group[found.template]
    if group is None and run.injections is None and len(run.candidates):
        group = choices.loudest_group(run)
    if group is None:
        group = _telling_group(groups, found.snr[:, column])
    at = choices.index("group", group, len(observation.group_sizes)), column
    found, kind = found[groups == group], ranked_kind(config)

    def ln_density(model: str, snr: Array | float, xi2: Array) -> Array:
        chosen = config.replace(signal_model=model)
        return signal_xi2_model(observation, chosen, *at).logpdf(xi2, snr)

    # The exact model inverts a generating function at each point, so it gets fewer.
    columns, rows = (20, 48) if config.signal_model == "exact" else (80, 120)
    snrs = np.geomspace(config.snr_threshold, _HIGHEST_SNR, columns)
    xi2 = np.geomspace(*_XI2_SPAN, rows)
    wide = np.geomspace(0.02, 1e6, 400)
    levels = [ln_density(model, snr, wide) for model in ("o3", "o4")]
    likely = wide[np.any([level > level.max() - 8 for level in levels], axis=0)]
    cut = np.geomspace(likely[0] / 1.05, likely[-1] * 1.05, 64)
    whole = np.concatenate([_BELOW_THE_MAP, xi2, _ABOVE_THE_MAP])
    ln_whole = ln_density(config.signal_model, snrs, whole[:, None])
    on_map = ln_whole[len(_BELOW_THE_MAP) : -len(_ABOVE_THE_MAP)]
    return SignalModel(
        at[0],
        run.detectors[column],
        kind,
        snrs,
        xi2,
        on_map,
        snr,
        cut,
        {model: np.exp(ln_density(model, snr, cut)) for model in ("o3", "o4", "exact")},
        found.snr[:, column],
        found.xi2(kind)[:, column],
        _upper_limit(whole, ln_whole),
    )


def glitches(run: Run, group: int, detector: str, kind: str) -> tuple[Array, Array]:
    """Return the SNR and ξ² of a group's loud noise: the loudest trigger of each second.

    They are triggers that have no partner in another detector, and no significant candidate near.
    """
    record = run.observation.recorded(group, choices.column(run, detector))
    record, events = record[record.snr > _GLITCH_SNR], run.ranking.events
    signals = events["gps"][choices.is_significant(events)].to_numpy()
    record = record[~near(record.gps, signals, _SIGNAL_REACH)]
    record = record[np.argsort(-record.snr)]
    record = record[np.unique(np.round(record.gps), return_index=True)[1]]
    return record.snr, record.xi2_values[:, XI2_KINDS.index(kind)]


def noise_model(run: Run, group: int, detector: str, kind: str) -> Any:
    """Return the built-in `models.NoiseXi2`, for a kind of ξ² that need not be the one it ranks."""

    def build() -> Any:
        is_built_in = kind == run.config.xi2 and not run.ranking.factor_names
        ranked = run if is_built_in else run.rerank(xi2=kind, factors=[])
        return ranked.model("noise_xi2", group=group, detector=detector)

    return choices.kept(run).get("noise model", (group, detector, kind), build)
