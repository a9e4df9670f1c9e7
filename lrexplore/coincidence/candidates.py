"""The table of candidates that ranking works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lrexplore.arrays import Array, Table
from lrexplore.filtering.triggers import XI2_KINDS

SLIDE_STEP = 0.1
"""In s: the step of `filters.coincide`, and of runs before format version 3."""


@dataclass(frozen=True, eq=False)
class Candidates(Table):
    """Triggers of one template that coincide, or a loud trigger alone; one candidate per row.

    Arrays over detectors follow the order of ``detectors``, and are 0 for one that takes no part.

    Attributes:
        gps: The time in the loudest detector; in a time slide, after the shift.
        template: A row of the run's bank.
        epoch: The stretch of time.
        trial: The slide index (0 for zero-lag), or the injection that the candidate belongs to.
        snr: [row, detector].
        delay: [row, detector], each trigger's time in s after ``gps``.
        phase: [row, detector], in rad.
        xi2_values: [row, detector, 3]: ξ²_a, ξ²_b and ξ²_ab.
        glitch_snr: [row, detector, 2]: the SNR of the best blip and of the best scattering arch
            near the trigger; 0 for a light template.
        subthreshold: ln Bayes factor from the operating detectors that have no trigger; 0 if
            there are none, or if the candidate is too faint to be followed up.
        slid_from: Set for time slides while they are ranked; see `trigger_gps`.
        stride: For a search's time slides: the row was kept from every so many slides.

    ``glitch_snr`` and ``subthreshold`` are None where they were not measured: in a run of format
    version 1, and in draws from the noise model.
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
    glitch_snr: Array | None = None
    subthreshold: Array | None = None
    slid_from: Array | None = None
    stride: Array | None = None

    @classmethod
    def empty(cls, detectors: tuple[str, ...]) -> "Candidates":
        """Return a table with no rows."""
        index, values = np.zeros(0, np.int32), np.zeros((0, len(detectors)), np.float32)
        xi2 = np.zeros((0, len(detectors), len(XI2_KINDS)), np.float32)
        measured = xi2[..., :2], np.zeros(0, np.float32)
        return cls(
            detectors, np.zeros(0), index, index, index, values, values, values, xi2, *measured
        )

    @classmethod
    def concatenate(cls, tables: Sequence[Self]) -> Self:
        """Join one or more tables end to end. Beside time slides, other rows get a stride of 1."""
        if any(table.stride is not None for table in tables):
            tables = [
                replace(one, stride=np.ones(len(one), np.int32)) if one.stride is None else one
                for one in tables
            ]
        return super().concatenate(tables)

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

    @property
    def reweighted_trigger_snr(self) -> Array:
        """Each trigger's SNR, reduced for a poor ξ²_a as PyCBC does for χ², [row, detector]."""
        return self.snr / np.maximum((1 + self.xi2("a").astype(float) ** 3) / 2, 1) ** (1 / 6)

    @property
    def reweighted_snr(self) -> Array:
        """The network SNR with each trigger's reduced for a poor ξ²_a, as PyCBC does for χ²."""
        return np.linalg.norm(self.reweighted_trigger_snr, axis=1)

    @property
    def trigger_gps(self) -> Array:
        """The GPS time at which each trigger really happened, [row, detector], slid or not."""
        return self.gps[:, None] + self.delay if self.slid_from is None else self.slid_from

    def unslid(
        self,
        start: Array | int,
        length: Array | int,
        operating: Array,
        step: Array | float | None = None,
    ) -> Array:
        """Return each detector's GPS time before the shift, with ``trial`` as the slide index.

        The candidates' epochs begin at ``start`` and last ``length`` s, and the detectors marked
        in ``operating`` were slid in steps of ``step`` s, by default 0.1. Each is given once,
        or for every row.
        """
        shifted, slide = self.gps[:, None] + self.delay, self.trial[:, None]
        start, length = np.asarray(start)[..., None], np.asarray(length)[..., None]
        steps = np.asarray(SLIDE_STEP if step is None else step)[..., None]
        before = shifted - (np.cumsum(operating, axis=-1) - 1) * slide * steps
        return np.where(slide > 0, start + (before - start) % length, shifted)

    def xi2(self, kind: str = "a") -> Array:
        """Return ξ² of kind ``a``, ``b`` or ``ab``, [row, detector]."""
        return self.xi2_values[:, :, XI2_KINDS.index(kind)]


def members(detector_set: int) -> list[int]:
    """Return the columns in a detector set."""
    return [
        column for column in range(int(detector_set).bit_length()) if detector_set >> column & 1
    ]
