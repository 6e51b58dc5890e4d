"""One look by a scheduler at one series: do whatever is due, and say when to look again."""

from typing import NamedTuple

import numpy as np

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.engine.alerts.tracker import AlertTracker
from fpcb_stream.engine.closing import Amendments, adopt_settings, prepare
from fpcb_stream.engine.progress import BandKey, SeriesProgress
from fpcb_stream.engine.series import SCHEDULER_PARTS, WORKER_PARTS, Series, changes_grid, check_can_follow
from fpcb_stream.engine.timing import Feed, Refresh, Step, Update, Wait, closing_deadline, plan
from fpcb_stream.messages import BandMessage
from fpcb_stream.model.history import LAG_MARGIN_DAYS
from fpcb_stream.service.inputs import day_band, load_covariates, open_watch
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store
from fpcb_stream.store.readings.raw import QUIET_MILLISECONDS, Intake
from fpcb_stream.store.readings.streams import Progress
from fpcb_stream.store.series.state import Changes, SeriesHeader
from fpcb_stream.store.transport.errands import PAUSE, Errand

RAW_DAYS = 7
BAND_LATE = 15 * MINUTE  # after the previous day's grace has run out
_LONGEST_BACKFILL = 2 * MINUTE
_RECHECK = 500
_JOB_RECHECK = MINUTE


class Moment(NamedTuple):
    """The series at some time. It can be acted on once the readings queued by then are stored."""

    wall: int
    intake: Intake
    queued: Progress


class Verdict(NamedTuple):
    next_due: int | None
    has_job: bool = False


class Look:
    def __init__(self, store: Store, settings: Settings, head: SeriesHeader, now: int) -> None:
        self.store, self.settings, self.head, self.now = store, settings, head, now
        self.series_settings = settings.for_series(head.name)
        self.on_wall_clock = self.series_settings.clock == "wall"

    def act(self, moment: Moment | None) -> Errand[Verdict]:
        """`moment` is None while the ingesters are behind."""
        head, settings = self.head, self.series_settings
        if not head.intake.changes:  # forgotten, or never stored
            return Verdict(None)
        self.store.state.flush(head)
        cursor = self._adopt_settings()
        if cursor.job is not None:
            self._watch(cursor)
            return Verdict(self.now + _JOB_RECHECK, has_job=True)
        if moment is None or head.held:
            self._watch(cursor)
            return Verdict(self.now + _RECHECK)
        if moment.intake.newest is None:
            return Verdict(None)
        if settings.role == "covariate":
            if self.on_wall_clock:
                window_start = self.now - (settings.window_days + LAG_MARGIN_DAYS + 1) * DAY
                yield from self.store.intake.pruning(head.name, moment.intake, window_start, moment.queued)
            return Verdict(None)
        if self.on_wall_clock and (quiet_at := self._quiet_at()) > self.now:
            return Verdict(quiet_at)

        newest = moment.intake.newest
        series_now = (
            moment.wall if self.on_wall_clock else max(newest, moment.intake.input_ended_at or newest)
        )
        source = self.store.intake.source(head.name, settings, head.intake)
        if (day := cursor.open_day) is not None and newest >= settings.calendar.start(day):
            yield from source.fetching(settings.calendar.start(day), settings.calendar.end(day))
        feed = Feed(settings, source, newest, series_now)
        step = plan(cursor, feed)
        if isinstance(step, Wait | Update) and self._needs_refresh(cursor):
            step = Refresh()
        if isinstance(step, Wait):
            return (yield from self._wait(step, cursor, feed))
        yield from self._take(step, cursor, feed, moment)
        return Verdict(self.now + _JOB_RECHECK, has_job=True)

    def _quiet_at(self) -> int:
        intake = self.head.intake
        return min(intake.backfill_at + QUIET_MILLISECONDS, intake.backfill_since + _LONGEST_BACKFILL)

    def _adopt_settings(self) -> SeriesProgress:
        """Bring the stored series in line with this process's settings."""
        head, settings, cursor = self.head, self.series_settings, self.head.cursor
        if cursor is not None and cursor.settings_json == settings.as_json:
            return cursor
        if cursor is not None:
            check_can_follow(head.name, cursor, settings)
        if cursor is None or cursor.closed_day is None or changes_grid(cursor.settings, settings):
            head.cursor = cursor = SeriesProgress(settings_json=settings.as_json)
            self.store.state.commit(head, Changes())
        else:
            series, _ = self.store.state.load(head, ())
            adopt_settings(series, settings, load_covariates(self.store, self.settings, settings)[0])
            self.store.state.commit(head, Changes(series, ("history",)))
        return cursor

    def _needs_refresh(self, cursor: SeriesProgress) -> bool:
        """Late history is taken in at once by a series that has no band, and otherwise at the next close."""
        amended = self.head.intake.amendments != self.head.ledger.amendments
        return amended and cursor.closed_day is not None and (cursor.stale or not cursor.ready)

    def _take(self, step: Step, cursor: SeriesProgress, feed: Feed, moment: Moment) -> Errand[None]:
        head, settings, store = self.head, self.series_settings, self.store
        parts: tuple[str, ...]
        if cursor.closed_day is None:
            series, whole, parts = Series(head.name, cursor), True, SCHEDULER_PARTS + WORKER_PARTS
        else:
            parts = () if isinstance(step, Update) else SCHEDULER_PARTS
            series, whole = yield from store.state.loading(head, parts)
        covariates, backfill_at = load_covariates(store, self.settings, settings)
        amendments = Amendments(
            days=self._amended_days(cursor),
            covariates=backfill_at != head.ledger.covariates_backfill_at,
            fit_lost=not whole,
        )
        yield PAUSE
        prepare(series, step, feed, covariates, amendments)
        yield PAUSE
        if isinstance(step, Update):
            yield from store.state.committing(head, Changes())
            return

        assert cursor.closed_day is not None
        head.ledger.changes, head.ledger.amendments = head.intake.changes, head.intake.amendments
        head.ledger.covariates_backfill_at = backfill_at
        end = settings.calendar.end(cursor.closed_day)
        closed_until = end + (settings.aggregation.last_reading_due(end) == end)
        yield from store.state.committing(head, Changes(series, parts, closed_until=closed_until))
        yield from store.intake.pruning(head.name, moment.intake, end - RAW_DAYS * DAY, moment.queued)

    def _amended_days(self, cursor: SeriesProgress) -> list[int]:
        head, calendar = self.head, self.series_settings.calendar
        if cursor.closed_day is None or head.intake.amendments == head.ledger.amendments:
            return []
        days: set[int] = set()
        for bucket, change in head.intake.buckets.items():
            if change > head.ledger.changes:
                # A reading at the bucket's very start may end the day before.
                days.update(
                    range(calendar.day_of(bucket * DAY - 1), calendar.day_of((bucket + 1) * DAY - 1) + 1)
                )
        return sorted(day for day in days if day <= cursor.closed_day)

    def _wait(self, wait: Wait, cursor: SeriesProgress, feed: Feed) -> Errand[Verdict]:
        until = wait.until
        watch = open_watch(self.head, self.series_settings, self.now)
        key = None if wait.day is None else day_band(cursor.pending, wait.day)
        if (
            key is not None
            and feed.source.first_from(self.series_settings.calendar.start(key.day)) is not None
        ):
            band = (yield from self.store.state.reading_published(self.head.name, [key])).get(key)
            finished = feed.finished_values(key.day)
            watch.day_in_progress(key.day, finished, band if isinstance(band, BandMessage) else None)
            # A slot that has its value but has not ended yet must be looked at when it does.
            ends = self.series_settings.calendar.slots(key.day).edges[1:]
            filling = ends[(ends > feed.now) & np.isfinite(feed.values(key.day))]
            if len(filling) and until is not None:
                until = min(until, int(filling[0]))
        self._watch(cursor, watch)
        return Verdict(until if self.on_wall_clock else None)

    def _watch(self, cursor: SeriesProgress, watch: AlertTracker | None = None) -> None:
        """Raise `band_late` if it is, and commit any alerts."""
        settings = self.series_settings
        watch = watch or open_watch(self.head, settings, self.now)
        if self.on_wall_clock and cursor.first_published and cursor.ready and not cursor.stale:
            today = settings.calendar.day_of(self.now)
            overdue = self.now > closing_deadline(settings, today - 1) + BAND_LATE
            if overdue and BandKey(today, 1) not in cursor.pending:
                watch.band_late(today)
        if watch.alerts:
            self.head.watch = watch.state.model_dump_json().encode()
            self.store.state.commit(self.head, Changes(messages=watch.alerts))
