"""What the user has said about a file."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class FileOptions:
    """Whatever is left as None is detected."""

    column: str | None = None
    time_column: str | None = None
    series_column: str | None = None
    timezone: str | None = None
    stamp: Literal["start", "end"] | None = None
    date_format: str | None = None
    decimal: Literal[".", ","] | None = None
