"""The ranked candidates of the time slides, with or without the triggers of some times."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lrexplore.arrays import Array, near
from lrexplore.coincidence.slides import slide_weight
from lrexplore.compiling import kernel
from lrexplore.ranking.likelihood import RankingStatistic
from lrexplore.significance.bootstrap import block_of
from lrexplore.significance.far import Tally
from lrexplore.significance.store import CandidateStore

SIGNAL_REACH = 0.5
"""Seconds on each side of a candidate that its triggers occupy, in all templates that fit it."""


@kernel()
def cluster_weights(slide: Array, gps: Array, ln_lr: Array, weight: Array, window: float) -> Array:
    """Cluster weighted candidates, sorted by slide and time. Return what each adds to the count.

    The best within the window adds its weight. But it is only missed if no other is kept, and a
    quieter one of smaller weight is kept from more slides. From that one's ln L down, the cluster
    must count with the smaller weight (Horvitz and Thompson's rule), so it adds the difference.
    """
    added = np.zeros(len(gps))
    for i in range(len(gps)):
        least = np.inf  # weight among the louder neighbours
        for step in (-1, 1):
            j = i + step
            while least > weight[i] and 0 <= j < len(gps) and slide[j] == slide[i]:
                if abs(gps[j] - gps[i]) > window:
                    break
                if ln_lr[j] > ln_lr[i] or (ln_lr[j] == ln_lr[i] and j < i):
                    least = min(least, weight[j])
                j += step
        added[i] = weight[i] if least == np.inf else min(weight[i] - least, 0.0)
    return added


@dataclass(frozen=True, eq=False)
class RankedSlides:
    """The ``ln_lr`` of all slid candidates, and the ``rows`` with no trigger near ``vetoed``."""

    store: CandidateStore
    ln_lr: Array
    window: float
    rows: Array
    vetoed: Array

    @classmethod
    def ranked_by(cls, store: CandidateStore, statistic: RankingStatistic) -> Self:
        """Rank all slid candidates of a store."""
        ln_lr = np.empty(len(store.slides))
        for rows, piece in store.slide_pieces():
            ln_lr[rows] = statistic(piece).ln_lr
        return cls(
            store, ln_lr, statistic.config.cluster_window, np.arange(len(ln_lr)), np.zeros(0)
        )

    def without(self, gps: Array) -> Self:
        """Return the slides without the triggers of some candidates."""
        times = self.store.slid_trigger_gps
        held = near(times.distinct, gps, SIGNAL_REACH)[times.which[self.rows]].any(axis=1)
        return replace(self, rows=self.rows[~held], vetoed=np.sort(np.append(self.vetoed, gps)))

    @property
    def seconds(self) -> float:
        """The slid time. A pair of triggers is lost if either of them is vetoed."""
        epochs = self.store.observation.epochs
        lengths = np.minimum(np.diff(self.vetoed, prepend=-np.inf), 2 * SIGNAL_REACH)
        lost = np.bincount(epochs.index(self.vetoed), lengths, len(epochs)) / epochs.duration
        return float(epochs.slides @ (epochs.duration * np.maximum(1 - lost, 0.1) ** 2))

    def _clustered(self, lowest: float) -> tuple[Array, Array]:
        """Return the rows that count after clustering, loudest first, and what each adds."""
        slid, ln_lr = self.store.slides, self.ln_lr[self.rows]
        rows = self.rows[ln_lr >= min(lowest, ln_lr.max(initial=-np.inf))]
        slides = self.store.observation.epochs.slides[slid.epoch[rows]]
        weight = slide_weight(np.asarray(slid.stride)[rows], slides)
        added = cluster_weights(
            slid.trial[rows], slid.gps[rows], self.ln_lr[rows], weight, self.window
        )
        counting = np.flatnonzero(added)
        counting = counting[np.argsort(-self.ln_lr[rows[counting]], kind="stable")]
        return rows[counting], added[counting]

    def _tally_of(self, rows: Array, added: Array) -> Tally:
        times = self.store.slid_trigger_gps
        gps, snr = times.distinct[times.which[rows, 0]], self.store.slides.snr[rows].max(axis=1)
        return Tally(self.ln_lr[rows], added, block_of(gps, snr), self.seconds)

    def tally(self, lowest: float = -np.inf) -> Tally:
        """Cluster the candidates from an ln L of ``lowest`` up, and the loudest in any case."""
        return self._tally_of(*self._clustered(lowest))

    def tally_with_holders(self, gps: Array) -> tuple[Tally, Array]:
        """Return the `tally`, and the first of ``gps`` near a trigger of each entry, or −1."""
        (rows, added), times = self._clustered(-np.inf), self.store.slid_trigger_gps
        first = np.full(len(times.distinct), len(gps))
        spans = np.searchsorted(times.distinct, gps[:, None] + [-SIGNAL_REACH, SIGNAL_REACH])
        for index in reversed(range(len(gps))):
            first[slice(*spans[index])] = index
        holder = first[times.which[rows]].min(axis=1)
        return self._tally_of(rows, added), np.where(holder < len(gps), holder, -1)
