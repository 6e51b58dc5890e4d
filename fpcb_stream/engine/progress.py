"""How far a series has got: which days are closed, what is left for a worker, and which bands are out."""

from typing import Literal, NamedTuple, TypeAlias

from fpcb_stream.engine.json_state import JsonState
from fpcb_stream.engine.stand_ins import Cut
from fpcb_stream.model.head import MODEL_VERSION

STALE_AFTER_DAYS = 7
# A job of more days than this is a history being caught up on, and yields to the bands that are due.
LONGEST_PROMPT_JOB = 7

# In the order in which workers serve them.
Priority: TypeAlias = Literal["jobs", "catch_up", "rebuilds"]


class BandKey(NamedTuple):
    """Names one of a series' bands, or one of its intraday updates."""

    day: int
    horizon: int
    update_time: str | None = None


class Job(JsonState):
    """What a scheduler has left for a worker. The days' values are in `SeriesState.job_days`.

    With no day at all, only bands are to be issued.
    """

    first_day: int | None = None
    days: int = 0
    done: int = 0  # of those days
    update_times: list[str] = []  # if any, the one day is still open, and these updates of it are due
    late: bool = False  # late readings are still to be taken in, before those days
    was_stale: bool = False  # before these days closed


class LongerWindow(JsonState):
    """A window that was made smaller. Its curves are kept for a while, in case that was a mistake."""

    days: int
    until: int  # on the wall clock


class SeriesProgress(JsonState):
    """The small part of a series' state, from which its next step is planned."""

    closed_day: int | None = None
    last_data_day: int | None = None
    usable_days: int = 0
    table_days: tuple[int, int] | None = None  # the first and the last, once a worker has made the table
    stale: bool = False
    ready: bool = False  # past its warm-up
    job: Job | None = None
    pending: list[BandKey] = []  # published, and not scored yet
    first_published: dict[int, int] = {}  # horizon: day
    superseded: list[tuple[BandKey, int]] = []  # with their revisions, until their days are scored
    scored_day: int = 0  # a recut may open days again, and none up to this one gets another band
    revise: float | None = None  # the next job revises the bands that have moved by this many widths
    updates_made: list[str] = []  # for the open day

    model_version: int = MODEL_VERSION  # of the model that made the fit and the calibration
    unfitted_since: int | None = None  # when they were lost, or ceased to suit the settings or the curves
    provisional: bool = False  # they come from the last weeks alone, and a full rebuild is to follow
    recut: Literal["worker", "archiver"] | None = None  # who can do the one that it waits for
    readings_pruned: bool = False  # Redis may no longer have its older readings
    stand_ins: list[Cut] = []  # those of `SeriesState.stand_ins`
    longer_window: LongerWindow | None = None
    amendments: int = 0  # grows when closed days change, so that a total knows to sum them again
    membership_changes: list[int] = []  # of a total: the latest days on which a member came or went

    @property
    def open_day(self) -> int | None:
        """The first day that has not closed."""
        return None if self.closed_day is None else self.closed_day + 1

    @property
    def fitted(self) -> bool:
        """Whether the stored fit and calibration can be used as they are."""
        return self.model_version == MODEL_VERSION and self.unfitted_since is None

    @property
    def work(self) -> Priority | None:
        """How urgently the series needs a worker, if it does."""
        if self.job is not None:
            return "catch_up" if self.job.days > LONGEST_PROMPT_JOB else "jobs"
        if self.recut:
            return "catch_up" if self.recut == "worker" else None
        if self.closed_day is None or (self.fitted and not self.provisional):
            return None
        # An upgrade puts a whole fleet's models out of date, and nobody is waiting for any one of them.
        upgraded = self.model_version < MODEL_VERSION or self.unfitted_since is None
        return "rebuilds" if upgraded else "catch_up"
