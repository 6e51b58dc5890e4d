"""The options and the loading that every command which reads a file shares."""

import csv
import functools
import sys
from collections.abc import Callable
from dataclasses import fields
from datetime import datetime
from typing import Any

import click
import numpy as np

from fpcb_stream.cli.output import note
from fpcb_stream.days.calendar import to_instant
from fpcb_stream.days.readings import Readings
from fpcb_stream.errors import InputError
from fpcb_stream.feeds.files.options import FileOptions
from fpcb_stream.settings import Settings

__all__ = ["FileOptions", "file_options", "load_series"]

_OPTIONS = [
    click.option("--column", metavar="NAME", help="The column of values, by name or number."),
    click.option("--time-column", metavar="NAME", help="The column of times, or DATE,TIME for two."),
    click.option("--series-column", metavar="NAME", help="The column that names each row's series."),
    click.option("--timezone", metavar="ZONE", help="Of times with no offset. Default: the series' own."),
    click.option("--stamp", type=click.Choice(["start", "end"]), help="What the file's times mark."),
    click.option("--date-format", metavar="FORMAT", help="dmy, mdy, ymd, or a strptime format."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
]


def file_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that override a file's detected layout, and pass them as `layout`."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        layout = FileOptions(**{field.name: options.pop(field.name) for field in fields(FileOptions)})
        command(layout=layout, **options)

    for option in reversed(_OPTIONS):
        run = option(run)
    return run


def load_series(path: str, name: str | None, settings: Settings, layout: FileOptions) -> tuple[str, Readings]:
    """One whole series, sorted and with repeats dropped. How it was read goes to standard error."""
    if name is None:
        raise InputError("name the series with --series")
    zone = settings.for_series(name).calendar.zone
    instants, values = [], []
    try:
        with sys.stdin if path == "-" else open(path, newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                if row["value"]:
                    moment = datetime.fromisoformat(row["time"])
                    instants.append(to_instant(moment if moment.tzinfo else moment.replace(tzinfo=zone)))
                    values.append(float(row["value"]))
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    if not values:
        raise InputError(f"{path}: no readings")
    note(f"{path}: {len(values):,} readings")
    return name, Readings.from_rows(np.array(instants, np.int64), np.array(values))
