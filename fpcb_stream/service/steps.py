"""One step for a batch of series: load what the engine needs, call it, and commit what it gives."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from fpcb_stream.days.calendar import DAY, MINUTE
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.close import close_days, has_late_readings
from fpcb_stream.engine.feed import Feed, day_span, late_before, series_clock
from fpcb_stream.engine.issue import needs_to_issue, score_and_issue
from fpcb_stream.engine.learning import rebuild
from fpcb_stream.engine.progress import Priority
from fpcb_stream.engine.recut import Recut
from fpcb_stream.engine.state import Arrivals, Inputs, Needs, SeriesState, Transition
from fpcb_stream.engine.timing import ALL_TIME, Outage, Wait, plan
from fpcb_stream.service.totals import TotalFeeder
from fpcb_stream.service.watermarks import IngestWatermark
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store, is_outage
from fpcb_stream.store.format.codec import CorruptStateError
from fpcb_stream.store.outputs.archive_queue import ArchiveQueue
from fpcb_stream.store.readings import locks
from fpcb_stream.store.readings.intake import Intake
from fpcb_stream.store.readings.raw import Wanted
from fpcb_stream.store.series.commit import ConflictError
from fpcb_stream.store.series.header import SeriesHeader, check_model_version

_Result = TypeVar("_Result")

# A source is read a little past the days that it is wanted for, as its own days may be cut otherwise.
_SOURCE_MARGIN = DAY // 4
_SILENT_BEFORE, _LONGEST_WAIT = 120 * MINUTE, 16 * 60 * MINUTE  # the latter is a night and an evening
_PROMPT_MEMBERS, _MILLISECONDS_PER_MEMBER = 100, 5


class _Step(NamedTuple):
    """One series on its way through a batch."""

    header: SeriesHeader
    state: SeriesState
    inputs: Inputs


def each_or_error(
    step: Callable[[Sequence[str]], Mapping[str, _Result | Exception]], names: Sequence[str]
) -> dict[str, _Result | Exception]:
    """Step these series together. If that fails, step each alone, so that only one at fault gets an error.

    An outage of Redis is raised.
    """
    try:
        return dict(step(names)) if names else {}
    except Exception as error:
        if is_outage(error):
            raise
        if len(names) == 1:
            return {names[0]: error}
    return {name: result for one in names for name, result in each_or_error(step, [one]).items()}


def close_batch(
    store: Store,
    settings: Settings,
    watermarks: Mapping[str, IngestWatermark | None],
    now: int,
    outage: Outage | None = None,
) -> dict[str, Transition | ConflictError]:
    """The scheduler's step for these series. One that has been forgotten is left out of the result."""
    watermarks, changes = dict(watermarks), {}
    for name, watermark in watermarks.items():
        if name in settings.membership.named and watermark is not None:
            feeder = TotalFeeder(store, settings, name)
            watermarks[name] = watermark if feeder.feed(watermark.wall) else None
            changes[name] = feeder.notes.changes
    headers = [header for header in _headers(store, list(watermarks), True) if header.intake.changes]
    locks.drop_expired(store.layout, [header.name for header in headers if header.locked])
    resolved = {header.name: settings.resolve(header.name) for header in headers}
    sources = _intakes(store, [name for one in resolved.values() for name in one.sources])
    steps, backfills, archived = [], {}, store.outputs.wants_hindcasts()
    gateways, queue = store.health.gateway_outages(now), ArchiveQueue(store.layout)
    # A series that is to come back from the archive must not start afresh meanwhile.
    reviving = set(queue.waiting(resolved, ["revive"]) if archived else ())
    for header in headers:
        name = header.name
        if name in reviving:
            header.locked = True
        backfills[name] = max((sources[source].backfill_at for source in resolved[name].sources), default=0)
        own_outage = _outage_of(header, outage, gateways, now)
        arrivals = arrivals_of(header, watermarks[name], backfills[name], own_outage, archived)
        inputs = Inputs(resolved[name], arrivals, archived=archived, can_recut=True)
        inputs.membership_changes = changes.get(name, ())
        header.state = state = header.state or SeriesState(name, resolved[name])
        steps.append(_Step(header, state, inputs))

    def load(needs: Mapping[int, Needs]) -> None:
        _load(store, [(steps[index], wanted) for index, wanted in needs.items()], now)

    transitions = close_days([step.state for step in steps], [step.inputs for step in steps], now, load)
    for header, transition in zip(headers, transitions, strict=True):
        if header.name in settings.membership.named or settings.membership.totals_of(header.name):
            transition.due_after_job = None  # the visit after a job is what sums a total, or wakes it
        transition.changed |= not header.revision
        if transition.late_before is not None:
            offsets, intake = header.offsets, header.intake
            offsets.changes, offsets.amendments = intake.changes, intake.amendments
            offsets.sources_backfill_at = backfills[header.name]
    results = _commit(store, headers, transitions)
    if archived:
        queue.add_tasks("keep", results)
        for transition in transitions:
            if not transition.state.progress.recut:
                continue
            if transition.changed:
                queue.add_tasks("recut", [transition.state.name])
            else:
                queue.ensure_task("recut", transition.state.name)
    _wake_totals(store, settings, [header.name for header in headers if watermarks[header.name]], now)
    prunable = (
        (name, watermark.intake, result.prune_before, watermark.queued)
        for name, result in results.items()
        if isinstance(result, Transition)
        and result.prune_before is not None
        and (watermark := watermarks[name])
    )
    store.intake.prune_many(prunable, archived)
    return results


def issue_batch(
    store: Store, names: Sequence[str], priority: Priority, clock: Callable[[], int]
) -> dict[str, Transition | ConflictError]:
    """The worker's step for these series. One whose work is done already is left out of the result."""
    headers = [
        header
        for header in _headers(store, names, False)
        if header.progress.work == "jobs" or (header.progress.work and priority != "jobs")
    ]
    recuts = [header for header in headers if header.progress.recut and header.progress.job is None]
    steps = _load_for_worker(store, [header for header in headers if header not in recuts], clock())
    transitions = score_and_issue([step.state for step in steps], [step.inputs for step in steps], clock())
    results = _commit(store, [step.header for step in steps], transitions)
    return results | {
        one.name: _recut_from_redis(store, one.name, clock) or ConflictError() for one in recuts
    }


def begin_recut(store: Store, header: SeriesHeader, lost_before: int, now: int) -> Recut:
    """Set up the recut of a series that has closed a day."""
    assert header.state is not None
    store.state.load_many([(header, Needs(stand_ins=True))], now)
    try:
        curves = store.state.curves(header.name)
    except CorruptStateError:
        if lost_before:
            raise
        curves = None  # its readings make them all again
    return Recut(header.state, curves, lost_before, now)


def finish_recut(
    store: Store, begun: SeriesHeader, recut: Recut, now: int
) -> Transition | ConflictError | None:
    """Commit a recut that began from this header. Return None if the series is busy at the moment."""
    (header,) = _headers(store, [begun.name], True)
    if (
        header.state is None
        or header.offsets.incarnation != begun.offsets.incarnation
        or not recut.suits(header.state)
    ):
        return ConflictError()
    if header.progress.job is not None:
        return None
    try:
        store.state.load_many([(header, Needs(bands=header.progress.pending))], now)
    except ConflictError:
        return None
    transition = recut.install(header.state, now)
    # Readings that have come since it began are still to be taken in.
    header.offsets.changes, header.offsets.amendments = begun.intake.changes, begun.intake.amendments
    if (closed_day := header.progress.closed_day) is not None:
        transition.late_before, header.intake = late_before(header.state.settings, closed_day), begun.intake
    return transition if store.state.commit_many([(header, transition)])[0] else None


def _recut_from_redis(store: Store, name: str, clock: Callable[[], int]) -> Transition | ConflictError | None:
    header = store.state.header(name)
    recut = begin_recut(store, header, header.intake.dropped_before, clock())
    intakes = _intakes(store, list(recut.target.sources))
    sources = {key: store.intake.source(key, one, intakes[key]) for key, one in recut.target.sources.items()}

    def read(start: int) -> tuple[Readings, int | None]:
        wanted = Wanted(name, recut.target.series, header.intake, [(start, ALL_TIME[1])], may_stop_short=True)
        return store.intake.load_many([wanted])[0]

    for _ in recut.steps(read, header.intake.newest or 0, sources):
        pass
    return finish_recut(store, header, recut, clock())


def rebuild_briefly(store: Store, name: str, now: int) -> None:
    """Give a series whose model is out of date one that is fit for use. Workers finish it when idle."""
    (header,) = _headers(store, [name], False)
    if header.progress.table_days is not None and not header.progress.fitted:
        (step,) = _load_for_worker(store, [header], now)
        # On the data clock no midnight is near, and no band may depend on when a worker had time.
        short = step.state.settings.clock == "wall"
        rebuild(transition := Transition(step.state), step.inputs, now, short)
        _commit(store, [header], [transition])


def arrivals_of(
    header: SeriesHeader,
    watermark: IngestWatermark | None,
    sources_backfill_at: int,
    outage: Outage | None = None,
    archived: bool = False,
) -> Arrivals:
    """The series' intake in the engine's terms. With no watermark, the ingesters are behind."""
    intake, offsets = header.intake, header.offsets
    complete = intake if watermark is None else watermark.intake
    return Arrivals(
        newest=complete.newest,
        complete_at=None if watermark is None or header.locked else watermark.wall,
        count=intake.changes,
        input_ended_at=complete.input_ended_at,
        backfill_since=intake.backfill_since,
        backfill_at=intake.backfill_at,
        amended=[(day * DAY, (day + 1) * DAY) for day in offsets.late_days(intake)],
        sources_amended=sources_backfill_at != offsets.sources_backfill_at,
        lost_before=intake.lost_before(archived),
        outage=outage,
    )


def _outage_of(
    header: SeriesHeader, outage: Outage | None, gateways: Sequence[Outage], now: int
) -> Outage | None:
    """The service's outage, lengthened by that of any gateway which may be this series' own."""
    newest = header.intake.newest or 0
    # While a gateway is away, only the series that fell silent with it wait, and not for ever.
    own = [
        one
        for one in gateways
        if one.ended < now
        or (one.began - _SILENT_BEFORE < newest <= one.began + MINUTE and now < one.began + _LONGEST_WAIT)
    ]
    if not own:
        return outage
    own += [outage] if outage and now < outage.grace_ends else []
    return Outage(min(one.began for one in own), max(one.ended for one in own))


def _wake_totals(store: Store, settings: Settings, names: Sequence[str], now: int) -> None:
    for total in {total for name in names for total in settings.membership.totals_of(name)}:
        # Summing reads every member, so a total of very many waits for several of them to report.
        members = len(store.totals.load(total).members)
        store.work.wake([total], now + _MILLISECONDS_PER_MEMBER * max(0, members - _PROMPT_MEMBERS))


def _headers(store: Store, names: Sequence[str], with_intake: bool) -> list[SeriesHeader]:
    headers = []
    for header in store.state.headers(names, with_intake):
        if isinstance(header, Exception):
            raise header
        check_model_version(header.progress)
        headers.append(header)
    store.state.flush(headers)
    return headers


def _intakes(store: Store, names: Sequence[str]) -> dict[str, Intake]:
    distinct = list(dict.fromkeys(names))
    return dict(zip(distinct, store.intake.read(distinct), strict=True))


def _load_for_worker(store: Store, headers: Sequence[SeriesHeader], now: int) -> list[_Step]:
    archived = store.outputs.wants_hindcasts()
    steps = [
        _Step(one, one.state, Inputs(one.state.resolved, archived=archived)) for one in headers if one.state
    ]
    _load(store, [(step, needs_to_issue(step.state)) for step in steps], now)
    return steps


def _load(store: Store, steps: Sequence[tuple[_Step, Needs]], now: int) -> None:
    store.state.load_many([(step.header, needs) for step, needs in steps], now)
    reading = [(step, needs.readings) for step, needs in steps if needs.readings]
    own = [
        Wanted(state.name, state.settings, header.intake, spans, True)
        for (header, state, _), spans in reading
    ]
    for (step, _), loaded in zip(reading, store.intake.load_many(own), strict=True):
        step.inputs.readings, step.inputs.loaded_until = loaded

    # A fleet often shares its weather, which is then loaded once.
    spans = [(step.inputs, needs.source_readings) for step, needs in steps if needs.source_readings]
    intakes = _intakes(store, [name for inputs, _ in spans for name in inputs.resolved.sources])
    wanted: dict[tuple[str, tuple[int, int]], Wanted] = {}
    for inputs, span in spans:
        for name, settings in inputs.resolved.sources.items():
            before, after = (_SOURCE_MARGIN + reach for reach in settings.aggregation.reach)
            wanted[name, span] = Wanted(name, settings, intakes[name], [(span[0] - before, span[1] + after)])
    found = dict(zip(wanted, store.intake.load_many(list(wanted.values())), strict=True))
    for inputs, span in spans:
        inputs.sources = {name: found[name, span].readings for name in inputs.resolved.sources}


def _commit(
    store: Store, headers: Sequence[SeriesHeader], transitions: Sequence[Transition]
) -> dict[str, Transition | ConflictError]:
    results: dict[str, Transition | ConflictError] = {one.state.name: one for one in transitions}
    changed = [pair for pair in zip(headers, transitions, strict=True) if pair[1].changed]
    for (header, _), committed in zip(changed, store.state.commit_many(changed), strict=True):
        if not committed:
            results[header.name] = ConflictError()
    return results


def is_caught_up(store: Store, name: str, now: int) -> bool:
    """Whether no step is due for a series whose readings are all stored, and its messages are all out."""
    header = store.state.header(name)
    state, newest = header.state, header.intake.newest
    if newest is None:
        return True
    if state is None or header.outbox or state.progress.recut or state.progress.work in ("jobs", "catch_up"):
        return False
    settings, day = state.settings, state.progress.open_day
    if settings.role == "covariate":
        return True
    if has_late_readings(state, arrivals_of(header, None, 0)):
        return False
    clock = series_clock(settings, now, newest, header.intake.input_ended_at)
    start, end = ALL_TIME if day is None else day_span(settings, day)
    span = start, ALL_TIME[1] if state.progress.stale else end
    ((readings, _),) = store.intake.load_many(
        [Wanted(name, settings, header.intake, [span], may_stop_short=True)]
    )
    feed = Feed(settings, readings, newest, clock)
    return isinstance(plan(state.progress, feed), Wait)
