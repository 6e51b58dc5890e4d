"""Turns one series' rows of a DataFrame into readings, with the cleaner that a file's rows get."""

import numpy as np

from fpcb_stream.arrays import IntArray
from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.cleaning import RowCleaner, Wording
from fpcb_stream.days.readings import Readings
from fpcb_stream.days.rows import ABSOLUTE, RECORD, REPEATED, WALL, Skips, in_order
from fpcb_stream.days.times import Localiser
from fpcb_stream.errors import InputError
from fpcb_stream.offline.columns import UserFrame
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.finding import advise, find
from fpcb_stream.settings.found import Finding, Statement, with_finding
from fpcb_stream.settings.limits import Limits
from fpcb_stream.settings.series import DAYS_AHEAD

_LIMITS = Limits()
_WORDING = Wording("table", "row", "timezone=", "name their column with series=", "replace it with NaN")
_SHORTEST_TO_JUDGE = 2 * DAY  # of an update, whose rows may be scattered corrections
_FURTHEST_INSTANT = 100_000 * DAY  # from 1970


class SeriesRows:
    """The rows of one series, placed in time. `notes` gathers what the user should be told of them.

    Parameters
    ----------
    rows
        The series' positions in `frame`. Their order tells the two passes of a repeated hour apart.
    """

    def __init__(self, name: str, settings: SeriesSettings, frame: UserFrame, rows: IntArray) -> None:
        self.name, self._settings, self._frame = name, settings, frame
        self.finding = Finding()
        times, skips = frame.times, Skips()
        timed = ~np.isnan(times.milliseconds[rows])
        skips.add_all("no time", rows[~timed])
        rows = rows[timed]
        records = np.zeros(len(rows), RECORD)
        records["line"], records["time"] = rows, times.milliseconds[rows]
        records["basis"] = np.where(times.local[rows], WALL, ABSOLUTE)
        localiser = Localiser(
            lambda _: (settings.timezone, settings.stamp == "end"), skips, _WORDING.zone_option
        )
        self._records = np.concatenate([localiser.convert(records), localiser.finish()])
        self._assumed_zone = (
            None if "timezone" in settings.model_fields_set else min(localiser.zones, default=None)
        )
        self.notes = skips.describe(_WORDING.row)

    def source(self, column: str, option: str) -> Readings:
        """Return the readings of a covariate, or of the user's own forecast. `option` named the column."""
        readings, _, notes = self._cleaned(column, option, DAYS_AHEAD["covariate"])
        self.notes += (f"in {column!r}, {note}" for note in notes)
        return readings

    def target(self, column: str, is_update: bool) -> Readings:
        """Return the series' own readings. Raise `InputError` if they cannot be those of one series.

        Unless it `is_update`, this also makes the series' `finding`.
        """
        readings, cleaner, notes = self._cleaned(column, "value", DAYS_AHEAD["target"])
        self.notes += notes
        if cleaner.is_conflicting:
            self._refuse_known_cause()
        if not len(readings) or (is_update and np.ptp(readings.instants) < _SHORTEST_TO_JUDGE):
            return readings
        if not is_update:
            self.finding = find(self.name, readings, self._settings, Statement(heading=column))
            cleaner.settings = with_finding(self._settings, self.finding)
        if reason := cleaner.too_coarse():
            raise InputError(f"{self.name}: {reason}")
        # Slots show in the result, but a reader must be told what the values were taken for.
        if self.finding.keys.keys() & {"aggregate", "hours"}:
            self.notes += filter(None, [self.finding.sentence(self._settings)])
        self.notes += map(str, advise(self.name, readings, self._settings, self.finding))
        return readings

    def _cleaned(self, column: str, option: str, days_ahead: int) -> tuple[Readings, RowCleaner, list[str]]:
        rows, skips = self._records.copy(), Skips()
        rows["value"] = self._frame.numbers(column, option)[rows["line"]]
        rows = in_order(rows)
        # The series' valid_range is not that of a column which helps to forecast it.
        settings = self._settings if option == "value" else SeriesSettings()
        cleaner = RowCleaner(settings, _LIMITS.value_magnitude, _LIMITS.age_days, days_ahead)
        cleaner.inspect(rows, skips)
        # A table may be a simulation of another age, so only rows far from its main stretch are impossible.
        main = cleaner.survey.main
        if main.rows.count > 1 and max(-main.first, main.last) < _FURTHEST_INSTANT:
            cleaner.earliest, cleaner.latest = (
                min(cleaner.earliest, main.first),
                max(cleaner.latest, main.last),
            )
        readings = cleaner.tally(cleaner.clean(rows, skips))
        skips.reasons.pop(REPEATED, None)  # tables that were joined often overlap, and nothing is lost
        return (
            readings,
            cleaner,
            [*skips.describe(_WORDING.row), *cleaner.row_warnings(_WORDING, self._assumed_zone)],
        )

    def _refuse_known_cause(self) -> None:
        """Raise if rows repeat a time for a reason that the table shows. Otherwise they are corrections."""
        rows, instants = self._records["line"], self._records["time"]
        counts = np.unique(instants, return_counts=True)[1]
        if np.median(counts) == 1:
            return
        if not (self._frame.times.milliseconds[rows] % DAY).any():
            raise InputError(
                f"{self.name}: rows repeat a time, as their dates have no time of day; add it to them"
            )
        if column := self._frame.column_telling_apart(rows, instants, 2 * int(counts.max())):
            raise InputError(
                f"{self.name}: the table has several rows for each time, told apart by {column!r}; "
                f"give series={column!r}, or drop the rows that are not wanted"
            )
