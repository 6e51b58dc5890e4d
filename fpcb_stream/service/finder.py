"""Has each series find its own settings before its first band, and looks at them again now and then."""

import logging
import shlex
import zlib
from collections.abc import Mapping

from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.feed_sample import SAMPLE_DAYS
from fpcb_stream.days.readings import Readings
from fpcb_stream.engine.adoption import CannotFollowError, check_can_follow
from fpcb_stream.errors import InputError
from fpcb_stream.settings import SeriesSettings, Settings
from fpcb_stream.settings.finding import find
from fpcb_stream.settings.found import FINDING, Finding, with_finding
from fpcb_stream.settings.weather import is_weather
from fpcb_stream.store import Store
from fpcb_stream.store.readings.intake import Intake
from fpcb_stream.store.series.header import SeriesHeader

log = logging.getLogger(__name__)

# How far a series' readings move on between reviews, before its first band and after it.
_WARMING_UP, _SETTLED = DAY // 4, 3 * DAY


def review_findings(store: Store, intakes: Mapping[str, Intake]) -> Settings:
    """Bring these series' findings up to date where that is due, and return the service's settings.

    Raises InputError with a series' question, if it has one, so that it gets no band until the answer.
    """
    settings = store.settings.current()
    due = [name for name, intake in intakes.items() if _is_due(settings, name, intake)]
    changed = [_review(store, settings, name, intakes[name]) for name in due]
    return store.settings.current() if any(changed) else settings


def _is_due(settings: Settings, name: str, intake: Intake) -> bool:
    given = settings.given(name)
    if intake.newest is None or given.sum_of or is_weather(name):
        return False
    finding = settings.finding(name)
    # One that is due later than any wait was set by a reading from the future, which has since been deleted.
    if finding.question or not 0 < intake.review_due - intake.newest <= _SETTLED + DAY:
        return True
    return all(intake.review_basis != _basis(given, finding, at) for at in (None, intake.backfill_at))


def _basis(given: SeriesSettings, finding: Finding, backfill_at: int | None) -> int:
    """A checksum of what a review goes by, besides the readings. A settled series gives no `backfill_at`."""
    text = f"{given.model_dump_json(exclude_unset=True)} {backfill_at}"
    return zlib.crc32(text.encode() + FINDING.dump_json(finding))


def _review(store: Store, settings: Settings, name: str, intake: Intake) -> bool:
    """Return whether the series' finding has changed."""
    given, old, header = settings.given(name), settings.finding(name), store.state.header(name)
    if header.locked:  # the rest of a file is on its way
        return False
    is_settled = bool(header.progress.ready or header.progress.first_published)
    readings = _sample(store, header, settings.for_series(name), is_settled)
    new = find(name, readings, given, old.stated, old if is_settled else None)
    if new != old and _can_follow(store, header, with_finding(given, new)):
        store.settings.note_finding(name, new)
        log.info("series %r: %s", name, new.sentence(given) or "found that the defaults suit it")
    else:
        new = old
    # A fleet's reviews are spread over a day.
    wait = _SETTLED + zlib.crc32(name.encode()) % DAY if is_settled else _WARMING_UP
    basis = _basis(given, new, None if is_settled else intake.backfill_at)
    store.intake.note_review(name, intake, (intake.newest or 0) + wait, basis)
    if (question := new.question) and question.key not in given.model_fields_set:
        command = ["fpcb-stream", "set", "--series", name, f"{question.key}={question.answer}"]
        raise InputError(f"{question.text}, run `{shlex.join(command)}`")
    return new != old


def _sample(store: Store, header: SeriesHeader, settings: SeriesSettings, only_latest: bool) -> Readings:
    """The days that `find` looks at, of those that Redis has."""
    days, count = sorted(header.intake.buckets), SAMPLE_DAYS + 1
    wanted = sorted({*days[-count:], *([] if only_latest else days[:count])})
    return store.intake.days(header.name, settings, header.intake, wanted)[0]


def _can_follow(store: Store, header: SeriesHeader, settings: SeriesSettings) -> bool:
    try:
        if header.state is not None:
            lost_before = header.intake.lost_before(store.outputs.wants_hindcasts())
            check_can_follow(header.state, settings, lost_before)
    except CannotFollowError as error:
        log.warning("what was found is not used: %s", error)
        return False
    return True
