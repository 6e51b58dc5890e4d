"""Replies as they come off the wire, in RESP2. redis-py's own parser takes a sixth of a scheduler's time."""

from io import BufferedReader
from typing import Any

from redis.connection import DefaultParser
from redis.exceptions import ConnectionError, TimeoutError

_BULK, _ARRAY, _INTEGER, _STATUS, _ERROR = b"$*:+-"
_LONG_ARRAY = 8
_parse_error: Any = DefaultParser.parse_error


def read_reply(stream: BufferedReader) -> Any:
    """An error that Redis gave for this command is returned. One that ends the connection is raised.

    >>> from io import BytesIO
    >>> read_reply(BufferedReader(BytesIO(b"*4\\r\\n$2\\r\\n\\r\\n\\r\\n:7\\r\\n$-1\\r\\n*1\\r\\n+OK\\r\\n")))
    [b'\\r\\n', 7, None, [b'OK']]
    """
    try:
        return _read_values(stream, 1)[0]
    except OSError as error:
        if "timed out" in str(error):
            raise TimeoutError("it did not answer in time") from None
        raise ConnectionError(error.strerror or str(error)) from None
    except ValueError:
        raise ConnectionError("its reply was not Redis' protocol") from None


def _read_texts(stream: BufferedReader, count: int) -> list[bytes] | None:
    """A long array in one go, if it has all arrived and holds only strings without a line break."""
    if count < _LONG_ARRAY:
        return None
    buffered = stream.peek()
    *lines, rest = buffered.split(b"\r\n", 2 * count)
    texts = lines[1::2]
    if len(texts) < count or b" ".join(lines[::2]) != (b"$%d " * count % tuple(map(len, texts)))[:-1]:
        return None
    stream.read(len(buffered) - len(rest))
    return texts


def _read_values(stream: BufferedReader, count: int) -> list[Any]:
    values: list[Any] = []
    read_line, read, append = stream.readline, stream.read, values.append
    for _ in range(count):
        line = read_line()
        if line[-2:] != b"\r\n":
            raise ConnectionError("it closed the connection")
        kind = line[0]
        if kind == _BULK:
            length = int(line[1:])
            append(None if length < 0 else read(length))
            if length >= 0 and read(2) != b"\r\n":
                raise ConnectionError("it closed the connection")
        elif kind == _ARRAY:
            length = int(line[1:])
            append(None if length < 0 else _read_texts(stream, length) or _read_values(stream, length))
        elif kind == _INTEGER:
            append(int(line[1:]))
        elif kind == _STATUS:
            append(line[1:-2])
        elif kind == _ERROR:
            error = _parse_error(line[1:-2].decode(errors="replace"))
            if isinstance(error, ConnectionError):  # such as LOADING, or a refused login
                raise error
            append(error)
        else:
            raise ValueError
    return values
