"""`bands`."""

from statistics import fmean

import click

from fpcb_stream.cli.chart import draw_band
from fpcb_stream.cli.options import format_option, with_settings
from fpcb_stream.cli.output import Row, note, print_json, print_rows
from fpcb_stream.cli.selection import chosen_series, series_option
from fpcb_stream.messages import BandMessage
from fpcb_stream.monitor.health import series_health, settings_of
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store, open_store


@click.command("bands")
@series_option
@format_option
@with_settings
def bands(settings: Settings, wanted: tuple[str, ...], output_format: str) -> None:
    """Show the newest band at each horizon. A single series is drawn; CSV has a row per slot and level."""
    with open_store(settings) as store:
        latest = {name: store.state.latest(name) for name in chosen_series(store, wanted)}
        messages = [band for series_bands in latest.values() for band in series_bands]
        if not latest:
            note(f"no series yet: send readings to {settings.namespace}:readings")
        for health in series_health(store, [name for name in latest if not latest[name] or wanted]):
            if health.state not in ("live", "covariate") or (wanted and not latest[health.series]):
                note(f"{health.series} has no current band: {health.state.replace('_', ' ')}. {health.note}")
        if output_format == "json":
            print_json([band.model_dump(mode="json") for band in messages])
        elif output_format == "csv":
            print_rows([row for band in messages for row in _slot_rows(band)], "csv")
        else:
            if len(latest) == 1 and messages:
                draw_with_readings(store, messages[0])
            print_rows([row for band in messages for row in _level_rows(band)], "table")


def draw_with_readings(store: Store, band: BandMessage) -> None:
    head = store.state.head(band.series)
    settings = settings_of(store, head)
    source = store.intake.source(band.series, settings, head.intake)
    draw_band(
        band,
        settings.aggregation.into_slots(source, settings.calendar.slots(band.day.toordinal()).edges).values,
    )
    click.echo()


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


def _slot_rows(band: BandMessage) -> list[Row]:
    return [
        {
            "series": band.series,
            "day": band.day,
            "horizon": band.horizon,
            "time": f"{time:%Y-%m-%dT%H:%M:%SZ}",
            "level": level.level,
            "lower": level.lower[slot],
            "forecast": band.forecast[slot],
            "upper": level.upper[slot],
            "calibrated": level.calibrated,
        }
        for slot, time in enumerate(band.times)
        for level in band.bands
    ]
