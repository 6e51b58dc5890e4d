"""The first tables, and the views over them.

A view's name and columns are public. A later migration may add a column at the end, and nothing else.
"""

import uuid
from typing import Any

import sqlalchemy as sa
from alembic import op

from fpcb_stream.archive.migrations.view_sql import SqliteSql, by_slot, create_views, dialect, level_columns
from fpcb_stream.archive.schema import Floats

revision = "0001"
down_revision = None


def upgrade() -> None:
    _create_tables()
    if isinstance(dialect(), SqliteSql):
        _prepare_sqlite()
    else:
        _prepare_postgres()
    create_views(**_views())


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


def _prepare_postgres() -> None:
    # Doubles do not compress, and trying costs time.
    for column in ("forecast", "lower", "upper"):
        op.execute(f"ALTER TABLE archive_bands ALTER {column} SET STORAGE EXTERNAL")


def _prepare_sqlite() -> None:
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


def _views() -> dict[str, str]:
    sql = dialect()
    return {
        "band_slots": by_slot("b.levels", f"b.horizon, {level_columns()}", "b.update_time = ''"),
        "update_slots": by_slot("b.levels", f"b.update_time, {level_columns()}", "b.update_time <> ''"),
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
