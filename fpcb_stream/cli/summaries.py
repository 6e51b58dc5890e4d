"""A band's total, peak and thresholds, as a table for people."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import click

from fpcb_stream.cli.output import Row, print_rows, table_cell
from fpcb_stream.messages import BandMessage, LevelRange


def print_summaries(bands: Sequence[BandMessage]) -> None:
    """A row for each band's total and peak, with a range for each level, then one for each threshold."""
    levels = sorted({level.level for band in bands for level in band.bands})
    summaries: list[Row] = []
    risks: list[Row] = []
    for band in bands:
        day = {"series": band.series, "day": band.day}
        if band.total is not None:
            summaries.append(
                day | {"of": "total", "forecast": band.total.forecast} | _ranges(band.total.ranges, levels)
            )
        if band.peak is not None:
            label = f"peak, near {band.peak.time.astimezone(ZoneInfo(band.timezone)):%H:%M}"
            summaries.append(
                day | {"of": label, "forecast": band.peak.forecast} | _ranges(band.peak.ranges, levels)
            )
        risks += [
            day
            | {"threshold": risk.name, "value": risk.value, "chance_of_passing": f"{risk.probability:.0%}"}
            for risk in band.thresholds
        ]
    for rows in filter(None, (summaries, risks)):
        click.echo()
        print_rows(rows, "table")


def _ranges(ranges: Sequence[LevelRange], levels: Sequence[float]) -> dict[str, str | None]:
    texts = {one.level: f"{table_cell(one.lower)} to {table_cell(one.upper)}" for one in ranges}
    return {f"{100 * level:g}%": texts.get(level) for level in levels}
