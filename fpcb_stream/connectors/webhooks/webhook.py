"""One alert to one HTTP endpoint."""

import html
import logging
import os
import re
from typing import NamedTuple

import httpx

from fpcb_stream.errors import InputError
from fpcb_stream.messages import AlertMessage
from fpcb_stream.settings.alerts import WebhookSettings

# These fault the one message, so that sending it again cannot help. Any other failure may be mended.
_REFUSALS = (400, 409, 413, 415, 422)
_VARIABLE = re.compile(r"\$\{(\w+)\}")
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)


class Failure(NamedTuple):
    cause: str  # safe to log: it holds nothing of the URL, the headers or the reply
    final: bool = False
    retry_after: float = 0  # seconds that the endpoint asked for


class Webhook:
    def __init__(self, name: str, settings: WebhookSettings) -> None:
        self.name = name
        self.settings = settings
        self._url = self._checked_url()
        self._headers = {"Content-Type": "application/json", "User-Agent": "fpcb-stream"} | {
            header: self._checked_header(header) for header in settings.headers
        }
        self._patterns = [
            re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)
            for pattern in settings.series
        ]
        self._client: httpx.Client | None = None
        # At lower levels these log each URL, which is often the secret.
        for library in ("httpx", "httpcore"):
            logging.getLogger(library).setLevel(logging.WARNING)

    def wants(self, alert: AlertMessage) -> bool:
        if alert.kind not in self.settings.kinds:
            return False
        return alert.kind == "fleet_drift" or any(p.fullmatch(alert.series) for p in self._patterns)

    def send(self, alert: AlertMessage) -> Failure | None:
        self._client = self._client or httpx.Client(timeout=self.settings.timeout_seconds)
        try:
            # Streamed, so that the reply's body is never waited for.
            with self._client.stream(
                "POST", self._url, json=self._body(alert), headers=self._headers
            ) as reply:
                if reply.is_success:
                    return None
                wait = reply.headers.get("Retry-After", "")
                seconds = float(wait) if wait.isdecimal() else 0
                return Failure(f"HTTP {reply.status_code}", reply.status_code in _REFUSALS, seconds)
        except httpx.HTTPError as error:
            untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            return Failure("its certificate is not trusted" if untrusted else type(error).__name__)

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def _body(self, alert: AlertMessage) -> dict[str, object]:
        if self.settings.format == "json":
            return alert.model_dump(mode="json")
        subject = alert.kind if alert.kind == "fleet_drift" else f"{alert.series}: {alert.kind}"
        # Slack reads <...> as a link or a mention.
        text = html.escape(f"[{alert.state}] {subject}. {alert.summary}", quote=False)
        return {"text": text, "mrkdwn": False}

    def _checked_url(self) -> httpx.URL:
        text = self._expand("url", self.settings.url.get_secret_value())
        try:
            url = httpx.URL(text)
            if url.scheme in ("http", "https") and url.host and (url.port or 0) < 2**16:
                return url
        except (httpx.InvalidURL, ValueError):
            pass
        raise self._bad("url", "must be an http:// or https:// address")

    def _checked_header(self, header: str) -> str:
        key = f"headers.{header}"
        value = self._expand(key, self.settings.headers[header].get_secret_value())
        if not (_HEADER_NAME.fullmatch(header) and value.isascii() and value.isprintable()):
            raise self._bad(key, "is not a valid HTTP header")
        return value

    def _expand(self, key: str, text: str) -> str:
        for variable in _VARIABLE.findall(text):
            if not os.environ.get(variable):
                raise self._bad(key, f"the environment variable {variable} is not set")
        return _VARIABLE.sub(lambda match: os.environ[match[1]].strip(), text).strip()

    def _bad(self, key: str, reason: str) -> InputError:
        return InputError(f"bad settings: alerts.webhooks.{self.name}.{key}: {reason}")
