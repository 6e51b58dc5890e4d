"""`up`, and the commands that run one process each."""

import gc
import logging
import os
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import unquote

import click

from fpcb_stream.cli.main import COMMANDS, main
from fpcb_stream.cli.options import with_settings
from fpcb_stream.cli.output import note
from fpcb_stream.clock import wall_clock
from fpcb_stream.errors import ServiceError
from fpcb_stream.settings import Settings
from fpcb_stream.settings.loading import SettingsFile
from fpcb_stream.store import RedisError, Store, open_store
from fpcb_stream.store.format.layout import FORMAT_VERSION
from fpcb_stream.store.health import ROLES
from fpcb_stream.store.outputs.archive_queue import ARCHIVER, ArchiveQueue
from fpcb_stream.store.server.child_process import ChildProcess, Program
from fpcb_stream.store.server.private_server import PrivateServer, data_folder, make_private

if TYPE_CHECKING:
    from fpcb_stream.archive.database import Database
    from fpcb_stream.service.process import Process

drain_option = click.option("--drain", is_flag=True, help="Exit once there is nothing to do.")

log = logging.getLogger(__name__)

_MIGRATION_SECONDS = 30
# What each role imports as it starts. `up` imports these first, so that its children share one copy.
_ROLE_MODULES = {
    "ingester": ["service.ingester"],
    "scheduler": ["service.scheduler", "connectors.weather"],
    "worker": ["service.worker"],
    ARCHIVER: ["service.archiver"],
    "serve": ["web.app", "web.server"],
}


def stop_on_signals(stopping: threading.Event) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())


def exit_on_sigterm() -> None:
    """So that `with` blocks clean up."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))


def upgrade_first(store: Store, stopping: threading.Event) -> None:
    """Run the migration if the namespace is of an earlier format. Exit if that is interrupted."""
    if 0 < store.layout.versions().format < FORMAT_VERSION:
        from fpcb_stream.service.upgrade import upgrade  # which imports the whole model

        if not upgrade(store, wall_clock, stopping):
            sys.exit()


def run_process(build: Callable[..., "Process"], settings: Settings, drain: bool) -> None:
    """Run one process until it is told to stop or, with `drain`, has nothing to do."""
    with open_store(settings, may_be_old=True) as store:
        if fault := store.fault():
            raise ServiceError(fault)
        process = build(store, settings)
        options = click.get_current_context().params
        if path := options["config"] or os.environ.get("FPCB_CONFIG"):
            process.settings_file = SettingsFile(path, redis_url=options["redis_url"])
        stop_on_signals(process.stopping)
        if drain and process.upgrade():
            process.beat()
            try:
                process.drain()
            finally:
                store.health.leave(process.id)
        elif not drain:
            with _fetching_weather(store, settings) if process.role == "scheduler" else nullcontext():
                process.run()


@contextmanager
def _fetching_weather(store: Store, settings: Settings) -> Iterator[None]:
    """Any series may get a `location` while the service runs, so each scheduler has a thread ready for it."""
    from fpcb_stream.connectors.source import SourceDriver
    from fpcb_stream.connectors.weather import WeatherSource

    stop, driver = threading.Event(), SourceDriver(store, WeatherSource(store, settings.weather, wall_clock))
    (thread := threading.Thread(target=driver.run, args=(stop,), daemon=True)).start()
    try:
        yield
    finally:
        stop.set()
        thread.join(1)  # a request that hangs must not hold up the exit


@click.command("up")
@click.option(
    "--workers", type=click.IntRange(1, 256), default=1, show_default=True, help="Worker processes."
)
@click.option("--web/--no-web", default=True, help="Serve the dashboard and the API too.")
@click.option("--archive/--no-archive", default=True, help="Run the archiver too.")
@click.option("--mqtt/--no-mqtt", default=True, help="Run the MQTT bridge too, if [mqtt] names a broker.")
@click.option("--host", metavar="ADDRESS", help="Where the web server listens.")
@click.option("--port", type=click.IntRange(0, 65535), help="The web server's port.")
@with_settings
def up(
    settings: Settings, workers: int, web: bool, archive: bool, mqtt: bool, host: str | None, port: int | None
) -> None:
    """Run the whole service until Ctrl-C. With no Redis given, it runs a durable one of its own."""
    from fpcb_stream.service.supervisor import Supervisor

    commands = {role: _child(role) for role in ROLES}
    commands |= {f"worker {number}": _child("worker") for number in range(2, workers + 1)}
    if settings.prometheus.queries:
        commands["prometheus"] = _child("prometheus")
    if settings.home_assistant.entities:
        commands["Home Assistant"] = _child("home-assistant")
    if mqtt and settings.mqtt.broker and (settings.mqtt.has_work or settings.home_assistant.entities):
        commands["MQTT bridge"] = _child("mqtt", "--standby")
    if archive:
        from fpcb_stream.archive.database import Database

        database = Database(settings)  # refuses a URL that the archiver could never use
        if settings.archive_url is None:
            with suppress(OSError):  # the archiver reports a folder that it cannot use
                make_private(data_folder(settings))
        commands[ARCHIVER] = _child(ARCHIVER)
    if web:
        flags = [f"--{flag}={value}" for flag, value in (("host", host), ("port", port)) if value is not None]
        commands["web server"] = _child("serve", *flags)
    stopping = threading.Event()
    with ExitStack() as stack:
        server = None
        if settings.redis_url is None:
            folder = data_folder(settings)
            server = stack.enter_context(PrivateServer(folder, durable=True, port=settings.private_port))
            settings = settings.replace(redis_url=server.url)
            note(f"Redis is at {server.url}, with its data in {folder}")
            note(f"Reach it with: {_redis_cli(server.url, settings.private_port)}")
        stop_on_signals(stopping)
        with open_store(settings, may_be_old=True) as store:
            if fault := store.fault():
                raise ServiceError(fault)
            upgrade_first(store, stopping)
            store.layout.create()
            store.layout.declare()
            if archive:  # before any worker starts, or the first days of a history would get no hindcasts
                with suppress(RedisError):  # a full Redis refuses, and the archiver tries again
                    ArchiveQueue(store.layout).join()
        if archive and database.path and sys.platform == "linux":
            # Making the tables takes large libraries, which the archiver would keep for as long as it runs.
            ChildProcess(partial(_make_archive, database), env={}).close(_MIGRATION_SECONDS)
        # The URL goes by the environment, where other users cannot read its password.
        environment = {"FPCB_REDIS_URL": str(settings.redis_url)}
        if config := click.get_current_context().params["config"]:
            environment["FPCB_CONFIG"] = config
        supervisor = stack.enter_context(Supervisor(commands, environment))
        while not stopping.wait(0.2):
            if server is not None and not server.alive:
                note("the private Redis server died; starting it again")
                server.start()
            supervisor.poll()


def _make_archive(database: "Database") -> None:
    with suppress(ServiceError), closing(database):  # the archiver meets the same fault, and reports it
        if database.identity() is None:
            database.migrate()


def _child(role: str, *flags: str) -> Program:
    """Return what runs one of `up`'s commands: a fork, or a new interpreter where forks are not safe."""
    if sys.platform != "linux":  # the system libraries of macOS start threads of their own
        from fpcb_stream.service.sandbox import command

        return command(role, *flags)
    gc.disable()  # a collection would leave holes in the shared pages, for each child to fill and so copy
    for module in (f"cli.{COMMANDS[role]}", *_ROLE_MODULES.get(role, ())):
        import_module(f"fpcb_stream.{module}")
    gc.freeze()
    gc.enable()
    return partial(_run_forked, role, *flags)


def _run_forked(role: str, *flags: str) -> None:
    with suppress(OSError):  # forks share a command line, and this name tells them apart in `top`
        Path("/proc/self/comm").write_text(f"fpcb-{role}")
    main([role, *flags])


def _redis_cli(url: str, port: int | None) -> str:
    return (
        f"redis-cli -p {port}"
        if port
        else f"redis-cli -s {shlex.quote(unquote(url.removeprefix('unix://')))}"
    )


@click.command("ingester")
@drain_option
@with_settings
def ingester(settings: Settings, drain: bool) -> None:
    """Validate readings from the stream and store them. Any number may run."""
    from fpcb_stream.service.ingester import Ingester

    run_process(Ingester, settings, drain)


@click.command("scheduler")
@drain_option
@with_settings
def scheduler(settings: Settings, drain: bool) -> None:
    """Close each series' day, and queue its refit. Any number may run."""
    from fpcb_stream.service.scheduler import Scheduler

    run_process(Scheduler, settings, drain)


@click.command("worker")
@drain_option
@with_settings
def worker(settings: Settings, drain: bool) -> None:
    """Refit the models, score closed days and publish bands. Any number may run."""
    from fpcb_stream.service.worker import Worker

    run_process(Worker, settings, drain)


@click.command("serve")
@click.option("--host", metavar="ADDRESS", help="Where to listen. Default: 127.0.0.1; others need a token.")
@click.option("--port", type=click.IntRange(0, 65535), help="Default: 8000; 0 takes a free one.")
@with_settings
def serve(settings: Settings, host: str | None, port: int | None) -> None:
    """Serve the dashboard, the JSON API and metrics, and take readings over HTTP."""
    stopping = threading.Event()
    stop_on_signals(stopping)  # ahead of the slow imports, so that an early SIGTERM is a clean exit too

    from fpcb_stream.web.app import create_app
    from fpcb_stream.web.server import Server, listen, url_of

    flags = {key: value for key, value in (("host", host), ("port", port)) if value is not None}
    settings = settings.replace(web=settings.web.model_dump() | flags)
    with listen(settings.web) as listener, closing(Store(settings)) as store:
        try:
            upgrade_first(store, stopping)
            if fault := store.fault():
                log.warning("%s", fault)
        except RedisError as error:
            log.warning("%s; answering 503 until it is back", store.explain(error))
        server = Server(create_app(store, stopping), stopping)
        log.info("the dashboard is at %s", url_of(listener))
        threading.Thread(target=_note_web_server, args=(store, stopping), daemon=True).start()
        server.run([listener])


def _note_web_server(store: Store, stopping: threading.Event) -> None:
    """So that days stay open for the senders that an outage of the web server keeps waiting."""
    while True:
        with suppress(RedisError):
            store.health.note_gateway("web", wall_clock())
        if stopping.wait(5):
            return
