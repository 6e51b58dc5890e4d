"""What `backtest` and `replay` make of a series' run: its coverage, notes, JSON lines and report."""

from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from typing import NamedTuple, TypeAlias

import click

from fpcb_stream.engine.alerts.breaches import breach_level, count_episodes
from fpcb_stream.engine.alerts.state import percent
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.scoring import Outcome
from fpcb_stream.errors import InputError
from fpcb_stream.messages import CoverageMessage, UpdateCoverageMessage
from fpcb_stream.offline.runs import SeriesRun
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.views.coverage import Row, summary_rows
from fpcb_stream.views.tables import with_same_columns

_Line: TypeAlias = Published | Outcome | CoverageMessage | UpdateCoverageMessage

_BREACH_MINUTES_TRIED = (None, 60.0, 120.0, 240.0)


class RunOutput(NamedTuple):
    """What a command shows and writes of one series' run."""

    name: str
    coverage: list[Row]
    notes: list[str]
    lines: str  # its messages as JSON lines, if they were asked for
    page: str  # its report, if that was asked for

    @classmethod
    def of(cls, run: SeriesRun, with_lines: bool, with_page: bool = False) -> "RunOutput":
        """Reduce a run to its output."""
        name, settings, notes, page = run.given.name, run.settings, [*run.notes], ""
        if not any(record.reason is None for record in run.records):
            notes.append(
                f"no day was scored: the first band needs {settings.warmup_days} days (warmup_days) with "
                f"three quarters of their {settings.slot_minutes}-minute slots observed, then one to score"
            )
        if breaches := _describe_breaches(settings, run):
            notes.append(breaches)
        if with_page:
            from fpcb_stream.web.report import render_report

            page = render_report(name, settings, run.given.readings, run.bands, run.records)
        messages: list[_Line] = [*run.bands, *run.outcomes] if with_lines else []
        messages.sort(key=_publishing_order)
        lines = "".join(f"{message.model_dump_json()}\n" for message in messages)
        return cls(name, summary_rows(run.records), notes, lines, page)


def write_lines(outputs: Iterable[RunOutput], target: str | None) -> list[RunOutput]:
    """Write each series' lines as it ends, so that they are never all in memory, and return the rest."""
    if target is None:
        return list(outputs)
    kept: list[RunOutput] = []

    def lines() -> Iterable[str]:
        for output in outputs:
            kept.append(output._replace(lines=""))
            yield output.lines

    write_text(target, lines())
    return kept


def write_text(target: str, texts: Iterable[str]) -> None:
    """Write texts to a file, or to standard output for `-`."""
    try:
        with click.open_file(target, "w", encoding="utf-8") as file:
            file.writelines(texts)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def coverage_rows(outputs: Sequence[RunOutput]) -> list[Row]:
    """Return the coverage of all the series as one table. It has a `series` column if there are several."""
    several = len(outputs) > 1
    rows = [{"series": one.name} | row if several else row for one in outputs for row in one.coverage]
    return with_same_columns(rows)


def _publishing_order(message: _Line) -> tuple[date, int, int]:
    """A replay reads each stream apart, so its messages must be sorted to equal a backtest's."""
    if message.type in ("band", "update"):
        data_through = message.day - timedelta(message.horizon)
        return (data_through, 3, message.horizon) if message.type == "band" else (data_through, 4, 0)
    return message.day, 1 if message.type == "coverage" else 2, message.horizon


def _describe_breaches(settings: SeriesSettings, run: SeriesRun) -> str | None:
    """Say how many breach alerts the history would have raised, so that `breach_minutes` can be chosen.

    It counts them for the series' own setting and a few others. Return None if no day had a band.
    """
    # A day is watched against its band at the lowest horizon, which is the last to go out.
    bands = {band.day.toordinal(): band for band in run.bands if band.type == "band"}
    days = [
        (band, values)
        for day, band in sorted(bands.items())
        if (values := run.observed.get((day, band.horizon))) is not None
        and len(values) == len(settings.calendar.slots(day))  # an earlier stage may have had other slots
    ]
    if not days:
        return None

    def count(minutes: float | None, unset: str, prefix: str = "") -> str:
        episodes = count_episodes(settings.model_copy(update={"breach_minutes": minutes}), days)
        return f"{episodes:,} with {prefix}" + (unset if minutes is None else f"{minutes:g}")

    own = count(settings.breach_minutes, "unset", "breach_minutes ")
    others = (count(one, "it unset") for one in _BREACH_MINUTES_TRIED if one != settings.breach_minutes)
    level = percent(breach_level(settings))
    return f"breach alerts at {level} in {len(days):,} days: {own} ({', '.join(others)})"
