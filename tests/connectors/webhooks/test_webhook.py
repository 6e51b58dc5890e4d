import socket
import ssl
import threading
from contextlib import closing
from typing import get_args

import pytest
import trustme

from fpcb_stream.connectors.retries import PeerError
from fpcb_stream.connectors.webhooks.delivery import configured_webhooks
from fpcb_stream.errors import InputError
from fpcb_stream.message_codes import AlertKind
from fpcb_stream.messages import AlertMessage
from fpcb_stream.settings.alerts import Kind
from fpcb_stream.settings.root import validate_settings
from tests.connectors.webhooks.endpoint import DAWDLE, HANG, SECRET, Endpoint, use_proxies
from tests.views.days import alert

UNUSED = f"http://hooks.invalid/{SECRET}"
DETAILS = {"side": "below", "value": 0.0, "lower": 1234.5678, "upper": 2000.0, "unit": "req/s", "minutes": 90}
FACTS = {"Value": "0 req/s", "Lower edge": "1,235 req/s", "Outside for": "1 h 30 min"}
LINK = "https://example.org/fpcb/#series=kitchen&day=2026-01-05"


def breach(series="kitchen", **details):
    return alert("breach", series).model_copy(update={"details": DETAILS | details})


def webhook(url=UNUSED, public_url=None, **keys):
    table = {"webhooks": {"pager": {"url": url, **keys}}}
    return configured_webhooks(validate_settings({"public_url": public_url, "alerts": table}), None)[0]


def send(endpoint, message=None, **keys):
    """The failure, if there is one."""
    with closing(webhook(endpoint.url, **keys)) as hook:
        try:
            hook.announce(message or alert())
        except PeerError as error:
            return str(error), error.final, error.retry_after


def body(message, format):
    with Endpoint() as endpoint:
        assert send(endpoint, message, format=format, public_url="https://example.org/fpcb/") is None
    return endpoint.accepted[0]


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


def test_json_gains_only_the_link():
    assert body(breach(), "json") == breach().model_dump(mode="json") | {"link": LINK}
    assert body(alert("fleet_drift", "*"), "json")["link"] == "https://example.org/fpcb/"
    assert body(breach("1999-01-01 ä"), "json")["link"].endswith("1999-01-01%20%C3%A4&day=2026-01-05")


def test_slack_says_what_to_act_on():
    assert body(breach(), "slack")["text"].splitlines() == [
        "[firing] kitchen: breach. Something happened",
        "Value: 0 req/s, Lower edge: 1,235 req/s, Outside for: 1 h 30 min",
        LINK.replace("&", "&amp;"),
    ]


def test_a_threshold_is_not_called_a_value():
    details = {"name": "contract", "value": 450.0, "probability": 0.62, "unit": "kW", "horizon": 1}
    risk = alert("threshold_risk").model_copy(update={"details": details})
    assert body(risk, "slack")["text"].splitlines()[1] == "Threshold: 450 kW, Chance: 62%"


def test_teams_gets_a_card_with_no_markdown():
    message = body(breach(unit="[x](y)"), "teams")
    ((kind, card),) = [(part["contentType"], part["content"]) for part in message["attachments"]]
    assert (message["type"], kind) == ("message", "application/vnd.microsoft.card.adaptive")
    assert {block["type"] for block in card["body"]} == {"RichTextBlock"}
    assert ["".join(run["text"] for run in block["inlines"]) for block in card["body"]] == [
        "[firing] kitchen: breach",
        "Something happened",
        *(f"{label}: {text.replace('req/s', '[x](y)')}" for label, text in FACTS.items()),
    ]
    assert [(action["type"], action["url"]) for action in card["actions"]] == [("Action.OpenUrl", LINK)]


def test_discord_gets_an_embed_within_its_limits_that_mentions_nobody():
    (embed,) = body(breach(), "discord")["embeds"]
    assert (embed["title"], embed["url"]) == ("[firing] kitchen: breach", LINK)
    assert {field["name"]: field["value"] for field in embed["fields"]} == FACTS
    with Endpoint() as endpoint:
        endpoint.url += "?thread_id=7"
        send(endpoint, breach("@everyone " + "*" * 190), format="discord")
    ((path, _, message),) = endpoint.requests
    assert path.endswith("?thread_id=7&wait=true")
    assert message["allowed_mentions"] == {"parse": []}
    assert len(message["embeds"][0]["title"]) <= 256
    assert "**" not in message["embeds"][0]["title"]


def test_discord_gets_as_text_a_link_that_it_refuses():
    def discord(body):
        return (400, '{"embeds": ["0"]}') if "url" in body["embeds"][0] else (200, "")

    with Endpoint(then=discord) as endpoint:
        assert send(endpoint, breach(), format="discord", public_url="http://raspberrypi:8000") is None
    ((embed,),) = [message["embeds"] for message in endpoint.accepted]
    assert embed["description"].endswith("\nhttp://raspberrypi:8000/#series=kitchen&day=2026-01-05")


def test_a_refusal_is_quoted_on_one_short_line_without_the_secrets_that_it_echoes():
    words = f"Invalid body\r\nfor /hook/{SECRET} with Bearer t0ken-t0ken\x1b " + "x" * 100_000
    with Endpoint(then=lambda _: (400, words)) as endpoint:
        cause, final, _ = send(endpoint, headers={"Authorization": "Bearer t0ken-t0ken"})
    assert cause.startswith("HTTP 400: Invalid body for /hook/*** with *** *** xx")
    assert final and len(cause) < 400


@pytest.mark.parametrize(("reply", "final"), [(503, False), (401, False), (302, False), (400, True)])
def test_failures(reply, final):
    with Endpoint(reply, headers=[("Retry-After", "7"), ("Location", "/elsewhere")]) as endpoint:
        assert send(endpoint) == (f"HTTP {reply}", final, 7)
    assert len(endpoint.requests) == 1
    assert send(endpoint) == ("Connection refused", False, 0)


@pytest.mark.parametrize("manner", [HANG, DAWDLE])
def test_the_timeout_is_a_deadline(manner):
    with Endpoint(manner) as endpoint:
        assert send(endpoint, timeout_seconds=0.3)[0] == "no answer within 0.3 s (timeout_seconds)"


def test_certificates_are_checked(monkeypatch, tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(pem := tmp_path / "ca.pem")
    monkeypatch.delenv("SSL_CERT_FILE", raising=False)
    with Endpoint(tls=context) as endpoint:
        assert send(endpoint)[0] == "its certificate is not trusted"
        assert send(endpoint, ca_file=pem) is None
        with monkeypatch.context() as system:  # as if the authority had been installed on this machine
            system.setattr(
                ssl.SSLContext, "load_default_certs", lambda own, _: own.load_verify_locations(pem)
            )
            assert send(endpoint) is None
        monkeypatch.setenv("SSL_CERT_FILE", str(pem))
        assert send(endpoint) is None


@pytest.mark.parametrize(
    ("no_proxy", "proxied"),
    [("fd00::/8", True), ("fd00::/8, 127.0.0.0/8", False), ("[::1],127.0.0.1", False), ("*", False)],
)
def test_no_proxy_may_hold_ranges(monkeypatch, no_proxy, proxied):
    with Endpoint() as endpoint, Endpoint() as proxy:
        use_proxies(monkeypatch, http_proxy=proxy.url.partition("/hook")[0], NO_PROXY=no_proxy)
        assert send(endpoint) is None
    assert (len(proxy.requests), len(endpoint.requests)) == (proxied, not proxied)


def test_a_socks_proxy_is_used(monkeypatch):
    def serve():
        connection, _ = listener.accept()
        with connection:
            for answer in (b"\5\0", b"\5\0\0\1" + bytes(6), b"HTTP/1.1 204 No Content\r\n\r\n"):
                heard.append(connection.recv(65536))
                connection.sendall(answer)
            while connection.recv(65536):
                pass

    heard = []
    with Endpoint() as endpoint, socket.create_server(("127.0.0.1", 0)) as listener:
        use_proxies(monkeypatch, ALL_PROXY=f"socks://127.0.0.1:{listener.getsockname()[1]}")
        threading.Thread(target=serve, daemon=True).start()
        assert send(endpoint) is None
    assert heard[2].startswith(b"POST /hook/")


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"url": f"hooks.invalid/{SECRET}"}, "url: must be an http"),
        ({"url": f"http://hooks.invalid:port/{SECRET}"}, "url: must be an http"),
        ({"url": "${FPCB_NOT_SET}"}, "url: the environment variable FPCB_NOT_SET is not set"),
        ({"url": UNUSED, "headers": {"X-Key": f"{SECRET}\nMore: 1"}}, "headers.X-Key"),
        ({"url": UNUSED, "kinds": ["drift"]}, "kinds"),
        ({"url": UNUSED, "labels": {"team": "a"}}, " labels are only for"),
        ({"uri": UNUSED}, "url"),
    ],
)
def test_bad_settings_are_named_and_give_no_secret_away(keys, named):
    with pytest.raises(InputError, match=f"alerts.webhooks.pager.{named}") as caught:
        settings = validate_settings({"alerts": {"webhooks": {"pager": keys}}})
        assert SECRET not in repr(settings)
        configured_webhooks(settings, None)
    assert SECRET not in str(caught.value)
