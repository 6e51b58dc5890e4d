"""`backtest` and `replay`: a file's history through the forecaster."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import click

from fpcb_stream.cli.breach_counts import describe_breaches
from fpcb_stream.cli.coverage_table import print_coverage
from fpcb_stream.cli.file_options import FileOptions, file_options, load_series
from fpcb_stream.cli.options import format_option, with_settings
from fpcb_stream.cli.output import note, progress
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import Source, backtest_steps
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.errors import InputError
from fpcb_stream.messages import (
    AlertMessage,
    BandMessage,
    CoverageMessage,
    Message,
    UpdateCoverageMessage,
    UpdateMessage,
)
from fpcb_stream.monitor.coverage import summary_rows
from fpcb_stream.settings import SeriesSettings, Settings


@dataclass(frozen=True)
class _History:
    name: str
    readings: Readings
    covariates: dict[str, Readings]
    settings: Settings

    @property
    def series(self) -> SeriesSettings:
        return self.settings.for_series(self.name)

    @property
    def covariate_sources(self) -> dict[str, Source]:
        return {
            name: (self.settings.for_series(name), readings) for name, readings in self.covariates.items()
        }


def _history_options(command: Callable[..., None]) -> Callable[..., None]:
    decorators: list[Callable[..., Any]] = [
        click.argument("file"),
        click.option("--series", "name", metavar="NAME", help="The series whose settings apply."),
        click.option("--out", metavar="FILE", help="Write every message here, as JSON lines."),
        click.option(
            "--covariate", "covariate_files", metavar="NAME=FILE", multiple=True, help="A covariate."
        ),
        format_option,
        file_options,
        with_settings,
    ]
    for decorator in reversed(decorators):
        command = decorator(command)
    return command


@click.command("backtest")
@click.option("--report", metavar="FILE.html", help="Write the dashboard's views as one page.")
@_history_options
def backtest(out: str | None, report: str | None, output_format: str, **source: Any) -> None:
    """Run FILE's history through the forecaster, with no Redis, and print how its bands did."""
    if report is not None and (report == "-" or (out and Path(out).resolve() == Path(report).resolve())):
        raise InputError("--report needs a file of its own")
    _check_writable(source["file"], out, report)
    history = _load(**source)
    records: list[DayRecord] = []
    with _gathering(history) as (messages, gather):
        now = time.time_ns() // 1_000_000
        for step in backtest_steps(
            history.name, history.series, history.readings, history.covariate_sources, now
        ):
            records += step.records
            for message in step.messages:
                if not isinstance(message, AlertMessage):
                    gather(message)
    if report is not None:
        from fpcb_stream.web.report import render_report

        _write(report, [render_report(history.name, history.series, history.readings, messages, records)])
        note(f"the report is in {report}")
    _conclude(history, messages, records, out, output_format)


@click.command("replay")
@_history_options
def replay(out: str | None, output_format: str, **source: Any) -> None:
    """Run FILE's history through Redis and the three processes, and print how its bands did.

    It uses a throw-away namespace, so a live service on the same server is not touched.
    """
    from fpcb_stream.cli.processes import exit_on_sigterm
    from fpcb_stream.service.replay import Replay
    from fpcb_stream.service.sandbox import sandbox

    _check_writable(source["file"], out)
    history = _load(**source)
    exit_on_sigterm()
    with sandbox(history.settings) as service, _gathering(history) as (messages, gather):
        Replay(service, gather).run(history.name, history.readings, history.covariates)
        records = service.store.state.records(history.name)
    _conclude(history, messages, records, out, output_format)


def _load(
    file: str, name: str | None, covariate_files: tuple[str, ...], layout: FileOptions, settings: Settings
) -> _History:
    covariates = {}
    for option in covariate_files:
        covariate, _, path = option.partition("=")
        if not covariate or not path:
            raise InputError(f"--covariate takes NAME=FILE, not {option!r}")
        settings = settings.with_series(covariate, role="covariate", clock="data")
        covariates[covariate] = load_series(path, covariate, settings, FileOptions())[1]
    name, readings = load_series(file, name, settings, layout)
    named = settings.for_series(name).covariates
    for missing in (covariate for covariate in named if covariate not in covariates):
        note(f"no values for the covariate {missing!r}, so bands are plain; give --covariate {missing}=FILE")
    wanted = list(dict.fromkeys([*named, *covariates]))
    settings = settings.with_series(name, role="target", clock="data", covariates=wanted)
    return _History(name, readings, covariates, settings)


@contextmanager
def _gathering(history: _History) -> Iterator[tuple[list[Message], Callable[[Message], None]]]:
    calendar, messages = history.series.calendar, list[Message]()
    first_day, last_day = (calendar.day_of(int(instant)) for instant in history.readings.instants[[0, -1]])
    with progress(f"{history.name}, days", last_day - first_day + 1) as report:

        def gather(message: Message) -> None:
            messages.append(message)
            if isinstance(message, BandMessage):
                report(message.data_through.toordinal() - first_day + 1)

        yield messages, gather


def _conclude(
    history: _History, messages: list[Message], records: list[DayRecord], out: str | None, output_format: str
) -> None:
    if out is not None:
        _write(out, (f"{message.model_dump_json()}\n" for message in sorted(messages, key=_order)))
    if not any(record.reason is None for record in records):
        note(
            f"no day was scored: the first band needs {history.series.warmup_days} days (warmup_days) with "
            f"three quarters of their {history.series.slot_minutes}-minute slots observed, then one to score"
        )
    if breaches := describe_breaches(history.series, messages):
        note(breaches)
    if out != "-":
        print_coverage(summary_rows(records), output_format, title=history.name)


def _write(target: str, texts: Iterable[str]) -> None:
    try:
        with click.open_file(target, "w", encoding="utf-8") as file:
            file.writelines(texts)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def _order(message: Message) -> tuple[date, int, int]:
    """As they are published; the streams of a replay are read apart."""
    if isinstance(message, BandMessage):
        return message.data_through, 3, message.horizon
    assert isinstance(message, UpdateMessage | CoverageMessage | UpdateCoverageMessage)
    return message.day, ("update", "coverage", "update_coverage").index(message.type), message.horizon


def _check_writable(source: str, *targets: str | None) -> None:
    """Before the long work, and not after it."""
    for target in (Path(target) for target in targets if target is not None and target != "-"):
        if target.exists() and Path(source).exists() and target.samefile(source):
            raise InputError(f"cannot write {target}: it is the file being read")
        if target.is_dir() or not os.access(target if target.exists() else target.parent, os.W_OK):
            raise InputError(f"cannot write {target}: it is a folder, or its folder is missing or read-only")
