"""Taking many series through the same work, one phase at a time.

Python code runs up to three times as fast when it has only just run, as it is then in the processor's caches.
So work on one series is written as a generator that pauses between its phases.
"""

from collections.abc import Generator, Iterable
from typing import TypeAlias, TypeVar

_Result = TypeVar("_Result")
Phases: TypeAlias = Generator[None, None, _Result]


def run_together(runs: Iterable[Phases[_Result]]) -> list[_Result]:
    """Do every run's first phase, then every run's second, and so on. Return what the runs return.

    >>> def spell(word):
    ...     for letter in word:
    ...         yield print(letter, end="")
    ...     return len(word)
    >>> run_together([spell("ace"), spell("bd")])
    abcde[3, 2]
    """
    going, results = dict(enumerate(runs)), {}
    while going:
        for index, run in list(going.items()):
            try:
                next(run)
            except StopIteration as end:
                results[index] = end.value
                del going[index]
    return [results[index] for index in sorted(results)]


def run_alone(run: Phases[_Result]) -> _Result:
    """Do all of one run's phases, and return what it returns."""
    try:
        while True:
            next(run)
    except StopIteration as end:
        result: _Result = end.value
        return result
