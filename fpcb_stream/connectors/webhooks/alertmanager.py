"""Alerts to Prometheus' Alertmanager, which ends any alert that is not sent again and again."""

import logging
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from pydantic import AwareDatetime, BaseModel

from fpcb_stream.connectors.prometheus.labels import beside
from fpcb_stream.connectors.retries import PeerError
from fpcb_stream.connectors.webhooks.webhook import Webhook
from fpcb_stream.connectors.webhooks.wording import notice_of
from fpcb_stream.messages import AlertMessage, Message
from fpcb_stream.settings import Settings
from fpcb_stream.store import Store
from fpcb_stream.store.outputs.alerts import OpenAlertStore
from fpcb_stream.store.outputs.pulls import PullStore

log = logging.getLogger(__name__)

RESEND_SECONDS = 30  # Alertmanager's docs ask for 30 s to 3 minutes
LIFETIME = timedelta(minutes=5)  # a scheduler can restart, or another take over, within this


class OpenAlert(BaseModel):
    """An episode that Alertmanager has been told of."""

    latest: AlertMessage
    labels: dict[str, str]  # its identity there, so they stay as they first were
    started_at: AwareDatetime
    series_existed: bool = False


class Alertmanager(Webhook):
    """A webhook in the format `alertmanager`. With no store it can only `announce`."""

    longest_retry_seconds = RESEND_SECONDS

    def __init__(self, name: str, settings: Settings, store: Store | None) -> None:
        super().__init__(name, settings)
        self._store = store
        url = self._peer.url
        self._url = url.copy_with(path="/api/v2/alerts") if url.path == "/" else url
        self._resend_at = 0.0

    def announce(self, alert: AlertMessage) -> None:
        self._post(self._url, [self._body(self._opened(alert, {}))])

    def send(self, message: Message, text: str) -> None:
        assert self._store is not None and isinstance(message, AlertMessage)
        stored = OpenAlertStore(self._store.layout, self.name)
        if known := stored.get(message.key):
            episode = OpenAlert.model_validate_json(known)
        else:
            pulled = PullStore(self._store.layout).series([message.series]).get(message.series)
            episode = self._opened(message, pulled.labels if pulled else {})
            episode.series_existed = self._store.state.exists(message.series)
        episode.latest = message
        # Saved first: if the driver gives this message up, the next resending still brings its news.
        stored.save(message.key, episode.model_dump_json())
        try:
            self._post_all(stored, [episode])
        except PeerError as error:
            if error.final:
                stored.remove([message.key])
            raise

    def maintain(self, caught_up: bool) -> None:
        if self._store is None or time.monotonic() < self._resend_at:
            return
        stored = OpenAlertStore(self._store.layout, self.name)
        episodes = [OpenAlert.model_validate_json(text) for text in stored.all()]
        names = set(self._store.state.names()) if episodes else set()
        for episode in episodes:
            forgotten = episode.series_existed and episode.latest.series not in names
            if episode.latest.state == "firing" and (forgotten or not self.wants(episode.latest)):
                # No resolved message will come this way.
                ending = {"state": "resolved", "issued_at": datetime.now(UTC), "summary": "No longer watched"}
                episode.latest = episode.latest.model_copy(update=ending)
        if episodes:
            try:
                self._post_all(stored, episodes)
            except PeerError as error:
                if not error.final:  # a refusal of these must leave the new alerts their turn
                    raise
                log.error("webhook %s: the firing alerts were refused: %s", self.name, error)
        self._resend_at = time.monotonic() + RESEND_SECONDS

    def _post_all(self, stored: OpenAlertStore, episodes: Sequence[OpenAlert]) -> None:
        self._post(self._url, [self._body(episode) for episode in episodes])
        stored.remove([episode.latest.key for episode in episodes if episode.latest.state == "resolved"])

    def _opened(self, alert: AlertMessage, source_labels: Mapping[str, str]) -> OpenAlert:
        own = {
            "alertname": f"fpcb_{alert.kind}",
            "kind": alert.kind,
            "series": alert.series,
            "key": alert.key,  # two episodes of one kind may overlap
        }
        labels = beside(source_labels, reserved=own) | self._settings.labels | own
        return OpenAlert(latest=alert, labels=labels, started_at=alert.issued_at)

    def _body(self, episode: OpenAlert) -> dict[str, Any]:
        alert, now = episode.latest, datetime.now(UTC)
        notice = notice_of(alert, self._public_url)
        starts_at = min(episode.started_at, now)
        ends_at = now + LIFETIME if alert.state == "firing" else max(min(alert.issued_at, now), starts_at)
        subject = "" if alert.kind == "fleet_drift" else f"{alert.series}: "
        annotations = {
            "summary": subject + alert.summary,
            "description": ", ".join(f"{label}: {text}" for label, text in notice.facts.items()),
            "link": notice.link or "",
        }
        return {
            "labels": episode.labels,
            "annotations": {name: text for name, text in annotations.items() if text},
            "startsAt": starts_at.isoformat(),
            "endsAt": ends_at.isoformat(),
            **({"generatorURL": notice.link} if notice.link else {}),
        }
