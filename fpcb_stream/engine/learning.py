"""Bringing a series' model up to date: with closed days, with late readings, and from scratch."""

from collections.abc import Iterable

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.engine.context import context_with_sources
from fpcb_stream.engine.day_values import DayValues
from fpcb_stream.engine.events import CurveEvent
from fpcb_stream.engine.issued_sources import as_issued
from fpcb_stream.engine.progress import LONGEST_PROMPT_JOB, BandKey
from fpcb_stream.engine.retention import RAW_DAYS, kept_days
from fpcb_stream.engine.series_model import SeriesModel
from fpcb_stream.engine.state import Inputs, SeriesState, Transition
from fpcb_stream.model import DayContext
from fpcb_stream.model.head import MODEL_VERSION
from fpcb_stream.model.history import History
from fpcb_stream.model.table import is_learned
from fpcb_stream.phases import Phases

# A short rebuild calibrates on this many usable days: a 95% band needs 19 scored ones.
SHORT_REBUILD_DAYS = 21
# If no worker has found time for a full rebuild in this long, many series are waiting for one.
_FULL_REBUILD_PATIENCE = MINUTE
# Late data that adds or changes this share of what the model knew is worth a rebuild, which recalibrates.
_REBUILD_SHARE = 0.25


def bring_up_to_date(transition: Transition, inputs: Inputs, now: int) -> SeriesModel:
    """Do all that comes before a job's days, and return the model, which is then fit for use."""
    state, progress, job = transition.state, transition.state.progress, transition.state.progress.job
    _model_of(state, now)
    if job is not None and job.late:
        _take_late_readings(transition, inputs, now)
        job.late, state.job_days.late = False, []
    if not progress.fitted or (job is None and progress.provisional):
        crowded = progress.unfitted_since is None or now - progress.unfitted_since > _FULL_REBUILD_PATIENCE
        bands_due = state.settings.clock == "wall" and job is not None and job.days <= LONGEST_PROMPT_JOB
        rebuild(transition, inputs, now, short=bands_due and crowded)
    assert state.model is not None
    return state.model


def add_day(transition: Transition, inputs: Inputs, closed: DayValues, context: DayContext) -> Phases[None]:
    """Put a closed day in the table and fit it, with the earlier days whose gaps its readings have filled."""
    state, model = transition.state, transition.state.model
    assert model is not None
    if _amend(transition, inputs, [day for day in closed.revisions if day.day in model.history]):
        model.forecaster.refit()
    if np.isfinite(closed.values).any():
        transition.curves.append(CurveEvent.of(state.name, state.settings, closed.day, closed.values))
    yield from model.add_day(closed, context)


def rebuild(transition: Transition, inputs: Inputs, now: int, short: bool) -> None:
    """Make the fit and the calibration again by living through the stored days. Nothing is published.

    A `short` rebuild fits them all, but calibrates on the last few alone, and leaves the model provisional.
    """
    state, settings, progress = transition.state, transition.state.settings, transition.state.progress
    old = _model_of(state, now)
    stored = old.history
    usable = np.flatnonzero(stored.usable)
    short &= len(usable) > SHORT_REBUILD_DAYS + settings.warmup_days
    first_day, earlier = stored.first_day, None
    if short:
        first_day, earlier = first_day + int(usable[-1 - SHORT_REBUILD_DAYS]), stored.table.copy()
        earlier.span(stored.first_day, first_day - 1)
    model = state.model = SeriesModel(state.name, settings, earlier)
    forecaster = model.forecaster

    def issued_contexts(days: int, label: str | None = None) -> list[DayContext]:
        return [
            as_issued(old, state.resolved, BandKey(context.day, horizon, label), context) or context
            for horizon, context in enumerate(contexts_ahead(state, inputs, days, stored), 1)
        ]

    for day in range(first_day, stored.last_day + 1):
        curve = stored.observed_curve(day)
        for moment in settings.update_times if forecaster.ready else ():
            contexts = issued_contexts(settings.update_horizon_days, f"{moment:%H:%M}")
            forecaster.update_days(contexts, curve[: settings.calendar.grid_slot(moment)])
        forecaster.fit(curve, stored.context(day))
        forecaster.calibrate()
        contexts = issued_contexts(settings.horizon_days) if forecaster.ready else []
        for horizon, context in enumerate(contexts, 1):
            is_updated = horizon == 1 and settings.update_times
            if is_updated or context.day not in stored or stored.usable[context.day - stored.first_day]:
                band = forecaster.issue(contexts[:horizon])
                if is_updated:
                    forecaster.expect_updates(band)
    # The stored table also has what was measured, and perhaps days from before the window.
    learned = [column for column in model.table.columns if is_learned(column[0])]
    table = stored.table.copy(
        [column for column in stored.table.columns if not is_learned(column[0])] + learned
    )
    model.table.span(table.first_day, table.last_day)
    for name, *_ in learned:
        table[name] = model.table[name]
    state.model = SeriesModel(state.name, settings, table, forecaster.head)
    state.model.history.kept_days = stored.kept_days
    progress.provisional, progress.model_version, progress.unfitted_since = short, MODEL_VERSION, None
    progress.table_days = table.first_day, table.last_day
    transition.changed = transition.model_changed = True


def contexts_ahead(state: SeriesState, inputs: Inputs, horizon: int, known: History) -> list[DayContext]:
    """Return those of the `horizon` days after the model's last. A day in `known` has its stored one."""
    assert state.model is not None
    first_day = state.model.history.last_day + 1
    return [
        known.context(day) if day in known else context_with_sources(state.resolved, day, inputs.sources)
        for day in range(first_day, first_day + horizon)
    ]


def _model_of(state: SeriesState, now: int) -> SeriesModel:
    state.model = state.model or SeriesModel(state.name, state.settings)
    state.model.history.kept_days = kept_days(state, now)
    return state.model


def _take_late_readings(transition: Transition, inputs: Inputs, now: int) -> None:
    state, progress, model = transition.state, transition.state.progress, transition.state.model
    assert model is not None
    known = _knowledge(model.history)
    amended = _amend(transition, inputs, state.job_days.late)
    filled_in = state.job_days.sources_amended and _fill_in_sources(model.history, state, inputs)
    rewritten = amended > max(_REBUILD_SHARE * known[0], RAW_DAYS)
    if rewritten or (_knowledge(model.history) > (1 + _REBUILD_SHARE) * known).any():
        progress.unfitted_since = now
    elif (amended or filled_in) and progress.fitted:
        model.forecaster.refit()


def _amend(transition: Transition, inputs: Inputs, days: Iterable[DayValues]) -> int:
    """Lay these days over the stored ones, and return how many changed. The fit is left as it was."""
    state, amended = transition.state, 0
    assert state.model is not None
    for late in days:
        context = context_with_sources(state.resolved, late.day, inputs.sources)
        if (values := state.model.amend(late, context)) is not None:
            amended += 1
            transition.curves.append(
                CurveEvent.of(state.name, state.settings, late.day, values, amended=True)
            )
    state.progress.amendments += amended
    return amended


def _fill_in_sources(history: History, state: SeriesState, inputs: Inputs) -> bool:
    """Give usable days the covariates that they lacked when they closed. Return whether any got them."""
    lacking = history.first_day + np.flatnonzero(history.usable & ~_has_covariates(history))
    contexts = [context_with_sources(state.resolved, day, inputs.sources) for day in lacking.tolist()]
    for context in (contexts := [context for context in contexts if context.covariates is not None]):
        history.put(history.observed_curve(context.day), context)
    return bool(contexts)


def _knowledge(history: History) -> FloatArray:
    """How many usable days there are, and how many of them have covariates."""
    return np.array([history.usable.sum(), (history.usable & _has_covariates(history)).sum()], dtype=float)


def _has_covariates(history: History) -> BoolArray:
    return np.asarray(np.isfinite(history.covariates).all(axis=(1, 2)))
