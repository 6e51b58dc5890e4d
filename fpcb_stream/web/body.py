"""A request's body, within a limit."""

import gzip
import zlib
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO

from starlette.requests import ClientDisconnect, Request

from fpcb_stream.web.problems import RequestError

_MEMORY_BYTES = 4_000_000  # of all waiting bodies: enough that an ordinary load never touches the disk
_WAITING_BODIES = 20  # of the largest size, in memory and on disk together
_RETRY = {"Retry-After": "5"}


class BodySpool:
    """Holds the bodies that are arriving or awaiting their turn: the first few megabytes in memory, the rest
    in temporary files. It belongs to one event loop."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._held = 0

    @asynccontextmanager
    async def receive(self, request: Request) -> AsyncIterator[IO[bytes]]:
        """The bytes as sent, which are kept until the block ends."""
        size = 0
        with SpooledTemporaryFile() as body:
            try:
                async for chunk in _chunks(request, self._limit):
                    size += len(chunk)
                    self._held += len(chunk)
                    self._write(body, chunk)
                yield body
            finally:
                self._held -= size

    def _write(self, body: SpooledTemporaryFile[bytes], chunk: bytes) -> None:
        if self._held > max(_WAITING_BODIES * self._limit, _MEMORY_BYTES):
            raise RequestError(503, "busy", "too many large bodies are waiting: send it again", _RETRY)
        try:
            if self._held > _MEMORY_BYTES:
                body.rollover()
            body.write(chunk)
            body.flush()
        except OSError as error:
            raise RequestError(503, "busy", f"cannot hold the body: {error.strerror}", _RETRY) from None


async def read_body(request: Request, limit: int) -> bytes:
    """The bytes as sent, of a body that is small enough to hold in memory."""
    return b"".join([chunk async for chunk in _chunks(request, limit)])


def decompress(body: IO[bytes], content_encoding: str, most: int) -> bytes:
    """The first `most` bytes of the body's content."""
    encoding = content_encoding.strip().lower()
    body.seek(0)
    if encoding in ("", "identity"):
        if (plain := body.read(most)).startswith(b"\x1f\x8b"):
            raise RequestError(400, "bad_request", "the body is gzip: send Content-Encoding: gzip with it")
        return plain
    if encoding not in ("gzip", "x-gzip"):
        raise RequestError(415, "unsupported", "Content-Encoding must be gzip or identity")
    try:
        return gzip.GzipFile(fileobj=body, mode="rb").read(most)
    except (OSError, EOFError, zlib.error) as error:
        raise RequestError(400, "bad_request", f"the body is not whole gzip: {error}") from None


def check_size(size: int, limit: int) -> None:
    if size > limit:
        raise RequestError(413, "too_large", f"the body is over {limit:,} bytes (web.body_bytes)")


async def _chunks(request: Request, limit: int) -> AsyncIterator[bytes]:
    """A chunked body declares no length, so the bytes are counted as they come."""
    check_size(int(request.headers.get("content-length", 0)), limit)
    size = 0
    try:
        async for chunk in request.stream():
            size += len(chunk)
            check_size(size, limit)
            yield chunk
    except ClientDisconnect:
        raise RequestError(400, "bad_request", "the body was cut short") from None
