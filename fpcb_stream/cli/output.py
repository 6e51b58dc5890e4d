"""Tables on standard output, and progress on standard error."""

import json
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import chain
from typing import Any, TypeVar

import click

from fpcb_stream.views.tables import csv_line

Row = Mapping[str, Any]
T = TypeVar("T")

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def print_rows(rows: Sequence[Row], output_format: str, title: str = "") -> None:
    """Print rows that share their keys."""
    if output_format == "json":
        print_json(rows)
    elif output_format == "csv":
        lines = chain(rows[:1], (row.values() for row in rows))
        sys.stdout.writelines(map(csv_line, lines))
    elif rows:
        _print_table(rows, title)


def print_json(value: Any) -> None:
    click.echo(json.dumps(value, indent=2, allow_nan=False, default=str))


def note(text: str) -> None:
    """Print a remark on standard error, which keeps it out of the data."""
    click.echo(printable(text), err=True)


def printable(text: str) -> str:
    """Escape control characters, so that users' text cannot drive the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def progress(label: str, total: int | None) -> AbstractContextManager[Callable[[int], None]]:
    """Yield a function that takes the count done so far: a bar on a terminal, and a rare line in a log."""
    from fpcb_stream.offline.progress import show_progress

    return show_progress(printable(label), total)


def with_progress(label: str, items: Collection[T]) -> Iterator[T]:
    """Yield the items, showing how many are done."""
    with progress(label, len(items)) as report:
        for done, item in enumerate(items, 1):
            yield item
            report(done)


def _print_table(rows: Sequence[Row], title: str) -> None:
    from rich import box  # imported late, since the service's processes print no table
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for key in rows[0]:
        numeric = any(isinstance(row[key], int | float) for row in rows)
        table.add_column(Text(key.replace("_", " ")), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(table_cell(value)) for value in row.values()))
    if title:
        click.echo(printable(title))
    Console(width=None if sys.stdout.isatty() else 240).print(table)


def table_cell(value: Any) -> str:
    """A value as a table shows it: short, and unable to drive the terminal."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e12 else f"{value:.4g}"
    return printable(str(value))
