import ssl
from contextlib import closing
from typing import get_args

import pytest
import trustme

from fpcb_stream.connectors.webhooks.webhook import Failure, Webhook
from fpcb_stream.errors import InputError
from fpcb_stream.messages import AlertKind, AlertMessage
from fpcb_stream.settings.alerts import Kind, WebhookSettings
from fpcb_stream.settings.root import validate_settings
from tests.connectors.webhooks.endpoint import HANG, SECRET, Endpoint
from tests.monitor.days import alert

UNUSED = f"https://hooks.invalid/{SECRET}"


def webhook(url=UNUSED, **keys):
    return Webhook("pager", WebhookSettings(url=url, **keys))


def send(endpoint, message=None, **keys):
    with closing(webhook(endpoint.url, **keys)) as hook:
        return hook.send(message or alert())


def test_every_kind_can_be_chosen_and_only_breach_is_off():
    assert set(get_args(Kind)) == set(get_args(AlertKind))
    assert [kind for kind in get_args(AlertKind) if not webhook().wants(alert(kind))] == ["breach"]


def test_series_are_chosen_by_pattern_but_the_fleet_is_no_series():
    hook = webhook(series=["meter-*", "hall[1]"])
    names = ["meter-7", "hall[1]", "hall1", "my-meter-7"]
    assert [hook.wants(alert(series=name)) for name in names] == [True, True, False, False]
    assert hook.wants(alert("fleet_drift", "*"))


def test_the_body_is_the_message_and_secrets_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("TOKEN", "abc\n")
    with Endpoint() as endpoint:
        assert send(endpoint, alert(series="küche"), headers={"Authorization": "Bearer ${TOKEN}"}) is None
    ((_, headers, body),) = endpoint.requests
    assert AlertMessage.model_validate(body) == alert(series="küche")
    assert body["schema"] == 1
    assert (headers["Authorization"], headers["Content-Type"]) == ("Bearer abc", "application/json")


def test_a_name_stays_text_in_slack():
    with Endpoint() as endpoint:
        send(endpoint, alert(series="<!channel>"), format="slack")
    assert endpoint.accepted[0]["text"] == "[firing] &lt;!channel&gt;: stale. Something happened"


@pytest.mark.parametrize(
    ("reply", "failure"),
    [
        (503, Failure("HTTP 503", False, 7)),
        (401, Failure("HTTP 401", False, 7)),
        (302, Failure("HTTP 302", False, 7)),
        (400, Failure("HTTP 400", True, 7)),
    ],
)
def test_failures(reply, failure):
    with Endpoint(reply, headers=[("Retry-After", "7"), ("Location", "/elsewhere")]) as endpoint:
        assert send(endpoint) == failure
    assert len(endpoint.requests) == 1


def test_a_silent_endpoint_times_out():
    with Endpoint(HANG) as endpoint:
        assert send(endpoint, timeout_seconds=0.1).cause.endswith("Timeout")


def test_certificates_are_checked(monkeypatch, tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with Endpoint(tls=context) as endpoint:
        assert send(endpoint) == Failure("its certificate is not trusted")
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert send(endpoint) is None


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"url": f"hooks.invalid/{SECRET}"}, "url: must be an http"),
        ({"url": f"http://hooks.invalid:port/{SECRET}"}, "url: must be an http"),
        ({"url": "${FPCB_NOT_SET}"}, "url: the environment variable FPCB_NOT_SET is not set"),
        ({"url": UNUSED, "headers": {"X-Key": f"{SECRET}\nMore: 1"}}, "headers.X-Key"),
        ({"url": UNUSED, "kinds": ["drift"]}, "kinds"),
        ({"uri": UNUSED}, "url"),
    ],
)
def test_bad_settings_are_named_and_give_no_secret_away(keys, named):
    with pytest.raises(InputError, match=f"alerts.webhooks.pager.{named}") as caught:
        settings = validate_settings({"alerts": {"webhooks": {"pager": keys}}})
        assert SECRET not in repr(settings)
        Webhook("pager", settings.alerts.webhooks["pager"])
    assert SECRET not in str(caught.value)
