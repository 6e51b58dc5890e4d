"""Some days of one series, put together from Redis and the archive."""

from datetime import date
from functools import cached_property

import numpy as np

from fpcb_stream.archive.days import ArchivedBand, ArchivedDay, Curve
from fpcb_stream.archive.held import held_days
from fpcb_stream.arrays import with_nulls
from fpcb_stream.engine.feed import Feed
from fpcb_stream.engine.progress import BandKey
from fpcb_stream.engine.state import Published
from fpcb_stream.messages import BandMessage, UpdateMessage
from fpcb_stream.monitor.stored import feed_of, settings_of
from fpcb_stream.store import Store
from fpcb_stream.store.series.header import SeriesHeader
from fpcb_stream.web.optional_archive import OptionalArchive
from fpcb_stream.web.views import DayView

Values = list[float | None]


class Period:
    """Gives the view of each day of a period. Each source is read once, and only if a day needs it.

    Redis comes first for bands, as the archive may be behind. A closed day's curve is the archive's, or else
    that of the model's window, or else what the stored readings give.
    """

    def __init__(
        self, store: Store, archive: OptionalArchive, header: SeriesHeader, days: range, wall_now: int
    ) -> None:
        self._store, self._archive, self._header, self._wall_now = store, archive, header, wall_now
        self._name, self._settings, self._days = header.name, settings_of(store, header), days
        self._dates = date.fromordinal(days[0]), date.fromordinal(days[-1])

    def bands(self, day: int, horizon: int | None) -> list[ArchivedBand[Published]]:
        """The day's band and its updates at this horizon, or at the shortest that the day has."""
        archived = self._archived.get(day)
        found: dict[BandKey, ArchivedBand[Published]] = {}
        if archived is not None:
            found |= {band.key: band for band in archived.bands}
            found |= {update.key: update for update in archived.updates}
        found |= {key: ArchivedBand(band, "published") for key, band in self._kept.items() if key.day == day}
        horizon = horizon or min((key.horizon for key in found), default=1)
        return [band for key, band in found.items() if key.horizon == horizon]

    def view(self, day: int, horizon: int | None) -> DayView:
        """The day on its band's slots, which are others than today's if `hours` has changed since."""
        issued, curve = self.bands(day, horizon), self._curve(day)
        updates = [message for message, _ in issued if isinstance(message, UpdateMessage)]
        view = DayView(
            day=date.fromordinal(day),
            times=curve.times,
            values=curve.values,
            band=None,
            updates=sorted(updates, key=lambda update: -len(update.times)),
        )
        for band, source in issued:
            if isinstance(band, BandMessage):
                view.band, view.source = band, source
                if _any(observed := curve.at(band.times)) or not _any(curve.values):
                    view.times, view.values = band.times, observed
        if view.source != "hindcast" and (scored := self._as_scored(view)) is not None:
            if _any(view.values) and not _same(scored, view.values):
                view.corrected = view.values
            view.values = scored
        return view

    def _as_scored(self, view: DayView) -> Values | None:
        day = view.day.toordinal()
        if not self._is_closed(day):
            return None
        outcomes = self._archived[day].outcomes if day in self._archived else []
        candidates = [outcome.values for outcome in outcomes if outcome.type == "coverage" and outcome.values]
        candidates = candidates or [self._store.state.scored_values(self._name, day) or []]
        return next((values for values in candidates if len(values) == len(view.times)), None)

    def _curve(self, day: int) -> Curve:
        if self._is_closed(day):
            if (archived := self._archived.get(day)) and archived.curve:
                return archived.curve
            if (held := self._held.get(day)) and held.curve:
                return held.curve
        ahead = self._settings.role == "covariate"  # its values are forecasts, and come before their time
        values = (self._feed.values if ahead else self._feed.finished_values)(day)
        return Curve(
            series=self._name,
            day=date.fromordinal(day),
            timezone=self._settings.timezone,
            times=list(self._settings.calendar.slots(day).times),
            values=with_nulls(values),
        )

    def _is_closed(self, day: int) -> bool:
        return day <= (self._header.progress.closed_day or 0)

    @cached_property
    def _kept(self) -> dict[BandKey, Published]:
        keys = [key for key in self._store.state.kept_bands(self._name) if key.day in self._days]
        return self._store.state.published(self._name, keys)

    @cached_property
    def _archived(self) -> dict[int, ArchivedDay]:
        if not self._is_closed(self._days[0]):
            return {}
        days = self._archive.ask(lambda archive: list(archive.days(self._name, *self._dates)))
        return {day.day.toordinal(): day for day in days or ()}

    @cached_property
    def _held(self) -> dict[int, ArchivedDay]:
        return {day.day.toordinal(): day for day in held_days(self._store, self._name, *self._dates)}

    @cached_property
    def _feed(self) -> Feed:
        return feed_of(self._store, self._header, self._days[0], self._wall_now, len(self._days))


def _any(values: Values) -> bool:
    return any(value is not None for value in values)


def _same(one: Values, other: Values) -> bool:
    """But for the rounding of a curve that was put on the model's grid and taken off again."""
    return np.allclose(np.array(one, float), np.array(other, float), rtol=1e-9, atol=0, equal_nan=True)
