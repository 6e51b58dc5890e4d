"""A history through the same two functions as the service calls, with no Redis."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.close import close_days
from fpcb_stream.engine.issue import score_and_issue
from fpcb_stream.engine.state import Arrivals, Inputs, Loader, SeriesState, Transition
from fpcb_stream.engine.timing import end_of_input
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings

if TYPE_CHECKING:
    from fpcb_stream.messages import Message

# Another series that helps to forecast this one: its settings, and its readings.
Source = tuple[SeriesSettings, Readings]


def backtest(
    name: str,
    settings: SeriesSettings,
    readings: Readings,
    sources: Mapping[str, Source] | None = None,
    now: int = 0,
) -> Iterator["Message"]:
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
    from fpcb_stream.messages import parse_message

    for transition in backtest_steps(name, settings, readings, sources, now):
        yield from (parse_message(message.model_dump_json()) for message in transition.messages)


def backtest_steps(
    name: str,
    settings: SeriesSettings,
    readings: Readings,
    sources: Mapping[str, Source] | None = None,
    now: int = 0,
    *,
    raises_alerts: bool = True,
    finds_changes: bool = True,
) -> Iterator[Transition]:
    """As `backtest`, but step by step, with each step's curves and records, and its bands as arrays."""
    if not len(readings):
        return
    sources = sources or {}
    resolved = on_data_clock(settings, {key: source[0] for key, source in sources.items()})
    newest = int(readings.instants[-1])
    arrivals = Arrivals(newest, complete_at=now, input_ended_at=end_of_input(settings, newest))
    inputs = Inputs(resolved, arrivals, readings, sources={key: source[1] for key, source in sources.items()})
    inputs.raises_alerts, inputs.finds_changes = raises_alerts, finds_changes
    yield from run_until_idle(SeriesState(name, resolved), inputs, now)


def on_data_clock(settings: SeriesSettings, sources: Mapping[str, SeriesSettings]) -> ResolvedSettings:
    """These settings, for a series whose days close as its readings pass them, whatever the date is now."""
    series = SeriesSettings.model_validate(settings.model_dump() | {"clock": "data", "role": "target"})
    return ResolvedSettings(series=series, sources=dict(sources))


def source_keys(target: SeriesSettings, is_forecast: bool) -> dict[str, object]:
    """The settings of a covariate, or of a user's own forecast, whose rows are timed as the target's are."""
    keys = target.model_dump(include={"timezone", "slot_minutes", "stamp", "window_days"})
    if is_forecast and target.aggregation.has_step:  # its rows make a slot in the same way
        keys |= target.model_dump(include={"aggregate", "reading_minutes"})
    else:
        keys |= {"aggregate": "mean", "reading_minutes": None}
    return keys | {"role": "covariate"}


def run_until_idle(
    state: SeriesState, inputs: Inputs, now: int, load: Loader = lambda needs: None
) -> Iterator[Transition]:
    """Take a series that is in memory through every step that is due, as the two processes would.

    Once late readings have been taken in, `inputs.arrivals` ceases to list them.
    """
    while True:
        (transition,) = close_days([state], [inputs], now, load)
        if transition.late_before is not None:
            inputs.arrivals = replace(inputs.arrivals, amended=(), sources_amended=False)
        yield transition
        if state.progress.work is None and transition.due_at != now:
            return
        while state.progress.work is not None:
            yield from score_and_issue([state], [inputs], now)
