"""One series' alerts: when each episode starts and ends."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.engine.alerts.breaches import check_breaches
from fpcb_stream.engine.alerts.drift import COVERED, MEMORY_DAYS, MISSED, find_drift, has_recovered
from fpcb_stream.engine.alerts.state import (
    NOT_SCORED,
    AlertWriter,
    Spell,
    chance,
    percent,
)
from fpcb_stream.engine.published import Fields, Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.model.history import OBSERVED_SHARE
from fpcb_stream.settings.series import SeriesSettings

RECENT_DAYS = 30

_UNSCORED_DAYS = 3
_RANGE_DAYS = 14
_FEWEST_RANGES = 7
_FLAT_SHARE = 0.05


def drift_level(settings: SeriesSettings) -> float:
    """The level of the band whose coverage is watched for drift."""
    return settings.drift_level or min(settings.levels, key=lambda level: abs(level - 0.9))


class AlertTracker(AlertWriter):
    """Decides when each of one series' alerts fires and resolves, as its days and bands come."""

    def day_in_progress(self, day: int, values: FloatArray, band: Published | None) -> None:
        """`values` has an entry for each real slot, NaN unless the slot is finished and observed."""
        if day > self.state.last_day:
            check_breaches(self, day, values, band, closed=False)

    def day_closed(
        self,
        day: int,
        values: FloatArray,
        band: Published | None,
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
        check_breaches(self, day, values, band if live else None, closed=True)
        self.resolve("threshold_risk", "The day is over", day)
        record = next((r for r in records if r.horizon == 1 and r.update_time is None), None)
        self._follow_coverage(day, record, live)
        self._follow_scoring(day, record, live)
        if len(observed) and len(observed) >= OBSERVED_SHARE * len(values):
            self._follow_movement(day, observed, live)
        if stale or not live:
            why = "There have been no readings for a week" if stale else "Days have passed with no band"
            self.resolve("breach", why)
            self.state.breaches.spell = Spell()
        if stale:
            self.resolve("band_late", "No band is due while the series is stale")
            if live and not self.firing("stale"):
                self.fire("stale", day, "No readings for a week; no bands until they resume")
        self.state.last_day = day

    def resumed(self) -> None:
        """A stale series has readings again."""
        self.resolve("stale", "Readings have resumed")

    def band_late(self, day: int) -> None:
        """The day's band is overdue. It may be called again and again."""
        if day <= self.state.band_day or self.firing("band_late"):
            return
        self.state.band_day = day
        self.fire("band_late", day, f"The band for {date.fromordinal(day)} is overdue")

    def band_issued(self, band: Published) -> None:
        """End `band_late`, and warn of each threshold that is likely to be passed, once for each day."""
        day = band.day.toordinal()
        if band.horizon == 1 and day >= self.state.band_day:
            self.state.band_day = day
            self.resolve("band_late", f"The band for {band.day} is out")
        warned = {episode.suffix: episode for episode in self.firing("threshold_risk") if episode.day == day}
        for risk in band.thresholds:
            name, probability = risk["name"], risk["probability"]
            limit = f"{risk['value']:g} {self.settings.unit}".strip()
            summary = f"{chance(probability)} chance of passing {name} ({limit}) on {band.day}"
            summary = summary[0].upper() + summary[1:]
            details: Fields = risk | {"unit": self.settings.unit, "horizon": band.horizon}
            if episode := warned.get(f"/{name}"):  # by a band of a longer horizon
                episode.summary, episode.details = summary, details
            elif probability >= self.settings.threshold_probability:
                self.fire("threshold_risk", day, summary, suffix=f"/{name}", **details)

    def _follow_coverage(self, day: int, record: DayRecord | None, live: bool) -> None:
        state, level = self.state, drift_level(self.settings)
        if level != state.level:
            self.resolve("coverage_drift", f"Drift is now judged on the {percent(level)} band")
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
                self.resolve("coverage_drift", f"The {percent(level)} band keeps its level again")
                state.evidence = ""
        elif live and (drift := find_drift(state.evidence, level)):
            covered = drift.days - drift.misses
            summary = f"The {percent(level)} band held on {covered} of the last {drift.days} scored days"
            p_value = float(f"{drift.p_value:.3g}")
            self.fire(
                "coverage_drift", day, summary, level, days=drift.days, covered=covered, p_value=p_value
            )
            state.evidence = ""  # recovery is judged on later days alone

    def _follow_scoring(self, day: int, record: DayRecord | None, live: bool) -> None:
        if record is None:
            return
        if record.reason is None:
            self.state.unscored_run = 0
            self.resolve("unscored", "Days are scored again")
            return
        self.state.unscored_run = days = self.state.unscored_run + 1
        if live and days >= _UNSCORED_DAYS and not self.firing("unscored"):
            cause = "there was no band" if record.reason == "no_band" else "too few slots were observed"
            self.fire(
                "unscored", day, f"{days} days running unscored: {cause}", days=days, reason=record.reason
            )

    def _follow_movement(self, day: int, observed: FloatArray, live: bool) -> None:
        state, moved = self.state, float(observed.max() - observed.min())
        if moved >= state.flat_range:
            self.resolve("flatline", "The readings move again")
        elif self.firing("flatline"):
            return
        elif live:
            value = float(np.median(observed))
            self.fire(
                "flatline",
                day,
                f"Stuck near {value:.6g} all day",
                value=value,
                range=moved,
                unit=self.settings.unit,
            )
        # An episode's first day is remembered too, so a meter that rests every Sunday soon stops alerting.
        state.ranges = [*state.ranges, float(f"{moved:.3g}")][-_RANGE_DAYS:]
        if len(state.ranges) >= _FEWEST_RANGES and not self.firing("flatline"):
            quiet_day = sorted(state.ranges)[1 if len(state.ranges) == _RANGE_DAYS else 0]
            state.flat_range = _FLAT_SHARE * quiet_day
