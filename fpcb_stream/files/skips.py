"""The rows that gave no reading, by reason."""

from dataclasses import dataclass, field

from fpcb_stream.arrays import IntArray
from fpcb_stream.files.table import quote

NO_VALUE = "no value"
BAD_VALUE = "a value that is not a number"
BAD_TIME = "no readable time"
OTHER_DECIMAL = "the other decimal mark"
OTHER_UNIT = "another unit"
OTHER_ORDER = "day and month in the other order"
REPEATED = "a time that a later row repeats"
OTHER_TABLE = "the columns of another table"
EXTRA_CELLS = "more cells than the header has"

_LINES_SHOWN = 8


@dataclass
class Skipped:
    count: int = 0
    lines: list[int] = field(default_factory=list)  # the first few, and one more to show that there are more
    example: str = ""

    def where(self) -> str:
        lines = sorted(self.lines)
        numbers = ", ".join(map(str, lines[:_LINES_SHOWN])) + (", ..." if len(lines) > _LINES_SHOWN else "")
        example = f": {quote(self.example)}" if self.example else ""
        return f"line{'s' * (len(lines) > 1)} {numbers}{example}"


class Skips:
    def __init__(self) -> None:
        self.reasons: dict[str, Skipped] = {}

    def add(self, reason: str, line: int, example: str = "") -> None:
        skipped = self.reasons.get(reason)
        if skipped is None:
            skipped = self.reasons[reason] = Skipped(example=example.strip())
        skipped.count += 1
        if len(skipped.lines) <= _LINES_SHOWN and line not in skipped.lines:
            skipped.lines.append(line)

    def add_all(self, reason: str, lines: IntArray) -> None:
        if len(lines):
            skipped = self.reasons.setdefault(reason, Skipped())
            skipped.count += len(lines)
            skipped.lines = sorted({*skipped.lines, *lines.tolist()})[: _LINES_SHOWN + 1]

    def count(self, *reasons: str) -> int:
        return sum(self.reasons[reason].count for reason in reasons if reason in self.reasons)

    def describe(self) -> list[str]:
        return [
            f"skipped {skipped.count:,} with {reason} ({skipped.where()})"
            for reason, skipped in self.reasons.items()
        ]
