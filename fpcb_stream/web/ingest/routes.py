"""`POST /v1/readings`, and the paths that InfluxDB's clients write to."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse

from fpcb_stream.service.process import Clock
from fpcb_stream.store import Store
from fpcb_stream.web.body import decompress, read_body
from fpcb_stream.web.ingest.line_protocol import Precision
from fpcb_stream.web.ingest.receipt import Receipt, parse_body, take
from fpcb_stream.web.problems import RequestError

_READING = {
    "type": "object",
    "required": ["series"],
    "properties": {
        "series": {"type": "string"},
        "time": {"type": ["string", "number"], "description": "ISO 8601, or Unix seconds or milliseconds"},
        "value": {"type": "number"},
        "quality": {"type": "string", "description": "`invalid` withdraws the instant, and needs no value"},
    },
}
_LINES = {"text/plain": {"schema": {"type": "string"}, "example": "kitchen value=0.42 1772368200000000000"}}
_JSON = {"application/json": {"schema": {"oneOf": [_READING, {"type": "array", "items": _READING}]}}}

_PrecisionQuery = Annotated[Precision, Query(description="The unit of line protocol's timestamps")]


def ingest_routes(store: Store, clock: Clock) -> APIRouter:
    router = APIRouter(tags=["readings"])
    limit = store.layout.settings.web.body_bytes

    async def receive(request: Request, precision: Precision) -> Receipt:
        body, headers = await read_body(request, limit), request.headers

        def store_body() -> Receipt:
            plain = decompress(body, headers.get("content-encoding", ""), limit)
            if not plain.strip():
                raise RequestError(400, "bad_request", "the body is empty: send JSON or line protocol")
            return take(store, parse_body(plain, headers.get("content-type", ""), precision), clock())

        return await run_in_threadpool(store_body)

    @router.post(
        "/v1/readings",
        openapi_extra=_takes(_JSON | _LINES),
        responses={422: {"model": Receipt, "description": "Every item was refused"}},
    )
    async def send_readings(
        request: Request, response: Response, precision: _PrecisionQuery = "ns"
    ) -> Receipt:
        """Take one reading or a batch, as JSON or InfluxDB line protocol, plain or gzipped."""
        receipt = await receive(request, precision)
        if receipt.refused and not receipt.accepted:
            response.status_code = 422
        return receipt

    @router.post("/write", status_code=204, openapi_extra=_takes(_LINES), operation_id="write_influxdb_1")
    @router.post("/api/v2/write", status_code=204, openapi_extra=_takes(_LINES))
    async def write_influxdb(request: Request, precision: _PrecisionQuery = "ns") -> Response:
        """As `/v1/readings`, with InfluxDB's answers: 204, or 400 if any item was refused."""
        receipt = await receive(request, precision)
        if not receipt.refused:
            return Response(status_code=204)
        first = receipt.refused[0]
        text = f"partial write: {len(receipt.refused)} refused; line {first.index + 1}: {first.reason}"
        # Clients of version 1 log `error`; those of version 2, `code` and `message`.
        return JSONResponse({"error": text, "code": "invalid", "message": text} | receipt.model_dump(), 400)

    return router


def _takes(content: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": content}}
