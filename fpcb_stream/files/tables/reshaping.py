"""Reshapes tables with a column for each day, or with merged dates, so that each row has a whole time."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import dropwhile, pairwise

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.numbers import whole_number
from fpcb_stream.files.cells.timestamps import kind_of
from fpcb_stream.files.table import SAMPLE_ROWS, Row, Table, cell_at, strip

_FEWEST_CLOCKS = 6
_ROWS_SEARCHED = 40


def reshape(table: Table, head: list[Row], pattern: str | None) -> Table:
    """The reshaped table, or the same one if it needs no change."""
    return _from_day_columns(table, head, pattern) or _with_dates_filled(table, head, pattern) or table


def _from_day_columns(table: Table, head: list[Row], pattern: str | None) -> Table | None:
    """Dates across the top, and the times of day down the side."""
    tops = (n for n in range(min(len(head), _ROWS_SEARCHED)) if _day_columns(head[n:], pattern))
    if (position := next(tops, None)) is None:
        return None
    (top, header), *body = head[position:]
    days = _day_columns(head[position:], pattern)
    if len(head) == SAMPLE_ROWS:
        raise InputError("has one column per day, and more rows than a day has times; split it into tables")
    name = (
        "time" if kind_of(body[0][1][0]) else header[0] if vocabulary.PERIOD.within(header[0]) else "period"
    )

    def rows() -> Iterator[Row]:
        yield from head[:position]
        yield top, ["date", name, "value"]
        for day in days:
            yield from ((line, [header[day], cells[0], cell_at(cells, day)]) for line, cells in body)

    return replace(table, rows=rows, description=f"{table.description}, one column per day")


def _day_columns(rows: list[Row], pattern: str | None) -> list[int]:
    """The columns in which the first row has a date, if the rows under it open with times of day."""
    days = [column for column, cell in enumerate(rows[0][1]) if column and kind_of(cell, pattern) == "date"]
    below = [cells for _, cells in rows[1 : 1 + _FEWEST_CLOCKS]]
    if len(days) < 2 or len(below) < _FEWEST_CLOCKS:
        return []
    if any(kind_of(cell, pattern) in ("stamp", "date") for cells in below for cell in cells):
        return []
    numbered = [whole_number(cells[0]) for cells in below] == list(range(1, len(below) + 1))
    return days if numbered or all(kind_of(cells[0]) == "clock" for cells in below) else []


def _with_dates_filled(table: Table, head: list[Row], pattern: str | None) -> Table | None:
    """A date on the first row of its day only, as merged cells are saved."""
    openings = (
        (line, column)
        for (line, cells), (_, following) in pairwise(head)
        for column in range(min(len(cells), len(following), 4) - 1)
        if not following[column]
        and kind_of(cells[column], pattern) == "date"
        and kind_of(cells[column + 1]) == kind_of(following[column + 1]) == "clock"
    )
    first_line, column = next(openings, (0, 0))
    timed = (
        cells for _, cells in dropwhile(lambda row: row[0] < first_line, head) if len(cells) > column + 1
    )
    if not first_line or Counter(bool(cells[column]) for cells in timed).most_common(1)[0][0]:
        return None

    def rows() -> Iterator[Row]:
        day = ""
        for line, cells in table.rows():
            if strip(cell_at(cells, column)):
                day = cells[column]
            elif line > first_line and kind_of(strip(cell_at(cells, column + 1))) == "clock":
                cells[column] = day
            yield line, cells

    return replace(table, rows=rows, description=f"{table.description}, each date given once")
