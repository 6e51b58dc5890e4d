"""Breaches by episode, with `breach_minutes`."""

import pytest

from fpcb_stream.days.calendar import DAY, MINUTE, format_instant
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import backtest
from tests.command import run, write_csv
from tests.inline import QUICK, instant, sensor, without_issue_time

HISTORY = sensor("2026-02-08T00:00Z", "2026-03-01T00:00Z")
MIDNIGHT, HOUR = instant("2026-03-01T00:00Z"), 60 * MINUTE


class Day:
    """A series with its band for 1 March, fed a slot at a time. A slot is on its forecast unless told."""

    def __init__(self, make_service, **keys):
        self.service = make_service(defaults=QUICK | {"unit": "kW"} | keys, now=MIDNIGHT)
        self.service.feed("site", HISTORY)
        self.at, self.rows = MIDNIGHT, []

    def feed(self, hours, value=None):
        for _ in range(int(2 * hours)):
            band = self.service.messages("bands")[-1]
            expected = band["forecast"][band["times"].index(format_instant(self.at))]
            rows = [] if value == "missing" else [(self.at, expected if value is None else value)]
            self.at += 30 * MINUTE
            self.rows += rows
            self.service.feed("site", rows, until=self.at)
        return self.alerts()

    def alerts(self):
        breaches = [alert for alert in self.service.messages("alerts") if alert["kind"] == "breach"]
        return [alert["id"].removeprefix("site/breach/2026-") for alert in breaches]


def test_a_blip_raises_nothing_and_each_outage_fires_after_its_first_hour(make_service):
    day = Day(make_service, breach_minutes=60)
    day.feed(1)
    day.feed(0.5, 99)
    assert day.feed(1) == day.feed(0.5, 0) == []
    assert day.feed(0.5, 0) == ["03-01/firing"]
    fired = day.service.messages("alerts")[0]
    assert (fired["issued_at"], fired["summary"]) == (
        "2026-03-01T03:30:00Z",
        "Below the 95% band since 02:30",
    )
    assert fired["details"].items() >= {"value": 0, "side": "below", "unit": "kW", "minutes": 60}.items()

    day.feed(2.5, 0)
    assert day.feed(0.5) == ["03-01/firing"]
    assert day.feed(0.5) == ["03-01/firing", "03-01/resolved"]
    assert day.service.messages("alerts")[1]["details"]["minutes"] == 210
    assert day.feed(1, 0)[2:] == ["03-01/2/firing"]


def test_a_reading_that_comes_early_fires_when_its_slot_ends(make_service):
    day = Day(make_service, breach_minutes=60)
    day.feed(0.5, 0)
    day.service.feed("site", [(day.at, 0)])
    assert day.alerts() == []
    day.service.run(until=day.at + 30 * MINUTE)
    assert day.alerts() == ["03-01/firing"]


def test_an_episode_runs_past_midnight_and_gaps_as_in_a_backtest(make_service):
    day = Day(make_service, breach_minutes=90, recover_minutes=30, slot_minutes=30)
    band = day.service.messages("bands")[0]
    day.rows = [(instant(time), value) for time, value in zip(band["times"], band["forecast"], strict=True)][
        :45
    ]
    day.at = MIDNIGHT + 45 * 30 * MINUTE
    day.service.feed("site", day.rows, until=day.at)
    day.feed(0.5, 99)
    assert day.feed(0.5, "missing") == day.feed(0.5, 99) == []
    day.service.run(until=day.at + 30 * MINUTE)  # the grace, for the missing slot
    # After such an evening, the new day's band has room for 99.
    assert day.feed(0.5, 999) == day.feed(1, "missing") == ["03-02/firing"]
    assert day.feed(0.5) == ["03-02/firing", "03-02/resolved"]

    rows = HISTORY + day.rows
    readings = Readings.from_rows(*zip(*rows, strict=True))
    messages = [
        m.model_dump(mode="json") for m in backtest("site", day.service.settings.for_series("site"), readings)
    ]
    expected = [without_issue_time(m) for m in messages if m.get("key", "").endswith("breach/2026-03-02")]
    assert [without_issue_time(m) for m in day.service.messages("alerts")] == expected


def test_a_correction_resolves_the_episode_that_it_undoes_and_a_late_reading_can_start_one(make_service):
    day = Day(make_service, breach_minutes=60)
    assert day.feed(1, 0) == ["03-01/firing"]
    day.service.feed("site", [(MIDNIGHT, day.service.messages("bands")[0]["forecast"][0])])
    assert day.alerts() == ["03-01/firing", "03-01/resolved"]
    day.service.feed("site", [(MIDNIGHT, 0)])
    assert day.alerts()[2:] == ["03-01/2/firing"]


@pytest.mark.parametrize("keys", [{}, {"breach_minutes": 30}])
def test_only_the_watched_side_counts(make_service, keys):
    day = Day(make_service, breach_side="above", **keys)
    assert day.feed(1, 0) == []
    assert day.feed(0.5, 99) == ["03-01/firing"]


def test_backtest_says_how_many_alerts_each_setting_would_raise(tmp_path):
    outages = [
        (MIDNIGHT - 3 * DAY + 9 * HOUR, 5),
        (MIDNIGHT - 3 * DAY + 18 * HOUR, 3),
        (MIDNIGHT - DAY + HOUR, 3),
    ]
    rows = [(at, -50 if any(0 <= at - a < h * HOUR for a, h in outages) else value) for at, value in HISTORY]
    (tmp_path / "settings.toml").write_text("[defaults]\nbootstrap = 100\nbreach_minutes = 180\n")
    result = run(
        "backtest",
        write_csv(tmp_path / "site.csv", rows),
        "--series",
        "site",
        "--config",
        tmp_path / "settings.toml",
    )
    assert "in 14 days: 3 with breach_minutes 180 (" in result.err
    assert "1 with 240)" in result.err
