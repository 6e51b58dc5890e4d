"""The tables, as the newest migration leaves them. They are private; users are given the views."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pydantic_core import to_json
from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Date,
    Dialect,
    Double,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.types import UserDefinedType

from fpcb_stream.arrays import with_nulls

REVISION = "0002"

Numbers = Sequence[float | None]


class Floats(UserDefinedType[Numbers]):
    """A list of doubles with gaps, to the last bit.

    PostgreSQL has an array for it. SQLite gets a blob of big-endian doubles with NaN for a gap, which takes
    two fifths of the room of JSON.
    """

    cache_ok = True

    def get_col_spec(self, **_: Any) -> str:
        return "BLOB"

    def bind_processor(self, dialect: Dialect) -> Callable[[Numbers | None], bytes | str | None]:
        encode = _to_blob if dialect.name == "sqlite" else _to_array_literal
        return lambda numbers: None if numbers is None else encode(numbers)

    def result_processor(self, dialect: Dialect, coltype: object) -> Callable[[Any], Numbers | None] | None:
        return _from_blob if dialect.name == "sqlite" else None


@compiles(Floats, "postgresql")
def _array_type(*_: Any, **__: Any) -> str:
    return "DOUBLE PRECISION[]"


def _to_blob(numbers: Numbers) -> bytes:
    return np.array(numbers, ">f8").tobytes()


def _from_blob(blob: bytes | None) -> Numbers | None:
    return None if blob is None else with_nulls(np.frombuffer(blob, ">f8"))


def _to_array_literal(numbers: Numbers) -> str:
    return f"{{{to_json(numbers)[1:-1].decode()}}}"  # many times faster than the driver's own conversion


def _day_key() -> list[Column[Any]]:
    return [Column("series_id", Integer, primary_key=True), Column("day", Date, primary_key=True)]


def _band_key() -> list[Column[Any]]:
    """`update_time` is empty for a day's own band."""
    return [
        *_day_key(),
        Column("horizon", Integer, primary_key=True),
        Column("update_time", Text, primary_key=True),
    ]


def _slot_times() -> list[Column[Any]]:
    """The first slot's start and a slot's length in milliseconds (null for a single slot), and the grid."""
    return [
        Column("start", BigInteger, nullable=False),
        Column("step", Integer),
        Column("grid_id", BigInteger, nullable=False),
    ]


metadata = MetaData()

# One row, with a random name by which a Redis namespace recognises its archive.
identity = Table("archive_identity", metadata, Column("id", Text, primary_key=True))

series = Table(
    "archive_series",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("namespace", Text, nullable=False),
    Column("name", Text, nullable=False),
)

# When each slot starts, counted from the first. Days that are cut alike share a grid.
grids = Table(
    "archive_grids",
    metadata,
    Column("id", BigInteger, primary_key=True),
    Column("elapsed", Integer, primary_key=True),
    Column("slot", Integer, nullable=False),
)

# In each table below, `details` is the JSON of the message's fields that have no column, known or not.
bands = Table(
    "archive_bands",
    metadata,
    *_band_key(),
    Column("source", Text, nullable=False),
    *_slot_times(),
    Column("slots", Integer, nullable=False),
    Column("levels", Text, nullable=False),  # the message's `bands`, without their edges
    Column("forecast", Floats, nullable=False),
    Column("lower", Floats, nullable=False),  # one level after another
    Column("upper", Floats, nullable=False),
    Column("details", Text, nullable=False),
    Column("revision", Integer, nullable=False, server_default="1"),
    Column("quantiles", Text),  # the message's, without their values; null if it has none
    Column("quantile_values", Floats),  # one quantile after another
)

curves = Table(
    "archive_curves",
    metadata,
    *_day_key(),
    *_slot_times(),
    Column("amended", Boolean, nullable=False),
    Column("observed", Floats, nullable=False),
    Column("details", Text, nullable=False),
)

outcomes = Table(
    "archive_outcomes",
    metadata,
    *_band_key(),
    Column("levels", Text, nullable=False),
    Column("details", Text, nullable=False),
    Column("observed", Floats),  # as it was scored
)

alerts = Table(
    "archive_alerts",
    metadata,
    Column("series_id", Integer, primary_key=True),
    Column("digest", BigInteger, primary_key=True),  # of the message's id, which may be too long to index
    Column("day", Date, nullable=False),  # in UTC
    Column("issued", BigInteger, nullable=False),
    Column("details", Text, nullable=False),
)

# Bands that a revision has replaced in the table above, and their outcomes. Each is its whole message.
superseded = Table(
    "archive_superseded",
    metadata,
    Column("series_id", Integer, primary_key=True),
    Column("digest", BigInteger, primary_key=True),  # of the message's type and id
    Column("day", Date, nullable=False),
    Column("details", Text, nullable=False),
)

# A UTC day's readings as they were sent, compressed.
readings = Table("archive_readings", metadata, *_day_key(), Column("packed", LargeBinary, nullable=False))

states = Table(
    "archive_states",
    metadata,
    Column("series_id", Integer, primary_key=True),
    Column("details", Text, nullable=False),
)

# The Redis that writes each namespace, when its archiver was last at work, and how many times it has written.
owners = Table(
    "archive_owners",
    metadata,
    Column("namespace", Text, primary_key=True),
    Column("token", Text, nullable=False),
    Column("address", Text, nullable=False),
    Column("seen_at", BigInteger, nullable=False),
    Column("writes", BigInteger, nullable=False),
)

# Lasting changes, by the day on which each began.
changes = Table(
    "archive_changes",
    metadata,
    *_day_key(),
    Column("found", Date, nullable=False),
    Column("until", Date),
    *(Column(name, Text, nullable=False) for name in ("from_time", "to_time", "direction")),
    *(Column(name, Double) for name in ("size", "share", "excess")),
)
