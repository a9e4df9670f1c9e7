"""P(ρ, ξ² | noise): smoothed histograms of non-coincident triggers, per group and detector."""

from functools import cache

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.record import thinning_weight
from lrexplore.config import Config
from lrexplore.ranking.factor import BuiltInFactor, IndexedCandidates
from lrexplore.ranking.grid import SHAPE, Grid, interpolate
from lrexplore.ranking.noise.contamination import removal_time
from lrexplore.ranking.observation import Observation
from lrexplore.ranking.signal import xi2_density
from lrexplore.ranking.signal.moments import VARIANTS
from lrexplore.ranking.signal.xi2 import ranked_kind

_GAUSSIAN_COUNTS = 1000.0  # the prior's Gaussian triggers, beside one glitch-like trigger
_ECHOES = 10.0  # triggers that one fluctuation leaves in a group, which are not independent
_CONFIDENCE = 3 * _ECHOES  # recorded triggers under the kernel that weigh as much as the prior
_CHUNK = 2**18  # recorded triggers that are binned at a time
_MOST_UPDATES = 64


def _glitch_prior(grid: Grid) -> Array:
    """Return a faint power law in ρ whose ξ² grows as ρ², per unit ρ and ln ξ²."""
    snr, width = grid.snr[:, None], 0.8
    misfit = np.log(grid.xi2 / (1 + 0.02 * snr**2)) / width
    power_law = 5 / grid.threshold * (grid.threshold / snr) ** 6
    return power_law * np.exp(-np.minimum(misfit**2 / 2, 500)) / (width * np.sqrt(2 * np.pi))


def _gaussian_prior(grid: Grid, variance: float) -> Array:
    """Return the density of peaks in Gaussian noise, per unit ρ and ln ξ²."""
    snr = grid.snr[:, None]
    ln_xi2 = xi2_density.two_moment(np.array([variance, 1, 0]), snr, grid.xi2, (0.0, 0.0))
    return snr * grid.xi2 * np.exp(np.maximum(ln_xi2 - (snr**2 - grid.threshold**2) / 2, -600))


@cache
def _kernel(size: int, width: float) -> Array:
    return np.exp(
        -0.5 * np.minimum(((np.arange(size)[:, None] - np.arange(size)) / width) ** 2, 1200)
    )


def smooth(counts: Array, gaussian: Array, grid: Grid, width: float) -> Array:
    """Return densities per unit ρ and ln ξ² from histograms [..., ρ, ξ²].

    Gaussian noise falls too steeply to be smoothed as it is. So the kernel smooths the ratio of
    the counts to what ``gaussian`` expects, which tends to 1 where there are too few to tell.
    Counts three deviations above that, the glitches, are smoothed in the ordinary way and added.
    """
    along_snr, along_xi2 = _kernel(SHAPE[0], width), _kernel(SHAPE[1], width)
    area = np.outer(grid.snr_width, grid.ln_xi2_width)
    # Weighting by the thinning gives each recorded trigger an equal say.
    weight = thinning_weight(grid.snr, grid.threshold)[:, None]
    total = counts.sum(axis=(-2, -1), keepdims=True)
    found = along_snr @ (counts / weight) @ along_xi2
    expected = total * (along_snr @ (gaussian * area / weight) @ along_xi2)
    trust = _CONFIDENCE / (expected + _CONFIDENCE)
    density = gaussian * (total * (found + _CONFIDENCE) / _CONFIDENCE * trust + _GAUSSIAN_COUNTS)
    variance = _ECHOES * total * (along_snr**2 @ (gaussian * area / weight) @ along_xi2**2)
    excess = np.maximum(found - expected - 3 * np.sqrt(variance), 0) * trust * weight
    density += excess / (along_snr @ area @ along_xi2) + _glitch_prior(grid)
    return density / np.sum(density * area, axis=(-2, -1), keepdims=True)


class Background:
    """The noise densities of a run, one set for each period of time.

    Offline, a period is a segment and uses its own triggers. Online, it uses those before it.
    Only time with two or more detectors counts, since a signal in one detector alone cannot be
    told from noise; a detector with no such time (in the segment, offline) uses what it has.
    """

    def __init__(
        self, observation: Observation, config: Config, removed: tuple[float, ...]
    ) -> None:
        self.observation, self.config, self.removed = observation, config, removed
        self.kind, self.grid = ranked_kind(config), Grid(config.snr_threshold)
        first, last = observation.epochs.start[0], observation.epochs.end[-1]
        if config.background == "offline":
            periods = int(np.ceil((last - first) / config.background_segment))
            self.starts = np.linspace(first, last, periods + 1)[:-1]
        else:
            step = max(config.background_update, (last - first) / _MOST_UPDATES)
            self.starts = np.arange(first, last, step, dtype=float)
        self.key = (
            self.kind,
            config.background,
            tuple(self.starts),
            config.background_smoothing,
            removed,
            removed and (config.removal_window, config.removal_delay, config.record_length),
        )

        variance = observation.xi2_moments[:, :, VARIANTS.index(self.kind), 0, 0]
        gaussian = np.array([_gaussian_prior(self.grid, value) for value in variance.ravel()])
        counts = self.counts()
        self.ln_xi2 = np.empty(counts.shape, np.float32)
        """ln P(ln ξ² | ρ), as [period, group, detector, ρ, ξ²]."""
        self.ln_snr = np.empty((*counts.shape[:-1], 2), np.float32)
        """ln P(ρ), with a last axis of two equal values so that it interpolates like a table."""
        for period, histograms in enumerate(counts):
            density = smooth(
                histograms,
                gaussian.reshape(histograms.shape),
                self.grid,
                config.background_smoothing,
            )
            marginal = (density @ self.grid.ln_xi2_width)[..., None]
            self.ln_xi2[period], self.ln_snr[period] = np.log(density / marginal), np.log(marginal)

    def period(self, gps: Array) -> Array:
        """Return the period that holds each time."""
        return np.maximum(np.searchsorted(self.starts, gps, side="right") - 1, 0)

    def counts(self) -> Array:
        """Return the weighted histograms, as [period, group, detector, ρ, ξ²]."""
        observation, online = self.observation, self.config.background == "online"
        record, epochs = observation.record, observation.epochs
        shape = (len(self.starts), len(observation.group_sizes), len(observation.detectors), *SHAPE)
        parts = [record[at : at + _CHUNK] for at in range(0, len(record), _CHUNK)]
        joint = epochs.operating.sum(axis=1) > 1
        watched = [joint[epochs.index(part.gps)] for part in parts]
        ever_watched = np.zeros((shape[0], shape[2]), bool)
        for part, own in zip(parts, watched, strict=True):
            ever_watched[self.period(part.gps[own]), part.detector[own]] = True
        if online:
            ever_watched[:] = ever_watched.any(axis=0)

        size = int(np.prod(shape[1:]))
        counts = np.zeros((shape[0] + online) * size)
        for part, own in zip(parts, watched, strict=True):
            period = self.period(part.gps)
            x, y, _ = self.grid.locate(part.snr, part.xi2_values[:, VARIANTS.index(self.kind)])
            cell = (part.group.astype(np.intp) * shape[2] + part.detector) * SHAPE[0]
            cell = (cell + (x + 0.5).astype(np.intp)) * SHAPE[1] + (y + 0.5).astype(np.intp)
            weight = thinning_weight(part.snr, self.config.snr_threshold).astype(float)
            weight *= own | ~ever_watched[period, part.detector]
            gone = removal_time(part.gps, self.removed, self.config)
            if online:  # a trigger enters after its own period, and may leave again
                leaves = np.maximum(np.searchsorted(self.starts, gone), period + 1)
                np.add.at(counts, (period + 1) * size + cell, weight)
                np.add.at(counts, leaves * size + cell, -weight)
            else:
                np.add.at(counts, period * size + cell, weight * (gone > 0))
        counts = counts.reshape(-1, *shape[1:])
        return np.maximum(np.cumsum(counts[:-1], axis=0), 0) if online else counts

    def table_index(self, gps: Array, group: Array, detector: Array) -> Array:
        """Return the flat index of the density that applies to each trigger."""
        groups, detectors = self.observation.xi2_moments.shape[:2]
        period = self.period(gps) if len(self.starts) > 1 else 0
        return (period * groups + group.astype(np.intp)) * detectors + detector


class _NoiseDensity(BuiltInFactor):
    def __init__(self, background: Background) -> None:
        self.background, self.key = background, background.key

    def _index(self, rows: IndexedCandidates) -> Array:
        return self.background.table_index(
            rows.triggers.gps, rows.triggers.group, rows.triggers.detector
        )


class NoiseSnr(_NoiseDensity):
    """−Σ over detectors of ln P(ρ | t, group, noise)."""

    name = "noise_snr"

    def evaluate(self, rows: IndexedCandidates) -> Array:
        x = rows.position(self.background.kind).x
        tables = self.background.ln_snr.reshape(-1, SHAPE[0], 2)
        return -rows.sum_triggers(interpolate(tables, self._index(rows), x, np.zeros_like(x)))


class NoiseXi2(_NoiseDensity):
    """−Σ over detectors of ln P(ξ² | ρ, t, group, noise)."""

    name = "noise_xi2"

    def evaluate(self, rows: IndexedCandidates) -> Array:
        x, y, ln_xi2 = rows.position(self.background.kind)
        tables = self.background.ln_xi2.reshape(-1, *SHAPE)
        return rows.sum_triggers(ln_xi2 - interpolate(tables, self._index(rows), x, y))
