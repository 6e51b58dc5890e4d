"""`backtest`, and its result."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.engine.alerts.changes import ChangeRow, change_row
from fpcb_stream.engine.offline import no_band_reason
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.errors import InputError
from fpcb_stream.offline import plots
from fpcb_stream.offline.columns import ColumnNames
from fpcb_stream.offline.driver import Driver
from fpcb_stream.offline.notices import listed, warn
from fpcb_stream.offline.reader import FrameReader
from fpcb_stream.offline.runs import SeriesRun
from fpcb_stream.offline.tables import to_table
from fpcb_stream.views import tables
from fpcb_stream.views.coverage import summary_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLOTTED_DAYS = 14
_FIGURES = ("size", "share", "excess")


def backtest(
    frame: Any,
    *,
    time: str | None = None,
    value: str | None = None,
    series: str | None = None,
    name: str | None = None,
    covariates: Sequence[str] | None = None,
    forecast: str | None = None,
    config: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> "Backtest":
    """Make the bands that the service would have published on each day of a history, and score them.

    No band sees its own day's values. It does see that day's covariates, so give their forecasts, or the
    result will flatter. The numbers are those of `fpcb-stream backtest` for a series of the same name.

    Parameters
    ----------
    frame, time, value, series, name, covariates, forecast, config, jobs, progress, **settings
        As for `fit`.

    Returns
    -------
    A `Backtest`.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> times = pd.date_range("2026-01-01", periods=10 * 24, freq="h")
    >>> power = pd.Series(np.random.default_rng(0).normal(10, 1, len(times)), times, name="power")
    >>> result = backtest(power, slot_minutes=60, levels=[0.8], warmup_days=7)
    >>> result.coverage[["series", "level", "days"]].values.tolist()
    [['power', 0.8, 3]]
    """
    reader = FrameReader.of(settings | {"covariates": covariates}, forecast, config)
    reader, inputs = reader.read(frame, ColumnNames(time, value, series), name, {})
    results = list(Driver(jobs, progress).backtest(inputs, _without_messages, finds_changes=True))
    by_name = {one.name: result for one, result in zip(inputs, results, strict=True)}
    notices = [(key, text) for key, result in by_name.items() for text in result.notes]
    if not any(result.bands for result in results):
        raise InputError(": ".join(notices[0]))
    warn(notices)
    return Backtest({key: result for key, result in by_name.items() if result.bands}, reader.library)


class Backtest:
    """The bands of every day of a history, and how they fared, from `backtest`.

    All the bands are held in memory. Tables come back in the library, pandas or Polars, of the history.
    """

    def __init__(self, results: dict[str, SeriesRun], library: str) -> None:
        self._results, self._library = results, library

    @cached_property
    def bands(self) -> Any:
        """A row for each slot of each band, in the order in which they were issued.

        The columns are `series`, `time`, `horizon`, `forecast`, `lower_80`, `upper_80` and so on, `q10` and
        so on for any `quantiles`, `observed`, and `effect_NAME` for each covariate. The last bands are for
        the days after the history.
        """
        return self._table([rows for run in self._results.values() for rows in _slot_tables(run, "band")])

    @cached_property
    def updates(self) -> Any:
        """A row for each slot of each intraday update: the columns of `bands`, and `update_time`.

        An update at horizon 1 is of the rest of its day. It has no rows unless `update_times` are set.
        """
        runs = self._results.values()
        if parts := [rows for run in runs for rows in _slot_tables(run, "update")]:
            return self._table(parts)
        columns = next(_slot_tables(next(iter(runs)), "band")) | tables.table(0, update_time="")
        return self._table([{name: values[:0] for name, values in columns.items()}])

    @cached_property
    def days(self) -> Any:
        """A row for each day and horizon: the columns of `Model.summary`, and what happened.

        Those are `observed_total`, `observed_peak`, the `largest_excess` outside the widest band, and
        `rarity`, which is about the share of ordinary days that stray as far.
        """
        rows = [
            tables.day_row(band, _observed(result, band))
            for result in self._results.values()
            for band in result.bands
            if band.type == "band"
        ]
        return self._table([tables.from_rows(rows)])

    @cached_property
    def changes(self) -> Any:
        """A row for each lasting change, largest first, as `fpcb-stream changes --format json` prints them.

        It has the days `since`, `found` and `until`, the hours `from_time` and `to_time`, its `direction`,
        its `size`, that as a `share` of the usual, and the `excess` so far.
        """
        from fpcb_stream.views.changes import FleetChanges, SeriesChange  # which imports Redis' client

        changes = [
            SeriesChange(change_row(name, run.settings, change), run.settings)
            for name, run in self._results.items()
            for change in run.changes.values()
        ]
        rows = FleetChanges.of(changes, len(self._results)).rows
        columns = {
            name: np.array([row[name] for row in rows], float if name in _FIGURES else object)
            for name in ChangeRow.model_fields
        }
        return self._table([columns])

    @cached_property
    def coverage(self) -> Any:
        """A row for each series, horizon and level, as `fpcb-stream backtest --format json` prints them.

        `coverage` is the share of the scored `days` that lay wholly inside, between `low` and `high` with 95%
        confidence. `score` is the band score, which is better when lower.
        """
        rows = [
            {"series": name} | row
            for name, result in self._results.items()
            for row in summary_rows(result.records)
        ]
        if any("update_time" in row for row in rows):
            rows = [row | {"update_time": row.get("update_time") or ""} for row in rows]
        if not rows:
            raise InputError("no day was scored: the history ends with its warm-up (warmup_days)")
        return self._table([tables.table(1, **row) for row in rows])

    def plot(
        self,
        series: str | Sequence[str] | None = None,
        start: str | date | None = None,
        end: str | date | None = None,
        horizon: int = 1,
    ) -> "Figure":
        """Draw the bands beside what happened, with the misses marked. It needs the `plots` extra.

        Parameters
        ----------
        series
            The name of a series, or several. By default, the first six.
        start, end
            The first and last day, such as "2026-03-01". By default two weeks, which end with the history.
        horizon
            Which of each day's bands to draw: 1 is the band made the day before.

        Returns
        -------
        A Matplotlib figure, with a panel for each series.
        """
        first, last, panels = _day_number("start", start), _day_number("end", end), []
        for name in plots.chosen(self._results, series):
            run = self._results[name]
            settings, bands = run.settings, tables.stacked(list(_slot_tables(run, "band")))
            calendar, instants = settings.calendar, bands["time"].astype(np.int64)
            last_day = last or (first + _PLOTTED_DAYS - 1 if first else calendar.day_of(int(instants.max())))
            first_day = first or last_day - _PLOTTED_DAYS + 1
            rows = (instants >= calendar.start(first_day)) & (instants < calendar.end(last_day))
            if not (rows := rows & (bands["horizon"] == horizon)).any():
                span = " to ".join(f"{calendar.local(instant):%Y-%m-%d}" for instant in instants[[0, -1]])
                raise InputError(
                    f"{name} has no bands for that start, end and horizon; it has them from {span}, up to "
                    f"horizon {settings.horizon_days}"
                )
            shown = {key: values[rows] for key, values in bands.items()}
            panels.append(
                plots.Panel(f"{name}: {_describe_coverage(run.records, horizon)}", settings, shown, shown)
            )
        return plots.draw(panels)

    def report(self, path: str | os.PathLike[str], series: str | None = None) -> None:
        """Write the dashboard's views of one series as a page that needs no server and no network.

        Parameters
        ----------
        path
            The HTML file.
        series
            The name of the series, if there are several.
        """
        from fpcb_stream.offline.outputs import write_text
        from fpcb_stream.web.report import render_report

        name, *others = plots.chosen(self._results, series)
        if others:
            raise InputError(f"series: a report is of one series; choose among {listed(self._results)}")
        run = self._results[name]
        page = render_report(name, run.settings, run.given.readings, run.bands, run.records)
        write_text(os.fspath(Path(path).expanduser().absolute()), [page])

    def __repr__(self) -> str:
        names = list(self._results)
        of = repr(names[0]) if len(names) == 1 else f"{len(names):,} series ({listed(names, 3)})"
        records = [record for result in self._results.values() for record in result.records]
        return f"<Backtest of {of}: {_describe_coverage(records, 1)}>"

    def _table(self, parts: Sequence[tables.Columns]) -> Any:
        zones = (result.settings.timezone for result in self._results.values())
        return to_table(tables.stacked(parts), self._library, zones)


def _without_messages(run: SeriesRun) -> SeriesRun:
    """Return what a `Backtest` keeps of a run, with its notes."""
    if not run.bands:
        run.notes.append(no_band_reason(run.settings, run.usable_days))
    past = (
        band for band in run.bands if band.type == "band" and band.start < run.given.readings.instants[-1]
    )
    if gaps := sum("forecast_missing" in band.fields["warnings"] for band in past):
        run.notes.append(
            f"in {gaps:,} of the bands the default predictor stands in, as your forecast has gaps"
        )
    return replace(run, given=run.given._replace(sources={}), outcomes=[])


def _observed(run: SeriesRun, band: Published) -> FloatArray:
    """Return the values of the band's own slots, which are NaN until its day has been scored."""
    values = run.observed.get((band.day.toordinal(), band.horizon))
    return np.full(band.slots, np.nan) if values is None else values[-band.slots :]


def _slot_tables(run: SeriesRun, kind: str) -> Iterator[tables.Columns]:
    """Yield the rows of each of a run's bands, or of each of its updates."""
    return (tables.band_table(band, _observed(run, band)) for band in run.bands if band.type == kind)


def _describe_coverage(records: Sequence[DayRecord], horizon: int) -> str:
    own = [record for record in records if record.horizon == horizon and record.update_time is None]
    rows = [row for row in summary_rows(own) if row["days"]]
    if not rows:
        return "no day was scored"
    levels = "/".join(f"{100 * row['level']:g}" for row in rows)
    shares = "/".join(f"{100 * row['coverage']:.1f}" for row in rows)
    return (
        f"the {levels}% bands held {shares}% of {sum(record.reason is None for record in own):,} whole days"
    )


def _day_number(option: str, day: str | date | None) -> int | None:
    try:
        return (
            None if day is None else (day if isinstance(day, date) else date.fromisoformat(day)).toordinal()
        )
    except (TypeError, ValueError):
        raise InputError(f'{option}: give a day such as "2026-03-01", not {day!r}') from None
