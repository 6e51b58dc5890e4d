"""The archive's settings."""

from typing import Annotated

from pydantic import AfterValidator, Field

from fpcb_stream.settings.section import Section

_SCHEMES = ("postgresql://", "postgres://", "postgresql+psycopg://", "sqlite:///")


def _supported(url: str) -> str:
    # The URL may hold a password, so no message repeats it.
    if not url.startswith(_SCHEMES):
        raise ValueError("must begin with postgresql:// or sqlite:///")
    if not url.startswith("sqlite") and url.count("@") > 1:
        raise ValueError("write an @ in the user's name or the password as %40")
    return url


ArchiveUrl = Annotated[str, AfterValidator(_supported)]


class ArchiveSettings(Section):
    """The `[archive]` table. docs/archive.md describes each key."""

    keep_days: int | None = Field(default=None, ge=1, le=100_000)
    # A month of bands for 10,000 series, which takes about 2.5 GB of Redis' memory.
    backlog_entries: int = Field(default=300_000, ge=1)
