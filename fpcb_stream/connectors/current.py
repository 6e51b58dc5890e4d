"""Every series at this moment: its band and its value, for systems that show one number at a time."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE, to_instant
from fpcb_stream.days.readings import Readings
from fpcb_stream.messages import BandMessage, PeakForecast, ThresholdRisk, TotalForecast
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store import RedisError, Store, is_outage
from fpcb_stream.store.format.band_codec import unpack_band
from fpcb_stream.store.readings.raw import Wanted
from fpcb_stream.store.series.polling import IntakeMark, intake_marks, packed_bands

# A value needs its day's raw readings, so one `read` renews only so many values, the oldest first. The
# budget is in readings, and a series costs as much as 200 of them besides. It takes about 0.2 s.
_BUDGET, _SERIES_COST = 250_000, 200
_LOADED_TOGETHER = 100


class Observation(NamedTuple):
    """What a series' readings say of its current slot, and of the two before it."""

    value: float | None  # the current slot's so far, or else the last slot's
    finished: tuple[int, float] | None  # the start and the value of the newest finished slot


NOTHING_OBSERVED = Observation(None, None)


def span_to_observe(settings: SeriesSettings, start: int, end: int) -> tuple[int, int]:
    """The readings that `observe` needs for the slot from `start` to `end`."""
    before, after = settings.aggregation.reach
    return start - 2 * settings.slot_minutes * MINUTE - before, end + 1 + after


def observe(
    settings: SeriesSettings, readings: Readings, start: int, end: int, newest: int, now: int
) -> Observation:
    """The current slot runs from `start` to `end`, and the series' newest reading is of `newest`."""
    aggregation, length = settings.aggregation, settings.slot_minutes * MINUTE
    # The part of the slot that the readings speak for.
    lead = end - aggregation.last_reading_due(end)
    until = min(now if aggregation.holds else newest + lead, end)
    edges = [start - 2 * length, start - length, start] + [until] * (until > start)
    values = aggregation.unbounded.into_slots(readings, np.array(edges), now).values
    if until > start and aggregation.is_amount:
        values[2] *= (end - start) / (until - start)  # an amount, at this pace, for the whole slot
    older, last, *so_far = aggregation.bound(values).tolist()
    finished = [
        (slot_start, value)
        for slot_start, value in ((edges[1], last), (edges[0], older))
        if math.isfinite(value) and aggregation.has_passed(slot_start + length, newest, now)
    ]
    value = next((value for value in (*so_far, last) if math.isfinite(value)), None)
    return Observation(value, finished[0] if finished else None)


class Slot(NamedTuple):
    """A slot of a series' day. Outside its `hours`, slots go on in the same rhythm."""

    day: int
    start: int
    end: int

    @classmethod
    def at(cls, settings: SeriesSettings, instant: int) -> Self:
        day = settings.calendar.day_of(instant)
        edges = settings.calendar.whole_day.slots(day).edges
        index = int(np.searchsorted(edges, instant, side="right"))
        return cls(day, int(edges[index - 1]), int(edges[index]))


class SlotBand(NamedTuple):
    """A band in one slot."""

    forecast: float
    edges: dict[float, tuple[float, float]]  # lower and upper, by level


@dataclass(frozen=True, slots=True)
class DayBand:
    """The numbers of a band message as one array, which takes a tenth of the message's memory."""

    fingerprint: int
    day: int
    horizon: int
    first: int  # the first slot's start
    step: int
    levels: tuple[float, ...]
    curves: FloatArray  # a row for each slot: the forecast, then each level's lower and upper edge
    total: TotalForecast | None
    peak: PeakForecast | None
    thresholds: Sequence[ThresholdRisk]

    @classmethod
    def of(cls, band: BandMessage, fingerprint: int, step: int) -> Self:
        curves = [band.forecast, *(edge for level in band.bands for edge in (level.lower, level.upper))]
        levels = tuple(level.level for level in band.bands)
        day, first = band.day.toordinal(), to_instant(band.times[0])
        summary = band.total, band.peak, band.thresholds
        return cls(fingerprint, day, band.horizon, first, step, levels, np.array(curves).T, *summary)

    def at(self, instant: int) -> SlotBand | None:
        if not 0 <= (index := (instant - self.first) // self.step) < len(self.curves):
            return None
        forecast, *edges = self.curves[index].tolist()
        return SlotBand(
            forecast, dict(zip(self.levels, zip(edges[::2], edges[1::2], strict=True), strict=True))
        )


@dataclass(slots=True)
class Current:
    """One series in its current slot. `CurrentSlots` keeps it up to date."""

    name: str
    settings: SeriesSettings
    slot: Slot
    now: int = 0  # on the series' own clock
    mark: IntakeMark = IntakeMark()  # noqa: RUF009 (it is immutable)
    today: DayBand | None = None
    yesterday: DayBand | None = None  # if it was seen then, or still awaits its day's close
    band_slot: Slot | None = None  # in which `today` was last looked up
    tomorrow: DayBand | None = None  # this and the next are kept up only by `look_ahead`
    change: str | None = None  # the summary of a lasting change, while it lasts
    looked_ahead: tuple[int, int | None] | None = None  # in which minute, and with which band for today
    observation: Observation = NOTHING_OBSERVED
    observed_at: int = 0
    observed_mark: IntakeMark | None = None

    @property
    def had_band_yesterday(self) -> bool:
        return self.yesterday is not None and self.yesterday.day == self.slot.day - 1

    def band_at(self, instant: int) -> SlotBand | None:
        return next(filter(None, (day.at(instant) for day in (self.today, self.yesterday) if day)), None)


class CurrentSlots:
    """Follows a fleet by polling. When little has changed, a `read` is one small command for each series."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._known: dict[str, Current] = {}

    def read(self, names: Sequence[str], wall: int) -> list[Current]:
        """These series as they are now. The results are changed in place by later calls."""
        settings, slots = self._store.settings.current(), dict[tuple[int, int], Slot]()
        fleet = []
        for name, mark in zip(names, intake_marks(self._store.layout, names), strict=True):
            own = settings.for_series(name)
            now = wall if own.clock == "wall" or mark.newest is None else mark.newest
            if (slot := slots.get((id(own), now))) is None:
                slot = slots[id(own), now] = Slot.at(own, now)
            series = self._known.get(name)
            if series is None or mark.changes < series.mark.changes:  # it was forgotten, and began again
                series = self._known[name] = Current(name, own, slot)
            elif series.settings is not own:
                series.settings, series.observed_mark = own, None
            series.slot, series.now, series.mark = slot, now, mark
            fleet.append(series)
        self._renew_bands([series for series in fleet if _may_have_new_band(series)])
        self._renew_observations([series for series in fleet if _may_have_new_value(series)])
        return fleet

    def look_ahead(self, fleet: Sequence[Current]) -> None:
        """Renew `tomorrow` and `change` of series that `read` gave: each minute, and with today's band."""
        marks = {one.name: (one.now // MINUTE, one.today.fingerprint if one.today else None) for one in fleet}
        fleet = [one for one in fleet if one.looked_ahead != marks[one.name]]
        headers = self._store.state.headers([one.name for one in fleet], with_intake=False)
        for (series, packed), header in zip(self._packed_bands(fleet, days_back=-1), headers, strict=True):
            if series.tomorrow is None or series.tomorrow.fingerprint != hash(packed):
                series.tomorrow = _day_band(series, packed)
            firing = [] if isinstance(header, Exception) else header.alerts.firing
            series.change = next((one.summary for one in firing if one.kind == "change"), None)
            series.looked_ahead = marks[series.name]

    def keep_only(self, names: Sequence[str]) -> None:
        """Drop what is remembered of any other series."""
        for name in self._known.keys() - set(names):
            del self._known[name]

    def _renew_bands(self, fleet: Sequence[Current]) -> None:
        unseen = [series for series in fleet if series.band_slot is None]
        for series, packed in self._packed_bands(fleet, days_back=0):
            known, series.band_slot = series.today, series.slot
            if known is not None and known.fingerprint == hash(packed):
                continue
            if known is not None and known.day < series.slot.day:
                series.yesterday = known
            series.today = _day_band(series, packed)
        for series, packed in self._packed_bands([one for one in unseen if not one.today], days_back=1):
            series.yesterday = _day_band(series, packed)

    def _packed_bands(self, fleet: Sequence[Current], days_back: int) -> list[tuple[Current, bytes | None]]:
        wanted = [(one.name, one.slot.day - days_back, one.settings.horizon_days) for one in fleet]
        return list(zip(fleet, packed_bands(self._store.layout, wanted), strict=True))

    def _renew_observations(self, fleet: Sequence[Current]) -> None:
        fleet, budget = sorted(fleet, key=lambda series: series.observed_at - series.now), _BUDGET
        for first in range(0, len(fleet), _LOADED_TOGETHER):
            part = [one for one in fleet[first : first + _LOADED_TOGETHER] if budget > 0 or _is_overdue(one)]
            for series, readings in zip(part, self._readings(part), strict=True):
                budget -= _SERIES_COST + len(readings.instants)
                newest = series.mark.newest or 0
                series.observation = observe(series.settings, readings, *series.slot[1:], newest, series.now)
                series.observed_at, series.observed_mark = series.now, series.mark

    def _readings(self, fleet: Sequence[Current]) -> list[Readings]:
        if not fleet:
            return []
        intakes = self._store.intake.read([series.name for series in fleet])
        wanted = [
            Wanted(one.name, one.settings, intake, [span_to_observe(one.settings, *one.slot[1:])])
            for one, intake in zip(fleet, intakes, strict=True)
        ]
        try:
            return [loaded.readings for loaded in self._store.intake.load_many(wanted)]
        except (RedisError, ValueError) as error:
            if is_outage(error):
                raise
        # One series' keys are damaged, which must not hide the others.
        return [self._readings([one])[0] for one in fleet] if len(fleet) > 1 else [Readings.from_rows([], [])]


def _day_band(series: Current, packed: bytes | None) -> DayBand | None:
    with suppress(ValueError):  # the service reports a damaged band when it scores the day
        if packed and (band := unpack_band(packed)).type == "band":
            return DayBand.of(band.band_message(), hash(packed), series.settings.slot_minutes * MINUTE)
    return None


def _may_have_new_band(series: Current) -> bool:
    """A band of horizon 1 seldom changes, so it is looked up only once a slot."""
    return series.band_slot != series.slot or series.today is None or series.today.horizon > 1


def _may_have_new_value(series: Current) -> bool:
    if series.observed_mark != series.mark or not series.slot.start <= series.observed_at <= series.now:
        return True
    return series.settings.aggregation.holds and series.now - series.observed_at >= MINUTE


def _is_overdue(series: Current) -> bool:
    """Whatever the budget, no value is older than a slot."""
    return abs(series.now - series.observed_at) >= series.settings.slot_minutes * MINUTE
