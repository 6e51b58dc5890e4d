"""Commands and script calls."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import hiredis
from redis.exceptions import DataError

_PLAIN_TYPES = frozenset((str, bytes, int, float))  # hiredis would send a numpy number as its repr()
_JOINED_BYTES = 20_000  # a longer command gets a write of its own, which costs less than copying it again


class Command(NamedTuple):
    """One Redis command: its name and arguments, and the name of its script if it runs one."""

    words: Sequence[Any]
    options: Mapping[str, Any] | None = None  # for redis-py's reading of the reply; None leaves it raw
    script: str | None = None

    @property
    def key(self) -> str | bytes:
        """A key that tells which node of a Cluster it is for."""
        words, position = self.words, 1
        if words[0] in ("EVAL", b"EVALSHA"):
            position = 3
        elif words[0] in ("XREAD", "XREADGROUP"):
            position = words.index(b"STREAMS") + 1
        key = words[position] if position < len(words) else ""
        return key if isinstance(key, str | bytes) else ""


def call(script: str, keys: Sequence[str], arguments: Iterable[str | bytes | int] = ()) -> Command:
    """One run of a Lua script of the store."""
    words = b"EVALSHA", _digest(script), b"%d" % len(keys), *map(str.encode, keys), *arguments
    return Command(words, script=script)


def pack(commands: Iterable[Command]) -> list[bytes]:
    """The writes that send these commands. redis-py's packer first encodes each word in Python."""
    writes: list[bytes] = []
    short: list[bytes] = []
    for command in commands:
        packed = _packed(command.words)
        if len(packed) < _JOINED_BYTES:
            short.append(packed)
        else:
            writes += (b"".join(short), packed)
            short = []
    return list(filter(None, [*writes, b"".join(short)]))


def _packed(words: Sequence[Any]) -> bytes:
    types = set(map(type, words))
    if types == {bytes}:  # as the longest commands are; hiredis takes three times as long for each word
        parts: list[Any] = [None] * (2 * len(words))
        parts[::2], parts[1::2] = map(len, words), words
        return (b"*%d\r\n" % len(words) + b"$%d\r\n%b\r\n" * len(words)) % tuple(parts)
    if not types <= _PLAIN_TYPES:
        words = [word if type(word) in _PLAIN_TYPES else _plain(word) for word in words]
    if isinstance(words[0], str) and " " in words[0]:  # redis-py gives "XINFO GROUPS" as one word
        words = [*words[0].split(), *words[1:]]
    packed: bytes = hiredis.pack_command(tuple(words))
    return packed


@cache
def source(script: str) -> str:
    """The text of SCRIPT.lua, which lies beside the module that runs it, with its `--#include` filled in."""
    (path,) = Path(__file__).parents[1].rglob(f"{script}.lua")
    return re.sub(r"--#include (\w+)", lambda line: source(line[1]), path.read_text(encoding="utf-8"))


@cache
def _digest(script: str) -> bytes:
    return hashlib.sha1(source(script).encode(), usedforsecurity=False).hexdigest().encode()


def _plain(word: object) -> bytes | int | float:
    if isinstance(word, str):
        return word.encode()
    if isinstance(word, int | float):
        return int(word) if isinstance(word, int) else float(word)
    if isinstance(word, bytes | bytearray | memoryview):
        return bytes(word)
    raise DataError(f"cannot send a {type(word).__name__} to Redis")
