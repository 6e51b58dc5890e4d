"""A series whose work keeps failing is tried less often, and then parked."""

import logging

from fpcb_stream.errors import FpcbError, InputError, ServiceError
from fpcb_stream.store import Store
from fpcb_stream.store.queue.work import Failure
from fpcb_stream.store.series.commit import ConflictError
from fpcb_stream.store.series.header import NewerStateError

log = logging.getLogger(__name__)

ATTEMPTS_BEFORE_PARKING = 3
_RETRY_MILLISECONDS = 1000
_NEWER_RELEASE_MILLISECONDS = 2000
_PARKED_MILLISECONDS = 3_600_000


class KillsWorkersError(ServiceError):
    """A job has outlived so many workers that it is taken to be what ends them."""


def note_failure(store: Store, name: str, error: Exception, now: int) -> int:
    """Record why a series' step failed, if that is the series' fault. Return when to try it again."""
    if isinstance(error, ConflictError):
        return now
    if isinstance(error, NewerStateError):
        log.debug("series %r is left to a newer release: %s", name, error)
        return now + _NEWER_RELEASE_MILLISECONDS
    earlier = store.work.failures([name]).get(name)
    attempts = earlier.attempts + 1 if earlier else 1
    parked = isinstance(error, InputError | KillsWorkersError) or attempts >= ATTEMPTS_BEFORE_PARKING
    foreseen = isinstance(error, FpcbError)
    reason = str(error) if foreseen else f"{type(error).__name__}: {error}"
    retry_at = now + (_PARKED_MILLISECONDS if parked else attempts * _RETRY_MILLISECONDS)
    store.work.note_failure(name, Failure(reason, attempts, retry_at, parked))
    outcome = "parked for an hour, or until `fpcb-stream retry`" if parked else "it will be tried again"
    log.error(
        "series %r failed, %s: %s", name, outcome, reason, exc_info=None if foreseen or earlier else error
    )
    return retry_at


def retry(store: Store, names: list[str], now: int) -> None:
    """Forget these series' failures, and make them due."""
    store.work.clear_failure(*names)
    store.work.wake(names, now)
