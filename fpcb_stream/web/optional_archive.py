"""The archive, for the routes that can do without it."""

import math
import time
from collections.abc import Callable
from typing import TypeVar

from fpcb_stream.archive.database import ArchiveError
from fpcb_stream.archive.hindcasts import Holdings, holdings
from fpcb_stream.archive.lookup import ArchiveLookup
from fpcb_stream.archive.reader import Archive
from fpcb_stream.web.views import ArchiveView

# A database that is away can take seconds to say so, and a page asks several questions each time it polls.
_RETRY_SECONDS = 10
_BEHIND_SECONDS = 60  # a running archiver writes an entry within seconds

Answer = TypeVar("Answer")


class OptionalArchive:
    """Reads the archive if there is one. While its database is away, it acts as if there were none."""

    def __init__(self, lookup: ArchiveLookup) -> None:
        self._lookup = lookup
        self._fault, self._failed_at = "", -math.inf

    @property
    def fault(self) -> str:
        """Why the database could not be read just now; empty if it could."""
        return self._fault if time.monotonic() - self._failed_at < _RETRY_SECONDS else ""

    def ask(self, question: Callable[[Archive], Answer]) -> Answer | None:
        """The answer, or None if there is no archive to give it."""
        return self._guarded(lambda: None if (archive := self._lookup.find()) is None else question(archive))

    def describe(self, name: str) -> ArchiveView:
        """Whether the archive can be read and is up to date, and how much it has of this series."""
        held: Holdings | None = self.ask(lambda archive: holdings(archive, name))
        if held is None:
            elsewhere = self._guarded(self._lookup.is_elsewhere)
            status = "unavailable" if self.fault else "elsewhere" if elsewhere else "none"
            return ArchiveView.model_validate({"status": status, "fault": self.fault})
        lag = self._lookup.queue.lag()
        behind = lag is None or bool(lag.fault) or lag.seconds > _BEHIND_SECONDS
        return ArchiveView(
            status="behind" if behind else "current",
            fault=lag.fault if lag else "",
            curves=held.curves,
            hindcasts=held.hindcasts,
        )

    def _guarded(self, read: Callable[[], Answer]) -> Answer | None:
        if self.fault:
            return None
        try:
            return read()
        except ArchiveError as error:
            self._fault, self._failed_at = str(error), time.monotonic()
            return None
