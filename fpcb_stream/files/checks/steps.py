"""Checks that a file's step suits a series' slots."""

from collections.abc import Sequence

from fpcb_stream.days.advice import Advice, duration
from fpcb_stream.days.aggregation import SLOT_SHARE
from fpcb_stream.days.calendar import MINUTE, SLOT_MINUTES
from fpcb_stream.files.checks.survey import Pace
from fpcb_stream.settings.series import SeriesSettings


def too_coarse(pace: Pace, series: SeriesSettings, advice: Sequence[Advice]) -> str | None:
    """Why these readings would leave the series' slots unobserved, if they would, and what to set.

    `advice` has been tried on the readings, so it is preferred to what the step alone suggests.
    """
    if pace.step is None or not pace.regular or not series.aggregation.has_step:
        return None
    minutes = pace.step / MINUTE
    cure: dict[str, object]
    if minutes > series.slot_minutes:
        fault = f"which is coarser than the series' slots of {series.slot_minutes} min"
        if slot := next((slot for slot in SLOT_MINUTES if slot >= minutes), None):
            cure = {"slot_minutes": slot} | ({"reading_minutes": slot} if series.reading_minutes else {})
        else:
            cure = {} if series.aggregate == "sum" else {"aggregate": "hold"}
    elif SLOT_SHARE * pace.step > series.reading_step:
        fault = f"too few to fill a slot at reading_minutes = {series.reading_minutes:g}"
        cure = {"reading_minutes": _dividing(pace.step, series.slot_minutes)}
    else:
        return None
    if any(item.kind in ("coarse", "irregular", "gaps") and item.settings for item in advice):
        cure = {key: value for item in advice for key, value in item.settings.items()}
        fault += ", and they look cumulative" * any(item.kind == "cumulative" for item in advice)
    text = f"readings are {duration(pace.step)} apart, {fault}"
    return str(Advice("coarse", text, cure)) if cure else f"{text}; slot_minutes can be 60 at most"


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
    if pace.regular and pace.step < slot:
        if slot % pace.step:
            cure = '; set aggregate = "hold" to weigh the values by time' * (series.aggregate == "mean")
            found.append(f"a step of {step} does not divide slot_minutes = {series.slot_minutes}{cure}")
        elif series.reading_minutes is None:
            minutes = _dividing(pace.step, series.slot_minutes)
            found.append(f"set reading_minutes = {minutes}, so that a slot waits for its readings")
    return found


def _dividing(step: int, slot_minutes: int) -> float:
    """A `reading_minutes` for this step: the step itself if it divides the slot, or else the slot."""
    minutes = slot_minutes if slot_minutes * MINUTE % step else step / MINUTE
    return int(minutes) if minutes % 1 == 0 else minutes
