"""Readings as InfluxDB line protocol: `measurement,tag=text field=number,other=number timestamp`."""

import hashlib
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Literal, TypeAlias

from fpcb_stream.days.calendar import DAY, format_instant
from fpcb_stream.days.times import unix_instant
from fpcb_stream.days.units import known_unit, unit_in_heading
from fpcb_stream.errors import InputError
from fpcb_stream.settings.limits import Limits
from fpcb_stream.web.ingest import ParsedItem

Precision: TypeAlias = Literal["ns", "n", "us", "u", "ms", "s", "m", "h"]

_VERSION_1_UNITS = {"n": "ns", "u": "us"}
_LONGEST_KEY = 4096  # it is repeated in the name of each field's series
_LONGEST_TAGS = 65_535  # InfluxDB's own limit; with a `series` tag, the others are not in the name
_KEY_FAULT = f"the measurement and tags are over {_LONGEST_KEY:,} characters"
# Telegraf also tags a container with its labels, image and state. They change while it stays the same one.
_CONTAINER_TAGS = ("container_name", "engine_host", "host", "cpu", "device", "network")
_USUAL_NAME_LENGTH = Limits().name_length

# A backslash escapes only what would end the token: Telegraf leaves the others as they are.
_MEASUREMENT = r"(?:\\[, ]|[^, \n])++"
_KEY = r"(?:\\[,= ]|[^,= \n])++"
_TAG_VALUE = r"(?:\\[,= ]|[^, \n])++"
_FIELD_VALUE = r'(?:"(?:\\.|[^"\\])*+"|[^,"\s]++)'  # a string may span lines
_LINE = re.compile(
    rf"[ \t]*+(?P<measurement>{_MEASUREMENT})(?P<tags>(?:,{_KEY}={_TAG_VALUE})*+)"
    rf" ++(?P<fields>{_KEY}={_FIELD_VALUE}(?:,{_KEY}={_FIELD_VALUE})*+)"
    r"(?: ++(?P<stamp>-?[0-9]{1,19}))?[ \t\r]*+(?:\n|\Z)",
    re.DOTALL,
)
_TAG = re.compile(rf",({_KEY})=({_TAG_VALUE})")
_FIELD = re.compile(rf",?({_KEY})=({_FIELD_VALUE})", re.DOTALL)
_NOTHING = re.compile(r"(?:\s++|#[^\n]*+)*+")
_ESCAPE = re.compile(r"\\([,= ])")
_MEASUREMENT_ESCAPE = re.compile(r"\\([, ])")
_INTEGER = re.compile(r"-?[0-9]+[iu]")
_BOOLEANS = frozenset(("t", "T", "true", "True", "TRUE", "f", "F", "false", "False", "FALSE"))


def parse_lines(
    text: str, precision: Precision = "ns", name_length: int = _USUAL_NAME_LENGTH
) -> Iterator[ParsedItem]:
    r"""Yield an item for each numeric field, and one for each line that gives none.

    Tags that would take a series' name past `name_length` are shortened, alike each time.

    >>> [item.fields for item in parse_lines(r'air,room=big\ hall co2=612i,door="open" 1772368200', "s")]
    [{'series': 'air.co2,room=big hall', 'time': '2026-03-01T12:30:00Z', 'value': '612'}]
    """
    position = line = end = 0
    while (start := _NOTHING.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", position, start)
        position = start
        if match := _LINE.match(text, start):
            end = match.end()
            yield from _items(line, match, precision, name_length)
        else:
            end = text.find("\n", start) + 1 or len(text)
            fault = "the line is not `measurement[,tag=text] field=number [timestamp]`"
            yield ParsedItem(line, {"line": _part(text, (start, end)).rstrip()}, fault)


def _items(line: int, match: re.Match[str], precision: Precision, name_length: int) -> Iterator[ParsedItem]:
    text = match.string
    if match.end("tags") - match.start("measurement") > _LONGEST_TAGS:
        yield ParsedItem(line, {"line": _part(text, match.span())}, _KEY_FAULT)
        return
    tags = {_unescape(key): _unescape(value) for key, value in _TAG.findall(match["tags"])}
    if "series" in tags:
        stem, suffix = tags["series"], ""
    else:
        stem = _MEASUREMENT_ESCAPE.sub(r"\1", match["measurement"])
        suffix = _suffix(tags)
    essential = suffix
    if suffix and stem.startswith("docker_container_") and "container_name" in tags:
        essential = _suffix({key: tags[key] for key in _CONTAINER_TAGS if key in tags})
    if len(stem) + len(essential) > _LONGEST_KEY:
        yield ParsedItem(line, {"series": stem}, _KEY_FAULT)
        return
    try:
        time = {} if match["stamp"] is None else {"time": _time(match["stamp"], precision)}
    except InputError as error:
        yield ParsedItem(line, {"series": stem + essential}, str(error))
        return
    numeric = False
    for field in _FIELD.finditer(text, *match.span("fields")):
        key, value = _part(text, field.span(1)), _part(text, field.span(2))
        if not value.startswith('"') and value not in _BOOLEANS:
            numeric = True
            series = stem + ("" if key == "value" else f".{_unescape(key)}")
            room = name_length - len(series)
            series += suffix if len(suffix) <= room else _shortened(essential, room)
            number = value[:-1] if _INTEGER.fullmatch(value) else value
            stated = _stated(stem, key, tags.get("unit"), tags.get("entity_id"))
            yield ParsedItem(line, {"series": series, **time, "value": number, **stated})
    if not numeric:
        yield ParsedItem(
            line, {"series": stem + essential}, "the line has no numeric field", is_text_only=True
        )


@lru_cache(4096)
def _stated(measurement: str, key: str, unit: str | None, entity: str | None) -> dict[str, str]:
    """What a line says of a field. Home Assistant names measurements by unit, Telegraf fields by type."""
    if key == "counter":
        return {"kind": "meter"}
    if key == "value" and (unit := unit or (known_unit(measurement) if entity else None)):
        return {"unit": unit[:40], "heading": (entity or measurement)[:200]}
    heading = measurement if key == "value" else _unescape(key)
    return {"heading": heading[:200]} if unit_in_heading(heading) else {}


def _suffix(tags: dict[str, str]) -> str:
    return "".join(f",{key}={value}" for key, value in sorted(tags.items()))


def _shortened(suffix: str, room: int) -> str:
    """Cut tags to fit. A digest of them all ends the name, so that different tags stay different series."""
    if len(suffix) <= room:
        return suffix
    digest = "~" + hashlib.sha256(suffix.encode(errors="surrogatepass")).hexdigest()[:12]
    return suffix[: max(room - len(digest), 0)] + digest


def _part(text: str, span: tuple[int, int]) -> str:
    """Cut where it is too long to be valid in any case, so that a huge line is never copied."""
    return text[span[0] : min(span[1], span[0] + _LONGEST_TAGS)]


def _time(stamp: str, precision: Precision) -> str:
    instant = unix_instant(stamp, _VERSION_1_UNITS.get(precision, precision))
    # Too fine a precision puts any real date in early 1970, and too coarse a one in the far future.
    if not 60 * DAY < abs(instant) < 100_000 * DAY:
        raise InputError(f"the timestamp {stamp} is not in {precision}: give ?precision=s, ms, us or ns")
    return format_instant(instant)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
