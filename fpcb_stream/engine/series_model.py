"""A series' curves and the model that is fitted to them, and the parts in which they are stored."""

from collections.abc import Mapping

import numpy as np

from fpcb_stream.arrays import FloatArray, State
from fpcb_stream.engine.day_values import DayValues, model_curve
from fpcb_stream.model import Band, DayContext, Forecaster
from fpcb_stream.model.history import History
from fpcb_stream.model.intraday import IntradayUpdater
from fpcb_stream.settings import SeriesSettings

CURVE_PARTS = ("history", "measured")  # everything else can be rebuilt from these
SCHEDULER_PARTS = (*CURVE_PARTS, "fit")
WORKER_PARTS = ("calibration", "intraday")
MODEL_PARTS = SCHEDULER_PARTS + WORKER_PARTS


class SeriesModel:
    """One series' curves, its forecaster and its intraday updater.

    `history` has the curves as the model learns them: limited, cut to `hours` and to the window, and without
    excluded slots. `measured` has, on the whole day's grid, each day of which that leaves something out. So
    no setting destroys a measurement, and an ordinary series' curves are still stored only once.
    """

    def __init__(
        self, name: str, settings: SeriesSettings, curves: Mapping[str, State] | None = None
    ) -> None:
        """`curves` are the `CURVE_PARTS`, as `dump` gave them."""
        self.settings, self.config = settings, settings.model_config_for(name)
        self.measured: dict[int, FloatArray] = {}
        history = History(self.config)
        if curves:
            history.load(curves["history"])
            if measured := curves.get("measured"):
                self.measured = dict(zip(measured["days"].tolist(), measured["curves"], strict=True))
        self.reset(history)

    @property
    def history(self) -> History:
        """The window of curves that the forecaster learns from."""
        return self.forecaster.history

    def reset(self, history: History) -> None:
        """Begin a new fit and calibration on these curves."""
        self.forecaster = Forecaster(self.config, history)
        self.updater = IntradayUpdater(self.config, history)
        self.day_ahead: Band | None = None  # the open day's, on the grid, which its updates start from

    def measured_curve(self, day: int) -> FloatArray:
        """A day as it was measured, on the whole day's grid."""
        if day in self.measured:
            return self.measured[day]
        return self._on_whole_grid(self.history.observed_curve(day))

    def scored_curve(self, day: int) -> FloatArray:
        """A day on the grid, within the limits and `hours`, but with its excluded slots."""
        curve, settings = self.history.observed_curve(day), self.settings
        if day not in self.measured:
            return curve
        bounded = settings.aggregation.bound(self.measured[day][settings.calendar.grid_span])
        return np.where(np.isfinite(curve), curve, bounded)

    def keep_measured(self, day: int, measured: FloatArray, curve: FloatArray, kept_days: int) -> None:
        """Keep a day if the history's `curve` leaves out any of it, and drop days older than `kept_days`."""
        outlives_history = kept_days > self.history.capacity
        if outlives_history or not np.array_equal(measured, self._on_whole_grid(curve), equal_nan=True):
            self.measured[day] = measured
        else:
            self.measured.pop(day, None)
        while self.measured and (oldest := min(self.measured)) <= day - kept_days:
            del self.measured[oldest]

    def take_day(self, closed: DayValues, kept_days: int) -> FloatArray:
        """Keep a day's measurements, and return the curve that the caller must put in the history."""
        curve = model_curve(self.settings, closed.day, closed.values)
        measured = self.settings.calendar.whole_day.slots(closed.day).to_grid(closed.as_measured)
        self.keep_measured(closed.day, measured, curve, kept_days)
        return curve

    def amend(self, fresh: DayValues, context: DayContext, kept_days: int) -> FloatArray | None:
        """Lay late readings over a closed day. If that changed it, return its real slots as they now are."""
        settings, day = self.settings, fresh.day
        slots, whole_day = settings.calendar.slots(day), settings.calendar.whole_day.slots(day)
        # Old readings are gone, so a slot that they no longer fill keeps its stored value.
        fresh_measured = whole_day.to_grid(fresh.as_measured)
        replaced = np.isfinite(fresh_measured)
        if fresh.withdrawn is not None:
            replaced |= whole_day.to_grid(fresh.withdrawn.astype(float)) > 0
        stored_measured, stored_curve = self.measured_curve(day), self.history.observed_curve(day)
        measured = np.where(replaced, fresh_measured, stored_measured)
        replaced = replaced[settings.calendar.grid_span]
        curve = np.where(replaced, model_curve(settings, day, fresh.values), stored_curve)
        if _same(measured, stored_measured) and (day not in self.history or _same(curve, stored_curve)):
            return None
        self.history.put(curve, context)
        self.keep_measured(day, measured, curve, kept_days)
        return np.where(slots.from_grid(replaced), fresh.values, slots.from_grid(self.scored_curve(day)))

    def dump(self, part: str) -> State:
        """One of `MODEL_PARTS`."""
        if part == "history":
            return self.history.dump()
        if part == "measured":
            days = sorted(self.measured)
            return {
                "days": np.array(days, np.int32),
                "curves": np.array([self.measured[day] for day in days]),
            }
        if part == "fit":
            return self.forecaster.dump_fit()
        if part == "calibration":
            return self.forecaster.dump_calibration()
        return {"updater": self.updater.dump(), "day_ahead": self.day_ahead and self.day_ahead.dump()}

    def load(self, parts: Mapping[str, State]) -> None:
        """Take up parts other than the curves, as `dump` gave them."""
        if "fit" in parts:
            self.forecaster.load_fit(parts["fit"])
        if "calibration" in parts:
            self.forecaster.load_calibration(parts["calibration"])
        if "intraday" in parts:
            self.updater.load(parts["intraday"]["updater"])
            self.day_ahead = Band.load(band) if (band := parts["intraday"]["day_ahead"]) else None

    def _on_whole_grid(self, curve: FloatArray) -> FloatArray:
        calendar = self.settings.calendar
        if calendar.hours is None:
            return curve
        whole = np.full(calendar.whole_day.grid_size, np.nan)
        whole[calendar.grid_span] = curve
        return whole


def parts_in_use(settings: SeriesSettings, parts: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the parts that a series stores: one that makes no updates has nothing to keep for them."""
    return parts if settings.update_times else tuple(part for part in parts if part != "intraday")


def _same(one: FloatArray, other: FloatArray) -> bool:
    return np.array_equal(one, other, equal_nan=True)
