"""Formats 1 and 2, as their releases wrote them, become the current one with nothing lost or repeated."""

import gzip
import json
import threading

import numpy as np
import pytest

from fpcb_stream.engine.alerts.state import AlertState
from fpcb_stream.model.table import DayTable
from fpcb_stream.service.overrides import set_keys
from fpcb_stream.service.upgrade import upgrade
from fpcb_stream.store.health import ALIVE_MILLISECONDS, Heartbeat
from fpcb_stream.store.migration.old_formats import OLD_STRINGS, _decode, _put_cells
from fpcb_stream.store.server.private_server import PrivateServer
from tests.command import point_at, run
from tests.store.stored_format import FOLDER, TARGETS, fixture, load_keys

HALL, KITCHEN = TARGETS


@pytest.fixture(scope="module")
def server():
    with PrivateServer() as server:
        yield server


@pytest.fixture(params=[1, 2])
def old(request, server, make_service):
    """The namespace of a fixture, which no process of this release has touched."""
    service = make_service(redis_url=server.url, namespace="fpcb", **fixture(request.param)["settings"])
    service.redis.flushall()
    load_keys(service.redis, fixture(request.param)["keys"])
    service.version = request.param
    return service


def key(service, name, part):
    return service.store.layout.keys.series(name, part)


def upgraded(service):
    assert upgrade(service.store, lambda: service.now, threading.Event())


def as_released(service, name):
    history = _decode(service.redis.get(key(service, name, "history")))
    state = service.redis.hgetall(key(service, name, "state"))
    curves = np.where(history["observed"], history["curves"], np.nan)
    return {
        "record": service.redis.lrange(key(service, name, "record"), 0, -1),
        "curves": dict(enumerate(curves, history["first_day"])),
        "alerts": AlertState.from_json(state.get(b"watch") or state[b"alerts"]),
    }


def assert_whole(service, name, before):
    lines = service.redis.lrange(key(service, name, "record"), 0, -1)
    assert len(service.store.state.records(name)) == len(lines) >= len(before["record"]) > 0
    assert all(line.endswith(old) for line, old in zip(lines, before["record"], strict=False))
    history = service.store.state.curves(name).history
    for day, curve in before["curves"].items():
        np.testing.assert_array_equal(history.observed_curve(day), curve)
    assert service.store.state.header(name).state.settings.warmup_days == 7


def test_a_namespace_keeps_its_record_curves_and_alerts_and_no_old_key(old):
    before = {name: as_released(old, name) for name in TARGETS}
    upgraded(old)
    for name in TARGETS:
        assert old.store.state.header(name).alerts == before[name]["alerts"]
        assert not old.redis.exists(*(key(old, name, part) for part in OLD_STRINGS))
    old.run()
    for name in TARGETS:
        assert_whole(old, name, before[name])


def test_so_does_its_export(old, make_service, monkeypatch, tmp_path):
    before, file = as_released(old, HALL), tmp_path / "export"
    file.write_bytes(gzip.decompress((FOLDER / f"{old.version}.export.jsonl.gz").read_bytes()))
    service = make_service(**fixture(old.version)["settings"])
    point_at(monkeypatch, service.settings)
    assert run("import", file).code == 0
    service.run()
    assert_whole(service, HALL, before)


def test_no_band_after_an_upgrade_waits_for_a_rebuild(old, monkeypatch):
    upgraded(old)
    monkeypatch.setattr("fpcb_stream.engine.learning.rebuild", None)
    old.ingester.drain()
    old.scheduler.drain()
    while old.worker._do_due_jobs(0):
        old.scheduler.drain()
    expected = {
        message["id"] for message in fixture(old.version)["next_messages"] if message["type"] == "band"
    }
    assert {message["id"] for message in old.messages("bands")} == expected


@pytest.mark.parametrize("old", [2], indirect=True)
def test_a_model_of_format_2_is_rebuilt_from_all_its_days_and_gives_a_like_band(old):
    old.run()
    expected = {
        m["id"]: m for m in fixture(2)["next_messages"] if m["type"] == "band" and m["series"] == HALL
    }
    bands = old.messages("bands", HALL)
    assert bands
    for band in bands:
        assert band["history_days"] == expected[band["id"]]["history_days"]
        for level, then in zip(band["bands"], expected[band["id"]]["bands"], strict=True):
            assert level["calibrated"] == then["calibrated"]
            assert level["upper"] == pytest.approx(then["upper"], rel=0.05)  # the weights are others


def test_an_upgraded_series_follows_new_settings_with_its_curves_standing_in_for_its_readings(old):
    old.run()
    set_keys(old.store, HALL, {"timezone": "Europe/Athens"}, old.now)
    old.run()
    newest = old.store.state.latest(HALL)[0]
    assert (newest.timezone, newest.history_days) == ("Europe/Athens", 30)


def test_it_waits_for_an_old_process_to_stop_and_changes_nothing_meanwhile(old, caplog):
    fields = {"role": "worker", "host": "h", "pid": 1, "started_at": 0, "fingerprint": ""}
    old.store.health.beat(Heartbeat(id="worker-old", beat_at=old.now, **fields))
    stopping = threading.Event()
    stopping.set()
    assert not upgrade(old.store, lambda: old.now, stopping)
    assert "worker-old" in caplog.text
    assert old.store.layout.versions().format == old.version
    old.now += ALIVE_MILLISECONDS
    upgraded(old)


def test_a_frozen_old_process_cannot_commit_what_it_holds(old):
    held = {name: old.redis.hget(key(old, name, "state"), "revision") for name in (*TARGETS, "heat")}
    upgraded(old)
    for name, revision in held.items():
        assert old.redis.hget(key(old, name, "state"), "revision") not in (revision, None)


def test_messages_that_were_committed_and_half_published_go_out_once(old):
    field = "ledger" if old.version == 1 else "offsets"
    offsets = json.loads(old.redis.hget(key(old, HALL, "state"), field))
    last = offsets["sent"]["bands"]
    lines = [f'bands {last + number} {{"series": "{HALL}", "id": "left-{number}"}}' for number in (0, 1)]
    offsets["sent"]["bands"] += 1
    old.redis.hset(key(old, HALL, "state"), mapping={"outbox": "\n".join(lines), field: json.dumps(offsets)})
    old.run()
    messages = fixture(old.version)["next_messages"]
    expected = [m["id"] for m in messages if (m["type"], m["series"]) == ("band", HALL)]
    assert [message["id"] for message in old.messages("bands", HALL)] == ["left-1", *expected]


def test_a_worker_that_starts_first_does_an_old_job_with_its_covariates(old):
    old.worker.drain()
    (band,) = old.messages("bands")
    assert (band["id"], band["warnings"]) == ("kitchen/2026-02-21/1", [])


def test_damaged_curves_hold_up_no_other_series_and_are_kept_until_it_is_forgotten(old, monkeypatch, caplog):
    damaged = old.redis.get(key(old, HALL, "history"))[:-8]
    old.redis.set(key(old, HALL, "history"), damaged)
    old.run()
    assert old.messages("bands", KITCHEN) and "cannot be upgraded" in caplog.text
    assert damaged in old.redis.hvals(key(old, HALL, "state"))
    assert list(old.store.work.failures()) == [HALL]
    point_at(monkeypatch, old.settings)
    assert run("forget", "--series", HALL).code == 0
    assert old.redis.keys(key(old, HALL, "*")) == []


@pytest.mark.parametrize("old", [2], indirect=True)
def test_a_damaged_fit_is_rebuilt(old):
    old.redis.set(key(old, HALL, "fit"), b"damaged")
    old.run()
    assert all(level["calibrated"] for level in old.messages("bands", HALL)[0]["bands"])


def test_a_command_says_how_to_upgrade_and_changes_nothing(old, monkeypatch):
    point_at(monkeypatch, old.settings)
    refusal = run("set", "--series", HALL, "unit=kW")
    assert (refusal.code, "start this release's" in refusal.err) == (1, True)
    assert old.store.layout.versions().format == old.version


def test_an_old_column_with_too_few_cells_is_refused():
    with pytest.raises(ValueError, match="shorter"):
        _put_cells(DayTable([], days=3), range(1, 4), "own_forecast", np.ones((2, 48)))
