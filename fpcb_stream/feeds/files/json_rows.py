"""JSON Lines, and JSON documents that hold a list of records."""

import json
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from fpcb_stream.errors import InputError
from fpcb_stream.feeds.files.delimited import open_text
from fpcb_stream.feeds.files.table import SAMPLE_ROWS, Row, Table, TypedNumber, listing

_decode = json.JSONDecoder(parse_float=TypedNumber, parse_int=TypedNumber, parse_constant=TypedNumber).decode


def json_table(path: Path, encoding: str) -> Table:
    def lines() -> Iterator[tuple[int, Any]]:
        with open_text(path, encoding) as file:
            for number, line in enumerate(file, 1):
                if line.strip():
                    try:
                        yield number, _decode(line.lstrip("\ufeff"))
                    except (ValueError, RecursionError):
                        yield number, line

    head = [record for _, record in islice(lines(), 20)]
    whole = sum(isinstance(record, dict | list) for record in head)
    if whole >= len(head) / 2 and head[0] != "[\n" and (len(head) > 1 or not _lists(head[0], "")):
        return _table(lines, "JSON Lines")
    records = _document_records(path, encoding)
    return _table(lambda: enumerate(records, 1), "JSON, with records counted as lines")


def _document_records(path: Path, encoding: str) -> list[Any]:
    with open_text(path, encoding) as file:
        try:
            document = _decode(file.read())
        except (ValueError, RecursionError) as error:
            raise InputError(f"is neither JSON nor JSON Lines: {error}") from None
    lists = _lists(document, "")
    if len(lists) != 1:
        found = f"several ({listing(lists)})" if lists else "none"
        raise InputError(f"a JSON document must hold one list of records, and this has {found}")
    return next(iter(lists.values()))


def _lists(value: Any, path: str) -> dict[str, list[Any]]:
    if isinstance(value, list):
        return {path: value} if value and isinstance(value[0], dict | list) else {}
    if not isinstance(value, dict):
        return {}
    return {name: found for key in value for name, found in _lists(value[key], key).items()}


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
    fields = {}
    for key, value in record.items():
        if isinstance(value, dict):
            fields |= {f"{key}.{name}": inner for name, inner in _flatten(value).items()}
        else:
            fields[key] = value
    return fields


def _text(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value)
