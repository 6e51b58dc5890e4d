"""What every part of the store shares: the connection, the keys, and the namespace's format."""

from fpcb_stream.errors import ServiceError
from fpcb_stream.settings import Settings
from fpcb_stream.store.format.keys import Keys, shard_of
from fpcb_stream.store.transport.connection import Connection

FORMAT_VERSION = 2


class Layout:
    """One namespace of one Redis: its connection, its keys' names, its format version and its shards."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.connection = connection
        self.client = connection.client
        self.settings = settings
        self.keys = Keys(settings.namespace)
        self.shards = settings.shards
        # As of the last `check`:
        self.version: int | None = None  # None if no service has run here
        self.declared = False  # the stored format has this many shards

    def shard_of(self, name: str) -> int:
        return shard_of(name, self.shards)

    def check(self) -> bool:
        """Refuse a newer format and take up the stored number of shards. Return whether there is a format."""
        stored = self.client.hgetall(self.keys.format)
        version = self.version = int(stored[b"version"]) if b"version" in stored else None
        if version is not None and version > FORMAT_VERSION:
            raise ServiceError(
                f"namespace {self.keys.namespace!r} at {self.connection.address} has format version "
                f"{version}, and this release reads up to {FORMAT_VERSION}: upgrade fpcb-stream"
            )
        # Shards are only ever added, or what waits in the others would be lost.
        counts = [int(field.removeprefix(b"shards:")) for field in stored if field.startswith(b"shards:")]
        self.shards = max([self.shards, *counts])
        self.declared = self.shards in counts
        return version is not None

    def delete_namespace(self) -> None:
        """For a throw-away namespace on a server that outlives it."""
        for key in self.client.scan_iter(f"{self.keys.namespace}:*", count=1000):
            self.client.unlink(key)

    def declare(self) -> None:
        """Write the number of shards, ahead of anything that is put on them."""
        self.check()
        if not self.declared:
            self.connection.run("note", [self.keys.format], f"shards:{self.shards}", 1, replicated=True)
            self.declared = True

    def upgrade(self) -> None:
        """Raise the format to this release's, which stops older processes. Only the service may."""
        self.declare()
        if self.version != FORMAT_VERSION:
            self.connection.run("raise_format", [self.keys.format], FORMAT_VERSION, replicated=True)
            self.client.unlink(self.keys.format_1_failures)
            self.check()

    def require_current(self) -> None:
        """Refuse to write state that a service of an older release, which may be running, could not read."""
        if self.check() and self.version != FORMAT_VERSION:
            raise ServiceError(
                f"namespace {self.keys.namespace!r} still has format version {self.version}: "
                "start this release's service on it first"
            )
        self.upgrade()
