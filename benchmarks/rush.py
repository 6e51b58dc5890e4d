"""The midnight rush: every series closes its day at once. Real processes, against the bare model."""

import argparse
import copy
import itertools
import multiprocessing
import statistics
import threading
import time
from contextlib import ExitStack
from multiprocessing.connection import Connection
from multiprocessing.sharedctypes import Synchronized

from fpcb_stream.engine.series import SCHEDULER_PARTS, WORKER_PARTS
from service_bench import EVE, MIDNIGHT, grown_series, own_store, populate, redis_seconds

from fpcb_stream.cli.output import note, print_rows
from fpcb_stream.days.calendar import DAY
from fpcb_stream.service.process import Process, tune_memory
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.service.worker import Worker
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store
from fpcb_stream.store.series.transfer import Snapshot

ORIGINALS = 7  # whose histories differ in length by a day each


class BareModel:
    """`learn` and `forecast` on the fleet's own series, already in memory.

    A core's speed drifts by a fifth with what else runs, so it is sampled in bursts during the rush itself.
    """

    def __init__(self, store: Store, names: list[str]) -> None:
        tune_memory()
        self._cases, self._samples = [], []
        for head in map(store.state.head, names):
            series, _ = store.state.load(head, SCHEDULER_PARTS + WORKER_PARTS)
            day = store.intake.source(head.name, series.settings, head.intake).between(
                MIDNIGHT - DAY, MIDNIGHT
            )
            self._cases.append((series.forecaster, day.values))

    def sample(self) -> None:
        for index, (original, curve) in enumerate([self._cases[0], *self._cases]):
            forecaster = copy.deepcopy(original)
            began = time.process_time()
            forecaster.learn(curve)
            forecaster.forecast()
            if index:  # the first warms the caches
                self._samples.append(time.process_time() - began)

    @property
    def seconds_a_series(self) -> float:
        return statistics.mean(self._samples)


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


def rush(originals: list[Snapshot], count: int, workers: int) -> dict[str, object]:
    context = multiprocessing.get_context("spawn")
    clock = context.Value("q", EVE)
    with own_store() as store, ExitStack() as stack:
        names = populate(store, originals, count)
        model = BareModel(store, names[:ORIGINALS])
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
        for poll in itertools.count():
            if poll % 20 == 0:
                model.sample()
            if store.health.counters().get("bands", 0) >= count:
                break
            time.sleep(0.1)
        wall = time.monotonic() - began
        while store.work.depths(MIDNIGHT + 600_000) != (0, 0):  # the scheduler's last look at each
            time.sleep(0.1)
        redis, scheduler, *crew = (after - start for after, start in zip(used(), before, strict=True))
        published = store.outputs.lengths()
        assert (published["bands"], published["coverage"]) == (count, count)
    bare = count * model.seconds_a_series
    return {
        "workers": workers,
        "bare_model_s": bare,
        "scheduler_s": scheduler,
        "workers_s": sum(crew),
        "redis_s": redis,
        "ratio": (scheduler + sum(crew) + redis) / bare,
        "last_band_after_s": wall,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000, help="Redis needs about 4 GB for 10,000")
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    options = parser.parse_args()
    originals = [grown_series(seed) for seed in range(ORIGINALS)]
    rows = []
    for workers in options.workers:
        note(f"{options.series:,} series, with {workers} worker{'s' * (workers > 1)} ...")
        rows.append(rush(originals, options.series, workers))
    print_rows(rows, "table", title="CPU seconds, and seconds on the clock")


if __name__ == "__main__":
    main()
