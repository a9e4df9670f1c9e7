"""Time slides: how an epoch is slid, and which of the slid candidates are kept.

Slide k moves the n-th operating detector by n k steps, round the epoch. The step is as wide as the
widest coincidence window, and the epoch holds a prime number of steps. So each pair of detectors
meets at every offset exactly once, and the slides use every pair of triggers.

That gives millions of candidates, nearly all too quiet to matter. As in PyCBC, the promising ones
are kept from every slide, and the others only from every s-th, where each stands for s of them.
That *stride* s depends on no ranking, so every ranking's count stays unbiased.
"""

import math
from dataclasses import replace

import numpy as np

from lrexplore.arrays import Array
from lrexplore.coincidence.candidates import Candidates
from lrexplore.detectors.geometry import coincidence_windows

LOUD_SNR = 6.0
"""One such trigger makes a candidate with any noise that it meets. Gaussian noise gives few."""

# These decide only how precise a count is, and how large a run file. `python -m validation slides`
# compares the count with that of all slid candidates.
# A group keeps so many of a loud trigger's if its ξ² is good, and a quarter for each unit of SNR
# that the reweighting takes.
_KEPT_PER_LOUD_TRIGGER = 128
_KEPT_RATE, _FEWEST_KEPT = 2e-4, 64  # of a group's other candidates: per slid second, and at least
_HIGHEST_USEFUL_SNR = 8.0  # beyond it a louder trigger ranks little higher, being likelier a glitch
_WHOLE_SLIDES = 32  # of all that an epoch allows, at least so many keep every candidate
_FULL_SAMPLE = 250_000  # groups times seconds of coincident data, up to which those numbers hold
_LEAST_SHARE = 1 / 32  # of those numbers, that even the largest search keeps


def slide_scheme(seconds: int, detectors: list[str], slack: float) -> tuple[int, float]:
    """Return how many slides an epoch of these operating detectors allows, and their step in s."""
    steps = int(seconds / (2 * coincidence_windows(detectors, slack).max() + 1e-5))
    while any(steps % factor == 0 for factor in range(2, math.isqrt(steps) + 1)):
        steps -= 1
    return (steps - 1 if steps >= len(detectors) > 1 else 0), seconds / steps


def sample_share(groups: int, coincident_seconds: float) -> float:
    """Return the share of the usual sample that each group and epoch of a search keeps.

    A count needs the loudest few thousand of the whole run, however large it is. So the sample,
    and the memory and time that ranking it takes, stop growing with the run.
    """
    return float(np.clip(_FULL_SAMPLE / max(groups * coincident_seconds, 1), _LEAST_SHARE, 1))


def _promise(slid: Candidates, horizon: Array) -> Array:
    """Return a rough ln L, from the reweighted SNRs and the volume that two detectors share."""
    snr = np.minimum(slid.reweighted_trigger_snr, _HIGHEST_USEFUL_SNR)
    second_best = np.sort(horizon * slid.seen, axis=1)[:, -2]
    # A further trigger at the threshold of 4 is about as likely in noise as in a signal.
    return np.sum((snr**2 - 14) / 2, axis=1, where=slid.seen) + 3 * np.log(second_best + 1e-9)


def thinned(
    slid: Candidates, horizon: Array, slid_seconds: float, most_slides: int, share: float
) -> Candidates:
    """Return those of one group's slid candidates in an epoch that are kept, with their strides.

    The candidates of each loud trigger compete among themselves, and all the others among
    themselves, so that neither a glitch nor a signal crowds out the rest. The most promising have
    stride 1. Beyond them the stride grows as the square of the rank, which keeps as many again.

    Args:
        slid: The candidates, with the true times of their triggers.
        horizon: The group's, for each detector.
        slid_seconds: The length of the epoch times its slides.
        most_slides: How many slides the epoch allows.
        share: The search's `sample_share`.
    """
    if not len(slid):
        return replace(slid, stride=np.zeros(0, np.int32))
    loudest = np.arange(len(slid)), slid.snr.argmax(axis=1)
    is_loud = slid.snr[loudest] >= LOUD_SNR
    trigger = np.floor(slid.trigger_gps[loudest]) * len(slid.detectors) + loudest[1]
    contest = np.where(is_loud, trigger, 0)
    order = np.lexsort([-_promise(slid, horizon), contest])
    rank = np.empty(len(slid))
    rank[order] = 1 + np.arange(len(slid)) - np.searchsorted(contest[order], contest[order])

    lost_snr = np.maximum(LOUD_SNR - slid.reweighted_trigger_snr[loudest], 0)
    kept_whole = share * np.where(
        is_loud,
        _KEPT_PER_LOUD_TRIGGER / 4**lost_snr,
        max(_KEPT_RATE * slid_seconds, _FEWEST_KEPT),
    )
    # Powers of two, so that a slide that keeps one stride keeps all the smaller ones too.
    highest = math.floor(math.log2(max(most_slides / (share * _WHOLE_SLIDES), 1)))
    stride = 1 << np.clip(np.ceil(2 * np.log2(rank / kept_whole)), 0, highest).astype(np.int32)
    return replace(slid, stride=stride)[(slid.trial - 1) % stride == 0]


def slide_weight(stride: Array, slides: Array) -> Array:
    """Return how many candidates a kept one stands for, in an epoch of so many ``slides``."""
    return slides / np.ceil(slides / stride)
