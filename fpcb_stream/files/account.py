"""Says how a file was read, and what is wrong with it."""

from collections.abc import Iterator

from fpcb_stream.days.calendar import format_instant
from fpcb_stream.files.cells.zones import seasonal_offsets
from fpcb_stream.files.checks import steps
from fpcb_stream.files.checks.steps import duration
from fpcb_stream.files.reader import FileSeries, ReadingsFile
from fpcb_stream.files.table import listing, quote

_MOST_CAUTIONS = 10


def summary(file: ReadingsFile) -> str:
    """One line."""
    found = [series for series in file.series if series.span]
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
    pace = series.pace
    stamp = "whole intervals" if file.layout.timing.intervals else f"stamped at the {series.stamp}"
    parts = [
        pace.step and f"every {duration(pace.step)}" + " or so" * (not pace.regular),
        "meter readings" if series.settings.aggregate == "counter" else stamp,
        series.shift and f"moved {'back' if series.shift < 0 else 'on'} by {duration(abs(series.shift))}",
        steps.aggregation(pace, series.settings),
    ]
    return ", ".join(str(part) for part in parts if part)


def no_readings(file: ReadingsFile) -> str:
    return "; ".join(["has no readings", *file.skips.describe()])


def refusal(file: ReadingsFile) -> str | None:
    """Why the service could make nothing of these readings, if that is so."""
    for series in file.series:
        if reason := steps.too_coarse(series.pace, series.settings):
            return f"{quote(series.name)}: {reason}"
    return None


def cautions(file: ReadingsFile) -> list[str]:
    return list(dict.fromkeys(_cautions(file)))[:_MOST_CAUTIONS]


def _cautions(file: ReadingsFile) -> Iterator[str]:
    timing, options = file.layout.timing, file.options
    stated, given = timing.zone, options.timezone
    if stated and given and file.local_zones and seasonal_offsets(stated) != seasonal_offsets(given):
        yield f"the file says that its times are in {stated}; they were read in {given}"
    fixed = [zone for zone in sorted(file.local_zones) if len(set(seasonal_offsets(zone))) == 1]
    if file.conflicting:
        yield (
            f"{file.conflicts:,} rows were replaced by later ones with other values; if the file holds "
            "several series, split it or give --series-column"
        )
    elif fixed and not (stated or given) and file.repeats_at_night:
        yield f"times repeat in {fixed[0]}; if the clocks went back there, give the file's --timezone"
    for series in file.series:
        if timing.ends_at_midnight and series.stamp == "start" and not (options.stamp or timing.intervals):
            yield "its days run to 24:00, as when times mark the ends of intervals; if so, give --stamp end"
        yield from steps.cautions(series.pace, series.settings)
        for code in series.survey.doubtful_codes:
            yield f"{code:g} was read as a value; if it marks a gap, give --missing {code:g}"
        if series.survey.cumulative and series.settings.aggregate != "counter":
            yield 'the values only rise, as a cumulative meter does; if it is one, set aggregate = "counter"'
