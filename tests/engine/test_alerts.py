import json
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpcb_stream.engine.alerts.state import AlertState
from fpcb_stream.engine.alerts.tracker import AlertTracker
from fpcb_stream.settings.series import SeriesSettings
from tests.views.days import FIRST, NOW, band_for, scored, unscored, wave

EMPTY = np.full(48, np.nan)


class Series:
    """Stores the state as JSON between calls, as the service does."""

    def __init__(self, **keys):
        self.settings = SeriesSettings(**keys)
        self.state = AlertState()
        self.alerts = []
        self.day = FIRST

    def call(self, method, *arguments):
        watch = AlertTracker("kitchen", self.settings, self.state, NOW, [])
        getattr(watch, method)(*arguments)
        self.state = AlertState.from_json(watch.state.to_json())
        self.alerts += watch.alerts
        assert len({alert.id for alert in self.alerts}) == len(self.alerts)
        return [(alert.kind, alert.state) for alert in watch.alerts]

    def look(self, values):
        return self.call("day_in_progress", self.day, values, band_for(self.day, self.settings))

    def close(self, values=None, record=scored, *, band=False, stale=False, live=True):
        day, self.day = self.day, self.day + 1
        published = band_for(day, self.settings) if band else None
        values = wave() if values is None else values
        return self.call("day_closed", day, values, published, [record(day)] if record else [], stale, live)

    def outcomes(self, text, **options):
        return [
            alert
            for mark in text
            for alert in self.close(record=lambda d, m=mark: scored(d, m == "1"), **options)
        ]


def spiked(changes, slots=48):
    values = wave(slots)
    values[list(changes)] = list(changes.values())
    return values


def test_a_breach_fires_at_its_first_slot_and_ends_after_an_hour_inside():
    series = Series(timezone="Australia/Melbourne")
    assert series.look(spiked({10: 9.5, 11: -9.5, 12: np.nan})) == []  # on a bound is inside
    assert series.look(spiked({36: 12} | dict.fromkeys(range(38, 48), np.nan))) == [("breach", "firing")]
    assert series.close(spiked({36: 12}), band=True) == [("breach", "resolved")]
    firing, resolved = series.alerts
    assert (firing.id, firing.level) == ("kitchen/breach/2026-01-05/firing", 0.95)
    assert firing.summary == "Above the 95% band since 18:00"
    assert firing.details["time"] == "2026-01-05T07:00:00Z"
    assert resolved.key == firing.key
    series.day -= 1
    assert series.look(spiked({36: 12})) == []


def test_the_breach_level_can_be_chosen():
    series = Series(breach_level=0.8)
    series.look(spiked({0: -8.5}))
    assert series.alerts[0].summary == "Below the 80% band since 00:00"


def test_a_breach_on_a_long_day_names_the_local_time():
    series = Series(timezone="Europe/Paris")
    series.day = date(2026, 10, 25).toordinal()
    series.look(spiked({49: 30}, slots=50))
    assert series.alerts[0].summary.endswith("since 23:30")


def test_a_breach_keeps_its_largest_excess_current_and_tells_its_own_side():
    series = Series(unit="kW", breach_side="above")
    values = spiked({10: 29.5, 11: 39.5, 12: 5009.5, 13: 3009.5, 14: -99})
    series.look(np.where(np.arange(48) < 14, values, np.nan))
    (episode,) = series.state.firing
    assert series.alerts[0].details["largest_excess"] == 20
    assert episode.now == "Above the 95% band since 05:00: 2 h outside, by up to 5,000 kW"
    series.look(np.where(np.arange(48) < 15, values, np.nan))
    assert series.state.firing[0].now.startswith("Back inside the 95% band since 07:00")
    series.look(values)
    largest = {"largest_excess": 5000, "largest_excess_time": "2026-01-05T06:00:00Z"}
    assert series.alerts[1].details.items() >= largest.items()


def test_blips_on_the_two_sides_of_a_long_gap_are_no_episode():
    assert (
        Series(breach_minutes=60).look(spiked({10: 30, **dict.fromkeys(range(11, 40), np.nan), 40: 30})) == []
    )


def test_a_once_a_day_breach_that_a_release_stored_resolves_under_its_own_key():
    series = Series()
    episode = {"kind": "breach", "day": FIRST, "level": 0.95, "summary": "Above the 95% band since 02:30"}
    series.state = AlertState.from_json(
        json.dumps({"firing": [episode], "breaches": {"day": FIRST, "count": 1}})
    )
    assert series.look(np.where(np.arange(48) < 6, spiked({5: 30}), np.nan)) == []
    series.close(spiked({5: 30}), band=True)
    assert [alert.id for alert in series.alerts] == ["kitchen/breach/2026-01-05/resolved"]


@given(st.dictionaries(st.integers(0, 47), st.sampled_from([-20, 20, np.nan])), st.sets(st.integers(1, 48)))
def test_looking_during_the_day_changes_no_alert(changes, looks):
    watched, unwatched, values = Series(), Series(), spiked(changes)
    for finished in sorted(looks):
        watched.look(np.where(np.arange(48) < finished, values, np.nan))
    for series in (watched, unwatched):
        series.close(values, band=True)
    assert (watched.alerts, watched.state) == (unwatched.alerts, unwatched.state)


def test_drift_fires_once_and_clears():
    series = Series()
    assert series.outcomes("1111111110" * 12) == []
    assert series.outcomes("01010" * 8) == [("coverage_drift", "firing")]
    assert series.state.drifting
    assert series.alerts[0].level == 0.9
    assert series.outcomes("1111111110" * 6) == [("coverage_drift", "resolved")]


def test_a_band_that_never_kept_its_level_drifts():
    assert Series().outcomes("0" * 5) == [("coverage_drift", "firing")]
    assert Series().outcomes("1110" * 23) == [("coverage_drift", "firing")]


def test_drift_ignores_other_horizons_and_updates():
    series = Series()
    for day in range(FIRST, FIRST + 20):
        records = [scored(day, False, horizon=2), scored(day, False, update_time="12:00"), scored(day)]
        assert series.call("day_closed", day, wave(), None, records, False, True) == []
    assert series.state.recent_coverage == 1


def test_another_drift_level_starts_afresh():
    series = Series()
    series.outcomes("0" * 6)
    series.settings = SeriesSettings(drift_level=0.8)
    assert series.outcomes("1") == [("coverage_drift", "resolved")]
    assert (series.state.level, series.state.recent_days) == (0.8, 1)


def test_recent_coverage_is_of_thirty_calendar_days():
    series = Series()
    assert series.state.recent_coverage is None
    series.outcomes("1110" * 5)
    series.day += 25
    series.outcomes("0")
    assert (series.state.recent_days, series.state.recent_coverage) == (5, 0.6)


def test_silence_is_unscored_then_stale_and_both_clear():
    series = Series()
    alerts = [series.close(EMPTY, unscored, stale=day >= 6) for day in range(8)]
    assert alerts == [[], [], [("unscored", "firing")], [], [], [], [("stale", "firing")], []]
    assert series.call("resumed") == [("stale", "resolved")]
    series.day += 100
    assert series.close() == [("unscored", "resolved")]
    assert series.state.firing == []


def test_a_stuck_sensor_is_flagged_until_it_moves():
    series, stuck = Series(), 3 + np.random.default_rng(0).normal(0, 0.02, 48)
    series.outcomes("1" * 20)
    assert [alert for _ in range(30) for alert in series.close(stuck)] == [("flatline", "firing")]
    assert series.close(EMPTY, None) == []
    assert series.close() == [("flatline", "resolved")]
    assert series.close(stuck) == [("flatline", "firing")]


@pytest.mark.parametrize("days_before", [0, 28])
def test_resting_every_weekend_is_learned(days_before):
    series = Series()
    series.outcomes("1" * days_before)
    weeks = [[series.close(wave() * (day < 5)) for day in range(7)] for _ in range(8)]
    assert not any(alerts for week in weeks[3:] for alerts in week)


def test_a_late_band_fires_once_however_often_it_is_reported():
    series = Series()
    assert (
        series.call("band_issued", band_for(FIRST, series.settings)) == series.call("band_late", FIRST) == []
    )
    assert series.call("band_late", FIRST + 1) == [("band_late", "firing")]
    assert series.call("band_late", FIRST + 1) == series.call("band_late", FIRST + 2) == []
    assert series.call("band_issued", band_for(FIRST + 2, series.settings)) == [("band_late", "resolved")]
    assert series.call("band_late", FIRST + 2) == []


def test_old_history_starts_no_alert_but_ends_one():
    series = Series()
    series.look(spiked({47: 40}))
    assert series.close(spiked({47: 40}), band=True, live=False) == [("breach", "resolved")]
    assert series.outcomes("0" * 20, live=False) == []
    assert series.close(np.full(48, 40.0), band=True, live=False) == []
    assert not any(series.close(EMPTY, unscored, stale=True, live=False) for _ in range(8))


def test_the_state_stays_small():
    series = Series()
    series.outcomes("1111111110" * 12 + "0" * 95)
    series.close(np.zeros(48))
    series.look(spiked({47: 40}))
    assert len(series.state.firing) == 3
    assert len(series.state.to_json()) < 1024
