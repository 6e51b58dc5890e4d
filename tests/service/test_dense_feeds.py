"""A feed of many readings a slot wakes the scheduler only when that can change something."""

import pytest

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.engine.timing import QUIET_MILLISECONDS
from tests.inline import QUICK, instant, sensor

MIDNIGHT = instant("2026-03-01T00:00Z")
EVENING = MIDNIGHT + 22 * 60 * MINUTE


@pytest.fixture
def dense(make_service):
    """`kitchen` gives a reading a minute, has a band, and has sent its day up to 22:00 but for `lag`."""

    def start(lag=0, **keys):
        service = make_service(defaults=QUICK | {"warmup_days": 3} | keys, now=MIDNIGHT + MINUTE)
        service.feed("kitchen", sensor(MIDNIGHT - 4 * DAY, MIDNIGHT, 1))
        service.feed("kitchen", sensor(MIDNIGHT, EVENING - lag, 1), until=EVENING)
        return service

    return start


def one_by_one(service, rows, lag=0):
    """Send each reading at its time, and return how often the scheduler looked at the series."""
    looks = 0
    for moment, value in rows:
        service.now = max(service.now, moment + lag)
        service.add("kitchen", [(moment, value)])
        service.ingester.drain()
        for pause in (0, QUIET_MILLISECONDS):
            service.now += pause
            looks += service.scheduler.drain()
            service.worker.drain()
    return looks


def breaches(service):
    alerts = service.messages("alerts")
    return [alert for alert in alerts if (alert["kind"], alert["state"]) == ("breach", "firing")]


@pytest.mark.parametrize(
    ("keys", "lag"),
    [
        ({"reading_minutes": 1}, 0),
        ({"reading_minutes": 1}, 10 * MINUTE),
        ({"reading_minutes": 1}, -10 * MINUTE),
        ({"reading_minutes": 1, "stamp": "end"}, 0),
        ({"reading_minutes": 1, "clock": "data"}, 0),
        ({"aggregate": "hold"}, 0),
        ({}, 0),
    ],
)
def test_the_open_day_is_loaded_about_once_a_slot_and_closes_on_time(dense, keys, lag):
    service = dense(lag, **keys)
    assert one_by_one(service, sensor(EVENING - lag, MIDNIGHT + DAY + MINUTE, 1), lag) <= 12
    service.now = max(service.now, MIDNIGHT + DAY)
    service.run()
    assert service.now < MIDNIGHT + DAY + max(lag, 0) + MINUTE
    assert service.messages("coverage")[-1]["day"] == "2026-03-01"
    assert service.messages("coverage")[-1]["observed_slots"] == 48


def test_a_breach_is_raised_when_its_slot_ends_and_at_once_for_a_correction(make_service):
    service = make_service(
        defaults=QUICK | {"reading_minutes": 1, "breach_level": 0.95}, now=MIDNIGHT + MINUTE
    )
    for name in ("kitchen", "hall"):
        service.feed(name, sensor(MIDNIGHT - 8 * DAY, MIDNIGHT, 1))
        forecast = service.store.state.latest(name)[0].forecast
        minutes = range((EVENING - MIDNIGHT) // MINUTE)
        service.add(name, [(MIDNIGHT + minute * MINUTE, forecast[minute // 30]) for minute in minutes])
    service.run(until=EVENING)
    assert all(intake.has_quiet_span for intake in service.store.intake.read(["kitchen", "hall"]))

    one_by_one(service, [(EVENING + minute * MINUTE, 99) for minute in range(30)])
    assert breaches(service) == []
    service.now = EVENING + 30 * MINUTE
    service.drain()
    service.add("hall", [(EVENING - MINUTE, 9999)])
    service.drain()
    assert [alert["series"] for alert in breaches(service)] == ["kitchen", "hall"]


def test_a_reading_that_comes_while_the_span_is_being_set_is_not_overlooked(dense):
    service = dense(reading_minutes=1)
    (seen,) = service.store.intake.read(["kitchen"])
    service.feed("kitchen", [(EVENING + MINUTE, 10)])
    set_span = service.store.intake.set_quiet_spans
    assert set_span([("kitchen", seen, (EVENING, EVENING + 2 * MINUTE))]) == set()
    assert set_span([("kitchen", seen, (EVENING, EVENING + MINUTE))]) == {"kitchen"}
    assert set_span([("kitchen", seen, None)]) == {"kitchen"}
