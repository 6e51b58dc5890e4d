"""What the user has said about a file."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Stamp: TypeAlias = Literal["start", "end"]
DecimalMark: TypeAlias = Literal[".", ","]


@dataclass(frozen=True)
class FileOptions:
    """Whatever is left as None is detected. docs/files.md describes each."""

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
