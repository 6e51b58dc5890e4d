"""The web server's settings."""

import re
from typing import Any

from pydantic import Field, SecretStr, field_validator

from fpcb_stream.settings.section import Section


class WebSettings(Section):
    """The `[web]` table. docs/http.md describes each key."""

    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65535)
    token: SecretStr | None = None
    allowed_hosts: tuple[str, ...] = ()
    body_bytes: int = Field(default=10_000_000, ge=1024)
    batch_readings: int = Field(default=50_000, ge=1)
    metrics_series: int = Field(default=100, ge=0)

    @field_validator("token")
    @classmethod
    def _fits_a_header(cls, token: SecretStr | None) -> SecretStr | None:
        if token is not None and not re.fullmatch(r"[!-~]+", token.get_secret_value()):
            raise ValueError("must be printable ASCII with no spaces, and not empty")
        return token

    @field_validator("allowed_hosts", mode="before")
    @classmethod
    def _from_environment(cls, hosts: Any) -> Any:
        return hosts.replace(",", " ").split() if isinstance(hosts, str) else hosts
