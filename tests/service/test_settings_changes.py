import pytest

from fpcb_stream.monitor.health import series_health, service_health
from tests.inline import QUICK, sensor

HISTORY = sensor("2026-01-20T00:00Z", "2026-03-01T00:00Z")
NEXT_DAY = sensor("2026-03-01T00:00Z", "2026-03-02T00:00Z")


@pytest.fixture
def restart(make_service):
    """`kitchen` has its band for 1 March; `restart(**keys)` gives the service again with other settings."""
    first = make_service(defaults=QUICK)
    first.feed("kitchen", HISTORY)

    def restart(**keys):
        service = make_service(defaults=QUICK | keys, now=first.now + 60_000)
        service.scheduler.review_settings()
        service.run()
        return service

    restart.first = first
    return restart


def test_new_settings_rebuild_the_model_as_if_they_had_always_held(restart, make_service):
    keys = {"levels": [0.5, 0.9], "dimension": 5}
    service = restart(**keys)
    service.feed("kitchen", NEXT_DAY, until="2026-03-02T00:00Z")
    always = make_service(
        defaults=QUICK | keys, namespace=service.settings.namespace + "-always", now=service.now
    )
    always.feed("kitchen", HISTORY + NEXT_DAY)

    before, after = service.messages("bands")
    assert after["bands"] == always.messages("bands")[0]["bands"]
    assert len(before["bands"]) == len(service.messages("coverage")[0]["levels"]) == 3


def test_a_longer_horizon_is_issued_at_once(restart):
    ids = [band["id"] for band in restart(horizon_days=2).messages("bands")]
    assert ids == ["kitchen/2026-03-01/1", "kitchen/2026-03-02/2"]


@pytest.mark.parametrize("keys", [{"slot_minutes": 15}, {"timezone": "Asia/Tokyo"}, {"aggregate": "sum"}])
def test_a_change_that_the_curves_cannot_follow_parks_the_series_until_it_is_undone(restart, keys):
    (health,) = series_health(restart(**keys).store, ["kitchen"])
    assert health.state == "parked"
    assert f"cannot follow {next(iter(keys))}" in health.note
    assert series_health(restart().store, ["kitchen"])[0].state == "live"


def test_a_series_with_no_usable_day_can_take_another_grid(make_service):
    make_service().feed("kitchen", sensor("2026-02-25T00:00Z", "2026-03-01T10:00Z", minutes=60))
    service = make_service(defaults={"slot_minutes": 60}, now="2026-03-01T10:05Z")
    service.scheduler.review_settings()
    service.run()
    assert series_health(service.store, ["kitchen"])[0].usable_days == 4


def test_processes_with_different_settings_do_not_silently_share_a_series(restart, caplog):
    old, new = restart.first, restart(levels=[0.5])
    old.now = new.now
    new.scheduler.beat()
    old.scheduler.beat()
    old.feed("kitchen", NEXT_DAY[:2])

    assert new.store.state.header("kitchen").state.settings.levels == (0.5,)
    assert "has other series settings" in caplog.text
    assert any(
        "different series settings" in warning for warning in service_health(new.store, new.now).warnings
    )
