"""How a series' hindcasts did: the bands that were made for days of history, and never published."""

from datetime import date
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from fpcb_stream.archive import schema
from fpcb_stream.archive.days import ArchivedBand, ArchivedDay
from fpcb_stream.archive.reader import Archive
from fpcb_stream.archive.writer import series_ids
from fpcb_stream.engine.day_values import DayValues
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.scoring import outcome
from fpcb_stream.messages import BandMessage
from fpcb_stream.settings import SeriesSettings


class Holdings(NamedTuple):
    """How many curves and hindcasts the archive has of a series."""

    curves: int = 0
    hindcasts: int = 0
    hindcast_period: tuple[date, date] | None = None


def holdings(archive: Archive, name: str) -> Holdings:
    """Count a series' rows, without reading their slots."""
    bands, curves = schema.bands.c, schema.curves.c
    with archive.database.reading() as connection:
        if (number := series_ids(connection, archive.namespace, [name]).get(name)) is None:
            return Holdings()
        days = connection.scalar(sa.select(sa.func.count()).where(curves.series_id == number)) or 0
        query = sa.select(sa.func.count(), sa.func.min(bands.day), sa.func.max(bands.day))
        chosen = query.where(bands.series_id == number, bands.source == "hindcast")
        count, first, last = connection.execute(chosen).one()
    return Holdings(days, count, (first, last) if count else None)


def hindcast_records(archive: Archive, name: str, settings: SeriesSettings, horizon: int) -> list[DayRecord]:
    """Score each hindcast against its day's curve as that now stands. This is not realised coverage."""
    if (period := holdings(archive, name).hindcast_period) is None:
        return []
    records = [
        _score(day, band, settings)
        for day in archive.days(name, *period)
        for band in day.bands
        if band.source == "hindcast" and band.message.horizon == horizon
    ]
    return [record for record in records if record is not None]


def _score(day: ArchivedDay, band: ArchivedBand[BandMessage], settings: SeriesSettings) -> DayRecord | None:
    message, key = band.message, band.key
    # The total and the peak are scored only while the settings still cut the day as the band does.
    if day.curve is None or tuple(message.times) != settings.calendar.slots(key.day).times:
        return day.score(band)
    values = DayValues(key.day, np.array(day.observed(band), dtype=float))
    return outcome(message.series, settings, key, message, values, message.issued_at)[0]
