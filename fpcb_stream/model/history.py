"""The rolling window of daily curves: the last rows of a series' table, as predictors read them."""

from functools import cache, lru_cache
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.model import kernel
from fpcb_stream.model.config import ModelConfig
from fpcb_stream.model.context import SPECIAL, DayContext
from fpcb_stream.model.rest_days import MOST_WEEKS, find_weekend
from fpcb_stream.model.table import DAY_TYPE_PREFIX, Column, DayTable, day_columns, is_score

OBSERVED_SHARE: float = kernel.OBSERVED_SHARE  # of a day's slots, for it to be usable
# Days kept before the window, so that its oldest day still has its lags when it is dropped from the sums.
LAG_MARGIN_DAYS = 30
_YOUNG_DAYS = 21  # until then the weekend is looked for every day, and from then on every week

# A table keeps its scores this long even if its window is short, as a high level needs many to calibrate on.
_FEWEST_TABLE_DAYS = 365 + LAG_MARGIN_DAYS
_FOUND = 0x80  # in the column `weekend`
_BY_DAY = ("curves", "observed", "usable", "special", "excluded", "covariates", "typed", "_kinds")
_FROM_TABLE = (*_BY_DAY, "weekend", "utc_offset")


class _FromTable:
    """An attribute of a history that is read from its table only when it is needed, with all the others.

    A day is often put before anything is asked, and the table would otherwise be read twice.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, history: "History | None", owner: type) -> Any:
        if history is None:
            return self
        history._read_table()
        return vars(history)[self._name]


def _from_table() -> Any:
    return _FromTable()


class History:
    """A series' latest days: one row for every day from `first_day` to `last_day`, with or without data.

    Parameters
    ----------
    config
        The series' configuration.
    table
        The days so far, which `put` adds to. By default there are none.

    Attributes
    ----------
    curves
        (days, slots), in the series' units. A usable row has its gaps filled. If the series follows the sun,
        all rows are moved to the last day's clock.
    observed
        (days, slots): which slots were measured.
    usable
        (days,): whether enough of the day was measured, and it is not excluded.
    special, excluded
        (days,), as in `DayContext`.
    covariates
        (days, covariates, slots): NaN on a day that lacks any.
    day_types, typed
        The names of the user's kinds of day, and (days, names): which days are of each.
    weekend
        The weekdays on which the series rests, from 0 on Monday: as configured, or as its curves show.
    utc_offset
        The offset of the clock that `curves` are on, or None if the series does not follow the sun.
    """

    curves: FloatArray = _from_table()
    observed: BoolArray = _from_table()
    usable: BoolArray = _from_table()
    special: BoolArray = _from_table()
    excluded: BoolArray = _from_table()
    covariates: FloatArray = _from_table()
    typed: BoolArray = _from_table()
    weekend: tuple[int, ...] = _from_table()
    utc_offset: float | None = _from_table()
    _kinds: IntArray = _from_table()

    def __init__(self, config: ModelConfig, table: DayTable | None = None) -> None:
        self._config = config
        self._window_rows: IntArray | None = None
        self.window_days, self.slot_hours = config.window_days, config.slot_hours
        self.capacity = config.window_days + LAG_MARGIN_DAYS
        self.kept_days = self.capacity  # for how long the table keeps curves; it may be raised
        self.table = DayTable(day_columns(config.slots, config.covariate_count)) if table is None else table
        self._find_span()

    def __len__(self) -> int:
        return self.last_day + 1 - self.first_day

    def __contains__(self, day: int) -> bool:
        return self.first_day <= day <= self.last_day

    def column(self, name: str) -> NDArray[Any]:
        """One of the table's columns, for these days."""
        start = self.first_day - self.table.first_day
        return self.table[name][start : start + len(self)]

    def window_rows(self) -> IntArray:
        """The rows of the usable days in the window, oldest first."""
        if self._window_rows is None:
            start = max(len(self.usable) - self.window_days, 0)
            self._window_rows = start + self.usable[start:].nonzero()[0]
            self._window_rows.flags.writeable = False
        return self._window_rows

    def kind(self, row: int) -> int:
        """The row's `DayContext.kind`: its weekday, or `SPECIAL`."""
        return int(self._kinds[row])

    def kinds(self, rows: IntArray) -> IntArray:
        """Each row's `kind`."""
        return self._kinds[rows]

    @overload
    def is_rest(self, kinds: int) -> np.bool_: ...
    @overload
    def is_rest(self, kinds: IntArray) -> BoolArray: ...
    def is_rest(self, kinds: int | IntArray) -> np.bool_ | BoolArray:
        """Whether days of these kinds are rest days: special, or in this series' weekend."""
        return _rest_table(self.weekend)[kinds]

    def for_kernel(self) -> dict[str, Any]:
        """The arguments of an entry point that declares HISTORY_PARAMETERS."""
        return {
            "curves": self.curves,
            "usable": self.usable,
            "typed": self.typed,
            "kinds": self._kinds,
            "rest_kinds": _rest_bits(self.weekend),
        }

    def with_curves(self, curves: FloatArray) -> "History":
        """The same days, to be read only, with other values. A day that they leave blank is unusable."""
        view = self._view()
        view.curves = np.ascontiguousarray(curves, float)
        view.usable = self.usable & np.isfinite(curves[:, 0])
        return view

    def without_days(self, rows: IntArray | BoolArray) -> "History":
        """The same days, to be read only, with these rows as gaps."""
        curves = self.curves.copy()
        curves[rows] = np.nan
        return self.with_curves(curves)

    def with_days(self, curves: dict[int, FloatArray]) -> "History":
        """The same days, to be read only, with these rows replaced and counted as usable."""
        view = self._view()
        view.curves, view.usable = self.curves.copy(), self.usable.copy()
        view.curves[list(curves)], view.usable[list(curves)] = list(curves.values()), True
        return view

    def before(self, day: int) -> "History":
        """The days before this one, to be read only."""
        view = self._view()
        for name in _BY_DAY:
            setattr(view, name, getattr(self, name)[: max(day - self.first_day, 0)])
        view.last_day = self.first_day + len(view.usable) - 1
        return view

    def on_clock_of(self, context: DayContext) -> "History":
        """The same days, to be read only, moved to this day's clock if the series follows the sun."""
        if context.utc_offset is None or self.utc_offset in (None, context.utc_offset):
            return self
        view = self._view()
        view.utc_offset = context.utc_offset
        view.curves = view._moved(self.curves, np.full(len(self), self.utc_offset))
        return view

    def realign(self, values: FloatArray, rows: IntArray) -> FloatArray:
        """Move `values` (rows, ..., slots), each on its own day's clock, to the clock of `curves`."""
        if self.utc_offset is None:
            return values
        return self._from_clocks(values, self.column("utc_offset")[rows])

    def put(self, curve: FloatArray, context: DayContext) -> None:
        """Add or replace a day. `curve` is NaN where unobserved. A day too old to be kept is ignored."""
        table, day = self.table, context.day
        first_day, last_day = (
            (min(day, table.first_day), max(day, table.last_day)) if len(table) else (day, day)
        )
        if day <= last_day - self.kept_days:
            return
        if context.forecast is not None and np.shape(context.forecast) != np.shape(curve):
            raise ValueError(f"a forecast must have {len(curve)} slots, not {np.shape(context.forecast)}")
        review = day <= self._review_day() or day > self.last_day + 1 or day % 7 == 0
        weekend = None if review or len(self) <= _YOUNG_DAYS else table["weekend"][-1]
        if is_new := not table.first_day <= day <= table.last_day:
            table.span(max(first_day, last_day + 1 - max(self.kept_days, _FEWEST_TABLE_DAYS)), last_day)
            if len(table) > self.kept_days:
                unscored = (name for name, *_ in table.columns if not is_score(name))
                table.forget(unscored, last_day + 1 - self.kept_days)
        table.put(last_day, "weekend", weekend)
        cells: dict[str, Any] = {
            "curve": curve,
            "covariates": context.covariates,
            "slot_weights": context.slot_weights,
            "utc_offset": context.utc_offset,
            "special": context.special,
            "excluded": context.excluded,
            "own_forecast": context.forecast,
            **{
                DAY_TYPE_PREFIX + name: name in context.day_types
                for name in (*self.day_types, *context.day_types)
            },
        }
        for name, value in cells.items():
            if value is not None:
                table.put(day, name, np.asarray(value))
            elif not is_new:
                table.put(day, name, None)
        self._find_span()

    def observed_curve(self, day: int) -> FloatArray:
        """The day as it was measured: NaN where it was not. It may be a kept day from before the window."""
        if not self.table.first_day <= day <= self.last_day:
            return np.full(self.curves.shape[1], np.nan)
        return np.array(self.table["curve"][day - self.table.first_day])

    def context(self, day: int) -> DayContext:
        """What was put with the day."""
        row = day - self.first_day

        def cell(name: str) -> Any:
            value = self.column(name)[row] if name in self.table else np.empty(0)
            return value.astype(float) if value.size and np.isfinite(value).all() else None

        return DayContext(
            day,
            bool(self.special[row]),
            bool(self.excluded[row]),
            cell("covariates"),
            day_types=[name for name, is_one in zip(self.day_types, self.typed[row], strict=True) if is_one],
            utc_offset=None if (offset := cell("utc_offset")) is None else float(offset),
            slot_weights=cell("slot_weights"),
            forecast=cell("own_forecast"),
        )

    def _find_span(self) -> None:
        """Take the table's last days for these, and drop all that was read from it."""
        self.first_day = self.table.first_day + max(len(self.table) - self.capacity, 0)
        self.last_day, self.day_types = self.table.last_day, _day_types(self.table.columns)
        self._window_rows = None
        for name in _FROM_TABLE:
            vars(self).pop(name, None)

    def _read_table(self) -> None:
        table, start = self.table, self.first_day - self.table.first_day
        measured, offsets = table["curve"][start:], table["utc_offset"][start:]
        self.covariates = table["covariates"][start:]
        self.special = table["special"][start:].copy()
        self.excluded = table["excluded"][start:].copy()
        curves = np.empty(measured.shape)
        self.observed = np.empty(measured.shape, bool)
        self.usable = np.empty(len(measured), bool)
        self._kinds = np.empty(len(measured), np.int64)
        last_with_offset = kernel.read_days(
            first_weekday=(self.first_day - 1) % 7,
            measured=measured,
            utc_offsets=offsets,
            special=self.special,
            excluded=self.excluded,
            curves=curves,
            observed=self.observed,
            usable=self.usable,
            kinds=self._kinds,
        )

        self.typed = np.empty((len(curves), len(self.day_types)), dtype=bool)
        for index, name in enumerate(self.day_types):
            self.typed[:, index] = table[DAY_TYPE_PREFIX + name][start:]
        # The search for the weekend reads these through `for_kernel`, with the curves on their own clocks.
        self.curves, self.utc_offset, self.weekend = curves, None, self._config.usual_weekend
        self.weekend = self._weekend()

        # The curves are put on the clock of the last day that has one.
        if last_with_offset >= 0:
            self.utc_offset = float(offsets[last_with_offset])
            self.curves = self._moved(curves, offsets)

    def _view(self) -> "History":
        view = object.__new__(History)
        vars(view).update({"curves": self.curves}, **vars(self))  # asking for one reads them all
        view._window_rows = None
        return view

    def _weekend(self) -> tuple[int, ...]:
        if self._config.weekend is not None or not len(self):
            return self._config.usual_weekend if self._config.weekend is None else self._config.weekend
        noted = self.table["weekend"]
        if not noted[-1]:
            bits = _FOUND + sum(1 << weekday for weekday in self._find_weekend())
            self.table.put(self.last_day, "weekend", np.uint8(bits))
        return _weekdays(int(noted[-1]))

    def _review_day(self) -> int:
        """The last day that the weekend is found from: any day at first, and later the last Sunday."""
        return self.last_day if len(self) <= _YOUNG_DAYS else self.last_day - self.last_day % 7

    def _find_weekend(self) -> tuple[int, ...]:
        stop = self._review_day() + 1 - self.first_day
        # No more weeks than are sure to be kept until the next review, so it does not matter when this runs.
        weeks = min(stop // 7, (self.capacity - 6) // 7, MOST_WEEKS)
        first_weekday = (self.first_day - 1) % 7
        return find_weekend(self.for_kernel(), first_weekday, stop, weeks, self._config.usual_weekend)

    def _moved(self, curves: FloatArray, utc_offsets: FloatArray) -> FloatArray:
        joined = self.usable[:-1] & self.usable[1:] & (utc_offsets[:-1] == utc_offsets[1:])
        return self._from_clocks(curves, utc_offsets, joined & self._config.whole_day)

    def _from_clocks(
        self, values: FloatArray, utc_offsets: FloatArray, joined: BoolArray | None = None
    ) -> FloatArray:
        """Move each day's values (days, ..., slots) from its own clock to that of `curves`."""
        if not values.size:
            return values
        layers = np.ascontiguousarray(values, float).reshape(len(values), -1, values.shape[-1])
        moved = np.empty_like(layers)
        any_moved = kernel.move_days(
            values=layers,
            utc_offsets=np.array(utc_offsets, float),
            new_offset=self.utc_offset,
            slot_hours=self.slot_hours,
            joined=joined,
            moved=moved,
        )
        return moved.reshape(values.shape).astype(values.dtype, copy=False) if any_moved else values


@lru_cache(maxsize=256)
def _day_types(columns: tuple[Column, ...]) -> tuple[str, ...]:
    names = (name for name, *_ in columns if name.startswith(DAY_TYPE_PREFIX))
    return tuple(name.removeprefix(DAY_TYPE_PREFIX) for name in names)


@cache
def _weekdays(bits: int) -> tuple[int, ...]:
    return tuple(weekday for weekday in range(7) if bits >> weekday & 1)


@cache
def _rest_table(weekend: tuple[int, ...]) -> BoolArray:
    return np.isin(np.arange(SPECIAL + 1), [*weekend, SPECIAL])


@cache
def _rest_bits(weekend: tuple[int, ...]) -> int:
    return sum(1 << kind for kind in (*weekend, SPECIAL))


def fill_gaps(curves: FloatArray) -> FloatArray:
    """Interpolate the missing slots of one curve, or of each of several, which must have an observed one.

    >>> fill_gaps(np.array([[np.nan, 1, np.nan, 3], [7, np.nan, np.nan, np.nan]])).tolist()
    [[1.0, 1.0, 2.0, 3.0], [7.0, 7.0, 7.0, 7.0]]
    """
    filled = np.array(curves, float, order="C")
    kernel.fill_gaps(curves=filled.reshape(-1, filled.shape[-1]))
    return filled
