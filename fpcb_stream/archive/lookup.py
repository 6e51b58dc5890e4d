"""Finding the archive that belongs to a running service, and doing without it while it is away."""

import math
import time
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import sqlalchemy as sa

from fpcb_stream.archive import schema
from fpcb_stream.archive.database import ArchiveError
from fpcb_stream.archive.reader import Archive
from fpcb_stream.clock import wall_clock
from fpcb_stream.errors import ServiceError
from fpcb_stream.settings.membership import is_pattern
from fpcb_stream.store import Store
from fpcb_stream.store.outputs.archive_queue import ARCHIVER, ArchiveQueue

OWNER_GONE_MILLISECONDS = 120_000  # without a sign of its archiver, which gives one twice in that time
_POLL_SECONDS = 0.05
# A database that is away can take seconds to say so, and a page asks several questions each time it polls.
_RETRY_SECONDS = 10

Answer = TypeVar("Answer")


class ArchiveLookup:
    """Gives the archive of a store's namespace, once there is one. Keep one for the life of a process."""

    def __init__(self, store: Store) -> None:
        self._store, self._settings = store, store.layout.settings
        self._archive = Archive(self._settings)
        self.queue = ArchiveQueue(store.layout)

    def find(self) -> Archive | None:
        """The archive to read; None if there is none here. Raises ArchiveError if its database is away."""
        if not (identity := self._archive.database.identity()):
            return None
        # The file in `data_dir` may belong to another server than the one that `--redis-url` names.
        named = self._settings.archive_url is not None or self._settings.redis_url is None
        known = named or identity == self.queue.state().identity
        return self._archive if known or (self._owner() and not self._other_owner()) else None

    def find_own(self) -> Archive | None:
        """The archive to change; None if there is none here, or it is another service's."""
        adopted = self.queue.state().identity and not self._other_owner(running=True)
        return None if self.is_elsewhere() or (self._other_owner() and not adopted) else self.find()

    def is_elsewhere(self) -> bool:
        """Whether an archiver writes the namespace to another database than the settings name."""
        identity = self.queue.state().identity
        return bool(identity) and identity != self._archive.database.identity()

    def find_or_create(self) -> Archive:
        """The archive to add to. Raises ServiceError if the settings name one that is not the namespace's."""
        database = self._archive.database
        if self.is_elsewhere():
            raise ServiceError(f"this service's archive is not at {database.address}: set archive_url")
        database.migrate()
        if self._other_owner(running=True) or (self.find() is None and self._archive.names()):
            raise ServiceError(
                f"the archive at {database.address} is another service's: set archive_url or data_dir"
            )
        if not self.queue.state().identity:
            self.queue.note(incomplete="imported", identity=str(database.identity()))
        return self._archive

    def wait_for_archiver(self, names: Collection[str], seconds: float) -> bool:
        """Wait while an archiver is at work on what these series have published so far.

        Return whether it has all been written, which is so too if no archiver has ever run.
        """
        began = time.monotonic()
        names = self._store.state.names() if not names or any(map(is_pattern, names)) else names
        while (lag := self.queue.lag()) is not None:
            waited = time.monotonic() - began
            if (not lag.entries or lag.seconds < waited) and not self.queue.waiting(names):
                break
            now = wall_clock()
            running = any(
                beat.role == ARCHIVER and beat.alive(now) for beat in self._store.health.processes()
            )
            if lag.fault or not running or waited >= seconds:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def close(self) -> None:
        self._archive.close()

    def _owner(self) -> sa.Row[Any] | None:
        if self._archive.database.identity() is None:
            return None
        with self._archive.database.reading() as connection:
            if not sa.inspect(connection).has_table(schema.owners.name):  # no archiver has migrated it yet
                return None
            own = schema.owners.c.namespace == self._settings.namespace
            return connection.execute(schema.owners.select().where(own)).first()

    def _other_owner(self, running: bool = False) -> bool:
        """Whether another Redis writes the archive. With `running`, only one that has done so lately."""
        if (owner := self._owner()) is None or owner.token == self.queue.state().token:
            return False
        lately = abs(wall_clock() - owner.seen_at) < OWNER_GONE_MILLISECONDS
        return bool(owner.address != self._store.layout.connection.address and (lately or not running))


class OptionalArchive:
    """Reads the archive if there is one. While its database is away, it acts as if there were none."""

    def __init__(self, lookup: ArchiveLookup) -> None:
        self.lookup = lookup
        self._fault, self._failed_at = "", -math.inf

    @property
    def fault(self) -> str:
        """Why the database could not be read just now; empty if it could."""
        return self._fault if time.monotonic() - self._failed_at < _RETRY_SECONDS else ""

    def ask(self, question: Callable[[Archive], Answer]) -> Answer | None:
        """The answer, or None if there is no archive to give it."""
        return self._guarded(lambda: None if (archive := self.lookup.find()) is None else question(archive))

    def is_elsewhere(self) -> bool:
        """Whether an archiver writes to another database than this process's settings name."""
        return bool(self._guarded(self.lookup.is_elsewhere))

    def _guarded(self, read: Callable[[], Answer]) -> Answer | None:
        if self.fault:
            return None
        try:
            return read()
        except ArchiveError as error:
            self._fault, self._failed_at = str(error), time.monotonic()
            return None
