"""How connectors meet failure: one line in the log, then retries with back-off."""

import logging
import threading
import time
from collections.abc import Callable

from fpcb_stream.backoff import Backoff
from fpcb_stream.errors import ServiceError
from fpcb_stream.store import RedisError, Store

log = logging.getLogger(__name__)

_MOST_CAUSES_LOGGED = 5  # in one outage; a cause that quotes a time or a count is new at every attempt


class PeerError(ServiceError):
    """The other system is unreachable, or refused. The text is logged, so it must hold no secret.

    `final` says that the same request can never succeed. `retry_after` is the pause, in seconds, that the
    peer asked for.
    """

    def __init__(self, cause: str, final: bool = False, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.final, self.retry_after = final, retry_after


class Retries:
    """When to try one peer again. Each cause is logged once in an outage, and so is the outage's end."""

    def __init__(self, peer: str, first_seconds: float, longest_seconds: float) -> None:
        self._peer, self._backoff = peer, Backoff(first_seconds, longest_seconds)
        self._next_at = 0.0
        self._causes: set[str] = set()

    @property
    def failing(self) -> bool:
        return bool(self._causes)

    @property
    def wait(self) -> float:
        """Seconds until the next attempt is due."""
        return max(self._next_at - time.monotonic(), 0.0)

    def failed(self, cause: str, retry_after: float = 0.0) -> None:
        if cause not in self._causes and len(self._causes) < _MOST_CAUSES_LOGGED:
            self._causes.add(cause)
            log.warning("%s; retrying", cause)
        self._next_at = time.monotonic() + max(self._backoff.failed(), retry_after)

    def succeeded(self) -> None:
        if self._causes:
            log.info("%s is answering again", self._peer)
            self._causes.clear()
        self.start_over()

    def start_over(self) -> None:
        """Try at once, and with the shortest pauses, though the peer may still be failing."""
        self._backoff.reset()
        self._next_at = 0.0


def redis_retries() -> Retries:
    return Retries("Redis", first_seconds=0.1, longest_seconds=2)


def redis_cause(store: Store, error: RedisError | ServiceError) -> str:
    """A ServiceError here is a backlog at its limit, or a newer format."""
    return store.explain(error) if isinstance(error, RedisError) else str(error)


def repeat(name: str, step: Callable[[], float], store: Store, stop: threading.Event) -> None:
    """Call `step` until `stop` is set, whatever fails. It returns the seconds to wait for the next call."""
    retries, faults = redis_retries(), Backoff(first=2, longest=300)
    while not stop.is_set():
        try:
            pause = step()
        except (RedisError, ServiceError) as error:
            retries.failed(f"{name}: {redis_cause(store, error)}")
            pause = retries.wait
        except Exception:
            log.exception("%s failed, and will try again", name)
            pause = faults.failed()
        else:
            retries.succeeded()
            faults.reset()
        stop.wait(pause)
