"""The `bands` command."""

from collections.abc import Sequence
from datetime import date, datetime
from statistics import fmean

import click
import numpy as np

from fpcb_stream.cli.chart import draw_band, print_summaries
from fpcb_stream.cli.options import format_option, with_settings
from fpcb_stream.cli.output import Row, note, print_json, print_rows
from fpcb_stream.cli.selection import chosen_series, series_option
from fpcb_stream.clock import wall_clock
from fpcb_stream.engine.published import Published
from fpcb_stream.errors import InputError
from fpcb_stream.messages import BandMessage
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store, open_store
from fpcb_stream.views.health import series_health
from fpcb_stream.views.stored import StoredSeries
from fpcb_stream.views.tables import (
    Columns,
    level_table,
    table,
    table_rows,
    with_local_times,
    with_same_columns,
)


@click.command("bands")
@series_option
@click.option(
    "--day", type=click.DateTime(["%Y-%m-%d"]), metavar="DAY", help="A local day's, from the archive."
)
@format_option
@with_settings
def bands(settings: Settings, wanted: tuple[str, ...], day: datetime | None, output_format: str) -> None:
    """Show the newest band at each horizon. A single series is drawn; CSV has a row per slot and level."""
    if day is not None:
        if not 1 < day.year < 9999:  # the days on either side must exist too
            raise InputError("--day: the year is out of range")
        _show_day(settings, wanted, day.date(), output_format)
        return
    with open_store(settings) as store:
        show_bands(store, wanted, output_format)


def show_bands(store: Store, wanted: Sequence[str], output_format: str) -> None:
    """Print the newest bands of these series, or of all, and say why any has none."""
    latest = {name: store.state.latest(name) for name in chosen_series(store, wanted)}
    messages = [band for series_bands in latest.values() for band in series_bands]
    if not latest:
        note(f"no series yet: send readings to {store.layout.keys.namespace}:readings")
    for health in series_health(store, [name for name in latest if not latest[name] or wanted]):
        if health.state not in ("live", "covariate") or (wanted and not latest[health.series]):
            note(f"{health.series} has no current band: {health.state.replace('_', ' ')}. {health.note}")
    if output_format == "json":
        print_json([band.model_dump(mode="json") for band in messages])
    elif output_format == "csv":
        rows = [row for band in messages for row in _csv_rows(band, level_table(Published.of(band)))]
        print_rows(with_same_columns(rows), "csv")
    else:
        if len(latest) == 1 and messages:
            draw_with_readings(store, messages[0])
        print_rows([row for band in messages for row in _level_rows(band)], "table")
        print_summaries(messages)


def draw_with_readings(store: Store, band: BandMessage) -> None:
    """Draw a band in the terminal, with its day's readings so far."""
    day = band.day.toordinal()
    values = StoredSeries(store, band.series, wall_clock()).feed(day, day).values(day)
    draw_band(band, values if len(values) == len(band.times) else np.full(len(band.times), np.nan))
    click.echo()


def _show_day(settings: Settings, wanted: tuple[str, ...], day: date, output_format: str) -> None:
    """Print a past day's bands as `show_bands` does, each with its source and what was observed."""
    from fpcb_stream.cli.archive import open_pasts  # slow to import, and the newest bands do not need it

    with open_pasts(settings, wanted) as pasts:
        days = [past.day(day) for past in pasts]
    found = [(known, key, band.band_message()) for known in days for key, band in known.day_bands()]
    for name in sorted(set(wanted).difference(known.series for known, *_ in found)):
        note(f"{name} has no band for {day}")
    if not found and not wanted:
        note(f"no series has a band for {day}")
    if output_format == "table" and len(days) == 1 and found:
        draw_band(found[0][2], np.array(days[0].observed(days[0].bands[found[0][1]]), dtype=float))
        click.echo()
    rows: list[Row] = []
    for known, key, band in found:
        observed, source = known.observed(known.bands[key]), known.source(key)
        if output_format == "json":
            rows.append(band.model_dump(mode="json") | {"observed": observed, "source": source})
        elif output_format == "csv":
            columns = level_table(known.bands[key], observed)
            rows += _csv_rows(band, columns | table(len(columns["time"]), source=source))
        else:
            covered = {level.level: level.covered for level in known.score(key).levels}
            rows += [
                {**row, "covered": covered.get(row["level"]), "source": source} for row in _level_rows(band)
            ]
    print_rows(with_same_columns(rows), output_format)
    if output_format == "table":
        print_summaries([band for *_, band in found])


def _level_rows(band: BandMessage) -> list[Row]:
    return [
        {
            "series": band.series,
            "day": band.day,
            "horizon": band.horizon,
            "level": level.level,
            "lowest": min(level.lower),
            "highest": max(level.upper),
            "mean_width": fmean(level.upper) - fmean(level.lower),
            "calibrated": level.calibrated,
            "warnings": " ".join(band.warnings),
        }
        for level in band.bands
    ]


def _csv_rows(band: BandMessage, columns: Columns) -> Sequence[Row]:
    return table_rows(with_local_times(columns, band.timezone, band.day))
