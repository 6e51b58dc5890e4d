"""Scores each closed day, and publishes its coverage and the next bands."""

import bisect

import numpy as np

from fpcb_stream.engine.banding import Outcome, complete
from fpcb_stream.engine.cursor import Job, Pending
from fpcb_stream.engine.planning import closing_deadline
from fpcb_stream.engine.series import SCHEDULER_PARTS, WORKER_PARTS, Series
from fpcb_stream.errors import ServiceError
from fpcb_stream.messages import BandMessage
from fpcb_stream.monitor.watch import Watch
from fpcb_stream.service.failures import note_failure
from fpcb_stream.service.inputs import day_band, load_covariates, open_watch
from fpcb_stream.service.process import Clock, Process, wall_clock
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store, is_outage
from fpcb_stream.store.state import Changes, ConflictError
from fpcb_stream.store.vitals import TIME_TO_BAND_SECONDS

# A job whose workers died this often is taken to be what kills them.
MOST_DELIVERIES = 6


class Worker(Process):
    role = "worker"

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        super().__init__(store, settings, clock)
        self._reader = store.work.reader(self.id)
        self._finished_some = False

    def step(self, block_seconds: float = 0) -> bool:
        batches = self._reader.read(1, 0 if self._finished_some else block_seconds)
        if self._finished_some and not batches:
            # While jobs are queued there is no hurry, and a scheduler's tick takes many series at once.
            self.store.work.wake([], self.clock())
        self._finished_some = bool(batches)
        for shard, entries, redelivered in batches:
            for job_id, fields in entries:
                deliveries = self._reader.deliveries(shard, job_id) if redelivered else 1
                name = fields[b"series"].decode()
                due = self._attempt(name, int(fields[b"since"]), deliveries)
                self.store.work.finish(shard, job_id, name, due)
        return bool(batches)

    def recover(self) -> None:
        self._reader.recover()

    def renew(self) -> None:
        self._reader.renew()

    def _attempt(self, name: str, since: int, deliveries: int) -> int:
        """Return when a scheduler should next look at the series."""
        if deliveries > MOST_DELIVERIES:
            error = ServiceError(f"its job was begun {deliveries - 1} times, and never finished")
            return note_failure(self.store, name, error, self.clock(), park=True)
        try:
            self._do_job(name, since)
        except ConflictError:
            pass  # if the job is still to do, the scheduler queues it again
        except Exception as error:
            if is_outage(error):
                raise
            return note_failure(self.store, name, error, self.clock())
        return self.clock()

    def _do_job(self, name: str, since: int) -> None:
        state = self.store.state
        head = state.head(name)
        state.flush(head)
        if head.cursor is None or (job := head.cursor.job) is None:
            return
        series, whole = state.load(head, ("history",) if job.relearn else SCHEDULER_PARTS + WORKER_PARTS)
        job.relearn |= not whole
        published = state.published(name, [key for key in head.cursor.pending if key.day == job.day])
        covariates, _ = load_covariates(self.store, self.settings, series.settings)
        now = self.clock()
        outcome = complete(series, published, covariates, now)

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
        state.commit(head, changes)
        self.store.work.clear_failure(name)
        if any(key.update_time is None for key in outcome.issued):
            self._count_band(max(0, self.clock() - since))

    def _count_band(self, milliseconds: int) -> None:
        bucket = bisect.bisect_left(TIME_TO_BAND_SECONDS, milliseconds / 1000)
        self.store.vitals.count({"bands": 1, "time_to_band_ms": milliseconds, f"time_to_band:{bucket}": 1})


def _review(
    watch: Watch, series: Series, job: Job, outcome: Outcome, band: BandMessage | None, now: int
) -> None:
    settings, cursor = series.settings, series.cursor
    if job.day is not None and not job.in_progress:
        live = settings.clock == "data" or band is not None or now < closing_deadline(settings, job.day + 1)
        watch.day_closed(
            job.day, np.array(job.values, dtype=float), band, outcome.records, cursor.stale, live
        )
    if job.resumed:
        watch.resumed()
    if cursor.open_day is not None and Pending(cursor.open_day, 1) in outcome.issued:
        watch.band_issued(cursor.open_day)
