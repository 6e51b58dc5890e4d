"""The example ACL users, over TLS."""

import hashlib
import logging
import threading
from contextlib import nullcontext
from urllib.parse import quote

import pytest
import redis
import trustme

from fpcb_stream.client import Client
from fpcb_stream.errors import InputError
from fpcb_stream.settings import Settings
from fpcb_stream.store import open_store
from fpcb_stream.store.transport.urls import parse_url
from tests.command import run, write_csv
from tests.inline import QUICK, sensor
from tests.lifetimes import ROOT, eventually
from tests.servers import Server, spare_port

USERS = ("service", "producer", "subscriber")
SECRET = "hunter2"


def password(user):
    return f"{SECRET}/@{user}"


@pytest.fixture(scope="module")
def url_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    authority, port = trustme.CA(), spare_port()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "stranger.pem")
    for end in ("127.0.0.1", "client"):
        authority.issue_cert(end).private_key_and_cert_chain_pem.write_to_path(folder / f"{end}.pem")
    rules = (ROOT / "config/acl.conf").read_text()
    for user in USERS:
        rules = rules.replace(f"{user.upper()}_SHA256", hashlib.sha256(password(user).encode()).hexdigest())
    tls = [f"tls-port {port}", f'tls-ca-cert-file "{folder}/ca.pem"']
    tls += [f'tls-{part}-file "{folder}/127.0.0.1.pem"' for part in ("cert", "key")]

    def url(user, secret=None, trusting="ca"):
        files = f"ssl_ca_certs={folder}/{trusting}.pem&ssl_certfile={folder}/client.pem"
        return f"rediss://{user}:{quote(secret or password(user), safe='')}@127.0.0.1:{port}/1?{files}"

    with Server(folder, rules, *tls):
        yield url


def test_each_user_can_do_its_job(url_of, make_service, tmp_path):
    service = make_service(redis_url=url_of("service"), namespace="fpcb", shards=2, defaults=QUICK)
    service.ingester.beat()
    history = write_csv(tmp_path / "history.csv", sensor("2026-02-20T00:00Z", "2026-03-01T00:00Z"))
    sent = run("send", history, "--series", "kitchen", "--redis-url", url_of("producer"))
    assert sent.code == 0, sent.err
    with Client(url_of("producer")) as producer:
        producer.send("kitchen", 1.5, time="2026-03-01T00:00Z")
    service.run()
    service.scheduler.keep_house()

    with Client(url_of("subscriber")) as subscriber:
        (band,) = subscriber.subscribe("app", "bands", from_start=True, timeout=0)
        assert band == subscriber.latest_band("kitchen")
    assert band.id == "kitchen/2026-03-01/1"
    for command in ("status", "bands", "export"):
        result = run(command, "--redis-url", url_of("service"))
        assert (result.code, "kitchen" in result.out, SECRET in result.out + result.err) == (0, True, False)


@pytest.mark.parametrize("may_read_settings", [True, False])
def test_a_producer_checks_with_the_services_settings_if_it_may_read_them(tmp_path, may_read_settings):
    (rule,) = (
        line for line in (ROOT / "config/acl.conf").read_text().splitlines() if "user producer" in line
    )
    rule = rule.replace("#PRODUCER_SHA256", f">{SECRET}")
    if not may_read_settings:
        rule = rule.replace(" %R~fpcb:settings +hget", "")
    with Server(tmp_path, rule) as server:
        with open_store(Settings(redis_url=server.url, defaults={"timezone": "Europe/Paris"})) as store:
            store.settings.publish(store.layout.settings)
        with Client(server.url.replace("//", f"//producer:{SECRET}@")) as producer:
            producer.send("a", 1)
            with pytest.raises(InputError, match="Europe/Paris") if may_read_settings else nullcontext():
                producer.send("a", 1, time="2025-10-26T02:30")
        assert server.admin.xlen("fpcb:readings") == (1 if may_read_settings else 2)


@pytest.mark.parametrize(
    ("user", "command"),
    [
        ("producer", "HSET fpcb:settings file x"),
        ("producer", "XRANGE fpcb:readings - +"),
        ("producer", "XADD fpcb:bands * json {}"),
        ("producer", "HGETALL fpcb:{kitchen}:latest"),
        ("subscriber", "XADD fpcb:bands * json {}"),
        ("subscriber", "XTRIM fpcb:bands MAXLEN 0"),
        ("subscriber", "XRANGE fpcb:readings - +"),
        ("subscriber", "HGETALL fpcb:{kitchen}:state"),
        ("service", "GET other:key"),
        ("service", "FLUSHALL"),
    ],
)
def test_and_no_other(url_of, user, command):
    with redis.Redis.from_url(url_of(user)) as client, pytest.raises(redis.exceptions.NoPermissionError):
        client.execute_command(*command.split())


def test_a_refused_login_or_certificate_is_one_line_without_the_password(url_of):
    causes = {
        url_of("service", f"{SECRET}-wrong"): "invalid username-password pair",
        url_of("service", trusting="stranger"): "certificate verify failed",
        url_of("producer"): "no permissions",
        f"redis://:{SECRET}@127.0.0.1:{spare_port()}": "cannot reach",
        f"redis+cluster://:{SECRET}@127.0.0.1:{spare_port()}": "cannot reach",
        f"redis+sentinel://127.0.0.1:{spare_port()}/main?sentinel_password={SECRET}": "cannot reach",
    }
    for url, cause in causes.items():
        result = run("status", "--redis-url", url)
        assert (result.code, result.err.count("\n")) == (1, 1)
        assert cause in result.err
        assert SECRET not in result.err


@pytest.mark.parametrize(
    "url",
    [
        "http://:{}@host",
        "redis://:{}/1@host",
        "redis://:{}?x@host",
        "redis://:{}#x@host",
        "redis://user:{}",
        "redis://host/{}",
        "redis://host?pasword={}",
        "redis://host?{}=1",
        "unix://{}",
    ],
)
def test_a_malformed_url_is_never_quoted(url):
    with pytest.raises(InputError, match="redis_url") as refusal:
        parse_url(url.format(SECRET))
    assert SECRET not in str(refusal.value)


def test_no_password_reaches_the_log_of_a_process_that_loses_its_login(tmp_path, make_service, caplog):
    caplog.set_level(logging.DEBUG)
    caplog.set_level(logging.DEBUG, "fpcb_stream")
    with Server(tmp_path, f"user service on >{SECRET} ~* +@all") as server:
        service = make_service(redis_url=f"redis://service:{SECRET}@127.0.0.1:{server.port}")
        running = threading.Thread(target=service.worker.run)
        running.start()
        try:
            eventually(lambda: "is running on" in caplog.text)
            server.admin.execute_command("ACL", "DELUSER", "service")
            eventually(lambda: "retrying" in caplog.text)
        finally:
            service.worker.stopping.set()
            running.join()
    assert SECRET not in caplog.text + repr(service.settings)
