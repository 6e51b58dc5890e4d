"""`up`, and the commands that run one process each."""

import signal
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

import click

from fpcb_stream.cli.options import with_settings
from fpcb_stream.settings import Settings
from fpcb_stream.store import open_store

if TYPE_CHECKING:
    from fpcb_stream.service.process import Process

drain_option = click.option("--drain", is_flag=True, help="Exit once there is nothing to do.")


def stop_on_signals(stopping: threading.Event) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())


def _run(build: Callable[..., "Process"], settings: Settings, drain: bool) -> None:
    with open_store(settings) as store:
        process = build(store, settings)
        stop_on_signals(process.stopping)
        if drain:
            process.beat()
            process.drain()
            store.vitals.leave(process.id)
        else:
            process.run()


@click.command("ingester")
@drain_option
@with_settings
def ingester(settings: Settings, drain: bool) -> None:
    """Validate readings from the stream and store them. Any number may run."""
    from fpcb_stream.service.ingester import Ingester

    _run(Ingester, settings, drain)


@click.command("scheduler")
@drain_option
@with_settings
def scheduler(settings: Settings, drain: bool) -> None:
    """Close each series' day and update its model. Any number may run."""
    from fpcb_stream.service.scheduler import Scheduler

    _run(Scheduler, settings, drain)


@click.command("worker")
@drain_option
@with_settings
def worker(settings: Settings, drain: bool) -> None:
    """Score closed days and publish bands. Any number may run."""
    from fpcb_stream.service.worker import Worker

    _run(Worker, settings, drain)
