"""Every factor of ln L as an object on plain arrays. They are the code that `search` ranks with.

Densities have ``logpdf``, ``pdf`` and ``sample``, and broadcast like numpy. A model never changes;
its ``replace`` makes another. `Run.model` returns the one that a run ranks with, and `Run.rerank`
takes one back. `cluster` and `FarCurve` lead from ln L to a false-alarm rate. `Candidates` and
`Observation` are what a `Factor` of one's own receives.
"""

from lrexplore.coincidence.candidates import Candidates
from lrexplore.models.network import SignalDetectors, SignalVolume
from lrexplore.models.noise_density import NoiseSnr, NoiseXi2
from lrexplore.models.noise_rates import NoiseDetectors, NoiseRate, NoiseTemplate
from lrexplore.models.ratios import GlitchTest, SinglePenalty, Subthreshold
from lrexplore.models.significance import FarCurve, cluster
from lrexplore.models.time_phase import NoiseTimePhase, SignalSnrTimePhase
from lrexplore.ranking.factor import Factor
from lrexplore.ranking.noise.idq import Idq
from lrexplore.ranking.observation import Epochs, Observation
from lrexplore.ranking.signal.template_prior import TemplatePrior
from lrexplore.ranking.signal.xi2_model import SignalXi2, Xi2Moments

__all__ = [
    "Candidates",
    "Epochs",
    "Factor",
    "FarCurve",
    "GlitchTest",
    "Idq",
    "NoiseDetectors",
    "NoiseRate",
    "NoiseSnr",
    "NoiseTemplate",
    "NoiseTimePhase",
    "NoiseXi2",
    "Observation",
    "SignalDetectors",
    "SignalSnrTimePhase",
    "SignalVolume",
    "SignalXi2",
    "SinglePenalty",
    "Subthreshold",
    "TemplatePrior",
    "Xi2Moments",
    "cluster",
]
