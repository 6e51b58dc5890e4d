"""Reads and checks a whole file, and then gives out its readings in order of time."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice

import numpy as np

from fpcb_stream.arrays import BoolArray
from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.readings import Readings
from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.files import skips as reasons
from fpcb_stream.files import spool as spooling
from fpcb_stream.files.cells.zones import STANDARD_TIME, find_zone, is_utc, standard_time
from fpcb_stream.files.formats.opening import open_table
from fpcb_stream.files.layout import Layout
from fpcb_stream.files.layouts.nem12 import is_nem12, nem12_layout
from fpcb_stream.files.layouts.tabular import TabularFile
from fpcb_stream.files.options import FileOptions, Stamp
from fpcb_stream.files.series import FileSeries, joined, readings_of
from fpcb_stream.files.skips import Skips
from fpcb_stream.files.spool import RECORD, WITHDRAWN, Records, Spool, by_series, measured
from fpcb_stream.files.table import Table, quote
from fpcb_stream.files.tables.reshaping import reshape
from fpcb_stream.files.tables.sheet import find_sheet
from fpcb_stream.files.times.local_times import Localiser
from fpcb_stream.settings import Settings
from fpcb_stream.settings.series import DAYS_AHEAD, SeriesSettings

_REPEATS_SAMPLED = 2000
_MOST_ADVISED = 20  # series whose settings are checked against their readings, which takes memory
_LATEST_CLOCK_CHANGE = DAY // 6

# A stray row is skipped. Beyond this share of the rows, the fault is in how the file is being read.
_TOLERATED = {
    reasons.OTHER_ORDER: (0.02, "correct the dates, or give their order with --date-format"),
    reasons.OTHER_DECIMAL: (0.02, "correct the values, or give their mark with --decimal"),
    reasons.OTHER_UNIT: (0.02, "export the values unformatted, in one unit"),
    reasons.EXTRA_CELLS: (0.1, "quote values that hold the separator, or give --column as a number"),
    reasons.BAD_TIME: (0.5, "check --time-column, --date-format and --timezone"),
    reasons.BAD_VALUE: (0.5, "check --column, or give the word for a gap with --missing"),
}


class ReadingsFile:
    """A file that has been read to its end and checked. Its rows wait, sorted, in a temporary file."""

    def __init__(
        self,
        table: Table,
        name: str | None,
        settings: Settings,
        options: FileOptions,
        spool: Spool,
        skips: Skips,
    ) -> None:
        self.table, self.options, self.skips = table, options, skips
        self.series: list[FileSeries] = []
        self.limits, self._settings, self._spool = settings.limits, settings, spool
        self._now = round(time.time() * 1000)
        self.conflicts = 0  # rows that a later one replaces with another value
        self.repeats_at_night = False
        self.layout = self._detect(name)
        self.local_zones = self._spool_rows()
        self._refuse_misreading()
        self._survey()
        self.doubts = self.layout.check_mixing(self.conflicts >= max(4, len(self._spool) / 10))
        for series in self.series:
            self._align(series)
        for series in self.series[:_MOST_ADVISED]:
            series.keeps_latest = series.settings.role == "target"
        for series, rows in self._usable(self.skips):
            series.tally(rows)

    @property
    def conflicting(self) -> bool:
        """Whether more rows were replaced than corrections would explain."""
        return self.conflicts >= max(20, len(self._spool) / 10)

    def rows(self) -> Iterator[tuple[FileSeries, Records]]:
        """Runs of one series' rows, with distinct ascending times.

        A row with no value has NaN, or `WITHDRAWN` where it ends the hold of a series that holds its values.
        """
        return self._usable(Skips())

    def readings(self) -> dict[str, Readings]:
        """Every series that has a reading, whole and in memory."""
        runs: dict[str, list[Readings]] = {series.name: [] for series in self.series if series.count}
        for series, rows in self.rows():
            if series.count:
                runs[series.name].append(readings_of(rows))
        return {name: joined(parts) for name, parts in runs.items()}

    def _detect(self, name: str | None) -> Layout:
        head, options = self.table.head(), self.options
        if not head:
            raise InputError("has no readings: every row is empty")
        if is_nem12(head):
            return nem12_layout(self.table, name, options, self._settings.limits.series, self.skips)
        pattern = options.date_pattern
        if (table := reshape(self.table, head, pattern)) is not self.table:
            self.table, head = table, table.head()
        sheet = find_sheet(table, head, pattern)
        return TabularFile(sheet, name, options, self._settings, self.skips).layout()

    def _spool_rows(self) -> set[str]:
        localiser = Localiser(lambda n: (self.series[n].zone, self.series[n].stamp == "end"), self.skips)
        while len(records := np.fromiter(islice(self.layout.observations, spooling.CHUNK_ROWS), RECORD)):
            self.series += map(self._new_series, self.layout.names[len(self.series) :])
            offline = np.flatnonzero(records["value"] == WITHDRAWN)
            holds = [self.series[n].settings.aggregation.holds for n in records["series"][offline].tolist()]
            gaps = offline[~np.array(holds, bool)]
            records["value"][gaps] = np.nan
            self.skips.add_all(reasons.NO_VALUE, records["line"][gaps])
            self._spool.add(localiser.convert(records))
        self._spool.add(localiser.finish())
        return localiser.zones

    def _new_series(self, name: str) -> FileSeries:
        limit = self._settings.limits.name_length
        if not 0 < len(name) <= limit or name.encode(errors="replace").decode() != name:
            raise InputError(f"{quote(name)} cannot name a series: use 1 to {limit} characters of UTF-8")
        settings, timing = self._settings.for_series(name), self.layout.timing
        usual = "Europe/London" if timing.settlement and is_utc(settings.timezone) else settings.timezone
        stated = standard_time(usual) if timing.zone == STANDARD_TIME else timing.zone
        stamp = "start" if timing.intervals else self.options.stamp or timing.stamp or _wanted_stamp(settings)
        return FileSeries(name, settings, self.options.timezone or stated or usual, stamp)

    def _refuse_misreading(self) -> None:
        rows = len(self._spool) + self.skips.count(reasons.BAD_TIME, reasons.OTHER_ORDER, reasons.EXTRA_CELLS)
        for reason, (share, advice) in _TOLERATED.items():
            count = self.skips.count(reason)
            # A short file may have more lines of footer than of readings, and a few bad values among few.
            if count > share * rows and (share < 0.5 or count > 20):
                where = self.skips.reasons[reason].where()
                raise InputError(f"{count:,} of {rows:,} rows have {reason} ({where}); {advice}")

    def _survey(self) -> None:
        lines_at: defaultdict[tuple[int, int], list[int]] = defaultdict(list)
        repeats = sampled = 0
        for window in self._spool.windows():
            outdated = _outdated(window)
            repeats += int(outdated.sum())
            valued = outdated & ~np.isnan(window["value"])
            self.skips.add_all(reasons.REPEATED, window["line"][valued])
            self.conflicts += int((valued & (window["value"] != np.roll(window["value"], -1))).sum())
            self.repeats_at_night |= bool((window["time"][valued] % DAY <= _LATEST_CLOCK_CHANGE).any())
            shared = window[outdated | np.roll(outdated, 1)][: _REPEATS_SAMPLED - sampled]
            for line, series, instant, *_ in shared.tolist():
                lines_at[series, instant].append(line)
            sampled += len(shared)
            for number, rows in by_series(window[~outdated]):
                self.series[number].survey.see(rows)
        if repeats > 0.05 * len(self._spool):
            self.layout.check_repeats(list(lines_at.values()))

    def _align(self, series: FileSeries) -> None:
        series.pace = series.survey.pace(self.layout.timing.step)
        step = series.pace.step or series.settings.reading_step
        aggregation = series.settings.aggregation
        if aggregation.is_counter:  # a meter is read at an instant: the end of any interval
            series.shift = step if self.layout.timing.intervals else 0
        elif series.stamp != _wanted_stamp(series.settings) and (
            series.pace.regular or not aggregation.holds
        ):
            series.shift = series.survey.shortfall(step) - step if series.stamp == "end" else step

    def _usable(self, skips: Skips) -> Iterator[tuple[FileSeries, Records]]:
        limits = self._settings.limits
        for window in self._spool.windows():
            for number, rows in by_series(window[~_outdated(window)]):
                series, values, lines = self.series[number], rows["value"], rows["line"]
                unset = np.zeros(len(rows), bool)
                for period in series.survey.unset_clock:
                    unset |= (rows["time"] >= period.first - DAY) & (rows["time"] <= period.last + DAY)
                rows["time"] += series.shift
                for code in series.survey.gap_codes:
                    skips.add_all(f"{code:g} for no value", lines[values == code])
                    values[values == code] = np.nan
                huge = measured(rows) & (np.abs(values) > limits.value_magnitude)
                skips.add_all("a value that is infinite or beyond limits.value_magnitude", lines[huge])
                values[huge] = np.nan
                days = DAYS_AHEAD[series.settings.role]
                ahead = rows["time"] > self._now + days * DAY
                old = rows["time"] < self._now - limits.age_days * DAY
                valued = ~np.isnan(values)
                skips.add_all(f"a time more than {days} day{'s' * (days > 1)} ahead", lines[ahead & valued])
                skips.add_all("a time older than limits.age_days", lines[old & valued])
                skips.add_all(reasons.UNSET_CLOCK, lines[unset & ~old & valued])
                if len(kept := rows[~(ahead | old | unset)]):
                    yield series, kept


def _wanted_stamp(settings: SeriesSettings) -> Stamp:
    """A held value stands from its time on, whatever the series' `stamp`."""
    return "start" if settings.aggregation.holds else settings.stamp


def _outdated(window: Records) -> BoolArray:
    """Which rows the next one replaces, having the same series and time."""
    same = (np.diff(window["time"]) == 0) & (np.diff(window["series"]) == 0)
    return np.append(same, False)[: len(window)]


def display_name(path: str) -> str:
    return "standard input" if path == "-" else path


@contextmanager
def read_file(
    path: str, name: str | None, settings: Settings, options: FileOptions
) -> Iterator[ReadingsFile]:
    """Read and check a whole file. Raises `InputError`, naming the cause, if it cannot be read for certain.

    Parameters
    ----------
    path
        `-` is standard input.
    name
        The series to read, or None for every series that the file names.
    settings
        Give each series its zone, stamp and aggregate, and the service's limits.
    options
        What the user has said of the file.
    """
    if options.timezone is not None:
        find_zone(options.timezone)
    with ExitStack() as cleanup:
        try:
            spool = Spool(cleanup.enter_context(tempfile.TemporaryFile()))
            with open_table(path, options, skips := Skips()) as table:
                file = ReadingsFile(table, name, settings, options, spool, skips)
        except (InputError, UnicodeError) as error:
            raise InputError(f"{display_name(path)}: {error}") from None
        except OSError as error:
            raise ServiceError(
                f"{display_name(path)}: cannot be sorted in a temporary file: {error}"
            ) from None
        yield file
