"""`Table`, the form that every file format is read into, and helpers for its cells."""

import unicodedata
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

Row: TypeAlias = tuple[int, list[str]]  # the line number, and the cells

SAMPLE_ROWS = 2000
_UNSEEN = str.maketrans("\u00a0\u202f", "  ", "\ufeff\u200b\u200e\u200f")


class TypedNumber(str):
    """A cell that its format stores as a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Table:
    """A file's content as numbered rows of text cells."""

    rows: Callable[[], Iterator[Row]]  # each call starts again; one pass at a time
    description: str
    separator: str = ""
    names: tuple[str, ...] | None = None  # where the format keeps them apart from the rows
    titles: tuple[list[str], ...] = ()  # rows of metadata that it keeps apart
    serial_shift: int = 0  # days to add to a count of days, for a workbook that counts from 1904

    def head(self, count: int = SAMPLE_ROWS) -> list[Row]:
        """The first rows that are not blank, with their cells stripped."""
        stripped = ((line, [strip(cell) for cell in cells]) for line, cells in self.rows())
        return list(islice((row for row in stripped if any(row[1])), count))


def strip(cell: str) -> str:
    """Remove padding, and the marks with which spreadsheets keep a cell as text."""
    if isinstance(cell, TypedNumber):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_UNSEEN)
    cell = cell.strip().strip("\x00\x1a")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'") if cell.startswith("'") else cell


def cell_at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def quote(text: str) -> str:
    """A cell or a name, fit for a one-line message."""
    text = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in " ".join(text[:200].split()))
    return f'"{text}"' if len(text) <= 70 else f'"{text[:67]}..."'


def listing(names: Iterable[str], most: int = 12) -> str:
    """The first few names, quoted, for a message."""
    shown = list(islice(names, most + 1))
    return ", ".join(map(quote, shown[:most])) + (", ..." if len(shown) > most else "")
