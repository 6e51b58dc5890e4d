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


DAYS = 16
TIMES = every(30, DAYS)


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


def glitching(shown):
    """A dropout, a jump, a dropout at midnight, a new meter just before midnight, and a silent night."""
    shown = shown.copy()
    shown[[3 * 48 + 20, 9 * 48 + 30, 11 * 48]] = 0, 2**32, 0
    shown[13 * 48 - 1 :] -= 24_000
    heard = np.abs(np.arange(len(TIMES)) - 10 * 48) > 2
    return TIMES[heard], shown[heard]


def plug():
    """2 kW for three minutes in thirty, reported twice a minute while it is on."""
    minutes = np.array([0, 10, 10.5, 11, 11.5, 12, 12.5, 13])
    times = (TIMES[:-1, None] + (minutes * MINUTE).astype(int)).ravel()
    is_on = np.resize((minutes >= 10) & (minutes < 13), len(times))
    return times, is_on * np.random.default_rng(0).normal(2000, 40, len(times))


def roof():
    return on_change(every(5, DAYS), sun(every(5, DAYS)).round(2))


def shop():
    times = TIMES[(hour_of(TIMES) >= 7) & (hour_of(TIMES) < 19)]
    return times, home(times)


def unavailable_one_evening(times, values):
    at = START + 9 * DAY + 22 * HOUR
    row = np.searchsorted(times, at)
    return np.insert(times, row, at), np.insert(values, row, np.nan)


# Feeds whose days depend on readings outside them, or on only some inside, with their settings.
AWKWARD = {
    "hold": (unavailable_one_evening(*roof()), {"aggregate": "hold", "update_times": ["05:00", "20:00"]}),
    "counter": (glitching(meter(TIMES, home(TIMES))), {"aggregate": "counter", "max_gap_minutes": 240}),
    "net_counter": (
        glitching(meter(TIMES, home(TIMES) - sun(TIMES))),
        {"aggregate": "net_counter", "update_times": ["15:00"]},
    ),
    "hours": (shop(), {"hours": ["08:00", "20:00"], "timezone": "Europe/Paris", "update_times": ["12:00"]}),
}
