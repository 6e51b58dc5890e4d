"""The `breach` alert: once a day at the first slot outside, or by episodes if `breach_minutes` is set."""

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE, format_instant
from fpcb_stream.engine.alerts.episodes import Change, Spell, follow_day, outside_slots, watched_edges
from fpcb_stream.engine.alerts.state import AlertWriter, percent
from fpcb_stream.messages import BandMessage


def check_breaches(
    writer: AlertWriter, day: int, values: FloatArray, band: BandMessage | None, closed: bool
) -> None:
    """Judge a day so far. `values` are its real slots, NaN unless finished and observed."""
    settings, state = writer.settings, writer.state.breaches
    if any(episode.day == day for episode in writer.firing("breach")) and state.day != day:
        state.day, state.count = day, 1  # format 1 did not count them
    if band is not None and len(band.times) != len(values):
        band = None  # `hours` has changed since it went out
    if settings.breach_minutes is not None:
        if band is not None:
            _follow_episodes(writer, day, values, band, closed)
        return
    minutes = {}
    if band is not None:
        outside = outside_slots(values, watched_edges(settings, band), settings.breach_side)
        edges = settings.calendar.slots(day).edges
        lengths, slot = np.diff(edges) / MINUTE, int(outside.argmax())
        if outside.any() and not any(episode.day == day for episode in writer.firing("breach")):
            _fire(writer, day, values, band, slot, Spell(since=int(edges[slot]), outside=lengths[slot]))
        minutes = {"minutes": float(lengths[outside].sum())}
    if closed:
        writer.resolve("breach", "The day is over", day, **minutes)
        state.spell = Spell()


def _follow_episodes(
    writer: AlertWriter, day: int, values: FloatArray, band: BandMessage, closed: bool
) -> None:
    """The whole day is gone through each time, so a correction to any of its slots is seen."""
    state, ends = writer.state.breaches, writer.settings.calendar.slots(day).edges[1:].tolist()
    changes = list(follow_day(writer.settings, day, values, band, state.spell))
    judged = [change for change in changes if ends[change.slot] <= state.checked_until]
    fresh, firing = changes[len(judged) :], bool(writer.firing("breach"))
    # What was said of the slots that were judged before may no longer be true.
    spell = judged[-1].after if judged else state.spell
    if firing and not spell.firing:
        writer.resolve("breach", "Corrected or late readings have ended it", unit=writer.settings.unit)
    elif spell.firing and not firing and (last := _last_outside(judged)):
        _fire(writer, day, values, band, last.slot, last.after)
    for slot, before, after in fresh:
        if after.firing and after.outside > before.outside and not writer.firing("breach"):
            _fire(writer, day, values, band, slot, after)
        elif before.firing and not after.firing:
            level = percent(watched_edges(writer.settings, band).level)
            summary = f"Back inside the {level} band, after {_duration(before.outside)} outside"
            writer.resolve("breach", summary, minutes=before.outside, unit=writer.settings.unit)
    # A slot inside a quiet band changes nothing, and need not be stored as judged.
    if fresh and (closed or any(change.before.outside or change.after.outside for change in fresh)):
        state.checked_until = ends[fresh[-1].slot]
    if closed and changes:
        state.spell = changes[-1].after


def _last_outside(changes: list[Change]) -> Change | None:
    return next(
        (change for change in reversed(changes) if change.after.outside > change.before.outside), None
    )


def _fire(
    writer: AlertWriter, day: int, values: FloatArray, band: BandMessage, slot: int, spell: Spell
) -> None:
    state, settings = writer.state.breaches, writer.settings
    state.day, state.count = day, state.count + 1 if state.day == day else 1
    edges = watched_edges(settings, band)
    side = "above" if values[slot] > edges.upper[slot] else "below"
    since = settings.calendar.local(spell.since)
    writer.fire(
        "breach",
        day,
        f"{side.capitalize()} the {percent(edges.level)} band since {since:%H:%M}",
        edges.level,
        suffix=f"/{state.count}" if state.count > 1 else "",
        time=format_instant(spell.since),
        side=side,
        value=float(values[slot]),
        lower=edges.lower[slot],
        upper=edges.upper[slot],
        unit=settings.unit,
        minutes=spell.outside,
    )


def _duration(minutes: float) -> str:
    """
    >>> [_duration(minutes) for minutes in (30, 60, 210)]
    ['30 min', '1 h', '3 h 30 min']
    """
    hours, rest = divmod(round(minutes), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{rest} min"] * bool(rest or not hours))
