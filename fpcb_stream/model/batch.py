"""A day's steps for many series at once. A series' result is the same, to the bit, in any batch."""

from collections.abc import Sequence

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.forecaster import Band, Forecaster
from fpcb_stream.model.history import DayContext


def fit_many(days: Sequence[tuple[Forecaster, FloatArray, DayContext]]) -> None:
    """Store each forecaster's day and update its fit. Only the history and the fit need be loaded."""
    for forecaster, curve, context in days:
        forecaster.fit(curve, context)


def settle_many(forecasters: Sequence[Forecaster]) -> None:
    """Calibrate each forecaster on the bands that it issued for its last day."""
    for forecaster in forecasters:
        forecaster.settle()


def forecast_many(requests: Sequence[tuple[Forecaster, int, Sequence[DayContext] | None]]) -> list[Band]:
    """The band of each (forecaster, horizon, contexts), as `Forecaster.forecast` gives it."""
    return [forecaster.forecast(horizon, contexts) for forecaster, horizon, contexts in requests]
