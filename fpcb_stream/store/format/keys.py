"""Every key's name. Keys that a script uses together share a hash tag, so no script spans Cluster slots."""

import zlib
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote

OUTPUT_STREAMS = ("bands", "coverage", "alerts", "updates")
EVENT_STREAMS = ("curves", "hindcasts")  # for the service's own readers


class Keys:
    """The names of one namespace's keys."""

    def __init__(self, namespace: str) -> None:
        self.namespace = namespace
        self.format = f"{namespace}:format"
        self.registry = f"{namespace}:series"
        self.processes = f"{namespace}:processes"
        self.counters = f"{namespace}:counters"
        self.settings = f"{namespace}:settings"
        self.failures = f"{namespace}:failing"
        self.overruns = f"{namespace}:overruns"
        self.wake = f"{namespace}:wake"

    def stream(self, name: str) -> str:
        """An output or event stream, or `rejected`."""
        return f"{self.namespace}:{name}"

    def appended(self, name: str) -> str:
        """What that stream has been given already; it lies in the stream's own slot."""
        return f"{self.namespace}:appended:{{{self.stream(name)}}}"

    def readings(self, shard: int) -> str:
        return f"{self.namespace}:readings:{shard}" if shard else f"{self.namespace}:readings"

    def work(self, shard: int, part: str) -> str:
        """`due`, a stream of jobs, or the hash of the series that are queued on it."""
        return f"{self.namespace}:{part}:{{{shard}}}"

    def series(self, name: str, part: str) -> str:
        """docs/storage.md lists the parts."""
        return f"{self.namespace}:{{{encode_name(name)}}}:{part}"


@lru_cache(maxsize=200_000)
def encode_name(name: str) -> str:
    """
    >>> encode_name("hall {2}: ~é")
    'hall%20%7B2%7D%3A%20%7E%C3%A9'
    """
    return quote(name, safe="", errors="surrogateescape").replace("~", "%7E")


def shard_of(name: str, shards: int) -> int:
    return zlib.crc32(name.encode(errors="replace")) % shards if shards > 1 else 0


def by_shard(names: Iterable[str], shards: int) -> dict[int, list[str]]:
    """Return these names by their shard, for the shards that have any."""
    if shards == 1:
        return {0: listed} if (listed := list(names)) else {}
    groups: dict[int, list[str]] = {}
    for name in names:
        groups.setdefault(shard_of(name, shards), []).append(name)
    return groups
