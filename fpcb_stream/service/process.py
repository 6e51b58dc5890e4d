"""What the three processes share: an identity, a heartbeat, and a loop that outlasts Redis' failures."""

import ctypes
import gc
import itertools
import logging
import math
import os
import socket
import threading
import time
import uuid
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import ClassVar

from fpcb_stream.backoff import Backoff, Retries
from fpcb_stream.clock import Clock, wall_clock
from fpcb_stream.days.zones import zone_data_version
from fpcb_stream.errors import FpcbError
from fpcb_stream.service.clock import GuardedClock
from fpcb_stream.service.upgrade import upgrade
from fpcb_stream.settings import Settings
from fpcb_stream.settings.loading import SettingsFile
from fpcb_stream.store import RedisError, Store
from fpcb_stream.store.health import Heartbeat

log = logging.getLogger(__name__)

BLOCK_SECONDS = 1.0
BEAT_SECONDS = 2.0
_FIRST_RETRY_SECONDS = 0.05
LONGEST_RETRY_SECONDS = 2.0
_HEAP_BYTES = 30 << 20
_BEATS_BETWEEN_TRIMS = 5


def tune_memory() -> None:
    """Set the allocator and the garbage collector for a process that handles many small arrays."""
    # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise each series' arrays
    # are mapped and faulted in afresh, which costs more than reading them from Redis.
    bytes(_HEAP_BYTES)
    gc.freeze()  # what was imported need not be searched for cycles again and again
    gc.set_threshold(10_000)


def _trim_heap() -> None:
    """Give the system back the free memory that glibc keeps. Other C libraries do so by themselves."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


class Process(ABC):
    """One long-running role of the service. A subclass gives its `step`.

    The host's clock is guarded against sudden steps. Any other `clock` is taken as it is.
    """

    role: ClassVar[str]
    # A round of work that takes longer has stalled. A worker's may rebuild a year of a slow model.
    longest_round_seconds: ClassVar[float] = 900

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        if not isinstance(clock, GuardedClock):
            clock = GuardedClock() if clock is wall_clock else GuardedClock(clock, elapsed=None)
        self.store, self.settings, self.clock = store, settings, clock
        self.id = f"{self.role}-{socket.gethostname()}-{os.getpid()}-{uuid.uuid4().hex[:6]}"
        self.started_at = clock()
        self.stopping = threading.Event()
        self.peers: list[Heartbeat] = []  # the live processes, with this one, as of the last beat
        self.settings_file: SettingsFile | None = None  # which is reloaded when it changes
        self._upgraded = False
        self._round_began: float | None = None  # None unless it is running
        self._differing: set[str] = set()
        self._fatal: FpcbError | None = None
        backoff = Backoff(_FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS)
        self.retries = Retries("Redis", backoff, (RedisError,), store.explain)

    @abstractmethod
    def step(self, block_seconds: float = 0) -> bool:
        """Do one round of work, waiting this long for some. Return whether there was any."""

    def recover(self) -> None:  # noqa: B027
        """Called after a step failed."""

    def renew(self) -> None:  # noqa: B027
        """Called with each heartbeat, from another thread."""

    def seconds_in_round(self) -> float:
        """How long ago its work last came round."""
        return 0 if self._round_began is None else time.monotonic() - self._round_began

    def upgrade(self) -> bool:
        """Bring the namespace up to this release, once. Return False if it was told to stop first."""
        self._upgraded = self._upgraded or upgrade(self.store, self.clock, self.stopping)
        return self._upgraded

    def refresh(self) -> None:
        """Call before each round of work, to take up a changed settings file."""
        self.upgrade()
        if self.settings_file is not None and (settings := self.settings_file.poll(self.settings)):
            self.use_settings(settings)

    def use_settings(self, settings: Settings) -> None:
        """Run with these settings from now on."""
        self.settings = self.store.layout.settings = settings
        logging.getLogger("fpcb_stream").setLevel(settings.log_level.upper())

    def drain(self) -> bool:
        """Work until there is nothing to do. Return whether there was anything."""
        worked = False
        while self.step():
            worked = True
        return worked

    def run(self) -> None:
        """Work until `stopping` is set, then finish what is in hand."""
        if not self.upgrade():
            return
        tune_memory()
        self.beat()
        log.info("%s is running on %s", self.id, self.store.layout.connection.address)
        done = threading.Event()
        beating = threading.Thread(target=self._keep_beating, args=(done,), daemon=True)
        beating.start()
        try:
            self.retries.repeat(self._round, self.stopping)
        finally:
            done.set()
            beating.join()
            with suppress(RedisError):
                self.store.health.leave(self.id)
        if self._fatal is not None:
            raise self._fatal

    def beat(self) -> None:
        """Say that this process is alive, and see which others are."""
        (now, steady), stuck = self.clock.read(), self.seconds_in_round()
        if not self.store.layout.check():
            if self.peers:
                log.warning("Redis has lost this namespace: it restarted empty, or was flushed")
            self.store.layout.create()
        if not self.store.layout.declared:
            self.store.layout.declare()
        own = Heartbeat(
            id=self.id,
            role=self.role,
            host=socket.gethostname(),
            pid=os.getpid(),
            started_at=self.started_at,
            beat_at=now,
            fingerprint=self.settings.fingerprint,
            zone_data=zone_data_version(),
            stalled_seconds=math.ceil(stuck) if stuck > self.longest_round_seconds else 0,
            clock_step=now - steady,
        )
        self.store.health.beat(own)
        self.peers = [peer for peer in self.store.health.processes() if peer.alive(now)]
        # Only the schedulers' files count: the others take their series' settings from Redis.
        rivals = [peer for peer in self.peers if peer.role == self.role == "scheduler"]
        differing = {peer.id for peer in rivals if peer.fingerprint != own.fingerprint}
        for peer_id in differing - self._differing:
            log.warning("%s has other series settings than %s: give both the same file", peer_id, self.id)
        self._differing = differing

    def _round(self) -> float:
        self._round_began = time.monotonic()
        try:
            self.step(BLOCK_SECONDS)
        except RedisError:
            self.recover()
            raise
        return 0

    def _keep_beating(self, done: threading.Event) -> None:
        for beats in itertools.count(1):
            if done.wait(BEAT_SECONDS):
                return
            if beats % _BEATS_BETWEEN_TRIMS == 0:
                _trim_heap()
            try:
                with suppress(RedisError):  # on a Cluster, one may work while the other does not
                    self.renew()
                self.beat()
            except RedisError as error:  # the working loop meets it too, and reports it
                log.debug("no heartbeat: %s", error)
            except FpcbError as error:  # a newer release has taken the namespace over
                self._fatal = error
                self.stopping.set()
