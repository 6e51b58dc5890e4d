"""A closed day against the band that was published for it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from operator import attrgetter
from typing import Any

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray, with_nulls
from fpcb_stream.days.calendar import MINUTE, Calendar, format_instant
from fpcb_stream.engine.band_messages import message_head, total_factor
from fpcb_stream.engine.day_values import DayValues
from fpcb_stream.engine.json_state import to_json
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.published import Fields, Published
from fpcb_stream.engine.record import DayRecord, LevelRecord, QuantileRecord, ThresholdRecord
from fpcb_stream.engine.series_model import SeriesCurves
from fpcb_stream.model import kernel
from fpcb_stream.model.history import OBSERVED_SHARE
from fpcb_stream.settings import SeriesSettings

# A total is summed in another order than its range was, and touching an edge is no miss.
_ROUNDING = 1e-12
# The numbers that a band gives ranges for, in the order of their fields in `LevelRecord`.
_SUMMARIES = ("total", "peak", "running_total")


@dataclass(frozen=True, eq=False)
class Outcome:
    """How a band fared. It becomes a coverage message only when that is asked for.

    Attributes
    ----------
    band
        None if there was none, or if it was lost.
    values
        The slots as they were scored.
    observed
        The day's `total`, `peak` and `running_total`, if they are known.
    """

    series: str
    issued_at: datetime
    record: DayRecord
    band: Published | None
    values: FloatArray
    observed: dict[str, float]

    @property
    def type(self) -> str:
        return "coverage" if self.record.update_time is None else "update_coverage"

    @property
    def day(self) -> date:
        return date.fromordinal(self.record.day)

    @property
    def horizon(self) -> int:
        return self.record.horizon

    def json_fields(self) -> Fields:
        """Return the whole message, as JSON holds it."""
        record, band = self.record, self.band
        fields: Fields = message_head(self.type, self.series, BandKey(*record[:3]), self.issued_at) | {
            "status": "unscored" if record.reason else "scored",
            "reason": record.reason,
            "observed_slots": record.observed_slots,
            "expected_slots": record.expected_slots,
            "rmse": record.rmse,
            "levels": [
                {"level": level, "covered": covered, "pointwise": share, "width": width, "max_excess": excess}
                for level, covered, share, width, excess, *_ in record.levels
            ],
            "values": with_nulls(self.values),
            "quantiles": [quantile._asdict() for quantile in record.quantiles],
            **dict.fromkeys(_SUMMARIES),
            "thresholds": [],
        }
        if band is None:
            return fields
        for name, observed in self.observed.items():
            issued, held = band.fields[name]["ranges"], attrgetter(f"{name}_covered")
            ranges = [
                {"level": ends["level"], "covered": held(line), "width": ends["upper"] - ends["lower"]}
                for ends, line in zip(issued, record.levels, strict=True)
            ]
            fields[name] = {"observed": observed, "ranges": ranges}
        if "peak" in self.observed:
            slot = int((self.values == self.observed["peak"]).argmax())
            fields["peak"]["time"] = format_instant(band.start + slot * band.step)
        risks = zip(band.thresholds, record.thresholds, strict=False)
        fields["thresholds"] = [risk | {"exceeded": line.exceeded} for risk, line in risks]
        return fields | {"id": band.id, "revision": band.revision}

    def model_dump_json(self) -> str:
        """Return the message's text, as the method of this name does for a message's own class."""
        return to_json(self.json_fields()).decode()


def outcome(
    name: str,
    curves: SeriesCurves,
    key: BandKey,
    band: Published | None,
    closed: DayValues,
    issued_at: datetime,
) -> Outcome:
    """Score one band. A running total takes its earlier days from the series' `curves`."""
    settings = curves.settings
    values = closed.values if band is None else _on_slots_of(band, closed, settings)
    earlier = 0.0
    for day in range(key.day - key.horizon + 1, key.day):
        earlier += float(settings.calendar.slots(day).from_grid(curves.scored_curve(day)).sum())
    record, observed = score(key, band, values, settings.calendar, total_factor(settings), earlier)
    return Outcome(name, issued_at, record, band, values, observed)


def score(
    key: BandKey,
    band: Published | None,
    values: FloatArray,
    calendar: Calendar,
    factor: float = math.nan,
    earlier: float = math.nan,
) -> tuple[DayRecord, dict[str, float]]:
    """Return a band's line of the coverage record, and its `Outcome.observed`.

    The peak is that of the observed slots. A total needs them all.

    Parameters
    ----------
    values
        One for each of the band's slots, NaN where unobserved.
    factor
        What the sum of the slots is multiplied by to give a total. With NaN, no total is scored.
    earlier
        The sum of the slots of the days from the band's horizon 1 to the day before its own, or NaN.
    """
    total = float(values.sum())
    count = len(values) if total == total else int(np.count_nonzero(np.isfinite(values)))
    if band is None or count < OBSERVED_SHARE * len(values):
        return DayRecord(*key, "too_few_slots" if band else "no_band", count, len(values), None, ()), {}
    peak, observed = float(np.fmax.reduce(values)), {}
    held: list[Sequence[Any]] = []
    for name, number in zip(_SUMMARIES, (factor * total, peak, factor * (earlier + total)), strict=True):
        if number == number and (summary := band.fields.get(name)):
            observed[name] = number
            held.append(_held(summary["ranges"], number))
        else:
            held.append([None] * len(band.levels))
    rmse, figures = _score_edges(band, values, count, calendar)
    levels = tuple(
        LevelRecord(level, *own, *flags)
        for level, own, *flags in zip(band.levels, figures, *held, strict=True)
    )
    thresholds = tuple(
        ThresholdRecord(risk["value"], risk["probability"], peak > risk["value"]) for risk in band.thresholds
    )
    quantiles: tuple[QuantileRecord, ...] = ()
    if shares := [*band.quantiles]:
        own = (band.curves[1 + 2 * len(levels) :] - values)[: len(shares), np.isfinite(values)]
        below = ((own > 0).sum(axis=1) + shares * (own == 0).sum(axis=1)) / count
        quantiles = tuple(map(QuantileRecord, shares, below.tolist()))
    return DayRecord(*key, None, count, len(values), rmse, levels, thresholds, quantiles), observed


def _score_edges(
    band: Published, values: FloatArray, count: int, calendar: Calendar
) -> tuple[float, list[tuple[bool, float, float, float, int]]]:
    """The RMSE, and each level's `covered`, `pointwise`, `width`, `max_excess` and `missed_hours`."""
    levels = len(band.levels)
    figures, missed = np.empty((levels, kernel.EDGE_FIGURES)), np.empty((levels, band.slots), bool)
    squares = kernel.score_edges(
        curves=np.ascontiguousarray(band.curves[: 1 + 2 * levels]),
        values=np.ascontiguousarray(values, float),
        figures=figures,
        missed=missed,
    )
    rows, hours = figures.tolist(), [0] * levels
    if any(outside for outside, _, _ in rows):
        hours = np.bitwise_or.reduce(missed << _local_hours(band, calendar), axis=1).tolist()
    return math.sqrt(squares / count), [
        (not outside, 1 - outside / count, width, excess, bits)
        for (outside, width, excess), bits in zip(rows, hours, strict=True)
    ]


def _on_slots_of(band: Published, closed: DayValues, settings: SeriesSettings) -> FloatArray:
    """The day's values on the band's own slots, which are others if `hours` has changed since it went out."""
    calendar, count = settings.calendar, band.slots
    starts = calendar.slots(closed.day).starts
    if count <= len(starts) and starts[-count] == band.start:
        return closed.values[-count:]
    first = int(np.searchsorted(calendar.whole_day.slots(closed.day).starts, band.start))
    return settings.aggregation.bound(closed.as_measured[first : first + count])


def _local_hours(band: Published, calendar: Calendar) -> IntArray:
    """The hour on the local clock in which each of a band's slots starts."""
    elapsed = band.step * np.arange(band.slots)
    first, last = calendar.local(band.start), calendar.local(band.start + int(elapsed[-1]))
    if first.utcoffset() != last.utcoffset():
        return np.array([calendar.local(start).hour for start in band.starts.tolist()])
    return (elapsed + (60 * first.hour + first.minute) * MINUTE) // (60 * MINUTE) % 24


def _held(ranges: list[Fields], observed: float) -> list[bool]:
    slack = _ROUNDING * abs(observed)
    return [ends["lower"] - slack <= observed <= ends["upper"] + slack for ends in ranges]
