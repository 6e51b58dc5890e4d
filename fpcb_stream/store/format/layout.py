"""What every part of the store shares: the connection, the keys, and the namespace's format."""

from collections.abc import Mapping
from typing import NamedTuple

from fpcb_stream.errors import ServiceError
from fpcb_stream.model.head import MODEL_VERSION
from fpcb_stream.settings import Settings
from fpcb_stream.store.format.keys import Keys, shard_of
from fpcb_stream.store.transport.commands import Command, call
from fpcb_stream.store.transport.connection import Connection

FORMAT_VERSION = 3


class Versions(NamedTuple):
    """What a namespace says of itself. Each is 0 if no service has run on it."""

    format: int
    model: int  # every series has been brought up to it


class Layout:
    """One namespace of one Redis: its connection, its keys' names, its format version and its shards."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self.connection = connection
        self.client = connection.client
        self.settings = settings
        self.keys = Keys(settings.namespace)
        self.shards = settings.shards
        self.declared = False  # whether, when it was last read, the stored format had this many shards

    def shard_of(self, name: str) -> int:
        return shard_of(name, self.shards)

    def count_commands(self, increments: Mapping[str, int]) -> list[Command]:
        """What adds these to the service's counters, for any round trip to carry. Empty if all are zero."""
        pairs = [part for pair in increments.items() if pair[1] for part in pair]
        return [call("count", [self.keys.counters], pairs)] if pairs else []

    def check(self) -> bool:
        """Refuse a namespace of any other format. Return whether a service has run on it."""
        if 0 < (version := self.versions().format) < FORMAT_VERSION:
            raise ServiceError(
                f"namespace {self.keys.namespace!r} at {self.connection.address} still has format version "
                f"{version}: stop the old service and start this release's, which upgrades it"
            )
        return version > 0

    def versions(self) -> Versions:
        """Read the namespace's format, refuse a newer one, and take up its number of shards."""
        stored = self.client.hgetall(self.keys.format)
        if (version := int(stored.get(b"version", 0))) > FORMAT_VERSION:
            raise ServiceError(
                f"namespace {self.keys.namespace!r} at {self.connection.address} has format version "
                f"{version}, and this release reads up to {FORMAT_VERSION}: upgrade fpcb-stream"
            )
        # Shards are only ever added, or what waits in the others would be lost.
        counts = [int(field.removeprefix(b"shards:")) for field in stored if field.startswith(b"shards:")]
        self.shards = max([self.shards, *counts])
        self.declared = self.shards in counts
        return Versions(version, int(stored.get(b"model", 0)))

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

    def create(self) -> None:
        """Mark a namespace that has no format yet as this release's, before any state is written to it."""
        self.connection.run(
            "create_format", [self.keys.format], FORMAT_VERSION, MODEL_VERSION, replicated=True
        )
