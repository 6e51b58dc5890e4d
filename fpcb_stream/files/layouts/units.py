"""A column that gives each row's unit, which must not change within a series."""

import re
from functools import lru_cache

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.table import quote
from fpcb_stream.files.tables.sheet import Sheet


class Units:
    def __init__(self, sheet: Sheet, taken: set[int]) -> None:
        named = [c for c in sheet.columns if c not in taken and vocabulary.UNIT_NAME.match(sheet.name(c))]
        self.column = named[0] if len(named) == 1 else None
        self._first: dict[int, str] = {}
        self._change = ""

    def see(self, line: int, series: int, cell: str) -> None:
        if _plain(cell) and _plain(first := self._first.setdefault(series, cell)) != _plain(cell):
            self._change = (
                self._change or f"line {line}: the unit changes from {quote(first)} to {quote(cell)}"
            )

    def check(self) -> None:
        if self._change:
            raise InputError(f"{self._change}; convert the values, or tell series apart with --series-column")


@lru_cache(256)
def _plain(unit: str) -> str:
    """
    >>> _plain("µg/m³") == _plain("ug m-3 (BAM)")
    True
    """
    return vocabulary.words(re.sub(r"\(.*", "", unit)).replace("μ", "u").replace(" ", "")
