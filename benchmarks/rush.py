"""The midnight rush: every series closes its day at once. It runs real processes."""

import argparse
import multiprocessing
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from multiprocessing.connection import Connection
from multiprocessing.sharedctypes import Synchronized
from typing import TYPE_CHECKING

from service_bench import EVE, MIDNIGHT, grown_series, own_store, populate, redis_seconds
from turns import add_against, take_turns

from fpcb_stream.cli.output import print_rows
from fpcb_stream.service.process import Process
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.service.worker import Worker
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store

if TYPE_CHECKING:  # another release, which runs this file too, may keep it elsewhere
    from fpcb_stream.store.series.snapshot import Snapshot

ORIGINALS = 7  # whose histories differ in length by a day each


def serve(role: type[Process], url: str, clock: "Synchronized[int]", pipe: Connection) -> None:
    """Run a process on the benchmark's clock, and tell its CPU time whenever asked."""
    settings = Settings(redis_url=url)
    process = role(Store(settings), settings, lambda: clock.value)

    def answer() -> None:
        try:
            while pipe.recv():
                pipe.send(time.process_time())
        finally:
            process.stopping.set()

    threading.Thread(target=answer, daemon=True).start()
    process.run()


def rush(originals: list["Snapshot"], count: int, workers: int) -> dict[str, float]:
    context = multiprocessing.get_context("fork")  # as `up` does
    clock = context.Value("q", EVE)
    with own_store() as store, ExitStack() as stack:
        populate(store, originals, count)
        pipes = []
        for role in (Scheduler, *[Worker] * workers):
            pipe, other_end = context.Pipe()
            child = context.Process(
                target=serve, args=(role, store.layout.settings.redis_url, clock, other_end)
            )
            child.start()
            stack.callback(child.join)
            stack.callback(pipe.send, False)
            pipes.append(pipe)

        def used() -> list[float]:
            for pipe in pipes:
                pipe.send(True)
            return [redis_seconds(store), *(pipe.recv() for pipe in pipes)]

        before = used()
        while True:  # until they have started, and are idle
            time.sleep(1)
            earlier, before = before, used()
            if sum(before) - sum(earlier) < 0.05 and len(store.health.processes()) == len(pipes):
                break
        began, clock.value = time.monotonic(), MIDNIGHT
        while store.health.counters().get("bands", 0) < count:
            time.sleep(0.1)
        wall = time.monotonic() - began
        while store.work.depths(MIDNIGHT + 600_000) != (0, 0):  # the scheduler's last steps
            time.sleep(0.1)
        redis, scheduler, *working = (after - start for after, start in zip(used(), before, strict=True))
        published = store.outputs.lengths()
        assert (published["bands"], published["coverage"]) == (count, count)
    seconds = {"scheduler": scheduler, "workers": sum(working), "redis": redis}
    costs = {part: 1000 * spent / count for part, spent in (seconds | {"all": sum(seconds.values())}).items()}
    return costs | {"last_band_after_s": wall}


def rounds(count: int, workers: int, repeats: int) -> Iterator[dict[str, float]]:
    originals = [grown_series(seed) for seed in range(ORIGINALS)]
    for _ in range(repeats):
        yield rush(originals, count, workers)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000, help="Redis needs about 4 GB for 10,000")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=1, help="the medians are shown")
    add_against(parser)
    options = parser.parse_args()
    sides = take_turns(rounds, (options.series, options.workers, options.rounds), options.against)
    rows = []
    for name, runs in zip(("this checkout", "the other"), sides, strict=False):
        ratios = [run["all"] / other["all"] for run, other in zip(runs, sides[-1], strict=True)]
        medians = {key: statistics.median(run[key] for run in runs) for key in runs[0]}
        rows.append({"code": name} | medians | {"ratio": statistics.median(ratios)})
    print_rows(rows, "table", title="Milliseconds of CPU for each series")


if __name__ == "__main__":
    main()
