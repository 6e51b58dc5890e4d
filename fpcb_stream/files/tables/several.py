"""Files with several tables: which hold readings, and where one ends and the next begins."""

import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import takewhile

from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.dates import DATE
from fpcb_stream.files.cells.numbers import is_number
from fpcb_stream.files.cells.timestamps import is_dated, kind_of, parse_serial
from fpcb_stream.files.selection import Part, Selection
from fpcb_stream.files.table import Row, Table, cell_at, strip

_FEWEST_ROWS = 3  # one or two dated rows are a title
_LONGEST_HEADING = 200
_YEAR = re.compile(r"(?:19|20)\d\d")
_TWO_DIGITS = re.compile(r"\d\d")


def likely_readings(tables: Mapping[str, Table]) -> list[str]:
    """The names of the tables that have dated rows; or of all, if none has."""
    counts = {
        name: sum(_dated_column(cells, None) is not None for _, cells in table.head(_LONGEST_HEADING))
        for name, table in tables.items()
    }
    return [name for name, count in counts.items() if count >= min(_FEWEST_ROWS, max(counts.values()))]


@dataclass
class Block:
    """A run of rows of readings, and the rows of text above it."""

    heading: list[Row]
    first_line: int
    last_line: int
    rows: int = 1
    next_heading: int = sys.maxsize  # the line at which the text after it begins

    @property
    def title(self) -> list[str]:
        """The lines of the heading, without those that differ between the pages or months of one table."""
        texts = (" ".join(filter(None, cells)) for _, cells in self.heading)
        return [text for text in texts if not (DATE.search(text) or vocabulary.PAGE.within(text))]


def find_tables(table: Table, pattern: str | None) -> list[Part[Block]]:
    """The blocks of a table, in order. A row of words with no date ends one."""
    blocks: list[Block] = []
    heading: list[Row] = []
    column: int | None = None
    width = 0
    for line, cells in table.rows():
        # Most rows have the shape of the one before, and need no closer look.
        if heading or column is None or len(cells) != width or not _TWO_DIGITS.search(cells[column]):
            cells = [strip(cell) for cell in cells]
            column, width = _dated_column(cells, pattern), len(cells)
        if column is None:
            if _is_heading(cells) or (heading and any(cells)):
                if blocks and not heading:
                    blocks[-1].next_heading = line
                heading = [*heading[-_LONGEST_HEADING:], (line, cells)]
        elif heading or not blocks:
            if blocks and blocks[-1].rows < _FEWEST_ROWS:
                heading = blocks.pop().heading + heading
            blocks.append(Block(heading, line, line))
            heading = []
        else:
            blocks[-1].last_line = line
            blocks[-1].rows += 1
    if len(blocks) > 1 and blocks[-1].rows < _FEWEST_ROWS:
        blocks.pop()
    return [Part(f"lines {block.first_line} to {block.last_line}", block) for block in blocks]


def one_table(table: Table, selection: Selection, pattern: str | None) -> Table:
    """The block that `--table` names, under its own header or else the first block's."""
    tables = find_tables(table, pattern)
    if not tables:
        return table
    number, block, first = selection.number, selection.take(tables).content, tables[0].content
    is_later = block is not first
    top = [row for row in table.head(_LONGEST_HEADING) if row[0] < first.first_line] if is_later else []
    has_header = any(_is_header(cells) for _, cells in block.heading)
    start = 0 if not is_later else block.heading[0][0] if has_header else block.first_line

    def rows() -> Iterator[Row]:
        yield from [] if has_header else top
        yield from (
            row for row in takewhile(lambda row: row[0] < block.next_heading, table.rows()) if row[0] >= start
        )

    titles = table.titles + tuple(cells for _, cells in top if has_header)
    return replace(table, rows=rows, titles=titles, description=f"{table.description}, table {number}")


def _dated_column(cells: list[str], pattern: str | None) -> int | None:
    """Where a row of readings has its date, or its year. None for any other row."""
    for column, cell in enumerate(cells if len(cells) > 1 else []):
        in_parts = _YEAR.fullmatch(cell) and all(is_number(cell_at(cells, column + n)) for n in (1, 2))
        if in_parts or is_dated(cell, pattern) or (column == 0 and parse_serial(cell)):
            return column
    return None


def _is_heading(cells: list[str]) -> bool:
    """Whether a row with no date is a title or a header, and neither a spoilt reading nor a total."""
    first = next(filter(None, cells), "")
    if kind_of(first) or not any(map(str.isalpha, first)) or vocabulary.PAGE.within(first):
        return False
    return _is_header(cells) or not any(map(is_number, cells)) or vocabulary.SERIES.within(first)


def _is_header(cells: list[str]) -> bool:
    names = [cell for cell in cells if cell]
    timed = any(map(vocabulary.TIME.within, names)) and not any(map(DATE.search, names))
    return timed and len(names) > 1 and (len(names) > 20 or not any(map(is_number, names)))
