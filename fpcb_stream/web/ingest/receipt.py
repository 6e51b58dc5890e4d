"""From a body to the readings stream."""

import json
import uuid
from collections.abc import Iterable, Iterator

from pydantic import BaseModel, Field

from fpcb_stream.days.calendar import format_instant
from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.feeds.validation import ReadingValidator
from fpcb_stream.store import Store
from fpcb_stream.store.readings.streams import REJECTED_FIELD_BYTES
from fpcb_stream.web.ingest.item import Item
from fpcb_stream.web.ingest.json_batch import parse_json
from fpcb_stream.web.ingest.line_protocol import Precision, parse_lines
from fpcb_stream.web.problems import RequestError


class Refusal(BaseModel):
    index: int = Field(description="From 0: the item's place in the batch, or its line")
    series: str | None
    reason: str


class Receipt(BaseModel):
    accepted: int = Field(description="Readings that Redis now has")
    refused: list[Refusal]


def parse_body(body: bytes, content_type: str, precision: Precision) -> Iterator[Item]:
    """The first character tells the format too, as `curl -d` labels everything a form."""
    try:
        # Bytes that are not UTF-8 are carried along, so that they refuse only their own reading.
        text = body.decode(json.detect_encoding(body), errors="surrogateescape")
    except UnicodeError:
        raise InputError("the body is not UTF-8 text") from None
    if "json" in content_type.lower() or text.lstrip().startswith(("{", "[")):
        yield from parse_json(text)
    else:
        yield from parse_lines(text, precision)


def take(store: Store, items: Iterable[Item], now: int) -> Receipt:
    """Append those that are readings, and return once Redis has them."""
    try:
        entries, refused = _sort_out(store, items, now)
    except InputError as error:
        raise RequestError(400, "bad_request", str(error)) from None
    store.layout.check()
    if entries:
        try:
            store.readings.add(entries)
        except ServiceError as error:
            raise RequestError(503, "backlog_full", str(error), {"Retry-After": "5"}) from None
    if refused:
        _record_refusals(store, refused)
    return Receipt(accepted=len(entries), refused=[_refusal(item) for item in refused])


def _sort_out(store: Store, items: Iterable[Item], now: int) -> tuple[list[dict[str, str]], list[Item]]:
    settings = store.layout.settings
    validator = ReadingValidator(settings)
    validator.set_clock(now)
    arrival, limit = format_instant(now), settings.web.batch_readings
    entries: list[dict[str, str]] = []
    refused: list[Item] = []
    for count, item in enumerate(items, 1):
        if count > limit:
            raise RequestError(413, "too_large", f"there are over {limit:,} readings (web.batch_readings)")
        if item.fault is None:
            try:
                validator.check(_as_entry(item.fields), now)
                for key, text in item.fields.items():
                    _check_text(key, text)
            except InputError as error:
                item = item._replace(fault=str(error))
        if item.fault is None:
            entries.append({"time": arrival} | item.fields)
        else:
            # Cut short, since one long measurement would otherwise be held once for each of its fields.
            cut = {key: text[:REJECTED_FIELD_BYTES] for key, text in item.fields.items()}
            refused.append(item._replace(fields=cut))
    return entries, refused


def _as_entry(fields: dict[str, str]) -> dict[bytes, bytes]:
    return {key.encode(): text.encode(errors="surrogatepass") for key, text in fields.items()}


def _check_text(key: str, text: str) -> None:
    try:
        text.encode()
    except UnicodeError:
        raise InputError(f"{key} is not UTF-8 text") from None


def _record_refusals(store: Store, refused: list[Item]) -> None:
    """Most agents never read the answer, so these show in `rejected` and the metrics like any other."""
    request = uuid.uuid4().hex
    refusals = [
        ((f"{request}/{number}".encode(), _as_entry(item.fields)), str(item.fault))
        for number, item in enumerate(refused)
    ]
    store.health.count({"rejected": store.readings.reject(0, refusals)})


def _refusal(item: Item) -> Refusal:
    series = item.fields.get("series")
    printable = None if series is None else series.encode(errors="replace").decode()
    return Refusal(index=item.position, series=printable, reason=str(item.fault))
