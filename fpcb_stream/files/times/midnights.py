"""Handles days that run past midnight under one date, and daily totals that look like midnights."""

from itertools import pairwise

from fpcb_stream.days.calendar import DAY
from fpcb_stream.files.cells.dates import DATE
from fpcb_stream.files.cells.timestamps import HOUR, WALL, Moment, kind_of
from fpcb_stream.files.layout import ReadTime, attempt
from fpcb_stream.files.table import cell_at
from fpcb_stream.files.tables.sheet import Sheet


def day_opening(sheet: Sheet, read: ReadTime) -> int:
    """The time of day before which a row belongs to the morning after its date, or 0.

    Some meters write 23:30 and then 00:00 under one date, meaning 24:00, and a gas day runs on until 06:00.
    """
    moments = (attempt(read, cells) for cells in sheet.sample)
    times = [moment[0] for moment in moments if moment and moment[1] == WALL]

    def steady(opening: int) -> list[bool]:
        """For each three rows that follow closely on each other, whether they pass midnight."""
        moved = [time + DAY * (time % DAY < opening) for time in times]
        return [
            a // DAY != c // DAY
            for a, b, c in zip(moved, moved[1:], moved[2:], strict=False)
            if 0 < abs(b - a) <= HOUR and abs(c - b) <= HOUR and (b - a) * (c - b) > 0
        ]

    if not any(a // DAY == b // DAY and abs(b - a) >= DAY - HOUR for a, b in pairwise(times)) or any(
        steady(0)
    ):
        return 0
    openings = {max(a, b) % DAY for a, b in pairwise(times) if DAY < abs(b - a) <= DAY + HOUR}
    best = max(
        [1, *sorted(openings)[:3], times[0] % DAY, times[-1] % DAY], key=lambda time: len(steady(time))
    )
    return best if any(steady(best)) else 0


def after_midnight(opening: int, read: ReadTime, cells: list[str]) -> Moment | None:
    moment = read(cells)
    return (moment[0] + DAY, WALL) if moment and moment[1] == WALL and moment[0] % DAY < opening else moment


def has_day_totals(sheet: Sheet, column: int) -> bool:
    """Whether rows with a bare date are totals, which shows in that midnight having a row of its own."""
    midnights = {cell for cells in sheet.sample if kind_of(cell := cell_at(cells, column)) == "date"}
    bare = set(filter(DATE.fullmatch, midnights))
    return any(match[0] in bare for match in map(DATE.match, midnights - bare) if match)
