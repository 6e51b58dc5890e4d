"""What it takes to reach the broker: its address, credentials and certificates."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn, Self

from fpcb_stream.errors import InputError
from fpcb_stream.settings import Settings
from fpcb_stream.settings.mqtt import Broker, MqttSettings


@dataclass(frozen=True)
class Access:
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
            password = _read_password(mqtt.password_file.expanduser())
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
            tls=_tls_context(mqtt) if mqtt.address.secure else None,
        )


def _read_password(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"mqtt.password_file: cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"mqtt.password_file: {path} is not UTF-8 text") from None


def _tls_context(mqtt: MqttSettings) -> ssl.SSLContext:
    authority, certificate, key = (
        path and path.expanduser() for path in (mqtt.ca_file, mqtt.cert_file, mqtt.key_file)
    )
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"mqtt.ca_file: cannot use {authority}: {_fault(error, 'a certificate')}") from None
    if certificate is not None:
        try:
            context.load_cert_chain(certificate, key, password=_refuse_encrypted_key)
        except OSError as error:
            files = f"{certificate} with {key}" if key else certificate
            fault = _fault(error, "a certificate with its own key")
            raise InputError(f"mqtt.cert_file: cannot use {files}: {fault}") from None
    return context


def _fault(error: OSError, wanted: str) -> str:
    return f"not {wanted}, in PEM" if isinstance(error, ssl.SSLError) else str(error.strerror)


def _refuse_encrypted_key() -> NoReturn:
    raise InputError("mqtt.key_file: the key is encrypted; give one that has no passphrase")
