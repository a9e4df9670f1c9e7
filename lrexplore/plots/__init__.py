"""Figures and the HTML report. Each plot returns a matplotlib figure and changes no setting."""

from lrexplore.plots.charts import Axis, Chart, Image, Mark
from lrexplore.plots.drawing import plot
from lrexplore.plots.models import contamination, network_probability, signal_model, time_phase
from lrexplore.plots.report import write_report
from lrexplore.plots.results import candidate, counts, horizons, spectra, terms
from lrexplore.plots.saving import save_figure
from lrexplore.plots.sensitivity import (
    efficiency,
    found_missed,
    sensitive_volume,
    study,
    sweep,
    vt_ratio,
)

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
    "network_probability",
    "plot",
    "save_figure",
    "sensitive_volume",
    "signal_model",
    "spectra",
    "study",
    "sweep",
    "terms",
    "time_phase",
    "vt_ratio",
    "write_report",
]
