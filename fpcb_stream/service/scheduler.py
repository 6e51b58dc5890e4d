"""Closes each series' day at its local boundary, and queues the job that refits its model."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from fpcb_stream.clock import Clock, wall_clock
from fpcb_stream.engine.state import Transition
from fpcb_stream.errors import InputError
from fpcb_stream.service.failures import note_failure, retry
from fpcb_stream.service.finder import review_findings
from fpcb_stream.service.notifier import Notifier
from fpcb_stream.service.process import Process
from fpcb_stream.service.steps import close_batch, each_or_error
from fpcb_stream.service.timer import Timer
from fpcb_stream.service.watermarks import IngestWatermark, Uptime, Watermarks
from fpcb_stream.settings import Settings
from fpcb_stream.store import RedisError, Store
from fpcb_stream.store.queue.work import Claim, Release
from fpcb_stream.store.series.header import SeriesHeader

log = logging.getLogger(__name__)

BATCH_SIZE = 64
_TICK_SECONDS = 0.5
_HOUSEKEEPING_SECONDS = 5
_BEHIND_RECHECK = 2000
_STEP_BACK = 5000  # of the clock, beyond which series could be left waiting for times that it had reached
# A series with more days of readings than this has a history to close, and gets a batch of its own.
_USUAL_RAW_DAYS = 16


class Scheduler(Process):
    """The process that takes each due series through `close_days`. Its file gives the service's settings."""

    role = "scheduler"
    longest_round_seconds = 60

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        super().__init__(store, settings, clock)
        self._ticking = threading.Lock()
        self._timer = Timer()
        self._ticked_at: float | None = None  # None unless it is running
        self._last_tick = self.started_at  # by the clock
        self.uptime: Uptime | None = None  # only a scheduler that runs can tell an outage from a pause
        self._watermarks = Watermarks(store)
        self._reviewed: Settings | None = None  # the service's settings, as of the last tick
        self._has_published = False  # tables of its own
        self._stop_notifier = threading.Event()

    def run(self) -> None:
        """Tick until `stopping` is set."""
        notifier = Notifier(self.store, self.settings, self.clock)  # bad webhooks stop the start
        # Day boundaries are kept in Redis and ticked for in UTC: a local cron trigger skips or repeats a
        # day when the clocks change, and catches up on nothing after a restart.
        self._timer.every(_TICK_SECONDS, partial(self._on_timer, self.tick))
        self._timer.every(_HOUSEKEEPING_SECONDS, partial(self._on_timer, self.keep_house))
        if not self.upgrade():
            return
        self.review_settings()
        self.uptime, self._ticked_at = Uptime(self.store), time.monotonic()
        self._timer.start()
        notifying = threading.Thread(target=self._notify, args=(notifier,), daemon=True)
        notifying.start()
        try:
            super().run()
        finally:
            self.stopping.set()
            self._stop_notifier.set()
            self._timer.stop()
            notifying.join()

    def step(self, block_seconds: float = 0) -> bool:
        """Tick, if asked to wait, as soon as a series is woken."""
        if block_seconds and not self.store.work.wait_for_wake(block_seconds):
            return False
        return self.tick()

    def tick(self) -> bool:
        """Take the next step of every series that is due. Return whether there was any."""
        worked = False
        with self._ticking:
            count = max(1, BATCH_SIZE // self.store.layout.shards)
            while not self.stopping.is_set():
                self._note_tick()
                self.review_settings()
                self._wake_all_if_clock_went_back()
                if not (claims := self.store.work.claim(self.clock(), count)):
                    break
                self._advance(claims)
                worked = True
        return worked

    def keep_house(self) -> None:
        """Trim the streams, and forget processes that are long dead."""
        now = self.clock()
        self.store.outputs.trim(now)
        self.store.readings.trim()
        self.store.work.tidy()
        self.store.health.forget_dead(now)

    def renew(self) -> None:
        """Keep the timer going, and the service's uptime noted, however long a tick takes."""
        self._timer.follow_clock()
        if self.uptime is not None:
            self.uptime.note(self.clock())

    def seconds_in_round(self) -> float:
        """Since the last tick, or the last batch of a long one."""
        return 0 if self._ticked_at is None else time.monotonic() - self._ticked_at

    def beat(self) -> None:
        """Also keep the service's settings those of the scheduler that started last, of those alive."""
        super().beat()
        schedulers = [peer for peer in self.peers if peer.role == self.role]
        if all((peer.started_at, peer.id) <= (self.started_at, self.id) for peer in schedulers):
            self._publish_settings()

    def use_settings(self, settings: Settings) -> None:
        """Also publish them, and restart the notifier if its own have changed."""
        old = self.settings
        super().use_settings(settings)
        if (settings.alerts, settings.public_url) != (old.alerts, old.public_url):
            self._stop_notifier.set()
        self.beat()

    def review_settings(self) -> Settings:
        """Wake the series whose settings have changed, and return the service's settings."""
        self.refresh()
        if self._reviewed is None:
            self._publish_settings()
        settings, reviewed = self.store.settings.current(), self._reviewed
        if settings is reviewed:
            return settings
        if reviewed is None:
            names = self._every_name(settings)
            headers = zip(names, self.store.state.headers(names, with_intake=False), strict=True)
            changed = [name for name, header in headers if _needs_attention(header, settings)]
            changed += self.store.work.failures()
        else:
            few = settings.may_differ_from(reviewed)
            names = self._every_name(settings) if few is None else few
            changed = [name for name in names if _resolved(reviewed, name) != _resolved(settings, name)]
        retry(self.store, changed, self.clock())
        self._reviewed = settings
        return settings

    def _every_name(self, settings: Settings) -> list[str]:
        return sorted({*self.store.state.names(), *settings.membership.named})

    def _publish_settings(self) -> None:
        """A scheduler that was started with no file leaves the service's settings as they are."""
        has_file = bool(self.settings_file or self.settings.defaults or self.settings.series)
        self.store.settings.publish(self.settings, replace=has_file or self._has_published)
        self._has_published |= has_file

    def _note_tick(self) -> None:
        if self._ticked_at is not None:
            self._ticked_at = time.monotonic()

    def _wake_all_if_clock_went_back(self) -> None:
        if (now := self.clock()) < self._last_tick - _STEP_BACK:
            retry(self.store, self.store.state.names(), now)
        self._last_tick = now

    def _advance(self, claims: Sequence[Claim]) -> None:
        now = self.clock()
        failures = self.store.work.failures([claim.name for claim in claims])
        resting = {name: failure.retry_at for name, failure in failures.items() if failure.retry_at > now}
        self.store.work.release(
            [Release(claim, resting[claim.name]) for claim in claims if claim.name in resting]
        )
        claims = [claim for claim in claims if claim.name not in resting]
        outage = self.uptime.note(now) if self.uptime is not None else None
        watermarks = self._watermarks.passed(list({claim.name: None for claim in claims}), now)

        def step(names: Sequence[str]) -> dict[str, Transition | Exception]:
            marks = {name: watermarks[name] for name in names}
            current = review_findings(self.store, {name: mark.intake for name, mark in marks.items() if mark})
            return dict(close_batch(self.store, current, marks, self.clock(), outage))

        long = [claim for claim in claims if _has_history(watermarks[claim.name])]
        for batch in ([claim for claim in claims if claim not in long], *([claim] for claim in long)):
            self._note_tick()
            results = each_or_error(step, [claim.name for claim in batch])
            self._set_quiet_spans(results, watermarks)
            releases = [
                self._release(claim, results.get(claim.name), watermarks[claim.name]) for claim in batch
            ]
            # While a series has a job, its failure may be the worker's, which then clears it.
            mended = [
                release.claim.name
                for release in releases
                if release.claim.name in failures and not release.work
                if not isinstance(results.get(release.claim.name), Exception)
            ]
            self.store.work.clear_failure(*mended)
            self.store.work.release(releases)

    def _set_quiet_spans(
        self, results: Mapping[str, Transition | Exception], watermarks: Mapping[str, IngestWatermark | None]
    ) -> None:
        spans = [
            (name, watermark.intake, result.quiet if isinstance(result, Transition) else None)
            for name, result in results.items()
            if (watermark := watermarks[name]) is not None
        ]
        if missed := self.store.intake.set_quiet_spans(spans):
            self.store.work.wake(missed, self.clock())

    def _release(
        self, claim: Claim, result: Transition | Exception | None, watermark: IngestWatermark | None
    ) -> Release:
        if result is None:
            return Release(claim, None)
        if isinstance(result, Exception):
            return Release(claim, note_failure(self.store, claim.name, result, self.clock()))
        due, progress, is_behind = (
            result.due_at,
            result.state.progress,
            self._watermarks.is_behind(claim.name),
        )
        if watermark is not None and is_behind and progress.job is None:
            due = self.clock() + _BEHIND_RECHECK  # it was judged as it stood a while ago
        if due is None and progress.work:  # or it would be lost, if its queue were
            due = self.clock() + 3_600_000
        return Release(claim, due, progress.work, None if is_behind else result.due_after_job)

    def _notify(self, notifier: Notifier) -> None:
        while True:
            notifier.run(self._stop_notifier)
            self._stop_notifier.clear()
            if self.stopping.is_set():
                return
            try:
                notifier = Notifier(self.store, self.settings, self.clock)
            except InputError as error:
                log.error("the new [alerts] were refused, and the old ones stay: %s", error)
                notifier = Notifier(self.store, notifier.settings, self.clock)

    def _on_timer(self, job: Callable[[], object]) -> None:
        try:
            job()
        except RedisError as error:
            self.retries.failed(error)


def _has_history(watermark: IngestWatermark | None) -> bool:
    return watermark is not None and len(watermark.intake.buckets) > _USUAL_RAW_DAYS


def _resolved(settings: Settings, name: str) -> bytes | None:
    try:
        return settings.resolve(name).as_json
    except InputError:
        return None


def _needs_attention(header: SeriesHeader | Exception, settings: Settings) -> bool:
    """Whether a series is new, has work waiting, or is stored with other settings."""
    if isinstance(header, Exception) or header.state is None:
        return True
    other_settings = (header.state.recut_to or header.state.resolved).as_json != _resolved(
        settings, header.name
    )
    return other_settings or bool(header.progress.work or header.progress.recut)
