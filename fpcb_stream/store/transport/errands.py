"""The work on many series, written for one and sharing its round trips with the others.

An errand is a generator. It yields the commands of one round trip, and is sent their replies.
"""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

from redis.exceptions import ResponseError

from fpcb_stream.store.transport.commands import Command
from fpcb_stream.store.transport.connection import Connection, is_outage

_T = TypeVar("_T")


class Trip(NamedTuple):
    commands: Sequence[Command]
    replicated: bool = False


# Lets the others catch up. Code that runs for many series in a row stays in the processor's caches.
PAUSE = Trip(())

Errand: TypeAlias = Generator[Trip, list[Any], _T]


def run_together(connection: Connection, errands: Sequence[Errand[_T]]) -> list[_T | Exception]:
    """Each errand's result, or the error that ended it. An outage ends them all, and is raised."""
    results: list[Any] = [None] * len(errands)
    answers: dict[int, Any] = dict.fromkeys(range(len(errands)))
    while answers:
        trips: dict[int, Trip] = {}
        for index, answer in answers.items():
            errand = errands[index]
            try:
                trips[index] = errand.throw(answer) if isinstance(answer, Exception) else errand.send(answer)
            except StopIteration as end:
                results[index] = end.value
            except Exception as error:
                if is_outage(error):
                    raise
                results[index] = error
        commands = [command for trip in trips.values() for command in trip.commands]
        replicated = any(trip.replicated for trip in trips.values())
        replies = iter(connection.execute(commands, raise_on_error=False, replicated=replicated))
        answers = {}
        for index, trip in trips.items():
            own = [next(replies) for _ in trip.commands]
            answers[index] = next((reply for reply in own if isinstance(reply, ResponseError)), own)
    return results


def run_alone(connection: Connection, errand: Errand[_T]) -> _T:
    (result,) = run_together(connection, [errand])
    if isinstance(result, Exception):
        raise result
    return result
