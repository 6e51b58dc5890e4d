"""Validates readings from the stream, and stores them by series and day."""

import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter

from fpcb_stream.clock import Clock, wall_clock
from fpcb_stream.days.calendar import format_instant
from fpcb_stream.errors import InputError
from fpcb_stream.service.clock import Times
from fpcb_stream.service.process import Process
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store
from fpcb_stream.store.queue.groups import Delivery, Entry, id_order
from fpcb_stream.store.readings.raw import Reading, ReadingFields
from fpcb_stream.store.readings.validation import STATED_FIELDS, ReadingValidator

log = logging.getLogger(__name__)

_SKEW_MILLISECONDS = 2000  # by which Redis' clock may be ahead of an ingester's, and still be used


BATCH_SIZE = 1000
_TRIM_SECONDS = 0.5
_STATED = {field.encode() for field in STATED_FIELDS}


class ArrivalTimes:
    """Gives each reading that has no time an instant of its own, as near its arrival as can be known.

    That is the time in its entry's id, which is the same if the entry is delivered again. But ids never fall,
    so after one from the future they all bear that time, and the ingester's clock is used in their place.
    """

    def __init__(self) -> None:
        # By shard and series: the latest arrival, and the instant that it was given.
        self._latest: dict[int, dict[bytes | None, tuple[int, int]]] = {}
        self._warned = False

    def of(self, batch: Delivery, now: int) -> dict[bytes, int]:
        """By entry id, for those of the batch's entries that have no time."""
        untimed = [entry for entry in batch.entries if b"time" not in entry[1]]
        if not untimed:
            return {}
        latest, instants, arrival = {} if batch.redelivered else self._latest.get(batch.shard, {}), {}, now
        for entry_id, fields in untimed:
            if (arrival := id_order(entry_id)[0]) > now + _SKEW_MILLISECONDS:
                self._warn(entry_id, now)
                arrival = now
            # Two readings of one millisecond are two readings, and not one and its correction.
            before, given = latest.get(series := fields.get(b"series"), (0, 0))
            instants[entry_id] = given + 1 if before <= arrival <= given else arrival
            latest[series] = arrival, instants[entry_id]
        self._latest[batch.shard] = {series: pair for series, pair in latest.items() if pair[1] >= arrival}
        return instants

    def _warn(self, entry_id: bytes, now: int) -> None:
        if not self._warned:
            self._warned = True
            log.warning(
                "entry id %s is ahead of this host's clock (%s), so readings with no time go by that clock",
                entry_id.decode(),
                format_instant(now),
            )


class Ingester(Process):
    """The process that moves readings from their streams into their series' raw days."""

    role = "ingester"
    longest_round_seconds = 60

    def __init__(self, store: Store, settings: Settings, clock: Clock = wall_clock) -> None:
        super().__init__(store, settings, clock)
        self._reader = store.readings.reader(self.id)
        self._validated_by, self._validator = settings, ReadingValidator(settings)
        self._arrivals = ArrivalTimes()
        self._heard: set[tuple[str, bytes, bytes]] = set()  # what senders have stated, under these settings
        self._placed_by: Settings | None = None
        self._untrimmed = True
        self._trimmed_at = 0.0

    def step(self, block_seconds: float = 0) -> bool:
        self.refresh()
        batches = self._reader.read(BATCH_SIZE, block_seconds)
        placed = self._place_local_times(self._follow_settings())
        for batch in batches:
            self._ingest(batch)
            self._untrimmed = True
        if self._untrimmed and (not batches or time.monotonic() - self._trimmed_at > _TRIM_SECONDS):
            self.store.readings.trim()
            self._untrimmed, self._trimmed_at = False, time.monotonic()
        return bool(batches) or placed

    def recover(self) -> None:
        self._reader.recover()

    def renew(self) -> None:
        self._reader.renew()

    def _ingest(self, batch: Delivery) -> None:
        """Every write here can be repeated, and the acknowledgement comes last."""
        times = self.clock.read()
        now, entries = min(times), batch.entries
        self._validator.set_clock(times.steady)
        readings: Sequence[tuple[bytes, ReadingFields]]
        if (plain := self._check_plain(entries)) is not None:
            readings, refused = plain, dict[bytes, str]()
        else:
            entries, readings, refused = self._check_each(batch, times)
        stored = self.store.intake.store(batch.shard, readings, now)
        refused |= stored.refused
        names = stored.series
        if stored.refused:
            names = {name for entry_id, (name, *_) in readings if entry_id not in refused}
        # Whoever had these entries before may have stored them, and died before it woke their series.
        if names := names if batch.redelivered else names - stored.quiet:
            self.store.work.wake(names, now)
        if refused:
            refusals = [(entry, refused[entry[0]]) for entry in entries if entry[0] in refused]
            stored.counts["rejected"] = self.store.readings.reject(batch.shard, refusals)
        self.store.readings.acknowledge(batch.shard, [entry_id for entry_id, _ in entries], stored.counts)

    def _check_plain(self, entries: Sequence[Entry]) -> list[tuple[bytes, ReadingFields]] | None:
        readings = self._validator.check_plain([fields for _, fields in entries])
        return None if readings is None else list(zip(map(itemgetter(0), entries), readings, strict=True))

    def _check_each(
        self, batch: Delivery, times: Times
    ) -> tuple[list[Entry], list[tuple[bytes, Reading]], dict[bytes, str]]:
        """Return the entries to acknowledge, the readings to store, and why each other entry is refused."""
        entries, arrivals = batch.entries, self._arrivals.of(batch, times.steady)
        readings, refused = self._check(entries, arrivals, times.steady)
        if self._note_statements(entries, readings):  # a zone may have come with them
            self._follow_settings()
            readings, refused = self._check(entries, arrivals, times.steady)
        if refused and times.wall != times.steady:
            # What is a reading only by the clock that is in doubt stays pending, and is delivered again.
            doubtful, _ = self._check(
                [entry for entry in entries if entry[0] in refused], arrivals, times.wall
            )
            left = {entry_id for entry_id, _ in doubtful}
            entries = [entry for entry in entries if entry[0] not in left]
        return entries, self._without_local_times(entries, readings, refused), refused

    def _follow_settings(self) -> Settings:
        if (settings := self.store.settings.current()) is not self._validated_by:
            self._validated_by, self._validator, self._heard = settings, ReadingValidator(settings), set()
        return settings

    def _note_statements(self, entries: Sequence[Entry], readings: Sequence[tuple[bytes, Reading]]) -> bool:
        """Pass on what readings say of their series, and return whether any of it may be news."""
        stating = {entry_id: fields for entry_id, fields in entries if not _STATED.isdisjoint(fields)}
        said = {
            (reading.series, key, stating[entry_id][key]): None
            for entry_id, reading in readings
            if entry_id in stating
            for key in _STATED.intersection(stating[entry_id])
        }
        news = [fact for fact in said if fact not in self._heard]
        for name, key, text in news:
            if self._has_room(name):
                with suppress(
                    InputError
                ):  # a field that means something else to its sender spoils no reading
                    self.store.settings.state(name, **{key.decode(): text.decode(errors="replace")})
        self._heard.update(news if len(self._heard) < self.settings.limits.series else ())
        return bool(news)

    def _has_room(self, name: str) -> bool:
        """Whether `limits.series` lets the service keep anything of this series."""
        return self.store.state.exists(name) or self.store.settings.count() < self.settings.limits.series

    def _without_local_times(
        self, entries: Sequence[Entry], readings: list[tuple[bytes, Reading]], refused: dict[bytes, str]
    ) -> list[tuple[bytes, Reading]]:
        """Set aside a new series' readings whose local times have no zone. An older series keeps UTC."""
        if not (names := {entry_id: reading.series for entry_id, reading in readings if reading.is_local}):
            return readings
        settings, local = self._validated_by, defaultdict(list)
        for entry in (entry for entry in entries if entry[0] in names):
            local[names[entry[0]]].append(entry)
        aside: set[bytes] = set()
        for name, own in local.items():
            has_zone = "timezone" in settings.for_series(name).model_fields_set
            if has_zone or (name not in settings.with_local_times and self.store.state.exists(name)):
                continue
            aside.update(entry_id for entry_id, _ in own)
            if self._has_room(name) and self.store.readings.set_aside(name, own):
                self.store.settings.state(name, local_times=True)
                self._placed_by = None
            else:
                refused |= {
                    entry_id: "time has no offset, and the series has no timezone" for entry_id, _ in own
                }
        return [pair for pair in readings if pair[0] not in aside]

    def _place_local_times(self, settings: Settings) -> bool:
        """Queue again the readings that were set aside, of the series that have a zone by now, if any do."""
        if settings is self._placed_by:
            return False
        names = [name for name, has_zone in settings.with_local_times.items() if has_zone]
        for name in names:
            self.store.readings.add_set_aside(name)
            self.store.settings.state(name, local_times=False)
        self._placed_by = settings
        return bool(names)

    def _check(
        self, entries: Sequence[Entry], arrivals: dict[bytes, int], now: int
    ) -> tuple[list[tuple[bytes, Reading]], dict[bytes, str]]:
        """The readings, and why each other entry is none, both by entry id."""
        self._validator.set_clock(now)
        readings, refused, check = [], {}, self._validator.check
        for entry_id, fields in entries:
            try:
                readings.append((entry_id, check(fields, arrivals.get(entry_id, now))))
            except InputError as error:
                refused[entry_id] = str(error)
            except Exception as error:  # or this entry would end every ingester that takes it over
                log.exception("entry %s could not be checked", entry_id.decode())
                refused[entry_id] = f"it could not be checked: {type(error).__name__}"
        return readings, refused
