"""Bringing back a series that Redis has lost, from the archive, so that nothing is published twice."""

import math
from datetime import date, datetime

import numpy as np
from pydantic_core import to_json

from fpcb_stream.archive.reader import Archive
from fpcb_stream.archive.record import ArchivedState, RecordKeeper, is_further_on
from fpcb_stream.days.calendar import DAY, to_instant
from fpcb_stream.engine.feed import late_before
from fpcb_stream.engine.progress import BandKey, SeriesProgress
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord, LevelRecord, QuantileRecord, ThresholdRecord
from fpcb_stream.engine.retention import kept_days, readings_needed_from
from fpcb_stream.engine.scoring import score
from fpcb_stream.engine.stand_ins import Cut, StandIn
from fpcb_stream.engine.state import SeriesState, Transition
from fpcb_stream.messages import (
    BandMessage,
    CoverageMessage,
    UpdateCoverageMessage,
    UpdateMessage,
    parse_message,
)
from fpcb_stream.store import Store
from fpcb_stream.store.outputs.archive_queue import ArchiveQueue
from fpcb_stream.store.series.commit import ConflictError
from fpcb_stream.store.series.header import parse_state


def revive(store: Store, archive: Archive, name: str, now: int) -> bool:
    """Give Redis the series' settings, its latest readings, its record and the bands that are out.

    It then waits for a recut to make its model. Readings that have come since the loss are kept, and so is a
    state that is further on than the archive's. Raises ConflictError if another process came first.

    Return whether the series has begun again and published meanwhile, so that its model lacks its history.
    """
    with archive.database.reading() as connection:
        record = RecordKeeper(connection, archive.namespace)
        if (note := record.states([name]).get(name)) is None:
            return False
        state = (
            parse_state(name, {field: text.encode() for field, text in note.state.items()})
            if note.state
            else None
        )
        if state is not None:
            state.progress.recut = None
        start = None if state is None else readings_needed_from(state, 2**62, now)
        start = -(2**62) if start is None else start // DAY * DAY
        readings, _ = record.readings(name, start)
    store.settings.change(name, lambda keys: note.keys | keys)
    store.intake.put_back(name, readings, max(start, 0), now)
    header = store.state.header(name)
    if (
        state is not None
        and state.progress.closed_day is not None
        and is_behind(header.progress, state.progress)
    ):
        ArchiveQueue(store.layout).join()  # or a worker would make its model, from Redis' readings alone
        store.state.flush([header])
        transition = _as_archived(archive, state, note, now)
        store.state.put_back(name, state.settings, transition.issued)
        transition.issued = {}
        header.offsets.changes, header.offsets.amendments = header.intake.changes, header.intake.amendments
        if not store.state.commit_many([(header, transition)])[0]:
            raise ConflictError
    store.work.wake([name], now)
    began, first = (one.first_published.get(1, 0) for one in (header.progress, note.progress))
    return began > first > 0


def is_behind(own: SeriesProgress, other: SeriesProgress) -> bool:
    """Whether a series has closed no day, or began again after a loss, or has not got as far as the other."""
    return own.closed_day is None or is_further_on(other, own)


def _as_archived(archive: Archive, state: SeriesState, note: ArchivedState, now: int) -> Transition:
    progress = state.progress
    if (job := progress.job) is not None and job.first_day is not None and not job.update_times:
        progress.closed_day = job.first_day + job.done - 1  # its other days close again
    assert progress.closed_day is not None
    transition = Transition(state, True, job_days_changed=True, stand_ins_changed=True, new_record=True)
    oldest, starts, values = progress.closed_day - kept_days(state, now), list[int](), list[float]()
    last_day = max(progress.closed_day, progress.scored_day)
    for items in archive.items(state.name, only_days=True):
        messages = [parse_message(to_json(fields)) for kind, fields in items if kind in ("band", "outcome")]
        bands = {
            _key(one): Published.of(one) for one in messages if isinstance(one, BandMessage | UpdateMessage)
        }
        outcomes = [one for one in messages if isinstance(one, CoverageMessage | UpdateCoverageMessage)]
        # A wrong clock may have published later days, which `rewind` has undone.
        bands = {key: band for key, band in bands.items() if key.day - key.horizon <= last_day}
        outcomes = [one for one in outcomes if one.day.toordinal() <= last_day]
        outcomes.sort(key=lambda one: (one.day, isinstance(one, UpdateCoverageMessage), one.horizon))
        transition.records += [_line(outcome, bands.get(_key(outcome)), state) for outcome in outcomes]
        recent = progress.closed_day - state.settings.keep_band_days
        transition.issued |= {key: band for key, band in bands.items() if key.day > recent}
        for kind, curve in items:
            if kind == "curve" and date.fromisoformat(curve["day"]).toordinal() > oldest:
                starts += [to_instant(datetime.fromisoformat(time)) for time in curve["times"]]
                values += [math.nan if value is None else value for value in curve["values"]]
    cut = Cut.of(state.settings, note.lost_before)
    kept = (np.array(starts, np.int64) < cut.until) & np.isfinite(values)
    state.stand_ins = [StandIn(cut, np.array(starts)[kept], np.array(values)[kept])] if kept.any() else []
    progress.stand_ins = [each.cut for each in state.stand_ins]
    progress.job, progress.table_days, progress.readings_pruned = None, None, True
    progress.recut, state.recut_to = "archiver", state.recut_to or state.resolved
    transition.late_before = late_before(state.settings, progress.closed_day)
    return transition


def _key(message: BandMessage | UpdateMessage | CoverageMessage | UpdateCoverageMessage) -> BandKey:
    return BandKey(message.day.toordinal(), message.horizon, getattr(message, "update_time", None))


def _line(
    outcome: CoverageMessage | UpdateCoverageMessage, band: Published | None, state: SeriesState
) -> DayRecord:
    """The line of the coverage record that was written with this outcome."""
    key, hours = _key(outcome), [0] * len(outcome.levels)
    if band is not None and outcome.levels and len(outcome.values) == band.slots:
        scored, _ = score(key, band, np.array(outcome.values, float), state.settings.calendar)
        hours = [level.missed_hours for level in scored.levels]
    total, peak, running = outcome.total, outcome.peak, outcome.running_total
    levels = tuple(
        LevelRecord(
            **dict(level),
            missed_hours=missed,
            total_covered=total.ranges[row].covered if total else None,
            peak_covered=peak.ranges[row].covered if peak else None,
            running_total_covered=running.ranges[row].covered if running else None,
        )
        for row, (level, missed) in enumerate(zip(outcome.levels, hours, strict=True))
    )
    thresholds = tuple(ThresholdRecord(t.value, t.probability, t.exceeded) for t in outcome.thresholds)
    quantiles = tuple(QuantileRecord(**dict(quantile)) for quantile in outcome.quantiles)
    counts = outcome.observed_slots, outcome.expected_slots
    return DayRecord(*key, outcome.reason, *counts, outcome.rmse, levels, thresholds, quantiles)
