"""Alerts to one HTTP endpoint, one request for each."""

from typing import Any

import httpx

from fpcb_stream.connectors.http import HttpPeer
from fpcb_stream.connectors.retries import PeerError
from fpcb_stream.connectors.sink import Sink
from fpcb_stream.connectors.webhooks.formats import FORMATS
from fpcb_stream.connectors.webhooks.wording import notice_of
from fpcb_stream.messages import AlertMessage, Message
from fpcb_stream.settings import Settings
from fpcb_stream.settings.membership import name_pattern

# These fault the one message, so that sending it again cannot help. Any other failure may be mended.
_REFUSALS = (400, 409, 413, 415, 422)


class Webhook(Sink):
    """The sink of one `[alerts.webhooks.NAME]` table. Bad settings raise InputError at once."""

    kind = "webhook"

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self._public_url = name, settings.public_url
        self._settings = own = settings.alerts.webhooks[name]
        self.timeout_seconds, self.patience_seconds = own.timeout_seconds, own.retry_hours * 3600
        self._peer = HttpPeer(f"alerts.webhooks.{name}", own.url, own.headers, own, own.timeout_seconds)
        self._patterns = [name_pattern(pattern) for pattern in own.series]

    def wants(self, message: Message) -> bool:
        if not isinstance(message, AlertMessage) or message.kind not in self._settings.kinds:
            return False
        return message.kind == "fleet_drift" or any(p.fullmatch(message.series) for p in self._patterns)

    def send(self, message: Message, text: str) -> None:
        assert isinstance(message, AlertMessage)
        self.announce(message)

    def announce(self, alert: AlertMessage) -> None:
        """Post one alert, and remember nothing of it."""
        url = self._peer.url
        if self._settings.format == "discord":  # or it answers 204 even for a message that it does not save
            url = url.copy_set_param("wait", "true")
        self._post(url, FORMATS[self._settings.format](notice_of(alert, self._public_url)))

    def close(self) -> None:
        self._peer.close()

    def _post(self, url: httpx.URL, body: Any) -> None:
        reply = self._peer.request("POST", url, json=body)
        if not reply.ok:
            raise PeerError(f"HTTP {reply.status}", reply.status in _REFUSALS, reply.retry_after)
