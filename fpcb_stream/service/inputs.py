"""What a step needs from the store, in the engine's and the monitor's terms."""

import logging

from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.alerts.tracker import AlertState, AlertTracker
from fpcb_stream.engine.covariates import Covariate
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.settings import SeriesSettings, Settings
from fpcb_stream.store import Store
from fpcb_stream.store.series.state import SeriesHeader

log = logging.getLogger(__name__)


def load_covariates(
    store: Store, settings: Settings, series: SeriesSettings
) -> tuple[dict[str, Covariate], int]:
    """The series' covariates, and when any of them last had a new value for a past day."""
    covariates, backfill_at = {}, 0
    for name, intake in zip(series.covariates, store.intake.read(series.covariates), strict=True):
        own = settings.for_series(name)
        covariates[name] = Covariate(own.aggregation, store.intake.source(name, own, intake))
        backfill_at = max(backfill_at, intake.backfill_at)
    return covariates, backfill_at


def open_watch(head: SeriesHeader, series: SeriesSettings, now: int) -> AlertTracker:
    try:
        state = AlertState.model_validate_json(head.watch) if head.watch else AlertState()
    except ValueError:
        log.warning("the alert state of %r is corrupt; it starts afresh", head.name)
        state = AlertState()
    return AlertTracker(head.name, series, state, to_datetime(now).replace(microsecond=0))


def day_band(pending: list[BandKey], day: int) -> BandKey | None:
    """The band that a day is watched against: the one at the lowest horizon."""
    return min((key for key in pending if key.day == day and key.update_time is None), default=None)
