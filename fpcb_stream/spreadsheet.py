"""CSV in which text stays text when a spreadsheet opens it."""

import re
from collections.abc import Iterable
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_CELL_ENDS = re.compile(r'[",;\t\r\n]')  # the csv module would not quote a semicolon, a tab or a lone CR


def csv_line(values: Iterable[Any]) -> str:
    r"""One row, with its line end. None is an empty cell, and a number keeps every digit.

    >>> csv_line(["=1+1", "a;b", -0.1 - 0.2, None])
    '\'=1+1,"a;b",-0.30000000000000004,\n'
    """
    return ",".join(map(_cell, values)) + "\n"


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return str(value)
    if isinstance(value, str) and _FORMULA.match(value):
        value = f"'{value}"
    text = "" if value is None else str(value)
    return '"' + text.replace('"', '""') + '"' if _CELL_ENDS.search(text) else text
