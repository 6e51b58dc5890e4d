"""The small hash that the ingesters keep beside each series' raw readings."""

import struct
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from fpcb_stream.store.queue.groups import pairs

_SAMPLE = struct.Struct("<If")  # an arrival in seconds, and how many milliseconds its stamp was ahead


@dataclass(frozen=True)
class Intake:
    """What the ingesters have noted of one series."""

    changes: int = 0  # new values so far
    buckets: Mapping[int, int] = field(default_factory=dict)  # `changes` as of each bucket's last change
    newest: int | None = None
    amendments: int = 0  # grows when a closed day changes
    backfill_at: int = 0  # when a new value for a past day last came
    backfill_since: int = 0
    archived: int = 0  # `changes`, when the archiver last took the readings
    dropped_before: int = 0  # the end of the last bucket that was dropped
    unarchived_before: int = 0  # as the archiver last said: it lacks some readings before this instant
    review_due: int = 0  # the reading's instant from which its finding is to be reviewed again
    review_basis: int = 0  # a checksum of what the last review went by
    late: int = 0
    clamped: int = 0
    out_of_range: int = 0
    input_ended_at: int | None = None
    has_quiet_span: bool = False  # see `IntakeStore.set_quiet_spans`
    packed_samples: bytes = b""

    @property
    def clock_samples(self) -> list[tuple[int, int]]:
        """(arrival, stamp) of the last reading in each of the latest 8 batches; arrivals to the second."""
        packed = self.packed_samples[len(self.packed_samples) % _SAMPLE.size :]
        return [(1000 * at, 1000 * at + round(ahead)) for at, ahead in _SAMPLE.iter_unpack(packed)]

    def lost_before(self, archived: bool) -> int:
        """The instant before which some readings are kept nowhere, or 0, if an archive is kept or is not."""
        return self.unarchived_before if archived and self.archived else self.dropped_before

    @classmethod
    def parse(cls, reply: list[bytes]) -> "Intake":
        """From HGETALL's raw reply."""
        return _parse(*reply)


_NOTED = {name.encode(): name for name in Intake.__annotations__}


@lru_cache(maxsize=256)  # a scheduler reads each intake of a batch twice, and few change meanwhile
def _parse(*reply: bytes) -> Intake:
    fields, buckets, known = pairs(reply), {}, {}
    quiet, samples = fields.pop(b"quiet", None), fields.pop(b"clock_samples", b"")
    for key, value in fields.items():
        if key[:7] == b"bucket:":
            buckets[int(key[7:])] = int(value)
        elif key in _NOTED:
            known[_NOTED[key]] = int(value)
    return Intake(buckets=buckets, has_quiet_span=quiet is not None, packed_samples=samples, **known)
