"""The readings and each series' state, from which all but the published messages can be made again.

Also the lasting changes and the quantiles, with their views and the view `days`.
"""

import sqlalchemy as sa
from alembic import op

from fpcb_stream.archive.migrations.view_sql import SqliteSql, by_slot, create_views, dialect, level_columns
from fpcb_stream.archive.schema import Floats

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "archive_readings",
        sa.Column("series_id", sa.Integer, primary_key=True),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "archive_states",
        sa.Column("series_id", sa.Integer, primary_key=True),
        sa.Column("details", sa.Text, nullable=False),
    )
    op.create_table(
        "archive_superseded",
        sa.Column("series_id", sa.Integer, primary_key=True),
        sa.Column("digest", sa.BigInteger, primary_key=True),
        sa.Column("day", sa.Date, nullable=False),
        sa.Column("details", sa.Text, nullable=False),
    )
    op.create_table(
        "archive_owners",
        sa.Column("namespace", sa.Text, primary_key=True),
        sa.Column("token", sa.Text, nullable=False),
        sa.Column("address", sa.Text, nullable=False),
        sa.Column("seen_at", sa.BigInteger, nullable=False),
        sa.Column("writes", sa.BigInteger, nullable=False),
    )
    op.add_column("archive_bands", sa.Column("revision", sa.Integer, nullable=False, server_default="1"))
    op.add_column("archive_bands", sa.Column("quantiles", sa.Text))
    op.add_column("archive_bands", sa.Column("quantile_values", Floats))
    op.create_table(
        "archive_changes",
        sa.Column("series_id", sa.Integer, primary_key=True),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("found", sa.Date, nullable=False),
        sa.Column("until", sa.Date),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("from_time", "to_time", "direction")),
        *(sa.Column(name, sa.Double) for name in ("size", "share", "excess")),
    )
    op.execute("DROP VIEW update_slots")  # which gains `horizon`
    create_views(
        update_slots=by_slot(
            "b.levels", f"b.update_time, {level_columns()}, b.horizon", "b.update_time <> ''"
        ),
        changes="""
            SELECT s.name AS series, c.day AS since, c.found, c.until, c.from_time, c.to_time, c.direction,
                c.size, c.share, c.excess, s.namespace
            FROM archive_series s JOIN archive_changes c ON c.series_id = s.id""",
        days=_days(),
        **_quantile_views(),
    )


def _field(row: str, path: str, kind: str = "float8") -> str:
    """A field of a row's `details`."""
    if isinstance(dialect(), SqliteSql):
        return f"json_extract({row}.details, '$.{path}')"
    # PostgreSQL's JSON cannot hold a NUL, which a name may.
    document = f"replace({row}.details, '\\u0000', '\\u0020')::jsonb"
    return f"({document} #>> '{{{path.replace('.', ',')}}}')::{kind}"


def _quantile_views() -> dict[str, str]:
    sql = dialect()
    quantile = f"{sql.field('quantile', 'float8')} AS quantile"
    columns = f"""
        b.horizon, nullif(b.update_time, '') AS update_time, {quantile},
        {sql.number("b.quantile_values", "l.key * b.slots + g.slot")} AS value,
        {sql.number("c.observed", "cg.slot")} AS observed,
        b.source, b.day, (b.start + g.elapsed) / 1000 AS unix_time, s.namespace"""
    return {
        "quantile_slots": by_slot("b.quantiles", columns),
        "quantile_outcomes": f"""
            SELECT s.name AS series, o.day, o.horizon, nullif(o.update_time, '') AS update_time, {quantile},
                {sql.field("below", "float8")} AS below,
                {_field("o", "observed_slots", "integer")} AS observed_slots, s.namespace
            FROM archive_series s CROSS JOIN archive_outcomes o
            CROSS JOIN {sql.each(_field("o", "quantiles", "text"))}
            WHERE o.series_id = s.id""",
    }


def _days() -> str:
    """The query that gives what `views.tables.day_row` does, with the ranges of the default levels."""
    is_sqlite = isinstance(dialect(), SqliteSql)
    greatest = "max" if is_sqlite else "greatest"

    def forecast(of: str) -> str:
        columns = [f"{_field('b', f'{of}.forecast')} AS {of}"]
        if is_sqlite:
            ranges = f"json_each(b.details, '$.{of}.ranges')"
        else:
            ranges = f"jsonb_array_elements({_field('b', f'{of}.ranges', 'jsonb')})"
        for percent in (80, 90, 95):
            for edge in ("lower", "upper"):
                value, level = (f"CAST(value ->> '{key}' AS DOUBLE PRECISION)" for key in (edge, "level"))
                query = f"SELECT {value} FROM {ranges} WHERE {level} = 0.{percent}"
                columns.append(f"({query}) AS {of}_{edge}_{percent}")
        return ", ".join(columns)

    room = "CASE WHEN observed > forecast THEN upper - forecast ELSE forecast - lower END"
    levels = f"""
        SELECT namespace, series, day, horizon, level, max(observed) AS peak,
            CASE WHEN count(observed) = count(*) THEN sum(observed) END AS slot_sum,
            max({greatest}(lower - observed, observed - upper)) AS excess,
            max(abs(observed - forecast) / {greatest}({room}, 1e-12)) AS stretch,
            min(CASE WHEN calibrated THEN 1 ELSE 0 END) AS calibrated
        FROM band_slots GROUP BY namespace, series, day, horizon, level"""
    days = f"""
        SELECT namespace, series, day, horizon, max(peak) AS peak, max(slot_sum) AS slot_sum,
            min(excess) AS excess, min(calibrated) = 1 AS calibrated,
            min(CASE WHEN stretch > 1 THEN (1 - level) / stretch / stretch / stretch
                ELSE 1 - level * stretch * stretch END) AS share,
            max(CASE WHEN stretch <= 1 THEN 1 - level ELSE 0 END) AS least_share
        FROM ({levels}) levels GROUP BY namespace, series, day, horizon"""
    return f"""
        SELECT d.series, d.day, d.horizon, {forecast("total")}, {forecast("peak")},
            {_field("b", "peak.time", "timestamptz")} AS peak_time, d.calibrated,
            coalesce(d.slot_sum * {_field("b", "total.slot_factor")}, {_field("o", "total.observed")})
                AS observed_total,
            d.peak AS observed_peak, CASE WHEN d.excess < 0 THEN 0 ELSE d.excess END AS largest_excess,
            CASE WHEN d.share < d.least_share THEN d.least_share ELSE d.share END AS rarity,
            {forecast("mean")}, {forecast("running_total")},
            {_field("o", "running_total.observed")} AS observed_running_total, b.source, d.namespace
        FROM ({days}) d
        JOIN archive_series s ON s.namespace = d.namespace AND s.name = d.series
        JOIN archive_bands b
            ON b.series_id = s.id AND b.day = d.day AND b.horizon = d.horizon AND b.update_time = ''
        LEFT JOIN archive_outcomes o
            ON o.series_id = s.id AND o.day = d.day AND o.horizon = d.horizon AND o.update_time = ''"""
