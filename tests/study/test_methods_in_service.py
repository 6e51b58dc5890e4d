"""The methods as a user selects them: by settings, in the service and in a backtest."""

import pytest

from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import backtest
from fpcb_stream.messages import BandMessage
from fpcb_stream.model.registry import BANDS, PREDICTORS
from fpcb_stream.settings import SeriesSettings
from tests.inline import sensor


def band_messages(name, settings, readings):
    return [message for message in backtest(name, settings, readings) if isinstance(message, BandMessage)]


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize(("predictor", "band"), list(zip(PREDICTORS, BANDS, strict=False)))
def test_the_service_publishes_the_bands_of_a_backtest(make_service, predictor, band, preset):
    method = {"predictor": predictor, "band": band, "preset": preset}
    keys = method | {"clock": "data", "bootstrap": 50, "warmup_days": 5, "horizon_days": 2}
    readings = sensor("2026-01-01T00:00Z", "2026-01-09T00:00Z")
    service = make_service(defaults=keys)

    # The service closes the last day only once its data clock has passed midnight.
    service.feed("meter", readings + sensor("2026-01-09T00:00Z", "2026-01-09T01:00Z"))

    published = {message["id"]: message for message in service.messages("bands")}
    expected = band_messages(
        "meter", SeriesSettings(**keys), Readings.from_rows(*zip(*readings, strict=True))
    )
    assert published
    assert {key: message["bands"] for key, message in published.items()} == {
        message.id: message.model_dump()["bands"] for message in expected
    }
    for message in published.values():
        assert message["method"] == f"{predictor}+{band}"
        assert ("uncalibrated" in message["warnings"]) == (preset == "paper")
