"""A series' lasting changes: finding them as its days close, their rows and words, and the `change` alert."""

from datetime import date
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, Field

from fpcb_stream.engine.alerts.state import AlertWriter, amount
from fpcb_stream.engine.band_messages import total_factor, total_unit
from fpcb_stream.engine.series_model import SeriesModel
from fpcb_stream.model.changes import Change, Days, follow_changes
from fpcb_stream.model.history import History
from fpcb_stream.settings import SeriesSettings

_COVARIATE_DAYS = 42


class ChangeRow(BaseModel):
    """A row of the `changes` table."""

    series: str
    since: date
    found: date
    until: date | None = Field(description="Its last day; null while it lasts")
    from_time: str = Field(description="Local, from 00:00. If it is after `to_time`, it is the evening's")
    to_time: str = Field(description="Up to 24:00")
    direction: Literal["up", "down"]
    size: float = Field(description="The mean distance from the baseline in those hours, in the series' unit")
    share: float | None = Field(description="The size, as a share of the baseline")
    excess: float | None = Field(description="So far, in the total's unit; negative for a fall")


def change_row(name: str, settings: SeriesSettings, change: Change) -> ChangeRow:
    """Return a change in the series' own days, hours and units."""
    calendar = settings.calendar
    origin = 60 * calendar.day_start.hour + calendar.day_start.minute
    last_slot = (change.first_slot + change.slots - 1) % calendar.grid_size
    start, end = (
        (origin + (calendar.grid_span.start + slot) * calendar.slot_minutes) % 1440
        for slot in (change.first_slot, last_slot + 1)
    )
    start, end = (0, 1440) if start == end else (start, end or 1440)
    return ChangeRow(
        series=name,
        since=date.fromordinal(change.since),
        found=date.fromordinal(change.found),
        until=None if change.until is None else date.fromordinal(change.until),
        from_time="{:02}:{:02}".format(*divmod(start, 60)),
        to_time="{:02}:{:02}".format(*divmod(end, 60)),
        direction="up" if change.size > 0 else "down",
        size=abs(change.size),
        share=round(abs(change.size / change.usual), 4) if change.usual else None,
        excess=None if total_unit(settings) is None else change.excess * total_factor(settings),
    )


def describe_change(row: ChangeRow, settings: SeriesSettings) -> str:
    """Return a change as a sentence, without its full stop.

    >>> row = ChangeRow(series="hall", since="2026-03-03", found="2026-03-14", until=None, from_time="00:00",
    ...                 to_time="06:00", direction="up", size=14.04, share=0.31, excess=1180)
    >>> describe_change(row, SeriesSettings(unit="kW"))
    'Nights (00:00 to 06:00) have been 14 kW (31%) higher since 3 March: 1,180 kWh so far'
    """
    hours = f"{row.from_time} to {row.to_time}"
    if hours == "00:00 to 24:00":
        subject = "Whole days"
    elif row.to_time <= "08:00" and not row.to_time <= row.from_time < "18:00":
        subject = f"Nights ({hours})"
    else:
        subject = f"The hours from {hours}"
    size, unit = amount(row.size, settings.unit), total_unit(settings)
    if settings.aggregation.is_amount:
        size = f"{amount(row.size * 60 / settings.slot_minutes, settings.unit)} an hour"
    if row.share is not None and unit is not None:  # a share of a temperature means nothing
        size += f" ({row.share:.0%})"
    size += " higher" if row.direction == "up" else " lower"
    since, until = (day and f"{day.day} {day:%B}" for day in (row.since, row.until))
    text = f"were {size} from {since} to {until}" if until else f"have been {size} since {since}"
    if row.excess is not None:
        text += f": {amount(abs(row.excess), unit)}{' less' * (row.excess < 0)}"
        text += " in all" if until else " so far"
    return f"{subject} {text}"


def days_of(history: History) -> Days:
    """Return a series' days as the detector reads them."""
    # Working days are alike. Each other kind of day, and each mix of the user's day types, is its own.
    kinds = history.kinds(np.arange(len(history)))
    kinds = (1 + kinds) * history.is_rest(kinds)
    for typed in history.typed.T:
        kinds = 2 * kinds + typed
    covariates, usable = history.covariates, history.usable
    if covariates.shape[1]:
        # They count only while the series has them on most days, so that one which fails hides no change.
        known = np.isfinite(covariates.sum(axis=(1, 2)))
        if known[-_COVARIATE_DAYS:].sum() < 0.75 * usable[-_COVARIATE_DAYS:].sum():
            covariates = covariates[:, :0]
        else:
            usable = usable & known
    return Days(history.first_day, history.curves, usable, kinds, covariates, history.slot_hours)


def check_changes(writer: AlertWriter, model: SeriesModel, live: bool) -> None:
    """Judge the days that the model has gained. Unless `live`, the alert may end, but does not begin."""
    settings, log = writer.settings, model.forecaster.head.change_log
    follow_changes(log, days_of(model.history), [day.toordinal() for day in settings.new_normal])
    writer.state.changed_until = (log.changes[-1].until or log.last_day) if log.changes else 0
    by_since = {change.since: change for change in log.changes}
    for episode in writer.firing("change"):
        if (change := by_since.get(episode.day)) is None:
            writer.resolve("change", "The days have been judged again, and no longer show it")
            continue
        summary, details = _told(writer, change)
        if change.until is None:
            episode.summary, episode.details = summary, details
        else:
            ending = "It is the new normal" if change.is_normal else "It has ended"
            writer.resolve("change", f"{ending}. {summary}", **details)
    if live and log.current and not writer.firing("change"):
        summary, details = _told(writer, log.current)
        writer.fire("change", log.current.since, summary, **details).details = details


def _told(writer: AlertWriter, change: Change) -> tuple[str, dict[str, Any]]:
    row = change_row(writer.name, writer.settings, change)
    return describe_change(row, writer.settings), row.model_dump(mode="json")
