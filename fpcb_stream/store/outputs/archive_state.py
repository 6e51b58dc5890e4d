"""What Redis knows of a namespace's archive."""

from fpcb_stream.store.format.layout import Layout


class ArchiveState:
    """Which archive the namespace is written to."""

    def __init__(self, layout: Layout) -> None:
        self._client, self._key = layout.client, f"{layout.keys.namespace}:archive"

    def identity(self) -> str | None:
        """The archive's random name; None if no archiver has run."""
        identity = self._client.hget(self._key, "id")
        return identity.decode() if identity else None
