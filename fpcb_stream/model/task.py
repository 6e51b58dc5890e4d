"""A point forecast that is to be given a band."""

from typing import NamedTuple

from fpcb_stream.arrays import FloatArray
from fpcb_stream.model.context import DayContext
from fpcb_stream.model.history import History


class Morning(NamedTuple):
    """What an intraday update knows beyond the day's own band."""

    errors: FloatArray  # (slots seen,): today's so far, of the day's own forecast
    earlier: FloatArray  # (days, slots): those of earlier days' own forecasts
    shift: FloatArray  # (slots left,): how far the update has moved the forecast


class Outlook(NamedTuple):
    """What the covariates say of a day."""

    forecast: FloatArray  # (slots,): the informed forecast, which has their response in it
    covariates: FloatArray  # (days, covariates, slots): from the history's end up to that day; NaN if missing
    usual: FloatArray  # (covariates, slots): their means over the last weeks
    departures: FloatArray  # (covariates, slots): each one's effect, less that of its usual values
    slopes: FloatArray  # (covariates,): how far the response usually moves for a change of 1 in each
    response_day: int  # when the response was fitted


class Task(NamedTuple):
    """A point forecast to be banded, and all that is known beside it, on the model's scale."""

    history: History
    context: DayContext
    forecast: FloatArray  # (slots,); in an update, it begins with the values seen
    limits: FloatArray  # (2,)
    informed: bool = False  # whether the forecast knows more than the history: covariates, or the user's own
    is_default: bool = True  # whether it is ARH-RKHS's. Any other is published without correction
    morning: Morning | None = None
    outlook: Outlook | None = None

    @property
    def first_slot(self) -> int:
        return 0 if self.morning is None else len(self.morning.errors)
