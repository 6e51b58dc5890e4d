"""The first tables, and the views over them.

A view's name and columns are public. A later migration may add a column at the end, and nothing else.
"""

import uuid
from typing import Any

import sqlalchemy as sa
from alembic import op

from fpcb_stream.archive.schema import Floats

revision = "0001"
down_revision = None


def upgrade() -> None:
    _create_tables()
    sql = _Sqlite() if op.get_bind().dialect.name == "sqlite" else _Postgres()
    sql.prepare()
    for name, query in _views(sql).items():
        op.get_bind().exec_driver_sql(f"CREATE VIEW {name} AS {query}")


def _required(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=False) for name, kind in types.items()]


def _key(**types: Any) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, primary_key=True, autoincrement=False) for name, kind in types.items()]


def _create_tables() -> None:
    day = {"series_id": sa.Integer, "day": sa.Date}
    band = day | {"horizon": sa.Integer, "update_time": sa.Text}
    op.bulk_insert(op.create_table("archive_identity", *_key(id=sa.Text)), [{"id": uuid.uuid4().hex}])
    op.create_table(
        "archive_series",
        sa.Column("id", sa.Integer, primary_key=True),
        *_required(namespace=sa.Text, name=sa.Text),
    )
    # PostgreSQL's B-tree refuses a long name. Writers take turns, so the index need not be unique.
    op.create_index("archive_series_name", "archive_series", ["name"], postgresql_using="hash")
    op.create_table(
        "archive_grids",
        *_key(id=sa.BigInteger, elapsed=sa.Integer),
        *_required(slot=sa.Integer),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "archive_bands",
        *_key(**band),
        *_required(source=sa.Text, start=sa.BigInteger, grid_id=sa.BigInteger, slots=sa.Integer),
        sa.Column("step", sa.Integer),
        *_required(levels=sa.Text, forecast=Floats, lower=Floats, upper=Floats, details=sa.Text),
    )
    op.create_table(
        "archive_curves",
        *_key(**day),
        *_required(start=sa.BigInteger, grid_id=sa.BigInteger),
        sa.Column("step", sa.Integer),
        *_required(amended=sa.Boolean, observed=Floats, details=sa.Text),
    )
    op.create_table(
        "archive_outcomes",
        *_key(**band),
        *_required(levels=sa.Text, details=sa.Text),
        sa.Column("observed", Floats),
    )
    op.create_table(
        "archive_alerts",
        *_key(series_id=sa.Integer, digest=sa.BigInteger),
        *_required(day=sa.Date, issued=sa.BigInteger, details=sa.Text),
    )


class _Postgres:
    """The expressions that differ between the databases, for PostgreSQL."""

    def prepare(self) -> None:
        # Doubles do not compress, and trying costs time.
        for column in ("forecast", "lower", "upper"):
            op.execute(f"ALTER TABLE archive_bands ALTER {column} SET STORAGE EXTERNAL")

    def each(self, array: str) -> str:
        """A table `l` of a JSON array's items: `value`, and `key` from 0."""
        items = f"jsonb_array_elements({array}::jsonb) WITH ORDINALITY"
        return f"LATERAL (SELECT value, ordinality::integer - 1 AS key FROM {items}) l"

    def field(self, name: str, kind: str) -> str:
        return f"(l.value ->> '{name}')::{kind}"

    def time(self, milliseconds: str) -> str:
        return f"to_timestamp(({milliseconds}) / 1000)"

    def number(self, floats: str, position: str) -> str:
        return f"{floats}[{position} + 1]"


class _Sqlite:
    """The same for SQLite, with no extension and no function of ours, so that any client can read it."""

    def prepare(self) -> None:
        """Two constant tables, with which plain SQL decodes a double exactly."""
        # A byte's position in this blob is its value, and 0 is not found.
        octets = op.create_table("archive_octets", *_required(octets=sa.LargeBinary))
        op.bulk_insert(octets, [{"octets": bytes(range(1, 256))}])
        # By a double's sign and exponent in hexadecimal: its implied leading bit, and its last bit's worth.
        # NaN has no row, so a gap reads as NULL.
        exponents = op.create_table(
            "archive_exponents",
            *_key(prefix=sa.Text),
            *_required(leading_bit=sa.BigInteger, unit=sa.Double),
            sqlite_with_rowid=False,
        )
        rows = [
            {
                "prefix": f"{sign << 11 | exponent:03X}",
                "leading_bit": 1 << 52 if exponent else 0,
                "unit": (-1) ** sign * 2.0 ** (max(exponent, 1) - 1075),
            }
            for sign in (0, 1)
            for exponent in range(2047)
        ]
        op.bulk_insert(exponents, rows)

    def each(self, array: str) -> str:
        return f"json_each({array}) l"

    def field(self, name: str, kind: str) -> str:
        return f"json_extract(l.value, '$.{name}')"

    def time(self, milliseconds: str) -> str:
        return f"strftime('%Y-%m-%dT%H:%M:%SZ', ({milliseconds}) / 1000, 'unixepoch')"

    def number(self, floats: str, position: str) -> str:
        def octet(index: int) -> str:
            return f"instr(octets, substr({floats}, 8 * ({position}) + {index + 1}, 1))"

        terms = [f"(({octet(1)} & 15) << 48)", *(f"({octet(i)} << {56 - 8 * i})" for i in range(2, 8))]
        return (
            f"(SELECT CAST((leading_bit + {' + '.join(terms)}) AS REAL) * unit"
            " FROM archive_exponents, archive_octets"
            f" WHERE prefix = substr(hex(substr({floats}, 8 * ({position}) + 1, 2)), 1, 3))"
        )


def _views(sql: _Postgres | _Sqlite) -> dict[str, str]:
    def slots(key: str, condition: str) -> str:
        # A reading belongs beside a band only if their slots start together and are equally long.
        return f"""
            SELECT s.name AS series, {sql.time("b.start + g.elapsed")} AS time, {key},
                {sql.field("level", "float8")} AS level,
                {sql.number("b.forecast", "g.slot")} AS forecast,
                {sql.number("b.lower", "l.key * b.slots + g.slot")} AS lower,
                {sql.number("b.upper", "l.key * b.slots + g.slot")} AS upper,
                {sql.number("c.observed", "cg.slot")} AS observed,
                b.source, {sql.field("calibrated", "boolean")} AS calibrated, b.day,
                (b.start + g.elapsed) / 1000 AS unix_time, s.namespace
            FROM archive_series s
            CROSS JOIN archive_bands b
            LEFT JOIN archive_curves c
                ON c.series_id = b.series_id AND c.day = b.day AND coalesce(c.step = b.step, TRUE)
            CROSS JOIN {sql.each("b.levels")}
            CROSS JOIN archive_grids g
            LEFT JOIN archive_grids cg ON cg.id = c.grid_id AND cg.elapsed = b.start + g.elapsed - c.start
            WHERE b.series_id = s.id AND g.id = b.grid_id AND {condition}"""

    return {
        "band_slots": slots("b.horizon", "b.update_time = ''"),
        "update_slots": slots("b.update_time", "b.update_time <> ''"),
        "observed_slots": f"""
            SELECT s.name AS series, {sql.time("c.start + g.elapsed")} AS time,
                {sql.number("c.observed", "g.slot")} AS observed, c.amended, c.day,
                (c.start + g.elapsed) / 1000 AS unix_time, s.namespace
            FROM archive_series s CROSS JOIN archive_curves c CROSS JOIN archive_grids g
            WHERE c.series_id = s.id AND g.id = c.grid_id""",
        "band_outcomes": f"""
            SELECT s.name AS series, o.day, o.horizon, {sql.field("level", "float8")} AS level,
                {sql.field("covered", "boolean")} AS covered, {sql.field("pointwise", "float8")} AS pointwise,
                {sql.field("width", "float8")} AS width, {sql.field("max_excess", "float8")} AS max_excess,
                s.namespace
            FROM archive_series s CROSS JOIN archive_outcomes o CROSS JOIN {sql.each("o.levels")}
            WHERE o.series_id = s.id AND o.update_time = ''""",
    }
