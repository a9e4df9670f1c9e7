"""Figures and the HTML report. Each plot returns a matplotlib figure and changes no setting."""

from lrexplore.plots.candidates import candidate, terms, waveform
from lrexplore.plots.charts import Axis, Chart, Image, Mark
from lrexplore.plots.directions import sky
from lrexplore.plots.drawing import plot
from lrexplore.plots.models import contamination, network_probability, signal_model, time_phase
from lrexplore.plots.report import write_report
from lrexplore.plots.results import counts, horizons, moves, spectra
from lrexplore.plots.saving import save_figure
from lrexplore.plots.sensitivity import (
    efficiency,
    found_missed,
    sensitive_volume,
    study,
    sweep,
    vt_ratio,
)
from lrexplore.plots.sgnl import sgnl_mismatch

__all__ = [
    "Axis",
    "Chart",
    "Image",
    "Mark",
    "candidate",
    "contamination",
    "counts",
    "efficiency",
    "found_missed",
    "horizons",
    "moves",
    "network_probability",
    "plot",
    "save_figure",
    "sensitive_volume",
    "sgnl_mismatch",
    "signal_model",
    "sky",
    "spectra",
    "study",
    "sweep",
    "terms",
    "time_phase",
    "vt_ratio",
    "waveform",
    "write_report",
]
