"""The numbers behind the figures and panels, as arrays."""

from lrexplore.views.background import background, removals
from lrexplore.views.network import network_map
from lrexplore.views.signal import signal_model
from lrexplore.views.strain import spectra, time_frequency
from lrexplore.views.timing import time_phase

__all__ = [
    "background",
    "network_map",
    "removals",
    "signal_model",
    "spectra",
    "time_frequency",
    "time_phase",
]
