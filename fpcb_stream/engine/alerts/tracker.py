"""One series' alerts: when each episode starts and ends."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import format_instant
from fpcb_stream.engine.alerts.drift import COVERED, MEMORY_DAYS, MISSED, find_drift, has_recovered
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.messages import AlertKind, AlertMessage, BandMessage
from fpcb_stream.model.history import OBSERVED_SHARE
from fpcb_stream.settings.series import SeriesSettings

RECENT_DAYS = 30
NOT_SCORED = "-"

_UNSCORED_DAYS = 3
_RANGE_DAYS = 14
_FEWEST_RANGES = 7
_FLAT_SHARE = 0.05


class Episode(BaseModel):
    """An alert that is firing."""

    kind: AlertKind
    day: int  # on which it began
    level: float | None = None
    summary: str
    suffix: str = ""  # ends its key, where a day can have several episodes of a kind


class AlertState(BaseModel):
    """What is stored of a series' alerts. It is read at every step, so it stays small."""

    firing: list[Episode] = []
    last_day: int = 0  # the newest closed day
    band_day: int = 0  # the newest day whose band was published, or was reported late
    level: float | None = None  # the drift level, at which `recent` and `evidence` were scored
    recent: str = ""  # an outcome for each calendar day through `last_day`, at horizon 1
    evidence: str = ""  # the outcomes of scored days since the last drift ended
    unscored_run: int = 0
    ranges: list[float] = []  # how far the curve moved on each of the latest days
    flat_range: float = 0.0  # a day that moves less than this is flat

    @property
    def drifting(self) -> bool:
        return any(episode.kind == "coverage_drift" for episode in self.firing)

    @property
    def recent_days(self) -> int:
        """Scored days among the last 30."""
        return len(self.recent) - self.recent.count(NOT_SCORED)

    @property
    def recent_coverage(self) -> float | None:
        days = self.recent_days
        return self.recent.count(COVERED) / days if days else None


def breach_level(settings: SeriesSettings) -> float:
    return settings.breach_level or settings.levels[-1]


def drift_level(settings: SeriesSettings) -> float:
    return settings.drift_level or min(settings.levels, key=lambda level: abs(level - 0.9))


class AlertTracker:
    """Fires and resolves one series' alerts. It changes `state`, and appends the messages to `alerts`."""

    def __init__(
        self, name: str, settings: SeriesSettings, state: AlertState, issued_at: datetime, alerts: list[Any]
    ) -> None:
        self.name = name
        self.settings = settings
        self.state = state
        self.issued_at = issued_at
        self.alerts = alerts

    def day_in_progress(self, day: int, values: FloatArray, band: BandMessage | None) -> None:
        """`values` has an entry for each real slot, NaN unless the slot is finished and observed."""
        if band is None or day <= self.state.last_day or len(band.times) != len(values):
            return
        if any(episode.day == day for episode in self._firing("breach")):
            return
        # A band that was published under other settings may lack the level.
        edges = min(band.bands, key=lambda edges: abs(edges.level - breach_level(self.settings)))
        outside = (values < edges.lower) | (values > edges.upper)
        if not outside.any():
            return
        slot = int(outside.argmax())
        start = int(self.settings.calendar.slots(day).starts[slot])
        side = "above" if values[slot] > edges.upper[slot] else "below"
        since = self.settings.calendar.local(start)
        self._fire(
            "breach",
            day,
            f"{side.capitalize()} the {_percent(edges.level)} band since {since:%H:%M}",
            edges.level,
            time=format_instant(start),
            side=side,
            value=float(values[slot]),
            lower=edges.lower[slot],
            upper=edges.upper[slot],
        )

    def day_closed(
        self,
        day: int,
        values: FloatArray,
        band: BandMessage | None,
        records: Sequence[DayRecord],
        stale: bool,
        live: bool,
    ) -> None:
        """Days come in order, and may jump. Unless `live`, episodes end but none begins."""
        if day <= self.state.last_day:
            return
        observed = values[np.isfinite(values)]
        if len(observed):
            self.resumed()
        if live:
            self.day_in_progress(day, values, band)
        for episode in self._firing("breach") + self._firing("threshold_risk"):
            if episode.day <= day:
                self._resolve(episode, "The day is over")
        record = next((r for r in records if r.horizon == 1 and r.update_time is None), None)
        self._follow_coverage(day, record, live)
        self._follow_scoring(day, record, live)
        if len(observed) and len(observed) >= OBSERVED_SHARE * len(values):
            self._follow_movement(day, observed, live)
        if stale:
            self._end("band_late", "No band is due while the series is stale")
            if live and not self._firing("stale"):
                self._fire("stale", day, "No readings for a week; no bands until they resume")
        self.state.last_day = day

    def resumed(self) -> None:
        self._end("stale", "Readings have resumed")

    def band_late(self, day: int) -> None:
        if day <= self.state.band_day or self._firing("band_late"):
            return
        self.state.band_day = day
        self._fire("band_late", day, f"The band for {date.fromordinal(day)} is overdue")

    def band_issued(self, band: BandMessage) -> None:
        """End `band_late`, and warn of each threshold that is likely to be passed, once for each day."""
        day = band.day.toordinal()
        if band.horizon == 1 and day >= self.state.band_day:
            self.state.band_day = day
            self._end("band_late", f"The band for {band.day} is out")
        warned = {episode.suffix for episode in self._firing("threshold_risk") if episode.day == day}
        for risk in band.thresholds:
            if risk.probability >= self.settings.threshold_probability and f"/{risk.name}" not in warned:
                limit = f"{risk.value:g} {self.settings.unit}".strip()
                summary = f"{risk.probability:.0%} chance of passing {risk.name} ({limit}) on {band.day}"
                details: dict[str, Any] = dict(risk) | {"unit": self.settings.unit, "horizon": band.horizon}
                self._fire("threshold_risk", day, summary, suffix=f"/{risk.name}", **details)

    def _follow_coverage(self, day: int, record: DayRecord | None, live: bool) -> None:
        state, level = self.state, drift_level(self.settings)
        if level != state.level:
            self._end("coverage_drift", f"Drift is now judged on the {_percent(level)} band")
            state.level, state.recent, state.evidence = level, "", ""
        scored = [outcome for outcome in (record.levels if record else ()) if outcome.level == level]
        outcome = (COVERED if scored[0].covered else MISSED) if scored else NOT_SCORED
        skipped = NOT_SCORED * min(day - state.last_day - 1, RECENT_DAYS)
        state.recent = (state.recent + skipped + outcome)[-RECENT_DAYS:].lstrip(NOT_SCORED)
        if not scored:
            return
        state.evidence = (state.evidence + outcome)[-MEMORY_DAYS:]
        if state.drifting:
            if has_recovered(state.evidence, level):
                self._end("coverage_drift", f"The {_percent(level)} band keeps its level again")
                state.evidence = ""
        elif live and (drift := find_drift(state.evidence, level)):
            covered = drift.days - drift.misses
            summary = f"The {_percent(level)} band held on {covered} of the last {drift.days} scored days"
            p_value = float(f"{drift.p_value:.3g}")
            self._fire(
                "coverage_drift", day, summary, level, days=drift.days, covered=covered, p_value=p_value
            )
            state.evidence = ""  # recovery is judged on later days alone

    def _follow_scoring(self, day: int, record: DayRecord | None, live: bool) -> None:
        if record is None:
            return
        if record.reason is None:
            self.state.unscored_run = 0
            self._end("unscored", "Days are scored again")
            return
        self.state.unscored_run = days = self.state.unscored_run + 1
        if live and days >= _UNSCORED_DAYS and not self._firing("unscored"):
            cause = "there was no band" if record.reason == "no_band" else "too few slots were observed"
            self._fire(
                "unscored", day, f"{days} days running unscored: {cause}", days=days, reason=record.reason
            )

    def _follow_movement(self, day: int, observed: FloatArray, live: bool) -> None:
        state, moved = self.state, float(observed.max() - observed.min())
        if moved >= state.flat_range:
            self._end("flatline", "The readings move again")
        elif self._firing("flatline"):
            return
        elif live:
            value = float(np.median(observed))
            self._fire("flatline", day, f"Stuck near {value:.6g} all day", value=value, range=moved)
        # An episode's first day is remembered too, so a meter that rests every Sunday soon stops alerting.
        state.ranges = [*state.ranges, float(f"{moved:.3g}")][-_RANGE_DAYS:]
        if len(state.ranges) >= _FEWEST_RANGES and not self._firing("flatline"):
            quiet_day = sorted(state.ranges)[1 if len(state.ranges) == _RANGE_DAYS else 0]
            state.flat_range = _FLAT_SHARE * quiet_day

    def _firing(self, kind: AlertKind) -> list[Episode]:
        return [episode for episode in self.state.firing if episode.kind == kind]

    def _fire(
        self,
        kind: AlertKind,
        day: int,
        summary: str,
        level: float | None = None,
        suffix: str = "",
        **details: Any,
    ) -> None:
        episode = Episode(kind=kind, day=day, level=level, summary=summary, suffix=suffix)
        self.state.firing.append(episode)
        self.alerts.append(alert_message(self.name, episode, "firing", self.issued_at, summary, details))

    def _end(self, kind: AlertKind, summary: str) -> None:
        for episode in self._firing(kind):
            self._resolve(episode, summary)

    def _resolve(self, episode: Episode, summary: str) -> None:
        self.state.firing.remove(episode)
        self.alerts.append(alert_message(self.name, episode, "resolved", self.issued_at, summary, {}))


def alert_message(
    name: str,
    episode: Episode,
    state: Literal["firing", "resolved"],
    issued_at: datetime,
    summary: str,
    details: dict[str, Any],
) -> AlertMessage:
    key = f"{name}/{episode.kind}/{date.fromordinal(episode.day)}{episode.suffix}"
    return AlertMessage(
        id=f"{key}/{state}",
        key=key,
        series=name,
        kind=episode.kind,
        state=state,
        level=episode.level,
        issued_at=issued_at,
        summary=summary,
        details=details,
    )


def _percent(level: float) -> str:
    return f"{100 * level:g}%"
