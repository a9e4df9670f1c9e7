"""The probability that a candidate is astrophysical (Farr et al. 2015, arXiv:1302.5341).

Candidates are a Poisson mixture of noise, whose expected count the false-alarm rate gives, and
Λ signals. With k the ratio of the two densities of ln L for one signal, the likelihood is
exp(−Λ) Π (1 + Λk), and p_astro is the posterior mean of Λk / (1 + Λk).
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from lrexplore.arrays import Array
from lrexplore.significance.far import Tally
from lrexplore.significance.far_curve import FarCurve
from lrexplore.significance.noise_model import WeightedRanks

Density = Callable[[Array], Array]

NOT_REAL_OBSERVING = 1e-4
"""The prior chance that a run is a simulation, or stretches chosen for their events.

It takes two or three clear signals in an hour to overcome, and then the run measures its own rate.
"""

MEAN_LOSS = 2.0
"""A real coincidence ranks lower than the signal model's draw, by an exponential amount in ln L.

A draw is in the right template and has exactly the model's errors. `python -m validation.p_astro`
fits this mean to injections of heavy binaries; the validation page checks p_astro on other runs.
"""

JEFFREYS = 0.5
"""Where none were counted, so many are expected. A false-alarm rate takes 1, to err on one side."""

_RATE_UNCERTAINTY = 2.0  # a factor, as one standard deviation; it covers the law of masses too
_LEAST_SLOPE = 0.3  # of ln count; between a few outliers the count is flat, yet noise can be there
_HALF_WIDTH = 1.5  # in ln L, over which densities are averaged; a few per cent of all signals
_STEP = 0.25  # in ln L, of the grid on which k is made to rise
_SPAN = 40.0  # in ln L, on each side of one expected noise candidate, that the grid covers


def noise_density(count: FarCurve, ln_lr: Array) -> Array:
    """Return the run's expected noise candidates per unit ln L, from their count above each."""
    fall = count._ln_rate(ln_lr - _HALF_WIDTH) - count._ln_rate(ln_lr + _HALF_WIDTH)
    return count(ln_lr) * np.maximum(fall / (2 * _HALF_WIDTH), _LEAST_SLOPE)


def _loudest_resolved(signals: WeightedRanks) -> float:
    """Return the ln L above which draws thin out. There the noise's density alone decides k."""
    return float(np.quantile(signals.ln_lr, 0.8, weights=signals.weight, method="inverted_cdf"))


def single_density(signals: WeightedRanks, ln_lr: Array) -> Array:
    """Return the share of all signals per unit ln L, from draws of singles weighted as signals."""
    if not signals.weight.sum() > 0:
        return np.zeros(len(ln_lr))
    order, ln_lr = np.argsort(signals.ln_lr), np.minimum(ln_lr, _loudest_resolved(signals))
    ranked, below = signals.ln_lr[order], np.append(0, np.cumsum(signals.weight[order]))
    low, high = (below[np.searchsorted(ranked, ln_lr + s)] for s in (-_HALF_WIDTH, _HALF_WIDTH))
    return (high - low) / (2 * _HALF_WIDTH)


def coincidence_density(
    signals: WeightedRanks, ln_lr: Array, mean_loss: float = MEAN_LOSS
) -> Array:
    """Return the share of all signals per unit ln L, from draws of coincidences.

    A draw of weight w at y adds w exp((x − y)/s)/s at each x below it, where s is ``mean_loss``.
    """
    if not signals.weight.sum() > 0:
        return np.zeros(len(ln_lr))
    ln_lr = np.minimum(ln_lr, _loudest_resolved(signals))
    ranks, weight = (column[signals.weight > 0] for column in signals)
    order = np.argsort(-ranks)
    ln_sums = np.logaddexp.accumulate(np.log(weight[order]) - ranks[order] / mean_loss)
    last_above = np.searchsorted(-ranks[order], -ln_lr, side="right") - 1
    return np.exp(ln_sums[last_above] + ln_lr / mean_loss) / mean_loss


def ln_signal_to_noise(ln_lr: Array, signal_density: Density, noise_count: FarCurve) -> Array:
    """Return ln k as a rising function of ln L."""
    centre = max(float(noise_count.threshold(1.0)), float(noise_count.levels[0]))
    grid = centre + np.arange(-_SPAN, _SPAN, _STEP)
    noise = noise_density(noise_count, grid)
    rising = optimize.isotonic_regression((signal_density(grid) + 1e-12) / noise, weights=noise).x
    beyond = noise_count._ln_rate(grid[-1]) - noise_count._ln_rate(np.maximum(ln_lr, grid[-1]))
    return np.interp(ln_lr, grid, np.log(rising)) + beyond


def noise_share(ln_lr: Array, p_signal: Array, slid: Tally, holder: Array) -> Array:
    """Return what share of the slid candidates about each ln L is made of noise triggers alone.

    A signal that is too faint to be removed still pairs with noise in the slides. So a slid
    candidate that holds a trigger of a louder zero-lag candidate counts only as far as that one is
    noise. A candidate's own triggers, and those of quieter ones, count in full.

    Args:
        ln_lr: Of the zero-lag candidates, loudest first.
        p_signal: The p_astro of each.
        slid: The slid candidates.
        holder: For each of those, the loudest zero-lag candidate with one of its triggers, or −1.
    """

    def summed(low: Array, high: Array, weight: Array) -> Array:
        """Return, at each ``ln_lr``, the weight of the intervals [low, high) that hold it."""
        first, last = (np.searchsorted(-ln_lr, -edge, side="right") for edge in (high, low))
        steps = (np.bincount(edge, weight, len(ln_lr) + 1) for edge in (first, last))
        return np.cumsum(np.subtract(*steps))[:-1]

    low, high, held = slid.ln_lr - _HALF_WIDTH, slid.ln_lr + _HALF_WIDTH, holder >= 0
    below_holder = np.clip(ln_lr[holder[held]], low[held], high[held])
    of_signals = summed(low[held], below_holder, slid.weight[held] * p_signal[holder[held]])
    # One more of noise, as in the count, keeps the share above 0.
    every = np.maximum(summed(low, high, slid.weight), 0) + 1
    return np.clip(1 - of_signals / every, 1 / every, 1)


def p_astro(ln_ratio: Array, prior_exponent: float, expected: float = 0.0) -> Array:
    """Return p_astro of all candidates of a run.

    Args:
        ln_ratio: ln k of each.
        prior_exponent: The broad prior on Λ is Λ to this power.
        expected: Λ in real observing. The prior is then log-normal about that, apart from the
            share `NOT_REAL_OBSERVING`. With 0 it is the broad prior alone.
    """
    # In u = Λ^(1 + exponent) the broad prior is flat. Its scale gives an empty run the evidence 1.
    power, likely = 1 + prior_exponent, special.expit(ln_ratio + np.log(len(ln_ratio) + 1)).sum()
    edges = np.linspace(0, 1, 401) ** 3 * (likely + power + 8 * np.sqrt(likely + power) + 12)
    count = (edges[1:] + edges[:-1]) / 2
    prior = np.diff(edges**power) / special.gamma(1 + power)
    if expected:
        deviations = np.linspace(-5, 5, 201)
        normal = special.softmax(-(deviations**2) / 2)
        count = np.append(count, expected * _RATE_UNCERTAINTY**deviations)
        prior = np.append(NOT_REAL_OBSERVING * prior, (1 - NOT_REAL_OBSERVING) * normal)
    odds = ln_ratio[:, None] + np.log(count)
    ln_posterior = np.log(prior) - count + np.logaddexp(0, odds).sum(axis=0)
    return special.expit(odds) @ special.softmax(ln_posterior)
