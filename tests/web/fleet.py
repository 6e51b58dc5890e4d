"""A service with a series in every state, at 16:01 in Paris on 2 April 2026. Tests only read it."""

import uuid

from fpcb_stream.settings import Settings
from tests.inline import QUICK, InlineService, sensor
from tests.web.serving import AWKWARD_NAMES

NOW = "2026-04-02T14:01Z"
TODAY, SHORT_DAY, MISSED_DAY = "2026-04-02", "2026-03-29", "2026-03-31"
METERS = [f"meter-{number:02}" for number in range(30)]
KITCHEN = {
    "clock": "data",
    "timezone": "Europe/Paris",
    "unit": "kW",
    "warmup_days": 7,
    "horizon_days": 2,
    "update_times": ["12:00"],
    "keep_band_days": 7,
}


def build_fleet(redis_url):
    on_the_wall = {"clock": "wall", "warmup_days": 7}
    series = dict.fromkeys(("hall", "new", "silent"), on_the_wall)
    series |= {"kitchen": KITCHEN, "heat": {"role": "covariate"}}
    defaults = QUICK | {"clock": "data", "warmup_days": 3}
    service = InlineService(
        Settings(redis_url=redis_url, namespace=uuid.uuid4().hex, defaults=defaults, series=series), NOW
    )
    service.add("kitchen", sensor("2026-03-13T23:00Z", NOW))
    service.add("kitchen", [(f"{MISSED_DAY}T18:00Z", 60), (f"{TODAY}T13:00Z", 9000)])
    service.add("hall", sensor("2026-03-25T00:00Z", f"{TODAY}T00:00Z"))
    service.add("new", sensor("2026-03-31T00:00Z", NOW))
    service.add("silent", sensor("2026-03-10T00:00Z", "2026-03-19T00:00Z"))
    service.add("heat", sensor(f"{TODAY}T00:00Z", "2026-04-04T00:00Z"))
    for name in AWKWARD_NAMES:
        service.add(name, sensor("2026-03-29T00:00Z", f"{TODAY}T00:01Z"))
    for name in METERS:
        service.add(name, [(NOW, 1)])
    service.run()
    return service
