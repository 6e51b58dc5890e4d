"""What is remembered of a series' alerts, and the message that starts or ends one."""

from datetime import date, datetime
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import numpy as np

from fpcb_stream.engine.alerts.drift import COVERED
from fpcb_stream.engine.json_state import JsonState
from fpcb_stream.message_codes import AlertKind
from fpcb_stream.settings import SeriesSettings

if TYPE_CHECKING:
    from fpcb_stream.messages import AlertMessage

NOT_SCORED = "-"


class Episode(JsonState, kw_only=True, omit_defaults=True):
    """An alert that is firing."""

    kind: AlertKind
    day: int  # on which it began
    level: float | None = None
    summary: str
    suffix: str = ""  # ends its key, where a day can have several episodes of a kind
    # These are kept current. So is the summary, unless it is a breach's.
    details: dict[str, Any] = {}
    now: str = ""  # of a breach: where the curve stands
    size: float = 0  # of a breach: its largest excess in widths of the band, or 0 while it is back inside

    def key(self, name: str) -> str:
        """The key that its messages share, in the series of this name."""
        return f"{name}/{self.kind}/{date.fromordinal(self.day)}{self.suffix}"


class Spell(msgspec.Struct, frozen=True, omit_defaults=True):
    """Where a curve stands against its band after some slot. A slot with no value changes nothing."""

    firing: bool = False
    since: int = 0  # the start of the first slot outside
    until: int = 0  # the end of the last
    is_above: bool = False  # in that slot
    outside: float = 0  # minutes outside since then
    inside: float = 0  # minutes back inside, in a row, while firing
    largest_excess: float = 0
    largest_at: int = 0  # the start of its slot
    widths: float = 0  # that excess, over the band's width there


class BreachState(JsonState, omit_defaults=True):
    """How far breaches have been followed."""

    day: int = 0  # the newest on which one fired
    count: int = 0  # how many fired that day
    spell: Spell = Spell()  # at the end of the last closed day
    checked_until: int = 0  # the end of the newest slot that has been judged


class AlertState(JsonState, omit_defaults=True):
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
    breaches: BreachState = msgspec.field(default_factory=BreachState)
    changed_until: int = 0  # the newest day of any lasting change, so that most series' heads need no reading

    @property
    def drifting(self) -> bool:
        """Whether `coverage_drift` is firing."""
        return any(episode.kind == "coverage_drift" for episode in self.firing)

    @property
    def recent_days(self) -> int:
        """Scored days among the last 30."""
        return len(self.recent) - self.recent.count(NOT_SCORED)

    @property
    def recent_coverage(self) -> float | None:
        """The share of those that were held."""
        days = self.recent_days
        return self.recent.count(COVERED) / days if days else None


class AlertWriter:
    """Starts and ends one series' episodes. It changes `state`, and appends the messages to `alerts`."""

    def __init__(
        self, name: str, settings: SeriesSettings, state: AlertState, issued_at: datetime, alerts: list[Any]
    ) -> None:
        self.name, self.settings, self.state, self.issued_at, self.alerts = (
            name,
            settings,
            state,
            issued_at,
            alerts,
        )

    def firing(self, kind: AlertKind) -> list[Episode]:
        """The episodes of this kind that have not ended."""
        return [episode for episode in self.state.firing if episode.kind == kind]

    def fire(
        self,
        kind: AlertKind,
        day: int,
        summary: str,
        level: float | None = None,
        suffix: str = "",
        **details: Any,
    ) -> Episode:
        """Start an episode, and return it."""
        episode = Episode(kind=kind, day=day, level=level, summary=summary, suffix=suffix)
        self.state.firing.append(episode)
        self.alerts.append(alert_message(self.name, episode, "firing", self.issued_at, summary, details))
        return episode

    def resolve(self, kind: AlertKind, summary: str, through_day: int | None = None, **details: Any) -> None:
        """End every episode of this kind, or those of days up to `through_day`."""
        for episode in self.firing(kind):
            if through_day is None or episode.day <= through_day:
                self.state.firing.remove(episode)
                self.alerts.append(
                    alert_message(self.name, episode, "resolved", self.issued_at, summary, details)
                )


def alert_message(
    name: str,
    episode: Episode,
    state: Literal["firing", "resolved"],
    issued_at: datetime,
    summary: str,
    details: dict[str, Any],
) -> "AlertMessage":
    """The message that starts or ends an episode."""
    from fpcb_stream.messages import AlertMessage

    key = episode.key(name)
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


def percent(level: float) -> str:
    """A level as people write it: 0.9 is 90%."""
    return f"{100 * level:g}%"


def amount(value: float, unit: str | None = None) -> str:
    """Return a figure as people write it, with three digits or all of its whole ones.

    >>> amount(14.04, "kW"), amount(1180.4), amount(0.00001234)
    ('14 kW', '1,180', '0.0000123')
    """
    text = f"{value:,.0f}" if abs(value) >= 100 else np.format_float_positional(value, 3, False, False, "-")
    return f"{text} {unit or ''}".rstrip()


def chance(probability: float) -> str:
    """Return a probability as people write it. A small one is not nothing.

    >>> chance(0.7), chance(0.001)
    ('70%', 'under 1%')
    """
    return "under 1%" if probability < 0.005 else f"{probability:.0%}"
