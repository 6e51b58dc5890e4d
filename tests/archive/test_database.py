import json
import sys
from contextlib import closing
from datetime import date, datetime, timedelta

import pytest
import sqlalchemy as sa
from alembic.script import ScriptDirectory

from fpcb_stream.archive import schema
from fpcb_stream.archive.database import ArchiveError, Database
from fpcb_stream.archive.reader import Archive
from fpcb_stream.archive.rows import ArchiveItem, to_row
from fpcb_stream.archive.writer import Writer
from fpcb_stream.errors import InputError
from tests.archive.samples import (
    DAY,
    alert,
    archived_day,
    band,
    contents,
    curve,
    outcome,
    plain_query,
    update,
    write,
)

AWKWARD = [0.0, -0.0, 5e-324, -2.2250738585072014e-308, 1.7976931348623157e308, 0.1 + 0.2, -1e22, 2.0**53]


def texts(items):
    return sorted(json.dumps(item, sort_keys=True) for item in items)


def test_every_digit_and_unknown_field_comes_back_once(archive):
    odd = band(horizon=2, novelty={"nested": [1.5, None, "\0"]}, id="an id of another form")
    odd.fields["forecast"][: len(AWKWARD)] = AWKWARD
    odd.fields["bands"][0]["novelty"] = 1
    items = [band(), odd, update(), curve(), outcome(values=curve().fields["values"]), alert()]

    write(archive, *items, *items)
    write(archive, *items)

    assert texts(contents(archive)) == texts(items)


def test_any_name_is_a_series_of_its_own(archive):
    names = ["a\0b", '\x01"a\\u0000b"', "'; DROP TABLE x; --", "é%_", "x" * 5000]
    write(archive, *(band(name, seed=seed) for seed, name in enumerate(names)))

    assert archive.names() == sorted(names)
    for seed, name in enumerate(names):
        assert contents(archive, name) == [band(name, seed=seed)]


def test_a_hindcast_never_replaces_a_published_band(archive):
    write(archive, band(kind="hindcast", seed=1))
    assert contents(archive) == [band(kind="hindcast", seed=1)]

    write(archive, band(seed=2), band(kind="hindcast", seed=3), replace=False)
    write(archive, band(kind="hindcast", seed=4))
    write(archive, band(seed=5), replace=False)

    assert contents(archive) == [band(seed=2)]


def test_a_day_sets_its_bands_beside_the_amended_curve(archive):
    amended = curve(seed=2, amended=True)
    scored = outcome(values=curve().fields["values"])
    write(archive, band(horizon=2, kind="hindcast"), band(), update(), curve(), scored, amended)

    day = archived_day(archive)

    (first, own), (second, _) = day.day_bands()
    assert [(key.horizon, day.source(key)) for key in (first, second)] == [(1, "published"), (2, "hindcast")]
    assert day.observed(own) == amended.fields["values"]
    assert day.observed(day.bands[first._replace(update_time="12:00")]) == amended.fields["values"][22:]
    assert day.scored == curve().fields["values"]
    assert [level.covered for level in day.score(second).levels] == [False, False]


def test_readings_in_slots_of_another_length_are_not_set_beside_a_band(archive, archive_url):
    write(archive, band(), curve(slot_minutes=15))

    day = archived_day(archive)
    rows = plain_query(
        archive, archive_url, f"SELECT * FROM band_slots WHERE namespace = '{archive.namespace}'"
    )

    assert set(day.observed(day.day_bands()[0][1])) == {None}
    assert {row["observed"] for row in rows} == {""}


def test_periods(archive):
    days = [DAY + timedelta(offset) for offset in (-250, -101, -100, 0, 1)]
    write(archive, *(make(name, day) for make in (outcome, alert) for name in "ba" for day in days))
    write(archive, alert("a", DAY, "resolved"), alert("alerts alone"))

    assert archive.names() == ["a", "b"]
    assert (archive.span("a"), archive.span("c")) == ((days[0], days[-1]), None)
    outcomes = [outcome("a", day) for day in days]
    assert [item for item in contents(archive, "a") if item.kind == "outcome"] == outcomes
    assert archive.day_items("a", days[1], DAY) == outcomes[1:4]
    assert archive.day_items("a", date.max, date.max) == []
    assert [(each.issued_at.date(), each.state) for each in archive.alerts("a", 3)] == [
        (days[-1], "firing"),
        (DAY, "resolved"),
        (DAY, "firing"),
    ]


def test_deleting_leaves_other_series_and_namespaces(archive, settings, archive_url):
    other = Archive(settings.replace(namespace=f"{settings.namespace}-2", archive_url=archive_url))
    old = [make("b", DAY - timedelta(1)) for make in (band, curve, outcome, alert)]
    write(archive, band("a"), curve("a"), outcome("a"), alert("a"), band("b"), *old)
    write(other, band("a"), *old)

    with archive.database.writing() as connection:
        Writer(connection, archive.namespace).forget(["a"])
        Writer(connection, archive.namespace).expire(["b"], DAY)

    assert (contents(archive, "a"), contents(archive, "b")) == ([], [band("b")])
    assert (contents(other, "a"), contents(other, "b")) == ([band("a")], old)
    other.close()


def test_the_views_from_the_plain_client(archive, archive_url):
    write(archive, band(), update(), curve(), outcome(), band(day=DAY + timedelta(1), kind="hindcast"))

    def view(name, order):
        query = f"SELECT * FROM {name} WHERE namespace = '{archive.namespace}' ORDER BY {order}"
        return plain_query(archive, archive_url, query)

    slots, updates = view("band_slots", "time, level"), view("update_slots", "time, level")
    observed, outcomes = view("observed_slots", "time"), view("band_outcomes", "day")

    rest = "level,forecast,lower,upper,observed,source,calibrated,day,unix_time,namespace"
    assert ",".join(slots[0]) == f"series,time,horizon,{rest}"
    assert ",".join(updates[0]) == f"series,time,update_time,{rest},horizon"
    assert ",".join(observed[0]) == "series,time,observed,amended,day,unix_time,namespace"
    assert ",".join(outcomes[0]) == "series,day,horizon,level,covered,pointwise,width,max_excess,namespace"
    assert [len(rows) for rows in (slots, updates, observed, outcomes)] == [2 * (46 + 48), 2 * 24, 46, 1]
    row, message, value = slots[2 * 22 + 1], band().fields, curve().fields["values"][22]
    assert datetime.fromisoformat(row["time"]) == datetime.fromisoformat(message["times"][22])
    assert [float(row[key]) for key in ("level", "forecast", "upper", "observed")] == pytest.approx(
        [0.999, message["forecast"][22], message["bands"][1]["upper"][22], value], rel=1e-14
    )
    assert updates[0]["observed"] == observed[22]["observed"] == row["observed"]
    assert [(row["source"], row["observed"]) for row in (slots[0], slots[-1])] == [
        ("published", ""),
        ("hindcast", ""),
    ]


def test_the_view_is_exact(archive):
    item = band(levels=(0.5,))
    item.fields["bands"][0]["lower"][: len(AWKWARD)] = AWKWARD
    write(archive, item, curve())

    query = f"SELECT lower, observed FROM band_slots WHERE namespace = '{archive.namespace}' ORDER BY time"
    with archive.database.reading() as connection:
        lower, observed = zip(*connection.exec_driver_sql(query), strict=True)

    assert repr(list(lower)) == repr(item.fields["bands"][0]["lower"])
    assert list(observed) == curve().fields["values"]


def test_the_migrations_lead_to_the_schema(archive):
    scripts = ScriptDirectory(f"{sys.modules['fpcb_stream.archive'].__path__[0]}/migrations")
    assert scripts.get_current_head() == schema.REVISION
    with archive.database.reading() as connection:
        for table in schema.metadata.tables.values():
            made = sa.inspect(connection).get_columns(table.name)
            assert {each["name"]: each["nullable"] for each in made} == {c.name: c.nullable for c in table.c}


def test_connections_can_share_a_pooled_one(settings, postgres):
    with postgres.pooler() as url:
        for seed in range(2):  # each is a new client, on the server connection that the last one used
            with closing(Archive(settings.replace(archive_url=url))) as archive:
                archive.database.migrate()
                for _ in range(7):  # the driver's default is to prepare a statement on its sixth use
                    write(archive, band(seed=seed), band(horizon=2))
                    assert contents(archive) == [band(seed=seed), band(horizon=2)]


def test_a_newer_archive_is_refused_by_name(settings):
    database = Database(settings)
    assert database.identity() is None and not database.path.parent.exists()
    database.migrate()
    with database.writing() as connection:
        connection.exec_driver_sql("UPDATE archive_version SET version_num = '0999'")

    with pytest.raises(ArchiveError, match=r"version 0999.*upgrade fpcb-stream"):
        database.migrate()


@pytest.mark.parametrize(
    "url",
    [
        "mysql://user:hunter2@host/name",
        "postgresql://user:a@hunter2@host/name",
        "postgresql://user:hunter2@host:port/name",
        "postgresql://user:hunter2@/name?host={folder}",
        "postgresql:///name?host={folder}&password=hunter2",
        "sqlite:///",
    ],
)
def test_a_bad_url_is_explained_without_its_password(settings, tmp_path, url):
    with pytest.raises((InputError, ArchiveError), match="archive") as caught:
        Database(settings.replace(archive_url=url.format(folder=tmp_path))).identity()

    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    "change",
    [{"times": []}, {"forecast": [1.0]}, {"day": "soon"}, {"horizon": "1"}, {"series": 1}, {"bands": 3}],
)
def test_a_malformed_message_is_refused_before_it_reaches_the_database(change):
    with pytest.raises(ValueError):
        to_row(ArchiveItem("band", band().fields | change))
