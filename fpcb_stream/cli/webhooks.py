"""`test-alert`."""

import uuid
from contextlib import closing
from datetime import UTC, datetime

import click

from fpcb_stream.cli.options import with_settings
from fpcb_stream.connectors.retries import PeerError
from fpcb_stream.connectors.webhooks import configured_webhooks
from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.messages import AlertMessage
from fpcb_stream.settings import Settings


@click.command("test-alert")
@click.option("--webhook", "wanted", metavar="NAME", multiple=True, help="May be repeated. Default: all.")
@click.option("--series", default="test", show_default=True, metavar="NAME", help="Named in the alert.")
@click.option("--resolved", is_flag=True, help="Send the end of today's test alert instead.")
@with_settings
def send_test_alert(settings: Settings, wanted: tuple[str, ...], series: str, resolved: bool) -> None:
    """Post a made-up breach to webhooks, whatever their kinds and series. It needs no Redis."""
    tables = settings.alerts.webhooks
    if not tables:
        raise InputError("no webhook is set up: add an [alerts.webhooks.NAME] table, and give --config")
    if unknown := [name for name in wanted if name not in tables]:
        raise InputError(f"no webhook is named {unknown[0]!r}; there are {', '.join(tables)}")
    chosen = {name: tables[name] for name in wanted or tables}
    settings = settings.replace(alerts=settings.alerts.model_copy(update={"webhooks": chosen}))
    alert, failed = _made_up_alert(settings, series, resolved), 0
    for webhook in configured_webhooks(settings, store=None):
        with closing(webhook):
            try:
                webhook.announce(alert)
            except PeerError as error:
                click.echo(f"{webhook.name}: failed: {error}")
                failed += 1
            else:
                click.echo(f"{webhook.name}: delivered")
    if failed:
        raise ServiceError(f"{failed} of {len(chosen)} webhooks failed")


def _made_up_alert(settings: Settings, series: str, resolved: bool) -> AlertMessage:
    own, now = settings.for_series(series), datetime.now(UTC).replace(microsecond=0)
    # The key is that of no real episode. The id is new each time, since receivers drop repeats by it.
    key = f"{series}/breach/{now.astimezone(own.calendar.zone).date()}/test"
    amounts = {"value": 12.5, "lower": 4.0, "upper": 10.0, "unit": own.unit, "minutes": 60}
    return AlertMessage(
        id=f"{key}/{uuid.uuid4().hex[:8]}",
        key=key,
        series=series,
        kind="breach",
        state="resolved" if resolved else "firing",
        level=0.95,
        issued_at=now,
        summary="This is a test from fpcb-stream, with made-up figures",
        details={"time": f"{now:%FT%TZ}", "side": "above", "test": True, **amounts},
    )
