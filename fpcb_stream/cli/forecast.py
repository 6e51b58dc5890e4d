"""`forecast`: the bands that follow a file's history."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import click
import numpy as np

from fpcb_stream.archive.table import band_columns, band_rows
from fpcb_stream.arrays import with_nulls
from fpcb_stream.cli.chart import draw_band
from fpcb_stream.cli.file_options import file_options
from fpcb_stream.cli.history import jobs_option, run_each
from fpcb_stream.cli.history_files import History, forecast_options, load_histories
from fpcb_stream.cli.options import format_option, with_settings
from fpcb_stream.cli.output import Row, note, print_json, print_rows
from fpcb_stream.engine.offline import OfflineSeries, Outlook, no_band_reason
from fpcb_stream.errors import InputError
from fpcb_stream.messages import BandMessage, LevelRange
from fpcb_stream.settings.resolved import ResolvedSettings


@click.command("forecast")
@click.argument("file")
@click.option(
    "--series", "name", metavar="NAME", help="The series whose settings apply. Default: all in FILE."
)
@forecast_options
@jobs_option
@format_option
@file_options
@with_settings
def forecast(jobs: int | None, output_format: str, **source: Any) -> None:
    """Show the bands that follow FILE's history, with no Redis.

    They begin with the first day that is not over: a history that ends at noon gives that same day's band. A
    single series is drawn, CSV has a row for each slot, and JSON has the band messages.
    """
    histories = load_histories(**source)
    outlooks = list(run_each(partial(_outlook, now=time.time_ns() // 1_000_000), histories, jobs))
    reasons = [
        f"{history.name}: {no_band_reason(history.settings, outlook.usable_days)}"
        for history, outlook in zip(histories, outlooks, strict=True)
        if not outlook.bands
    ]
    if len(reasons) == len(histories):
        raise InputError(reasons[0])
    for reason in reasons:
        note(reason)
    bands = [band for outlook in outlooks for band in outlook.bands]
    if output_format == "json":
        print_json([band.model_dump(mode="json") for band in bands])
    elif output_format == "csv":
        for band in (band for band in bands if band.warnings):
            note(f"warning: {band.series}, {band.day}: {' '.join(band.warnings)}")
        print_rows(_slot_rows(outlooks), "csv")
    else:
        if len(histories) == 1:
            draw_band(bands[0], outlooks[0].observed[0])
            click.echo()
        print_rows([row for band in bands for row in _level_rows(band)], "table")


def _outlook(history: History, report: Callable[[int], None], now: int) -> Outlook:
    resolved = ResolvedSettings(
        series=history.settings, sources={name: source[0] for name, source in history.sources.items()}
    )
    sources = {name: source[1] for name, source in history.sources.items()}
    return (
        OfflineSeries.new(history.name, resolved).updated(history.readings, sources, now, report).outlook(now)
    )


def _slot_rows(outlooks: Sequence[Outlook]) -> list[Row]:
    days = [day for outlook in outlooks for day in zip(outlook.bands, outlook.observed, strict=True)]
    columns = band_columns(level.level for band, _ in days for level in band.bands)
    columns += ["observed"] * any(np.isfinite(observed).any() for _, observed in days)
    return [
        {column: row.get(column) for column in columns} | {"time": f"{row['time']:%Y-%m-%dT%H:%M:%SZ}"}
        for band, observed in days
        for row in band_rows(band, with_nulls(observed))
    ]


def _level_rows(band: BandMessage) -> list[Row]:
    def span(ranges: Sequence[LevelRange], level: float) -> str | None:
        return next((f"{one.lower:.6g} to {one.upper:.6g}" for one in ranges if one.level == level), None)

    return [
        {
            "series": band.series,
            "day": band.day,
            "level": level.level,
            "lowest": min(level.lower),
            "highest": max(level.upper),
            "total": band.total and span(band.total.ranges, level.level),
            "peak": band.peak and span(band.peak.ranges, level.level),
            "calibrated": level.calibrated,
            "warnings": " ".join(band.warnings),
        }
        for level in band.bands
    ]
