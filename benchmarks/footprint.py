"""What a series costs between midnights: its bytes in Redis, an idle tick, and the check of a new reading."""

import argparse
import statistics

from service_bench import EVE, MIDNIGHT, cpu_seconds, grown_series, meter, own_store, populate

from fpcb_stream.cli.output import print_rows
from fpcb_stream.days.calendar import MINUTE, format_instant
from fpcb_stream.service.ingester import Ingester
from fpcb_stream.service.process import tune_memory
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.store import Store
from fpcb_stream.store.series.snapshot import Snapshot

FEW = 10
TICKS = 500
LIVE_DAYS = 365


def used_memory(store: Store) -> int:
    return store.health.servers()[0].used_memory


def fill(store: Store, original: Snapshot, count: int) -> tuple[list[str], dict[str, int]]:
    """The copies' names, and kilobytes for each: the growth of `used_memory`, then its larger parts."""
    client, keys, empty = store.layout.client, store.layout.keys, used_memory(store)
    names = populate(store, [original], count)
    sizes = {"in all": (used_memory(store) - empty) / count}
    for part in ("table", "head", "bands", "latest", "record", "raw:*"):
        found = client.scan_iter(keys.series(names[0], part), count=10_000)
        sizes[part] = sum(client.execute_command("MEMORY", "USAGE", key, "SAMPLES", 0) for key in found)
    return names, {part: round(size / 1000) for part, size in sizes.items()}


def tick_microseconds(store: Store, scheduler: Scheduler) -> float:
    def idle() -> None:
        for _ in range(TICKS):
            assert not scheduler.tick()

    return 1e6 * cpu_seconds(store, idle) / TICKS


def check_microseconds(store: Store, scheduler: Scheduler, names: list[str], rise: float) -> float:
    """A scheduler checks each new reading against the band. This one is the day's last, which costs most."""
    last = format_instant(MIDNIGHT - 30 * MINUTE)
    value = str(meter(0, 400 + LIVE_DAYS, 3).values[-1] + rise)
    store.readings.add({"series": name, "time": last, "value": value} for name in names)
    Ingester(store, store.layout.settings, lambda: EVE).drain()
    return 1e6 * cpu_seconds(store, scheduler.drain) / len(names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000, help="Redis needs about 4 GB for 10,000")
    count = parser.parse_args().series
    rounded, unrounded = (grown_series(0, LIVE_DAYS, decimals) for decimals in (3, 15))
    tune_memory()
    with own_store() as store:
        _, worst = fill(store, unrounded, min(count, 1000))
    with own_store() as small, own_store() as large:
        populate(small, [rounded], FEW)
        names, usual = fill(large, rounded, count)
        rows = [{"readings": "3 decimals"} | usual, {"readings": "17 digits"} | worst]
        print_rows(rows, "table", title="KB of Redis for each series, after a year live")

        pairs = [(store, Scheduler(store, store.layout.settings, lambda: EVE)) for store in (small, large)]
        rounds = [[tick_microseconds(*pair) for pair in pairs] for _ in range(15)]
        row = {
            f"{FEW} series": statistics.median(few for few, _ in rounds),
            f"{count:,} series": statistics.median(many for _, many in rounds),
            "ratio": statistics.median(many / few for few, many in rounds),
        }
        print_rows([row], "table", title="Microseconds of CPU for an idle tick, Redis included")
        # This scheduler is new, and should do no more at its first visit than at later ones.
        first, later = (check_microseconds(*pairs[1], names, rise) for rise in (0.001, 0.002))
        row = {"first visit": first, "later": later}
        print_rows([row], "table", title="Microseconds of CPU to check a reading, Redis included")


if __name__ == "__main__":
    main()
