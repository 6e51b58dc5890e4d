"""A table of days as stored blocks of rows, so that a day's close rewrites only the first and the last.

A block is a CRC-32 and the rows of some days in turn. A row is a byte for each column that gives its cell's
form, and then the cells:

- a blank cell takes no room;
- a curve of up to six decimals, as most sensors give, is kept as scaled integers in as few bytes as hold
  them, and loses no bit;
- 16-bit integers are kept in a byte each if they all fit;
- any other cell is kept as it lies in the table.

The CRC-32 starts from the block's first day, so a block that is out of place is noticed too. The loops are in
model/kernel/stored_rows.c.
"""

import json
from bisect import bisect_right
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fpcb_stream.model import kernel
from fpcb_stream.model.table import Column, DayTable
from fpcb_stream.store.format.codec import CorruptStateError, is_intact, with_checksum

# Longer blocks are quicker to read, and shorter ones to rewrite. A reader takes any length.
_BLOCK_DAYS = 16


class StoredTable(NamedTuple):
    """A table that was read, which notes the days that change, and where its blocks lay."""

    table: DayTable
    starts: list[int]  # each block's first day
    last_day: int


class TableChanges(NamedTuple):
    """What turns the stored blocks of one table into those of another."""

    dropped: int | None  # how many of the first blocks go; None if all do
    replaced: dict[int, bytes]  # by their place among those that stay
    appended: list[bytes]


def pack_columns(table: DayTable) -> bytes:
    """Return the table's declaration, which its rows cannot be read without."""
    return json.dumps(table.columns, separators=(",", ":")).encode()


def changes(stored: StoredTable | None, table: DayTable) -> TableChanges:
    """Return the blocks to write, given what was read."""
    if (
        stored is None
        or stored.table is not table
        or table.written is None
        or not stored.starts
        or not stored.starts[0] <= table.first_day <= stored.last_day <= table.last_day
    ):
        return TableChanges(None, {}, pack_table(table))
    dropped = bisect_right(stored.starts, table.first_day) - 1
    kept = [table.first_day, *stored.starts[dropped + 1 :]]
    starts = [
        *kept,
        *range(max(kept[-1] + _BLOCK_DAYS, stored.last_day + 1), table.last_day + 1, _BLOCK_DAYS),
    ]
    changed = {bisect_right(starts, day) - 1 for day in table.written if starts[0] <= day <= table.last_day}
    if table.first_day != stored.starts[dropped]:
        changed.add(0)
    stops = [*starts[1:], table.last_day + 1]
    blocks = {place: _pack_block(table, starts[place], stops[place]) for place in sorted(changed)}
    appended = [blocks.pop(place) for place in range(len(kept), len(starts))]
    return TableChanges(dropped, blocks, appended)


def pack_table(table: DayTable) -> list[bytes]:
    """Return all its blocks."""
    starts = range(table.first_day, table.last_day + 1, _BLOCK_DAYS)
    return [_pack_block(table, start, start + _BLOCK_DAYS) for start in starts]


def unpack_table(columns: bytes | None, days: tuple[int, int], blocks: Sequence[bytes]) -> StoredTable:
    """Return the table of these `days`, the first and the last. Raise CorruptStateError if it is damaged."""
    try:
        table, packed = DayTable(_parse_columns(columns), days[0]), b"".join(blocks)
        if not 0 <= days[1] + 1 - days[0] <= len(packed):
            raise ValueError("some of its days are missing")
        first_rows = np.empty(len(blocks), np.int32)
        fits = kernel.unpack_rows(
            **_row_layout(table.columns),
            packed=np.frombuffer(packed, np.uint8),
            lengths=np.array([*map(len, blocks)], np.int32),
            table=table.allot(days[1] + 1 - days[0]),
            first_rows=first_rows,
        )
        if not fits:
            raise ValueError("its rows are not those of its days and columns")
        starts = (first_rows + days[0]).tolist()
        if not all(map(is_intact, blocks, starts)):
            raise ValueError("a checksum is wrong")
    except (ValueError, TypeError) as error:
        raise CorruptStateError(f"the stored curves are corrupt: {error}") from None
    table.written = set()
    return StoredTable(table, starts, days[1])


def _pack_block(table: DayTable, first_day: int, stop_day: int) -> bytes:
    rows = table.data[first_day - table.first_day : stop_day - table.first_day]
    packed = np.empty(len(rows) * (len(table.columns) + table.dtype.itemsize), np.uint8)
    body = packed[: kernel.pack_rows(**_row_layout(table.columns), table=rows, packed=packed)].tobytes()
    return with_checksum(body, first_day)


@lru_cache(maxsize=256)
def _row_layout(columns: tuple[Column, ...]) -> dict[str, Any]:
    """The kernel's description of a row with these columns."""
    blank, cells = DayTable(columns, days=1), []
    for name, kind, shape in columns:
        cell, offset = blank.dtype.fields[name][:2]  # type: ignore[index]
        packs_as = {"<f8": kernel.KIND_CURVE, "<i2": kernel.KIND_INT16} if shape else {}
        cells.append((offset, cell.itemsize, packs_as.get(kind, kernel.KIND_OTHER)))
    return {"cells": np.array(cells, np.int32), "blank": blank.data[0]}


@lru_cache(maxsize=256)
def _parse_columns(text: bytes) -> tuple[Column, ...]:
    columns = tuple((name, kind, tuple(shape)) for name, kind, shape in json.loads(text))
    if any(np.dtype(kind).kind not in "biuf" for _, kind, _ in columns):
        raise ValueError("a column is not of numbers")
    return columns
