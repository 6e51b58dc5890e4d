"""`demo`."""

import socket
import threading

import click

from fpcb_stream.cli.bands import draw_with_readings
from fpcb_stream.cli.options import with_settings
from fpcb_stream.cli.output import note, print_rows, progress
from fpcb_stream.cli.processes import exit_on_sigterm, stop_on_signals
from fpcb_stream.days.calendar import DAY
from fpcb_stream.feeds.simulated import SENSORS, STEP, simulate
from fpcb_stream.messages import BandMessage, Message
from fpcb_stream.monitor.coverage import summary_rows
from fpcb_stream.service.crew import Trial, command, trial
from fpcb_stream.service.process import wall_clock
from fpcb_stream.service.replay import Replay, entries
from fpcb_stream.settings import Settings


@click.command("demo")
@click.option(
    "--days", type=click.IntRange(20, 3650), default=200, show_default=True, help="Days to simulate."
)
@click.option("--keep", is_flag=True, help="Stay up afterwards, with live readings and the dashboard.")
@click.option("--port", type=click.IntRange(1, 65535), help="The dashboard's port. Default: a free one.")
@with_settings
def demo(settings: Settings, days: int, keep: bool, port: int | None) -> None:
    """Run the whole service on simulated sensors at speed. It needs no set-up, and leaves nothing behind."""
    series = {name: keys | {"clock": "data"} for name, (_, keys) in SENSORS.items()}
    settings = settings.replace(defaults={}, series=series)
    port = port or _free_port()
    dashboard = {"web server": command("serve", "--host=127.0.0.1", f"--port={port}")}
    now = wall_clock()
    start = (now // DAY - days) * DAY
    exit_on_sigterm()
    with trial(settings, dashboard) as service:
        note(f"Sending {days} days of {len(SENSORS)} simulated sensors through Redis and the three processes")
        note(f"Dashboard: http://127.0.0.1:{port}/" + ("" if keep else " (--keep leaves it up afterwards)"))
        _replay(service, start, now)
        click.echo()
        draw_with_readings(service.store, service.store.state.latest(next(iter(SENSORS)))[0])
        rows = [
            {"series": name, **row}
            for name in SENSORS
            for row in summary_rows(service.store.state.records(name))
        ]
        print_rows(rows, "table", title="Coverage: the share of days on which the whole curve stayed inside")
        if keep:
            note(f"\nThe dashboard stays at http://127.0.0.1:{port}/ until Ctrl-C")
            _feed_live(service, start, now)


def _replay(service: Trial, start: int, end: int) -> None:
    histories = {name: simulate(name, start, end) for name in SENSORS}
    days_done = dict.fromkeys(SENSORS, 0)
    first_day = service.settings.for_series(next(iter(SENSORS))).calendar.day_of(start)
    with progress("Days", len(SENSORS) * ((end - start) // DAY)) as report:

        def count(message: Message) -> None:
            if isinstance(message, BandMessage):
                days_done[message.series] = message.day.toordinal() - first_day
                report(sum(days_done.values()))

        replay = Replay(service, count)
        for name, readings in histories.items():
            replay.send(name, readings)
        for name, readings in histories.items():
            replay.wait_for(name, readings, now=int(readings.instants[-1]))


def _feed_live(service: Trial, start: int, sent_until: int) -> None:
    stopping = threading.Event()
    stop_on_signals(stopping)
    while not stopping.wait(0.5):
        service.supervisor.poll()
        now = wall_clock()
        if (now - 1) // STEP > (sent_until - 1) // STEP:
            for name in SENSORS:
                service.store.readings.add(entries(name, simulate(name, start, now).between(sent_until, now)))
            sent_until = now


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])
