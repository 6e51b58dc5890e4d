"""What makes a stream entry a reading."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from operator import attrgetter, itemgetter, lt
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import Field, TypeAdapter, ValidationError

from fpcb_stream.days.aggregation import Aggregation
from fpcb_stream.days.calendar import DAY, format_instant, to_instant
from fpcb_stream.days.times import in_zone, parse_moment
from fpcb_stream.errors import InputError
from fpcb_stream.settings import SeriesSettings, Settings
from fpcb_stream.settings.series import DAYS_AHEAD
from fpcb_stream.store.readings.raw import Reading, ReadingFields

_QUOTED_LENGTH = 40
_MOST_NAMES = 200_000
_PLAIN_FIELDS = b"series", b"time", b"value"
SUMMED_FIELD = "summed"  # marks the readings that the service itself makes for a total
STATED_FIELDS = ("heading", "unit", "timezone", "kind", "on_change")  # of an entry, as in a `Statement`


class _Rules:
    """What one set of series settings asks of a reading, worked out once for all the series that share it."""

    def __init__(self, series: SeriesSettings) -> None:
        self.series, self.aggregation, self.is_total = series, series.aggregation, bool(series.sum_of)
        self.has_bounds = {series.lower_limit, series.upper_limit, series.valid_range} != {None}
        self.now: int | None = None
        self.day_start = self.latest = 0

    def set_clock(self, now: int) -> None:
        """Find the first instant that a reading of today can have, and the last that any can."""
        calendar = self.series.calendar
        self.day_start = calendar.start(calendar.day_of(now)) + self.aggregation.shift
        self.latest, self.now = now + DAYS_AHEAD[self.series.role] * DAY, now


class ReadingValidator:
    """Checks entries as of one moment on the wall clock."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._limits = settings, settings.limits
        magnitude = self._limits.value_magnitude
        self._name = TypeAdapter[str](
            Annotated[str, Field(min_length=1, max_length=self._limits.name_length)]
        )
        value = Annotated[float, Field(allow_inf_nan=False, ge=-magnitude, le=magnitude)]
        self._parse_values = TypeAdapter(list[value]).validator.validate_python
        self._longest = self._limits.field_length
        self._rules: dict[int, _Rules] = {}  # by the identity of their settings
        self._known: dict[bytes | None, tuple[str, _Rules]] = {}  # by the text of the series' name
        self.set_clock(0)

    def set_clock(self, now: int) -> None:
        self._now, self._earliest = now, now - self._limits.age_days * DAY

    def check(self, fields: Mapping[bytes, bytes], entry_instant: int) -> Reading:
        """Raise InputError, with the reason, if the entry is not a reading."""
        raw_name, raw_time, raw_value = fields.get(b"series"), fields.get(b"time"), fields.get(b"value", b"")
        name, rules = self._known.get(raw_name) or self._look_up(raw_name)
        quality, longest = fields.get(b"quality"), self._longest
        if quality or len(raw_value) > longest or (raw_time and len(raw_time) > longest):
            self._check_lengths(fields)
        if rules.is_total and SUMMED_FIELD.encode() not in fields:
            raise InputError("the series is a total (sum_of), and takes no readings of its own")
        if rules.now != self._now:
            rules.set_clock(self._now)

        instant, is_local = entry_instant if raw_time is None else _absolute_time(raw_time), False
        if instant is None:
            instant, is_local = parse_time(fields[b"time"], rules.series.calendar.zone), True
        if instant > rules.latest:
            raise InputError(f"time is too far ahead: the wall clock says {format_instant(self._now)}")
        if instant < self._earliest:
            raise InputError(f"time is more than {self._limits.age_days:,} days ago (limits.age_days)")
        past_day = instant < rules.day_start

        if quality and (kind := quality.strip().lower()) in (b"invalid", b"clear"):
            return Reading(name, instant, None, kind == b"clear", past_day, is_local=is_local)
        try:
            (value,) = self._parse_values([raw_value])
        except ValidationError as error:
            raise self._value_error(fields.get(b"value"), error) from None
        beyond_limit = rules.has_bounds and rules.aggregation.clamps(value)
        out_of_range = rules.has_bounds and rules.aggregation.ignores(value)
        return Reading(name, instant, value, False, past_day, beyond_limit, out_of_range, is_local)

    def check_plain(self, entries: Sequence[Mapping[bytes, bytes]]) -> Iterable[ReadingFields] | None:
        """Check a batch column by column, which takes half the time that `check` does.

        Return None unless every entry is a reading with just a series, an absolute time and a value.
        """
        try:
            raw_names, times, texts = ([*map(itemgetter(field), entries)] for field in _PLAIN_FIELDS)
            known = [self._known.get(raw) or self._look_up(raw) for raw in raw_names]
            names, rules = map(itemgetter(0), known), [*map(itemgetter(1), known)]
            if max(map(len, entries)) > 3 or max(map(len, times + texts)) > self._longest:
                return None
            instants: list[Any] = list(map(_absolute_time, times))
            values, distinct = self._parse_values(texts), set(rules)
        except Exception:  # whatever is wrong, `check` finds the entry and says why
            return None
        for each in (each for each in distinct if each.now != self._now):
            each.set_clock(self._now)
        if None in instants or min(instants) < self._earliest:
            return None
        if max(instants) > min(each.latest for each in distinct) or any(each.is_total for each in distinct):
            return None
        past_day, never = map(lt, instants, map(attrgetter("day_start"), rules)), repeat(False)
        beyond_limit: Iterable[bool] = never
        out_of_range: Iterable[bool] = never
        if any(each.has_bounds for each in distinct):
            aggregations = [each.aggregation for each in rules]
            beyond_limit = map(Aggregation.clamps, aggregations, values)
            out_of_range = map(Aggregation.ignores, aggregations, values)
        columns = names, instants, values, never, past_day, beyond_limit, out_of_range, never
        return zip(*columns, strict=False)

    def _look_up(self, raw_name: bytes | None) -> tuple[str, _Rules]:
        series = self._settings.for_series(name := self._check_name(raw_name))
        if len(self._known) >= _MOST_NAMES:
            self._known, self._rules = {}, {}
        rules = self._rules.get(id(series)) or self._rules.setdefault(id(series), _Rules(series))
        return self._known.setdefault(raw_name, (name, rules))

    def _check_lengths(self, fields: Mapping[bytes, bytes]) -> None:
        for field in ("time", "value", "quality"):
            if len(fields.get(field.encode(), b"")) > self._longest:
                raise InputError(f"{field} is longer than {self._longest} bytes (limits.field_length)")

    def _check_name(self, text: bytes | None) -> str:
        try:
            return self._name.validate_python(text)
        except ValidationError as error:
            if not text:
                raise InputError("series is missing") from None
            if error.errors()[0]["type"] == "string_too_long":
                limit = self._limits.name_length
                raise InputError(f"series is longer than {limit} characters (limits.name_length)") from None
            raise InputError("series is not UTF-8 text") from None

    def _value_error(self, text: bytes | None, error: ValidationError) -> InputError:
        if text is None or not text.strip():
            return InputError("value is missing" if text is None else "value is empty")
        faults = {"float_parsing": "is not a number", "finite_number": "is not finite"}
        too_large = f"is beyond ±{self._limits.value_magnitude:g} (limits.value_magnitude)"
        quoted = repr(text[:_QUOTED_LENGTH].decode(errors="replace"))
        return InputError(f"value {quoted} {faults.get(error.errors()[0]['type'], too_large)}")


def parse_time(text: bytes, zone: ZoneInfo) -> int:
    """Return the instant of a stream entry's `time`, which is local to `zone` if it has no offset.

    >>> spellings = [b"2026-03-01 13:30", b"1772368200", b"1772368200000"]
    >>> {parse_time(text, ZoneInfo("Europe/Paris")) for text in spellings}
    {1772368200000}
    """
    moment = parse_moment(text.strip().decode(errors="replace"))
    return to_instant(moment if moment.tzinfo else in_zone(moment, zone))


@lru_cache(maxsize=4096)  # a fleet's sensors give the same times
def _absolute_time(text: bytes) -> int | None:
    """The instant of an entry's `time`, or None if that is local."""
    moment = parse_moment(text.strip().decode(errors="replace"))
    return to_instant(moment) if moment.tzinfo else None
