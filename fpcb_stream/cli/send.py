"""`send`: a file's readings into the service."""

import sys

import click

from fpcb_stream.cli.file_options import FileOptions, file_error, file_options, report
from fpcb_stream.cli.options import with_settings
from fpcb_stream.cli.output import note, progress
from fpcb_stream.files import account, sending
from fpcb_stream.files.reader import ReadingsFile, read_file
from fpcb_stream.settings import Settings


@click.command("send")
@click.argument("path", metavar="FILE")
@click.option("--series", "name", metavar="NAME", help="Optional where the file names its series.")
@click.option("--dry-run", is_flag=True, help="Print the readings as JSON lines, and send nothing.")
@click.option(
    "--replace", is_flag=True, help="Replace whole slots over the file's span, and erase blank ones."
)
@file_options
@with_settings
def send(
    path: str, name: str | None, dry_run: bool, replace: bool, layout: FileOptions, settings: Settings
) -> None:
    """Send a file's readings to the service. FILE may be - for standard input.

    The whole file is checked before any of it is sent.
    """
    with read_file(path, name, settings, layout) as file:
        erases = replace and any(series.span for series in file.series)
        if not erases and not any(series.count for series in file.series):
            raise file_error(path, account.no_readings(file))
        refusal = account.refusal(file) or (sending.replace_refusal(file) if replace else None)
        if refusal and not dry_run:
            raise file_error(path, refusal)
        report(path, file)
        if not dry_run:
            _send(file, replace, settings)
            return
        if refusal:
            note(f"warning: without --dry-run this file is refused: {refusal}")
        elif replace:
            note(f"would replace {sending.slots_replaced(file):,} slots")
        sys.stdout.writelines(sending.json_lines(file))


def _send(file: ReadingsFile, replace: bool, settings: Settings) -> None:
    from fpcb_stream.store import open_store  # a dry run need not wait for this import

    readings = sum(series.count for series in file.series)
    slots = sending.slots_replaced(file) if replace else 0
    with (
        open_store(settings) as store,
        store.readings.hold() as hold,
        progress("sending", readings + slots) as show,
    ):
        for series in file.series:
            hold.add(series.name)
        sent = 0
        for batch in sending.entries(file, replace):
            store.readings.add(batch, wait=True)
            sent += len(batch)
            show(sent)
    note(f"sent {readings:,} reading{'s' * (readings != 1)}" + f", replacing {slots:,} slots" * replace)
