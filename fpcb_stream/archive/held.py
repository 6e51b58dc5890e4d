"""What Redis holds of a series' past, in the archive's terms: its window, kept bands and coverage record."""

import logging
from collections.abc import Iterator
from datetime import date

import numpy as np

from fpcb_stream.archive.days import ArchivedDay, to_days
from fpcb_stream.archive.entries import curve_item
from fpcb_stream.archive.rows import Item
from fpcb_stream.days.calendar import to_datetime
from fpcb_stream.engine.band_messages import message_id
from fpcb_stream.engine.events import CurveEvent
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.messages import CoverageMessage, LevelCoverage, UpdateCoverageMessage
from fpcb_stream.store import RedisError, Store, is_outage

log = logging.getLogger(__name__)


def held_days(store: Store, name: str, first: date = date.min, last: date = date.max) -> list[ArchivedDay]:
    """The days of a period that can be shown with no archive, oldest first."""
    return to_days(held_items(store, name, first, last))


def held_items(store: Store, name: str, first: date = date.min, last: date = date.max) -> list[Item]:
    """A series' bands, curves and outcomes in a period. A part that is damaged is logged and left out."""
    items: list[Item] = []
    for read in (_bands, _curves, _outcomes):
        try:
            items += read(store, name, range(first.toordinal(), last.toordinal() + 1))
        except Exception as error:  # damaged bytes raise anything, and one series must not hold up the rest
            if isinstance(error, RedisError) and is_outage(error):
                raise
            log.warning("some of the past of %r cannot be read from Redis: %s", name, error)
    return items


def _bands(store: Store, name: str, days: range) -> Iterator[Item]:
    keys = [key for key in store.state.kept_bands(name) if key.day in days]
    for band in store.state.published(name, keys).values():
        yield Item("band", band.model_dump(mode="json"))


def _curves(store: Store, name: str, days: range) -> Iterator[Item]:
    if (model := store.state.curves(name)) is None:
        return
    settings, history = model.settings, model.history
    window = range(history.first_day, history.last_day + 1) if len(history) else ()
    for day in sorted(day for day in {*window, *model.measured} if day in days):
        slots = settings.calendar.slots(day)
        on_grid = settings.aggregation.bound(model.measured_curve(day)[settings.calendar.grid_span])
        values = slots.from_grid(on_grid)
        # The grid has only the mean of an hour that the clocks repeat.
        if not slots.regular and (scored := store.state.scored_values(name, day)):
            exact = np.array(scored, dtype=float)
            if len(exact) == len(slots) and np.array_equal(
                slots.from_grid(slots.to_grid(exact)), values, equal_nan=True
            ):
                values = exact
        if np.isfinite(values).any():
            yield curve_item(CurveEvent.of(name, settings, day, values))


def _outcomes(store: Store, name: str, days: range) -> Iterator[Item]:
    """The record does not say when a message was issued, so its day's end stands for that."""
    if (state := store.state.header(name).state) is None:
        return
    for record in store.state.records(name):
        if record.day in days:
            fields = record._asdict() | {
                "id": message_id(name, BandKey(record.day, record.horizon, record.update_time)),
                "series": name,
                "issued_at": to_datetime(state.settings.calendar.end(record.day)),
                "day": date.fromordinal(record.day),
                "status": "unscored" if record.reason else "scored",
                "levels": [LevelCoverage.model_validate(level._asdict()) for level in record.levels],
                "thresholds": [],  # the record has lost their names
            }
            model = UpdateCoverageMessage if record.update_time else CoverageMessage
            yield Item("outcome", model.model_validate(fields).model_dump(mode="json"))
