"""Made-up feeds whose true use is known, and their days as the engine would see them."""

from datetime import date

import numpy as np

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.settings import SeriesSettings
from tests.inline import instant

START = instant("2026-02-02T00:00Z")
FIRST_DAY = date(2026, 2, 2).toordinal()
HOUR = 60 * MINUTE


def every(minutes, days):
    """Instants from the first midnight to the last, both included."""
    return START + np.arange(0, days * DAY + 1, round(minutes * MINUTE))


def hour_of(instants):
    return instants % DAY / HOUR


def home(instants, seed=0):
    """A home's load in kW, with a morning and an evening peak."""
    hour = hour_of(instants)
    usual = 0.5 + np.exp(-((hour - 18.5) ** 2) / 5) + 0.6 * np.exp(-((hour - 7) ** 2) / 2)
    return usual * np.random.default_rng(seed).lognormal(0, 0.12, len(instants))


def sun(instants):
    """A roof's output in kW, which is zero from 18:00 to 06:00."""
    return 4 * np.maximum(np.sin((hour_of(instants) - 6) * np.pi / 12), 0).round(9) * home(instants, 1) ** 0.1


def meter(instants, power, start=25_000):
    """What a meter shows, if each power lasts until the next instant."""
    return start + np.append(0, np.cumsum(power[:-1] * np.diff(instants) / HOUR))


def on_change(instants, values):
    changed = np.append(True, np.diff(values) != 0)
    return instants[changed], values[changed]


def curves(instants, values, days, **keys):
    """(days, slots) from all of the readings."""
    settings, readings = SeriesSettings(**keys), Readings.from_rows(instants, values)
    slots = (settings.calendar.slots(FIRST_DAY + day) for day in range(days))
    return np.array([settings.aggregation.into_slots(readings, day.edges).values for day in slots])
