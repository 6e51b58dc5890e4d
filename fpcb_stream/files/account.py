"""Messages for the user: how a file was read, why it is refused, and what is doubtful."""

from collections.abc import Iterator

from fpcb_stream.days.advice import duration
from fpcb_stream.days.calendar import format_instant
from fpcb_stream.files.cells.zones import STANDARD_TIME, seasonal_offsets, standard_time
from fpcb_stream.files.checks import steps
from fpcb_stream.files.reader import ReadingsFile
from fpcb_stream.files.series import FileSeries
from fpcb_stream.files.skips import UNSET_CLOCK
from fpcb_stream.files.table import listing, quote

_MOST_CAUTIONS = 10


def summary(file: ReadingsFile) -> str:
    """One line that says what was read, and how."""
    found = [series for series in file.series if series.count]
    found = found or [series for series in file.series if series.span]  # `--replace` may only erase
    spans = [series.span for series in found if series.span]
    count = sum(series.count for series in found)
    names = listing((series.name for series in found), 3)
    of = f"{len(found):,} series ({names})" if len(found) > 1 else names
    first, last = min(span[0] for span in spans), max(span[1] for span in spans)
    zones = f"local to {' and '.join(sorted(file.local_zones))}" if file.local_zones else "with their offsets"
    parts = [
        f"{count:,} reading{'s' * (count != 1)} of {of}, {format_instant(first)} to {format_instant(last)}",
        f"{file.table.description}, {file.layout.description}",
        f"times from {file.layout.timing.description}, {zones.replace('local to UTC', 'in UTC')}",
        *list(dict.fromkeys(_timing(file, series) for series in found))[:3],
    ]
    return "; ".join(parts)


def _timing(file: ReadingsFile, series: FileSeries) -> str:
    pace, aggregation = series.pace, series.settings.aggregation
    stamp = "whole intervals" if file.layout.timing.intervals else f"stamped at the {series.stamp}"
    parts = [
        pace.step and f"every {duration(pace.step)}" + " or so" * (not pace.regular),
        "meter readings" if aggregation.is_counter else "each value held" if aggregation.holds else stamp,
        series.withdrawn and f"offline {series.withdrawn:,} time{'s' * (series.withdrawn > 1)}",
        series.shift and f"moved {'back' if series.shift < 0 else 'on'} by {duration(abs(series.shift))}",
        steps.aggregation(pace, series.settings),
    ]
    return ", ".join(str(part) for part in parts if part)


def no_readings(file: ReadingsFile) -> str:
    return "; ".join(["has no readings", *file.skips.describe()])


def refusal(file: ReadingsFile) -> str | None:
    """Why the service could not use these readings, if that is so."""
    return step_refusal(file) or over_daily_limit(file)


def step_refusal(file: ReadingsFile) -> str | None:
    """Why a series' readings would fill none of its slots, and the setting that would work."""
    for series in file.series:
        if series.count and (reason := steps.too_coarse(series.pace, series.settings, series.advice)):
            return f"{quote(series.name)}: {reason}"
    return None


def over_daily_limit(file: ReadingsFile, replace: bool = False) -> str | None:
    """Why the ingester would reject part of a day, if it would."""
    limit = file.limits.readings_per_day
    for series in file.series:
        count, day = series.busiest
        # The mark that clears a slot is stored with the readings, and so is one more for their day.
        marks = 1440 // series.settings.slot_minutes + 1 if replace else 0
        if count + marks > limit:
            return (
                f"{quote(series.name)} has {count:,} readings on {format_instant(day)[:10]} (UTC)"
                + f", --replace adds up to {marks} marks" * replace
                + f", and limits.readings_per_day is {limit:,}; set readings_per_day = {count + marks} or "
                "more under [limits] in the service's settings, or export fewer readings"
            )
    return None


def cautions(file: ReadingsFile) -> list[str]:
    """Warnings that do not stop the file from being used."""
    return list(dict.fromkeys(_cautions(file)))[:_MOST_CAUTIONS]


def _cautions(file: ReadingsFile) -> Iterator[str]:
    timing, options = file.layout.timing, file.options
    stated, given = timing.zone, options.timezone
    yield from file.doubts
    if count := file.skips.count(UNSET_CLOCK):
        yield f"skipped {count:,} stamped by a clock that had not been set; check the device's clock"
    if stated == STANDARD_TIME:
        if file.local_zones == {"UTC"} and not given:
            yield f"its times are in {stated}, and were read in UTC; set the series' timezone to the site's"
        elif given and len(set(seasonal_offsets(given))) > 1:
            yield f"its times are in {stated} all year; give --timezone {standard_time(given)}, not {given}"
    elif stated and given and file.local_zones and seasonal_offsets(stated) != seasonal_offsets(given):
        yield f"the file says that its times are in {stated}; they were read in {given}"
    fixed = [zone for zone in sorted(file.local_zones) if len(set(seasonal_offsets(zone))) == 1]
    if file.conflicting:
        yield (
            f"{file.conflicts:,} rows were replaced by later ones with other values; if the file holds "
            "several series, give --series-column or --where"
        )
    elif fixed and not (stated or given) and file.repeats_at_night:
        yield f"times repeat in {fixed[0]}; if the clocks went back there, give the file's --timezone"
    for series in file.series:
        if timing.ends_at_midnight and series.stamp == "start" and not (options.stamp or timing.intervals):
            yield "its days run to 24:00, as when times mark the ends of intervals; if so, give --stamp end"
        about = f"{quote(series.name)}: " * (len(file.series) > 1)
        yield from (f"{about}{advice}" for advice in series.advice)
        yield from steps.cautions(series.pace, series.settings)
        for period in series.survey.strays:
            yield (
                f"{period.rows.count:,} of the readings, from {format_instant(period.first)}, lie over "
                f"a year from the rest ({period.rows.where()}); check their dates"
            )
        if series.out_of_range:
            yield f"{quote(series.name)} has {series.out_of_range:,} outside valid_range, taken as missing"
        for code in series.survey.doubtful_codes:
            yield f"{code:g} was read as a value; if it marks a gap, give --missing {code:g}"
