"""Bands in the terminal: a chart, and tables of their levels, totals and peaks."""

import shutil
import sys
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import click
import numpy as np

from fpcb_stream.arrays import FloatArray
from fpcb_stream.cli.output import Row, print_rows, printable, table_cell
from fpcb_stream.engine.alerts.state import chance
from fpcb_stream.messages import BandMessage, LevelRange

_ROWS = 18
_AXIS_WIDTH = 10
_TICK_EVERY_HOURS = 3
# Three shades from the innermost band outwards, the forecast, a reading.
_SYMBOLS, _PLAIN_SYMBOLS = "▓▒░─●", "#+.-o"


def draw_band(band: BandMessage, observed: FloatArray | None = None) -> None:
    """Draw a band as a chart. `observed` has a value, or NaN, for each of its slots."""
    *shades, line, dot = list(_SYMBOLS if "utf" in (sys.stdout.encoding or "").lower() else _PLAIN_SYMBOLS)
    levels = band.bands[-len(shades) :]
    observed = np.full(len(band.times), np.nan) if observed is None else observed
    room = max(24, shutil.get_terminal_size((110, 24)).columns - _AXIS_WIDTH - 2)
    columns = min(room, 96)
    slots = np.arange(columns) * len(band.times) // columns
    extremes = [*levels[-1].lower, *levels[-1].upper, *observed[np.isfinite(observed)]]
    low, span = min(extremes), (max(extremes) - min(extremes)) or 1.0

    def rows_of(curve: list[float] | FloatArray) -> FloatArray:
        return np.asarray((np.asarray(curve)[slots] - low) / span * (_ROWS - 1)).round()

    heights = np.arange(_ROWS)[::-1, None]
    canvas = np.full((_ROWS, columns), " ", dtype=object)
    for level, shade in reversed(list(zip(levels, shades, strict=False))):
        canvas[(rows_of(level.lower) <= heights) & (heights <= rows_of(level.upper))] = click.style(
            shade, "blue"
        )
    canvas[heights == rows_of(band.forecast)] = click.style(line, bold=True)
    canvas[heights == rows_of(observed)] = click.style(dot, "yellow")

    unit = band.unit and f", in {band.unit}"
    click.echo(printable(f"{band.series}, {band.day:%A %Y-%m-%d} ({band.timezone}){unit}"))
    for height, row in zip(heights[:, 0], canvas, strict=True):
        label = f"{low + span * height / (_ROWS - 1):.4g}" if height % 4 == 1 else ""
        click.echo(f"{label:>{_AXIS_WIDTH}} {''.join(row)}".rstrip())
    click.echo(" " * (_AXIS_WIDTH + 1) + _time_axis(band, slots.tolist()))
    legend = [f"{shade} {level.level * 100:g}%" for level, shade in zip(levels, shades, strict=False)]
    legend += [f"{line} forecast", *([f"{dot} readings"] if np.isfinite(observed).any() else [])]
    click.echo(" " * (_AXIS_WIDTH + 1) + "   ".join(legend))


def _time_axis(band: BandMessage, slots: list[int]) -> str:
    axis, labelled = "", None
    for column, slot in enumerate(slots):
        hour = band.times[slot].astimezone(ZoneInfo(band.timezone)).hour
        if hour % _TICK_EVERY_HOURS == 0 and hour != labelled and column >= len(axis):
            axis, labelled = f"{axis:<{column}}{hour:02}:00 ", hour
    return axis.rstrip()


def print_levels(bands: Sequence[BandMessage]) -> None:
    """Print a row for each level of each band, with its extremes and the ranges of its total and peak."""
    print_rows([row for band in bands for row in _level_rows(band)], "table")


def _level_rows(band: BandMessage) -> list[Row]:
    def span(ranges: Sequence[LevelRange], level: float) -> str | None:
        return next((f"{one.lower:.6g} to {one.upper:.6g}" for one in ranges if one.level == level), None)

    return [
        {
            "series": band.series,
            "day": band.day,
            "level": level.level,
            "lowest": min(level.lower),
            "highest": max(level.upper),
            "total": band.total and span(band.total.ranges, level.level),
            "peak": band.peak and span(band.peak.ranges, level.level),
            "calibrated": level.calibrated,
            "warnings": " ".join(band.warnings),
        }
        for level in band.bands
    ]


def print_summaries(bands: Sequence[BandMessage]) -> None:
    """Print each band's totals and peak, with a range for each level, and then its thresholds."""
    levels = sorted({level.level for band in bands for level in band.bands})
    summaries: list[Row] = []
    risks: list[Row] = []
    for band in bands:
        day = {"series": band.series, "day": band.day}
        if (total := band.total) is not None:
            is_mean = total.unit is None and total.slot_factor
            scale = 1 / ((total.slot_factor or 1) * len(band.times)) if is_mean else 1
            of = {"of": "mean", "unit": band.unit} if is_mean else {"of": "total", "unit": total.unit}
            forecast = {"forecast": scale * total.forecast}
            summaries.append(day | of | forecast | _ranges(total.ranges, levels, scale))
        if band.horizon > 1 and (running := band.running_total) is not None and running.unit is not None:
            of = {"of": f"total of {band.horizon} days", "unit": running.unit}
            summaries.append(day | of | {"forecast": running.forecast} | _ranges(running.ranges, levels))
        if band.peak is not None:
            label = f"peak, near {band.peak.time.astimezone(ZoneInfo(band.timezone)):%H:%M}"
            peak = {"of": label, "unit": band.unit, "forecast": band.peak.forecast}
            summaries.append(day | peak | _ranges(band.peak.ranges, levels))
        risks += [
            day | {"threshold": risk.name, "value": risk.value, "chance_of_passing": chance(risk.probability)}
            for risk in band.thresholds
        ]
    for rows in filter(None, (summaries, risks)):
        click.echo()
        print_rows(rows, "table")
    if any(band.peak and band.peak.forecast > max(band.forecast) for band in bands):
        click.echo("\nA peak lies above the forecast curve, since some slot is likely to beat its forecast.")


def _ranges(ranges: Sequence[LevelRange], levels: Sequence[float], scale: float = 1) -> dict[str, str | None]:
    texts = {
        one.level: f"{table_cell(scale * one.lower)} to {table_cell(scale * one.upper)}" for one in ranges
    }
    return {f"{100 * level:g}%": texts.get(level) for level in levels}
