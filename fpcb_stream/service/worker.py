"""Scores each closed day, and publishes its coverage and the next bands."""

import bisect
import time
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fpcb_stream.engine.alerts.tracker import AlertTracker
from fpcb_stream.engine.banding import Outcome, complete
from fpcb_stream.engine.progress import BandKey, Job
from fpcb_stream.engine.series import SCHEDULER_PARTS, WORKER_PARTS, Series
from fpcb_stream.engine.timing import closing_deadline
from fpcb_stream.errors import ServiceError
from fpcb_stream.messages import BandMessage
from fpcb_stream.service.failures import note_failure
from fpcb_stream.service.inputs import day_band, load_covariates, open_watch
from fpcb_stream.service.process import Clock, Process, wall_clock
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store
from fpcb_stream.store.health import TIME_TO_BAND_SECONDS
from fpcb_stream.store.queue.work import Finished
from fpcb_stream.store.series.state import Changes, ConflictError
from fpcb_stream.store.transport.errands import PAUSE, Errand, run_together

# A job whose workers died this often is taken to be what kills them.
MOST_DELIVERIES = 6
# Jobs that are taken together share their round trips. Slow ones are taken singly, so others can help.
_LARGEST_BATCH = 32
_QUICK_BATCH_SECONDS = 1.0


class _Queued(NamedTuple):
    shard: int
    id: bytes
    name: str
    since: int
    redelivered: bool


class _KillsWorkersError(ServiceError):
    pass


class Worker(Process):
    role = "worker"

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        super().__init__(store, settings, clock)
        self._reader = store.work.reader(self.id)
        self._finished_some = False
        self._batch_size = 1

    def step(self, block_seconds: float = 0) -> bool:
        count = max(1, self._batch_size // self.store.layout.shards)
        batches = self._reader.read(count, 0 if self._finished_some else block_seconds)
        if self._finished_some and not batches:
            # While jobs are queued there is no hurry, and a scheduler's tick takes many series at once.
            self.store.work.wake([], self.clock())
        self._finished_some = bool(batches)
        jobs = [
            _Queued(shard, job_id, fields[b"series"].decode(), int(fields[b"since"]), redelivered)
            for shard, entries, redelivered in batches
            for job_id, fields in entries
        ]
        began = time.monotonic()
        for first in range(0, len(jobs), _LARGEST_BATCH):
            self._attempt(jobs[first : first + _LARGEST_BATCH])
        quick = time.monotonic() - began < _QUICK_BATCH_SECONDS
        self._batch_size = min(2 * len(jobs), _LARGEST_BATCH) if jobs and quick else 1
        return bool(batches)

    def recover(self) -> None:
        self._reader.recover()

    def renew(self) -> None:
        self._reader.renew()

    def _attempt(self, jobs: Sequence[_Queued]) -> None:
        outcomes = run_together(self.store.layout.connection, [self._do_job(job) for job in jobs])
        now = self.clock()
        finished, mended, counts = [], [], Counter[str]()
        for job, outcome in zip(jobs, outcomes, strict=True):
            due = now
            if isinstance(outcome, Outcome):
                mended.append(job.name)
                if any(key.update_time is None for key in outcome.issued):
                    counts.update(_band_counts(max(0, now - job.since)))
            # After a conflict, the scheduler queues the job again if it is still to do.
            elif outcome is not None and not isinstance(outcome, ConflictError):
                park = isinstance(outcome, _KillsWorkersError)
                due = note_failure(self.store, job.name, outcome, now, park)
            finished.append(Finished(job.shard, job.id, job.name, due))
        self.store.work.clear_failure(*mended)
        self.store.health.count(counts)
        self.store.work.finish(finished)

    def _do_job(self, queued: _Queued) -> Errand[Outcome | None]:
        """None if it had been done already."""
        if (
            queued.redelivered
            and (begun := self._reader.deliveries(queued.shard, queued.id)) > MOST_DELIVERIES
        ):
            raise _KillsWorkersError(f"its job was begun {begun - 1} times, and never finished")
        state = self.store.state
        head = yield from state.reading_job(queued.name)
        state.flush(head)
        if head.cursor is None or (job := head.cursor.job) is None:
            return None
        parts = ("history",) if job.relearn else SCHEDULER_PARTS + WORKER_PARTS
        pending = [key for key in head.cursor.pending if key.day == job.day]
        published = yield from state.reading_published(head.name, pending)
        series, whole = yield from state.loading(head, parts)
        job.relearn |= not whole
        covariates, _ = load_covariates(self.store, self.settings, series.settings)
        yield PAUSE
        now = self.clock()
        outcome = complete(series, published, covariates, now)
        yield PAUSE

        watch = open_watch(head, series.settings, now)
        key = day_band(list(published), job.day) if job.day is not None else None
        band = published[key] if key else None
        _review(watch, series, job, outcome, band if isinstance(band, BandMessage) else None, now)
        head.watch = watch.state.model_dump_json().encode()
        scored_day = job.day if outcome.records else None
        changes = Changes(
            series,
            parts=("fit", *WORKER_PARTS) if job.relearn else WORKER_PARTS,
            messages=[*outcome.messages, *watch.alerts],
            issued=outcome.issued,
            records=outcome.records,
            closed=None if scored_day is None else (scored_day, job.values),
        )
        yield from state.committing(head, changes)
        return outcome


def _band_counts(milliseconds: int) -> dict[str, int]:
    bucket = bisect.bisect_left(TIME_TO_BAND_SECONDS, milliseconds / 1000)
    return {"bands": 1, "time_to_band_ms": milliseconds, f"time_to_band:{bucket}": 1}


def _review(
    watch: AlertTracker, series: Series, job: Job, outcome: Outcome, band: BandMessage | None, now: int
) -> None:
    settings, cursor = series.settings, series.cursor
    if job.day is not None and not job.in_progress:
        live = settings.clock == "data" or band is not None or now < closing_deadline(settings, job.day + 1)
        watch.day_closed(
            job.day, np.array(job.values, dtype=float), band, outcome.records, cursor.stale, live
        )
    if job.resumed:
        watch.resumed()
    if cursor.open_day is not None and BandKey(cursor.open_day, 1) in outcome.issued:
        watch.band_issued(cursor.open_day)
