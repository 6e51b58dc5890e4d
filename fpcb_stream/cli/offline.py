"""The commands that work on a file's history: `forecast`, `backtest` and `replay`."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from fpcb_stream.cli.chart import draw_band, print_levels
from fpcb_stream.cli.coverage_table import print_coverage
from fpcb_stream.cli.file_options import file_error, file_options, load_file
from fpcb_stream.cli.options import format_option, with_settings
from fpcb_stream.cli.output import note, print_json, print_rows
from fpcb_stream.engine.offline import no_band_reason
from fpcb_stream.errors import InputError
from fpcb_stream.offline.driver import Driver
from fpcb_stream.offline.histories import HistoryFiles
from fpcb_stream.offline.inputs import SeriesInput, with_weather
from fpcb_stream.offline.outputs import RunOutput, coverage_rows, write_lines, write_text
from fpcb_stream.offline.tables import outlook_table
from fpcb_stream.views.tables import table_rows

jobs_option = click.option(
    "--jobs",
    "driver",
    type=click.IntRange(min=1),
    callback=lambda context, option, jobs: Driver(jobs or -1, progress="log"),
    help="Processes. Default: one for each core.",
)
_out_option = click.option("--out", metavar="FILE", help="Write every message here, as JSON lines.")


def stacked_options(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Return one decorator that adds all these options, in this order."""

    def add(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return add


def history_options(
    flag: str = "--forecast", purpose: str = "Put the bands around this forecast of your own."
) -> Callable[[Any], Any]:
    """Add FILE and the options that describe it, and pass them as `files`. `flag` takes a forecast."""

    def gather(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**options: Any) -> None:
            files = HistoryFiles(**{field.name: options.pop(field.name) for field in fields(HistoryFiles)})
            command(files=files, **options)

        return run

    return stacked_options(
        click.argument("file"),
        click.option("--series", "name", metavar="NAME", help="The series whose settings apply."),
        click.option(
            "--covariate", "covariate_files", metavar="NAME=FILE", multiple=True, help="A covariate."
        ),
        click.option(flag, "forecast_file", metavar="FILE", help=purpose),
        click.option(f"{flag}-column", "forecast_column", metavar="NAME", help="Its column there."),
        format_option,
        file_options,
        with_settings,
        gather,
    )


@click.command("forecast")
@jobs_option
@history_options()
def forecast(files: HistoryFiles, driver: Driver, output_format: str) -> None:
    """Show the bands that follow FILE's history, with no Redis.

    They begin with the first day that is not over: a history that ends at noon gives that same day's band. A
    single series is drawn, CSV has a row for each slot, and JSON has the band messages. With no --series, it
    forecasts every series that the file names.
    """
    inputs = load_histories(files, several=True)
    outlooks = [outlook for _, outlook in driver.fit(inputs, {})]
    reasons = [
        f"{given.name}: {no_band_reason(given.resolved.series, outlook.usable_days)}"
        for given, outlook in zip(inputs, outlooks, strict=True)
        if not outlook.bands
    ]
    if len(reasons) == len(inputs):
        raise InputError(reasons[0])
    for reason in reasons:
        note(reason)
    bands = [band.band_message() for outlook in outlooks for band in outlook.bands]
    if output_format == "json":
        print_json([band.model_dump(mode="json") for band in bands])
    elif output_format == "csv":
        for band in (band for band in bands if band.warnings):
            note(f"warning: {band.series}, {band.day}: {' '.join(band.warnings)}")
        print_rows(table_rows(outlook_table(outlooks, with_local_time=True)), "csv")
    else:
        if len(inputs) == 1:
            draw_band(bands[0], outlooks[0].observed[0])
            click.echo()
        print_levels(bands)


@click.command("backtest")
@click.option("--report", metavar="FILE.html", help="Write the dashboard's views as one page.")
@_out_option
@jobs_option
@history_options()
def backtest(
    files: HistoryFiles, out: str | None, report: str | None, driver: Driver, output_format: str
) -> None:
    """Run FILE's history through the forecaster, with no Redis, and print how its bands did.

    With no --series, it runs every series that the file names.
    """
    if report is not None and (report == "-" or (out and Path(out).resolve() == Path(report).resolve())):
        raise InputError("--report needs a file of its own")
    files.check_writable(out, report)
    inputs = load_histories(files, several=True)
    if report is not None and len(inputs) > 1:
        raise file_error(files.file, "holds several series, and a report is of one; choose it with --series")
    keep = partial(RunOutput.of, with_lines=out is not None, with_page=report is not None)
    _show_runs(driver.backtest(inputs, keep), out, report, output_format)


@click.command("replay")
@_out_option
@history_options()
def replay(files: HistoryFiles, out: str | None, output_format: str) -> None:
    """Run FILE's history through Redis and the three processes, and print how its bands did.

    It uses a throw-away namespace, so a live service on the same server is not touched.
    """
    from fpcb_stream.cli.processes import exit_on_sigterm
    from fpcb_stream.offline.replay import replay_history

    files.check_writable(out)
    (given,) = load_histories(files, several=False)
    exit_on_sigterm()
    output = RunOutput.of(replay_history(given, files.settings), with_lines=out is not None)
    _show_runs([output], out, None, output_format)


def load_histories(files: HistoryFiles, several: bool) -> list[SeriesInput]:
    """Return the files' series, with their weather, and say on standard error what they lack."""
    inputs = files.load(load_file, several)
    if any(one.resolved.series.location for one in inputs):
        inputs, lacking = with_weather(inputs, files.settings.weather)
        for text in dict.fromkeys(text for _, text in lacking):
            note(text)
    for text in files.notes(inputs):
        note(text)
    return inputs


def _show_runs(outputs: Iterable[RunOutput], out: str | None, report: str | None, output_format: str) -> None:
    runs = write_lines(outputs, out)
    if report is not None:
        write_text(report, [runs[0].page])
        note(f"the report is in {report}")
    for run in runs:
        for text in run.notes:
            note(f"{run.name}: {text}" if len(runs) > 1 else text)
    if out != "-":
        title = f"{len(runs):,} series" if len(runs) > 1 else runs[0].name
        print_coverage(coverage_rows(runs), output_format, title)
