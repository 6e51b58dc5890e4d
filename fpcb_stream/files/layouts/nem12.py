"""NEM12, the interval meter format of Australia's electricity market.

A 200 record opens a channel, each 300 record is one day of it, and 400 records grade parts of that day.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.numbers import ValueReader, is_number, whole_number
from fpcb_stream.files.cells.timestamps import WALL, StampParser
from fpcb_stream.files.layout import Layout, Observation, Timing
from fpcb_stream.files.layouts.series_names import SeriesNumbers, choose_label
from fpcb_stream.files.options import FileOptions
from fpcb_stream.files.skips import BAD_TIME, Skips
from fpcb_stream.files.table import Row, Table, cell_at, listing, quote, strip

_MARKET_TIME = "Etc/GMT-10"  # UTC+10 all year, in every state
_NULL = "N"


@dataclass(frozen=True)
class _Channel:
    meter: str
    suffix: str
    unit: str
    minutes: int

    @property
    def label(self) -> str:
        return f"{self.meter}-{self.suffix}"


def is_nem12(head: list[Row]) -> bool:
    starts = [cells for _, cells in head[:3]]
    if _record(starts[0]) == 100 and cell_at(starts[0], 1).upper() == "NEM13":
        raise InputError("is NEM13, which holds a read for each bill and no intervals; ask for NEM12")
    declared = any(_record(cells) == 100 and cell_at(cells, 1).upper() == "NEM12" for cells in starts)
    return declared or (list(map(_record, starts[:2])) == [200, 300] and len(starts[1]) > 24)


def nem12_layout(table: Table, name: str | None, options: FileOptions, most: int, skips: Skips) -> Layout:
    units: dict[str, str] = {}
    for line, cells in table.rows():
        if _record(cells) == 200:
            channel = _channel(line, cells)
            if units.setdefault(channel.label, channel.unit).casefold() != channel.unit.casefold():
                raise InputError(
                    f"line {line}: {channel.label} changes from {units[channel.label]} to {channel.unit}; "
                    "split the file there"
                )
    labels = list(units)
    if options.column and not (labels := _matching(labels, options.column)):
        raise InputError(f"--column: there is no channel {quote(options.column)}; there are {listing(units)}")
    if name is not None:
        hint = "choose a channel with --column, or leave --series out to send them all"
        labels = [choose_label(_matching(labels, name) or labels, name, hint)]
    numbers = SeriesNumbers(name, None if name is None else labels[0], most)
    values = ValueReader(options.decimal or ".", "", options.missing, skips)
    shown = listing((f"{label} in {units.get(label)}" for label in labels), 4).replace('"', "")
    return Layout(
        _observations(table, set(labels), numbers, values, skips),
        numbers.names,
        f"NEM12, values from {shown}",
        Timing("its 300 records", intervals=True, zone=_MARKET_TIME),
    )


def _record(cells: list[str]) -> int | None:
    return whole_number(cell_at(cells, 0))


def _matching(labels: list[str], wanted: str) -> list[str]:
    """By the whole label, the meter alone or the channel alone."""
    return [label for label in labels if wanted.upper() in (label.upper(), *label.upper().rsplit("-", 1))]


def _channel(line: int, cells: list[str]) -> _Channel:
    meter, suffix, unit, minutes = (strip(cell_at(cells, column)) for column in (1, 4, 7, 8))
    length = whole_number(minutes)
    if not length or 1440 % length:
        raise InputError(f"line {line}: the 200 record's interval length is {quote(minutes)}, not minutes")
    return _Channel(meter, suffix, unit, length)


def _observations(
    table: Table, wanted: set[str], numbers: SeriesNumbers, values: ValueReader, skips: Skips
) -> Iterator[Observation]:
    parser = StampParser("ymd")
    channel = None
    day: list[Observation] = []  # held back until its 400 records have been seen

    def withdraw(line: int, first: int, last: int) -> None:
        for index in range(max(first, 1) - 1, min(last, len(day))):
            if not math.isnan(day[index][4]):
                day[index] = (*day[index][:4], math.nan)
                skips.add("null quality", line)

    for line, cells in table.rows():
        record = _record(cells)
        if record == 400:
            first, last = (whole_number(cell_at(cells, column)) for column in (1, 2))
            if strip(cell_at(cells, 3)).upper() == _NULL and first and last:
                withdraw(line, first, last)
            continue
        if not any(map(strip, cells)):
            continue
        yield from day
        day = []
        if record == 200:
            channel = _channel(line, cells)
        elif record != 300 or channel is None:
            if record not in (100, 500, 900):
                skips.add("no place in NEM12", line, ",".join(cells))
        elif channel.label in wanted:
            step = channel.minutes * MINUTE
            count, midnight = DAY // step, parser.parse(cell_at(cells, 1))
            texts, quality = cells[2 : 2 + count], strip(cell_at(cells, 2 + count))
            if midnight is None:
                skips.add(BAD_TIME, line, cell_at(cells, 1))
            elif len(texts) < count or is_number(quality) or texts[-1].strip()[:1].isupper():
                skips.add(f"other than {count} values in the day", line)
            else:
                series = numbers[channel.label]
                for index, text in enumerate(texts):
                    day.append((line, series, midnight[0] + index * step, WALL, values.read(text, line)))
                if quality.upper() == _NULL:
                    withdraw(line, 1, count)
    yield from day
