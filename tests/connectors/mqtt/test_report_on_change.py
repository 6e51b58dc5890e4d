import json

import numpy as np
import pytest

from fpcb_stream.days.calendar import DAY, MINUTE
from tests.days.feeds import START
from tests.inline import QUICK
from tests.lifetimes import eventually


def test_a_plug_that_reports_on_change_gets_a_band_with_its_true_mean(
    broker, device, start_bridge, make_service
):
    """It draws about 1 kW for 24 minutes in every two hours, and reports five times in those minutes."""
    service = make_service(now=START + 17 * DAY + MINUTE, defaults=QUICK | {"aggregate": "hold"})
    route = {"topic": "home/plug", "series": "plug", "value": "power", "time": "at"}
    start_bridge(broker.url, base=service.settings, topics=[route])
    rng = np.random.default_rng(0)
    payloads = [
        json.dumps({"at": start + minute * MINUTE, "power": round(rng.normal(1000, 20)) * (minute < 24)})
        for start in range(START, START + 17 * DAY, 120 * MINUTE)
        for minute in (0, 6, 12, 18, 24)
    ]

    device.say("home/plug", *payloads)
    eventually(lambda: service.redis.xlen(service.key("readings")) == len(payloads))
    service.run()

    band = service.messages("bands")[-1]
    assert band["day"] == "2026-02-19"
    assert np.mean(band["forecast"]) == pytest.approx(200, rel=0.03)
    assert band["total"]["ranges"][1]["calibrated"]
    assert band["total"]["ranges"][1]["lower"] < 200 * 24 < band["total"]["ranges"][1]["upper"]
