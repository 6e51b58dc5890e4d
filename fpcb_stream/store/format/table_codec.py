"""A table of days as stored rows, so that a day's close appends one and rewrites no other.

A stored row is a CRC-32, a byte for each column that gives its cell's form, and then the cells:

- a blank cell takes no room;
- a curve of up to six decimals, as most sensors give, is kept as scaled integers in as few bytes as hold
  them, and loses no bit;
- any other cell is kept as it lies in the table.

The CRC-32 starts from the row's day, so a row that is out of place is noticed too. The loops are in
model/kernel/stored_rows.c.
"""

import json
from collections.abc import Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from fpcb_stream.arrays import IntArray
from fpcb_stream.model import kernel
from fpcb_stream.model.table import Column, DayTable
from fpcb_stream.store.format.codec import CorruptStateError

_after_checksum = itemgetter(slice(kernel.CHECKSUM_BYTES, None))


class TableChanges(NamedTuple):
    """What turns the stored rows of one table into those of another."""

    dropped: int | None  # how many of the first rows go; None if all do
    replaced: dict[int, bytes]  # by their place among those that stay
    appended: list[bytes]


def pack_columns(table: DayTable) -> bytes:
    """Return the table's declaration, which its rows cannot be read without."""
    return json.dumps(table.columns, separators=(",", ":")).encode()


def changes(stored: DayTable | None, table: DayTable) -> TableChanges:
    """Compare the table with what is stored, so that nothing else has to remember which days it changed."""
    if (
        stored is None
        or stored.columns != table.columns
        or not stored.first_day <= table.first_day <= stored.last_day <= table.last_day
    ):
        return TableChanges(None, {}, pack_rows(table))
    dropped = table.first_day - stored.first_day
    kept, differs = len(stored) - dropped, np.ones(len(table), bool)
    kernel.compare_rows(before=stored.data[dropped:], after=table.data[:kept], differs=differs[:kept])
    changed = differs.nonzero()[0]
    rows = pack_rows(table, changed)
    replaced = {place: row for place, row in zip(changed.tolist(), rows, strict=True) if place < kept}
    return TableChanges(dropped, replaced, rows[len(replaced) :])


def pack_rows(table: DayTable, rows: IntArray | None = None) -> list[bytes]:
    """Return these rows, by default all, as they are stored."""
    rows = np.arange(len(table)) if rows is None else rows
    packed = np.empty((len(rows), len(table.columns) + table.dtype.itemsize), np.uint8)
    lengths = np.empty(len(rows), np.int32)
    kernel.pack_rows(**_row_layout(table.columns), table=table.data[rows], packed=packed, lengths=lengths)
    bodies = (body[:length].tobytes() for body, length in zip(packed, lengths.tolist(), strict=True))
    return [
        crc32(body, table.first_day + row).to_bytes(kernel.CHECKSUM_BYTES, "little") + body
        for body, row in zip(bodies, rows.tolist(), strict=True)
    ]


def unpack_table(columns: bytes | None, days: tuple[int, int], rows: Sequence[bytes]) -> DayTable:
    """Return the table of these `days`, the first and the last. Raise CorruptStateError if it is damaged."""
    try:
        table, wanted = DayTable(_parse_columns(columns), days[0]), range(days[0], days[1] + 1)
        if len(rows) != len(wanted):
            raise ValueError(f"there are {len(rows)} rows for {len(wanted)} days")
        table.data = np.empty((len(rows), table.dtype.itemsize), np.uint8)
        fault = kernel.unpack_rows(
            **_row_layout(table.columns),
            packed=np.frombuffer(b"".join(rows), np.uint8),
            checksums=np.fromiter(map(crc32, map(_after_checksum, rows), wanted), np.uint32, len(rows)),
            table=table.data,
        )
        if fault == kernel.WRONG_CHECKSUM:
            raise ValueError("a row's checksum is wrong")
        if fault:
            raise ValueError("its rows do not have its columns")
    except (ValueError, TypeError) as error:
        raise CorruptStateError(f"the stored curves are corrupt: {error}") from None
    return table


@lru_cache(maxsize=256)
def _row_layout(columns: tuple[Column, ...]) -> dict[str, Any]:
    """The kernel's description of a row with these columns."""
    blank, cells = DayTable(columns, days=1), []
    for name, kind, shape in columns:
        cell, offset = blank.dtype.fields[name][:2]  # type: ignore[index]
        cells.append((offset, cell.itemsize, kind == "<f8" and bool(shape)))
    return {"cells": np.array(cells, np.int32), "blank": blank.data[0]}


@lru_cache(maxsize=256)
def _parse_columns(text: bytes) -> tuple[Column, ...]:
    columns = tuple((name, kind, tuple(shape)) for name, kind, shape in json.loads(text))
    if any(np.dtype(kind).kind not in "biuf" for _, kind, _ in columns):
        raise ValueError("a column is not of numbers")
    return columns
