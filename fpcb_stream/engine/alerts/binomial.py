"""Exact binomial intervals and tests, without scipy.special, which adds 25 MB and 0.2 s to a process."""

import math
from functools import lru_cache

CONFIDENCE = 0.95


def exact_interval(covered: int, days: int) -> tuple[float, float]:
    """The Clopper-Pearson interval for a coverage.

    >>> [round(end, 3) for end in exact_interval(27, 30)]
    [0.735, 0.979]
    """
    return _least_rate(covered, days), 1 - _least_rate(days - covered, days)


def chance_of_misses(misses: int, days: int, level: float) -> float:
    """The chance that a band which keeps its level misses at least this often.

    >>> round(chance_of_misses(2, 2, 0.9), 4)
    0.01
    """
    if misses >= days * (1 - level):
        return math.prod(_upper_tail(misses, days, 1 - level))
    return 1 - math.prod(_upper_tail(days - misses + 1, days, level)) if misses else 1.0


@lru_cache(maxsize=8192)  # a fleet's series have few distinct records
def _least_rate(count: int, trials: int) -> float:
    """The lower end of the interval, by Newton's method on the logarithms of the rate and of the tail."""
    rate, step = count / (trials + 1), math.inf
    while count and abs(step) > 1e-8:
        chance, multiple = _upper_tail(count, trials, rate)
        step = math.log(2 * chance * multiple / (1 - CONFIDENCE)) * multiple / count
        rate *= math.exp(-step)
    return rate


def _upper_tail(count: int, trials: int, rate: float) -> tuple[float, float]:
    """The chance of exactly `count`, which is not below the mean; and how many times that the tail is."""
    ways = math.lgamma(trials + 1) - math.lgamma(count + 1) - math.lgamma(trials - count + 1)
    chance = math.exp(ways + count * math.log(rate) + (trials - count) * math.log1p(-rate))
    multiple = term = 1.0
    while term > 1e-17 * multiple:
        term *= (trials - count) / (count + 1) * rate / (1 - rate)
        multiple, count = multiple + term, count + 1
    return chance, multiple
