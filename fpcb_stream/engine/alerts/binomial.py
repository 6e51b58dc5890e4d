"""Exact binomial intervals and tests."""

import scipy  # which loads scipy.special only when it is first used

CONFIDENCE = 0.95


def exact_interval(covered: int, days: int) -> tuple[float, float]:
    """The Clopper-Pearson interval for a coverage.

    >>> [round(end, 3) for end in exact_interval(27, 30)]
    [0.735, 0.979]
    """
    tail = (1 - CONFIDENCE) / 2
    low = float(scipy.special.betaincinv(covered, days - covered + 1, tail)) if covered else 0.0
    high = float(scipy.special.betaincinv(covered + 1, days - covered, 1 - tail)) if covered < days else 1.0
    return low, high


def chance_of_misses(misses: int, days: int, level: float) -> float:
    """The chance that a band which keeps its level misses at least this often.

    >>> round(chance_of_misses(2, 2, 0.9), 4)
    0.01
    """
    return float(scipy.special.bdtrc(misses - 1, days, 1 - level)) if misses else 1.0
