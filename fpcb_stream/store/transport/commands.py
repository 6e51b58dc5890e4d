"""Commands and script calls, and their form on the wire."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from redis.exceptions import DataError

_COPIED_BYTES = 20_000  # a longer argument is sent as it is, and not copied into a buffer


class Command(NamedTuple):
    words: Sequence[Any]
    options: Mapping[str, Any] | None = None  # for redis-py's reading of the reply; None leaves it raw
    script: str | None = None

    @property
    def key(self) -> str | bytes:
        """A key that tells which node of a Cluster it is for."""
        words, position = self.words, 1
        if words[0] in ("EVAL", "EVALSHA"):
            position = 3
        elif words[0] in ("XREAD", "XREADGROUP"):
            position = words.index(b"STREAMS") + 1
        key = words[position] if position < len(words) else ""
        return key if isinstance(key, str | bytes) else ""


def call(script: str, keys: Sequence[str], arguments: Iterable[str | bytes | int] = ()) -> Command:
    """One run of a Lua script of the store."""
    return Command(("EVALSHA", _digest(script), len(keys), *keys, *arguments), script=script)


def pack(commands: Iterable[Command]) -> list[bytes]:
    """redis-py's own packer takes a third of an ingester's time."""
    chunks: list[bytes] = []
    pieces: list[bytes] = []
    for command in commands:
        name, *arguments = command.words
        words = name.split() + arguments  # redis-py gives "XINFO GROUPS" as one word
        pieces.append(b"*%d\r\n" % len(words))
        for word in words:
            if type(word) is not bytes and type(word) is not bytearray:
                word = word.encode() if isinstance(word, str) else _encode(word)
            if len(word) < _COPIED_BYTES:
                pieces.append(b"$%d\r\n%b\r\n" % (len(word), word))
            else:
                chunks += (b"".join([*pieces, b"$%d\r\n" % len(word)]), word)
                pieces = [b"\r\n"]
    return [*chunks, b"".join(pieces)]


@cache
def source(script: str) -> str:
    """The text of SCRIPT.lua, which lies beside the module that runs it, with its `--#include` filled in."""
    (path,) = Path(__file__).parents[1].rglob(f"{script}.lua")
    return re.sub(r"--#include (\w+)", lambda line: source(line[1]), path.read_text(encoding="utf-8"))


@cache
def _digest(script: str) -> bytes:
    return hashlib.sha1(source(script).encode(), usedforsecurity=False).hexdigest().encode()


def _encode(word: object) -> bytes:
    if isinstance(word, int | float):
        return b"%d" % word if isinstance(word, int) else repr(float(word)).encode()
    if isinstance(word, bytes | memoryview):
        return bytes(word)
    raise DataError(f"cannot send a {type(word).__name__} to Redis")
