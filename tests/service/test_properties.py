"""Order, duplicates, gaps and time zones, on inputs that hypothesis chooses."""

import uuid
from datetime import UTC, date, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fpcb_stream.days.calendar import DAY, MINUTE, Calendar, to_instant
from fpcb_stream.errors import InputError
from fpcb_stream.settings import Settings
from fpcb_stream.store.readings.raw import Reading
from fpcb_stream.store.readings.validation import ReadingValidator, parse_time
from tests.inline import instant

START = instant("2026-02-27T23:00Z")
CLOCK_CHANGES = [
    ("Europe/Paris", date(2025, 3, 30)),
    ("Europe/Paris", date(2025, 10, 26)),
    ("America/Havana", date(2025, 3, 9)),  # midnight is skipped
    ("America/Havana", date(2025, 11, 2)),  # and repeated
    ("Australia/Lord_Howe", date(2025, 10, 5)),  # by half an hour
    ("Asia/Kathmandu", date(2025, 6, 1)),
]


@given(
    entries=st.lists(
        st.tuples(st.integers(0, 4), st.none() | st.integers(0, 2).map(float), st.integers(0, 2)),
        min_size=1,
        max_size=12,
    ),
    data=st.data(),
)
def test_the_last_entry_wins_in_whatever_order_and_however_often_entries_are_stored(service, entries, data):
    name = uuid.uuid4().hex
    queued = [
        (
            shard,
            (b"%d-%d" % (8 + index // 3, 9 + index % 3), Reading(name, START + slot * 30 * MINUTE, value)),
        )
        for index, (slot, value, shard) in enumerate(entries)
    ]
    repeats = data.draw(st.lists(st.sampled_from(queued), max_size=4))
    waiting = data.draw(st.permutations(queued + repeats))
    while batch := waiting[: data.draw(st.integers(1, 5))]:
        waiting, entries = waiting[len(batch) :], sorted(batch, key=queued.index)
        service.store.intake.store(batch[0][0], [entry for _, entry in entries], service.now)

    (intake,) = service.store.intake.read([name])
    stored = service.store.intake.source(name, service.settings.for_series(name), intake).between(0, 2**50)
    last = {reading.instant: reading.value for _, (_, reading) in queued}
    assert stored.instants.tolist() == sorted(last)
    np.testing.assert_array_equal(stored.values, np.array([last[key] for key in sorted(last)], dtype=float))

    for shard, entry in queued:
        assert service.store.intake.store(shard, [entry], service.now).counts["readings"] == 0


def test_a_withdrawal_outranks_earlier_entries_that_are_stored_after_it(service):
    rows = [(b"5-%d" % slot, Reading("a", START + slot * MINUTE, 1.0)) for slot in range(4)]
    service.store.intake.store(0, [(b"6-0", Reading("a", START + 2 * MINUTE, None))], service.now)
    assert service.store.intake.store(0, rows, service.now).counts["readings"] == 3
    (intake,) = service.store.intake.read(["a"])
    stored = service.store.intake.source("a", service.settings.for_series("a"), intake)
    np.testing.assert_array_equal(stored.values, [1, 1, np.nan, 1])


@pytest.mark.parametrize(
    "odd",
    [
        *({"value": text} for text in ("2", "-3", "200", "nan", "0" * 2000, "")),
        *({"time": text} for text in ("2026-02-28 10:00", "2026-03-09T00:00Z", "1826-01-01T00:00Z", "soon")),
        *({"series": ""}, {"series": "total"}, {"time": "1772359200"}, {"quality": "invalid"}),
    ],
)
def test_a_batch_is_checked_as_each_of_its_entries_would_be(odd):
    series = {"a": {"lower_limit": 0, "valid_range": [-10, 100]}, "total": {"sum_of": ["b"]}}
    validator = ReadingValidator(Settings(series=series))
    validator.set_clock(now := instant("2026-03-01T10:00Z"))
    usual = {"series": "a", "time": "2026-02-28T10:00Z", "value": "1.50"}
    entries = [{k.encode(): v.encode() for k, v in (usual | own).items()} for own in ({"series": "b"}, odd)]
    together = validator.check_plain(entries)
    try:
        each = [validator.check(entry, now) for entry in entries]
    except InputError:
        assert together is None
    else:
        assert together is None if each[1].is_local or "quality" in odd else list(together) == each


@settings(max_examples=20)
@given(
    change=st.sampled_from(CLOCK_CHANGES),
    stamp=st.sampled_from(["start", "end"]),
    gaps=st.lists(st.tuples(st.integers(0, 140), st.integers(1, 30)), max_size=3),
    rng=st.randoms(use_true_random=True),
)
def test_on_the_wall_clock_each_reading_ends_in_its_own_local_slot_and_each_gap_stays_one(
    make_service, change, stamp, gaps, rng
):
    zone, day = change[0], change[1].toordinal()
    calendar = Calendar(zone)
    service = make_service(
        # Its values only rise, and a few may come first, so it would be found to be another kind of feed.
        defaults={"timezone": zone, "stamp": stamp, "aggregate": "mean", "slot_minutes": 30},
        namespace=f"test-{uuid.uuid4().hex}",
        now=calendar.end(day + 1) + 60 * MINUTE,
    )
    starts = range(calendar.start(day - 1), calendar.end(day + 1), 30 * MINUTE)
    kept = [
        (i, start) for i, start in enumerate(starts) if not any(0 <= i - at < length for at, length in gaps)
    ]
    rows = [(start + 30 * MINUTE * (stamp == "end"), float(i)) for i, start in kept]
    rows += rng.sample(rows, len(rows) // 5)
    rng.shuffle(rows)
    cut = rng.randrange(len(rows))
    service.feed("kitchen", rows[:cut])
    service.feed("kitchen", rows[cut:])

    by_slot = {}
    for i, start in kept:
        local = datetime.fromtimestamp(start / 1000, calendar.zone)
        by_slot.setdefault((local.toordinal(), local.hour * 2 + local.minute // 30), []).append(i)
    series = service.store.state.curves("kitchen")
    for each_day in (day - 1, day, day + 1):
        expected = [np.mean(by_slot.get((each_day, slot), np.nan)) for slot in range(48)]
        np.testing.assert_array_equal(series.history.observed_curve(each_day), expected)


@given(
    moment=st.datetimes(datetime(1995, 1, 1), datetime(2040, 1, 1), timezones=st.just(UTC))  # noqa: DTZ001
    | st.builds(
        lambda change, minutes: datetime.fromtimestamp(
            (instant(f"{change[1]}T00:00Z") - DAY // 2) / 1000 + 60 * minutes, UTC
        ),
        st.sampled_from(CLOCK_CHANGES),
        st.integers(0, 1440),
    ),
    zone=st.timezones() | st.sampled_from([Calendar(zone).zone for zone, _ in CLOCK_CHANGES]),
)
def test_every_spelling_of_a_time_is_that_instant_or_is_refused_as_ambiguous(moment, zone):
    moment = moment.replace(microsecond=0)
    local, expected = moment.astimezone(zone), to_instant(moment)
    for text in (local.isoformat(), f"{moment:%Y-%m-%dT%H:%M:%SZ}", str(expected), str(expected // 1000)):
        assert parse_time(text.encode(), zone) == expected

    bare = local.replace(tzinfo=None).isoformat().encode()
    if local.replace(fold=0).utcoffset() == local.replace(fold=1).utcoffset():
        assert parse_time(bare, zone) == expected
    else:
        with pytest.raises(InputError, match="ambiguous"):
            parse_time(bare, zone)
