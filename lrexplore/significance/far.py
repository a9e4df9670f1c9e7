"""From ln L to a false-alarm rate, by counting the noise candidates that rank higher.

With n louder ones in the time T, the rate is (n + 1)/T. Coincidences are counted in the slides.
Singles cannot be slid, so they are counted in the data themselves. For n = 0 the count gives only a
bound, and a model continues it. docs/method.md gives the reasons.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from lrexplore.arrays import Array
from lrexplore.significance.bootstrap import EXTRAPOLATION_SCATTER, Replicas, draw_replicas
from lrexplore.significance.far_curve import SMALLEST, FarCurve
from lrexplore.significance.noise_model import NoiseModel

COMMON = 0.1
"""Louder singles count against a coincidence only if a run has at least so many like it by chance.

Singles are counted to one in a run at best, and some are signals. Were they always added, one
signal in one detector would hold every quieter coincidence to that rate.
"""
SINGLES_SLOPE = 0.6
"""The count of singles is expected to fall as L to minus this power; a true L would give 1.

It covers the loudest singles of 96 rankings of one detector with real glitch shapes.
"""
SINGLES_DOUBT = 1e-7
"""The prior chance that they fall otherwise. Singles 30 above the onset in all overcome it."""

_NEAR_THE_TOP = np.arange(-10, 4, 0.1)  # ln L about the loudest, at which replicas are counted
_FURTHER_STEPS = 100  # of the count, at which they are counted too
_BEYOND = np.geomspace(0.1, 1e4, 120)  # ln L above the loudest, at which the tails are tabulated
_JUST_BELOW = 1e-9  # in ln L


class Tally(NamedTuple):
    """The clustered noise candidates of so many ``seconds``, loudest first.

    ``weight`` is what each adds to the count, and ``block`` its `bootstrap.block_of`.
    """

    ln_lr: Array
    weight: Array
    block: Array
    seconds: float

    def louder(self, ln_lr: Array, replicas: Replicas | None = None) -> Array:
        """Return the count above each ln L, as [replica, level]; without replicas, one row."""
        if replicas is None:
            # A negative weight takes back part of a louder one; see `slides.cluster_weights`.
            counts = np.maximum.accumulate(np.append(0, np.cumsum(self.weight)))
            return counts[None, np.searchsorted(-self.ln_lr, -ln_lr)]
        last = np.searchsorted(-self.ln_lr, replicas.shifts[:, None] - ln_lr)
        (edges, level), blocks = np.unique(last, return_inverse=True), replicas.times.shape[2]
        cell = (
            np.searchsorted(edges, np.arange(len(self.ln_lr)), side="right") * blocks + self.block
        )
        sums = np.bincount(cell, self.weight, (len(edges) + 1) * blocks).reshape(-1, blocks)
        above = np.cumsum(sums, axis=0)[level.reshape(last.shape)]
        return np.maximum(np.tensordot(replicas.times, above, ([0, 2], [0, 2])), 0)


class Rates(NamedTuple):
    """False-alarm rates in Hz: ``counted``, and ``far``, which goes on where that is a bound."""

    counted: Array
    far: Array
    is_bound: Array


@dataclass(frozen=True, eq=False)
class CountedBackground:
    """The ``slid`` coincidences and the ``unslid`` singles that candidates are measured against."""

    slid: Tally
    unslid: Tally
    model: NoiseModel

    @property
    def live_time(self) -> float:
        """The searched time, in s."""
        return self.unslid.seconds

    @property
    def lowest_counted_far(self) -> float:
        """The rate in Hz at which the count ends."""
        return 1 / (self.slid.seconds or self.live_time)

    def _slid_tail(self, ln_lr: Array, top: Array) -> Array:
        """Return the count beyond the loudest slid candidate, which is 1 at its ln L, ``top``."""
        if not len(self.slid.ln_lr):
            return np.minimum(self.model.slid(ln_lr) * self.slid.seconds / self.live_time, 1)
        ln_shape = self.model.slid._ln_rate
        return np.exp(np.minimum(ln_shape(ln_lr) - ln_shape(top), 0))

    @cached_property
    def _singles_onset(self) -> float:
        """The ln L from which the noise model expects under one single, falling as they may."""
        model = self.model.unslid
        return float(np.max(model.levels + np.log(np.minimum(model.rate, 1)) / SINGLES_SLOPE))

    def unslid_tail(
        self, ln_lr: Array, replicas: Replicas | None = None, pseudocount: float = 1.0
    ) -> Array:
        """Return the count of singles beyond the loudest, predicted from the quieter ones.

        Above the onset their ln L is exponential. N of them, which exceed it by S in all, predict
        the count (N + 1) exp(−s x) at an excess x, if the slope is s = `SINGLES_SLOPE`. If it is
        not known, with an exponential prior of mean s, they predict
        (N + 1) (1 + x/(S + 1/s))^−(N + 1). The two are weighted by their evidence, so a run
        that is full of high-ranking singles does not take one more for rare. The ``pseudocount``
        is the 1 in N + 1, which errs on the high side as that of a counted rate does.
        """
        excess = np.maximum(self.unslid.ln_lr - self._singles_onset, 0)
        # Only quieter singles count, so that none is judged by itself.
        edges = np.append(self._singles_onset, np.nextafter(ln_lr, -np.inf))
        above = (
            self.unslid._replace(weight=self.unslid.weight * one).louder(edges, replicas)
            for one in (excess > 0, excess)
        )
        number, total = (np.maximum(one[:, :1] - one[:, 1:], 0) for one in above)
        beyond, scale = np.maximum(ln_lr - self._singles_onset, 0), total + 1 / SINGLES_SLOPE
        ln_evidence = special.gammaln(number + 1) - (number + 1) * np.log(scale * SINGLES_SLOPE)
        doubt = special.expit(np.log(SINGLES_DOUBT) + ln_evidence + SINGLES_SLOPE * total)
        known, unknown = np.exp(-SINGLES_SLOPE * beyond), (1 + beyond / scale) ** -(number + 1)
        return np.minimum((number + pseudocount) * ((1 - doubt) * known + doubt * unknown), 1)

    def _by_class(self, ln_lr: Array, replicas: Replicas | None = None) -> tuple[Rates, Rates]:
        """Return the rates of a coincidence and of a single at each ln L, as [replica, level].

        With ``replicas``, the values of ln L must rise.
        """
        unshifted = None if replicas is None else replicas.unshifted()
        slid, unslid = self.slid.louder(ln_lr, replicas), self.unslid.louder(ln_lr, unshifted)
        top = self.slid.ln_lr[:1]
        if replicas is not None:
            top = ln_lr[np.maximum(np.sum(slid > 0, axis=1, keepdims=True) - 1, 0)]
        per_slid = 1 / self.slid.seconds if self.slid.seconds else 0.0
        counted = (slid + 1) * per_slid
        far = np.where(slid > 0, counted, self._slid_tail(ln_lr, top) * per_slid)
        singles = unslid / self.live_time * (counted * self.live_time >= COMMON)
        coincidence = Rates(counted + singles, far + singles, (slid == 0) & (singles == 0))

        counted = (unslid + 1) / self.live_time + slid * per_slid
        far = counted * np.where(unslid > 0, 1, self.unslid_tail(ln_lr, unshifted))
        # The loudest single's rate is known well enough if many slid coincidences outrank it.
        is_bound = (unslid == 0) & ((far < counted) | (slid * per_slid * self.live_time < 1))
        return coincidence, Rates(counted, far, is_bound)

    def rates(self, ln_lr: Array, is_unslid: Array) -> Rates:
        """Return the rates of some candidates."""
        counted, far, is_bound = (
            np.where(is_unslid, single[0], coincidence[0])
            for coincidence, single in zip(*self._by_class(ln_lr), strict=True)
        )
        return Rates(counted, np.maximum(far, SMALLEST), is_bound)

    def _levels(self, steps: Array) -> Array:
        """Return rising values of ln L: both sides of some steps of the count, and the tails."""
        tops = np.append(self.slid.ln_lr[:1], self._singles_onset)
        beyond = tops[:, None] + np.append(0, _BEYOND)
        return np.unique(np.concatenate([steps - _JUST_BELOW, steps, beyond.ravel()]))

    @cached_property
    def curves(self) -> tuple[FarCurve, FarCurve]:
        """`Rates.far` of a coincidence and of a single, against ln L."""
        levels = self._levels(np.append(self.slid.ln_lr, self.unslid.ln_lr))
        slid, unslid = (self.rates(levels, np.array(single)).far for single in (False, True))
        return FarCurve(levels, _falling(slid)), FarCurve(levels, _falling(unslid))

    @property
    def expected_coincidences(self) -> FarCurve:
        """The number of chance coincidences that the run expects above each ln L."""
        levels = self.curves[0].levels
        slid = self.slid.louder(levels)[0]
        count = np.where(slid > 0, slid + 1, self._slid_tail(levels, self.slid.ln_lr[:1]))
        count *= self.live_time * self.lowest_counted_far
        return FarCurve(levels, _falling(np.maximum(count, SMALLEST)))

    @property
    def curve(self) -> FarCurve:
        """The curve of coincidences, or of singles in a run that has no slides."""
        return self.curves[not self.slid.seconds]

    def thresholds(self, far: Array, replicas: int) -> Array:
        """Return the ln L that each rate needs, as [coincidence or single, 1 + replica, FAR].

        After the run's own come those of the `bootstrap`, centred on it.
        """
        steps = [
            one.ln_lr[np.geomspace(1, len(one.ln_lr), _FURTHER_STEPS).round().astype(int) - 1]
            for one in (self.slid, self.unslid)
            if len(one.ln_lr)
        ]
        near_the_top = (self.slid.ln_lr[:1, None] + _NEAR_THE_TOP).ravel()
        levels = np.union1d(self._levels(np.concatenate([[], *steps])), near_the_top)
        widening = 1 + EXTRAPOLATION_SCATTER * np.log(np.maximum(self.lowest_counted_far / far, 1))
        result = []
        for curve, rates in zip(
            self.curves, self._by_class(levels, draw_replicas(replicas)), strict=True
        ):
            rarity = -np.log(_falling(np.maximum(rates.far, SMALLEST)))
            others = np.array([np.interp(-np.log(far), one, levels) for one in rarity])
            deviations = (others - np.median(others, axis=0)) * widening
            result.append(curve.threshold(far) + np.vstack([0 * far, deviations]))
        return np.array(result)


def _falling(rate: Array) -> Array:
    """Return the lowest rate that never rises along the last axis, and is nowhere below this."""
    return np.maximum.accumulate(rate[..., ::-1], axis=-1)[..., ::-1]
