"""What the engine takes, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.alerts.state import AlertState
from fpcb_stream.engine.alerts.tracker import AlertTracker
from fpcb_stream.engine.day_values import DayValues, JobDays
from fpcb_stream.engine.events import CurveEvent
from fpcb_stream.engine.progress import BandKey, SeriesProgress
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.scoring import Outcome
from fpcb_stream.engine.series_model import SeriesCurves, SeriesModel
from fpcb_stream.engine.stand_ins import StandIn
from fpcb_stream.engine.timing import Outage, Span
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings

if TYPE_CHECKING:
    from fpcb_stream.messages import AlertMessage

# What the engine publishes. Each has a `type`, and becomes text only in its `model_dump_json`.
Outgoing: TypeAlias = "Published | Outcome | AlertMessage"

NO_READINGS = Readings.from_rows([], [])


@dataclass
class SeriesState:
    """All that is remembered of a series. The last four are large, and are loaded only when needed."""

    name: str
    resolved: ResolvedSettings
    progress: SeriesProgress = field(default_factory=SeriesProgress)
    alerts: AlertState = field(default_factory=AlertState)
    recut_to: ResolvedSettings | None = None  # the settings of the recut that it waits for
    model: SeriesModel | None = None
    job_days: JobDays = field(default_factory=JobDays)
    bands: dict[BandKey, Published] = field(default_factory=dict)  # of those that are pending
    stand_ins: list[StandIn] = field(default_factory=list)  # slots that only an earlier cut had

    @property
    def settings(self) -> SeriesSettings:
        """The series' own."""
        return self.resolved.series

    def day_band(self, day: int) -> Published | None:
        """The band that a day is watched against: the one at the lowest horizon."""
        keys = [key for key in self.bands if key.day == day and key.update_time is None]
        return self.bands[min(keys)] if keys else None


@dataclass(frozen=True)
class Arrivals:
    """What the ingesters have noted of a series' readings. Instants are on the wall clock."""

    newest: int | None = None  # the newest reading's own instant
    complete_at: int | None = None  # all that was sent by then is stored; None if that is not known yet
    count: int = 0
    input_ended_at: int | None = None  # moves a data clock on, when no more readings will come
    backfill_since: int = 0  # when the latest run of new values for past days began
    backfill_at: int = 0  # and when it last went on
    amended: Sequence[tuple[int, int]] = ()  # spans in which closed days' readings may have changed
    sources_amended: bool = False  # a covariate has new values for past days
    lost_before: int = 0  # some readings before this instant are kept nowhere
    outage: Outage | None = None  # the service's latest


@dataclass(frozen=True)
class Needs:
    """The larger things that must be loaded into a series' state and inputs, for its step to go on."""

    model: bool = False
    job_days: bool = False
    stand_ins: bool = False
    bands: Sequence[BandKey] = ()
    readings: Sequence[Span] = ()  # the last may be cut short: see `Inputs.loaded_until`
    source_readings: Span | None = None


@dataclass
class Inputs:
    """What a series is given from outside its state. Its step's `Needs` say which readings must be there."""

    resolved: ResolvedSettings  # those that it should run with; a worker keeps to those of the state
    arrivals: Arrivals = field(default_factory=Arrivals)
    readings: Readings = NO_READINGS
    loaded_until: int | None = None  # if the readings were too many to load, where they stop
    sources: Mapping[str, Readings] = field(default_factory=dict)
    membership_changes: Sequence[int] = ()  # of a total: the days on which a member came or went
    archived: bool = False  # whether an archive keeps its readings, and wants the bands of days that are over
    can_recut: bool = False  # whether a service is there to do a recut
    # Where nobody will read them, these save a tenth of a day's work, and the import of the drift detector.
    raises_alerts: bool = True
    finds_changes: bool = True
    # In a recut:
    stand_ins: Sequence[StandIn] = ()
    stored: SeriesCurves | None = None  # the days as they were, for the sources that their bands used
    last_day: int | None = None  # the last to close


@dataclass
class Transition:
    """One step of one series: its new state, and all that happened. It is stored whole or not at all."""

    state: SeriesState
    changed: bool = False  # if not, there is nothing to store
    model_changed: bool = False
    job_days_changed: bool = False
    stand_ins_changed: bool = False
    new_record: bool = False  # `records` is the whole coverage record
    restarted: bool = False  # its messages' ids may recur
    due_at: int | None = None  # when a scheduler should next see it; None: when a reading arrives
    # If it needs no visit just after its job, when the next is due, unless something wakes it meanwhile.
    due_after_job: int | None = None
    quiet: Span | None = None  # until then, a reading with an instant in this span need not wake it

    messages: list[Outgoing] = field(default_factory=list)
    issued: dict[BandKey, Published] = field(default_factory=dict)
    withdrawn: list[BandKey] = field(default_factory=list)
    records: list[DayRecord] = field(default_factory=list)
    scored: list[DayValues] = field(default_factory=list)
    curves: list[CurveEvent] = field(default_factory=list)
    hindcasts: list[Published] = field(default_factory=list)

    late_before: int | None = None  # set when readings were taken in: earlier ones are late from now on
    prune_before: int | None = None  # readings before this instant are needed no longer

    def alert_tracker(self, now: int) -> AlertTracker:
        """A tracker whose alerts join `messages`."""
        state, issued_at = self.state, to_datetime(now).replace(microsecond=0)
        return AlertTracker(state.name, state.settings, state.alerts, issued_at, self.messages)


# Loads, for each of these series by its place in a batch, what it needs.
Loader: TypeAlias = Callable[[Mapping[int, Needs]], None]
