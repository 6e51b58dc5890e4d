"""Closes each series' day at its local boundary, updates its model, and queues a job for a worker."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from datetime import UTC

from apscheduler.schedulers.background import BackgroundScheduler

from fpcb_stream.engine.series import check_can_follow
from fpcb_stream.errors import InputError
from fpcb_stream.service.failures import note_failure, retry
from fpcb_stream.service.look import Look, Moment, Verdict
from fpcb_stream.service.notifier import Notifier
from fpcb_stream.service.process import Clock, Process, wall_clock
from fpcb_stream.settings import Settings
from fpcb_stream.store import RedisError, Store
from fpcb_stream.store.queue.work import Claim, Failure, Release
from fpcb_stream.store.series.state import ConflictError, SeriesHeader
from fpcb_stream.store.transport.errands import Errand, run_together

log = logging.getLogger(__name__)

BATCH_SIZE = 32
_TICK_SECONDS = 0.5
_HOUSEKEEPING_SECONDS = 5
_INGEST_PATIENCE_SECONDS = 0.1
_DEFERRAL = 2000


class Scheduler(Process):
    role = "scheduler"

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        super().__init__(store, settings, clock)
        self._looking = threading.Lock()
        self._waiting: dict[str, Moment] = {}  # series whose readings were not all stored at their last look
        self._deferred: set[str] = set()

    def run(self) -> None:
        notifier = Notifier(self.store, self.settings, self.clock)
        self.review_settings()
        # Day boundaries are kept in Redis and ticked for in UTC: a local cron trigger skips or repeats a
        # day when the clocks change, and catches up on nothing after a restart.
        timer = BackgroundScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "max_instances": 1, "misfire_grace_time": None}
        )
        timer.add_job(self._on_timer, "interval", [self.tick], seconds=_TICK_SECONDS)
        timer.add_job(self._on_timer, "interval", [self.keep_house], seconds=_HOUSEKEEPING_SECONDS)
        logging.getLogger("apscheduler").setLevel(logging.ERROR)  # a tick skipped during a rush is no fault
        timer.start()
        notifying = threading.Thread(target=notifier.run, args=(self.stopping,), daemon=True)
        notifying.start()
        try:
            super().run()
        finally:
            self.stopping.set()
            timer.shutdown()
            notifying.join()

    def step(self, block_seconds: float = 0) -> bool:
        if block_seconds and not self.store.work.wait_for_wake(block_seconds):
            return False
        return self.tick()

    def tick(self) -> bool:
        """Look at every series that is due. Return whether there was any."""
        worked = False
        with self._looking:
            count = max(1, BATCH_SIZE // self.store.layout.shards)
            while not self.stopping.is_set() and (claims := self.store.work.claim(self.clock(), count)):
                self._look_at(claims)
                worked = True
        return worked

    def keep_house(self) -> None:
        now = self.clock()
        self.store.outputs.trim(now)
        self.store.readings.trim()
        self.store.work.tidy()
        self.store.health.forget_dead(now)

    def review_settings(self) -> None:
        """Refuse settings that a stored series cannot follow, and wake the series whose settings changed."""
        changed = []
        for head in self.store.state.heads(self.store.state.names()):
            if isinstance(head, SeriesHeader):
                settings = self.settings.for_series(head.name)
                if head.cursor is not None:
                    check_can_follow(head.name, head.cursor, settings)
                if head.cursor is None or head.cursor.settings_json != settings.as_json:
                    changed.append(head.name)
        retry(self.store, [*changed, *self.store.work.failures()], self.clock())

    def _look_at(self, claims: Sequence[Claim]) -> None:
        names = [claim.name for claim in claims]
        moments = self._settled_moments(names)
        failures = self.store.work.failures(names)
        looks = [
            self._judge(name, head, moment, failures.get(name))
            for name, head, moment in zip(names, self.store.state.heads(names), moments, strict=True)
        ]
        releases = []
        for claim, verdict in zip(claims, run_together(self.store.layout.connection, looks), strict=True):
            if isinstance(verdict, Exception):
                verdict = self._after_failure(claim.name, verdict)
            releases.append(Release(claim, *verdict))
        self.store.work.release(releases)

    def _after_failure(self, name: str, error: Exception) -> Verdict:
        now = self.clock()
        if isinstance(error, ConflictError):
            return Verdict(now)
        return Verdict(note_failure(self.store, name, error, now, park=isinstance(error, InputError)))

    def _settled_moments(self, names: Sequence[str]) -> list[Moment | None]:
        """For each series, a moment before which every queued reading is stored, if there is one yet.

        A series keeps its moment from look to look, so it gets its turn even if the ingesters never catch up.
        """
        wall, intakes = self.clock(), self.store.intake.read(names)
        progress = queued = self.store.readings.progress()
        earlier = {name: self._waiting.pop(name) for name in names if name in self._waiting}
        deadline = time.monotonic() + (_INGEST_PATIENCE_SECONDS if len(earlier) < len(names) else 0)
        while not progress.covers(queued) and time.monotonic() < deadline:
            time.sleep(0.005)
            progress = self.store.readings.progress()

        moments: list[Moment | None] = []
        for name, intake in zip(names, intakes, strict=True):
            moment = Moment(wall, intake, queued)
            if progress.covers(queued):
                moments.append(moment)
            elif name in earlier and progress.covers(earlier[name].queued):
                moments.append(earlier[name])
                self._waiting[name] = moment
            else:
                moments.append(None)
                self._waiting[name] = earlier.get(name, moment)
        return moments

    def _judge(
        self, name: str, head: SeriesHeader | Exception, moment: Moment | None, failure: Failure | None
    ) -> Errand[Verdict]:
        now = self.clock()
        if failure is not None and failure.retry_at > now:
            return Verdict(failure.retry_at)
        if isinstance(head, Exception):
            raise head
        if self._defers(head):
            return Verdict(now + _DEFERRAL)
        verdict = yield from Look(self.store, self.settings, head, now).act(moment)
        if failure is not None and not verdict.has_job:
            self.store.work.clear_failure(name)
        if name in self._waiting and not verdict.has_job and moment is not None:
            return Verdict(now + _DEFERRAL)  # it was judged as it stood a while ago
        return verdict

    def _defers(self, head: SeriesHeader) -> bool:
        """Where settings differ, those of the scheduler that started last hold, or they would take turns."""
        if head.cursor is None or head.cursor.settings_json == self.settings.for_series(head.name).as_json:
            return False
        now = self.clock()
        newer = [
            peer.id
            for peer in self.store.health.processes()
            if peer.role == self.role
            and peer.alive(now)
            and peer.fingerprint != self.settings.fingerprint
            and (peer.started_at, peer.id) > (self.started_at, self.id)
        ]
        if newer and head.name not in self._deferred:
            self._deferred.add(head.name)
            log.warning("leaving %r to %s, which has newer settings for it", head.name, newer[0])
        return bool(newer)

    def _on_timer(self, job: Callable[[], object]) -> None:
        try:
            job()
        except RedisError as error:
            self.complain(error)
