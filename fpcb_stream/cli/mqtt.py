"""`mqtt`."""

from typing import Any

import click

from fpcb_stream.cli.options import with_settings
from fpcb_stream.cli.processes import stop_on_signals
from fpcb_stream.connectors.mqtt.bridge import Bridge, check_settings
from fpcb_stream.errors import InputError
from fpcb_stream.settings import Settings
from fpcb_stream.store import open_store


@click.command("mqtt")
@click.option("--broker", metavar="URL", help="HOST[:PORT], or an mqtt://, mqtts://, ws:// or wss:// URL.")
@click.option(
    "--topic", "topics", metavar="FILTER", multiple=True, help="Read it; may hold + and #, and be repeated."
)
@click.option(
    "--series",
    metavar="NAME",
    multiple=True,
    help="Once, or once for each --topic. {1} is the first wildcard, {topic} the topic, {value} the "
    "value's path, and {.a.b} a field of the payload. Default: the topic.",
)
@click.option(
    "--value", metavar="PATH", multiple=True, help="In a JSON payload, as in ENERGY.Power; may be repeated."
)
@click.option("--time", metavar="PATH", help="In a JSON payload. Default: when the message arrives.")
@click.option("--timezone", metavar="ZONE", help="Of the device's local times. Default: that of the series.")
@click.option(
    "--skip-missing", is_flag=True, help="Pass over a payload that lacks the value; do not reject it."
)
@click.option(
    "--username", metavar="NAME", help="The password is FPCB_MQTT__PASSWORD, or in --password-file."
)
@click.option("--password-file", metavar="FILE", help="A file that holds only the password.")
@click.option(
    "--ca-file", metavar="FILE", help="The authority of the broker's certificate. Default: the system's."
)
@click.option("--cert-file", metavar="FILE", help="A client certificate.")
@click.option("--key-file", metavar="FILE", help="Its key.")
@click.option(
    "--client-id", metavar="ID", help="Names the session; one for each bridge. Default: NAMESPACE-bridge."
)
@click.option("--protocol", type=click.Choice(["auto", "5", "3.1.1"]), help="Default: 5, or else 3.1.1.")
@click.option("--publish/--no-publish", default=None, help="Publish bands and alerts. Default: yes.")
@click.option("--prefix", metavar="TOPIC", help="Of what is published. Default: the namespace.")
@click.option("--home-assistant", is_flag=True, default=None, help="Announce each series as a device there.")
@click.option("--discovery-prefix", metavar="TOPIC", help="Home Assistant's. Default: homeassistant.")
@with_settings
def mqtt(settings: Settings, topics: tuple[str, ...], series: tuple[str, ...], **flags: Any) -> None:
    """Take readings from an MQTT broker, and publish bands and alerts to it.

    \b
    fpcb-stream mqtt --broker localhost --topic 'home/+/power' --series '{1}'
    """
    shared = {
        key: given for key in ("value", "time", "timezone", "skip_missing") if (given := flags.pop(key))
    }
    keys = {key: given for key, given in flags.items() if given is not None}
    if topics:
        if len(series) not in (0, 1, len(topics)):
            raise InputError("give --series once, or once for each --topic")
        names = series if len(series) > 1 else (series or (None,)) * len(topics)
        keys["topics"] = [
            {"topic": t, "series": name, **shared} for t, name in zip(topics, names, strict=True)
        ]
    elif series or shared:
        raise InputError(f"--{next(iter(shared), 'series').replace('_', '-')} needs --topic")
    settings = settings.replace(mqtt=settings.mqtt.model_dump(exclude_unset=True) | keys)
    check_settings(settings)
    with open_store(settings) as store:
        bridge = Bridge(store, settings)
        stop_on_signals(bridge.stopping)
        bridge.run()
