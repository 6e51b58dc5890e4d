"""Reading series' state: their headers, their models, and the bands and records that they keep."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from fpcb_stream.engine.day_values import JobDays
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.series_model import SeriesCurves
from fpcb_stream.engine.stand_ins import StandIn
from fpcb_stream.engine.state import Needs, Transition
from fpcb_stream.errors import ServiceError
from fpcb_stream.messages import BandMessage
from fpcb_stream.model.head import Head
from fpcb_stream.model.history import History
from fpcb_stream.phases import Phases, run_together
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store.format import band_codec, codec, record_codec, table_codec
from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.readings import locks
from fpcb_stream.store.readings.intake import Intake
from fpcb_stream.store.series.commit import ConflictError, band_field, commit_many, flush_outboxes
from fpcb_stream.store.series.header import HEADER_FIELDS, SeriesHeader, load_model, parse_header
from fpcb_stream.store.transport.commands import Command

log = logging.getLogger(__name__)

_SCAN_BATCH = 500


class StateStore:
    """Loads and commits the state of series, many in each round trip."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._client, self._keys = layout, layout.client, layout.keys

    def names(self) -> list[str]:
        """Of every series, sorted."""
        return sorted({name.decode() for name in self._client.sscan_iter(self._keys.registry, count=1000)})

    def exists(self, name: str) -> bool:
        """Whether the series has had a reading, and has not been forgotten."""
        return bool(self._client.sismember(self._keys.registry, name))

    def header(self, name: str) -> SeriesHeader:
        """One series' header, or its error, raised."""
        (header,) = self.headers([name])
        if isinstance(header, Exception):
            raise header
        return header

    def headers(self, names: Sequence[str], with_intake: bool = True) -> Iterator[SeriesHeader | Exception]:
        """A series that cannot be read gives its error, and harms no other."""
        for first in range(0, len(names), _SCAN_BATCH):
            batch, commands = names[first : first + _SCAN_BATCH], []
            for name in batch:
                commands.append(Command(("HMGET", self._keys.series(name, "state"), *HEADER_FIELDS)))
                if with_intake:
                    commands.append(Command(("HGETALL", self._keys.series(name, "intake"))))
                    commands.append(locks.is_locked_command(self._keys, name))
            replies = iter(self._layout.connection.execute(commands, raise_on_error=False))
            for name in batch:
                yield _header_or_error(name, *islice(replies, 3 if with_intake else 1))

    def load_many(self, wanted: Sequence[tuple[SeriesHeader, Needs]], now: int) -> None:
        """Add to each header's state what it needs. Raise ConflictError if one has changed meanwhile.

        A damaged head is marked as lost since `now`, and so is rebuilt.
        """
        plans = [(header, needs, self._reads(header, needs)) for header, needs in wanted]
        replies = iter(
            self._layout.connection.execute([read for *_, reads in plans for read in reads.values()])
        )
        run_together(
            _unpack(header, needs, {part: next(replies) for part in reads}, now)
            for header, needs, reads in plans
            if reads
        )

    def _reads(self, header: SeriesHeader, needs: Needs) -> dict[str, Command]:
        words: dict[str, list[Any]] = {}
        if needs.bands:
            words["bands"] = ["HMGET", *map(band_field, needs.bands)]
        if needs.model:  # MGET gives nothing for a key of the wrong type
            words |= {"table": ["LRANGE", 0, -1], "head": ["MGET"]}
        if words or needs.job_days or needs.stand_ins:  # the revision is read last, and vouches for the rest
            words["state"] = ["HMGET", "revision", "job", "columns", *["stand_ins"] * needs.stand_ins]
        return {
            part: Command((command, self._keys.series(header.name, part), *arguments))
            for part, (command, *arguments) in words.items()
        }

    def commit_many(self, steps: Sequence[tuple[SeriesHeader, Transition]]) -> list[bool]:
        """Store each transition and publish its messages. False where another process came first."""
        return commit_many(self._layout, steps)

    def flush(self, headers: Sequence[SeriesHeader]) -> None:
        """Publish these series' outboxes, which must precede their next commits."""
        flush_outboxes(self._layout, headers)

    def published(self, name: str, keys: Sequence[BandKey]) -> dict[BandKey, Published]:
        """Those of these bands and updates that are kept: all pending ones, and `keep_band_days` more."""
        blobs = self._client.hmget(self._keys.series(name, "bands"), [*map(band_field, keys)]) if keys else []
        return _unpack_bands(name, keys, blobs)

    def put_back(self, name: str, settings: SeriesSettings, bands: Mapping[BandKey, Published]) -> None:
        """Keep these bands, which were published before Redis lost them."""
        commands: list[tuple[Any, ...]] = []
        for key, band in sorted(bands.items(), key=lambda pair: pair[0].day):
            commands.append(
                ("HSET", self._keys.series(name, "bands"), band_field(key), band_codec.pack_band(band))
            )
            if key.update_time is None and key.horizon <= settings.horizon_days:
                commands.append(
                    ("HSET", self._keys.series(name, "latest"), key.horizon, band.model_dump_json())
                )
        self._layout.connection.execute([*map(Command, commands)])

    def kept_bands(self, name: str) -> list[BandKey]:
        """The keys that `published` has something for, in order."""
        fields = (field.decode().split("/") for field in self._client.hkeys(self._keys.series(name, "bands")))
        keys = [BandKey(int(day), int(kind), *rest) for day, kind, *rest in fields if kind != "values"]
        return sorted(keys, key=lambda key: (key.day, key.horizon, key.update_time or ""))

    def scored_values(self, name: str, day: int) -> list[float | None] | None:
        """A closed day's real slots as they were scored, for as long as its bands are kept."""
        blob = self._client.hget(self._keys.series(name, "bands"), f"{day}/values")
        return band_codec.unpack_values(blob) if blob else None

    def curves(self, name: str) -> SeriesCurves | None:
        """The series' closed days; None until a worker has stored one."""
        while (state := (header := self.header(name)).state) is not None and (
            days := state.progress.table_days
        ):
            reads = self._reads(header, Needs(model=True))
            blocks, (revision, _, columns) = self._layout.connection.execute([reads["table"], reads["state"]])
            if revision != header.revision:
                continue
            table = table_codec.unpack_table(columns, days, blocks).table
            return SeriesCurves(state.settings, History(state.settings.model_config_for(name), table))
        return None

    def head(self, name: str) -> Head:
        """The head of the series' model. Raise CorruptStateError if it is missing or damaged."""
        return codec.decode(self._client.mget(self._keys.series(name, "head"))[0], Head)

    def latest(self, name: str) -> list[BandMessage]:
        """The newest band at each horizon."""
        texts = self._client.hvals(self._keys.series(name, "latest"))
        return sorted(map(BandMessage.model_validate_json, texts), key=lambda band: band.horizon)

    def records(self, name: str) -> list[DayRecord]:
        """The series' whole coverage record."""
        lines = self._client.lrange(self._keys.series(name, "record"), 0, -1)
        return [record_codec.unpack(line) for line in lines]


def _unpack(header: SeriesHeader, needs: Needs, found: Mapping[str, Any], now: int) -> Phases[None]:
    state, (revision, job, columns, *stand_ins) = header.state, found["state"]
    if revision != header.revision:
        raise ConflictError
    assert state is not None
    state.bands = _unpack_bands(header.name, needs.bands, found.get("bands", ()))
    yield
    if needs.job_days:
        state.job_days = codec.decode(job, JobDays)
    if any(stand_ins):
        state.stand_ins = codec.decode(stand_ins[0], list[StandIn])
    yield
    if needs.model and state.progress.table_days is not None:
        header.table = table_codec.unpack_table(columns, state.progress.table_days, found["table"])
        yield
        yield from load_model(state, header.table.table, found["head"][0], now)


def _header_or_error(name: str, fields: Any, intake: Any = (), locked: Any = 0) -> SeriesHeader | Exception:
    for reply in (fields, intake, locked):
        if isinstance(reply, Exception):
            return reply
    try:
        return parse_header(name, fields, Intake.parse(intake), bool(locked))
    except ServiceError as error:
        return error
    except ValueError:
        return codec.CorruptStateError("its stored intake is corrupt")


def _unpack_bands(
    name: str, keys: Sequence[BandKey], blobs: Sequence[bytes | None]
) -> dict[BandKey, Published]:
    bands = {}
    for key, blob in zip(keys, blobs, strict=True):
        try:
            if blob:
                bands[key] = band_codec.unpack_band(blob)
        except ValueError:
            log.warning("a stored band of %r is corrupt; its day cannot be scored", name)
    return bands
