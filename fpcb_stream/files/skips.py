"""Counts of the rows that gave no reading, or a doubtful one, by reason."""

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
UNSET_CLOCK = "a time from a clock that had not been set"
FORWARD_ESTIMATE = "a forward estimate in place of a reading"
SUBSTITUTED = "a value that the provider estimated or substituted"

_LINES_SHOWN = 8


@dataclass
class Tally:
    """The rows that share one reason: how many, where the first are, and the text of one."""

    count: int = 0
    lines: list[int] = field(default_factory=list)  # the first few, and one more to show that there are more
    example: str = ""

    def add(self, line: int) -> None:
        self.count += 1
        if len(self.lines) <= _LINES_SHOWN and line not in self.lines:
            self.lines.append(line)

    def add_all(self, lines: IntArray) -> None:
        self.count += len(lines)
        self.lines = sorted({*self.lines, *lines.tolist()})[: _LINES_SHOWN + 1]

    def where(self, noun: str = "line") -> str:
        lines = sorted(self.lines)
        numbers = ", ".join(map(str, lines[:_LINES_SHOWN])) + (", ..." if len(lines) > _LINES_SHOWN else "")
        example = f": {quote(self.example)}" if self.example else ""
        return f"{noun}{'s' * (len(lines) > 1)} {numbers}{example}"


class Skips:
    """The rows of one file that were skipped (`reasons`), or used with a reservation (`kept`)."""

    def __init__(self) -> None:
        self.reasons: dict[str, Tally] = {}
        self.kept: dict[str, Tally] = {}

    def add(self, reason: str, line: int, example: str = "") -> None:
        if reason not in self.reasons:
            self.reasons[reason] = Tally(example=example.strip())
        self.reasons[reason].add(line)

    def add_all(self, reason: str, lines: IntArray) -> None:
        if len(lines):
            self.reasons.setdefault(reason, Tally()).add_all(lines)

    def keep(self, reason: str, line: int) -> None:
        self.kept.setdefault(reason, Tally()).add(line)

    def count(self, *reasons: str) -> int:
        return sum(self.reasons[reason].count for reason in reasons if reason in self.reasons)

    def describe(self, noun: str = "line") -> list[str]:
        """One sentence for each reason. `noun` is what the rows' numbers count."""
        return [
            f"{verb} {tally.count:,} with {reason} ({tally.where(noun)})"
            for verb, tallies in (("skipped", self.reasons), ("kept", self.kept))
            for reason, tally in tallies.items()
        ]
