"""A series' table of days and the forecaster that is fitted to it, in the terms of the series' settings."""

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.engine.day_values import DayValues, model_curve
from fpcb_stream.model import DayContext, Forecaster
from fpcb_stream.model.head import Head
from fpcb_stream.model.history import History
from fpcb_stream.model.table import DayTable, is_learned
from fpcb_stream.phases import Phases
from fpcb_stream.settings import SeriesSettings


class SeriesCurves:
    """A series' closed days, with no model.

    The column `curve` has each day as the model learns it: limited, cut to `hours`, and without excluded
    slots. Where that leaves something out, the column `measured` has the whole day. So no setting destroys a
    measurement, and yet an ordinary series' curves are stored only once.
    """

    def __init__(self, settings: SeriesSettings, history: History) -> None:
        self.settings, self.history = settings, history

    @property
    def table(self) -> DayTable:
        """The table that `history` is a window on."""
        return self.history.table

    @property
    def first_day(self) -> int:
        """The first day that may have a curve. It is before the history if `window_days` was lowered."""
        table = self.table
        names = [name for name in ("curve", "measured") if name in table]
        rows = np.flatnonzero(np.isfinite(np.hstack([table[name] for name in names])).any(axis=1))
        return min([self.history.first_day, *(table.first_day + rows[:1]).tolist()])

    def measured_curve(self, day: int) -> FloatArray:
        """Return a day as it was measured, on the whole day's grid."""
        table = self.table
        if "measured" in table and table.first_day <= day <= table.last_day:
            measured = np.array(table["measured"][day - table.first_day])
            if np.isfinite(measured).any():
                return measured
        return self._on_whole_grid(self.history.observed_curve(day))

    def scored_curve(self, day: int) -> FloatArray:
        """Return a day on the grid, within the limits and `hours`, but with its excluded slots."""
        curve, settings = self.history.observed_curve(day), self.settings
        bounded = settings.aggregation.bound(self.measured_curve(day)[settings.calendar.grid_span])
        return np.where(np.isfinite(curve), curve, bounded)

    def keep_measured(self, day: int, measured: FloatArray) -> None:
        """Note how a day of the table was measured."""
        is_curve = _same(measured, self._on_whole_grid(self.history.observed_curve(day)))
        self.table.put(day, "measured", None if is_curve else measured)

    def amend(self, late: DayValues, context: DayContext) -> FloatArray | None:
        """Lay late readings over a closed day. If that changed it, return its real slots as they now are."""
        settings, day = self.settings, late.day
        slots, whole_day = settings.calendar.slots(day), settings.calendar.whole_day.slots(day)
        if day <= self.history.last_day - self.history.kept_days:
            return None
        # Old readings are gone, so a slot that they no longer fill keeps its stored value.
        late_measured = whole_day.to_grid(late.as_measured)
        replaced = np.isfinite(late_measured)
        if late.withdrawn is not None:
            replaced |= whole_day.to_grid(late.withdrawn.astype(float)) > 0
        stored_measured, stored_curve = self.measured_curve(day), self.history.observed_curve(day)
        measured = np.where(replaced, late_measured, stored_measured)
        replaced = replaced[settings.calendar.grid_span]
        curve = np.where(replaced, model_curve(settings, day, late.values), stored_curve)
        if _same(measured, stored_measured) and _same(curve, stored_curve):
            return None
        self.history.put(curve, context)
        self.keep_measured(day, measured)
        return np.where(slots.from_grid(replaced), late.values, slots.from_grid(self.scored_curve(day)))

    def _on_whole_grid(self, curve: FloatArray) -> FloatArray:
        calendar = self.settings.calendar
        if calendar.hours is None:
            return curve
        whole = np.full(calendar.whole_day.grid_size, np.nan)
        whole[calendar.grid_span] = curve
        return whole


class SeriesModel(SeriesCurves):
    """A series' closed days with the forecaster that learns them. With no head, it has fitted nothing yet."""

    def __init__(
        self, name: str, settings: SeriesSettings, table: DayTable | None = None, head: Head | None = None
    ) -> None:
        if table is not None and head is None:
            table = table.copy(column for column in table.columns if not is_learned(column[0]))
        config = settings.model_config_for(name)
        self.forecaster = Forecaster(config, History(config, table), head)
        super().__init__(settings, self.forecaster.history)

    def add_day(self, closed: DayValues, context: DayContext) -> Phases[None]:
        """Put a day that has closed in the table, and fit it."""
        yield from self.forecaster.fit_in_phases(
            model_curve(self.settings, closed.day, closed.values), context
        )
        if closed.measured is not None or self.settings.excluded_spans or "measured" in self.table:
            whole_day = self.settings.calendar.whole_day.slots(closed.day)
            self.keep_measured(closed.day, whole_day.to_grid(closed.as_measured))


def _same(one: FloatArray, other: FloatArray) -> bool:
    return one.tobytes() == other.tobytes() or np.array_equal(one, other, equal_nan=True)
