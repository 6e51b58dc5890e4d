"""What is known of a day beforehand."""

from datetime import date

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.special import public_holidays
from fpcb_stream.model.history import DayContext
from fpcb_stream.settings import SeriesSettings


def day_context(settings: SeriesSettings, day: int, covariates: FloatArray | None = None) -> DayContext:
    """The day as the series' calendar has it. `covariates` has a row on the grid for each, or is None."""
    local_date = date.fromordinal(day)
    holiday = settings.holidays is not None and local_date in public_holidays(settings.holidays)
    return DayContext(
        day,
        special=holiday or any(first <= local_date <= last for first, last in settings.special_days),
        excluded=any(first <= local_date <= last for first, last in settings.exclude),
        covariates=covariates,
    )
