"""Which server holds a key: the only one, the primary that the sentinels name, or a Cluster's."""

import random
import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeAlias

from redis import Redis
from redis.backoff import NoBackoff
from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot
from redis.exceptions import AuthenticationError, ConnectionError, RedisError, ResponseError
from redis.retry import Retry

from fpcb_stream.errors import InputError
from fpcb_stream.store.transport.urls import Address, RedisUrl

Node: TypeAlias = Any  # a redis.Redis for one server

_DEFAULTS = {
    "protocol": 2,
    "socket_timeout": 15,  # longer than any blocking read: the client's timeout takes no account of BLOCK
    "socket_connect_timeout": 5,
    "socket_read_size": 1 << 17,  # a worker reads megabytes at a time
    "max_connections": 10_000,
}
_SENTINEL_TIMEOUTS = {"socket_timeout": 2, "socket_connect_timeout": 2}


class Nodes:
    """The servers behind a URL. They are found when first needed, and again after `forget`."""

    def __init__(self, url: RedisUrl) -> None:
        self._url = url
        self._clustered = url.kind == "cluster"
        self._known: dict[Address | None, Node] = {}
        self._owners: list[Node] = []  # one for each slot of a Cluster, or else one in all
        self._finding = threading.Lock()

    @property
    def clustered(self) -> bool:
        return len(self._current()) > 1

    def owner(self, key: str | bytes) -> Node:
        owners = self._current()
        if len(owners) == 1:
            return owners[0]
        if (owner := owners[_slot(key)]) is None:
            self.forget()
            raise ConnectionError(f"no node of the cluster serves slot {_slot(key)}")
        return owner

    def primaries(self) -> list[Node]:
        return [node for node in dict.fromkeys(self._current()) if node is not None]

    def at(self, address: Address | None) -> Node:
        if address not in self._known:
            self._known.setdefault(address, _open(address, self._url.options))
        return self._known[address]

    def forget(self) -> None:
        self._owners = []

    def close(self) -> None:
        for node in list(self._known.values()):
            node.close()

    def _current(self) -> list[Node]:
        if owners := self._owners:
            return owners
        with self._finding:
            self._owners = owners = self._owners or self._find()
        return owners

    def _find(self) -> list[Node]:
        if self._url.kind == "sentinel":
            return [self._ask_sentinels()]
        if not self._clustered:
            server = self.at(self._url.addresses[0] if self._url.addresses else None)
            mode = _hello(server).get(b"mode")
            if mode == b"sentinel":
                raise InputError("redis_url: that is a sentinel; write redis+sentinel://HOST:PORT/NAME")
            if mode != b"cluster":
                return [server]
            if not self._url.addresses:
                raise InputError("redis_url: that is a node of a cluster; write redis+cluster://HOST:PORT")
            self._clustered = True
        return self._ask_cluster()

    def _ask_cluster(self) -> list[Node]:
        addresses = list({*self._url.addresses, *filter(None, list(self._known))})
        random.shuffle(addresses)  # so that a node which hangs, or is cut off, is not always the one asked
        failure: RedisError = ConnectionError()
        for address in addresses:
            try:
                if _hello(self.at(address)).get(b"mode", b"cluster") != b"cluster":
                    raise InputError("redis_url: that server is no cluster; leave out +cluster")
                ranges = self.at(address).execute_command("CLUSTER", "SLOTS")
            except RedisError as error:
                failure = error
                continue
            owners: list[Node] = [None] * REDIS_CLUSTER_HASH_SLOTS
            for first, last, (host, port, *_), *_ in ranges:
                owner = self.at(Address(host.decode() if host else address.host, port))
                owners[first : last + 1] = [owner] * (last + 1 - first)
            return owners
        raise failure

    def _ask_sentinels(self) -> Node:
        name, failure = self._url.primary_name, RedisError()
        for address in random.sample(self._url.addresses, len(self._url.addresses)):
            try:
                with _open(address, _SENTINEL_TIMEOUTS | self._url.sentinel_options) as sentinel:
                    if _hello(sentinel).get(b"mode", b"sentinel") != b"sentinel":
                        raise InputError(f"redis_url: {address} is no sentinel")
                    named = sentinel.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name)
            except AuthenticationError:
                failure = AuthenticationError("the sentinels need another login (?sentinel_password=)")
                continue
            except RedisError as error:
                failure = error
                continue
            if not named:
                failure = ConnectionError(f"the sentinels know no primary named {name!r}")
                continue
            primary = self.at(Address(named[0].decode(), int(named[1])))
            if _hello(primary).get(b"role", b"master") == b"master":
                return primary
            failure = ConnectionError("a failover is under way")
        raise failure


def _open(address: Address | None, options: Mapping[str, Any]) -> Node:
    where = address._asdict() if address else {}
    return Redis(**{**_DEFAULTS, **options, **where}, retry=Retry(NoBackoff(), 0))


def _hello(node: Node) -> dict[bytes, Any]:
    """What a server says of itself, which any user may ask. Some proxies say nothing."""
    try:
        node.connection_pool.release(node.connection_pool.get_connection())
    except ResponseError as error:  # a server that does not know AUTH quotes the password back
        raise AuthenticationError(str(error).partition(", with args")[0]) from None
    try:
        reply = node.execute_command("HELLO", 2)
    except ResponseError:
        return {}
    return dict(zip(reply[::2], reply[1::2], strict=True))


@lru_cache(maxsize=100_000)
def _slot(key: str | bytes) -> int:
    return key_slot(key.encode() if isinstance(key, str) else key)
