"""Tables with a header: one row per reading, or one row per day."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from fpcb_stream.days.calendar import DAY
from fpcb_stream.errors import InputError
from fpcb_stream.files.cells import vocabulary
from fpcb_stream.files.cells.numbers import ValueReader, common_unit, detect_decimal, is_number
from fpcb_stream.files.cells.timestamps import HOUR, WALL, Moment, kind_of
from fpcb_stream.files.layout import Layout, Observation, attempt
from fpcb_stream.files.layouts.day_rows import DayColumns, find_day_columns
from fpcb_stream.files.layouts.series_names import (
    UNNAMED,
    UNWANTED,
    SeriesNumbers,
    choose_label,
    detect_series_columns,
    label_reader,
    refuse_mixed_series,
)
from fpcb_stream.files.layouts.units import Units
from fpcb_stream.files.options import FileOptions
from fpcb_stream.files.skips import EXTRA_CELLS, OTHER_TABLE, Skips
from fpcb_stream.files.table import Row, cell_at, quote, strip
from fpcb_stream.files.tables.sheet import Sheet
from fpcb_stream.files.times.row_times import time_reader
from fpcb_stream.files.times.search import find_time_columns
from fpcb_stream.settings import Settings


class TabularFile:
    def __init__(
        self, sheet: Sheet, name: str | None, options: FileOptions, settings: Settings, skips: Skips
    ) -> None:
        self._sheet, self._options, self._skips = sheet, options, skips
        self._day_columns = find_day_columns(sheet, options.column)
        columns, self._taken = find_time_columns(sheet, options, dates_only=self._day_columns is not None)
        zone = options.timezone or settings.for_series(name or "").timezone
        self._times = time_reader(sheet, columns, options, zone)

        given = [sheet.find(options.column, "--column")] if options.column and not self._day_columns else []
        self._labelled, self._series = self._find_series(name, self._taken | {*given}, settings.limits.series)
        self._taken |= {*self._labelled}
        self._blank_rivals: list[int] = []
        self._columns = (
            self._day_columns.columns if self._day_columns else given or [self._value_column(name)]
        )
        self._taken |= {*self._columns}

        witnesses = (
            (column, cell)
            for column in sheet.columns
            if column not in self._taken
            for cell in sheet.filled(column)
        )
        self._decimal = options.decimal or detect_decimal(
            sheet.body, self._columns, witnesses, sheet.table.separator == ","
        )
        self._unit = common_unit(cell for column in self._columns[:24] for cell in sheet.filled(column))
        self._other_title: tuple[int, str] | None = None
        self._units = Units(sheet, self._taken)
        self._values = ValueReader(self._decimal, self._unit, options.missing, skips)

    def layout(self) -> Layout:
        sheet, days, timing = self._sheet, self._day_columns, self._times.timing
        if days:
            values = f"one row per day, values from {sheet.describe(days.columns[0])} onwards"
            timing = replace(
                timing, step=days.step, intervals=days.intervals, stamp=days.stamp or timing.stamp
            )
        else:
            values = f"values from {sheet.describe(*self._columns)}"
        traits = ["decimal comma"] * (self._decimal == ",") + [f"in {self._unit}"] * bool(self._unit)
        parts = [
            f"header on line {sheet.header_line}" * bool(sheet.header_line),
            f"series from {sheet.describe(*self._labelled)}" * bool(self._labelled),
            values + f" ({', '.join(traits)})" * bool(traits),
        ]
        return Layout(
            self._by_day(days) if days else self._by_reading(),
            self._series.names,
            ", ".join(filter(None, parts)),
            timing,
            self._check_repeats,
            self._check_rest,
        )

    def _check_repeats(self, repeats: list[list[int]]) -> None:
        sheet, columns = self._sheet, self._times.columns
        dates_alone = len(columns.date) > 1 or all(
            kind_of(cell) == "date" for cell in sheet.filled(columns.date[0])
        )
        untimed = dates_alone and not (columns.clock or self._day_columns) and max(map(len, repeats)) > 2
        if not untimed or max(map(len, repeats)) < 12:
            refuse_mixed_series(sheet, self._taken, self._labelled, repeats)
        if untimed:
            raise InputError(
                f"has several rows for each date in {sheet.describe(*columns.date)} and no time of day; "
                "name both columns with --time-column DATE,TIME"
            )
        moments = filter(None, (attempt(self._times.read, cells) for cells in sheet.sample))
        if {time % DAY // HOUR for time, basis in moments if basis == WALL} == set(range(1, 13)):
            raise InputError("its times repeat and run from 1 to 12 with no AM or PM; export a 24-hour clock")

    def _check_rest(self, conflicting: bool) -> None:
        self._units.check()
        if conflicting and self._other_title:
            line, title = self._other_title
            raise InputError(
                f"line {line}: {quote(title)} starts another table with the same times; split the file there"
            )

    def _find_series(
        self, name: str | None, taken: set[int], most: int
    ) -> tuple[tuple[int, ...], SeriesNumbers]:
        sheet, given = self._sheet, self._options.series_column
        columns = (
            sheet.find_all(given, "--series-column") if given else detect_series_columns(sheet, taken, name)
        )
        if name is None and not columns:
            raise InputError(
                "name its series with --series, or the column that names them with --series-column"
            )
        if name is None or not columns:
            return columns, SeriesNumbers(name, None if columns else "", most)
        label_of = label_reader(columns)
        labels = (strip(label_of(cells)) for _, cells in sheet.body() if attempt(self._times.read, cells))
        flag = quote(",".join(sheet.name(column) or str(column + 1) for column in columns))
        hint = f"give one of them as --series, or send all with --series-column {flag} and no --series"
        return columns, SeriesNumbers(name, choose_label(labels, name, hint), most)

    def _value_column(self, name: str | None) -> int:
        sheet = self._sheet
        free = [column for column in sheet.columns if column not in self._taken]
        named = [column for column in sheet.matching(name or "") if column in free and name]
        named = named or [column for column in free if vocabulary.VALUE.match(sheet.name(column))]
        if len(named) == 1:
            return named[0]
        numeric = [column for column in free if sheet.mostly(column, is_number)]
        numeric = [column for column in numeric if not self._is_incidental(column)] or numeric
        blank = [column for column in free if not sheet.filled(column)]
        candidates = numeric or [column for column in blank if sheet.name(column)] or blank or free
        if len(candidates) > 1:
            raise InputError(f"the values may be in {sheet.describe(*candidates)}; choose with --column")
        if not candidates:
            raise InputError(f"has no column of values, only {sheet.describe(*sheet.columns)}")
        self._blank_rivals = [column for column in blank if column != candidates[0] and sheet.name(column)]
        return candidates[0]

    def _is_incidental(self, column: int) -> bool:
        """Whether a column of numbers counts rows or identifies something."""
        name, cells = self._sheet.name(column), [cell_at(cells, column) for cells in self._sheet.sample[:20]]
        if not all(map(str.isdecimal, cells)):
            return False
        counting = {int(later) - int(earlier) for earlier, later in pairwise(cells)} in ({0}, {1}, {-1})
        numbering = counting and bool(self._sheet.header) and vocabulary.ROW_NUMBER.match(name)
        serial = len(cells) > 2 and len(set(cells)) == 1 and len(cells[0]) >= 10
        return numbering or serial or vocabulary.IDENTIFIER.within(name)

    def _timed_rows(self) -> Iterator[tuple[int, int, Moment, list[str]]]:
        read_time, numbers = self._times.read, self._series
        label_of = label_reader(self._labelled) if self._labelled else None
        elsewhere, above = False, (0, list[str]())
        for line, cells in self._sheet.body():
            label = label_of(cells) if label_of else ""
            if label_of and numbers.get(label) == UNWANTED:
                continue
            moment = attempt(read_time, cells)
            if moment is None:
                if any(map(strip, cells)):
                    elsewhere = self._in_other_table(line, cells, elsewhere)
                    self._note_title(above, cells)
                    above = line, [strip(cell) for cell in cells]
                    reason, text = self._times.fault(cells)
                    self._skips.add(reason, line, text)
            elif elsewhere:
                self._skips.add(OTHER_TABLE, line)
            elif (series := numbers[label]) >= 0:
                yield line, series, moment, cells
            elif series == UNNAMED:
                self._skips.add("no series name", line)

    def _note_title(self, above: Row, cells: list[str]) -> None:
        """Remember a title of its own over a repeated header."""
        sheet, (line, title) = self._sheet, above
        if line and sheet.titles and title not in sheet.titles and [*map(strip, cells)] == sheet.header:
            self._other_title = self._other_title or (line, " ".join(title))

    def _in_other_table(self, line: int, cells: list[str], so_far: bool) -> bool:
        """Whether the rows under this one, which has no time, are of a table without the column of values."""
        sheet, column = self._sheet, self._columns[0]
        names, header = ([vocabulary.words(cell) for cell in row] for row in (cells, sheet.header))
        name, time = cell_at(header, column), cell_at(header, self._times.columns.date[0])
        if not (name and time and time in names) or [*map(strip, cells)] in sheet.other_headers:
            return so_far
        if name in names and cell_at(names, column) != name:
            raise InputError(f"line {line} starts a second table with other columns; split the file there")
        return name not in names and sum(map(bool, names)) > 1 and not any(map(is_number, cells))

    def _by_reading(self) -> Iterator[Observation]:
        column, read_value, rivals = self._columns[0], self._values.read, self._blank_rivals
        width = len(self._sheet.columns)
        trusted = (self._options.column or "").isdecimal()
        units = self._units
        for line, series, (time, basis), cells in self._timed_rows():
            # An unquoted 12,5 splits in two, and so does a header's name with a space in it.
            if len(cells) > width and not trusted and any(map(is_number, cells[width:])):
                self._skips.add(EXTRA_CELLS, line, ",".join(cells))
                continue
            for rival in rivals:
                if is_number(cell_at(cells, rival)):
                    names = self._sheet.describe(column, rival)
                    raise InputError(f"the values may be in {names} (see line {line}); choose with --column")
            value = read_value(cells[column] if column < len(cells) else "", line)
            if units.column is not None and value == value:
                units.see(line, series, cell_at(cells, units.column))
            yield line, series, time, basis, value

    def _by_day(self, days: DayColumns) -> Iterator[Observation]:
        for line, series, (midnight, basis), cells in self._timed_rows():
            if basis != WALL:  # a date written as a midnight with an offset
                midnight = round(midnight / DAY) * DAY
            for time, cell_basis, text in days.cells(cells, midnight):
                yield line, series, time, cell_basis, self._values.read(text, line)
