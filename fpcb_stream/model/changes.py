"""Finds lasting changes: runs of days that lie to one side of a baseline which does not follow them.

The band learns whatever happens, a fault too. Here the latest days are compared with like days of some weeks
before, allowing for the covariates. A change is then measured each day against the weeks before it began,
until it ends or becomes the new normal. The baseline is made from the table, so little is stored.

The constants were chosen on loads with added waste: see docs/benchmarks.md.
"""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.model import kernel

_BASELINE_DAYS = 35
_FEWEST_KEPT_DAYS = 14  # of a change's baseline; when the window has dropped more, it is the new normal
_LAG_DAYS = 14  # between the baseline and the day in hand
_CREEP_LAG_DAYS = 42  # once a week an older baseline is tried too, from which a slow creep has drawn further
_NEW_NORMAL_DAYS = 90
_MOST_KEPT = 20
_SPAN_HOURS = (6, 24)
_ENDING_DAYS, _ENDING_SHARE = 5, 0.4  # it is over when these days' median is under this share of its size
_YEAR = 364


class _Rule(NamedTuple):
    """What makes a change, in one span of hours."""

    sign: int
    days: int  # the latest, which are tested
    spared: int  # how many of them may fall short
    deviations: float  # how far the others must lie from the baseline, in its own days' robust deviations
    share: float  # and as a share of the baseline


# A fall needs more days than a rise, since most falls are holidays.
_RULES = (_Rule(1, 5, 0, 6.0, 0.3), _Rule(1, 11, 0, 0.9, 0.11), _Rule(-1, 14, 1, 2.5, 0.2))
_CREEP_RULES = (_Rule(1, 14, 1, 1.5, 0.16),)


class Change(NamedTuple):
    """A lasting change. Days are ordinals, and slots are the grid's."""

    since: int
    found: int
    until: int | None  # its last day; None while it lasts
    first_slot: int
    slots: int  # they may run past the day's end, and go on from its start
    size: float  # the mean distance from the baseline in those slots; negative for a fall
    usual: float  # the baseline's mean in them
    excess: float  # the sum of the distances over its slots and days
    is_normal: bool = False  # it ended by becoming the new normal, and not by going away

    def slot_numbers(self, grid_size: int) -> IntArray:
        """Return its slots, in a day that has this many."""
        return np.arange(self.first_slot, self.first_slot + self.slots) % grid_size


@dataclass
class ChangeLog:
    """A series' latest changes, oldest first. Only the last can still be going on."""

    last_day: int = 0  # the newest that has been judged
    changes: list[Change] = field(default_factory=list)
    accepted: list[int] = field(default_factory=list)  # as `follow_changes` was last given them

    @property
    def current(self) -> Change | None:
        """The change that has not ended."""
        return self.changes[-1] if self.changes and self.changes[-1].until is None else None


class Days(NamedTuple):
    """What the detector reads of a series, with a row for each day from `first_day` on."""

    first_day: int
    curves: FloatArray  # (days, slots)
    usable: BoolArray
    kinds: IntArray  # days with the same number are alike
    covariates: FloatArray  # (days, covariates, slots)
    slot_hours: float


def follow_changes(log: ChangeLog, days: Days, accepted: Collection[int] = ()) -> None:
    """Judge, in order, each day that the log has not seen. No day's verdict depends on a later day.

    Parameters
    ----------
    log
        It is changed in place.
    days
        The series so far.
    accepted
        A change that is going on at the end of one of these days becomes the new normal.

    Examples
    --------
    >>> curves = np.random.default_rng(0).normal(10, 0.2, (70, 24))
    >>> curves[55:, :6] += 3
    >>> days = Days(0, curves, np.ones(70, bool), np.zeros(70, int), np.empty((70, 0, 24)), 1.0)
    >>> follow_changes(log := ChangeLog(), days)
    >>> log.current.since, log.current.first_slot, log.current.slots, round(log.current.excess, -1)
    (55, 0, 6, 270.0)
    """
    for day in set(accepted).symmetric_difference(log.accepted):  # what followed it is judged again
        while log.changes and (log.changes[-1].until or log.last_day) >= day:
            log.last_day = log.changes.pop().found - 1
    log.accepted = sorted(accepted)
    for day in range(max(log.last_day + 1, days.first_day), days.first_day + len(days.usable)):
        log.last_day = day
        if days.usable[day - days.first_day]:
            _judge_day(log, days, day)
        if day in accepted and (change := log.current):
            log.changes[-1] = change._replace(until=day, is_normal=True)


def baseline(log: ChangeLog, days: Days, change: Change, rows: IntArray) -> FloatArray:
    """Return the curves that these rows would have had without the change. They are NaN where unknown."""
    earlier = [other for other in log.changes if other.since < change.since]
    reference = _ordinary_rows(earlier, days, change.since - 1)[-_BASELINE_DAYS:]
    return _expected(days, reference, rows)


def _judge_day(log: ChangeLog, days: Days, day: int) -> None:
    if current := log.current:
        log.changes[-1] = _follow(log, days, current, day)
    new = _find(log, days, day, _LAG_DAYS, _RULES)
    if new is None and day % 7 == 0:
        new = _find(log, days, day, _CREEP_LAG_DAYS, _CREEP_RULES)
    if new is None:
        return
    if current := log.current:  # a further step, from the level that this one reached
        log.changes[-1] = _measure(log, days, current, new.since - 1)._replace(
            until=new.since - 1, is_normal=True
        )
    log.changes = [*log.changes, new][-_MOST_KEPT:]


def _ordinary_rows(changes: list[Change], days: Days, last_day: int) -> IntArray:
    """The usable rows up to a day, from the start of the present normal, without changes that went away."""
    usable = days.usable[: max(last_day + 1 - days.first_day, 0)].copy()
    for change in changes:
        start = max(change.since - days.first_day, 0)
        if change.until is None or change.is_normal:
            usable[:start] = False
        else:
            usable[start : max(change.until + 1 - days.first_day, 0)] = False
    return usable.nonzero()[0]


def _expected(days: Days, reference: IntArray, rows: IntArray) -> FloatArray:
    """For each row, the median of the reference's like days, with a linear effect of the covariates."""
    expected = np.empty((len(rows), days.curves.shape[1]))
    kernel.expect_days(
        curves=days.curves,
        kinds=days.kinds,
        covariates=days.covariates,
        reference=reference,
        rows=rows,
        expected=expected,
    )
    return expected


def _median(values: FloatArray) -> float:
    """On so few values, this is many times as fast as numpy's."""
    ordered = sorted(values.tolist())
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


@lru_cache(maxsize=16)
def _spans(slots: int, slot_hours: float) -> FloatArray:
    """(slots, spans): weights for the means of the stretches of the day that are tested."""
    spans = set()
    for hours in _SPAN_HOURS:
        length = min(max(round(hours / slot_hours), 1), slots)
        starts = range(0, slots, max(length // 2, 1))
        spans |= {tuple(np.roll(np.arange(slots) < length, start) / length) for start in starts}
    return np.array(sorted(spans)).T.copy()


def _find(log: ChangeLog, days: Days, day: int, lag: int, rules: tuple[_Rule, ...]) -> Change | None:
    """Return a new change, if the latest days meet one of the rules."""
    ordinary = _ordinary_rows(log.changes, days, day)
    reference, latest = ordinary[:-lag][-_BASELINE_DAYS:], ordinary[-lag:]
    rows, spans = np.concatenate([reference, latest]), _spans(days.curves.shape[1], days.slot_hours)
    errors, margins = np.empty((len(rows), spans.shape[1])), np.empty((len(rules), spans.shape[1]))
    if not kernel.test_for_changes(
        references=len(reference),
        curves=days.curves,
        rows=rows,
        expected=_expected(days, reference, rows),
        weights=spans,
        rules=np.array(rules, float),
        errors=errors,
        margins=margins,
    ):
        return None
    known = np.isfinite(errors[:, 0])
    rows, errors = rows[known], errors[known]
    for (sign, length, spared, *_), by_span in zip(rules, margins, strict=True):
        if by_span[span := int(by_span.argmax())] > 1:
            size = _median(errors[-length:, span])
            # It began where the days since then are, in sum, furthest past half of its size.
            gains = np.clip(errors[::-1, span] / size - 0.5, -1, 1).cumsum()
            gains = gains[
                length - spared - 1 : max(np.count_nonzero(rows >= ordinary[_FEWEST_KEPT_DAYS]), length)
            ]
            since = days.first_day + int(rows[spared - length - int(gains.argmax())])
            if log.changes:
                last = log.changes[-1]
                since = max(since, (last.until or last.found) + 1)
            slots = spans[:, span] > 0
            first_slot = int((slots & ~np.roll(slots, 1)).argmax())
            change = Change(since, day, None, first_slot, int(slots.sum()), size, 0.0, 0.0)
            measured = _measure(log, days, change, day)
            if measured.excess * sign > 0 and not _is_seasonal(days, measured):
                return measured
    return None


def _is_seasonal(days: Days, change: Change) -> bool:
    """Whether the same hours moved at least half as far at this time last year."""
    start, rows = change.since - _YEAR - days.first_day, np.flatnonzero(days.usable)
    before = rows[(rows >= start - _BASELINE_DAYS) & (rows < start)]
    after = rows[(rows >= start) & (rows < start + _BASELINE_DAYS)]
    errors = (days.curves[after] - _expected(days, before, after))[
        :, change.slot_numbers(days.curves.shape[1])
    ].mean(axis=1)
    errors = errors[np.isfinite(errors)]
    return len(errors) >= _ENDING_DAYS and _median(errors) / change.size > 0.5


def _errors(log: ChangeLog, days: Days, change: Change, day: int) -> tuple[IntArray, FloatArray, FloatArray]:
    """A change's rows that can be judged, up to a day, with their baselines and their distances from them."""
    start = max(change.since - days.first_day, 0)
    rows = start + np.flatnonzero(days.usable[start : max(day + 1 - days.first_day, 0)])
    expected = baseline(log, days, change, rows)
    known = np.isfinite(expected[:, 0])
    return rows[known], expected[known], days.curves[rows[known]] - expected[known]


def _follow(log: ChangeLog, days: Days, change: Change, day: int) -> Change:
    """Return a change as it stands after one more day."""
    rows, expected, errors = _errors(log, days, change, day)
    has_baseline = len(rows) and change.since - days.first_day >= _FEWEST_KEPT_DAYS
    if not has_baseline or day - change.since >= _NEW_NORMAL_DAYS:
        return change._replace(until=day - 1, is_normal=True)
    shares = errors[:, change.slot_numbers(days.curves.shape[1])].mean(axis=1) / change.size
    if _median(shares[-_ENDING_DAYS:]) >= _ENDING_SHARE:
        return _sized(change, expected, errors)
    last = int(np.clip(shares - 0.5, -1, 1).cumsum().argmax())
    ended = _sized(change, expected[: last + 1], errors[: last + 1])
    return ended._replace(until=days.first_day + int(rows[last]))


def _measure(log: ChangeLog, days: Days, change: Change, day: int) -> Change:
    _, expected, errors = _errors(log, days, change, day)
    return _sized(change, expected, errors) if len(errors) else change


def _sized(change: Change, expected: FloatArray, errors: FloatArray) -> Change:
    """Return the change with the hours, the size and the excess that these days show."""
    run, figures = np.array([change.first_slot, change.slots], np.int64), np.empty(3)
    kernel.measure_change(sign=change.size, expected=expected, errors=errors, run=run, figures=figures)
    size, usual, excess = (float(f"{figure:.5g}") for figure in figures.tolist())
    if size * change.size <= 0:
        return change
    return change._replace(first_slot=int(run[0]), slots=int(run[1]), size=size, usual=usual, excess=excess)
