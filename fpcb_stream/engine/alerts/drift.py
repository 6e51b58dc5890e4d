"""Has a band stopped keeping its level?

Outcomes are text, oldest first, with one character for each scored day, so that they are cheap to store.
River's detectors have no portable state, so the outcomes are replayed through a new one.
"""

from typing import NamedTuple

from fpcb_stream.engine.alerts.binomial import chance_of_misses

COVERED, MISSED = "1", "0"
MEMORY_DAYS = 90
RECOVERY_DAYS = 20

_SLACK = 0.1  # Page-Hinkley's delta: a miss rate this far above the promised one builds no evidence
_THRESHOLD = 2.8
_PRIMING_DAYS = 150
_SUDDEN_CHANCE = 0.0015
_LASTING_CHANCE = 0.001


class Shortfall(NamedTuple):
    """The run of days that shows a drift."""

    days: int
    misses: int
    p_value: float


def find_drift(outcomes: str, level: float) -> Shortfall | None:
    """Page-Hinkley finds a sudden fall, if the binomial test agrees; the test alone finds a slow one.

    >>> find_drift("1111111110" * 9, 0.9) is None
    True
    >>> find_drift("1" * 40 + "0010100", 0.9)[:2]
    (7, 5)
    """
    if not outcomes.endswith(MISSED):
        return None
    sudden = _shortfall(_worst_run(outcomes, level), level)
    if sudden.p_value < _SUDDEN_CHANCE and _page_hinkley_fires(outcomes[-sudden.days :], level):
        return sudden
    lasting = _shortfall(outcomes, level)
    return lasting if lasting.p_value < _LASTING_CHANCE else None


def has_recovered(outcomes: str, level: float) -> bool:
    """Whether the latest days hold no more misses than is usual at this level."""
    latest = outcomes[-RECOVERY_DAYS:]
    return len(latest) == RECOVERY_DAYS and _shortfall(latest, level).p_value > 0.5


def _shortfall(outcomes: str, level: float) -> Shortfall:
    misses = outcomes.count(MISSED)
    return Shortfall(len(outcomes), misses, chance_of_misses(misses, len(outcomes), level))


def _worst_run(outcomes: str, level: float) -> str:
    """The days since the likeliest start of a fall."""
    allowance = 1 - level + _SLACK
    excess, worst, length = 0.0, -1.0, 1
    for days, outcome in enumerate(reversed(outcomes), 1):
        excess += (outcome == MISSED) - allowance
        if excess > worst:
            worst, length = excess, days
    return outcomes[-length:]


def _page_hinkley_fires(outcomes: str, level: float) -> bool:
    from river.drift import PageHinkley  # over a second to import, and most days never get this far

    detector = PageHinkley(min_instances=1, delta=_SLACK, threshold=_THRESHOLD, mode="up")
    # It compares with its own running mean, which must start at the promised miss rate.
    for miss in [1 - level] * _PRIMING_DAYS + [float(outcome == MISSED) for outcome in outcomes]:
        detector.update(miss)
        if detector.drift_detected:
            return True
    return False
