"""One drift alert for all series together.

Series miss together (a heatwave catches every meter out), so their days are not independent trials. The
test is therefore across days: each gives one figure, the share of series that missed beyond their promise.
That is slow where series move almost as one, so the alert also fires when many have drifted on their own.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from statistics import fmean, stdev
from typing import NamedTuple

import scipy  # which loads scipy.special only when it is first used

from fpcb_stream.engine.alerts.drift import MISSED
from fpcb_stream.engine.alerts.state import NOT_SCORED, AlertState, Episode, alert_message
from fpcb_stream.engine.json_state import JsonState
from fpcb_stream.messages import AlertMessage
from fpcb_stream.settings.alerts import AlertSettings

FLEET = "*"  # the alert's `series`

_DAYS = 14
_FEWEST_DAYS = 7
_CHANCE = 0.001  # strict, since the test takes the days to be independent and weather lasts
_DRIFTING_SHARE = 1 / 3


class FleetState(JsonState):
    """What is stored of the fleet's alert."""

    firing: Episode | None = None
    changed_day: int = 0  # the newest scored day when the alert last fired or cleared


@dataclass
class _FleetDay:
    """One day's outcomes, over the fleet."""

    series: int = 0
    misses: int = 0
    drifting: int = 0
    promised_misses: float = 0.0


class _FleetCoverage(NamedTuple):
    """The fleet's coverage over its latest days, and how unlikely it is."""

    last_day: int
    days: int
    series: int
    coverage: float
    shortfall: float
    p_value: float
    drifting_share: float


def review_fleet(
    state: FleetState, watches: Iterable[AlertState], settings: AlertSettings, issued_at: datetime
) -> tuple[FleetState, AlertMessage] | None:
    """The next state and its message, if the alert fires or clears. It does so at most once a day."""
    evidence = _weigh(watches, settings.fleet_min_series)
    if evidence is None or evidence.last_day <= state.changed_day:
        return None
    promised = evidence.coverage + evidence.shortfall
    summary = (
        f"Across {evidence.series:,} series, coverage was {evidence.coverage:.1%} over the last "
        f"{evidence.days} days, against a promised {promised:.1%}"
    )
    details = {
        "series": evidence.series,
        "days": evidence.days,
        "coverage": round(evidence.coverage, 4),
        "promised": round(promised, 4),
    }
    if state.firing is None:
        sure = evidence.p_value < _CHANCE or evidence.drifting_share >= _DRIFTING_SHARE
        if evidence.shortfall < settings.fleet_tolerance or not sure:
            return None
        episode = Episode(kind="fleet_drift", day=evidence.last_day, summary=summary)
        message = alert_message(FLEET, episode, "firing", issued_at, summary, details)
        return FleetState(firing=episode, changed_day=evidence.last_day), message
    if evidence.shortfall >= settings.fleet_tolerance / 2:
        return None
    message = alert_message(FLEET, state.firing, "resolved", issued_at, summary, details)
    return FleetState(changed_day=evidence.last_day), message


def _weigh(watches: Iterable[AlertState], fewest_series: int) -> _FleetCoverage | None:
    by_day: dict[int, _FleetDay] = defaultdict(_FleetDay)
    for watch in watches:
        drifting = watch.drifting
        for age, outcome in enumerate(reversed(watch.recent)):
            if outcome != NOT_SCORED and watch.level is not None:
                day = by_day[watch.last_day - age]
                day.series += 1
                day.misses += outcome == MISSED
                day.drifting += drifting
                day.promised_misses += 1 - watch.level
    counted = sorted(number for number, day in by_day.items() if day.series >= fewest_series)[-_DAYS:]
    if len(counted) < _FEWEST_DAYS:
        return None
    days = [by_day[number] for number in counted]
    shortfalls = [(day.misses - day.promised_misses) / day.series for day in days]
    shortfall = fmean(shortfalls)
    standard_error = max(stdev(shortfalls) / math.sqrt(len(days)), 1e-9)
    return _FleetCoverage(
        last_day=counted[-1],
        days=len(days),
        series=max(day.series for day in days),
        coverage=1 - fmean(day.misses / day.series for day in days),
        shortfall=shortfall,
        p_value=float(scipy.special.stdtr(len(days) - 1, -shortfall / standard_error)),
        drifting_share=sum(day.drifting for day in days) / sum(day.series for day in days),
    )
