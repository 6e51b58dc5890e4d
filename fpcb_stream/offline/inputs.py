"""A series as the driver takes it, from a table or from files: its readings, weather and settings."""

from collections.abc import Sequence
from contextlib import closing
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from fpcb_stream.clock import wall_clock
from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.backtest import source_keys
from fpcb_stream.engine.state import NO_READINGS
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.finding import findings_over_time
from fpcb_stream.settings.found import Finding, with_finding
from fpcb_stream.settings.resolved import ResolvedSettings
from fpcb_stream.settings.weather import Place, WeatherSettings, weather_keys


class SeriesInput(NamedTuple):
    """One series: its settings, its readings, and those of its covariates and forecast."""

    name: str
    resolved: ResolvedSettings  # with what all its readings show
    readings: Readings
    sources: dict[str, Readings]
    findings: dict[str, Finding]  # those that are in `resolved`: its own and its covariates', by name


class Stage(NamedTuple):
    """Days whose bands are made under the same settings, which were found from the readings before them."""

    first_day: int  # the open day when its first bands are issued; it lasts until the next stage's
    resolved: ResolvedSettings | None  # None while a question stands, when there are no bands


def stages(given: SeriesInput) -> list[Stage]:
    """Return the settings that a history's days would have had in turn. No stage depends on its own days."""
    settings = given.resolved.sources | {given.name: given.resolved.series}
    readings = given.sources | {given.name: given.readings}
    own = {name: _without(settings[name], finding) for name, finding in given.findings.items()}
    reviews = [
        (instant, name, finding)
        for name, last in given.findings.items()
        for instant, finding in findings_over_time(name, readings[name], own[name], last.stated)
    ]

    def resolved() -> ResolvedSettings:
        sources = {name: each for name, each in (settings | found).items() if name != given.name}
        series = found.get(given.name, given.resolved.series)
        if (forecast := series.forecast_from) in sources and forecast not in found:
            sources[forecast] = SeriesSettings.model_validate(source_keys(series, is_forecast=True))
        return ResolvedSettings(series=series, sources=sources)

    found, is_asking = dict(own), False
    every = [Stage(0, resolved())]
    for instant, name, finding in sorted(reviews, key=itemgetter(0)):
        found[name] = with_finding(own[name], finding)
        is_asking = bool(finding.question) if name == given.name else is_asking
        first_day = (now := resolved()).series.calendar.day_of(instant - 1) + 1
        every.append(Stage(max(first_day, every[-1].first_day), None if is_asking else now))
    return [next(alike) for _, alike in groupby(every, itemgetter(1))]


def _without(settings: SeriesSettings, finding: Finding) -> SeriesSettings:
    if not finding.keys:
        return settings
    return SeriesSettings.model_validate(settings.model_dump(exclude_unset=True, exclude=set(finding.keys)))


def with_weather(
    inputs: Sequence[SeriesInput], settings: WeatherSettings
) -> tuple[list[SeriesInput], list[tuple[str, str]]]:
    """Return the series with the weather of their locations, and (series, why) for any that got none."""
    from fpcb_stream.connectors.retries import PeerError
    from fpcb_stream.connectors.weather import OpenMeteo

    done, notes, now, failure = {one.name: one for one in inputs}, [], wall_clock(), None
    neighbours: dict[Place, list[SeriesInput]] = {}
    for one in inputs:
        if location := one.resolved.series.location:
            neighbours.setdefault(Place.near(location), []).append(one)
    with closing(OpenMeteo(settings)) as api:
        for place, group in neighbours.items():
            ends = [int(at) for one in group if len(one.readings) for at in one.readings.instants[[0, -1]]]
            ahead = (max(one.resolved.series.days_ahead for one in group) + 2) * DAY
            weather = dict.fromkeys(place.series.values(), NO_READINGS)
            try:
                if ends and failure is None:  # a server that has failed is not waited for again
                    weather = api.between(place, min(ends) - DAY, max(ends) + ahead, now)
            except PeerError as error:
                failure = f"the weather was not fetched ({error})"
            for one in group:
                own = one.resolved.series
                added = {
                    name: SeriesSettings.model_validate(weather_keys(name, own.window_days))
                    for name in weather
                }
                resolved = ResolvedSettings(series=own, sources=one.resolved.sources | added)
                done[one.name] = one._replace(resolved=resolved, sources=one.sources | weather)
                if ends and not all(map(len, weather.values())):
                    cause = failure or "Open-Meteo has no forecasts of its days"
                    notes.append((one.name, f"{cause}, so bands are plain"))
    return list(done.values()), notes
