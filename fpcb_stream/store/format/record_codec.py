"""The coverage record: a list for each series, of about a hundred bytes a day and horizon."""

import math
import struct

from fpcb_stream.engine.record import DayRecord, LevelRecord
from fpcb_stream.messages import UnscoredReason

_DAY = struct.Struct("<iBhBHHf")  # day, horizon, update's minute or -1, reason, observed, expected, RMSE
_LEVEL = struct.Struct("<dHffI")  # level, slots inside, width, largest excess, missed hours
_REASONS: tuple[UnscoredReason | None, ...] = (None, "too_few_slots", "no_band")
_LARGEST_SINGLE = 3e38


def pack(record: DayRecord) -> bytes:
    day, horizon, update_time, reason, observed, expected, rmse, levels = record
    minute = -1 if update_time is None else int(update_time[:2]) * 60 + int(update_time[3:])
    error = math.nan if rmse is None else min(rmse, _LARGEST_SINGLE)
    return _DAY.pack(day, horizon, minute, _REASONS.index(reason), observed, expected, error) + b"".join(
        _LEVEL.pack(
            level.level,
            round(level.pointwise * observed),
            min(level.width, _LARGEST_SINGLE),
            min(level.max_excess, _LARGEST_SINGLE),
            level.missed_hours,
        )
        for level in levels
    )


def unpack(packed: bytes) -> DayRecord:
    day, horizon, minute, reason, observed, expected, rmse = _DAY.unpack_from(packed)
    levels = tuple(
        LevelRecord(level, inside == observed, inside / observed, width, excess, missed_hours)
        for level, inside, width, excess, missed_hours in _LEVEL.iter_unpack(packed[_DAY.size :])
    )
    update_time = None if minute < 0 else f"{minute // 60:02}:{minute % 60:02}"
    return DayRecord(
        day, horizon, update_time, _REASONS[reason], observed, expected, None if reason else rmse, levels
    )
