"""The entry point: finds the command, and turns failures into one line and an exit code."""

import atexit
import gc
import os
import sys
from importlib import import_module

import click

from fpcb_stream.errors import FpcbError, InputError

# Each command's module and summary, under the headings of `--help`. A module is imported only when its
# command runs, so that each starts quickly.
GROUPS = {
    "Try it on a file": {
        "demo": ("demo", "Run the whole service on a simulated feed."),
        "forecast": ("offline", "Show the bands that follow a history, with no Redis."),
        "backtest": ("offline", "Run a history through the model, with no Redis."),
        "compare": ("compare", "Rank the methods on a history."),
        "replay": ("offline", "Run a history through Redis and the three processes."),
        "study": ("study", "Reproduce the paper's experiments."),
    },
    "Run the service": {
        "up": ("processes", "Run the ingester, scheduler, worker, archiver and web server."),
        "ingester": ("processes", "Store readings from the stream."),
        "scheduler": ("processes", "Close days, and queue their refits."),
        "worker": ("processes", "Refit, score closed days and publish bands."),
        "archiver": ("archive", "Write bands, curves, outcomes and alerts to the archive."),
        "serve": ("processes", "Serve the dashboard, the API and metrics."),
    },
    "Send and connect": {
        "send": ("send", "Send a file's readings to the service."),
        "mqtt": ("connectors", "Bridge to and from an MQTT broker."),
        "home-assistant": ("connectors", "Pull Home Assistant's sensors into series."),
        "prometheus": ("connectors", "Pull PromQL results into series."),
        "test-alert": ("connectors", "Post a made-up alert to webhooks."),
    },
    "Look at results": {
        "bands": ("bands", "Show the latest bands."),
        "history": ("archive", "Print past bands beside what happened."),
        "days": ("days", "Show each day's total and peak, or each week's or month's."),
        "changes": ("days", "Show lasting changes, largest first."),
        "coverage": ("coverage", "Show coverage over time."),
        "report": ("report", "Write a month's totals, changes and coverage as one page."),
        "status": ("status", "Show the health of processes, queues and series."),
        "watch": ("watch", "Follow messages as they are published."),
    },
    "Manage series": {
        "set": ("settings", "Show or change a series' settings."),
        "exclude": ("settings", "Leave a span of time out of a series' model."),
        "rename": ("repair", "Rename a series, or hand its past to its replacement."),
        "retire": ("repair", "Expect no more readings of a series."),
        "backup": ("transfer", "Write every series, with its archive, to a file."),
        "restore": ("transfer", "Merge a backup into the service."),
        "export": ("transfer", "Write a series' stored state to a file."),
        "import": ("transfer", "Load series from an export or a saved model."),
        "forget": ("repair", "Delete a series."),
        "retry": ("repair", "Retry parked series."),
        "rewind": ("repair", "Reopen days that a wrong clock closed."),
    },
}
COMMANDS = {name: module for group in GROUPS.values() for name, (module, _) in group.items()}

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _Commands(click.Group):
    """The group of commands, each imported only when it is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f"fpcb_stream.cli.{COMMANDS[cmd_name]}")
        commands = (value for value in vars(module).values() if isinstance(value, click.Command))
        return next(command for command in commands if command.name == cmd_name)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for title, group in GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), summary) for name, (_, summary) in group.items()])


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="fpcb-stream")
def cli() -> None:
    """Next-day forecasts for live sensors, with bands that hold the whole curve."""


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small, so BLAS threads only fight each other. This must precede numpy's import.
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    # Importing makes many objects and no garbage. Searching them often, and again at exit, is wasted.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        cli(arguments, prog_name="fpcb-stream")
    except FpcbError as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
