"""The models behind ln L, on plain arrays."""

from lrexplore.ranking.signal.template_prior import TemplatePrior
from lrexplore.ranking.signal.xi2_model import SignalXi2, Xi2Moments

__all__ = ["SignalXi2", "TemplatePrior", "Xi2Moments"]
