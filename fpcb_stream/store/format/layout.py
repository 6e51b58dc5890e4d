"""What every part of the store shares: the connection, the keys, and the namespace's format."""

from fpcb_stream.errors import ServiceError
from fpcb_stream.settings import Settings
from fpcb_stream.store.format.keys import Keys, shard_of
from fpcb_stream.store.transport.connection import Connection

FORMAT_VERSION = 1


class Layout:
    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.connection = connection
        self.client = connection.client
        self.settings = settings
        self.keys = Keys(settings.namespace)
        self.shards = settings.shards
        self.declared = False  # the stored format has this many shards, as of the last `check`

    def shard_of(self, name: str) -> int:
        return shard_of(name, self.shards)

    def check(self) -> bool:
        """Refuse a newer format and take up the stored number of shards. Return whether there is a format."""
        stored = self.client.hgetall(self.keys.format)
        version = int(stored.get(b"version", FORMAT_VERSION))
        if version > FORMAT_VERSION:
            raise ServiceError(
                f"namespace {self.keys.namespace!r} at {self.connection.address} has format version "
                f"{version}, and this release reads up to {FORMAT_VERSION}: upgrade fpcb-stream"
            )
        # Shards are only ever added, or what waits in the others would be lost.
        counts = [int(field.removeprefix(b"shards:")) for field in stored if field.startswith(b"shards:")]
        self.shards = max([self.shards, *counts])
        self.declared = b"version" in stored and self.shards in counts
        return b"version" in stored

    def delete_namespace(self) -> None:
        """For a throw-away namespace on a server that outlives it."""
        for key in self.client.scan_iter(f"{self.keys.namespace}:*", count=1000):
            self.client.unlink(key)

    def declare(self) -> None:
        """Write the format, ahead of any other state."""
        if not self.check():
            self.connection.run("note", [self.keys.format], "version", FORMAT_VERSION)
        if not self.declared:
            self.connection.run("note", [self.keys.format], f"shards:{self.shards}", 1, replicated=True)
            self.declared = True
