"""Telling when the service has done all that a series' readings allow."""

from fpcb_stream.engine.close import takes_history_at_once
from fpcb_stream.engine.feed import Feed, series_clock
from fpcb_stream.engine.needs import ALL_TIME, day_span
from fpcb_stream.engine.timing import Wait, plan
from fpcb_stream.service.steps import arrivals_of
from fpcb_stream.store import Store


def is_caught_up(store: Store, name: str, now: int) -> bool:
    """Whether no step is due for a series whose readings are all stored, and its messages are all out."""
    header = store.state.header(name)
    state, newest = header.state, header.intake.newest
    if newest is None:
        return True
    if state is None or header.outbox or state.progress.work in ("jobs", "catch_up"):
        return False
    settings, day = state.settings, state.progress.open_day
    if settings.role == "covariate":
        return True
    if takes_history_at_once(state, arrivals_of(header, None, 0)):
        return False
    clock = series_clock(settings, now, newest, header.intake.input_ended_at)
    if day is None:  # a long history need not be loaded to see that its first day is over
        first_day = settings.calendar.day_of((min(header.intake.buckets, default=0) + 1) * 86_400_000)
        if clock > settings.calendar.end(first_day + 8) and len(header.intake.buckets) > 8:
            return False
    span = ALL_TIME if day is None else day_span(settings, day)
    span = (span[0], ALL_TIME[1]) if state.progress.stale else span
    feed = Feed(settings, store.intake.source(name, settings, header.intake, span), newest, clock)
    return isinstance(plan(state.progress, feed), Wait)
