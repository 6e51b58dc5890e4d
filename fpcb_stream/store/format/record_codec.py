"""The coverage record: a list for each series, of about a hundred bytes a day and horizon."""

import math
import struct

from fpcb_stream.engine.record import DayRecord, LevelRecord, QuantileRecord, ThresholdRecord
from fpcb_stream.message_codes import UnscoredReason

_PREFIX = struct.Struct("<BB2x")  # the number of levels, and of quantiles
_DAY = struct.Struct("<iBhBHHf")  # day, horizon, update's minute or -1, reason, observed, expected, RMSE
_LEVEL = struct.Struct("<dHffI")  # level, slots inside, width, largest excess, flags
_QUANTILE = struct.Struct("<dd")  # quantile, share of slots below it
_THRESHOLD = struct.Struct("<df?")  # value, probability, exceeded
# The flags: a bit for each missed hour, then two each for the total, the peak and the running total.
_TOTAL_BIT, _PEAK_BIT, _RUNNING_TOTAL_BIT = 24, 26, 28
_COVERED = (None, False, True)
_REASONS: tuple[UnscoredReason | None, ...] = (None, "too_few_slots", "no_band")
_LARGEST_SINGLE = 3e38


def pack(record: DayRecord) -> bytes:
    """One line of the list."""
    day, horizon, update_time, reason, observed, expected, rmse, levels, thresholds, quantiles = record
    minute = -1 if update_time is None else int(update_time[:2]) * 60 + int(update_time[3:])
    error = math.nan if rmse is None else min(rmse, _LARGEST_SINGLE)
    parts = [
        _PREFIX.pack(len(levels), len(quantiles)),
        _DAY.pack(day, horizon, minute, _REASONS.index(reason), observed, expected, error),
    ]
    for level in levels:
        flags = (
            _COVERED.index(level.total_covered) << _TOTAL_BIT
            | _COVERED.index(level.peak_covered) << _PEAK_BIT
            | _COVERED.index(level.running_total_covered) << _RUNNING_TOTAL_BIT
        )
        width, excess = min(level.width, _LARGEST_SINGLE), min(level.max_excess, _LARGEST_SINGLE)
        inside = round(level.pointwise * observed)
        parts.append(_LEVEL.pack(level.level, inside, width, excess, flags | level.missed_hours))
    parts += [_QUANTILE.pack(*quantile) for quantile in quantiles]
    return b"".join(parts + [_THRESHOLD.pack(*threshold) for threshold in thresholds])


def unpack(packed: bytes) -> DayRecord:
    """The inverse of `pack`."""
    (count, quantile_count), packed = _PREFIX.unpack_from(packed), packed[_PREFIX.size :]
    end = _DAY.size + count * _LEVEL.size
    day, horizon, minute, reason, observed, expected, rmse = _DAY.unpack_from(packed)
    levels = tuple(
        LevelRecord(
            *(level, inside == observed, inside / observed, width, excess, flags % (1 << _TOTAL_BIT)),
            total_covered=_COVERED[flags >> _TOTAL_BIT & 3],
            peak_covered=_COVERED[flags >> _PEAK_BIT & 3],
            running_total_covered=_COVERED[flags >> _RUNNING_TOTAL_BIT & 3],
        )
        for level, inside, width, excess, flags in _LEVEL.iter_unpack(packed[_DAY.size : end])
    )
    last = end + quantile_count * _QUANTILE.size
    quantiles = tuple(map(QuantileRecord._make, _QUANTILE.iter_unpack(packed[end:last])))
    thresholds = tuple(ThresholdRecord(*fields) for fields in _THRESHOLD.iter_unpack(packed[last:]))
    update_time = None if minute < 0 else f"{minute // 60:02}:{minute % 60:02}"
    error = None if reason else rmse
    return DayRecord(
        day, horizon, update_time, _REASONS[reason], observed, expected, error, levels, thresholds, quantiles
    )
