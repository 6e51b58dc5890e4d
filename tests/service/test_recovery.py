"""What the processes make of dead peers, damaged keys and a Redis that forgets, one step at a time."""

import threading

import pytest

from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.engine.issue import needs_to_issue, score_and_issue
from fpcb_stream.engine.state import Inputs
from fpcb_stream.service import failures, process
from fpcb_stream.service.ingester import Ingester
from fpcb_stream.service.worker import MOST_DELIVERIES
from fpcb_stream.store.queue.groups import LEASE_SECONDS
from fpcb_stream.store.server.private_server import PrivateServer
from fpcb_stream.views.health import series_health, service_health
from tests.inline import QUICK, instant, sensor, without_issue_time
from tests.lifetimes import eventually
from tests.servers import durable_server

KEYS = QUICK | {"slot_minutes": 60, "warmup_days": 4}
HISTORY = sensor("2026-02-22T00:00Z", "2026-03-01T00:00Z", 60)
TODAY = sensor("2026-03-01T00:00Z", "2026-03-02T00:00Z", 60)
TWINS = ("kitchen", "hall")


@pytest.fixture
def eve(make_service):
    """Two series with all of 1 March in, whose day is about to close."""

    def start(**keys):
        service = make_service(defaults=KEYS, now="2026-03-01T23:50Z", **keys)
        for name in TWINS:
            service.feed(name, HISTORY + TODAY)
        service.now = instant("2026-03-02T00:00Z")
        return service

    return start


@pytest.fixture
def undisturbed(eve, settings):
    service = eve(namespace=f"{settings.namespace}-calm")
    service.run()
    return published(service)


def published(service, names=TWINS):
    return {
        (stream, name): [without_issue_time(message) for message in service.messages(stream, name)]
        for stream in ("bands", "coverage")
        for name in names
    }


def banded_for_tomorrow(service):
    return sorted(band["series"] for band in service.messages("bands") if band["day"] == "2026-03-02")


def pending(service, stream, group):
    return service.redis.xpending_range(service.key(stream), group, "-", "+", 1000)


def let_leases_lapse(service, stream, group):
    for entry in pending(service, stream, group):
        idle = int(LEASE_SECONDS * 1000)
        ids = [entry["message_id"]]
        service.redis.xclaim(service.key(stream), group, entry["consumer"], 0, ids, idle=idle, justid=True)


def test_a_dead_workers_job_is_taken_over_when_its_lease_lapses(eve, undisturbed):
    service = eve()
    service.scheduler.drain()
    assert service.store.work.reader("dead").read(2, 0)
    let_leases_lapse(service, "jobs:{0}", "workers")
    eventually(lambda: service.drain() or not pending(service, "jobs:{0}", "workers"))
    assert published(service) == undisturbed


def test_a_dead_schedulers_series_are_due_again_within_ten_seconds(eve, undisturbed):
    service = eve()
    assert len(service.store.work.claim(service.now, 10)) == 2
    service.run()
    assert banded_for_tomorrow(service) == []
    service.run(until="2026-03-02T00:00:09Z")
    assert published(service) == undisturbed


def test_long_work_renews_its_lease(eve):
    service = eve()
    service.scheduler.drain()
    busy = service.store.work.reader("busy")
    busy.read(2, 0)
    let_leases_lapse(service, "jobs:{0}", "workers")
    busy.renew()
    idle = [entry["time_since_delivered"] for entry in pending(service, "jobs:{0}", "workers")]
    assert len(idle) == 2
    assert max(idle) < LEASE_SECONDS * 1000


@pytest.mark.parametrize("damage", ["one bit", "deleted", "wrong type"])
def test_a_corrupt_model_is_rebuilt_from_the_curves(eve, undisturbed, caplog, damage):
    service = eve()
    key = service.key("{kitchen}:head")
    blob = service.redis.getdel(key)
    if damage == "one bit":
        service.redis.set(key, blob[:-1] + bytes([blob[-1] ^ 1]))
    elif damage == "wrong type":
        service.redis.lpush(key, blob)
    service.run()

    assert "the model of 'kitchen' is corrupt" in caplog.text
    assert published(service)["coverage", "kitchen"] == undisturbed["coverage", "kitchen"]
    rebuilt, whole = (messages["bands", "kitchen"][-1] for messages in (published(service), undisturbed))
    for bound in ("lower", "upper"):
        assert rebuilt["bands"][0][bound] == pytest.approx(whole["bands"][0][bound], rel=1e-6)


@pytest.mark.parametrize("part", ["table", "state", "intake", "bands", "record", "raw:20513"])
def test_a_series_with_a_damaged_key_is_parked_holds_up_no_other_and_can_be_retried(eve, undisturbed, part):
    service = eve()
    key = service.key(f"{{kitchen}}:{part}")
    sound = service.redis.dump(key)
    service.redis.delete(key)
    service.redis.sadd(key, "damage")
    for _ in range(failures.ATTEMPTS_BEFORE_PARKING):
        service.run()

    assert banded_for_tomorrow(service) == ["hall"]
    assert series_health(service.store, ["kitchen"])[0].state == "parked"
    assert service.store.work.depths(service.now + 50 * MINUTE) == (0, 0)

    service.redis.delete(key)
    if sound:
        service.redis.restore(key, 0, sound)
    failures.retry(service.store, ["kitchen"], service.now)
    service.run()
    assert published(service) == undisturbed
    assert service.store.work.failures() == {}


def test_a_job_that_kills_its_workers_is_parked_and_takes_no_other_with_it(eve, undisturbed):
    service = eve()
    service.scheduler.drain()
    service.store.work.reader("first victim").read(2, 0)
    for victim in range(MOST_DELIVERIES - 1):
        let_leases_lapse(service, "jobs:{0}", "workers")
        ((_, [(_, fields)], _),) = service.store.work.reader(f"victim {victim}").read(2, 0)
    let_leases_lapse(service, "jobs:{0}", "workers")
    eventually(lambda: service.drain() or not pending(service, "jobs:{0}", "workers"))

    deadly = fields[b"series"].decode()
    assert "begun 6 times" in series_health(service.store, [deadly])[0].note
    assert banded_for_tomorrow(service) == [name for name in TWINS if name != deadly]
    failures.retry(service.store, [deadly], service.now)
    service.run()
    assert published(service) == undisturbed


def test_a_commit_whose_head_has_expired_changes_nothing(eve, undisturbed, monkeypatch):
    service = eve()
    service.scheduler.drain()
    connection, state = service.store.layout.connection, service.store.state
    execute, header = connection.execute, state.header("kitchen")
    revision = header.revision
    state.load_many([(header, needs_to_issue(header.state))], service.now)
    (transition,) = score_and_issue([header.state], [Inputs(header.state.resolved)], service.now)

    def with_a_long_stall(commands, **options):
        if not commands or commands[0].words[0] != b"SET":
            return execute(commands, **options)
        replies, key = execute(commands[:1]), commands[0].words[1]
        assert service.redis.ttl(key) > 0
        service.redis.delete(key)
        return replies + execute(commands[1:], **options)

    with monkeypatch.context() as patch:
        patch.setattr(connection, "execute", with_a_long_stall)
        assert state.commit_many([(header, transition)]) == [False]
    assert state.header("kitchen").revision == revision
    service.run()
    assert published(service) == undisturbed


def test_a_commit_that_lost_the_race_leaves_nothing_behind(eve, undisturbed):
    service = eve()
    service.scheduler.drain()
    header = service.store.state.header("kitchen")
    service.store.state.load_many([(header, needs_to_issue(header.state))], service.now)
    service.run()
    keys = set(service.redis.keys(service.key("{kitchen}*")))
    (transition,) = score_and_issue([header.state], [Inputs(header.state.resolved)], service.now)
    assert service.store.state.commit_many([(header, transition)]) == [False]
    assert set(service.redis.keys(service.key("{kitchen}*"))) == keys
    assert {service.redis.ttl(key) for key in keys} == {-1}
    assert published(service) == undisturbed


def test_an_entry_trimmed_while_pending_is_counted_and_logged(make_service, caplog):
    service = make_service(defaults=KEYS)
    service.add("kitchen", TODAY[:3])
    service.store.readings.reader("dead").read(10, 0)
    let_leases_lapse(service, "readings", "ingesters")
    service.redis.xtrim(service.key("readings"), 1, approximate=False)
    service.feed("kitchen", HISTORY)

    health = service_health(service.store, service.now)
    assert (health.counters["lost"], health.counters["readings"]) == (2, 1 + len(HISTORY))
    assert "2 entries were lost" in caplog.text
    assert len(service.messages("bands")) == 1


def test_the_service_trims_no_reading_before_it_is_stored(service):
    service.feed("kitchen", TODAY[:2])
    service.add("kitchen", TODAY[2:6])
    service.store.readings.reader("slow").read(1, 0)
    Ingester(service.store, service.settings, lambda: service.now).drain()
    service.add("kitchen", TODAY[6:7])
    service.scheduler.keep_house()
    assert service.store.readings.backlog() == 5


def test_after_redis_restarts_empty_the_processes_say_so_and_carry_on(eve, caplog):
    with PrivateServer() as server:
        service = eve(redis_url=server.url)
        service.worker.beat()
        server.stop()
        server.start()
        service.worker.beat()
        service.drain()
        service.feed("kitchen", HISTORY + TODAY)
        assert banded_for_tomorrow(service) == ["kitchen"]
    assert "Redis has lost this namespace" in caplog.text
    for group in ("ingesters", "workers"):
        assert f"recreating the consumer group '{group}'" in caplog.text


def test_a_model_comes_back_from_the_append_only_file(eve, undisturbed, tmp_path):
    with durable_server(tmp_path) as server:
        service = eve(redis_url=server.url)
        server.kill()
        server.start()
        service.run()
        assert published(service) == undisturbed


def test_outputs_are_trimmed_even_at_maxmemory_and_an_overrun_group_is_reported(eve, caplog):
    with PrivateServer() as server:
        service = eve(redis_url=server.url, retention={"entries": 1})
        service.redis.xgroup_create(service.key("bands"), "sleepy", "0")
        service.redis.config_set("maxmemory", 1)
        service.scheduler.keep_house()
        assert len(service.messages("bands")) == 1
        warnings = service_health(service.store, service.now).warnings
    assert "the group 'sleepy' lost entries" in caplog.text
    assert any("'sleepy' fell behind" in warning for warning in warnings)
    assert any("90% of maxmemory" in warning for warning in warnings)


def test_outputs_are_trimmed_by_age(service):
    service.redis.xadd(service.key("bands"), {"json": "{}"}, id="1000-0")
    recent = service.redis.xadd(service.key("bands"), {"json": "{}"})
    service.scheduler.keep_house()
    assert [entry_id for entry_id, _ in service.redis.xrange(service.key("bands"))] == [recent]


def test_sixty_days_queued_before_the_first_start_are_all_consumed(make_service):
    service = make_service(defaults=KEYS)
    rows = sensor("2025-12-31T00:00Z", "2026-03-01T00:00Z", 60)
    service.add("kitchen", rows)
    assert service.redis.xinfo_groups(service.key("readings")) == []
    service.run()
    assert service.store.health.counters()["readings"] == len(rows)
    assert [band["history_days"] for band in service.messages("bands")] == [60]


def test_with_no_traffic_the_processes_wait_in_redis_and_the_next_reading_wakes_them(
    make_service, caplog, monkeypatch
):
    """A quiet minute is sixty waits of a second. Here each wait is shorter, and as many go by."""
    monkeypatch.setattr(process, "BLOCK_SECONDS", 0.01)
    with PrivateServer(extra_arguments=["--hz", "100"]) as server:
        service = make_service(redis_url=server.url)
        crew = (service.ingester, service.scheduler, service.worker)
        threads = [threading.Thread(target=member.run) for member in crew]
        for thread in threads:
            thread.start()
        try:
            node = service.store.layout.connection.primaries()[0]
            eventually(lambda: node.info("commandstats").get("cmdstat_blpop", {}).get("calls", 0) >= 60)
            monkeypatch.setattr(process, "BLOCK_SECONDS", 2)
            eventually(lambda: node.info("clients")["blocked_clients"] == len(crew))
            service.add("kitchen", TODAY[:1])
            eventually(lambda: service.store.state.header("kitchen").state)
        finally:
            for member in crew:
                member.stopping.set()
            for thread in threads:
                thread.join()
    assert [record for record in caplog.records if record.levelname in ("WARNING", "ERROR")] == []


def test_an_idle_tick_sends_the_same_commands_however_many_series_wait(make_service):
    with PrivateServer() as server:
        service = make_service(redis_url=server.url)
        node = service.store.layout.connection.primaries()[0]

        def commands_with(count):
            service.store.readings.add(
                {"series": f"{n}", "time": "2026-03-01", "value": "1"} for n in range(count)
            )
            service.run()
            node.config_resetstat()
            assert not service.scheduler.tick()
            return {name: stats["calls"] for name, stats in node.info("commandstats").items()}

        assert commands_with(1) == commands_with(300)
