"""A series whose work keeps failing is tried less often, and then parked."""

import logging

from fpcb_stream.errors import FpcbError
from fpcb_stream.store import Store
from fpcb_stream.store.queue.work import Failure

log = logging.getLogger(__name__)

ATTEMPTS_BEFORE_PARKING = 3
_RETRY_MILLISECONDS = 1000
_PARKED_MILLISECONDS = 3_600_000


def note_failure(store: Store, name: str, error: Exception, now: int, park: bool = False) -> int:
    """Return when the series should be tried again."""
    earlier = store.work.failures([name]).get(name)
    attempts = earlier.attempts + 1 if earlier else 1
    parked = park or attempts >= ATTEMPTS_BEFORE_PARKING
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
    for name in names:
        store.work.clear_failure(name)
    store.work.wake(names, now)
