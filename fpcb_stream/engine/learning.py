"""Putting closed and amended days into a series' model, and reporting their curves."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray
from fpcb_stream.engine.covariates import context_with_sources
from fpcb_stream.engine.day_values import DayValues
from fpcb_stream.engine.events import CurveEvent
from fpcb_stream.engine.retention import kept_days
from fpcb_stream.engine.series_model import CURVE_PARTS
from fpcb_stream.engine.state import Inputs, Transition
from fpcb_stream.model import DayContext, Forecaster
from fpcb_stream.model.history import History

DayToFit: TypeAlias = tuple[Forecaster, FloatArray, DayContext]  # what `fit_many` takes


def store_day(transition: Transition, inputs: Inputs, closed: DayValues, now: int) -> DayToFit | None:
    """Take in a closed day. The caller passes the result to `fit_many`; there is none if the fit is lost."""
    state, model = transition.state, transition.state.model
    assert model is not None
    revised = [revision for revision in closed.revisions if revision.day in model.history]
    if amend_days(transition, inputs, revised, now) and state.progress.fitted:
        model.forecaster.refit()
    curve = model.take_day(closed, kept_days(state, now))
    context = context_with_sources(state.resolved, closed.day, inputs.sources)
    if np.isfinite(closed.values).any():
        transition.curves.append(CurveEvent.of(state.name, state.settings, closed.day, closed.values))
    transition.parts.update(CURVE_PARTS)
    if not state.progress.fitted:
        model.history.put(curve, context)
        return None
    transition.parts.add("fit")
    return model.forecaster, curve, context


def amend_days(transition: Transition, inputs: Inputs, days: Iterable[DayValues], now: int) -> list[int]:
    """Lay these days over the stored ones, and return those that changed. The fit is left as it was."""
    state, amended = transition.state, []
    assert state.model is not None
    for fresh in days:
        context = context_with_sources(state.resolved, fresh.day, inputs.sources)
        if (values := state.model.amend(fresh, context, kept_days(state, now))) is not None:
            amended.append(fresh.day)
            state.progress.amendments += 1
            transition.curves.append(
                CurveEvent.of(state.name, state.settings, fresh.day, values, amended=True)
            )
            transition.parts.update(CURVE_PARTS)
    return amended


def fill_in_sources(transition: Transition, inputs: Inputs) -> bool:
    """Give usable days the covariates that they lacked when they closed. Return whether any got them."""
    state, filled = transition.state, False
    assert state.model is not None
    history = state.model.history
    for row in np.flatnonzero(history.usable & ~_has_covariates(history)).tolist():
        context = context_with_sources(state.resolved, history.first_day + row, inputs.sources)
        if context.covariates is not None:
            history.put(history.observed_curve(context.day), context)
            transition.parts.add("history")
            filled = True
    return filled


def knowledge(history: History) -> FloatArray:
    """How many usable days there are, and how many of them have covariates."""
    return np.array([history.usable.sum(), (history.usable & _has_covariates(history)).sum()], dtype=float)


def _has_covariates(history: History) -> BoolArray:
    return np.asarray(np.isfinite(history.covariates).all(axis=(1, 2)))
