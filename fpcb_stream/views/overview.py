"""A page of all series, worst first."""

import unicodedata
from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

from fpcb_stream.archive.lookup import OptionalArchive
from fpcb_stream.engine.alerts.breaches import breach_level
from fpcb_stream.message_codes import AlertKind
from fpcb_stream.store import Store
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.views.advice import cannot_warm_up
from fpcb_stream.views.answers import Firing
from fpcb_stream.views.health import CatchUp, SeriesAdvice, SeriesState, series_health
from fpcb_stream.views.ranking import FleetRanking, SeriesRank, is_silent
from fpcb_stream.views.series import LiveSeries
from fpcb_stream.views.stored import StoredSeries, read_fleet_state

Selection: TypeAlias = SeriesState | Literal["attention"]

# Letters whose marks Unicode does not take apart, as they are typed without them.
_PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "\u0131": "i", "æ": "ae", "œ": "oe"})


class Preview(BaseModel):
    """Today's slots, with the band at the breach level."""

    day: date
    values: list[float | None]
    lower: list[float] = []
    upper: list[float] = []


class SeriesRow(BaseModel):
    """One series' line in the overview."""

    series: str
    state: SeriesState
    note: str
    last_reading: datetime | None
    clock: str = "wall"
    timezone: str = "UTC"
    alerts: list[Firing] = []
    level: float | None = Field(default=None, description="The level that `recent` is scored at")
    recent: str = Field(default="", description="Up to 30 days, oldest first: 1 held, 0 missed, - unscored")
    preview: Preview | None = None
    catch_up: CatchUp | None = None
    silent: bool = Field(default=False, description="A whole day has passed with no reading")
    cannot_warm_up: bool = Field(default=False, description="Its days have too few readings to count")
    advice: list[SeriesAdvice] = []


class PooledCoverage(BaseModel):
    """The scored days of all series at one level, and how many of them held."""

    level: float
    days: int
    covered: int


class Fleet(BaseModel):
    """Counts over all series."""

    states: dict[SeriesState, int]
    alerts: dict[AlertKind, int]
    attention: int = Field(description="Series that are stopped, stuck, alerting or missing too often")
    coverage: list[PooledCoverage] = Field(description="Over each series' last 30 days")
    drift: Firing | None = Field(description="The fleet-wide alert, while it fires")
    silent: int = Field(default=0, description="Series with no reading for a whole day, and not yet stale")
    cannot_warm_up: int = Field(default=0, description="Series whose days have too few readings to count")
    moves: list[str] = Field(default=[], description="In words, changes that most series have made together")


class Overview(BaseModel):
    """One page of series, and the counts over all."""

    total: int = Field(description="Series that match, on all pages")
    series: list[SeriesRow]
    fleet: Fleet


def select(ranking: FleetRanking, search: str, selection: Selection | None) -> list[SeriesRank]:
    """Return the selected series whose names hold every word of the search, ignoring case and accents."""
    chosen = ranking.series
    if selection == "attention":
        chosen = chosen[: ranking.attention]
    elif selection is not None:
        chosen = [entry for entry in chosen if entry.state == selection]
    for word in _plain(search).split():
        chosen = [entry for entry in chosen if word in _plain(entry.series)]
    return chosen


def _plain(text: str) -> str:
    """
    >>> _plain("Zürich Łódź Tromsø Straße")
    'zurich lodz tromso strasse'
    """
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(each for each in letters if not unicodedata.combining(each)).translate(_PLAIN_LETTERS)


def fleet(store: Store, ranking: FleetRanking) -> Fleet:
    """Return the counts over all series."""
    drift = read_fleet_state(store).firing
    return Fleet(
        states=ranking.states,
        alerts=ranking.alerts,
        attention=ranking.attention,
        coverage=[PooledCoverage(**pooled._asdict()) for pooled in ranking.coverage],
        drift=None if drift is None else Firing.of(drift),
        silent=ranking.silent,
        cannot_warm_up=ranking.cannot_warm_up,
        moves=ranking.moves,
    )


def rows(
    store: Store, archive: OptionalArchive, names: Sequence[str], previews: bool, now: int
) -> list[SeriesRow]:
    """Return a row for each of these series. The rows are always read afresh, unlike the ranking."""
    found = []
    for header, health in zip(store.state.headers(names), series_health(store, names), strict=True):
        found.append(row := SeriesRow(**health.model_dump(exclude={"alerts"})))
        if isinstance(header, SeriesHeader):
            _fill_row(row, StoredSeries(store, header.name, now, header), archive, previews)
    return found


def _fill_row(row: SeriesRow, stored: StoredSeries, archive: OptionalArchive, with_preview: bool) -> None:
    settings, alerts = stored.settings, stored.header.alerts
    row.clock, row.timezone = settings.clock, settings.timezone
    row.alerts = [Firing.of(episode) for episode in alerts.firing]
    row.level, row.recent = alerts.level, alerts.recent
    row.silent = row.state != "parked" and is_silent(stored.header, settings, stored.wall_now)
    with stored.unless_damaged():  # one damaged series must not hide the others
        series = LiveSeries(stored, archive)
        row.cannot_warm_up = row.state == "warming_up" and cannot_warm_up(stored)
        row.preview = _preview(series) if with_preview else None


def _preview(series: LiveSeries) -> Preview:
    (view,) = series.recent_days(series.today, series.today)
    preview = Preview(day=view.day, values=view.values)
    if view.band is not None and len(view.band.times) == len(view.times):
        edges = min(view.band.bands, key=lambda edges: abs(edges.level - breach_level(series.settings)))
        preview.lower, preview.upper = edges.lower, edges.upper
    return preview
