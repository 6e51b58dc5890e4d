"""One series' history through the engine, in stages, so that no band's settings come from its own day."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from itertools import pairwise
from typing import TYPE_CHECKING

from fpcb_stream.arrays import FloatArray
from fpcb_stream.days.calendar import DAY
from fpcb_stream.engine.backtest import backtest_steps
from fpcb_stream.engine.feed import closing_deadline
from fpcb_stream.engine.published import Published
from fpcb_stream.engine.record import DayRecord
from fpcb_stream.engine.scoring import Outcome
from fpcb_stream.engine.timing import ALL_TIME
from fpcb_stream.model.changes import Change
from fpcb_stream.offline.inputs import SeriesInput, Stage, stages
from fpcb_stream.settings import SeriesSettings

if TYPE_CHECKING:
    from fpcb_stream.messages import CoverageMessage, UpdateCoverageMessage


@dataclass(eq=False)
class SeriesRun:
    """All that came of running one series' history. It is large, so callers keep only what they need."""

    given: SeriesInput
    bands: list[Published] = field(default_factory=list)  # with the updates
    outcomes: list["Outcome | CoverageMessage | UpdateCoverageMessage"] = field(default_factory=list)
    records: list[DayRecord] = field(default_factory=list)
    observed: dict[tuple[int, int], FloatArray] = field(default_factory=dict)  # by scored day and horizon
    usable_days: int = 0
    changes: dict[int, Change] = field(default_factory=dict)  # by their first day
    notes: list[str] = field(default_factory=list)  # for the user

    @property
    def settings(self) -> SeriesSettings:
        """Those of its last bands."""
        return self.given.resolved.series


def run_engine(
    given: SeriesInput,
    issued_at: int = 0,
    finds_changes: bool = False,
    report: Callable[[int], None] = lambda days: None,
) -> SeriesRun:
    """Run all of a history under `given.resolved`. `report` is told how many days are done."""
    run, days = SeriesRun(given), 0
    sources = {name: (given.resolved.sources[name], readings) for name, readings in given.sources.items()}
    for step in backtest_steps(
        given.name,
        run.settings,
        given.readings,
        sources,
        issued_at,
        raises_alerts=False,
        finds_changes=finds_changes,
    ):
        run.bands += [message for message in step.messages if isinstance(message, Published)]
        run.outcomes += [message for message in step.messages if isinstance(message, Outcome)]
        run.records += step.records
        values = {day.day: day.values for day in step.scored}
        run.observed |= {(record.day, record.horizon): values[record.day] for record in step.records}
        run.usable_days = step.state.progress.usable_days
        if step.model_changed and (model := step.state.model):  # whose log keeps only the latest
            run.changes |= {change.since: change for change in model.forecaster.head.change_log.changes}
        report(days := days + len(step.curves))
    return run


def in_stages(given: SeriesInput, run: Callable[[SeriesInput], SeriesRun]) -> SeriesRun:
    """Run a history under what was found of it day by day.

    Where later days overrule a finding, the series is run again from its start, as the service would recut
    it. The bands that had been issued by then stand.
    """
    whole = SeriesRun(given)
    if not len(given.readings):
        return whole
    for (first_day, resolved), (stop_day, _) in pairwise([*stages(given), Stage(date.max.toordinal(), None)]):
        if resolved is None or first_day == stop_day:
            continue
        settings, readings = resolved.series, given.readings
        if stop_day < date.max.toordinal():
            if stop_day <= settings.calendar.day_of(int(readings.instants[0])) + settings.warmup_days:
                continue  # it ends before there can be a band
            scored_by = closing_deadline(settings, stop_day + settings.days_ahead) + DAY
            readings = readings.between(ALL_TIME[0], (readings.first_from(scored_by) or ALL_TIME[1]) + 1)
        if whole.bands:
            whole.notes.append(
                f"the days before {date.fromordinal(first_day)} called for other settings, so the series was "
                "recut then; its earlier bands stand, with the settings that were found before them"
            )
        part = run(given._replace(resolved=resolved, readings=readings))
        _add_stage(whole, part, range(first_day - 1, stop_day - 1))
    return whole


def _add_stage(whole: SeriesRun, part: SeriesRun, closed_days: range) -> None:
    """Add the bands that were issued with one of these as the last closed day, and their outcomes."""
    whole.bands += [one for one in part.bands if one.day.toordinal() - one.horizon in closed_days]
    whole.outcomes += [one for one in part.outcomes if one.day.toordinal() - one.horizon in closed_days]
    whole.records += [one for one in part.records if one.day - one.horizon in closed_days]
    whole.records.sort(key=lambda record: record.day)
    whole.observed |= {key: one for key, one in part.observed.items() if key[0] - key[1] in closed_days}
    whole.given = whole.given._replace(resolved=part.given.resolved)
    whole.usable_days, whole.changes = part.usable_days, part.changes
