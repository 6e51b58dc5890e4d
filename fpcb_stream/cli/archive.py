"""The `archiver` and `history` commands, and how a command finds the archive."""

import functools
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import date, datetime
from typing import Any, Literal

import click

from fpcb_stream.archive.lookup import ArchiveLookup
from fpcb_stream.archive.reader import Archive
from fpcb_stream.cli.options import with_settings
from fpcb_stream.cli.output import note
from fpcb_stream.cli.processes import drain_option
from fpcb_stream.cli.selection import matching
from fpcb_stream.clock import wall_clock
from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store, open_store
from fpcb_stream.store.outputs.archive_queue import ARCHIVER, ArchiveQueue
from fpcb_stream.views.past import SeriesPast, history_text

_DAY = click.DateTime(["%Y-%m-%d"])
_WAIT_SECONDS = 30  # for a running archiver to catch up


def period_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--from` and `--to`, and pass them as `period`."""

    @click.option("--from", "first", type=_DAY, metavar="DAY", help="The first local day; or the earliest.")
    @click.option("--to", "last", type=_DAY, metavar="DAY", help="The last, which is included.")
    @functools.wraps(command)
    def run(first: datetime | None, last: datetime | None, **options: Any) -> None:
        period = (first.date() if first else date.min, last.date() if last else date.max)
        if period[0] > period[1]:
            raise InputError(f"--from {period[0]} is later than --to {period[1]}")
        command(period=period, **options)

    return run


@click.command("archiver")
@drain_option
@click.option("--retire", is_flag=True, help="Stop keeping entries in Redis for an archiver, and exit.")
@with_settings
def archiver(settings: Settings, drain: bool, retire: bool) -> None:
    """Write bands, curves, outcomes and alerts to the archive. Any number may run, on one database."""
    if not retire:
        from fpcb_stream.cli.processes import run_process
        from fpcb_stream.service.archiver import Archiver

        run_process(Archiver, settings, drain)
        return
    with open_store(settings) as store:
        if any(beat.role == ARCHIVER and beat.alive(wall_clock()) for beat in store.health.processes()):
            raise ServiceError("an archiver is running: stop it first")
        ArchiveQueue(store.layout).retire()
    note("Redis keeps nothing more for an archiver; the archive itself is untouched")


@click.command("history")
@click.option("--series", "name", metavar="NAME", help="May be left out if there is only one.")
@period_options
@click.option("--format", "text_format", type=click.Choice(["csv", "json"]), default="csv", show_default=True)
@click.option("--updates", is_flag=True, help="Print the updates, in place of the days' own bands.")
@with_settings
def history(
    settings: Settings,
    name: str | None,
    period: tuple[date, date],
    text_format: Literal["csv", "json"],
    updates: bool,
) -> None:
    """Print a series' bands beside what happened, with a row for each slot and horizon."""
    with open_pasts(settings, () if name is None else (name,)) as pasts:
        if len(pasts) != 1:
            raise InputError(f"there are {len(pasts):,} series: name one with --series")
        (past,) = pasts
        if (known := past.within_span(*period)) is None and (span := past.span()):
            note(f"{past.name!r} has days from {span[0]} to {span[1]}")
        sys.stdout.writelines(history_text(past, known, text_format, updates))


@contextmanager
def open_pasts(settings: Settings, wanted: tuple[str, ...]) -> Iterator[list[SeriesPast]]:
    """Yield the past of each wanted series, or of all. Say so if Redis or the archive is missing."""
    with ExitStack() as stack:
        store: Store | None = None
        archive: Archive | None
        try:
            store = stack.enter_context(open_store(settings))
        except ServiceError as error:
            archive = stack.enter_context(closing(Archive(settings)))
            if not archive.exists():
                raise
            note(f"{error}; reading the archive at {archive.database.address} alone")
        else:
            archive = current_archive(stack.enter_context(closing(ArchiveLookup(store))), wanted)
            if archive is None:
                note("there is no archive here, so this is only what Redis holds: see `fpcb-stream archiver`")
        now = wall_clock()
        yield [SeriesPast.find(name, archive, store, now) for name in known_series(archive, store, wanted)]


def current_archive(lookup: ArchiveLookup, names: tuple[str, ...]) -> Archive | None:
    """Wait for the archive to catch up, say so if it does not, and return it if there is one."""
    if not lookup.wait_for_archiver(names, _WAIT_SECONDS):
        note("the archive is behind, so the latest days may be missing: see `fpcb-stream status`")
    return lookup.find()


def known_series(archive: Archive | None, store: Store | None, wanted: tuple[str, ...]) -> list[str]:
    """Return the wanted series, or all if none is named. A series that only the archive has counts too."""
    if store is not None and wanted and all(map(store.state.exists, wanted)):
        return list(dict.fromkeys(wanted))
    names = {*(archive.names() if archive else ()), *(store.state.names() if store else ())}
    return matching(sorted(names), wanted)
