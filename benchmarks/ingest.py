"""One ingester storing readings, against a bare loop that reads and acknowledges the same entries."""

import argparse
import statistics

import redis
from service_bench import EVE, cpu_seconds, own_store

from fpcb_stream.cli.output import print_rows
from fpcb_stream.days.calendar import MINUTE, format_instant
from fpcb_stream.service.ingester import BATCH_SIZE, Ingester
from fpcb_stream.service.process import tune_memory

ROUNDS = 7


def bare_loop(client: redis.Redis) -> None:
    while reply := client.xreadgroup("bare", "one", {"fpcb:readings": ">"}, count=BATCH_SIZE):
        client.xack("fpcb:readings", "bare", *(entry_id for entry_id, _ in reply[0][1]))


def measure(series: int, count: int) -> dict[str, object]:
    """The series take turns, as live ones do. The two readers take turns too, and the medians are kept."""
    steps = count // series
    seconds = []
    with (
        own_store() as store,
        redis.Redis.from_url(str(store.layout.settings.redis_url), protocol=2) as client,
    ):
        ingester = Ingester(store, store.layout.settings, lambda: EVE)
        client.xgroup_create("fpcb:readings", "bare", mkstream=True)
        for first in range(-ROUNDS * steps, 0, steps):
            times = [format_instant(EVE + step * 30 * MINUTE // 6) for step in range(first, first + steps)]
            store.readings.add(
                {"series": f"meter-{number}", "time": time, "value": f"{(row * 7919 + number) % 9973 / 100}"}
                for row, time in enumerate(times)
                for number in range(series)
            )
            seconds.append(
                (cpu_seconds(store, lambda: bare_loop(client)), cpu_seconds(store, ingester.drain))
            )
        assert store.health.counters()["readings"] == ROUNDS * steps * series
    return {
        "series": series,
        "bare_loop_per_second": round(steps * series / statistics.median(bare for bare, _ in seconds)),
        "ingester_per_second": round(steps * series / statistics.median(own for _, own in seconds)),
        "ratio": statistics.median(bare / own for bare, own in seconds),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=30_000, help=f"in each of {ROUNDS} rounds")
    count = parser.parse_args().readings
    tune_memory()
    print_rows([measure(series, count) for series in (1, 100, 10_000)], "table")


if __name__ == "__main__":
    main()
