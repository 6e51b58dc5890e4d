"""What one reading a second costs through the day, against loading the open day again for each reading."""

import numpy as np
from service_bench import MIDNIGHT, cpu_seconds, meter, own_store

from fpcb_stream.cli.output import print_rows
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.service.ingester import Ingester
from fpcb_stream.service.process import tune_memory
from fpcb_stream.service.replay import entries
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.service.worker import Worker

HOURS = (1, 12, 23)
SLOT = 30 * MINUTE
RELOADS = 5


def seconds_between(start: int, end: int) -> Readings:
    instants = np.arange(start, end, 1000)
    return Readings(instants, (150 + 50 * np.sin(instants / 1e7)).round(3))


def main() -> None:
    """Each reading is stored by itself, for one whole slot. Sending it is not counted."""
    tune_memory()
    now, rows = MIDNIGHT, []
    with own_store() as store:
        ingester, scheduler, worker = (
            role(store, store.layout.settings, lambda: now) for role in (Ingester, Scheduler, Worker)
        )

        def send_and_work(readings: Readings, until: int) -> None:
            nonlocal now
            now = until
            store.readings.add(entries("meter", readings))
            while ingester.drain() | scheduler.drain() | worker.drain():
                pass

        def reload() -> None:
            for _ in range(RELOADS):
                store.work.wake(["meter"], now)
                scheduler.drain()

        send_and_work(meter(0, 10, 3), MIDNIGHT - MINUTE)
        send_and_work(seconds_between(MIDNIGHT, MIDNIGHT + MINUTE), MIDNIGHT + MINUTE)
        assert store.state.latest("meter")
        for hour in HOURS:
            start = MIDNIGHT + hour * 60 * MINUTE
            send_and_work(seconds_between(now, start), start)
            storing = scheduling = 0.0
            idle = 0.0  # measuring has a cost of its own
            for entry in entries("meter", seconds_between(start, start + SLOT)):
                now += 1000
                store.readings.add([entry])
                idle += cpu_seconds(store, lambda: None)
                storing += cpu_seconds(store, ingester.step)
                # An idle scheduler ticks anyway, so only ticks that find the series due are counted.
                if store.work.depths(now)[0]:
                    scheduling += cpu_seconds(store, scheduler.drain)
            storing, scheduling = ((storing - idle) / (SLOT / 1000), scheduling / (SLOT / 1000))
            reloading = cpu_seconds(store, reload) / RELOADS
            rows.append(
                {
                    "hour": hour,
                    "ingester_ms": 1000 * storing,
                    "scheduler_ms": 1000 * scheduling,
                    "one_reload_ms": 1000 * reloading,
                    "ratio": (storing + scheduling) / (storing + reloading),
                }
            )
    print_rows(rows, "table")


if __name__ == "__main__":
    main()
