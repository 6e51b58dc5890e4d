"""Readings are the record: settings, corrections and losses are all mended from them."""

import shutil
import sqlite3
import uuid
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import settings as examples
from hypothesis import strategies as st

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.adoption import CannotFollowError
from fpcb_stream.engine.backtest import backtest_steps
from fpcb_stream.service.archiver import OtherArchiveError
from fpcb_stream.service.overrides import set_keys
from fpcb_stream.store.server.private_server import PrivateServer
from fpcb_stream.views.health import service_health
from tests.inline import NOW, instant, sensor

KEYS = {"slot_minutes": 60, "reading_minutes": 30, "aggregate": "mean", "bootstrap": 30, "window_days": 12}
START, MIDNIGHT = instant("2026-02-11T00:00Z"), instant("2026-03-01T00:00Z")
HISTORY = sensor(START, NOW)
CHANGES = [
    {"timezone": "Asia/Kolkata"},
    {"timezone": "America/Los_Angeles"},
    {"slot_minutes": 30},
    {"aggregate": "sum"},
    {"stamp": "end"},
    {"upper_limit": 10.0},
    {"valid_range": [8.0, 12.0]},
    {"hours": ["07:00", "19:00"]},
    {"day_start": "06:00"},
]


def work(service, until=None):
    service.run(until)
    while service.archiver.drain():
        service.run()


def change(service, keys):
    set_keys(service.store, "hall", keys, service.now)
    work(service)


@pytest.fixture
def grown(make_service):
    """`hall` has today's band out, and Redis has dropped all but its last week of readings."""

    def make(rows=HISTORY, **keys):
        service = make_service(defaults=KEYS, **keys)
        service.archiver.drain()
        service.add("hall", rows)
        work(service)
        assert service.store.state.header("hall").intake.dropped_before > START
        return service

    return make


def curves(service):
    return {curve["day"]: curve["values"] for curve in service.archived("curve")}


def backtested(service, rows):
    """The curves and the bands that the final readings give under the final settings."""
    state = service.store.state.header("hall").state
    steps = list(backtest_steps("hall", state.settings, Readings.from_rows(*zip(*rows, strict=True))))
    closed = [
        curve for step in steps for curve in step.curves if curve.day.toordinal() <= state.progress.closed_day
    ]
    bands = {band.day: band for step in steps for band in step.issued.values()}
    return {curve.day.isoformat(): curve.values for curve in closed}, bands


steps = st.one_of(
    st.tuples(st.just("set"), st.sampled_from(CHANGES)),
    st.tuples(st.just("undo"), st.none()),
    st.tuples(st.just("correct"), st.integers(0, len(HISTORY) - 1)),
    st.tuples(st.just("older"), st.integers(1, 4)),
    st.tuples(st.just("day"), st.none()),
)


@examples(max_examples=12)
@given(st.lists(steps, min_size=1, max_size=5))
def test_any_order_of_readings_corrections_and_settings_ends_as_a_backtest_does(grown, steps):
    service, rows, made = grown(namespace=f"test-{uuid.uuid4().hex[:8]}"), list(HISTORY), []
    for step, argument in steps:
        if step == "set":
            made.append(argument)
            change(service, argument)
        elif step == "undo" and made:
            change(service, dict.fromkeys(made.pop()))
        elif step != "undo":
            newest, oldest = max(rows)[0] + 30 * MINUTE, min(rows)[0]
            sent = {
                "correct": lambda at=argument: [(HISTORY[at][0], 11.5)],
                "older": lambda days=argument, end=oldest: sensor(end - days * DAY, end),
                "day": lambda start=newest: sensor(start, start + DAY),
            }[step]()
            rows += sent
            service.now += DAY * (step == "day")
            service.add("hall", sent)
            work(service)
    assert curves(service) == backtested(service, rows)[0]

    change(service, {"lower_limit": 7.5})  # a whole recut
    expected, bands = backtested(service, rows)
    assert curves(service) == expected
    for band in service.store.state.latest("hall"):
        assert band.bands[0].upper == pytest.approx(bands[band.day].upper[0], abs=1e-3)
    ids = [message["id"] for message in service.messages("bands")]
    assert len(ids) == len(set(ids))
    assert service.store.work.failures() == {}


def test_a_band_that_would_now_differ_is_revised_and_only_the_last_is_scored(grown, archive_url):
    service = grown(archive_url=archive_url)
    before = curves(service), service.archived("hindcast")
    change(service, {"timezone": "Europe/Paris"})
    change(service, {"timezone": None})
    first, second, third = service.messages("bands")
    assert [band["id"] for band in (second, third)] == ["hall/2026-03-01/1/r2", "hall/2026-03-01/1/r3"]
    assert (second["timezone"], third["revision"], third["bands"]) == ("Europe/Paris", 3, first["bands"])
    assert curves(service) == before[0]
    assert [one["bands"] for one in service.archived("hindcast")] == [one["bands"] for one in before[1]]

    service.add("hall", sensor(NOW, MIDNIGHT + DAY))
    work(service, MIDNIGHT + DAY)
    outcomes = [(outcome["id"], outcome["reason"]) for outcome in service.messages("coverage")]
    assert outcomes == [(first["id"], "superseded"), (second["id"], "superseded"), (third["id"], None)]
    assert len(service.store.state.records("hall")) == 1
    assert [band for band in service.archived("superseded") if band["type"] == "band"] in (
        [first, second],
        [second, first],
    )
    assert service.archived("band")[0] == third


def test_a_new_threshold_gives_todays_chance(grown):
    change(service := grown(), {"thresholds": {"fuse": 13.0}})
    assert [risk["name"] for risk in service.messages("bands")[-1]["thresholds"]] == ["fuse"]


def test_a_large_correction_revises_the_band_and_a_slight_one_does_not(grown):
    service, yesterday = grown(), sensor(MIDNIGHT - DAY, MIDNIGHT)
    for rows, revisions in (
        ([(yesterday[3][0], yesterday[3][1] + 0.01)], 1),
        ([(at, 2 * v) for at, v in yesterday], 2),
    ):
        service.add("hall", rows)
        work(service)
        assert curves(service) == backtested(service, HISTORY + rows)[0]
        assert service.messages("bands")[-1]["revision"] == revisions


def test_a_lone_old_correction_of_a_held_value_lasts_until_the_next_reading(grown):
    service, correction = grown(), [(START + DAY + 10 * MINUTE, 50.0)]
    change(service, {"aggregate": "hold", "reading_minutes": None})
    service.add("hall", correction)
    work(service)
    assert curves(service) == backtested(service, HISTORY + correction)[0]
    assert max(curves(service)["2026-02-12"]) > 20


def test_older_history_gets_its_hindcasts_even_beyond_the_window(grown):
    service, older = grown(), sensor(START - 50 * DAY, START)
    service.add("hall", older)
    work(service)
    assert (len(curves(service)), len(service.archived("hindcast"))) == (68, 61)


def test_a_series_carries_on_while_its_recut_waits_for_the_archiver(grown):
    service = grown()
    set_keys(service.store, "hall", {"upper_limit": 10.0}, service.now)
    service.feed("hall", sensor(NOW, MIDNIGHT + DAY), until=MIDNIGHT + DAY)
    assert service.messages("bands")[-1]["id"] == "hall/2026-03-02/1"
    work(service)
    revised = service.messages("bands")[-1]
    assert (revised["id"], max(revised["forecast"])) == ("hall/2026-03-02/1/r2", 10.0)


def test_with_no_archive_curves_stand_in_for_dropped_readings_and_the_change_can_be_undone(make_service):
    service = make_service(defaults=KEYS | {"slot_minutes": 30})
    service.feed("hall", HISTORY)
    before = service.store.state.curves("hall").history.curves
    for keys in ({"slot_minutes": 60, "timezone": "Asia/Tokyo"}, {"slot_minutes": None, "timezone": None}):
        set_keys(service.store, "hall", keys, service.now)
        service.run()
        assert service.messages("bands")[-1]["history_days"] == 12
    assert service.store.state.curves("hall").history.curves.tolist() == before.tolist()
    with pytest.raises(CannotFollowError, match="cannot follow aggregate = counter"):
        set_keys(service.store, "hall", {"aggregate": "counter"}, service.now)


def test_series_come_back_when_redis_is_lost_and_nothing_is_published_twice(grown, archive_url):
    control = grown(namespace=f"test-{uuid.uuid4().hex[:8]}")
    services = control, service = control, grown(archive_url=archive_url)
    for each in services:
        change(each, {"upper_limit": 12.5})
        each.add("hall", sensor(NOW, instant(NOW) + DAY))
        work(each, instant(NOW) + DAY)
    published = {stream: len(service.messages(stream)) for stream in ("bands", "coverage")}
    record = service.store.state.records("hall")

    service.store.layout.delete_namespace()
    later = sensor(instant(NOW) + DAY, MIDNIGHT + 2 * DAY)
    service.feed("hall", later[:1])  # a live reading comes before the archiver notices
    work(service, service.now + MINUTE)
    assert service.messages("bands") == []
    assert service.store.state.records("hall") == record
    assert service.store.state.latest("hall")[0].id == "hall/2026-03-02/1"

    for each in services:
        each.add("hall", later)
        work(each, MIDNIGHT + 2 * DAY)
    for stream, count in published.items():
        assert service.messages(stream) == control.messages(stream)[count:] != []


def test_an_archive_that_is_put_back_is_filled_again_and_says_so(grown, tmp_path):
    service = grown()
    path = service.archive.database.path
    with closing(sqlite3.connect(path)) as live, closing(sqlite3.connect(tmp_path / "copy")) as copy:
        live.backup(copy)
    service.add("hall", sensor(NOW, MIDNIGHT + 2 * DAY))
    work(service, MIDNIGHT + 2 * DAY)
    whole = {kind: service.archived(kind) for kind in ("curve", "band", "outcome", "readings")}
    for database in (service.archive.database, service.archiver.database):
        database.close()
    shutil.copy(tmp_path / "copy", path)

    work(service, service.now + MINUTE)

    assert {kind: service.archived(kind) for kind in whole} == whole
    assert any("put back" in warning for warning in service_health(service.store, service.now).warnings)


def test_another_redis_takes_the_archive_only_once_its_owner_is_gone(grown, make_service):
    first = grown()
    with PrivateServer() as server:
        second = make_service(defaults=KEYS, redis_url=server.url, now=first.now)
        with pytest.raises(OtherArchiveError, match="belongs to the Redis at"):
            second.archiver.drain()
        work(second, second.now + 2 * MINUTE)
        assert second.store.state.latest("hall") == first.store.state.latest("hall")
