"""Alerts posted over HTTP."""

from fpcb_stream.connectors.webhooks.alertmanager import Alertmanager
from fpcb_stream.connectors.webhooks.webhook import Webhook
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store


def configured_webhooks(settings: Settings, store: Store | None) -> list[Webhook]:
    """A sink for each `[alerts.webhooks.NAME]` table. Bad settings raise InputError."""
    return [
        Alertmanager(name, settings, store) if table.format == "alertmanager" else Webhook(name, settings)
        for name, table in settings.alerts.webhooks.items()
    ]
