"""The table of candidates that ranking works on."""

from dataclasses import dataclass

import numpy as np

from lrexplore.arrays import Array, Table
from lrexplore.filtering.triggers import XI2_KINDS


@dataclass(frozen=True, eq=False)
class Candidates(Table):
    """Triggers of one template that coincide, or a loud trigger alone; one candidate per row.

    ``snr``, ``delay`` (s after ``gps``) and ``phase`` (rad) are [row, detector], in the order of
    ``detectors``, and 0 for a detector that takes no part. ``xi2_values`` has a last axis for
    ξ²_a, ξ²_b and ξ²_ab. ``gps`` is the time in the loudest detector. ``template`` is a row of
    the run's bank and ``epoch`` the stretch of time. ``trial`` numbers the time slide (0 for the
    data as they are) or the injection that the candidate belongs to.
    """

    detectors: tuple[str, ...]
    gps: Array
    template: Array
    epoch: Array
    trial: Array
    snr: Array
    delay: Array
    phase: Array
    xi2_values: Array

    @classmethod
    def empty(cls, detectors: tuple[str, ...]) -> "Candidates":
        """Return a table with no rows."""
        index, values = np.zeros(0, np.int32), np.zeros((0, len(detectors)), np.float32)
        xi2 = np.zeros((0, len(detectors), len(XI2_KINDS)), np.float32)
        return cls(detectors, np.zeros(0), index, index, index, values, values, values, xi2)

    @property
    def seen(self) -> Array:
        """Whether each detector takes part, [row, detector]."""
        return self.snr > 0

    @property
    def detector_set(self) -> Array:
        """The detectors that take part, as a number with bit d set for column d."""
        code = np.zeros(len(self.gps), np.uint8)
        for column in range(len(self.detectors)):
            code |= (self.snr[:, column] > 0).view(np.uint8) << column
        return code

    @property
    def is_single(self) -> Array:
        """Whether only one detector takes part."""
        return np.bitwise_count(self.detector_set) == 1

    @property
    def network_snr(self) -> Array:
        """Root of the summed squares of the SNRs."""
        return np.sqrt(np.einsum("ij,ij->i", self.snr, self.snr))

    def xi2(self, kind: str = "a") -> Array:
        """Return ξ² of kind ``a``, ``b`` or ``ab``, [row, detector]."""
        return self.xi2_values[:, :, XI2_KINDS.index(kind)]


def members(detector_set: int) -> list[int]:
    """Return the columns in a detector set."""
    return [column for column in range(4) if detector_set >> column & 1]
