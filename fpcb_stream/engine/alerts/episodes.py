"""Breach episodes: spells outside the band that last long enough to be worth an alert."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel

from fpcb_stream.arrays import BoolArray, FloatArray
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.messages import BandMessage, LevelBand
from fpcb_stream.settings import SeriesSettings


class Spell(BaseModel, frozen=True):
    """Where a curve stands after some slot. A slot with no value changes nothing."""

    firing: bool = False
    since: int = 0  # the start of the first slot outside
    outside: float = 0  # minutes outside since then
    inside: float = 0  # minutes back inside, in a row, while firing


class Change(NamedTuple):
    """An episode's start or end, at the end of a slot."""

    slot: int
    before: Spell
    after: Spell


def breach_level(settings: SeriesSettings) -> float:
    """The level of the band that breaches are judged against."""
    return settings.breach_level or settings.levels[-1]


def watched_edges(settings: SeriesSettings, band: BandMessage) -> LevelBand:
    """The band at the breach level, or the nearest if it was published under other settings."""
    return min(band.bands, key=lambda edges: abs(edges.level - breach_level(settings)))


def outside_slots(values: FloatArray, edges: LevelBand, side: Literal["both", "above", "below"]) -> BoolArray:
    """Which slots lie past the band on a side that is watched."""
    return np.asarray((values < edges.lower) & (side != "above") | (values > edges.upper) & (side != "below"))


def follow_day(
    settings: SeriesSettings, day: int, values: FloatArray, band: BandMessage, spell: Spell
) -> Iterator[Change]:
    """Go through a day's observed slots from the spell in which it began, and yield what each makes of it."""
    assert settings.breach_minutes is not None
    recover = settings.breach_minutes if settings.recover_minutes is None else settings.recover_minutes
    edges = settings.calendar.slots(day).edges.tolist()
    outside = outside_slots(values, watched_edges(settings, band), settings.breach_side)
    for slot in np.flatnonzero(np.isfinite(values)).tolist():
        before, minutes = spell, (edges[slot + 1] - edges[slot]) / MINUTE
        if outside[slot]:
            since, total = spell.since if spell.outside else edges[slot], spell.outside + minutes
            spell = Spell(firing=spell.firing or total >= settings.breach_minutes, since=since, outside=total)
        elif spell.firing and spell.inside + minutes < recover:
            spell = spell.model_copy(update={"inside": spell.inside + minutes})
        elif spell.outside or spell.firing:
            spell = Spell()
        yield Change(slot, before, spell)


def count_episodes(settings: SeriesSettings, days: list[tuple[BandMessage, FloatArray]]) -> int:
    """How many breach alerts these settings raise over these days, each with its band and its values."""
    if settings.breach_minutes is None:
        sides = (
            outside_slots(values, watched_edges(settings, band), settings.breach_side)
            for band, values in days
        )
        return sum(bool(outside.any()) for outside in sides)
    spell, count = Spell(), 0
    for band, values in days:
        for _, before, spell in follow_day(settings, band.day.toordinal(), values, band, spell):  # noqa: B020
            count += spell.firing and not before.firing
    return count
