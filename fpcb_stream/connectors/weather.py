"""Weather forecasts from Open-Meteo, as the covariate series of each place that a series is in."""

import time
from collections.abc import Callable
from datetime import date, timedelta
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel, SecretStr, ValidationError

from fpcb_stream.connectors.credentials import expand
from fpcb_stream.connectors.retries import PeerError
from fpcb_stream.connectors.source import Batch, Source, entries_of
from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.model.history import LAG_MARGIN_DAYS
from fpcb_stream.settings.weather import Place, WeatherNeeds, WeatherSettings
from fpcb_stream.store import Store
from fpcb_stream.store.outputs.connectors import SourceLease

if TYPE_CHECKING:
    from fpcb_stream.connectors.http import HttpPeer

PUBLIC_URL = "https://{}api.open-meteo.com/v1/forecast"
_HOUR = 60 * MINUTE
# Each variable's name there, and how long before its stamp its value is centred. Radiation is the mean of
# the hour that ends at its stamp, and the others are of that instant.
_VARIABLES = {
    "temperature": ("temperature_2m", 0),
    "sunshine": ("shortwave_radiation", _HOUR // 2),
    "wind": ("wind_speed_10m", 0),
}
_EPOCH = date(1970, 1, 1)  # days are counted from it here, in UTC, as the store counts those of readings
_FIRST_DAY, _MOST_DAYS_AHEAD = (date(2016, 1, 1) - _EPOCH).days, 13  # the server refuses dates far outside
_DAYS_AT_ONCE, _MOST_BYTES = 400, 5_000_000
# The free service allows 600 calls a minute, 5,000 an hour and 10,000 a day. A store of this many calls,
# refilled at this rate, keeps within all three. Renewals use a part, and leave the rest for histories.
_BURST_CALLS, _DAILY_CALLS, _DAILY_RENEWALS = 500, 9400, 6000
_REFUSAL_SECONDS = 600  # the rest after a refusal, such as that of a limit
_LEASE_SECONDS = 90  # beyond a request's timeout, to cover the longest pause between retries


class _Answer(BaseModel):
    """The part of an answer that is read: `time` in Unix seconds, and a column for each variable."""

    hourly: dict[str, list[float | None]]


class OpenMeteo:
    """A client of the forecast API and of the previous-runs API. For one thread."""

    def __init__(self, settings: WeatherSettings) -> None:
        self._key = {"apikey": expand("weather.api_key", settings.api_key)} if settings.api_key else {}
        # With a server of the user's own, no location goes to the public one.
        own = {False: settings.url, True: settings.history_url or settings.url}
        self._settings = settings
        # By whether it is for past days. The user's addresses are checked now, and the others made if needed.
        self._peers = {past: self._connect(url) for past, url in own.items() if url}
        self.is_free = not (self._key or settings.url)
        self._calls, self._counted_at = float(_BURST_CALLS), time.monotonic()

    def fetch(self, place: Place, days: range, day_before: bool) -> dict[str, Readings]:
        """Return the place's series on these days, with a value for the middle of each half-hour.

        With `day_before`, they are the forecasts as they stood a day earlier. Raise PeerError on failure.
        """
        if day_before not in self._peers:
            host = "customer-" * bool(self._key) + "previous-runs-" * day_before
            self._peers[day_before] = self._connect(SecretStr(PUBLIC_URL.format(host)))
        peer, suffix = self._peers[day_before], "_previous_day1" * day_before
        # The service counts ten variables over 14 days as one call, and a larger request as several.
        calls = max(len(_VARIABLES) / 10 * (len(days) + 1) / 14, 1)
        self._check_allowance(calls)
        query: dict[str, str | float] = {
            "latitude": place.latitude,
            "longitude": place.longitude,
            "hourly": ",".join(variable + suffix for variable, _ in _VARIABLES.values()),
            "start_date": str(_EPOCH + timedelta(days.start)),
            "end_date": str(_EPOCH + timedelta(days.stop)),  # the last half-hours need the next day's start
            "timeformat": "unixtime",
        }
        url = peer.url.copy_with(path="/v1/forecast") if peer.url.path == "/" else peer.url
        reply = peer.request("GET", url.copy_merge_params(query | self._key), _MOST_BYTES)
        if not reply.ok:
            words = reply.body.decode(errors="replace")
            words = peer.quote(words.replace(self._key["apikey"], "***") if self._key else words)
            rest = reply.retry_after or _REFUSAL_SECONDS * (reply.status < 500)
            raise PeerError(f"HTTP {reply.status} {words}", retry_after=rest)
        self._calls -= calls
        instants, series = np.arange(days.start * DAY + _HOUR // 4, days.stop * DAY, _HOUR // 2), {}
        try:
            hourly = _Answer.model_validate_json(reply.body).hourly
            stamps = 1000 * np.array(hourly["time"], dtype=float)
            for key, (variable, lag) in _VARIABLES.items():
                values = np.interp(instants, stamps - lag, np.array(hourly[variable + suffix], dtype=float))
                known = np.isfinite(values) & (instants >= stamps[0]) & (instants < stamps[-1] + _HOUR)
                series[place.series[key]] = Readings(instants[known], values[known].round(2))
        except (ValidationError, KeyError, ValueError):
            raise PeerError("its answer is not an Open-Meteo forecast; check weather.url") from None
        return series

    def between(self, place: Place, start: int, end: int, now: int) -> dict[str, Readings]:
        """Return the place's series over a span: as forecast the day before up to `now`, and then as now."""
        first, today = max(start // DAY, _FIRST_DAY), now // DAY
        stop = min(end // DAY, today + _MOST_DAYS_AHEAD) + 1
        past, ahead = range(first, min(stop, today + 1)), range(max(first, today), stop)
        runs = {name: [Readings.from_rows([], [])] for name in place.series.values()}
        for index in range(0, len(past), _DAYS_AT_ONCE):
            for name, readings in self.fetch(place, past[index : index + _DAYS_AT_ONCE], True).items():
                runs[name].append(readings.between(0, now))
        for name, readings in self.fetch(place, ahead, False).items() if ahead else ():
            runs[name].append(readings.between(now, stop * DAY))
        return {name: Readings.joined(own) for name, own in runs.items()}

    def close(self) -> None:
        """Close the connections."""
        for peer in self._peers.values():
            peer.close()

    def _connect(self, url: SecretStr) -> "HttpPeer":
        from fpcb_stream.connectors.http import HttpPeer  # large, and most services fetch no weather

        return HttpPeer("weather", url, {}, self._settings, self._settings.timeout_seconds)

    def _check_allowance(self, calls: float) -> None:
        earlier, self._counted_at = self._counted_at, time.monotonic()
        rate = _DAILY_CALLS / 86_400
        self._calls = min(self._calls + rate * (self._counted_at - earlier), _BURST_CALLS)
        if self.is_free and self._calls < calls:
            cause = "the free service's calls are used up for now; set weather.api_key"
            raise PeerError(cause, retry_after=(_BURST_CALLS / 10 + calls) / rate)


class WeatherSource(Source):
    """Renews each place's forecasts hourly, and fills in the past days that it lacks.

    A renewal leaves the hours that have passed as they were forecast, or the model would learn from better
    weather than a band can have. Of several sources on one Redis, a lease lets one work at a time.
    """

    name = "weather"

    def __init__(self, store: Store, settings: WeatherSettings, clock: Callable[[], int]) -> None:
        self._store, self._clock, self._api = store, clock, OpenMeteo(settings)
        self._lease = SourceLease(store.layout, self.name, settings.timeout_seconds + _LEASE_SECONDS)
        self._due_at: dict[tuple[bool, Place], int] = {}  # by whether it is for past days, and the place
        self._asked_days: dict[Place, tuple[set[int], int]] = {}  # the past days last asked for, and when
        self._pending: Batch | None = None

    def read(self) -> Batch | None:
        needs, now = self._store.settings.current().weather_needs, self._clock()
        if self._pending is not None or not needs.places or not self._lease.take():
            return self._pending
        interval = max(_HOUR, self._api.is_free * len(needs.places) * DAY // _DAILY_RENEWALS)
        turns = [(past, place) for past in (False, True) for place in needs.places]
        # One that is due more than an interval from now was set by a clock that was ahead.
        if due := [turn for turn in turns if not now < self._due_at.get(turn, 0) <= now + interval]:
            past, place = turn = min(due, key=lambda turn: self._due_at.get(turn, 0))
            self._due_at[turn] = now  # if it fails, the others go first
            self._pending = Batch(entries_of((self._history if past else self._renewal)(place, needs, now)))
            self._due_at[turn] = now + interval
        return self._pending

    def confirm(self) -> None:
        self._pending = None

    def close(self) -> None:
        self._api.close()
        self._lease.release()

    def _renewal(self, place: Place, needs: WeatherNeeds, now: int) -> dict[str, Readings]:
        days = range(now // DAY, now // DAY + needs.horizon_days + 2)
        start = days.start * DAY if self._lacking(place, days[:1]) else now
        fetched = self._api.fetch(place, days, day_before=False)
        return {name: readings.between(start, days.stop * DAY) for name, readings in fetched.items()}

    def _history(self, place: Place, needs: WeatherNeeds, now: int) -> dict[str, Readings]:
        days = self._lacking(place, range(now // DAY - needs.window_days - LAG_MARGIN_DAYS, now // DAY))
        # The server has no forecast of some days, so the same ones are asked for only once a day.
        asked_days, asked_at = self._asked_days.get(place, (set(), 0))
        if not days or (asked_days.issuperset(days) and abs(now - asked_at) < DAY):
            return {}
        series = self._api.between(place, days[0] * DAY, days[-1] * DAY, now)
        self._asked_days[place] = set(days), now
        for name, readings in series.items():
            wanted = np.isin(readings.instants // DAY, days)
            series[name] = Readings(readings.instants[wanted], readings.values[wanted])
        return series

    def _lacking(self, place: Place, days: range) -> list[int]:
        intakes = self._store.intake.read(list(place.series.values()))
        return [day for day in days if not all(day in intake.buckets for intake in intakes)]
