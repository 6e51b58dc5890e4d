"""Tables with one row per day and one column per time of day."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.feeds.files.options import Stamp
from fpcb_stream.feeds.files.periods import period_minutes
from fpcb_stream.feeds.files.stamps import HOUR, WALL, parse_clock
from fpcb_stream.feeds.files.table import cell_at

_FEWEST_COLUMNS = 6
_CLOCK = re.compile(r"\d\d?[:h]\d\d.*|\d\d? ?[ap]m.*|\d\d\.\d\d$", re.IGNORECASE)


@dataclass(frozen=True)
class DayColumns:
    columns: list[int]
    times: list[int]  # milliseconds after midnight
    step: int
    intervals: bool  # each column names a whole interval, of which `times` has the start
    stamp: Stamp | None
    last_in_header: bool

    def cells(self, cells: list[str], midnight: int) -> Iterator[tuple[int, int, str]]:
        """Each value of a day's row, after the two parts of its `Moment`."""
        texts = [cell_at(cells, column) for column in self.columns]
        regular = DAY // self.step
        extra = cells[self.columns[-1] + 1 :] if self.last_in_header and len(texts) == regular else []
        if sum(bool(cell.strip()) for cell in extra) == HOUR // self.step:
            texts += extra[: HOUR // self.step]
        filled = max((count for count, text in enumerate(texts, 1) if text.strip()), default=0)
        # A row with an hour more or less than usual lists the real slots of a day when the clocks change.
        changed = abs(filled - regular) * self.step == HOUR and len(self.times) >= regular
        if changed and (filled > regular or all(map(str.strip, texts[:filled]))):
            for count, text in enumerate(texts):
                yield midnight, self.times[0] + count * self.step, text
        else:
            for time, text in zip(self.times, texts, strict=False):
                if time - self.times[0] < DAY:
                    yield midnight + time, WALL, text


def find_day_columns(header: list[str]) -> DayColumns | None:
    return _by_clock(header) or _by_number(header)


def _by_clock(header: list[str]) -> DayColumns | None:
    found = {}
    for column, name in enumerate(header):
        match = _CLOCK.search(name)
        text = re.sub(r"\s*[(\[].*", "", match[0]) if match else ""
        if clock := parse_clock(text, dashed=True):
            found[column] = clock
    if len(found) < _FEWEST_COLUMNS:
        return None
    times = [clock.time for clock in found.values()]
    if times[-1] == 0:
        times[-1] = DAY
    steps = sorted(later - earlier for earlier, later in pairwise(times))
    step = steps[len(steps) // 2]
    if step <= 0:
        return None
    if steps[0] < -12 * HOUR:  # a gas day runs on past midnight
        times = [time + DAY * (time < times[0]) for time in times]
    intervals = all(clock.length for clock in found.values())
    stamp: Stamp | None = "end" if times[-1] == DAY and times[0] == step and not intervals else None
    return DayColumns(list(found), times, step, intervals, stamp, not any(header[max(found) + 1 :]))


def _by_number(header: list[str]) -> DayColumns | None:
    """Such as 1 to 48, HE01 to HE24, or hh_0 to hh_47."""
    families: dict[str, dict[int, int]] = {}
    for column, name in enumerate(header):
        if match := re.fullmatch(r"(\D*)(\d{1,3})(\D*)", name):
            families.setdefault(f"{match[1]}#{match[3]}", {})[column] = int(match[2])
    found = max(families.values(), key=len, default={})
    numbers, minutes = list(found.values()), period_minutes(len(found))
    if minutes is None or numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return None
    step = minutes * MINUTE
    times = [count * step for count in range(len(numbers))]
    return DayColumns(list(found), times, step, True, None, not any(header[max(found) + 1 :]))
