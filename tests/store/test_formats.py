"""Every stored format that was released still opens, and a newer one is refused by name."""

import gzip

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from fpcb_stream.days.calendar import to_instant
from fpcb_stream.model.table import DayTable
from fpcb_stream.store.format import codec, table_codec
from fpcb_stream.store.format.layout import FORMAT_VERSION
from fpcb_stream.store.server.private_server import PrivateServer
from tests.command import point_at, run
from tests.inline import sensor, without_issue_time
from tests.model.curves import through_storage
from tests.store.stored_format import FOLDER, STREAMS, TARGETS, fixture, load_keys

VERSIONS = range(1, FORMAT_VERSION + 1)


def carry_on(service, records, caplog):
    """Two more days, with nothing rebuilt and no day missing from the record."""
    for name in TARGETS:
        service.feed(name, sensor("2026-02-21T01:00Z", "2026-02-23T01:00Z", 60))
        newest = service.store.state.latest(name)[0]
        assert (newest.day.isoformat(), newest.history_days) == ("2026-02-23", 30)
        assert all(level.calibrated for level in newest.bands)
        expected = dict(sensor("2026-02-22T00:00Z", "2026-02-24T00:00Z", 60))
        assert newest.forecast == pytest.approx([expected[to_instant(time)] for time in newest.times], abs=2)

        lines = service.store.state.records(name)
        assert len(lines) > records[name]
        assert {line.reason for line in lines} == {None}
    assert [record.message for record in caplog.records if record.levelname in ("WARNING", "ERROR")] == []


@pytest.mark.parametrize("version", VERSIONS)
def test_a_stored_namespace_opens_and_carries_on(version, make_service, caplog):
    stored = fixture(version)
    with PrivateServer() as server:
        service = make_service(redis_url=server.url, namespace="fpcb", **stored["settings"])
        load_keys(service.redis, stored["keys"])
        service.run()
        published = [
            without_issue_time(message) for stream in STREAMS for message in service.messages(stream)
        ]
        assert [message["id"] for message in published] == [m["id"] for m in stored["next_messages"]]
        # A later release may forecast otherwise, but it scores the bands that were out as they were.
        for message, expected in zip(published, stored["next_messages"], strict=True):
            if "rmse" in expected:
                assert message["rmse"] == pytest.approx(expected["rmse"])
                assert message["levels"] == [pytest.approx(level) for level in expected["levels"]]
        carry_on(service, stored["records"], caplog)


@pytest.mark.parametrize("version", VERSIONS)
def test_an_export_opens_and_carries_on(version, make_service, monkeypatch, tmp_path, caplog):
    stored = fixture(version)
    service = make_service(**stored["settings"])
    point_at(monkeypatch, service.settings)
    (tmp_path / "export").write_bytes(gzip.decompress((FOLDER / f"{version}.export.jsonl.gz").read_bytes()))
    assert run("import", tmp_path / "export").code == 0
    carry_on(service, stored["records"], caplog)


@pytest.mark.parametrize("command", ["status", "ingester", "scheduler", "worker", "export"])
def test_a_newer_namespace_is_refused_by_name_and_left_alone(service, monkeypatch, command):
    service.redis.hset(service.key("format"), "version", FORMAT_VERSION + 1)
    point_at(monkeypatch, service.settings)
    result = run(command)
    assert result.code == 1
    assert f"namespace {service.settings.namespace!r}" in result.err
    assert f"format version {FORMAT_VERSION + 1}" in result.err
    assert service.redis.keys(service.key("*")) == [service.key("format").encode()]


@given(
    st.lists(
        arrays.arrays(st.sampled_from([bool, "f4", "f8", "i8"]), arrays.array_shapes(min_side=0)), max_size=3
    )
)
def test_arrays_come_back_as_they_went_in(originals):
    originals += [array.T for array in originals]
    for original, copy in zip(
        originals, codec.decode(codec.encode(originals), list[np.ndarray]), strict=True
    ):
        np.testing.assert_array_equal(copy, original, strict=True)


@given(decimals=st.integers(-2, 9), size=st.sampled_from([1e-3, 1, 1e5, 1e12]), odd=st.lists(st.floats()))
def test_curves_keep_every_bit_whatever_their_decimals(decimals, size, odd):
    curves = np.random.default_rng(0).normal(0, size, (100, 48)).round(decimals)
    curves += 0.0  # a row with a negative zero is kept as it is, and so takes more room
    curves.flat[: 7 * len(odd) : 7] = odd
    table = table_of(curves)
    stored, known = through_storage(table)["curve"], ~np.isnan(curves)
    assert np.isnan(stored[~known]).all() and stored[known].tobytes() == curves[known].tobytes()
    if size == 1 and 2 <= decimals <= 6 and not odd:
        assert sum(map(len, table_codec.pack_table(table))) < 0.6 * curves.nbytes


def table_of(curves):
    table = DayTable([("curve", "<f8", curves.shape[1:])], first_day=100, days=len(curves))
    table["curve"] = curves
    return table


def test_a_block_that_is_damaged_missing_or_out_of_place_is_noticed():
    table = table_of(np.arange(68.0).reshape(34, 2))
    first, second, third = table_codec.pack_table(table)
    flipped = [third[:at] + bytes([third[at] ^ 4]) + third[at + 1 :] for at in range(len(third))]
    cut = [third[:at] for at in range(len(third))]
    for blocks in (
        [first, second],
        [second, first, third],
        [first, second, third, third],
        *([first, second, block] for block in flipped + cut),
    ):
        with pytest.raises(codec.CorruptStateError):
            table_codec.unpack_table(table_codec.pack_columns(table), (100, 133), blocks)


def test_the_blocks_that_are_rewritten_bring_every_change_to_the_store():
    table, random = table_of(np.zeros((40, 2))), np.random.default_rng(0)
    blocks = table_codec.pack_table(table)
    for step in range(400):
        stored = table_codec.unpack_table(
            table_codec.pack_columns(table), (table.first_day, table.last_day), blocks
        )
        assert stored.table.data.tobytes() == table.data.tobytes()
        table = stored.table
        for _ in range(random.integers(3)):
            first = table.first_day + int(random.choice([-3, 0, 1, 1, 1, 1, 20]))
            table.span(first, max(first, table.last_day + int(random.choice([-2, 0, 1, 1, 1, 1, 35]))))
            day = int(random.integers(table.first_day, table.last_day + 1))
            table.put(day, f"new {step}" if step % 150 == 0 else "curve", np.full(2, step + 0.5))
            table.forget(["curve"], table.first_day + int(random.integers(-20, 20)))
        dropped, replaced, appended = table_codec.changes(stored, table)
        kept = [] if dropped is None else blocks[dropped:]
        blocks = [replaced.get(place, block) for place, block in enumerate(kept)] + appended


def test_no_write_can_bypass_the_table():
    table = table_of(np.zeros((3, 2)))
    for view in (table["curve"], table.data):
        with pytest.raises(ValueError, match="read-only"):
            view[0] = 1


def test_a_close_rewrites_only_the_last_block(make_service, monkeypatch):
    service = make_service(defaults={"clock": "data", "slot_minutes": 60, "bootstrap": 50})
    service.feed("a", sensor("2026-01-01T00:00Z", "2026-02-15T01:00Z", 60))
    written, changes = [], table_codec.changes
    monkeypatch.setattr(
        table_codec, "changes", lambda *tables: written.append(changes(*tables)) or written[-1]
    )
    service.feed("a", sensor("2026-02-15T01:00Z", "2026-02-16T01:00Z", 60))
    assert [(dropped, [*replaced], appended) for dropped, replaced, appended in written] == [(0, [2], [])]


def test_any_changed_bit_or_lost_end_is_noticed():
    blob = codec.encode({"days": 3, "sums": np.arange(3.0), "zeros": np.zeros(2)})
    for position in range(len(blob)):
        for damaged in (
            blob[:position],
            blob[:position] + bytes([blob[position] ^ 4]) + blob[position + 1 :],
        ):
            with pytest.raises(codec.CorruptStateError):
                codec.decode(damaged, dict)


def test_two_values_that_have_changed_places_are_noticed():
    blob = codec.encode({"sums": np.arange(3.0)})
    with pytest.raises(codec.CorruptStateError):
        codec.decode(blob[:-16] + blob[-8:] + blob[-16:-8], dict)


@pytest.mark.parametrize(("extreme", "width"), [(127, 1), (-127, 1), (128, 2), (-32768, 2)])
def test_small_integers_take_a_byte_each_and_all_come_back(extreme, width):
    table = DayTable([("track/standard", "<i2", (5,))], days=1)
    table["track/standard"] = [[-3, extreme, 0, 1, 99]]

    (block,) = table_codec.pack_table(table)

    assert len(block) == 4 + 1 + 5 * width
    stored = table_codec.unpack_table(table_codec.pack_columns(table), (1, 1), [block])
    assert stored.table["track/standard"].tolist() == [[-3, extreme, 0, 1, 99]]
