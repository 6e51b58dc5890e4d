"""Scores each closed day, and publishes its coverage and the next bands."""

import bisect
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from fpcb_stream.clock import Clock, wall_clock
from fpcb_stream.engine.progress import Priority
from fpcb_stream.engine.state import Transition
from fpcb_stream.service.failures import KillsWorkersError, note_failure
from fpcb_stream.service.process import Process
from fpcb_stream.service.steps import each_or_error, issue_batch
from fpcb_stream.settings import Settings
from fpcb_stream.store import RedisError, Store
from fpcb_stream.store.health import TIME_TO_BAND_SECONDS
from fpcb_stream.store.queue.work import PRIORITIES, Finished

# A job whose workers died this often is taken to be what kills them.
MOST_DELIVERIES = 6
# Jobs that are taken together share their round trips. Slow ones are taken singly, so others can help.
# With more than this, their tables no longer fit the processor's caches, and each job costs more.
_LARGEST_BATCH = 16
_QUICK_BATCH_SECONDS = 1.0
# Only the first queue can be waited on, so this is how long a job on another may go unseen.
_LONGEST_WAIT_SECONDS = 0.5


class _Queued(NamedTuple):
    """An entry of one of the workers' queues."""

    priority: Priority
    shard: int
    id: bytes
    name: str
    since: int
    due_after: int | None  # see `Transition.due_after_job`
    redelivered: bool


class Worker(Process):
    """The process that takes queued series through `score_and_issue`.

    Bands that are due come first, in batches. Between those it catches up on one series' history until that
    is done, and with nothing else to do it rebuilds models after an upgrade.
    """

    role = "worker"

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        super().__init__(store, settings, clock)
        self._readers = {priority: store.work.reader(self.id, priority) for priority in PRIORITIES}
        self._in_hand: dict[Priority, list[_Queued]] = {"catch_up": [], "rebuilds": []}
        self._finished_some = False
        self._batch_size = 1

    def run(self) -> None:
        """Work until `stopping` is set. A history that is half done is handed back for another worker."""
        try:
            super().run()
        finally:
            with suppress(RedisError):
                jobs = [job for held in self._in_hand.values() for job in held]
                self.store.work.finish([Finished(*job[:4], self.clock()) for job in jobs])

    def step(self, block_seconds: float = 0) -> bool:
        """Do a batch of due jobs, or else one step of a longer one."""
        self.refresh()
        if self._do_due_jobs(0):
            return True
        if self._finished_some:
            # While jobs are queued there is no hurry, and a scheduler's tick takes many series at once.
            self.store.work.wake([], self.clock())
            self._finished_some = False
        for priority, held in self._in_hand.items():
            held += [] if held else self._read(priority, 1, 0)
            if held:
                held[:1] = self._attempt(held[:1])
                return True
        return bool(block_seconds) and self._do_due_jobs(min(block_seconds, _LONGEST_WAIT_SECONDS))

    def recover(self) -> None:
        """Read again whatever was in hand."""
        for reader in self._readers.values():
            reader.recover()
        for held in self._in_hand.values():
            held.clear()

    def renew(self) -> None:
        """Keep other workers from taking over the jobs in hand."""
        for reader in self._readers.values():
            reader.renew()

    def _do_due_jobs(self, block_seconds: float) -> bool:
        jobs = self._read("jobs", max(1, self._batch_size // self.store.layout.shards), block_seconds)
        began = time.monotonic()
        for first in range(0, len(jobs), _LARGEST_BATCH):
            self._attempt(jobs[first : first + _LARGEST_BATCH])
        quick = time.monotonic() - began < _QUICK_BATCH_SECONDS
        self._batch_size = min(2 * len(jobs), _LARGEST_BATCH) if jobs and quick else 1
        return bool(jobs)

    def _read(self, priority: Priority, count: int, block_seconds: float) -> list[_Queued]:
        return [
            _Queued(
                *(priority, shard, job_id, fields[b"series"].decode(), int(fields[b"since"])),
                due_after=int(text) if (text := fields.get(b"due_after")) else None,
                redelivered=redelivered,
            )
            for shard, entries, redelivered in self._readers[priority].read(count, block_seconds)
            for job_id, fields in entries
        ]

    def _attempt(self, jobs: Sequence[_Queued]) -> list[_Queued]:
        """Take one step of these jobs, which are of one queue. Return those that have more steps."""
        priority = jobs[0].priority
        results: dict[str, Transition | Exception] = {}
        for job in jobs:
            if (
                job.redelivered
                and (begun := self._readers[priority].deliveries(job.shard, job.id)) > MOST_DELIVERIES
            ):
                results[job.name] = KillsWorkersError(
                    f"its job was begun {begun - 1} times, and never finished"
                )
        names = list({job.name: None for job in jobs if job.name not in results})
        results |= each_or_error(lambda some: issue_batch(self.store, some, priority, self.clock), names)

        now = self.clock()
        finished, unfinished, mended, counts = [], [], [], Counter[str]()
        for job in jobs:
            result, due, due_after = results.pop(job.name, None), now, None
            if isinstance(result, Exception):
                due = note_failure(self.store, job.name, result, now)
            elif result is not None:
                mended.append(job.name)
                counts.update(_band_counts(result, max(0, now - job.since)))
                # An entry that was taken over is queued afresh, so that only takeovers in a row are counted.
                if result.state.progress.job is not None and not job.redelivered:
                    unfinished.append(job)
                    continue
                if result.issued and not (result.state.progress.work or result.state.progress.recut):
                    due_after = job.due_after
            # After a conflict, the scheduler queues the job again if it is still to do.
            finished.append(Finished(*job[:4], due, due_after))
        self.store.work.finish(finished, mended, counts)
        self._finished_some |= bool(finished)
        return unfinished


def _band_counts(transition: Transition, milliseconds: int) -> dict[str, int]:
    """A day's bands count as one, whatever the number of horizons."""
    days = len({key.day - key.horizon for key in transition.issued if key.update_time is None})
    bucket = bisect.bisect_left(TIME_TO_BAND_SECONDS, milliseconds / 1000)
    return {"bands": days, "time_to_band_ms": days * milliseconds, f"time_to_band:{bucket}": days}
