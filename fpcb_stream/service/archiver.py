"""The process that writes the archive."""

import logging
import random
import time
import uuid
from collections.abc import Iterator, Sequence
from datetime import date

import sqlalchemy as sa

from fpcb_stream.archive import schema
from fpcb_stream.archive.database import ArchiveError
from fpcb_stream.archive.lookup import OWNER_GONE_MILLISECONDS
from fpcb_stream.archive.reader import Archive
from fpcb_stream.archive.record import RecordKeeper
from fpcb_stream.archive.rows import SqlRow, entry_item, to_row
from fpcb_stream.archive.upkeep import delete_forgotten
from fpcb_stream.archive.writer import Writer, series_ids
from fpcb_stream.backoff import Backoff
from fpcb_stream.clock import Clock, wall_clock
from fpcb_stream.days.calendar import DAY, to_datetime
from fpcb_stream.engine.retention import RAW_DAYS
from fpcb_stream.service.archived_totals import sum_from_archive
from fpcb_stream.service.failures import note_failure
from fpcb_stream.service.process import Process
from fpcb_stream.service.recutting import recut_from_archive
from fpcb_stream.service.restoring import request_recut, stored_rows
from fpcb_stream.service.revival import revive
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store, is_outage
from fpcb_stream.store.outputs.archive_queue import ARCHIVER, ArchiveEntry, ArchiveQueue, ArchiveState, Task
from fpcb_stream.store.series.commit import ConflictError
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.views.stored import StoredSeries

log = logging.getLogger(__name__)

# A transaction's size. Each is about a second's work, so that another writer seldom waits long.
BATCH_SIZE = 500  # entries of each stream
_SERIES_COPIED = 10
_SERIES_KEPT = 200
_SERIES_EXPIRED = 200
_RECUT_SECONDS = 1.0
_DAYS_TO_SEE_AN_END = 90  # a change is known to have ended no later than this after its last day
# Redis notes a transaction after it has committed, so it may be behind by one for each archiver that died.
_WRITES_SLACK = 10

_POLL_SECONDS = 0.25
# Between batches. A command that waits for SQLite's lock tries this often, and would otherwise seldom get it.
_PAUSE_SECONDS = 0.1
_IDLE_CHECK_MILLISECONDS = 10_000  # how often an idle archiver makes sure that its database is there
_EXPIRY_MILLISECONDS = 3_600_000


class OtherArchiveError(ArchiveError):
    """This namespace is written to another database, or this database is another Redis'."""


class Archiver(Process):
    """Moves readings and what is published into the database, and recuts from there. No band waits for it.

    An entry is acknowledged only after its transaction has committed, and writing it again changes nothing.
    """

    role = ARCHIVER

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        super().__init__(store, settings, clock)
        self._archive = Archive(settings)
        self.database = self._archive.database
        self._long_task: Iterator[None] | None = None
        self._queue = ArchiveQueue(store.layout)
        self._retry = Backoff(first=0.1, longest=5.0)
        self._fault, self._behind = "", False
        self._checked_at = self._expired_at = 0
        self._to_expire: list[str] = []

    def step(self, block_seconds: float = 0) -> bool:
        """Write one batch. If the database fails, wait for a retry; with no `block_seconds`, raise."""
        self.refresh()
        try:
            worked = self._work()
        except ArchiveError as error:
            self._checked_at = 0
            if not isinstance(error, OtherArchiveError):
                self._queue.note(fault=str(error))
            if not block_seconds:
                raise
            if str(error) != self._fault:
                log.warning("%s; retrying", error)
            self._fault = str(error)
            self.stopping.wait(self._retry.failed())
            return False
        if self._fault:
            log.info("the archive can be written again")
        self._fault = ""
        self._retry.reset()
        self.stopping.wait(min(block_seconds, _PAUSE_SECONDS if worked else _POLL_SECONDS))
        return worked

    def run(self) -> None:
        try:
            super().run()
        finally:
            self.database.close()

    def _work(self) -> bool:
        lag, now = self._queue.lag(), self.clock()
        # After Redis is lost, another process may have joined the streams, and nothing else would tell of it.
        checked_lately = abs(now - self._checked_at) < _IDLE_CHECK_MILLISECONDS and self._queue.state().token
        if lag is None:
            self._queue.join()  # before the database is tried, so that nothing is trimmed while it is away
        elif checked_lately and not (
            lag.entries or lag.series or self._to_expire or self._queue.tasks("keep", 1)
        ):
            return False
        self._claim_namespace()
        delete_forgotten(self.database, self._queue, self.settings.namespace)
        worked = self._write_batch() | self._expire(now)
        # Older curves that still wait on their stream would replace a recut's.
        worked |= self._go_on_with_long_task(may_begin=not self._behind)
        if lag is not None and lag.fault:
            self._queue.note(fault="")
        self._checked_at = now
        return worked

    def _claim_namespace(self) -> None:
        """Make this database the namespace's archive, and have it take in all that it may have missed."""
        self.database.migrate()
        identity, state = self.database.identity(), self._queue.state()
        if identity is None:
            raise ArchiveError(f"the archive at {self.database.address} was deleted")
        # Each of two archives would get only some of the entries.
        if state.identity not in ("", identity) and state.writer in {peer.id for peer in self.peers} - {
            self.id
        }:
            raise OtherArchiveError(
                f"{state.writer} is writing to another archive than {self.database.address}: "
                "stop it, or give both the same archive_url"
            )
        put_back = self._claim_archive(state) < state.writes
        if state.identity != identity or put_back:
            if state.identity:
                log.warning("the archive at %s is new, or has been put back", self.database.address)
                self._queue.note(put_back_at=self.clock())
            log.info("taking what Redis holds into the archive at %s", self.database.address)
            self._queue.start_over(identity, self.store.state.names())
            self._queue.note(writes=0)
        elif state.incomplete:
            self._queue.add_tasks("copy", self.store.state.names())
            self._queue.note(incomplete="")
        if state.writer != self.id:
            self._queue.note(writer=self.id)

    def _claim_archive(self, state: ArchiveState) -> int:
        """Make this Redis the archive's owner, unless another is. Return how often it has been written."""
        table, namespace, now = schema.owners, self.settings.namespace, self.clock()
        address, own = self.store.layout.connection.address, table.c.namespace == namespace
        with self.database.writing() as connection:
            owner, token = connection.execute(table.select().where(own)).first(), self._queue.state().token
            if owner is not None and owner.token != token:
                self._refuse_if_anothers(owner.address, now - owner.seen_at, address)
            # A Redis that is new to the archive, or that went back in time, lacks what the archive has.
            if owner is not None and (owner.token != token or owner.writes > state.writes + _WRITES_SLACK):
                names = list(RecordKeeper(connection, namespace).states())
                log.warning("bringing %s series back from the archive", f"{len(names):,}")
                self._queue.add_tasks("revive", names)
                self._queue.note(writes=owner.writes)
            if not token:
                self._queue.note(token=(token := uuid.uuid4().hex))
            writes: int = owner.writes if owner else 0
            row = {"token": token, "address": address, "seen_at": now}
            if owner is None:
                connection.execute(table.insert().values(namespace=namespace, writes=0, **row))
            elif owner.token != token or abs(now - owner.seen_at) >= OWNER_GONE_MILLISECONDS // 2:
                connection.execute(table.update().where(own).values(row))
        return writes

    def _refuse_if_anothers(self, owner: str, unseen_for: int, address: str) -> None:
        if owner == address:
            return
        headers = self.store.state.headers(self.store.state.names(), with_intake=False)
        in_use = any(isinstance(one, SeriesHeader) and one.progress.first_published for one in headers)
        # An import gives a Redis series that have published, and says which archive is to be theirs.
        if abs(unseen_for) < OWNER_GONE_MILLISECONDS or (in_use and not self._queue.state().identity):
            refusal = (
                f"the archive at {self.database.address} belongs to the Redis at {owner}: "
                "give this service another data_dir, archive_url or namespace"
            )
            self._queue.note(fault=refusal)
            raise OtherArchiveError(refusal)
        if not self._queue.state().identity:  # what this Redis has forgotten was never in this archive
            self._queue.finish_tasks("delete", self._queue.tasks("delete", self.settings.limits.series))

    def _write_batch(self) -> bool:
        namespace = self.settings.namespace
        with self.database.writing() as connection:
            entries = self._queue.read(BATCH_SIZE)
            rows = list(self._rows(self._queue.without_forgotten(entries)))
            # The streams come first, since they can be trimmed and have the messages as they were published.
            to_copy = self._queue.tasks("copy", 1 if entries else _SERIES_COPIED)
            to_keep = self._queue.tasks("keep", _SERIES_KEPT)
            held = [row for name in to_copy for row in stored_rows(self.store, name, self.clock())]
            # A deletion must come first, or it would take rows of a series that has since started again.
            if self._queue.tasks("delete", 1):
                return True
            if not (entries or to_copy or to_keep):
                self._behind = False
                return False
            writer = Writer(connection, namespace)
            writer.write(self._unexpired(rows))
            writer.write(self._unexpired(held), replace=False)
            # A state that is older than its archived messages would have them published again after a loss.
            names = {*to_keep, *(row.series for row in rows)}.difference(to_copy)
            kept = self._keep(connection, sorted(names), False) + self._keep(connection, list(to_copy), True)
            self._keep_changes(writer, [header for header, _ in kept], [*rows, *held])
            own = schema.owners.c.namespace == namespace
            connection.execute(schema.owners.update().where(own).values(writes=schema.owners.c.writes + 1))
            writes = connection.scalar(sa.select(schema.owners.c.writes).where(own)) or 0
        self._queue.note(writes=writes)
        self.store.intake.note_archived((header.name, header.intake, lost) for header, lost in kept)
        # A history's readings can now leave Redis, which a scheduler sees to.
        histories = [one for one, _ in kept if len(one.intake.buckets) > 2 * RAW_DAYS and one.state]
        if names := {one.name for one in histories if one.intake.changes > one.intake.archived}:
            self.store.work.wake(names, self.clock())
        self._queue.acknowledge(entries)
        self._queue.finish_tasks("copy", to_copy)
        self._queue.finish_tasks("keep", to_keep)
        self._behind = len(entries) >= BATCH_SIZE
        return True

    def _keep(
        self, connection: sa.Connection, names: list[str], everything: bool
    ) -> list[tuple[SeriesHeader, int]]:
        """Archive these series' states and readings. Return each one's header, and its `lost_before`."""
        headers = self.store.state.headers(names)
        known = [header for header in headers if isinstance(header, SeriesHeader) and header.intake.changes]
        keeper = RecordKeeper(connection, self.settings.namespace)
        lost = keeper.keep(self.store, known, everything, self._first_kept_day(), self.clock())
        return [(header, lost[header.name]) for header in known if header.name in lost]

    def _keep_changes(self, writer: Writer, headers: list[SeriesHeader], rows: list[SqlRow]) -> None:
        """Copy the lasting changes of each series in which the days of these rows may have altered one."""
        earliest: dict[str, date] = {}
        for row in (row for row in rows if row.kind in ("curve", "alert")):
            earliest[row.series] = min(row.columns["day"], earliest.get(row.series, date.max))
        for header in (header for header in headers if header.name in earliest):
            if header.alerts.changed_until > earliest[header.name].toordinal() - _DAYS_TO_SEE_AN_END:
                series, changes = StoredSeries(self.store, header.name, self.clock(), header), []
                with series.unless_damaged():
                    changes = series.change_rows()
                if changes:
                    writer.replace_changes(
                        header.name, max(changes[0].since, self._first_kept_day()), changes
                    )

    def _go_on_with_long_task(self, may_begin: bool) -> bool:
        """Work for a moment on bringing a series back, or on a recut. Return whether there was either."""
        if self._long_task is None and may_begin:
            # Covariates may be among those that are to come back, so that goes first. Totals go last.
            kinds: tuple[Task, ...] = ("revive", "recut", "sum")
            for kind in kinds:
                if tasks := self._queue.tasks(kind, _SERIES_COPIED):
                    self._long_task = self._run_task(kind, *random.choice(list(tasks.items())))
                    break
        if (task := self._long_task) is None:
            return False
        self._long_task, deadline = None, time.monotonic() + _RECUT_SECONDS
        for _ in task:
            if time.monotonic() > deadline:
                self._long_task = task
                break
        return True

    def _run_task(self, kind: Task, name: str, token: bytes) -> Iterator[None]:
        try:
            if kind == "revive":
                if revive(self.store, self._archive, name, self.clock()):
                    request_recut(self.store, name, self.clock())
                self._queue.ensure_task("recut", name)
            elif kind == "sum":
                if sum_from_archive(self.store, self._archive, name):
                    request_recut(self.store, name, self.clock())
            else:
                yield from self._recut(name)
                self._queue.add_tasks("sum", self.store.settings.current().membership.totals_of(name))
        except ConflictError:
            return  # it is begun again
        except Exception as error:
            if is_outage(error) or isinstance(error, ArchiveError):
                raise
            note_failure(self.store, name, error, self.clock())
        self._queue.note(recut="")
        self._queue.finish_tasks(kind, {name: token})
        self.store.work.wake([name], self.clock())

    def _recut(self, name: str) -> Iterator[None]:
        (header,) = self.store.state.headers([name], with_intake=False)
        state = header.state if isinstance(header, SeriesHeader) else None
        sources = list((state.recut_to or state.resolved).sources) if state else []
        with self.database.writing() as connection:
            kept = self._keep(connection, [name, *sources], everything=False)
        for header, lost_before in kept[:1] if kept and kept[0][0].name == name else ():
            days = recut_from_archive(
                self.store, self.database, header, lost_before, self._first_kept_day(), self.clock
            )
            for done, total in days:
                self._queue.note(recut=name, recut_days=f"{done:,} of {total:,}")
                yield

    def _rows(self, entries: Sequence[ArchiveEntry]) -> Iterator[SqlRow]:
        for entry in entries:
            try:
                yield to_row(entry_item(entry.stream, entry.text))
            except ValueError as error:
                reason = " ".join(str(error).split())[:200]
                log.warning(
                    "entry %s of %s is no message, and is left out: %s", entry.id, entry.stream, reason
                )

    def _first_kept_day(self) -> date:
        days = self.settings.archive.keep_days
        return date.min if days is None else to_datetime(self.clock() - days * DAY).date()

    def _unexpired(self, rows: Sequence[SqlRow]) -> list[SqlRow]:
        first = self._first_kept_day()
        return [row for row in rows if row.columns["day"] >= first]

    def _expire(self, now: int) -> bool:
        """Delete the days past `keep_days`, of some series at a time."""
        due = abs(now - self._expired_at) >= _EXPIRY_MILLISECONDS
        if self.settings.archive.keep_days is None or not (due or self._to_expire):
            return False
        with self.database.writing() as connection:
            names = self._to_expire or list(series_ids(connection, self.settings.namespace, None))
            Writer(connection, self.settings.namespace).expire(
                names[:_SERIES_EXPIRED], self._first_kept_day()
            )
        self._to_expire, self._expired_at = names[_SERIES_EXPIRED:], now
        return True
