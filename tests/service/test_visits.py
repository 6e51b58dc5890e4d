"""A series is visited, and its settings are read, no more often than they must be."""

import pytest

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.service import finder
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.store import Store
from fpcb_stream.store.series import settings as settings_store
from tests.inline import QUICK, instant, sensor

MIDNIGHT = instant("2026-03-02T00:00Z")


@pytest.fixture
def closed(make_service):
    """A service whose one series has just closed its day, and waits for a worker."""
    service = make_service(defaults=QUICK, now=MIDNIGHT - MINUTE)
    service.feed("a", sensor(MIDNIGHT - 20 * DAY, MIDNIGHT))
    service.now = MIDNIGHT
    assert service.scheduler.drain()
    return service


def test_a_day_with_no_readings_yet_needs_no_visit_after_its_band(closed):
    assert closed.worker.drain() and len(closed.messages("bands")) == 2
    assert closed.store.work.depths(MIDNIGHT + DAY - 1) == (0, 0)
    assert closed.store.work.depths(MIDNIGHT + DAY) == (1, 0)


@pytest.mark.parametrize("meanwhile", ["woken", "visited", "overdue"])
def test_a_reading_that_comes_before_the_band_is_checked_as_soon_as_that_is_out(closed, meanwhile):
    closed.now += 2 * MINUTE * (meanwhile == "overdue")
    closed.add("a", [(MIDNIGHT, 500)])
    closed.ingester.drain()
    if meanwhile == "visited":
        closed.scheduler.drain()
    closed.worker.drain()
    assert closed.store.work.depths(closed.now) == (1, 0)


def test_a_new_scheduler_reviews_only_the_findings_that_are_due(closed, monkeypatch):
    def reviews():
        reviewed.clear()
        closed.store.work.wake(["a"], closed.now)
        Scheduler(closed.store, closed.settings, lambda: closed.now).drain()
        return len(reviewed)

    closed.feed("a", sensor(MIDNIGHT, MIDNIGHT + DAY // 2), MIDNIGHT + DAY // 2)
    reviewed, find = [], finder.find
    monkeypatch.setattr(finder, "find", lambda *given: reviewed.append(given) or find(*given))
    assert reviews() == 0
    closed.store.settings.state("a", kind="level")
    assert [reviews(), reviews()] == [1, 0]


@pytest.mark.parametrize("changes", [2, 9])
def test_other_processes_follow_findings_however_many_they_have_missed(make_service, monkeypatch, changes):
    monkeypatch.setattr(settings_store, "_REMEMBERED_CHANGES", 4)
    service = make_service(series={"load": {"covariates": ["air"]}})
    service.store.settings.publish(service.settings)
    other, names = Store(service.settings), [f"meter {number}" for number in range(changes)]
    service.store.settings.state("gone", unit="W")
    before = other.settings.current()
    service.store.settings.forget_finding("gone")
    for name in names:
        service.store.settings.state(name, unit="kW")

    after = other.settings.current()
    assert [after.for_series(name).unit for name in ("gone", *names)] == ["", *["kW"] * changes]
    assert after.may_differ_from(before) == (["gone", *names] if changes < 4 else None)
    assert other.settings.count() == changes + 2
    service.store.settings.state("air", unit="°C")
    assert other.settings.current().may_differ_from(after) is None  # `load` reads it
    other.close()
