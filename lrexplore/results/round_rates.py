"""The round false-alarm rates at which VT is quoted, and the lowest that a run can count."""

from lrexplore.ranking.observation import Observation
from lrexplore.sensitivity.volume import ONE_PER_YEAR

ROUND_RATES = {
    "one a year": ONE_PER_YEAR,
    "one a month": 3.8e-7,
    "one a week": 1 / (7 * 86_400),
    "one a day": 1 / 86_400,
    "one an hour": 1 / 3600,
    "one a minute": 1 / 60,
}
"""In Hz."""


def round_rate(lowest: float) -> tuple[str, float]:
    """Return the lowest round rate from ``lowest`` Hz up, or else the highest: in words and Hz."""
    rates = list(ROUND_RATES.items())
    return next(((words, far) for words, far in rates if far >= lowest), rates[-1])


def counted_rate(*observations: Observation) -> tuple[str, float]:
    """Return the lowest round rate that all of some searches can count, in words and in Hz.

    A count reaches one in the slid time, or without slides, one in the searched time.
    """
    seconds = (one.epochs.slides @ one.epochs.duration or one.live_time for one in observations)
    return round_rate(1 / float(min(seconds)))
