"""Checks that a file's step suits a series' slots."""

from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.files.checks.survey import Pace
from fpcb_stream.settings.series import SeriesSettings

_SLOTS = (5, 10, 15, 20, 30, 60)


def duration(milliseconds: int) -> str:
    """
    >>> duration(1_800_000), duration(10_000), duration(86_400_000)
    ('30 min', '10 s', '24 h')
    """
    if milliseconds < MINUTE:
        return f"{milliseconds / 1000:g} s"
    minutes = milliseconds / MINUTE
    return f"{minutes:g} min" if minutes < 120 else f"{minutes / 60:g} h"


def too_coarse(pace: Pace, series: SeriesSettings, cumulative: bool) -> str | None:
    """Why these readings would leave the series' slots unobserved, if they would, and what to set.

    `cumulative` says that the values only rise.
    """
    if pace.step is None or not pace.regular or not series.aggregation.has_step:
        return None
    found, minutes = f"readings are {duration(pace.step)} apart", pace.step / MINUTE
    if minutes > series.slot_minutes:
        slot = next((slot for slot in _SLOTS if slot >= minutes), None)
        advice = f"set slot_minutes = {slot}, or " if slot else "set "
        advice += 'aggregate = "hold" if each value stands until the next'
        return f"{found}, which is coarser than the series' slots of {series.slot_minutes} min; {advice}"
    if 0.75 * pace.step > series.reading_step:
        return (
            f"{found}, too few to fill a slot at reading_minutes = {series.reading_minutes:g}; "
            f"set reading_minutes = {minutes:g}"
        )
    return None


def aggregation(pace: Pace, series: SeriesSettings) -> str | None:
    """How readings finer than the slot will be combined."""
    if pace.step is None or pace.step >= series.slot_minutes * MINUTE:
        return None
    text = f'aggregate = "{series.aggregate}" into slots of {series.slot_minutes} min'
    return text + (' (energy per interval wants "sum")' if series.aggregate == "mean" else "")


def cautions(pace: Pace, series: SeriesSettings) -> list[str]:
    if pace.step is None or not series.aggregation.has_step:
        return []
    slot, step, found = series.slot_minutes * MINUTE, duration(pace.step), []
    if pace.second_step:
        found.append(
            f"part of the file has a step of {duration(pace.second_step)}, not {step}; split it there"
        )
    if not pace.regular and pace.step > slot:
        found.append(
            f"readings are irregular and about {step} apart, so slots will be empty; see slot_minutes"
        )
    if pace.regular and pace.step < slot:
        if slot % pace.step:
            found.append(f"a step of {step} does not divide slot_minutes = {series.slot_minutes}")
        elif series.reading_minutes is None:
            found.append(
                f"set reading_minutes = {pace.step / MINUTE:g}, so that a slot waits for its readings"
            )
    return found
