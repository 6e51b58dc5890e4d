"""Exact binomial intervals and tests."""

import math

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
    if not misses:
        return 1.0
    # Every worker comes here, and scipy.special would cost each of them 25 MB.
    log_miss, log_cover, log_orders = math.log1p(-level), math.log(level), math.lgamma(days + 1)
    logs = (
        log_orders - math.lgamma(k + 1) - math.lgamma(days - k + 1) + k * log_miss + (days - k) * log_cover
        for k in range(misses, days + 1)
    )
    return min(sum(map(math.exp, logs)), 1.0)
