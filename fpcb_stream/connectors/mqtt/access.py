"""What it takes to reach the broker: its address, credentials and certificates."""

import ssl
from dataclasses import dataclass, field
from typing import Self

from fpcb_stream.connectors.credentials import read_secret, tls_context
from fpcb_stream.errors import InputError
from fpcb_stream.settings import Settings
from fpcb_stream.settings.mqtt import Broker


@dataclass(frozen=True)
class Access:
    """The settings of a connection, with their files read."""

    broker: Broker
    client_id: str
    protocol: str
    keepalive_seconds: int
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        mqtt = settings.mqtt
        if mqtt.address is None:
            raise InputError("no broker: give --broker, such as --broker mqtt://localhost:1883")
        username, password = mqtt.url_credentials
        username = mqtt.username or username
        if mqtt.password_file is not None:
            password = read_secret("mqtt.password_file", mqtt.password_file)
        elif mqtt.password is not None:
            password = mqtt.password.get_secret_value()
        if password is not None and username is None:
            raise InputError("mqtt: a password needs a username (--username)")
        return cls(
            broker=mqtt.address,
            client_id=mqtt.client_id or f"{settings.namespace}-bridge",
            protocol=mqtt.protocol,
            keepalive_seconds=mqtt.keepalive_seconds,
            username=username,
            password=password,
            tls=tls_context("mqtt", mqtt) if mqtt.address.secure else None,
        )
