"""The `breach` alert: a spell outside the band that lasts long enough to be worth one."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE, format_instant
from fpcb_stream.engine.alerts.state import AlertWriter, Spell, amount, percent
from fpcb_stream.engine.published import Published
from fpcb_stream.settings import SeriesSettings

_RECOVER_MINUTES = 60


class _Edges(NamedTuple):
    """A band at one level."""

    level: float
    lower: FloatArray
    upper: FloatArray


class _Step(NamedTuple):
    """What one observed slot makes of a spell."""

    slot: int
    before: Spell
    after: Spell

    @property
    def is_outside(self) -> bool:
        return self.after.until > self.before.until


def breach_level(settings: SeriesSettings) -> float:
    """The level of the band that breaches are judged against."""
    return settings.breach_level or settings.levels[-1]


def _watched_edges(settings: SeriesSettings, band: Published) -> _Edges:
    """The band at the breach level, or the nearest if it was published under other settings."""
    if (level := breach_level(settings)) not in band.levels:
        level = min(band.levels, key=lambda other: abs(other - level))
    row = band.levels.index(level)
    return _Edges(level, band.lower[row], band.upper[row])


def check_breaches(
    writer: AlertWriter, day: int, values: FloatArray, band: Published | None, closed: bool
) -> None:
    """Judge a day so far. `values` are its real slots, NaN unless finished and observed.

    The whole day is gone through each time, so a correction to any of its slots is seen.
    """
    settings, state = writer.settings, writer.state.breaches
    if any(episode.day == day for episode in writer.firing("breach")) and state.day != day:
        state.day, state.count = day, 1  # format 1 did not count them
    if band is None or band.slots != len(values):  # `hours` may have changed since it went out
        return
    edges, ends = _watched_edges(settings, band), settings.calendar.slots(day).edges[1:]
    if _is_quiet(values, edges, state.spell) and not writer.firing("breach"):
        if closed and len(seen := ends[np.isfinite(values)]):
            state.checked_until = max(state.checked_until, int(seen[-1]))
        return
    steps = list(_follow_day(settings, day, values, edges, state.spell))
    judged = [step for step in steps if ends[step.slot] <= state.checked_until]
    fresh = steps[len(judged) :]
    # What was said of the slots that were judged before may no longer be true.
    if judged:
        outside = [step for step in judged if step.is_outside]
        if not judged[-1].after.firing:
            _end_corrected(writer)
        elif outside and not writer.firing("breach"):
            _fire(writer, day, values, edges, outside[-1])
    for step in fresh:
        if step.after.firing and step.is_outside and not writer.firing("breach"):
            _fire(writer, day, values, edges, step)
        elif step.before.firing and not step.after.firing:
            summary = f"Back inside the {percent(edges.level)} band, after {_extent(settings, step.before)}"
            writer.resolve("breach", summary, **_details(settings, step.before))
    spell = steps[-1].after if steps else state.spell
    if not spell.firing:
        _end_corrected(writer)
    for episode in writer.firing("breach"):
        episode.now, episode.details = _describe(settings, day, edges, spell), _details(settings, spell)
        episode.size = 0 if spell.inside else spell.widths
    # A slot inside a quiet band changes nothing, and need not be stored as judged.
    if fresh and (closed or any(step.before.outside or step.after.outside for step in fresh)):
        state.checked_until = int(ends[fresh[-1].slot])
    if closed:
        state.spell = spell


def count_episodes(settings: SeriesSettings, days: list[tuple[Published, FloatArray]]) -> int:
    """How many breach alerts these settings raise over these days, each with its band and its values."""
    spell, count = Spell(), 0
    for band, values in days:
        if not _is_quiet(values, edges := _watched_edges(settings, band), spell):
            for step in _follow_day(settings, band.day.toordinal(), values, edges, spell):
                spell, count = step.after, count + (step.after.firing and not step.before.firing)
    return count


def _is_quiet(values: FloatArray, band: _Edges, spell: Spell) -> bool:
    """Whether a day began in no spell and stayed inside, as most do. Its slots need not be gone through."""
    return (
        not spell.outside and not spell.firing and not ((values < band.lower) | (values > band.upper)).any()
    )


def _follow_day(
    settings: SeriesSettings, day: int, values: FloatArray, band: _Edges, spell: Spell
) -> Iterator[_Step]:
    """Go through a day's observed slots, from the spell in which it began."""
    needed, recover = settings.breach_minutes, settings.recover_minutes
    if recover is None:
        recover = _RECOVER_MINUTES if needed is None else needed
    edges, side = settings.calendar.slots(day).edges.tolist(), settings.breach_side
    for slot, (value, lower, upper) in enumerate(np.array([values, band.lower, band.upper]).T.tolist()):
        if value != value:
            continue
        before, (start, end) = spell, edges[slot : slot + 2]
        minutes, is_above = (end - start) / MINUTE, value > upper
        if (is_above and side != "below") or (value < lower and side != "above"):
            # Blips on the two sides of a long gap are not one spell.
            is_apart = not spell.firing and start - spell.until > max(needed or 0, _RECOVER_MINUTES) * MINUTE
            spell = Spell(since=start) if is_apart or not spell.outside else spell
            total, excess = spell.outside + minutes, max(value - upper, lower - value)
            fields = {"firing": spell.firing or total >= (needed or 0), "outside": total, "inside": 0.0}
            if excess > spell.largest_excess:
                widths = excess / (upper - lower or excess)
                fields |= {"largest_excess": excess, "largest_at": start, "widths": widths}
            spell = replace(spell, **fields, until=end, is_above=is_above)
        elif spell.firing and spell.inside + minutes < recover:
            spell = replace(spell, inside=spell.inside + minutes)
        elif spell.outside:
            spell = Spell()
        yield _Step(slot, before, spell)


def _fire(writer: AlertWriter, day: int, values: FloatArray, edges: _Edges, step: _Step) -> None:
    state, settings, (slot, _, spell) = writer.state.breaches, writer.settings, step
    state.day, state.count = day, state.count + 1 if state.day == day else 1
    details, since = _details(settings, spell), settings.calendar.local(spell.since)
    writer.fire(
        "breach",
        day,
        f"{details['side'].capitalize()} the {percent(edges.level)} band since {since:%H:%M}",
        edges.level,
        suffix=f"/{state.count}" if state.count > 1 else "",
        value=float(values[slot]),
        lower=float(edges.lower[slot]),
        upper=float(edges.upper[slot]),
        **details,
    )


def _end_corrected(writer: AlertWriter) -> None:
    writer.resolve("breach", "Corrected or late readings have ended it", unit=writer.settings.unit)


def _details(settings: SeriesSettings, spell: Spell) -> dict[str, Any]:
    return {
        "time": format_instant(spell.since),
        "side": "above" if spell.is_above else "below",
        "unit": settings.unit,
        "minutes": spell.outside,
        "largest_excess": spell.largest_excess,
        "largest_excess_time": format_instant(spell.largest_at or spell.since),
    }


def _describe(settings: SeriesSettings, day: int, edges: _Edges, spell: Spell) -> str:
    """Say where the curve stands now."""
    band = f"the {percent(edges.level)} band"
    if spell.inside:
        since = _clock_time(settings, day, spell.until)
        return f"Back inside {band} since {since}, after {_extent(settings, spell)}"
    since = _clock_time(settings, day, spell.since)
    return f"{'Above' if spell.is_above else 'Below'} {band} since {since}: {_extent(settings, spell)}"


def _extent(settings: SeriesSettings, spell: Spell) -> str:
    return f"{duration(spell.outside)} outside, by up to {amount(spell.largest_excess, settings.unit)}"


def _clock_time(settings: SeriesSettings, day: int, instant: int) -> str:
    """The local time, with its zone in a repeated hour, and its date if that is before this day."""
    local = settings.calendar.local(instant)
    repeated = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
    text = f"{local:%H:%M %Z}" if repeated else f"{local:%H:%M}"
    return text if instant >= settings.calendar.start(day) else f"{text} on {local.day} {local:%b}"


def duration(minutes: float) -> str:
    """Return a length of time in words.

    >>> [duration(minutes) for minutes in (30, 60, 210)]
    ['30 min', '1 h', '3 h 30 min']
    """
    hours, rest = divmod(round(minutes), 60)
    return " ".join([f"{hours} h"] * bool(hours) + [f"{rest} min"] * bool(rest or not hours))
