"""What a Redis URL names. No error quotes the URL, as any part of a malformed one may be its password."""

import os
import re
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple
from urllib.parse import parse_qsl, unquote

from fpcb_stream.errors import InputError

_URL = re.compile(
    r"(?P<scheme>unix|rediss?(?:\+(?P<kind>cluster|sentinel))?)://"
    r"(?:(?P<login>[^/?#]*)@)?(?P<hosts>[^/?#@]*)(?P<path>[^?]*)(?:\?(?P<query>.*))?",
    re.IGNORECASE | re.DOTALL,
)
_HOST = re.compile(r"(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<name>(?:[\w-]{1,63}\.?)*+))(?::(?P<port>[0-9]{1,5}))?")
_FILES = ("ssl_ca_certs", "ssl_ca_path", "ssl_certfile", "ssl_keyfile")
_TEXTS = ("username", "password", "client_name", "sentinel_username", "sentinel_password", "ssl_password")
_SECONDS = ("socket_timeout", "socket_connect_timeout")
_OPTIONS = ("db", *_TEXTS, *_SECONDS, *_FILES, "ssl_cert_reqs", "ssl_check_hostname")
# A URL that other programs share may have these. The store makes those choices itself.
_IGNORED = ("protocol", "decode_responses", "retry_on_timeout", "health_check_interval", "socket_keepalive")
_ENCODE = "in a password, percent-encode each of / ? # @ & %"


class Address(NamedTuple):
    """Where one server listens."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class RedisUrl:
    """The parts of a Redis URL."""

    shown: str  # without its login and options
    kind: Literal["server", "cluster", "sentinel"]
    addresses: list[Address]  # none for a unix socket
    primary_name: str  # as the sentinels know it
    options: dict[str, Any] = field(repr=False)  # for redis.Redis
    sentinel_options: dict[str, Any] = field(repr=False)


def parse_url(url: str) -> RedisUrl:
    """
    >>> parse_url("redis+sentinel://ada:se@cret@one,two:5000/main/2?sentinel_password=more")
    ... # doctest: +NORMALIZE_WHITESPACE
    RedisUrl(shown='redis+sentinel://one,two:5000/main/2', kind='sentinel',
             addresses=[Address(host='one', port=26379), Address(host='two', port=5000)], primary_name='main')
    """
    parts = _URL.fullmatch(url.strip())
    if parts is None:
        raise _bad("it must begin with redis://, rediss://, unix://, redis+cluster:// or redis+sentinel://")
    scheme, hosts, path = parts["scheme"].lower(), parts["hosts"], parts["path"]
    kind: Any = (parts["kind"] or "server").lower()
    if scheme != "unix" and "@" in path + (parts["query"] or ""):
        raise _bad(f"it has an @ after its host; {_ENCODE}")
    options = _parse_query(parts["query"] or "", tls=scheme.startswith("rediss"))
    username, _, password = (parts["login"] or "").partition(":")
    options |= {key: unquote(text) for key, text in (("username", username), ("password", password)) if text}

    addresses, primary_name, database = [], "", path.strip("/")
    if scheme == "unix":
        if hosts or not database:
            raise _bad(f"a socket is written unix:///path/to/redis.sock; {_ENCODE}")
        options["unix_socket_path"], database = unquote(path, errors="surrogateescape"), ""
    else:
        addresses = [_parse_host(host, 26379 if kind == "sentinel" else 6379) for host in hosts.split(",")]
    if kind == "server" and len(addresses) > 1:
        raise _bad("several hosts need redis+cluster:// or redis+sentinel://")
    if kind == "sentinel":
        primary_name, _, database = database.partition("/")
        if not primary_name:
            raise _bad("name the primary, as in redis+sentinel://host:26379,host:26379/NAME")
    database = options.pop("db", database) or "0"
    if not database.isdecimal() or len(database) > 9:
        raise _bad("the database must be a number")
    if kind == "cluster" and int(database):
        raise _bad("Redis Cluster has only database 0")

    sentinel_login = {key: options.pop(f"sentinel_{key}", None) for key in ("username", "password")}
    return RedisUrl(
        shown=f"{scheme}://{hosts}{path}",
        kind=kind,
        addresses=addresses,
        primary_name=unquote(primary_name),
        options=options | {"db": int(database)},
        sentinel_options=options | sentinel_login,
    )


def _parse_host(text: str, default_port: int) -> Address:
    parts = _HOST.fullmatch(text)
    if parts is None or not 0 < (port := int(parts["port"] or default_port)) < 65536:
        raise _bad(f"its host must be written HOST or HOST:PORT; {_ENCODE}")
    return Address(unquote(parts["ipv6"] or parts["name"] or "localhost"), port)


def _parse_query(query: str, tls: bool) -> dict[str, Any]:
    options: dict[str, Any] = {"ssl": True} if tls else {}
    for key, text in parse_qsl(query):
        if key in _IGNORED:
            continue
        if key not in _OPTIONS:
            raise _bad(f"it has an unknown option; those known are {', '.join(_OPTIONS)}")
        if key.startswith("ssl_") and not tls:
            raise _bad(f"{key} needs TLS: write rediss in place of redis")
        options[key] = _parse_option(key, text)
    return options


def _parse_option(key: str, text: str) -> str | float | bool:
    if key in _FILES and not os.access(text, os.R_OK):
        raise _bad(f"cannot read the file that {key} names")
    if key in _SECONDS:
        if not re.fullmatch(r"[0-9]{1,6}(\.[0-9]*)?", text) or not float(text):
            raise _bad(f"{key} must be a number of seconds")
        return float(text)
    if key == "ssl_check_hostname":
        return text.lower() not in ("0", "false", "no")
    if key == "ssl_cert_reqs":
        if (choice := text.lower().removeprefix("cert_")) not in ("none", "optional", "required"):
            raise _bad(f"{key} must be none, optional or required")
        return choice
    return text


def _bad(reason: str) -> InputError:
    return InputError(f"redis_url: {reason}")
