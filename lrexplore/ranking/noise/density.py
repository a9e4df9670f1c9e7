"""P(ρ, ξ² | noise) of one group and detector: a smoothed histogram, blended with a prior.

Equation (12) of the paper. The density is the sum of three parts:

- Gaussian noise. It falls too steeply for a kernel, so the kernel smooths the ratio of the counts
  to the Gaussian expectation. That ratio tends to 1 where there are too few counts to tell.
- The glitches that were seen: counts three deviations above that, smoothed in the ordinary way.
- The glitches that were not: a broad law, scaled to the number of loud triggers.

A trigger can be judged without the triggers of its own few seconds. Only the two rows of the
table that it lies between are then worked out again. `reference_density` is the plain form.
"""

from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.record import thinning_weight
from lrexplore.compiling import helper, kernel
from lrexplore.ranking.grid import SHAPE, Grid, interpolate
from lrexplore.ranking.noise.glitch_prior import (
    LOUD_MARGIN,
    PSEUDOGLITCHES,
    VARIETY,
    glitch_prior,
)
from lrexplore.ranking.signal import xi2_density

GAUSSIAN_PSEUDOCOUNT = 1000.0  # triggers; about what 32 s give a group, so that data soon win
TRIGGERS_PER_PEAK = 10.0  # neighbouring templates that one fluctuation rings, roughly
TRUSTED_COUNT = 3 * TRIGGERS_PER_PEAK  # under the kernel, these weigh as much as the prior
_FAINT_PRIOR = 0.1  # triggers, in place of the glitch prior; it only keeps ln L finite
_LOWEST = 1e-36  # of a prior; single precision holds no less
_VARIANCE_STEP = 0.01  # in ln; groups whose variances of ξ² round alike share their priors


class _Priors(NamedTuple):
    """Tables [ρ, ξ²] that depend on no trigger, and the grid's weights."""

    gaussian: Array
    """The density of peaks in Gaussian noise."""
    expected: Array
    """What the kernel sums to for one such peak, and ``scatter`` three deviations of that sum."""
    scatter: Array
    spread: Array
    """From a sum under the kernel to a density."""
    along_snr: Array
    along_xi2: Array
    ln_xi2_width: Array


class _Glitches(NamedTuple):
    """`glitch_prior`, its integral, and in loud triggers its least weight and `VARIETY`."""

    density: Array
    integral: float
    pseudocount: float
    variety: float


class _Counts(NamedTuple):
    """Each trigger's cell, how many it stands for, its weight under the kernel, and 1 if loud."""

    row: Array
    column: Array
    weight: Array
    kernel_weight: Array
    loud: Array


class LnDensity(NamedTuple):
    """ln P(ρ), ln P(ln ξ² | ρ), and the share of the triggers there that are due to glitches."""

    snr: Array
    xi2: Array
    glitch_share: Array


@cache
def smoothing_kernel(size: int, width: float) -> Array:
    """Return the weight of each of ``size`` bins in each other, for a Gaussian ``width``."""
    distance = (np.arange(size)[:, None] - np.arange(size)) / width
    return np.where(np.abs(distance) < 7, np.exp(-np.minimum(distance**2 / 2, 30)), 0.0)


_grid = cache(Grid)


@lru_cache(maxsize=256)
def gaussian_peaks(variance_level: int, threshold: float) -> Array:
    """Return G on the grid, for a variance of ξ² whose logarithm is so many `_VARIANCE_STEP`."""
    grid, variance = _grid(threshold), float(np.exp(variance_level * _VARIANCE_STEP))
    snr = grid.snr[:, None]
    ln_xi2 = xi2_density.two_moment(np.array([variance, 1, 0]), snr, grid.xi2, (0.0, 0.0))
    gaussian = snr * grid.xi2 * np.exp(np.maximum(ln_xi2 - (snr**2 - threshold**2) / 2, -90))
    return np.where(gaussian > _LOWEST, gaussian, 0.0)


@lru_cache(maxsize=256)
def _priors(variance_level: int, threshold: float, width: float) -> _Priors:
    grid, gaussian = _grid(threshold), gaussian_peaks(variance_level, threshold)
    snr, area = grid.snr[:, None], np.outer(grid.snr_width, grid.ln_xi2_width)
    along_snr, along_xi2 = (smoothing_kernel(size, width) for size in SHAPE)
    # Dividing by the thinning gives each recorded trigger an equal weight.
    thinning = thinning_weight(snr, threshold)
    recorded = gaussian * area / thinning
    tables = (
        gaussian,
        along_snr @ recorded @ along_xi2,
        3 * np.sqrt(TRIGGERS_PER_PEAK * (along_snr**2 @ recorded @ along_xi2**2)),
        thinning / (along_snr @ area @ along_xi2),
    )
    return _Priors(
        *(table.astype(np.float32) for table in tables),  # type: ignore[call-arg]
        along_snr,
        along_xi2,
        grid.ln_xi2_width,
    )


@helper(inline="always")
def _shares(glitches: _Glitches, loud: float) -> tuple[float, float]:
    """Return the weight of the glitches seen, and the loud triggers that the prior stands for."""
    seen_share = loud / (loud + glitches.variety) if glitches.variety > 0 else 1.0
    return seen_share, glitches.pseudocount + (1 - seen_share) * loud


@kernel(inline="always")
def _number(glitches: _Glitches, total: float, loud: float) -> float:
    """Return nearly the integral of `_density_row` over all rows, without working them out."""
    seen_share, unseen = _shares(glitches, loud)
    return total + GAUSSIAN_PSEUDOCOUNT + unseen * glitches.integral - (1 - seen_share) * loud


@helper(fastmath=True, error_model="numpy", inline="always")
def _density_row(
    priors: _Priors,
    glitches: _Glitches,
    row: int,
    found: Array,
    total: float,
    loud: float,
    out: Array,
) -> float:
    """Set ``out`` to the triggers per unit ρ and ln ξ² along one row, and return their integral.

    ``found`` is the row's counts under the kernel, ``total`` the number of all triggers, and
    ``loud`` the number of loud ones.
    """
    seen_share, unseen = _shares(glitches, loud)
    gaussian, expected, scatter = priors.gaussian[row], priors.expected[row], priors.scatter[row]
    spread, glitch, width = priors.spread[row], glitches.density[row], priors.ln_xi2_width
    integral, root = 0.0, np.sqrt(total)
    for j in range(len(out)):
        count, mean = found[j], total * expected[j]
        excess = count - mean - root * scatter[j]
        seen = seen_share * TRUSTED_COUNT * spread[j] * (excess if excess > 0 else 0.0)
        smoothed = (gaussian[j] * total * (count + TRUSTED_COUNT) + seen) / (mean + TRUSTED_COUNT)
        out[j] = smoothed + gaussian[j] * GAUSSIAN_PSEUDOCOUNT + unseen * glitch[j]
        integral += out[j] * width[j]
    return integral


@kernel(fastmath=True, error_model="numpy")
def _all_rows(
    priors: _Priors, glitches: _Glitches, found: Array, total: float, loud: float, out: Array
) -> Array:
    """Set every row of ``out`` as `_density_row` does, and return their integrals."""
    integrals = np.empty(len(out))
    for row in range(len(out)):
        integrals[row] = _density_row(priors, glitches, row, found[row], total, loud, out[row])
    return integrals


@kernel(fastmath=True, error_model="numpy")
def _without_own(
    priors: _Priors,
    glitches: _Glitches,
    found: Array,
    counts: _Counts,
    x: Array,
    y: Array,
    first: Array,
    last: Array,
) -> Array:
    """Return `LnDensity` at grid positions, each without the counts from ``first`` to ``last``.

    P(ρ) is left in triggers per unit ρ, over `_number`.
    """
    result = np.zeros((3, len(x)))
    every, every_loud = counts.weight.sum(), counts.loud.sum()
    rest, density = np.empty(found.shape[1]), np.empty(found.shape[1])
    by_column, along_snr, along_xi2 = np.zeros(found.shape[1]), priors.along_snr, priors.along_xi2
    rows, columns, weights, kernel_weights, louds = counts
    for n in range(len(x)):
        total, loud = every, every_loud
        for own in range(first[n], last[n]):
            total, loud = total - weights[own], loud - louds[own]
        total, loud = max(total, 0.0), max(loud, 0.0)
        i, j, number = int(x[n]), int(y[n]), _number(glitches, total, loud)
        for row in (i, i + 1):
            whole = found[row]
            for k in range(len(rest)):
                rest[k] = whole[k]
            lowest, highest = len(rest), 0
            for own in range(first[n], last[n]):
                size, column = kernel_weights[own] * along_snr[row, rows[own]], columns[own]
                if size > 0:
                    by_column[column] += size
                    lowest, highest = min(lowest, column), max(highest, column)
            for column in range(lowest, highest + 1):
                size, by_column[column] = by_column[column], 0.0
                if size > 0:
                    for k in range(len(rest)):
                        rest[k] -= size * along_xi2[column, k]
            for k in range(len(rest)):  # what is left of a cancellation is rounding error
                rest[k] = rest[k] if rest[k] > 1e-12 * whole[k] else 0.0
            marginal = _density_row(priors, glitches, row, rest, total, loud, density)
            near = 1 - abs(x[n] - row)
            result[0, n] += near * np.log(marginal / number)
            for column in (j, j + 1):
                share = near * (1 - abs(y[n] - column))
                gaussian = (total + GAUSSIAN_PSEUDOCOUNT) * priors.gaussian[row, column]
                result[1, n] += share * np.log(density[column] / marginal)
                result[2, n] += share * max(1 - gaussian / density[column], 0.0)
    return result


class NoiseDensity:
    """The noise density that some triggers of one group and detector give.

    Args:
        snr: Each trigger's SNR.
        xi2: Each trigger's ξ².
        weight: How many triggers each stands for.
        variance: The variance of this ξ² in Gaussian noise.
        templates: The size of the group, which scales the prior's glitches.
        chirp_mass: The group's median, which decides their ξ².
        threshold: The lowest SNR of a trigger.
        smoothing: The width of the kernel, in bins.
        fitted_prior: Whether to use `glitch_prior`. If not, the glitches seen count in full.
    """

    def __init__(
        self,
        snr: Array,
        xi2: Array,
        weight: Array,
        variance: float,
        templates: int,
        chirp_mass: float,
        threshold: float,
        smoothing: float,
        fitted_prior: bool = True,
    ) -> None:
        self.grid = _grid(threshold)
        if fitted_prior:
            glitch = np.maximum(glitch_prior(chirp_mass, variance, threshold), _LOWEST)
            weights = PSEUDOGLITCHES * templates, VARIETY * templates
        else:  # ρ⁻⁴, and even in ln ξ²
            power_law = 3 * threshold**3 / self.grid.snr**4 / self.grid.ln_xi2_width.sum()
            glitch, weights = np.outer(power_law, np.ones(SHAPE[1])), (_FAINT_PRIOR, 0.0)
        integral = self.grid.snr_width @ glitch @ self.grid.ln_xi2_width
        self._glitches = _Glitches(glitch.astype(np.float32), float(integral), *weights)
        self._priors = _priors(round(np.log(variance) / _VARIANCE_STEP), threshold, smoothing)
        x, y, _ = self.grid.locate(snr, xi2)
        row, column = (x + 0.5).astype(np.intp), (y + 0.5).astype(np.intp)
        weight = weight.astype(float)
        kernel_weight = weight / thinning_weight(self.grid.snr, threshold)[row]
        self._counts = _Counts(
            row, column, weight, kernel_weight, weight * (snr > threshold + LOUD_MARGIN)
        )

    def histogram(self, weights: Array | None = None) -> Array:
        """Return the weighted counts, [ρ, ξ²]."""
        cell = self._counts.row * SHAPE[1] + self._counts.column
        weights = self._counts.weight if weights is None else weights
        return np.bincount(cell, weights, SHAPE[0] * SHAPE[1]).reshape(SHAPE)

    @cached_property
    def _found(self) -> Array:
        return (
            self._priors.along_snr
            @ self.histogram(self._counts.kernel_weight)
            @ self._priors.along_xi2
        )

    @cached_property
    def _tables(self) -> tuple[Array, Array, float]:
        """Return ln P(ρ), ln P(ln ξ² | ρ), and the offset of `_without_own`'s ln P(ρ)."""
        total, loud, density = self._counts.weight.sum(), self._counts.loud.sum(), np.empty(SHAPE)
        marginal = _all_rows(self._priors, self._glitches, self._found, total, loud, density)
        integral = marginal @ self.grid.snr_width
        number = _number(self._glitches, total, loud)
        ln_xi2 = np.log(density / marginal[:, None]).astype(np.float32)
        return np.log(marginal / integral), ln_xi2, float(np.log(integral / number))

    @property
    def ln_snr(self) -> Array:
        """ln P(ρ) at the grid's SNRs."""
        return self._tables[0]

    @property
    def ln_xi2(self) -> Array:
        """ln P(ln ξ² | ρ) on the grid, [ρ, ξ²]."""
        return self._tables[1]

    def look_up(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return ln P(ρ) and ln P(ln ξ² | ρ) at grid positions, from all the triggers."""
        ln_xi2 = interpolate(self.ln_xi2[None], np.zeros(len(x), np.intp), x, y)
        return np.interp(x, np.arange(SHAPE[0]), self.ln_snr), ln_xi2

    def leaving_out(self, x: Array, y: Array, first: Array, last: Array) -> LnDensity:
        """Return the density at grid positions, each without the triggers ``first`` to ``last``."""
        position = x.astype(float), y.astype(float)
        snr, xi2, share = _without_own(
            self._priors, self._glitches, self._found, self._counts, *position, first, last
        )
        return LnDensity(snr - self._tables[2], xi2, np.minimum(share, 1))
