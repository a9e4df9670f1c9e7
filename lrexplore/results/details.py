"""What is kept of the strain around the best candidates, to show and to export."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lrexplore.arrays import Array, Table
from lrexplore.conditioning.whitening import Whitened
from lrexplore.filtering.engine.engine import Snapshot
from lrexplore.filtering.engine.ratio import WINDOW_RATE

DETAILED_CANDIDATES, LOUDEST_CANDIDATES = 30, 10
"""How many of the best by rank, and of the loudest, a run file holds: 50 kB for each detector."""
STRAIN_BEFORE, STRAIN_AFTER = 3, 2


def worth_keeping(events: pd.DataFrame) -> Array:
    """Return the ``candidate`` of the best events and of the loudest, which are often glitches."""
    loudest = events.nlargest(LOUDEST_CANDIDATES, "snr_net")
    return pd.concat([events.iloc[:DETAILED_CANDIDATES], loudest])["candidate"].unique()


def strain_around(data: Whitened, gps: float) -> Array:
    """Return the whitened strain that a `Detail` at ``gps`` shows."""
    return data.cut(int(gps) - STRAIN_BEFORE, int(gps) + STRAIN_AFTER)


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
    ``strain_time`` s after ``gps``, and not gated. ``template_strain`` is the whitened template
    at those times, with the measured SNR and phase.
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
    template_strain: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def from_snapshot(
        cls, view: Snapshot, strain: Array, gps: float, template: int, first_template: int
    ) -> "Detail":
        """Put the engine's ``view`` beside `strain_around` the same time."""
        samples = len(view.series)
        time = np.linspace(-STRAIN_BEFORE, STRAIN_AFTER, len(strain), endpoint=False) - gps % 1
        return cls(
            gps,
            template,
            (np.arange(samples) - samples // 2) / WINDOW_RATE,
            view.series,
            view.expected_series,
            first_template + np.arange(len(view.bank)),
            view.bank,
            view.expected_bank,
            time,
            strain,
        )

    @classmethod
    def from_row(cls, details: Details, row: int, template: int, first_template: int) -> "Detail":
        """Unpack one row of `Details`."""
        gps, (samples, members) = float(details.gps[row]), details.lengths[row]
        view = Snapshot(*details.series[row][:, :samples], *details.bank[row][:, :members])
        return cls.from_snapshot(view, details.strain[row], gps, template, first_template)
