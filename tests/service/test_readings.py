"""What the service makes of good and bad entries."""

import random
import uuid

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpcb_stream.clock import wall_clock
from fpcb_stream.days.advice import advise_on_clock
from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import backtest
from fpcb_stream.engine.timing import end_of_input
from fpcb_stream.store.readings.raw import Reading
from fpcb_stream.views.health import series_health
from tests.inline import QUICK, instant, sensor, without_issue_time


def stored(service, name="kitchen"):
    (intake,) = service.store.intake.read([name])
    readings = service.store.intake.source(name, service.settings.for_series(name), intake).between(0, 2**50)
    return dict(zip(readings.instants.tolist(), readings.values.tolist(), strict=True))


def test_only_the_bad_values_are_rejected_each_with_its_reason(service):
    values = ["1.5", "NaN", "inf", "unavailable", "", "true", "1e300", "-2"]
    start = instant("2026-03-01T00:00Z")
    service.feed("kitchen", [(start + slot * 30 * MINUTE, value) for slot, value in enumerate(values)])

    assert list(stored(service).values()) == [1.5, -2]
    assert {entry["value"]: entry["reason"] for entry in service.rejected()} == {
        "NaN": "value 'NaN' is not finite",
        "inf": "value 'inf' is not finite",
        "unavailable": "value 'unavailable' is not a number",
        "": "value is empty",
        "true": "value 'true' is not a number",
        "1e300": "value '1e300' is beyond ±1e+18 (limits.value_magnitude)",
    }


@pytest.mark.parametrize(
    ("time", "reason"),
    [
        ("2025-10-26T02:30", "ambiguous"),
        ("2025-03-30T02:30", "does not exist"),
        ("yesterday", "not ISO 8601"),
        ("20260301", "not Unix seconds"),
        ("0001-01-01T00:00", "limits.age_days"),
        ("9999-12-31T23:59", "too far ahead"),
    ],
)
def test_a_bad_time_is_rejected(make_service, time, reason):
    service = make_service(defaults={"timezone": "Europe/Paris"})
    service.feed("kitchen", [(time, 1)])
    assert reason in service.rejected()[0]["reason"]
    assert service.store.state.names() == []


def test_every_spelling_of_an_instant_is_one_reading_and_the_last_wins(make_service):
    service = make_service(defaults={"timezone": "Europe/Paris"})
    spellings = [
        "2026-03-01T08:00:00Z",
        "2026-03-01 09:00",
        "2026-03-01T10:00+02:00",
        "1772352000",
        "1772352000000",
    ]
    service.feed("kitchen", [(time, value) for value, time in enumerate(spellings)])
    assert stored(service) == {instant("2026-03-01T08:00Z"): 4}


def test_a_reading_with_no_time_takes_its_entrys(make_service):
    service = make_service(now=wall_clock())
    entry_id = service.redis.xadd(service.key("readings"), {"series": "kitchen", "value": "1"})
    service.run()
    assert stored(service) == {int(entry_id.split(b"-")[0]): 1}


@pytest.mark.parametrize("together", [True, False])
def test_readings_with_no_time_after_an_id_from_the_future_are_each_stored_at_their_arrival(
    make_service, together
):
    service = make_service(now=wall_clock())
    arrived, stream = service.now, service.key("readings")
    service.redis.xadd(stream, {"series": "hall", "value": "0"}, id=f"{arrived + 60 * MINUTE}-0")
    for value in (1, 2, 3):
        service.redis.xadd(stream, {"series": "kitchen", "value": value})
        if not together:
            service.drain()
    service.drain()
    assert stored(service) == {arrived: 1, arrived + 1: 2, arrived + 2: 3}


def test_nothing_is_dropped_once_a_stream_whose_ids_were_ahead_is_deleted(make_service):
    service = make_service(defaults=QUICK)
    stream, nine = service.key("readings"), instant("2026-03-01T09:00Z")
    service.redis.xadd(stream, {"series": "hall"}, id=f"{wall_clock() + 60 * MINUTE}-0")
    service.feed("kitchen", sensor("2026-02-18T00:00Z", nine + 1))
    service.run()
    assert service.redis.hexists(service.store.layout.keys.series("kitchen", "intake"), "settled:0")
    counted = service.store.health.counters()["readings"]

    service.redis.delete(stream)
    service.feed("kitchen", [(nine, 1), (nine + 30 * MINUTE, 2)])
    assert list(stored(service).values())[-2:] == [1, 2]
    assert service.store.health.counters()["readings"] == counted + 2


def test_an_ingester_that_wakes_with_old_entries_does_not_bring_back_a_dropped_day(make_service):
    service = make_service(defaults=QUICK)
    service.add("kitchen", sensor("2026-02-18T00:00Z", "2026-03-01T00:00Z"))
    ((entry_id, _),) = service.redis.xrange(service.key("readings"), count=1)
    service.run()
    service.add("hall", [("2026-03-01T00:00Z", 1)])  # so that the stream has an unfinished entry
    before, old = stored(service), Reading("kitchen", instant("2026-02-18T00:00Z"), 5.0)
    service.store.intake.store(0, [(entry_id, old)], service.now)
    assert old.instant not in before and stored(service) == before


@pytest.mark.parametrize(("zone", "left"), [("UTC", [2, 3]), ("Asia/Kathmandu", [3])])
def test_a_slot_is_cleared_across_midnight_utc_only_if_it_spans_it(make_service, zone, left):
    service, midnight = make_service(defaults={"timezone": zone}), instant("2026-02-28T00:00Z")
    rows = [(midnight - 5 * MINUTE, 1), (midnight + 5 * MINUTE, 2), (midnight + 20 * MINUTE, 3)]
    service.add("kitchen", rows)
    service.add("kitchen", [(midnight - 10 * MINUTE, "")], quality="clear")
    service.drain()
    (intake,), span = service.store.intake.read(["kitchen"]), (midnight, midnight + DAY)
    readings = service.store.intake.source("kitchen", service.settings.for_series("kitchen"), intake, span)
    assert readings.between(*span).values.tolist() == left


def test_the_latest_arrivals_show_a_device_whose_clock_is_off(service):
    settings = service.settings.for_series("kitchen")
    for ahead, advice in ((60 * MINUTE, "60 min ahead"), (0, "None")):
        for _ in range(10):
            service.feed("kitchen", [(service.now + MINUTE + ahead, 1)], until=service.now + MINUTE)
        samples = service.store.intake.read(["kitchen"])[0].clock_samples
        assert [stamp - arrival for arrival, stamp in samples] == [ahead] * 8
        assert advice in str(advise_on_clock(samples, settings.calendar, settings.aggregation))


def test_a_reading_beyond_a_limit_is_clamped_and_counted_once(make_service):
    service = make_service(defaults={"lower_limit": 0})
    service.feed("kitchen", [("2026-02-28T12:00Z", -5)] * 2)
    series = service.store.state.curves("kitchen")
    assert series.history.curves[0, 24] == 0
    assert series_health(service.store, ["kitchen"])[0].clamped == 1


@settings(max_examples=6)
@given(
    zone=st.sampled_from(["UTC", "Europe/Paris", "America/Havana", "Australia/Lord_Howe", "Asia/Kathmandu"]),
    start=st.sampled_from(
        ["2025-03-01T00:00Z", "2025-03-21T00:00Z", "2025-09-26T00:00Z", "2025-10-20T00:00Z"]
    ),
    stamp=st.sampled_from(["start", "end"]),
    gaps=st.lists(st.tuples(st.integers(0, 650), st.sampled_from([1, 5, 20, 100, 400])), max_size=3),
    seed=st.integers(0, 1000),
)
def test_disorder_repeats_and_corrections_give_the_backtests_messages(
    make_service, zone, start, stamp, gaps, seed
):
    rows = sensor(start, instant(start) + 14 * DAY)
    rows = [row for i, row in enumerate(rows) if not any(at <= i < at + length for at, length in gaps)]
    rng = random.Random(seed)
    mistakes = [(moment, value + 100) for moment, value in rng.sample(rows, len(rows) // 20)]
    keys = QUICK | {"timezone": zone, "stamp": stamp, "clock": "data", "warmup_days": 4, "horizon_days": 2}
    service = make_service(defaults=keys, namespace=f"test-{uuid.uuid4().hex}")
    series = service.settings.for_series("kitchen")

    service.feed("kitchen", mistakes + rng.sample(rows, len(rows)) + rng.sample(rows, len(rows) // 10))
    if rows:
        service.store.intake.end_input("kitchen", end_of_input(series, rows[-1][0]))
        service.store.work.wake(["kitchen"], service.now)
        service.run()

    readings = Readings.from_rows([row[0] for row in rows], [row[1] for row in rows])
    expected = [without_issue_time(m.model_dump(mode="json")) for m in backtest("kitchen", series, readings)]
    published = [without_issue_time(m) for m in service.messages("bands") + service.messages("coverage")]
    published += map(without_issue_time, service.messages("alerts"))
    order = ("band", "coverage", "alert")
    assert published == sorted(expected, key=lambda message: order.index(message["type"]))
