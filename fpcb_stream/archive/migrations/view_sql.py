"""The SQL that the migrations' views share."""

from alembic import op


class PostgresSql:
    """The expressions that differ between the databases, for PostgreSQL."""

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


class SqliteSql:
    """The same for SQLite, with no extension and no function of ours, so that any client can read it."""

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


def dialect() -> PostgresSql | SqliteSql:
    """Return the expressions for the database that is being migrated."""
    return SqliteSql() if op.get_bind().dialect.name == "sqlite" else PostgresSql()


def create_views(**queries: str) -> None:
    """Create a view of each name."""
    for name, query in queries.items():
        op.get_bind().exec_driver_sql(f"CREATE VIEW {name} AS {query}")


def by_slot(entries: str, columns: str, condition: str = "TRUE") -> str:
    """A query with a row for each slot `g` of a band `b` of a series `s`, and each of its `entries`, `l`."""
    sql = dialect()
    # A reading belongs beside a band only if their slots start together and are equally long.
    return f"""
        SELECT s.name AS series, {sql.time("b.start + g.elapsed")} AS time, {columns}
        FROM archive_series s
        CROSS JOIN archive_bands b
        LEFT JOIN archive_curves c
            ON c.series_id = b.series_id AND c.day = b.day AND coalesce(c.step = b.step, TRUE)
        CROSS JOIN {sql.each(entries)}
        CROSS JOIN archive_grids g
        LEFT JOIN archive_grids cg ON cg.id = c.grid_id AND cg.elapsed = b.start + g.elapsed - c.start
        WHERE b.series_id = s.id AND g.id = b.grid_id AND {condition}"""


def level_columns() -> str:
    """The columns of `by_slot` for a band's levels."""
    sql = dialect()
    return f"""
        {sql.field("level", "float8")} AS level,
        {sql.number("b.forecast", "g.slot")} AS forecast,
        {sql.number("b.lower", "l.key * b.slots + g.slot")} AS lower,
        {sql.number("b.upper", "l.key * b.slots + g.slot")} AS upper,
        {sql.number("c.observed", "cg.slot")} AS observed,
        b.source, {sql.field("calibrated", "boolean")} AS calibrated, b.day,
        (b.start + g.elapsed) / 1000 AS unix_time, s.namespace"""
