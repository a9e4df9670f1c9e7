"""What is kept of the strain around the best candidates, to show and to export."""

from dataclasses import dataclass

import numpy as np

from lrexplore.arrays import Array, Table
from lrexplore.filtering.engine.ratio import WINDOW_RATE

DETAILED_CANDIDATES = 30
STRAIN_BEFORE, STRAIN_AFTER = 3, 2


@dataclass(frozen=True, eq=False)
class Details(Table):
    """One row per detailed candidate and operating detector; arrays are padded with zeros.

    ``gps`` is the trigger's time, or the candidate's in a detector with no trigger. ``series``
    and ``bank`` are [row, (measured, expected), ...] as in `engine.Snapshot`, of which
    ``lengths`` gives the used part. ``strain`` is whitened and begins `STRAIN_BEFORE` s before
    the whole second of ``gps``.
    """

    candidate: Array
    detector: Array
    gps: Array
    lengths: Array
    series: Array
    bank: Array
    strain: Array


@dataclass(frozen=True, eq=False)
class Detail:
    """One detector's view of a candidate, in the template with row ``template`` of the bank.

    ``snr`` is the complex SNR at ``lag`` s after ``gps``, and ``expected_snr`` the template's
    autocorrelation scaled to it. ``bank_snr`` and ``expected_bank_snr`` are the same for each
    template of the group, whose rows are ``bank_rows``. ``strain`` is whitened, at
    ``strain_time`` s after ``gps``.
    """

    gps: float
    template: int
    lag: Array
    snr: Array
    expected_snr: Array
    bank_rows: Array
    bank_snr: Array
    expected_bank_snr: Array
    strain_time: Array
    strain: Array

    @classmethod
    def from_row(cls, details: Details, row: int, template: int, first_template: int) -> "Detail":
        """Unpack one row of `Details`."""
        gps, (samples, members) = float(details.gps[row]), details.lengths[row]
        strain, series, bank = details.strain[row], details.series[row], details.bank[row]
        time = np.linspace(-STRAIN_BEFORE, STRAIN_AFTER, len(strain), endpoint=False) - gps % 1
        return cls(
            gps,
            template,
            (np.arange(samples) - samples // 2) / WINDOW_RATE,
            series[0, :samples],
            series[1, :samples],
            first_template + np.arange(members),
            bank[0, :members],
            bank[1, :members],
            time,
            strain,
        )
