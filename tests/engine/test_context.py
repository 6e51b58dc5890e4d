"""From a series' settings to what the model is told of each day."""

import pickle
from dataclasses import fields
from datetime import date, timedelta

import numpy as np
import pytest
from pydantic import ValidationError

from fpcb_stream.engine.context import day_context
from fpcb_stream.model import ModelConfig
from fpcb_stream.model.config import ModelOptions
from fpcb_stream.settings import SeriesSettings

SPRING, AUTUMN = date(2026, 3, 29).toordinal(), date(2026, 10, 25).toordinal()


@pytest.mark.parametrize(
    ("definition", "expected"),
    [
        ("FREQ=MONTHLY;BYMONTHDAY=-1", ["12-31", "01-31", "02-28"]),
        ("rrule:freq=monthly;byday=mo,tu,we,th,fr;bysetpos=-1", ["12-31", "01-30", "02-27"]),
        ("FREQ=WEEKLY;INTERVAL=4;BYDAY=FR;DTSTART=20251107", ["01-02", "01-30", "02-27"]),
        ("DTSTART;TZID=Europe/Paris:20260105T180000\nRRULE:FREQ=WEEKLY;COUNT=2", ["01-05", "01-12"]),
        ("FREQ=MONTHLY;BYDAY=1MO;UNTIL=20260105T000000Z", ["01-05"]),
        ("FREQ=YEARLY;BYEASTER=-47", ["02-17"]),
        ("FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=29", []),
        (["2026-01-07", [date(2026, 2, 1), "2026-02-03"]], ["01-07", "02-01", "02-02", "02-03"]),
        ("2026-01-07", ["01-07"]),
    ],
)
def test_day_types_fall_on_their_dates(definition, expected):
    settings = SeriesSettings.model_validate_json(
        SeriesSettings(day_types={"mine": definition}).model_dump_json()
    )
    days = [date(2025, 12, 20) + timedelta(step) for step in range(75)]

    found = [day for day in days if day_context(settings, day.toordinal()).day_types == ("mine",)]

    assert [f"{day:%m-%d}" for day in found] == expected


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"day_types": {"a": "every Friday"}}, "nor a rule"),
        ({"day_types": {"a": "FREQ=HOURLY"}}, "FREQ must be"),
        ({"day_types": {"a": "FREQ=DAILY;BYHOUR=3"}}, "BYHOUR has no place"),
        ({"day_types": {"a": "FREQ=MONTHLY"}}, "which days"),
        ({"day_types": {"a": "FREQ=WEEKLY;INTERVAL=2;BYDAY=FR"}}, "need a first day"),
        ({"day_types": {"a": "FREQ=DAILY;INTERVAL=0"}}, "from 1"),
        ({"day_types": {"a": "FREQ=WEEKLY;BYDAY=XX"}}, "not an RFC 5545 rule"),
        ({"day_types": {"a": "FREQ=YEARLY;BYMONTH=2;BYMONTHDAY=30"}}, "no date meets it"),
        ({"day_types": {"a": [["2026-02-02", "2026-02-01"]]}}, "ends before it begins"),
        ({"day_types": {"a": ["2026-02-30"]}}, "list of dates"),
        ({"weekend": ["fri", "s"]}, "'s' is not one of mon"),
        ({"weekend": "fri"}, "must be a list"),
        ({"weekend": ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]}, "whole week"),
        ({"follows": "moon"}, "'clock' or 'sun'"),
        ({"thresholds": {"contract": "450"}}, "valid number"),
        ({"thresholds": {"contract": float("nan")}}, "finite"),
        ({"thresholds": {"two\nlines": 1}}, "control characters"),
        ({"threshold_probability": 50}, "less than or equal to 1"),
        ({"predictor": "external"}, "needs forecast_from"),
        ({"predictor": "chronos", "preset": "paper"}, "takes only the predictors"),
        ({"warmup_days": 2}, "greater than or equal to 3"),
        ({"bootstrap": True}, "valid integer"),
        ({"hours": ["07:00", "19:00"], "update_times": ["20:00"]}, "within hours"),
    ],
)
def test_a_bad_setting_is_refused_with_its_cause(keys, cause):
    with pytest.raises(ValidationError, match=cause):
        SeriesSettings(**keys)


def test_the_model_is_built_from_the_settings():
    settings = SeriesSettings(
        hours=["07:00", "19:00"], weekend=["Saturday", "fri"], thresholds={"high": 9, "low": 2.5}, seed=4
    )

    config = pickle.loads(pickle.dumps(settings)).model_config_for("a")

    assert (config.slots, config.slot_hours, config.seed) == (24, 0.5, 4)
    assert (config.weekend, config.thresholds) == ((4, 5), (9, 2.5))
    assert len({settings, SeriesSettings.model_validate_json(settings.model_dump_json())}) == 1


def test_the_settings_and_the_model_have_the_same_defaults():
    for option in fields(ModelOptions):
        assert getattr(SeriesSettings(), option.name) == getattr(ModelConfig(), option.name)


@pytest.mark.parametrize(("region", "weekend"), [(None, (5, 6)), ("IL", (4, 5)), ("NYSE", (5, 6))])
def test_the_usual_weekend_is_the_countrys(region, weekend):
    assert SeriesSettings(holidays=region).model_config_for("a").usual_weekend == weekend


def test_a_day_when_the_clocks_change_says_so():
    settings = SeriesSettings(timezone="Europe/Paris", slot_minutes=60, follows="sun")

    before, spring, autumn = (day_context(settings, day) for day in (SPRING - 1, SPRING, AUTUMN))

    assert [context.utc_offset for context in (before, spring, autumn)] == [1, 2, 1]
    assert before.slot_weights is None
    assert [context.slot_weights[:4].tolist() for context in (spring, autumn)] == [[1, 1, 0, 1], [1, 1, 2, 1]]
    assert day_context(SeriesSettings(timezone="Europe/Paris"), SPRING).utc_offset is None


def test_a_forecast_counts_only_if_it_has_every_real_slot():
    settings, forecast = SeriesSettings(timezone="Europe/Paris", slot_minutes=60), np.arange(24.0)
    forecast[2] = np.nan

    assert day_context(settings, SPRING - 1, None, forecast).forecast is None
    np.testing.assert_array_equal(day_context(settings, SPRING, None, forecast).forecast, np.arange(24))
