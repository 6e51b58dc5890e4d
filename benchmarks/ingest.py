"""The CPU time that one ingester and Redis take to store a reading, beside a bare loop or another release."""

import argparse
import statistics
from collections.abc import Iterator
from functools import partial

import redis
from service_bench import EVE, cpu_seconds, own_store
from turns import add_against, take_turns

from fpcb_stream.cli.output import print_rows
from fpcb_stream.days.calendar import MINUTE, format_instant
from fpcb_stream.service.ingester import BATCH_SIZE, Ingester
from fpcb_stream.service.process import tune_memory

ROUNDS = 9


def bare_loop(client: redis.Redis) -> None:
    while reply := client.xreadgroup("bare", "one", {"fpcb:readings": ">"}, count=BATCH_SIZE):
        client.xack("fpcb:readings", "bare", *(entry_id for entry_id, _ in reply[0][1]))


def rounds(series: int, count: int) -> Iterator[dict[str, float]]:
    """Yield the microseconds for a reading in each round. The series take turns, as live ones do."""
    steps = count // series
    tune_memory()
    with (
        own_store() as store,
        redis.Redis.from_url(str(store.layout.settings.redis_url), protocol=2) as client,
    ):
        ingester = Ingester(store, store.layout.settings, lambda: EVE)
        client.xgroup_create("fpcb:readings", "bare", mkstream=True)
        for first in range(-ROUNDS * steps, 0, steps):
            times = [format_instant(EVE + step * 5 * MINUTE) for step in range(first, first + steps)]
            store.readings.add(
                {"series": f"meter-{number}", "time": time, "value": f"{(row * 7919 + number) % 9973 / 100}"}
                for row, time in enumerate(times)
                for number in range(series)
            )
            readers = {"bare_loop": partial(bare_loop, client), "ingester": ingester.drain}
            yield {name: 1e6 * cpu_seconds(store, read) / (steps * series) for name, read in readers.items()}
        assert store.health.counters()["readings"] == ROUNDS * steps * series


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=10_000, help=f"in each of {ROUNDS} rounds")
    add_against(parser)
    options, rows = parser.parse_args(), []
    for series in (1, 100, 10_000):
        own, *others = take_turns(rounds, (series, options.readings), options.against)
        row = {"series": series} | {key: statistics.median(one[key] for one in own) for key in own[0]}
        for other in others:
            row["the_other"] = statistics.median(one["ingester"] for one in other)
            pairs = zip(own, other, strict=True)
            row["ratio"] = statistics.median(ours["ingester"] / theirs["ingester"] for ours, theirs in pairs)
        rows.append(row)
    print_rows(rows, "table", title="Microseconds of CPU for a reading, Redis included")


if __name__ == "__main__":
    main()
