"""Bands that are made from a covariate's forecasts, which later ones overwrite."""

import numpy as np
import pytest

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.service.overrides import set_keys
from tests.inline import instant

HOUR, DAYS = 60 * MINUTE, 30
START = instant("2026-01-01T00:00Z")
KEYS = {"slot_minutes": 60, "bootstrap": 50, "covariates": ["heat"], "aggregate": "mean"}
_rng = np.random.default_rng(0)
HEAT = _rng.normal(0, 3, (DAYS + 3, 1)) + np.sin(np.arange(24) / 4)
LOAD = 50 + 4 * HEAT + _rng.normal(0, 0.2, HEAT.shape)
FORECASTS = HEAT + _rng.normal(0, 1, (DAYS + 3, 1))


def rows(curves, day, hours=range(24)):
    return [(START + day * DAY + hour * HOUR, float(curves[day, hour])) for hour in hours]


def live(make_service, days=DAYS, **keys):
    """Each day's band has the forecast of its heat. By ten, that day's and the next's are known exactly."""
    service = make_service(series={"hall": KEYS | keys, "heat": {"role": "covariate"}})
    for day in range(days):
        service.now = START + day * DAY + 10 * HOUR
        service.add("heat", rows(HEAT, day) + rows(HEAT, day + 1))
        service.add("hall", rows(LOAD, day, range(10)))
        service.run()
        service.now = START + (day + 1) * DAY
        service.add("heat", rows(FORECASTS, day + 1))
        service.add("hall", rows(LOAD, day, range(10, 24)))
        service.run()
    return service


def width(band):
    return np.mean(band["bands"][0]["upper"]) - np.mean(band["bands"][0]["lower"])


def test_tomorrows_band_is_renewed_with_the_newest_covariates_and_scored_on_its_own(make_service):
    service = live(make_service, update_times=["10:00"], update_horizon_days=2)

    updates = {(one["type"], one["id"]): one for one in service.messages("updates")}
    update, outcome = (updates[kind, "hall/2026-01-30/2/10:00"] for kind in ("update", "update_coverage"))
    assert (update["data_through"], len(update["times"])) == ("2026-01-28", 24)
    assert (outcome["status"], outcome["values"]) == ("scored", LOAD[29].tolist())

    def error(messages, horizon):
        scored = [one for one in messages if one.get("rmse") and one["horizon"] == horizon]
        return np.mean([one["rmse"] for one in scored[-10:]])

    assert error(updates.values(), 2) < 0.7 * error(service.messages("coverage"), 1)
    assert (2, "10:00") in {record[1:3] for record in service.store.state.records("hall")}


def test_a_revised_band_takes_the_later_days_updates_with_it(make_service):
    service = live(make_service, days=9, update_times=["10:00"], update_horizon_days=2)
    service.now += 10 * HOUR
    service.add("hall", rows(LOAD, 9, range(10)))
    service.run()
    sent = len(service.messages("updates"))

    set_keys(service.store, "hall", {"levels": [0.5]}, service.now)
    service.run()

    assert [(one["id"][13:], one.get("reason")) for one in service.messages("updates")[sent:]] == [
        ("10/1/10:00", "superseded"),
        ("11/2/10:00", "superseded"),
        ("10/1/10:00/r2", None),
        ("11/2/10:00/r2", None),
    ]


@pytest.mark.parametrize(
    "changes",
    [[{"seed": 1}], [{"lower_limit": -100.0}, {"upper_limit": 900.0}], [{"hours": ["06:00", "20:00"]}]],
    ids=["rebuild", "two recuts", "other slots"],
)
def test_a_model_that_is_made_again_calibrates_on_the_forecasts_that_its_bands_had(make_service, changes):
    service = live(make_service)
    before = service.messages("bands")[-1]

    for keys in changes:
        set_keys(service.store, "hall", keys, service.now)
        service.run()

    service.now += DAY
    service.add("heat", rows(FORECASTS, DAYS + 1))
    service.add("hall", rows(LOAD, DAYS))
    service.run()
    assert service.store.work.failures() == {}
    assert width(service.messages("bands")[-1]) > 0.6 * width(before)


def test_kept_forecasts_are_not_used_once_their_source_is_sent_again_in_another_unit(make_service):
    service = live(make_service, days=20)
    before = service.messages("bands")[-1]

    service.add("heat", [row for day in range(21) for row in rows(HEAT + 273, day)])
    service.run(service.now + MINUTE)
    set_keys(service.store, "hall", {"lower_limit": -1e6}, service.now)
    service.run()

    after = service.messages("bands")[-1]
    assert after["revision"] > 1 and width(after) < 2 * width(before)
    assert abs(np.mean(after["forecast"]) - LOAD[20].mean()) < 15
