"""What a series costs between midnights: its bytes in Redis, an idle tick, and a look at a new reading."""

import argparse
import statistics
from contextlib import ExitStack

from service_bench import EVE, MIDNIGHT, cpu_seconds, grown_series, meter, own_store, populate

from fpcb_stream.cli.output import print_rows
from fpcb_stream.days.calendar import MINUTE, format_instant
from fpcb_stream.service.ingester import Ingester
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.store import Store

FEW = 10
TICKS = 500
LIVE_DAYS = 365


def used_memory(store: Store) -> int:
    return store.vitals.servers()[0].used_memory


def kilobytes_by_part(store: Store, name: str) -> dict[str, float]:
    client, keys = store.layout.client, store.layout.keys
    parts = {}
    for part in ("history", "fit", "calibration", "bands", "latest", "record", "raw:*"):
        found = client.scan_iter(keys.series(name, part), count=10_000)
        parts[part] = sum(client.execute_command("MEMORY", "USAGE", key, "SAMPLES", 0) for key in found)
    return {part: size / 1000 for part, size in parts.items()}


def tick_microseconds(store: Store, scheduler: Scheduler) -> float:
    def idle() -> None:
        for _ in range(TICKS):
            assert not scheduler.tick()

    return 1e6 * cpu_seconds(store, idle) / TICKS


def look_microseconds(store: Store, scheduler: Scheduler, names: list[str]) -> float:
    """A scheduler checks each new reading against the band. This one is the day's last, which costs most."""
    last = format_instant(MIDNIGHT - 30 * MINUTE)
    value = str(meter(0, 400 + LIVE_DAYS).values[-1] + 0.001)
    store.readings.add({"series": name, "time": last, "value": value} for name in names)
    Ingester(store, store.layout.settings, lambda: EVE).drain()
    return 1e6 * cpu_seconds(store, scheduler.drain) / len(names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000, help="Redis needs about 4 GB for 10,000")
    count = parser.parse_args().series
    original = grown_series(0, LIVE_DAYS)
    with ExitStack() as stack:
        small, large = (stack.enter_context(own_store()) for _ in range(2))
        populate(small, [original], FEW)
        empty = used_memory(large)
        names = populate(large, [original], count)
        sizes = {"in all": (used_memory(large) - empty) / count / 1000} | kilobytes_by_part(small, "meter-0")
        print_rows([sizes], "table", title="KB of Redis for each series, after a year live")

        pairs = [(store, Scheduler(store, store.layout.settings, lambda: EVE)) for store in (small, large)]
        rounds = [[tick_microseconds(*pair) for pair in pairs] for _ in range(15)]
        row = {
            f"{FEW} series": statistics.median(few for few, _ in rounds),
            f"{count:,} series": statistics.median(many for _, many in rounds),
            "ratio": statistics.median(many / few for few, many in rounds),
        }
        print_rows([row], "table", title="Microseconds of CPU for an idle tick, Redis included")
        look = look_microseconds(*pairs[1], names)
        print_rows([{"microseconds": look}], "table", title="A scheduler's look at a reading, Redis included")


if __name__ == "__main__":
    main()
