"""Every series at a glance, worst first."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, get_args

from fpcb_stream.engine.alerts.binomial import chance_of_misses
from fpcb_stream.engine.alerts.changes import ChangeRow
from fpcb_stream.engine.alerts.drift import COVERED, MISSED
from fpcb_stream.message_codes import AlertKind
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.store import RedisError, Store
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.views.advice import MOST_ADVISED, cannot_warm_up
from fpcb_stream.views.changes import FleetChanges, SeriesChange
from fpcb_stream.views.health import SeriesState, state_of
from fpcb_stream.views.stored import StoredSeries, settings_of

log = logging.getLogger(__name__)

_UNLIKELY = 0.01  # a band that keeps its level misses this often in under one month of a hundred
_CHEAP_SECONDS = 0.05
_REST_RATIO = 10  # a large fleet is read for at most a tenth of the time
_OLDEST_SECONDS = 120


class SeriesRank(NamedTuple):
    """What one series is ranked by."""

    series: str
    state: SeriesState
    alerts: tuple[AlertKind, ...] = ()
    level: float | None = None  # the drift level, which the next three are about
    days: int = 0  # scored ones, among the last 30
    covered: int = 0
    chance: float = 1.0  # of missing this often, for a band that keeps its level
    size: float = 0  # of a breach whose curve is still outside, in widths of the band
    change_place: int | None = None  # among the series that have a change of their own, from the largest
    silent: bool = False
    cannot_warm_up: bool = False

    @property
    def needs_attention(self) -> bool:
        return self._tier < 4

    @property
    def rank(self) -> tuple[int, float, float, str]:
        return self._tier, self.change_place or -self.size, self.chance, self.series

    @property
    def _tier(self) -> int:
        if self.state == "parked":
            return 0
        stopping = any(kind not in ("breach", "threshold_risk", "change") for kind in self.alerts)
        if self.state == "stale" or self.silent or self.cannot_warm_up or stopping:
            return 1
        if self.change_place is not None:
            return 2
        if self.alerts or self.chance < _UNLIKELY:
            return 3
        return 4 + ("live", "catching_up", "warming_up", "covariate").index(self.state)


class Pooled(NamedTuple):
    """The whole fleet's recent coverage at one level."""

    level: float
    days: int
    covered: int


@dataclass(frozen=True)
class FleetRanking:
    """Every series, worst first, with counts over the fleet."""

    series: list[SeriesRank]  # worst first
    states: dict[SeriesState, int]
    alerts: dict[AlertKind, int]  # series on which each kind is firing
    attention: int
    coverage: list[Pooled]
    silent: int
    cannot_warm_up: int
    moves: list[str]  # in words, the changes that most of the fleet has made together


def is_silent(header: SeriesHeader, settings: SeriesSettings, now: int) -> bool:
    """Whether a whole local day has passed with no reading. After a week the series is stale instead.

    A sensor that reports on change is not silent while its last value is held.
    """
    newest, aggregation = header.intake.newest, settings.aggregation
    if newest is None or not _may_be_silent(header, settings, now):
        return False
    held = aggregation.holds and now < newest + aggregation.longest_gap
    return not held and settings.calendar.day_of(newest) < settings.calendar.day_of(now) - 1


def _may_be_silent(header: SeriesHeader, settings: SeriesSettings, now: int) -> bool:
    """Rule silence out from the header alone, so that the ranking need not read every series' intake."""
    progress = header.progress
    if settings.clock != "wall" or state_of(progress, settings) not in ("live", "warming_up"):
        return False
    return (progress.last_data_day or 0) < settings.calendar.day_of(now) - 1


def rank_fleet(store: Store, now: int) -> FleetRanking:
    """Read and order every series."""
    names = store.state.names()
    parked = {name for name, failure in store.work.failures().items() if failure.parked}
    series, doubtful, usable_days, changes = [], [], {}, []
    for name, header in zip(names, store.state.headers(names, with_intake=False), strict=True):
        series.append(_rank(store, name, header, name in parked))
        if isinstance(header, Exception) or name in parked:
            continue
        if "change" in series[-1].alerts:
            firing = (episode for episode in header.alerts.firing if episode.kind == "change")
            changes.append(SeriesChange(ChangeRow(**next(firing).details), settings_of(store, header)))
        if _may_be_silent(header, settings_of(store, header), now):
            doubtful.append(name)
        if series[-1].state == "warming_up" and header.progress.closed_day is not None:
            usable_days[name] = header.progress.usable_days
    silent = {
        header.name
        for header in store.state.headers(doubtful)
        if isinstance(header, SeriesHeader) and is_silent(header, settings_of(store, header), now)
    }
    stuck = _find_stuck(store, sorted(usable_days, key=usable_days.__getitem__)[:MOST_ADVISED], now)
    states = Counter(entry.state for entry in series)
    changed = FleetChanges.of(changes, states["live"])
    places = {change.row.series: place for place, change in enumerate(changed.alone, 1)}
    marked = {*silent, *stuck, *places}
    series = [
        entry._replace(silent=name in silent, cannot_warm_up=name in stuck, change_place=places.get(name))
        if (name := entry.series) in marked
        else entry
        for entry in series
    ]
    series.sort(key=lambda entry: entry.rank)
    alerts = Counter(kind for entry in series for kind in entry.alerts)
    days, covered = Counter[float](), Counter[float]()
    for entry in series:
        if entry.level is not None and entry.days:
            days[entry.level] += entry.days
            covered[entry.level] += entry.covered
    return FleetRanking(
        series=series,
        states={state: states[state] for state in get_args(SeriesState)},
        alerts={kind: alerts[kind] for kind in get_args(AlertKind) if kind != "fleet_drift"},
        attention=sum(entry.needs_attention for entry in series),
        coverage=[Pooled(level, days[level], covered[level]) for level in sorted(days)],
        silent=len(silent),
        cannot_warm_up=len(stuck),
        moves=changed.moves,
    )


class RankingCache:
    """Keeps the ranking. A small fleet is read for each request, and a large one in the background."""

    def __init__(self, store: Store, clock: Callable[[], int]) -> None:
        self._store, self._clock = store, clock
        self._reading = threading.Lock()
        self._ranking: FleetRanking | None = None
        self._read_at = self._cost = 0.0

    def get(self) -> FleetRanking:
        asked_at = time.monotonic()
        age = asked_at - self._read_at
        if self._ranking is None or self._cost < _CHEAP_SECONDS or age > _OLDEST_SECONDS:
            with self._reading:
                if self._ranking is None or self._read_at < asked_at:
                    return self._read()
        elif age > _REST_RATIO * self._cost and self._reading.acquire(blocking=False):
            threading.Thread(target=self._read_and_release, daemon=True).start()
        return self._ranking

    def _read(self) -> FleetRanking:
        started = time.thread_time()  # a busy machine does not make a fleet large
        self._ranking = rank_fleet(self._store, self._clock())
        self._read_at, self._cost = time.monotonic(), time.thread_time() - started
        return self._ranking

    def _read_and_release(self) -> None:
        try:
            self._read()
        except RedisError as error:  # each request meets it too, and reports it
            log.debug("the ranking was not read: %s", error)
        finally:
            self._reading.release()


def _find_stuck(store: Store, names: list[str], now: int) -> set[str]:
    """Return those of these series that cannot warm up. It reads their readings, so they must be few."""
    stuck = set()
    for header in store.state.headers(names):
        if isinstance(header, SeriesHeader):
            series = StoredSeries(store, header.name, now, header)
            with series.unless_damaged():
                if cannot_warm_up(series):
                    stuck.add(series.name)
    return stuck


def _rank(store: Store, name: str, header: SeriesHeader | Exception, parked: bool) -> SeriesRank:
    if isinstance(header, Exception):
        return SeriesRank(name, "parked")
    alerts = header.alerts
    covered, misses = alerts.recent.count(COVERED), alerts.recent.count(MISSED)
    return SeriesRank(
        series=name,
        state="parked" if parked else state_of(header.progress, settings_of(store, header)),
        alerts=tuple(dict.fromkeys(episode.kind for episode in alerts.firing)),
        size=max((episode.size for episode in alerts.firing), default=0),
        level=alerts.level,
        days=covered + misses,
        covered=covered,
        chance=_chance(misses, covered + misses, alerts.level) if alerts.level else 1.0,
    )


_chance = lru_cache(maxsize=4096)(chance_of_misses)
