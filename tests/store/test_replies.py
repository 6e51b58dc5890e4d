"""What goes to Redis and back, and which of its errors count as an outage."""

import numpy as np
import pytest
from redis.exceptions import DataError, RedisError

from fpcb_stream.store import is_outage
from fpcb_stream.store.transport.commands import Command
from fpcb_stream.store.transport.connection import Connection
from tests.servers import Server


@pytest.fixture
def connection(redis_server):
    connection = Connection(redis_server.url)
    yield connection
    connection.close()


def error_of(connection, *words):
    with pytest.raises(RedisError) as caught:
        connection.execute([Command(words)])
    return caught.value


def test_values_of_every_kind_and_size_come_back_as_sent(connection):
    blob = np.random.default_rng(0).bytes(300_000)
    sent = [
        "é\0\r\n",
        b"",
        7,
        0.1,
        np.float64(1.5),
        np.str_("a"),
        True,
        blob,
        bytearray(blob),
        memoryview(b"m"),
    ]
    expected = ["é\0\r\n".encode(), b"", b"7", b"0.1", b"1.5", b"a", b"1", blob, blob, b"m"]
    assert connection.execute([Command(["ECHO", value]) for value in sent]) == expected


def test_what_cannot_be_sent_is_refused_and_is_no_outage(connection):
    error = error_of(connection, "ECHO", None)
    assert isinstance(error, DataError) and not is_outage(error)
    with pytest.raises(UnicodeError):
        connection.execute([Command(["ECHO", "\ud800"])])
    assert connection.client.ping()


def test_an_error_takes_the_place_of_its_own_reply_alone(connection):
    commands = [Command(["ECHO", "a"]), Command(["EVAL", "error('no')", 0]), Command(["ECHO", "b"])]
    first, failed, last = connection.execute(commands, raise_on_error=False)
    assert (first, last) == (b"a", b"b") and isinstance(failed, RedisError)


@pytest.mark.parametrize(
    "script",
    [
        "return cjson.decode('{')",
        "return unpack({}, 1, 100000)",
        "return nil + 1",
        "return struct.unpack('d', 'x')",
        "return redis.call('SETRANGE', KEYS[1], -1, 'x')",
        "redis.call('SET', KEYS[1], 'x') return redis.call('INCRBYFLOAT', KEYS[1], 1)",
        "redis.call('SET', KEYS[1], 'x') return redis.call('HGET', KEYS[1], 'x')",
        "error('the series MISCONF OOM BUSY is damaged')",
    ],
)
def test_an_error_of_a_script_is_no_outage(connection, settings, script):
    assert not is_outage(error_of(connection, "EVAL", script, 1, f"{settings.namespace}:key"))


def test_faults_of_the_whole_server_are_outages_even_inside_a_script(tmp_path):
    write = "return redis.call('SET', KEYS[1], 1)"
    faults = [
        (("CONFIG", "SET", "maxmemory", 1), ("CONFIG", "SET", "maxmemory", 0)),
        (("CONFIG", "SET", "min-replicas-to-write", 1), ("CONFIG", "SET", "min-replicas-to-write", 0)),
        (("ACL", "SETUSER", "default", "-set"), ("ACL", "SETUSER", "default", "+set")),
    ]
    with Server(tmp_path) as server:
        connection = Connection(server.url)
        for fault, cure in faults:
            server.admin.execute_command(*fault)
            for words in (
                ("SET", "key", 1),
                ("EVAL", write, 1, "key"),
                ("EVAL", f"#!lua\n{write}", 1, "key"),
            ):
                assert is_outage(error := error_of(connection, *words)), error
            server.admin.execute_command(*cure)
    assert is_outage(error_of(connection, "PING"))
