"""The archiver's recut, from every reading that it keeps."""

import threading
from collections.abc import Callable, Iterator
from datetime import date

from fpcb_stream.archive.database import Database
from fpcb_stream.archive.record import RecordKeeper
from fpcb_stream.archive.rows import ArchiveItem, to_archive_item, to_row
from fpcb_stream.archive.writer import Writer
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.alerts.changes import change_row
from fpcb_stream.engine.recut import Recut
from fpcb_stream.engine.state import Transition
from fpcb_stream.model.changes import Change
from fpcb_stream.service.steps import begin_recut, finish_recut
from fpcb_stream.store import Store
from fpcb_stream.store.readings.raw import MOST_READINGS
from fpcb_stream.store.series.header import SeriesHeader

# While a worker has a job of the series in hand, the result must wait. After this long it is made again.
_ATTEMPTS, _PAUSE_SECONDS = 50, 0.1


def recut_from_archive(
    store: Store,
    database: Database,
    header: SeriesHeader,
    lost_before: int,
    first_day: date,
    clock: Callable[[], int],
) -> Iterator[tuple[int, int]]:
    """Make a series' archived curves and hindcasts again, and its model too if it waits for that.

    It yields the days that are done and the days in all, after each short step, so that the archiver can do
    other work between them. The readings that the header counts must have been archived.
    """
    namespace, name = store.layout.settings.namespace, header.name
    if header.state is None or header.progress.closed_day is None:
        return
    recut = begin_recut(store, header, lost_before, clock())
    calendar, made = recut.target.series.calendar, dict[str, set[date]](curve=set(), hindcast=set())

    def read(start: int, series: str = name, most: float = MOST_READINGS) -> tuple[Readings, int | None]:
        with database.reading() as connection:
            return RecordKeeper(connection, namespace).readings(series, start, most)

    # Before this day readings are lost and no curve stands in, so what the archive has is better.
    whole_from = min([lost_before, *(int(each.starts[0]) for each in recut.stand_ins)])
    whole_day = date.fromordinal(calendar.day_of(whole_from - 1) + 1) if lost_before else date.min
    sources = {source: read(-(2**62), source, float("inf"))[0] for source in recut.target.sources}
    begun, changes = None, dict[int, Change]()
    for step in recut.steps(read, header.intake.newest or 0, sources):
        rows = [row for row in map(to_row, _items(recut, step, clock())) if row.columns["day"] >= first_day]
        with database.writing() as connection:
            writer = Writer(connection, namespace)
            writer.write([row for row in rows if row.columns["day"] >= whole_day])
            writer.write([row for row in rows if row.columns["day"] < whole_day], replace=False)
        for row in rows:
            made[row.kind].add(row.columns["day"])
        if recut.state.model is not None:  # whose log keeps only the latest
            changes |= {one.since: one for one in recut.state.model.forecaster.head.change_log.changes}
        if (days := recut.state.progress.table_days) is not None:
            begun = begun or days[0]
            yield days[1] + 1 - begun, recut.last_day + 1 - begun
    with database.writing() as connection:
        last_day = date.fromordinal(max(recut.last_day, header.progress.closed_day))
        horizons = recut.target.series.horizon_days
        writer = Writer(connection, namespace)
        writer.drop_unmade(name, (whole_day, last_day), made, horizons)
        found = [change_row(name, recut.target.series, change) for change in changes.values()]
        writer.replace_changes(name, whole_day, found)
    for _ in range(_ATTEMPTS):
        if finish_recut(store, header, recut, clock()) is not None:
            return
        yield 1, 1
        threading.Event().wait(_PAUSE_SECONDS)


def _items(recut: Recut, step: Transition, now: int) -> Iterator[ArchiveItem]:
    yield from map(to_archive_item, step.curves)
    if recut.target.series.clock == "wall":  # on the data clock every band was published
        for key, band in step.issued.items():
            if key.update_time is None and recut.target.series.calendar.end(key.day) <= now:
                yield ArchiveItem("hindcast", band.json_fields())
