"""The numbers behind the figures and panels, as arrays."""

from lrexplore.views.background import background, injection_gains, removals
from lrexplore.views.moves import moves
from lrexplore.views.network import network_map
from lrexplore.views.signal import signal_model
from lrexplore.views.significance import backgrounds
from lrexplore.views.sky import sky
from lrexplore.views.strain import sound, spectra, time_frequency, waveform
from lrexplore.views.time_and_phase import time_phase

__all__ = [
    "background",
    "backgrounds",
    "injection_gains",
    "moves",
    "network_map",
    "removals",
    "signal_model",
    "sky",
    "sound",
    "spectra",
    "time_frequency",
    "time_phase",
    "waveform",
]
