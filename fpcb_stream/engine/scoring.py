"""A closed day against the band that was published for it."""

from datetime import date, datetime
from typing import Any

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import Calendar
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.record import DayRecord, LevelRecord
from fpcb_stream.messages import (
    BandMessage,
    CoverageMessage,
    LevelCoverage,
    UpdateCoverageMessage,
    UpdateMessage,
)
from fpcb_stream.model.history import OBSERVED_SHARE


def score(
    key: BandKey, band: BandMessage | UpdateMessage | None, values: FloatArray, calendar: Calendar
) -> DayRecord:
    """`values` are the day's real slots; an update is scored on the last of them, which it covers."""
    if band is not None:
        values = values[len(values) - len(band.times) :]
    seen = np.isfinite(values)
    counts = (int(seen.sum()), len(values))
    if band is None:
        return DayRecord(*key, "no_band", *counts, None, ())
    if counts[0] < OBSERVED_SHARE * len(values):
        return DayRecord(*key, "too_few_slots", *counts, None, ())
    rmse = float(np.sqrt(np.mean((values - band.forecast)[seen] ** 2)))
    return DayRecord(*key, None, *counts, rmse, _score_levels(band, values, counts[0], calendar))


def _score_levels(
    band: BandMessage | UpdateMessage, values: FloatArray, observed: int, calendar: Calendar
) -> tuple[LevelRecord, ...]:
    lower = np.array([level.lower for level in band.bands])
    upper = np.array([level.upper for level in band.bands])
    excess = np.fmax(np.maximum(lower - values, values - upper), 0)  # 0 where unobserved
    widths, largest = (upper - lower).mean(axis=1).tolist(), excess.max(axis=1).tolist()
    records = []
    for row, level in enumerate(band.bands):
        outside = np.flatnonzero(excess[row]).tolist() if largest[row] else []
        hours = {band.times[slot].astimezone(calendar.zone).hour for slot in outside}
        records.append(
            LevelRecord(
                level=level.level,
                covered=not outside,
                pointwise=1 - len(outside) / observed,
                width=widths[row],
                max_excess=largest[row],
                missed_hours=sum(1 << hour for hour in hours),
            )
        )
    return tuple(records)


def message_id(name: str, key: BandKey) -> str:
    suffix = "" if key.update_time is None else f"/{key.update_time}"
    return f"{name}/{date.fromordinal(key.day)}/{key.horizon}{suffix}"


def coverage_message(
    name: str, record: DayRecord, issued_at: datetime
) -> CoverageMessage | UpdateCoverageMessage:
    fields: dict[str, Any] = {
        "id": message_id(name, BandKey(record.day, record.horizon, record.update_time)),
        "series": name,
        "issued_at": issued_at,
        "day": date.fromordinal(record.day),
        "horizon": record.horizon,
        "status": "unscored" if record.reason else "scored",
        "reason": record.reason,
        "observed_slots": record.observed_slots,
        "expected_slots": record.expected_slots,
        "rmse": record.rmse,
        "levels": [LevelCoverage.model_validate(level._asdict()) for level in record.levels],
    }
    if record.update_time is None:
        return CoverageMessage(**fields)
    return UpdateCoverageMessage(**fields, update_time=record.update_time)
