"""The flags with which a user describes a file."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Stamp: TypeAlias = Literal["start", "end"]
DecimalMark: TypeAlias = Literal[".", ","]


@dataclass(frozen=True)
class FileOptions:
    """The user's description of a file. What is left unset is detected. docs/files.md describes each."""

    column: str | None = None
    time_column: str | None = None
    series_column: str | None = None
    timezone: str | None = None
    stamp: Stamp | None = None
    date_format: str | None = None
    decimal: DecimalMark | None = None
    missing: tuple[str, ...] = ()
    encoding: str | None = None
    sheet: str | None = None
    where: tuple[str, ...] = ()  # each is COLUMN=PATTERN
    table: int | None = None  # counted from 1
    all_columns: bool = False

    @property
    def date_pattern(self) -> str | None:
        """`date_format`, if it is a `strptime` pattern."""
        return self.date_format if "%" in (self.date_format or "") else None
