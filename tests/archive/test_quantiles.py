"""Quantiles and running totals over a change of clocks, in messages, the record, the views and commands."""

import json

import numpy as np
import pytest

from fpcb_stream.days.calendar import DAY
from fpcb_stream.messages import parse_message
from fpcb_stream.service.overrides import set_keys
from tests.archive.archiving import as_text
from tests.command import point_at, run
from tests.inline import instant, sensor

HOUR, START = DAY // 24, instant("2026-03-26T23:00Z")  # 29 March has 23 hours in Paris
KEYS = {"slot_minutes": 60, "timezone": "Europe/Paris", "unit": "kW", "quantiles": [0.1, 0.975]}
KEYS |= {"horizon_days": 2, "update_times": ["12:00"], "update_horizon_days": 2, "levels": [0.8]}


@pytest.fixture
def started(make_service, archive_url):
    service = make_service(START + 1000, KEYS, archive_url=archive_url)
    service.archiver.drain()
    service.feed("hall", sensor(START - 10 * DAY, START, 60))
    return service


def live_until(service, hours):
    while (start := service.now // HOUR * HOUR) < START + hours * HOUR:
        service.feed("hall", sensor(start, start + 6 * HOUR, 60), until=start + 6 * HOUR + 1000)
    service.archiver.drain()


def by_id(service, stream, kind):
    return {message["id"]: message for message in service.messages(stream) if message["type"] == kind}


def test_every_way_out_gives_the_same_figures(started, archive_url, monkeypatch):
    service = started
    live_until(service, 4 * 24)
    bands, outcomes = by_id(service, "bands", "band"), by_id(service, "coverage", "coverage")
    updates = by_id(service, "updates", "update")
    band, outcome = bands["hall/2026-03-29/2"], outcomes["hall/2026-03-29/2"]
    for message in (band, outcome, *service.messages("updates")):  # nothing else checks them as they go out
        assert parse_message(json.dumps(message)).model_dump(mode="json") == message

    values, curves = np.array(outcome["values"]), np.array([one["values"] for one in band["quantiles"]])
    assert curves.shape == (2, 23)
    assert [one["below"] for one in outcome["quantiles"]] == pytest.approx((values < curves).mean(axis=1))
    assert band["mean"]["forecast"] == pytest.approx(band["total"]["forecast"] / 23)
    assert [band[name]["unit"] for name in ("mean", "total", "running_total")] == ["kW", "kWh", "kWh"]
    both_days = sum(outcomes["hall/2026-03-28/1"]["values"]) + values.sum()
    (ends,), (held,) = band["running_total"]["ranges"], outcome["running_total"]["ranges"]
    assert outcome["running_total"]["observed"] == pytest.approx(both_days)
    assert held["covered"] == (ends["lower"] <= both_days <= ends["upper"])
    assert outcomes["hall/2026-03-30/2"]["running_total"]["observed"] == pytest.approx(
        values.sum() + sum(outcomes["hall/2026-03-30/1"]["values"])
    )
    assert as_text(service.archived("band")) == as_text([*bands.values(), *updates.values()])

    def view(name, condition, order):
        query = f"""SELECT * FROM {name} WHERE namespace = '{service.settings.namespace}'
            AND day = '2026-03-29' AND horizon = 2 AND {condition} ORDER BY {order}"""
        with service.archive.database.reading() as connection:
            return connection.exec_driver_sql(query).mappings().all()

    slots = view("quantile_slots", "update_time IS NULL", "quantile, time")
    assert [row["value"] for row in slots] == curves.ravel().tolist()
    assert [row["observed"] for row in slots] == 2 * outcome["values"]
    scored = view("quantile_outcomes", "update_time IS NULL", "quantile")
    assert [{key: row[key] for key in ("quantile", "below")} for row in scored] == outcome["quantiles"]
    renewed = updates["hall/2026-03-29/2/12:00"]
    assert [row["forecast"] for row in view("update_slots", "TRUE", "time")] == renewed["forecast"]
    (day,) = view("days", "TRUE", "day")
    assert [day["running_total_upper_80"], day["observed_running_total"]] == pytest.approx(
        [ends["upper"], both_days]
    )

    point_at(monkeypatch, service.settings)
    monkeypatch.setenv("FPCB_DATA_DIR", str(service.settings.data_dir))
    if archive_url:
        monkeypatch.setenv("FPCB_ARCHIVE_URL", archive_url)

    def printed(*arguments):
        return [row for row in json.loads(run(*arguments, "--format", "json").out) if row["horizon"] == 2]

    history = ("history", "--from", "2026-03-29", "--to", "2026-03-29")
    assert [row["q97.5"] for row in printed(*history)] == curves[1].tolist()
    assert [row["q10"] for row in printed(*history, "--updates")] == renewed["quantiles"][0]["values"]
    assert ",q10,q97.5," in run("bands", "--format", "csv").out
    assert "total of 2 days" in run("bands").out
    (row,) = [row for row in printed("coverage", "--days", "30") if row["update_time"] is None]
    own = [one for one in outcomes.values() if one["horizon"] == 2]
    shares, counts = zip(*((one["quantiles"][0]["below"], one["observed_slots"]) for one in own), strict=True)
    assert row["below_q10"] == pytest.approx(np.average(shares, weights=counts))
    assert row["running_total_coverage"] == np.mean(
        [one["running_total"]["ranges"][0]["covered"] for one in own]
    )
    assert all(text in run("coverage", "--fleet").out for text in ("running total", "q97.5"))
    assert "Slots below each quantile" in run("report", "--month", "2026-03", "--out", "-").out


@pytest.mark.parametrize("archive_url", [None])
def test_other_quantiles_revise_the_band_and_reach_its_update(started):
    live_until(started, 6)
    set_keys(started.store, ["hall"], {"quantiles": [0.2, 0.5, 0.8]}, started.now)
    started.run()
    started.archiver.drain()
    live_until(started, 18)

    band = by_id(started, "bands", "band")["hall/2026-03-27/1/r2"]
    for message in (band, by_id(started, "updates", "update")["hall/2026-03-27/1/12:00"]):
        assert [one["quantile"] for one in message["quantiles"]] == [0.2, 0.5, 0.8]
