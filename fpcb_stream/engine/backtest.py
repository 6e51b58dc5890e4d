"""A history through the same two functions as the service calls, with no Redis."""

from collections.abc import Iterator, Mapping

from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.close import close_days
from fpcb_stream.engine.issue import score_and_issue
from fpcb_stream.engine.state import Arrivals, Inputs, SeriesState, Transition
from fpcb_stream.engine.timing import end_of_input
from fpcb_stream.messages import Message
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings

# Another series that helps to forecast this one: its settings, and its readings.
Source = tuple[SeriesSettings, Readings]


def backtest(
    name: str,
    settings: SeriesSettings,
    readings: Readings,
    sources: Mapping[str, Source] | None = None,
    now: int = 0,
) -> Iterator[Message]:
    """Yield the messages, alerts too, that the service would publish for these readings on the data clock.

    Parameters
    ----------
    name
        The series' name, which seeds its bootstrap.
    sources
        Its covariates by name.
    now
        The wall clock, as an instant. It gives only the messages' `issued_at`.
    """
    for transition in backtest_steps(name, settings, readings, sources, now):
        yield from transition.messages


def backtest_steps(
    name: str,
    settings: SeriesSettings,
    readings: Readings,
    sources: Mapping[str, Source] | None = None,
    now: int = 0,
) -> Iterator[Transition]:
    """As `backtest`, but step by step, with each step's curves and lines of the coverage record."""
    if not len(readings):
        return
    settings = SeriesSettings.model_validate(settings.model_dump() | {"clock": "data", "role": "target"})
    sources = sources or {}
    resolved = ResolvedSettings(series=settings, sources={key: source[0] for key, source in sources.items()})
    newest = int(readings.instants[-1])
    arrivals = Arrivals(newest, complete_at=now, input_ended_at=end_of_input(settings, newest))
    inputs = Inputs(resolved, arrivals, readings, sources={key: source[1] for key, source in sources.items()})
    yield from run_until_idle(SeriesState(name, resolved), inputs, now)


def run_until_idle(state: SeriesState, inputs: Inputs, now: int) -> Iterator[Transition]:
    """Take a series that is wholly in memory through every step that is due, as the two processes would."""
    while True:
        (transition,) = close_days([state], [inputs], now)
        yield transition
        if state.progress.work is None and transition.due_at != now:
            return
        while state.progress.work is not None:
            yield from score_and_issue([state], [inputs], now)
