"""The keys that every connector takes for TLS."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from fpcb_stream.settings.section import Section


class TlsSettings(Section):
    """Files in PEM: the authority of the peer's certificate, and a client certificate with its key."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    @model_validator(mode="after")
    def _key_has_certificate(self) -> Self:
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self
