"""Services that many tests share, and only read."""

import uuid

from fpcb_stream.days.calendar import DAY
from fpcb_stream.service.archiver import Archiver
from fpcb_stream.settings import Settings
from tests.inline import QUICK, InlineService, instant, sensor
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
    """A series in every state and no archive, at 16:01 in Paris on 2 April 2026."""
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


PLANT = {"timezone": "Europe/Paris", "unit": "kW", "window_days": 30, "keep_band_days": 2}
PLANT |= {"thresholds": {"contract": 40}}
FIRST_DAY, FIRST_HINDCAST, HINDCAST_MISS, LONG_DAY = "2025-08-20", "2025-08-27", "2025-09-05", "2025-10-26"
FIRST_PUBLISHED, PUBLISHED_MISS, CORRECTED_DAY = "2025-11-03", "2025-11-04", "2025-11-05"


def build_plant(redis_url, data_dir):
    """One archived series on the wall clock: 75 days sent as history, then five days live."""
    settings = Settings(
        redis_url=redis_url, namespace=uuid.uuid4().hex, data_dir=data_dir, defaults=QUICK | PLANT
    )
    start = instant(f"{FIRST_PUBLISHED}T00:00+01:00")
    service = InlineService(settings, start + 1000)
    archiver = Archiver(service.store, settings, lambda: service.now)
    archiver.drain()
    readings = dict(sensor(f"{FIRST_DAY}T00:00+02:00", start + 5 * DAY))
    readings |= {instant(f"{day}T18:00Z"): 60 for day in (HINDCAST_MISS, PUBLISHED_MISS, CORRECTED_DAY)}
    for end in range(start, start + 6 * DAY, DAY):
        service.now = end + 1000
        if end == start + 4 * DAY:
            service.add("plant", [(f"{CORRECTED_DAY}T18:00Z", 7)])
        service.feed("plant", [(moment, readings.pop(moment)) for moment in list(readings) if moment < end])
    archiver.drain()
    archiver.database.close()
    return service
