"""JSON Lines, and JSON documents, as tables."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from fpcb_stream.errors import InputError
from fpcb_stream.files.formats.delimited import open_text
from fpcb_stream.files.formats.json_documents import find_tables, holds_table
from fpcb_stream.files.selection import Selection
from fpcb_stream.files.table import SAMPLE_ROWS, Row, Table, TypedNumber

_decode = json.JSONDecoder(parse_float=TypedNumber, parse_int=TypedNumber, parse_constant=TypedNumber).decode
_REMARK = re.compile(r"^[ \t]*(?:```|//|#).*", re.MULTILINE)
_TRAILING_COMMA = re.compile(r'("(?:\\.|[^"\\])*+")|,(?=\s*+(?:[\]}]|\Z))')  # strings are passed over


def json_table(path: Path, encoding: str, selection: Selection) -> Table:
    def lines() -> Iterator[tuple[int, Any]]:
        with open_text(path, encoding) as file:
            for number, line in enumerate(file, 1):
                if line.strip():
                    try:
                        yield number, _lenient_decode(line.lstrip("\ufeff"))
                    except (ValueError, RecursionError):
                        yield number, line

    head = [
        record for _, record in islice(lines(), 20) if not (isinstance(record, str) and _REMARK.match(record))
    ]
    whole = sum(isinstance(record, dict | list) for record in head)
    if head and isinstance(head[0], str) and re.search(r"[\[{]\s*$", head[0]):
        whole = 0  # the opening of a document, whose records may stand one to a line
    if whole and whole >= len(head) / 2 and (len(head) > 1 or not holds_table(head[0])):
        return _table(lines, "JSON Lines")
    with open_text(path, encoding) as file:
        try:
            document = _lenient_decode(_REMARK.sub("", file.read()))
        except (ValueError, RecursionError) as error:
            raise InputError(f"is neither JSON nor JSON Lines: {error}") from None
    parts, keys = selection.labelled(find_tables(document))
    records = [
        _labelled(record, {key: part.labels.get(key, "") for key in keys})
        for part in parts
        for record in part.content
    ]
    fields = document.items() if isinstance(document, dict) else ()
    titles = tuple([key, value] for key, value in fields if isinstance(value, str))
    return replace(
        _table(lambda: enumerate(records, 1), "JSON, with records counted as lines"), titles=titles
    )


def _labelled(record: Any, labels: dict[str, str]) -> Any:
    if labels and isinstance(record, list):
        names = ("time", "value") if len(record) == 2 else (f"column {n + 1}" for n in range(len(record)))
        record = dict(zip(names, record, strict=True))
    return record | labels if labels and isinstance(record, dict) else record


def _lenient_decode(text: str) -> Any:
    try:
        return _decode(text)
    except ValueError:
        return _decode(_TRAILING_COMMA.sub(lambda match: match[1] or " ", text))


def _table(records: Callable[[], Iterator[tuple[int, Any]]], description: str) -> Table:
    head = (record for _, record in islice(records(), SAMPLE_ROWS) if isinstance(record, dict))
    names = tuple(dict.fromkeys(name for record in head for name in _flatten(record)))

    def rows() -> Iterator[Row]:
        for number, record in records():
            if isinstance(record, dict):
                fields = _flatten(record)
                yield number, [_text(fields.get(name)) for name in names]
            else:
                yield number, [_text(item) for item in (record if isinstance(record, list) else [record])]

    return Table(rows, description, names=names or None)


def _flatten(record: dict[str, Any]) -> dict[str, Any]:
    if dict not in map(type, record.values()):
        return record
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            fields |= {f"{key}.{name}": inner for name, inner in _flatten(value).items()}
        else:
            fields[key] = value
    return fields


def _text(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)
