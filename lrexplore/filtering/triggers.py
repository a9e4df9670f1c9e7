"""Triggers: the highest SNR peak of each template in each whole GPS second."""

from dataclasses import dataclass

import numpy as np

from lrexplore.arrays import Array

XI2_KINDS = ("a", "b", "ab")

SNR, OFFSET, PHASE, XI2_A, XI2_B, XI2_AB = range(6)
"""Columns of `Triggers.values`."""


@dataclass(frozen=True, eq=False)
class Triggers:
    """One group's triggers in one detector, as arrays [second after ``start``, template].

    A time is a whole second and an offset within it, so it keeps its precision.
    """

    start: int
    values: Array

    @property
    def snr(self) -> Array:
        """SNR, or 0 where there is no trigger."""
        return self.values[..., SNR]

    @property
    def offset(self) -> Array:
        """Time within the second, in s."""
        return self.values[..., OFFSET]

    @property
    def gps(self) -> Array:
        """GPS time, in s."""
        return self.start + np.arange(len(self.values))[:, None] + self.offset.astype(float)

    @property
    def phase(self) -> Array:
        """Argument of the complex SNR, in rad."""
        return self.values[..., PHASE]

    @property
    def xi2(self) -> Array:
        """ξ²_a, ξ²_b and ξ²_ab, along a last axis."""
        return self.values[..., XI2_A:]
