"""Making a series' fit and calibration again from its curves, publishing nothing."""

import copy

import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import MINUTE
from fpcb_stream.engine.covariates import context_with_sources
from fpcb_stream.engine.progress import LONGEST_PROMPT_JOB
from fpcb_stream.engine.series_model import WORKER_PARTS, SeriesModel
from fpcb_stream.engine.state import Inputs, SeriesState, Transition
from fpcb_stream.model import Band, DayContext
from fpcb_stream.model.history import History
from fpcb_stream.model.version import MODEL_VERSION

# A short rebuild calibrates on this many usable days: a 95% band needs 19 scored ones.
SHORT_REBUILD_DAYS = 21
# If no worker has found time for a full rebuild in this long, many series are waiting for one.
_FULL_REBUILD_PATIENCE = MINUTE


def rebuild_if_needed(transition: Transition, inputs: Inputs, now: int) -> None:
    """Rebuild a model that cannot be used, and in idle time one that is provisional."""
    state, progress, job = transition.state, transition.state.progress, transition.state.progress.job
    if progress.fitted and (job is not None or not progress.provisional):
        return
    crowded = progress.unfitted_since is None or now - progress.unfitted_since > _FULL_REBUILD_PATIENCE
    bands_due = state.settings.clock == "wall" and job is not None and job.days <= LONGEST_PROMPT_JOB
    short = bands_due and (crowded or progress.model_version < MODEL_VERSION)
    # A day that has just closed is in the history, and is settled after it has been scored.
    just_closed = job is not None and job.days > 0 and job.done == 0 and not job.update_times
    progress.provisional = _walk(state, inputs, SHORT_REBUILD_DAYS if short else None, not just_closed)
    progress.model_version, progress.unfitted_since = MODEL_VERSION, None
    transition.parts.update(("fit", *WORKER_PARTS))


def contexts_ahead(state: SeriesState, inputs: Inputs, horizon: int, known: History) -> list[DayContext]:
    """Those of the `horizon` days after the model's last. A day that is in `known` has its stored one."""
    assert state.model is not None
    first_day = state.model.history.last_day + 1
    return [
        known.context(day) if day in known else context_with_sources(state.resolved, day, inputs.sources)
        for day in range(first_day, first_day + horizon)
    ]


def update_band(model: SeriesModel, context: DayContext, grid_slot: int, curve: FloatArray) -> Band | None:
    """The intraday update from the slots before `grid_slot`, if there is anything to make one from."""
    seen = np.where(np.arange(len(curve)) < grid_slot, curve, np.nan)
    if model.day_ahead is None or np.isnan(seen).all():
        return None
    if not len(model.history.before(context.day).window_rows()):  # withdrawn since the day's band went out
        return None
    return model.updater.update(context, grid_slot, seen, model.day_ahead)


def settle_updates(model: SeriesModel) -> None:
    """Let the intraday updater learn from the history's last day."""
    if model.day_ahead is not None:
        model.updater.settle(model.day_ahead)
    model.day_ahead = None


def _walk(state: SeriesState, inputs: Inputs, most_days: int | None, settle_last: bool) -> bool:
    """Live through the stored days again, or the last usable few. Return whether any were only fitted."""
    model, settings = state.model, state.settings
    assert model is not None
    stored, usable = model.history, np.flatnonzero(model.history.usable)
    short = most_days is not None and len(usable) > most_days + settings.warmup_days
    first_day = stored.first_day + (int(usable[-1 - most_days]) if short and most_days else 0)
    model.reset(copy.deepcopy(stored.before(first_day)) if short else History(model.config))
    if short:
        model.forecaster.refit()
    for day in range(first_day, stored.last_day + 1):
        curve, context = stored.observed_curve(day), stored.context(day)
        model.forecaster.fit(curve, context)
        if day == stored.last_day and not settle_last:
            break
        for update_time in settings.update_times:
            update_band(model, context, settings.calendar.grid_slot(update_time), curve)
        model.forecaster.settle()
        settle_updates(model)
        for horizon in range(1, settings.horizon_days + 1) if model.forecaster.ready else ():
            if day + horizon not in stored or stored.usable[day + horizon - stored.first_day]:
                band = model.forecaster.forecast(horizon, contexts_ahead(state, inputs, horizon, stored))
                if horizon == 1 and settings.update_times:
                    model.day_ahead = band
    return short
