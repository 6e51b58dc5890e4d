from fpcb_stream.messages import AlertMessage
from tests.command import run
from tests.connectors.webhooks.endpoint import Endpoint


def test_the_command_tries_each_webhook_and_names_those_that_fail(tmp_path):
    with Endpoint() as well, Endpoint(then=403) as refusing:
        (config := tmp_path / "settings.toml").write_text(
            f"alerts.webhooks.a = {{url = '{refusing.url}'}}\n"
            f"alerts.webhooks.b = {{url = '{well.url}', series = ['other']}}"
        )
        assert run("test-alert", "--config", config) == (
            1,
            "a: failed: HTTP 403\nb: delivered\n",
            "error: 1 of 2 webhooks failed\n",
        )
        assert run("test-alert", "--config", config, "--webhook", "b", "--resolved").code == 0
        assert "there are a, b" in run("test-alert", "--config", config, "--webhook", "c").err
    firing, resolved = map(AlertMessage.model_validate, well.accepted)
    assert (firing.state, resolved.state, firing.key) == ("firing", "resolved", resolved.key)
    assert "no webhook is set up" in run("test-alert").err
