"""`--where`: leaves a table with only the rows that match."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import islice

from fpcb_stream.files.selection import Condition
from fpcb_stream.files.table import SAMPLE_ROWS, Row, cell_at, strip
from fpcb_stream.files.tables.sheet import Sheet

_LABELS_LISTED = 13


def filter_rows(sheet: Sheet, conditions: Mapping[int, Condition]) -> Sheet:
    """The sheet without the rows of data that fail the condition of any column. Some row must be left."""
    for column, condition in conditions.items():
        sheet = _filter(sheet, column, condition)
    return sheet


def _filter(sheet: Sheet, column: int, condition: Condition) -> Sheet:
    matches, dated = lru_cache(4096)(condition.matches), sheet.dated

    def rows() -> Iterator[Row]:
        for line, cells in sheet.body():
            # Titles and repeated headers stay, as they show where another table begins.
            if matches(cell_at(cells, column)) or not any(map(str.isdigit, cell_at(cells, dated.column))):
                yield line, cells

    data = ([strip(cell) for cell in cells] for _, cells in rows() if dated.is_data(cells))
    if sample := list(islice(data, SAMPLE_ROWS)):
        return replace(sheet, table=replace(sheet.table, rows=rows), sample=sample)
    found: dict[str, None] = {}
    for _, cells in sheet.body():
        label = strip(cell_at(cells, column))
        if label not in found and len(found) < _LABELS_LISTED and dated.is_data(cells):
            found[label] = None
    raise condition.unmatched(found)
