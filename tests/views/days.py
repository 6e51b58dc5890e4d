"""Made-up days, bands and records."""

from datetime import UTC, date, datetime

import numpy as np

from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.alerts.state import Episode, alert_message
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord, LevelRecord
from fpcb_stream.messages import BandMessage, LevelBand

FIRST = date(2026, 1, 5).toordinal()  # a Monday
NOW = datetime(2026, 6, 1, tzinfo=UTC)
LEVELS = (0.8, 0.9, 0.95)


def wave(slots=48):
    return 5 * np.sin(np.linspace(0, 2 * np.pi, slots))


def band_for(day, settings):
    """Flat bands of half-width 8, 9 and 9.5 about zero."""
    times = [to_datetime(start) for start in settings.calendar.slots(day).starts]
    ones = np.ones(len(times))
    message = BandMessage(
        id="band",
        series="kitchen",
        issued_at=NOW,
        day=date.fromordinal(day),
        horizon=1,
        timezone=settings.timezone,
        data_through=date.fromordinal(day - 1),
        times=times,
        forecast=list(0 * ones),
        bands=[
            LevelBand(level=q, lower=list(-10 * q * ones), upper=list(10 * q * ones), calibrated=True)
            for q in LEVELS
        ],
        method="test",
        history_days=30,
        warnings=[],
    )
    return Published.of(message)


def scored(day, covered=True, *, horizon=1, update_time=None, levels=LEVELS, hours=(18,), rmse=1.0):
    missed = 0 if covered else sum(1 << hour for hour in hours)
    outcomes = tuple(
        LevelRecord(level, covered, 1.0 if covered else 0.5, 10.0, 0.0 if covered else 1.0, missed)
        for level in levels
    )
    return DayRecord(day, horizon, update_time, None, 48, 48, rmse, outcomes)


def unscored(day, reason="too_few_slots"):
    return DayRecord(day, 1, None, reason, 0, 48, None, ())


def alert(kind="stale", series="kitchen", state="firing", day=FIRST):
    return alert_message(
        series, Episode(kind=kind, day=day, summary=""), state, NOW, "Something happened", {}
    )
