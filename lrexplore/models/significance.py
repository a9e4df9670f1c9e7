"""From ranks to significance: clustering, and the false-alarm rate."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from lrexplore.arguments import broadcast, indices, number, numbers, positive
from lrexplore.arrays import Array
from lrexplore.errors import InputError
from lrexplore.significance import clustering, far


def cluster(gps: ArrayLike, ln_lr: ArrayLike, window: float = 4.0, slide: ArrayLike = 0) -> Array:
    """Return the rows of the candidates that have no higher ln L within ``window`` s, best first.

    Args:
        gps: Each candidate's time in s, in any order.
        ln_lr: Its rank. Of two equal ones the earlier survives.
        window: In s; the search's is ``cluster_window``.
        slide: Its slide index. Candidates of different slides do not compete.

    Example:
        >>> lx.models.cluster(gps=[10.0, 11.5, 30.0], ln_lr=[3.0, 8.0, 5.0]).tolist()
        [1, 2]
    """
    columns = broadcast(
        gps=numbers("gps", gps), ln_lr=numbers("ln_lr", ln_lr), slide=indices("slide", slide, 2**31)
    )
    if columns[0].ndim != 1:
        raise InputError(f"gps and ln_lr must have one value per candidate, not {columns[0].shape}")
    time, rank, slides = columns
    order = np.lexsort([time, slides])
    kept = clustering.cluster(slides[order], time[order], rank[order], number("window", window, 0))
    return order[kept][np.argsort(-rank[order[kept]], kind="stable")]


class FarCurve(far.FarCurve):
    """The false-alarm rate in Hz as a function of ln L. Call it with any array of ranks.

    ``run.model("far")`` is a run's own, in which the noise model continues the time slides.

    Attributes:
        levels: Rising values of ln L.
        rate: The rate at each. It is a power of L between them, and beyond the last.

    Example:
        >>> curve = lx.models.FarCurve.from_ranks([1.0, 2.0, 3.0, 4.0], seconds=100)
        >>> curve([0.0, 3.0, 4 + np.log(10)]).round(3)
        array([0.04 , 0.02 , 0.001])
    """

    @classmethod
    def from_ranks(cls, ln_lr: ArrayLike, seconds: float, slope: float = 1.0) -> Self:
        """Return the rate that counting gives.

        Args:
            ln_lr: The ranks of clustered noise candidates, such as those of time slides.
            seconds: The time that they came from, summed over the slides.
            slope: Above the best of them the rate is extrapolated as L to minus this power. A
                true likelihood ratio falls at least as fast as 1.
        """
        levels, counts = np.unique(numbers("ln_lr", ln_lr), return_counts=True)
        if not len(levels):
            raise InputError("ln_lr is empty; a false-alarm rate needs a noise candidate or more")
        rate = np.cumsum(counts[::-1])[::-1] / number("seconds", seconds, 0, above=True)
        beyond = rate[-1] * np.exp(-number("slope", slope, 0, above=True))
        return cls(np.append(levels, levels[-1] + 1), np.append(rate, beyond))

    def __call__(self, ln_lr: ArrayLike) -> Array:
        """Return the rate in Hz of noise candidates ranked at least this high."""
        return super().__call__(numbers("ln_lr", ln_lr))

    def threshold(self, far: ArrayLike) -> Array:
        """Return the ln L at which the rate is ``far`` Hz; −∞ if all candidates are rarer."""
        return super().threshold(positive("far", far))
