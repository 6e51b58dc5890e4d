"""Reaching Redis, and running the store's scripts on it."""

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import redis
from redis.exceptions import NoScriptError

from fpcb_stream.errors import InputError

# Longer than any blocking read: the client's timeout takes no account of BLOCK.
_SOCKET_TIMEOUT_SECONDS = 15


class Call(NamedTuple):
    """One run of a script in scripts/."""

    script: str
    keys: Sequence[str]
    arguments: Sequence[str | bytes | int] = ()


class Connection:
    """A client that never retries by itself: each caller knows which of its writes are safe to repeat."""

    def __init__(self, url: str) -> None:
        self.address = redact(url)
        self.clustered = False
        try:
            self.client: Any = redis.Redis.from_url(
                url, protocol=2, socket_timeout=_SOCKET_TIMEOUT_SECONDS, socket_connect_timeout=5
            )
        except ValueError as error:
            raise InputError(f"redis_url: {error}") from None

    def pipeline(self) -> Any:
        return self.client.pipeline(transaction=False)

    def run(self, script: str, keys: Sequence[str], *arguments: str | bytes | int) -> Any:
        return self.run_all([Call(script, keys, arguments)])[0]

    def run_all(self, calls: Sequence[Call]) -> list[Any]:
        """Run scripts in one round trip."""
        replies = self._send(calls)
        unknown = [index for index, reply in enumerate(replies) if isinstance(reply, NoScriptError)]
        if unknown:
            for script in {calls[index].script for index in unknown}:
                self.client.script_load(_source(script))
            for index, reply in zip(unknown, self._send([calls[index] for index in unknown]), strict=True):
                replies[index] = reply
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply
        return replies

    def run_in_order(self, calls: Sequence[Call]) -> None:
        """Run scripts so that none runs unless those before it did."""
        for call in calls:
            self.run_all([call])

    def close(self) -> None:
        self.client.close()

    def _send(self, calls: Sequence[Call]) -> list[Any]:
        pipeline = self.pipeline()
        for script, keys, arguments in calls:
            pipeline.execute_command("EVALSHA", _digest(script), len(keys), *keys, *arguments)
        return list(pipeline.execute(raise_on_error=False))


def redact(url: str) -> str:
    """
    >>> redact("redis://ada:se@cret@example.org:6379/0?password=more")
    'redis://example.org:6379/0'
    """
    return re.sub(r"(?<=://).*@", "", url, flags=re.DOTALL).partition("?")[0]


@cache
def _source(script: str) -> str:
    folder = files("fpcb_stream.store") / "scripts"
    source = (folder / f"{script}.lua").read_text(encoding="utf-8")
    return source.replace("--#include ids", (folder / "ids.lua").read_text(encoding="utf-8"))


@cache
def _digest(script: str) -> str:
    return hashlib.sha1(_source(script).encode(), usedforsecurity=False).hexdigest()
