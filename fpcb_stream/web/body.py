"""A request's body, within a limit."""

import gzip
import io
import zlib

from starlette.requests import ClientDisconnect, Request

from fpcb_stream.web.problems import RequestError


async def read_body(request: Request, limit: int) -> bytes:
    """The bytes as sent. A chunked body declares no length, so they are counted as they come."""
    if int(request.headers.get("content-length", 0)) > limit:
        raise _too_large(limit)
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise _too_large(limit)
    except ClientDisconnect:
        raise RequestError(400, "bad_request", "the body was cut short") from None
    return bytes(body)


def decompress(body: bytes, content_encoding: str, limit: int) -> bytes:
    encoding = content_encoding.strip().lower()
    if encoding in ("", "identity"):
        if body.startswith(b"\x1f\x8b"):
            raise RequestError(400, "bad_request", "the body is gzip: send Content-Encoding: gzip with it")
        return body
    if encoding not in ("gzip", "x-gzip"):
        raise RequestError(415, "unsupported", "Content-Encoding must be gzip or identity")
    try:
        plain = gzip.GzipFile(fileobj=io.BytesIO(body)).read(limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise RequestError(400, "bad_request", f"the body is not whole gzip: {error}") from None
    if len(plain) > limit:
        raise _too_large(limit)
    return plain


def _too_large(limit: int) -> RequestError:
    return RequestError(413, "too_large", f"the body is over {limit:,} bytes (web.body_bytes)")
