"""Opening again the days that a wrong clock made a series close."""

import numpy as np

from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.alerts.state import BreachState, alert_message
from fpcb_stream.engine.context import day_context
from fpcb_stream.engine.series_model import CURVE_PARTS, SeriesModel
from fpcb_stream.engine.state import SeriesState, Transition


def rewind(state: SeriesState, now: int) -> Transition:
    """Make today the open day, and leave the model for a worker to rebuild.

    The state must have its `CURVE_PARTS`. Readings that came for days that were closed too soon are taken in
    at the series' next step, as late ones are.
    """
    progress, calendar = state.progress, state.settings.calendar
    today = calendar.day_of(now)
    # Today's messages are published again under their old ids, which a new incarnation tells apart.
    transition = Transition(state, True, {*CURVE_PARTS}, job_days_changed=True, restarted=True, due_at=now)
    state.model, state.job_days = _curves_before(state, today), ()
    history = state.model.history
    measured_rows = np.flatnonzero(history.observed.any(axis=1))

    progress.closed_day, progress.job, progress.pending, progress.updates_made = today - 1, None, [], []
    progress.last_data_day = history.first_day + int(measured_rows[-1]) if len(measured_rows) else today - 1
    progress.first_published = {each: day for each, day in progress.first_published.items() if day < today}
    progress.usable_days = len(history.window_rows())
    progress.stale, progress.ready, progress.unfitted_since = False, False, now
    transition.late_before = calendar.start(today) + state.settings.aggregation.shift
    _rewind_alerts(transition, today, now)
    return transition


def _curves_before(state: SeriesState, today: int) -> SeriesModel:
    stored, model = state.model, SeriesModel(state.name, state.settings)
    assert stored is not None
    for day in range(min(stored.history.first_day, today - 1), today):
        known = day in stored.history
        context = stored.history.context(day) if known else day_context(state.settings, day)
        model.history.put(stored.history.observed_curve(day), context)
    model.measured = {day: curve for day, curve in stored.measured.items() if day < today}
    return model


def _rewind_alerts(transition: Transition, today: int, now: int) -> None:
    name, alerts = transition.state.name, transition.state.alerts
    issued_at = to_datetime(now).replace(microsecond=0)
    for episode in [episode for episode in alerts.firing if episode.day >= today or episode.kind == "stale"]:
        alerts.firing.remove(episode)
        summary = "It was raised by a wrong clock"
        transition.messages.append(alert_message(name, episode, "resolved", issued_at, summary, {}))
    undone = max(alerts.last_day - today + 1, 0)
    alerts.recent = alerts.recent[: max(len(alerts.recent) - undone, 0)]
    alerts.last_day, alerts.band_day = min(alerts.last_day, today - 1), min(alerts.band_day, today - 1)
    alerts.unscored_run = 0
    # Today's slots are judged again, and its next breach gets a key of its own.
    alerts.breaches = BreachState(day=alerts.breaches.day, count=alerts.breaches.count)
