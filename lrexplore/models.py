"""The models behind ln L, on plain arrays."""

from lrexplore.components.coincidence import cluster
from lrexplore.ranking.signal.network_models import SignalDetectors, SignalVolume
from lrexplore.ranking.signal.template_prior import TemplatePrior
from lrexplore.ranking.signal.time_phase_models import NoiseTimePhase, SignalSnrTimePhase
from lrexplore.ranking.signal.xi2_model import SignalXi2, Xi2Moments

__all__ = [
    "NoiseTimePhase",
    "SignalDetectors",
    "SignalSnrTimePhase",
    "SignalVolume",
    "SignalXi2",
    "TemplatePrior",
    "Xi2Moments",
    "cluster",
]
