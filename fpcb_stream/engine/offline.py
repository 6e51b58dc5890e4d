"""A series that is kept in memory and given its readings in batches, with no Redis and no wall clock."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from fpcb_stream.arrays import FloatArray, IntArray
from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.alerts.state import AlertState
from fpcb_stream.engine.backtest import on_data_clock, run_until_idle
from fpcb_stream.engine.feed import Feed, closing_deadline, late_before
from fpcb_stream.engine.learning import contexts_ahead
from fpcb_stream.engine.progress import BandKey, Job
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.retention import kept_days, readings_needed_from
from fpcb_stream.engine.state import NO_READINGS, Arrivals, Inputs, SeriesState
from fpcb_stream.engine.timing import ALL_TIME
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings


class Outlook(NamedTuple):
    """The bands that follow a series' readings."""

    bands: list[Published]  # by horizon; empty during the warm-up
    observed: list[FloatArray]  # for each band, its day's slots so far; NaN where there are none yet
    usable_days: int


@dataclass(frozen=True, eq=False)
class OfflineSeries:
    """One series: its state, and the readings that the state may still need. No method changes it.

    The state stops a few days short of the newest reading, as a later batch may finish the last day, or give
    covariates for the days after it. `outlook` takes a copy through those days. So the result does not depend
    on where the readings were split into batches.

    Its bands were never published, so the state has none that await a score, and no alerts.
    """

    resolved: ResolvedSettings  # as given, where the state's are on the data clock
    state: SeriesState
    readings: Readings = NO_READINGS
    sources: Mapping[str, Readings] = field(default_factory=dict)
    amended: frozenset[int] = frozenset()  # UTC days with late readings that the state has not taken in
    sources_amended: bool = False

    @classmethod
    def new(cls, name: str, resolved: ResolvedSettings) -> Self:
        """A series with no readings yet."""
        return cls(resolved, SeriesState(name, on_data_clock(resolved.series, resolved.sources)))

    @property
    def name(self) -> str:
        return self.state.name

    @property
    def settings(self) -> SeriesSettings:
        return self.resolved.series

    @property
    def newest(self) -> int | None:
        """The instant of the newest value."""
        instants = self.readings.instants[~np.isnan(self.readings.values)]
        return int(instants[-1]) if len(instants) else None

    def updated(
        self,
        readings: Readings,
        sources: Mapping[str, Readings],
        now: int,
        report: Callable[[int], None] = lambda days: None,
    ) -> Self:
        """The series with these readings too. One for a day that has closed amends it, as in the service.

        `report` is told now and then how many days have been worked through.
        """
        closed_day = self.state.progress.closed_day
        closed_until = ALL_TIME[0] if closed_day is None else late_before(self.settings, closed_day)
        late = changed_instants(self.readings, readings.between(ALL_TIME[0], closed_until))
        late_sources = any(
            len(
                changed_instants(
                    self.sources.get(name, NO_READINGS), given.between(ALL_TIME[0], closed_until)
                )
            )
            for name, given in sources.items()
        )
        merged = replace(
            self,
            readings=_merged(self.readings, readings),
            sources={
                name: _merged(self.sources.get(name, NO_READINGS), sources.get(name, NO_READINGS))
                for name in self.resolved.sources
            },
            amended=self.amended.union((late // DAY).tolist()),
            sources_amended=self.sources_amended or late_sources,
        )
        return merged._advanced(now, report)

    def with_horizon(self, horizon_days: int) -> Self:
        """The series with another `horizon_days`. Its `outlook` calibrates those on the stored days."""
        keys = self.settings.model_dump(exclude_unset=True) | {"horizon_days": horizon_days}
        settings = SeriesSettings.model_validate(keys)
        return replace(self, resolved=ResolvedSettings(series=settings, sources=self.resolved.sources))

    def outlook(self, now: int) -> Outlook:
        """The bands of the first day that is not over, and of those after it up to `horizon_days`.

        A day is over once there is a reading in its last slot. `now` gives only the bands' `issued_at`.
        """
        state, inputs = self._up_to_date(now)
        bands, newest = _next_bands(state), inputs.arrivals.newest or 0
        feed = Feed(state.settings, self.readings, newest, newest)
        return Outlook(
            bands, [feed.values(band.day.toordinal()) for band in bands], state.progress.usable_days
        )

    def samples(self) -> list[FloatArray]:
        """For each band of `outlook`, the bootstrap's curves on its day's real slots: (replicates, slots)."""
        state, inputs = self._up_to_date(0)
        curves = []
        for band in _next_bands(state):
            assert state.model is not None
            contexts = contexts_ahead(state, inputs, band.horizon, state.model.history)
            on_grid = state.model.forecaster.samples(band.horizon, contexts)
            curves.append(self.settings.calendar.slots(band.day.toordinal()).from_grid(on_grid))
        return curves

    def _advanced(self, now: int, report: Callable[[int], None]) -> Self:
        """Close the days that no later batch can bear on, and drop the readings that are then not needed."""
        settings, readings = self.settings, self.readings
        # A day's close issues bands up to `days_ahead` ahead, which read those days' covariates.
        lag = (settings.days_ahead + 1) * DAY + round(settings.grace_minutes * MINUTE)
        earlier = readings.between(ALL_TIME[0], (self.newest or 0) - lag)
        # The state stops at a reading, and so never partway through a silence.
        instants = earlier.instants[settings.aggregation.is_valid(earlier.values)]
        if not len(instants):
            return self
        state, inputs, days = self._state_copy(), self._inputs(int(instants[-1]), None, now), 0
        for transition in run_until_idle(state, inputs, now):
            report(days := days + len(transition.curves))

        sources, pending = self.sources, inputs.arrivals
        if not pending.amended and (needed := readings_needed_from(state, len(readings), now)) is not None:
            readings, state.progress.readings_pruned = _since(readings, needed), True
            window_start = needed - kept_days(state, now) * DAY
            sources = {name: _since(source, window_start) for name, source in sources.items()}
        return replace(
            self,
            state=unpublished(state),
            readings=readings,
            sources=sources,
            amended=self.amended if pending.amended else frozenset(),
            sources_amended=pending.sources_amended,
        )

    def _up_to_date(self, now: int) -> tuple[SeriesState, Inputs]:
        state, newest = self._state_copy(), self.newest
        if newest is None:
            return state, Inputs(state.resolved)
        inputs = self._inputs(
            newest, closing_deadline(self.settings, last_day_over(self.settings, newest)), now
        )
        list(run_until_idle(state, inputs, now))
        if state.progress.ready and not state.bands:  # a service's export, whose days were all closed
            state.progress.job = Job(was_stale=state.progress.stale)
            list(run_until_idle(state, inputs, now))
        return state, inputs

    def _inputs(self, newest: int, input_ended_at: int | None, now: int) -> Inputs:
        arrivals = Arrivals(
            newest,
            complete_at=now,
            input_ended_at=input_ended_at,
            amended=[(day * DAY, (day + 1) * DAY) for day in sorted(self.amended)],
            sources_amended=self.sources_amended,
        )
        resolved = self.state.resolved
        if resolved.series.horizon_days != self.settings.horizon_days:
            resolved = on_data_clock(self.settings, self.resolved.sources)
        return Inputs(resolved, arrivals, self.readings, sources=self.sources, raises_alerts=False)

    def _state_copy(self) -> SeriesState:
        frozen = (self.state.resolved, self.state.settings)
        return copy.deepcopy(self.state, {id(part): part for part in frozen})


def last_day_over(settings: SeriesSettings, newest: int) -> int:
    """The latest day whose last slot the readings have reached."""
    # A meter's reading, like one that is stamped at its end, tells of the time before it.
    instant = newest - (settings.aggregation.shift or settings.aggregation.is_counter)
    day = settings.calendar.day_of(instant)
    return day if instant >= settings.calendar.slots(day).edges[-2:][0] else day - 1


def no_band_reason(settings: SeriesSettings, usable_days: int) -> str:
    """For the user, why a series has no band."""
    if usable_days >= settings.warmup_days:
        return "no band, as its last week has no valid reading, or the next day has no slots"
    return (
        f"no band yet: it needs {settings.warmup_days} days (warmup_days) with three quarters of their "
        f"{settings.slot_minutes}-minute slots observed, and has {usable_days}"
    )


def unpublished(state: SeriesState) -> SeriesState:
    """Clear the state, in place, of its published bands and alerts. Calibration does not read them."""
    progress, state.recut_to = state.progress, None
    progress.pending, progress.first_published, progress.superseded = [], {}, []
    progress.recut, progress.revise, progress.scored_day = None, None, 0
    state.bands, state.alerts = {}, AlertState()
    return state


def _next_bands(state: SeriesState) -> list[Published]:
    closed_day, horizons = state.progress.closed_day or 0, range(1, state.settings.horizon_days + 1)
    bands = (state.bands.get(BandKey(closed_day + horizon, horizon)) for horizon in horizons)
    return [band for band in bands if band is not None]


def changed_instants(old: Readings, new: Readings) -> IntArray:
    """The instants of the new readings that the old ones do not have with the same value."""
    if not len(old):
        return new.instants
    rows = np.searchsorted(old.instants, new.instants).clip(max=len(old) - 1)
    changed: IntArray = new.instants[(old.instants[rows] != new.instants) | (old.values[rows] != new.values)]
    return changed


def _merged(old: Readings, new: Readings) -> Readings:
    if not len(old) or not len(new):
        return old if len(old) else new
    return Readings.from_rows(np.append(old.instants, new.instants), np.append(old.values, new.values))


def _since(readings: Readings, instant: int) -> Readings:
    """From the start of that UTC day, as the service keeps them. It is a copy, so the rest can be freed."""
    kept = readings.between(instant // DAY * DAY, ALL_TIME[1])
    return Readings(kept.instants.copy(), kept.values.copy())
