"""A page of all series, worst first."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

from fpcb_stream.engine.alerts.tracker import breach_level
from fpcb_stream.messages import AlertKind
from fpcb_stream.monitor.health import CatchUp, SeriesHealth, SeriesState, series_health
from fpcb_stream.monitor.ranking import FleetRanking, SeriesRank
from fpcb_stream.monitor.stored import fleet_state
from fpcb_stream.store import RedisError, Store, is_outage
from fpcb_stream.store.outputs.alerts import FleetStore
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.web.series import LiveSeries
from fpcb_stream.web.views import Firing

Selection: TypeAlias = SeriesState | Literal["attention"]


class Preview(BaseModel):
    """Today's slots, with the band at the breach level."""

    day: date
    values: list[float | None]
    lower: list[float] = []
    upper: list[float] = []


class SeriesRow(BaseModel):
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


class PooledCoverage(BaseModel):
    level: float
    days: int
    covered: int


class Fleet(BaseModel):
    states: dict[SeriesState, int]
    alerts: dict[AlertKind, int]
    attention: int = Field(description="Series that are parked, stale, alerting or missing too often")
    coverage: list[PooledCoverage] = Field(description="Over each series' last 30 days")
    drift: Firing | None = Field(description="The fleet-wide alert, while it fires")


class Overview(BaseModel):
    total: int = Field(description="Series that match, on all pages")
    series: list[SeriesRow]
    fleet: Fleet


def select(ranking: FleetRanking, search: str, selection: Selection | None) -> list[SeriesRank]:
    """Those whose names hold every word of the search, in any letter case."""
    chosen = ranking.series
    if selection == "attention":
        chosen = chosen[: ranking.attention]
    elif selection is not None:
        chosen = [entry for entry in chosen if entry.state == selection]
    for word in search.casefold().split():
        chosen = [entry for entry in chosen if word in entry.series.casefold()]
    return chosen


def fleet(store: Store, ranking: FleetRanking) -> Fleet:
    drift = fleet_state(FleetStore(store.layout).read()).firing
    return Fleet(
        states=ranking.states,
        alerts=ranking.alerts,
        attention=ranking.attention,
        coverage=[PooledCoverage(**pooled._asdict()) for pooled in ranking.coverage],
        drift=None if drift is None else Firing.of(drift),
    )


def rows(store: Store, names: Sequence[str], previews: bool, now: int) -> list[SeriesRow]:
    """Read afresh, however old the order is."""
    return [
        _row(LiveSeries(store, head, now) if isinstance(head, SeriesHeader) else None, health, previews)
        for head, health in zip(store.state.headers(names), series_health(store, names), strict=True)
    ]


def _row(series: LiveSeries | None, health: SeriesHealth, with_preview: bool) -> SeriesRow:
    row = SeriesRow(**health.model_dump(exclude={"alerts"}))
    if series is not None:
        row.clock, row.timezone = series.settings.clock, series.settings.timezone
        row.alerts = [Firing.of(episode) for episode in series.alert_state.firing]
        row.level, row.recent = series.alert_state.level, series.alert_state.recent
        row.preview = _preview(series) if with_preview else None
    return row


def _preview(series: LiveSeries) -> Preview | None:
    try:
        view = series.day(series.today, None)
    except RedisError as error:
        if is_outage(error):
            raise
        return None  # one damaged series must not hide the others
    preview = Preview(day=view.day, values=view.values)
    if view.band is not None and len(view.band.times) == len(view.times):
        edges = min(view.band.bands, key=lambda edges: abs(edges.level - breach_level(series.settings)))
        preview.lower, preview.upper = edges.lower, edges.upper
    return preview
