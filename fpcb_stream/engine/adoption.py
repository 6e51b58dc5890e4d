"""Bringing a stored series in line with new settings: at once, by a rebuild, or by a recut."""

from collections.abc import Iterable

from fpcb_stream.engine.progress import Job, LongerWindow
from fpcb_stream.engine.publishing import ANY_MOVE
from fpcb_stream.engine.retention import LONGER_WINDOW_KEPT, kept_days
from fpcb_stream.engine.stand_ins import Cut
from fpcb_stream.engine.state import Inputs, SeriesState, Transition
from fpcb_stream.errors import InputError
from fpcb_stream.model.history import LAG_MARGIN_DAYS
from fpcb_stream.settings import SeriesSettings
from fpcb_stream.settings.resolved import ResolvedSettings
from fpcb_stream.settings.series.model import ModelSettings

# These say what a day's slots are.
_CUT_KEYS = ("timezone", "day_start", "slot_minutes", "stamp", "aggregate", "hours")
# These shape the model and leave its table as it is, so a rebuild is enough.
_FIT_KEYS = (
    *("levels", "horizon_days", "warmup_days", "bootstrap", "seed", "sigma", "dimension", "ridge"),
    *("calibrate", "band", "preset", "transform", "update_times", "update_horizon_days", "thresholds"),
    "quantiles",
)
# Any other key of ModelSettings changes the table, but for these, which only label it or say when it grows.
_TABLE_KEYS = (ModelSettings.model_fields.keys() | {"exclude"}) - {
    *_FIT_KEYS,
    *("unit", "clock", "grace_minutes", "threshold_probability"),
}


class CannotFollowError(InputError):
    """A series' older readings are kept nowhere, and its curves cannot be made into what new settings ask."""


def check_can_follow(state: SeriesState, settings: SeriesSettings, lost_before: int) -> None:
    """Raise if the window has days that only their curves are left of, and those cannot follow the settings.

    `lost_before` is the instant before which some of the series' readings are kept nowhere, or 0.
    """
    progress, calendar = state.progress, state.settings.calendar
    if progress.closed_day is None:
        return
    cuts = list(progress.stand_ins)
    if progress.usable_days and lost_before > max((cut.until for cut in cuts), default=0):
        cuts.append(Cut.of(state.settings, lost_before))
    oldest = calendar.end(progress.closed_day - settings.window_days)
    for cut in cuts:
        if cut.until > oldest and (key := cut.obstacle(settings)):
            raise CannotFollowError(
                f"{state.name!r} has no readings archived before {calendar.local(cut.until):%Y-%m-%d}, and "
                f"its curves cannot follow {key} = {getattr(settings, key)}; keep that setting as it was, "
                "or `forget` the series, set it, and send its history again"
            )


def cuts_differ(old: SeriesSettings, new: SeriesSettings) -> bool:
    """Whether a band that was made under one says nothing of the slots that the other gives."""
    return bool(_changed(old, new, _CUT_KEYS))


def keep_longer_window(state: SeriesState, old: SeriesSettings, now: int) -> None:
    """If the state's window is smaller than the old one, keep that one's curves for a while."""
    if state.settings.window_days < old.window_days:
        days = max(kept_days(state, now) - LAG_MARGIN_DAYS, old.window_days)
        state.progress.longer_window = LongerWindow(days=days, until=now + LONGER_WINDOW_KEPT)


def adopt_settings(transition: Transition, inputs: Inputs, now: int) -> None:
    """Take up `inputs.resolved`, or ask for the recut that will."""
    state, progress, new = transition.state, transition.state.progress, inputs.resolved
    transition.changed = True
    if progress.closed_day is not None and (progress.recut or _changes_table(state.resolved, new)):
        check_can_follow(state, new.series, inputs.arrivals.lost_before)
        ask_for_recut(state, inputs)
        return
    if progress.closed_day is not None and _changed(state.settings, new.series, _FIT_KEYS):
        progress.unfitted_since, progress.revise = now, ANY_MOVE
        if progress.job is not None and progress.job.update_times:
            progress.job = None  # it is planned again, if the new settings have that update
    if progress.ready and progress.job is None and state.settings.new_normal != new.series.new_normal:
        progress.job = Job(was_stale=progress.stale)  # with no days: a worker only judges the changes again
        transition.job_days_changed = True
    state.resolved = new


def ask_for_recut(state: SeriesState, inputs: Inputs) -> None:
    """A worker can do it if Redis has every reading that is kept anywhere. Otherwise the archiver must."""
    state.recut_to = inputs.resolved
    pruned = state.progress.readings_pruned or state.progress.first_published
    state.progress.recut = "archiver" if inputs.archived and pruned else "worker"


def _changes_table(old: ResolvedSettings, new: ResolvedSettings) -> bool:
    shared = old.sources.keys() & new.sources.keys()
    other_sources = any(old.sources[name].aggregation != new.sources[name].aggregation for name in shared)
    return other_sources or bool(_changed(old.series, new.series, _TABLE_KEYS))


def _changed(old: SeriesSettings, new: SeriesSettings, keys: Iterable[str]) -> list[str]:
    # The order of a table's keys counts too: each threshold has its own place in the model.
    return [key for key in keys if repr(getattr(old, key)) != repr(getattr(new, key))]
