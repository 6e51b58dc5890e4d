"""Names what is wrong with a Redis server, and the cure."""

from redis.exceptions import (
    AuthenticationError,
    ClusterCrossSlotError,
    OutOfMemoryError,
    RedisError,
    ResponseError,
)

from fpcb_stream.store.format.layout import Layout
from fpcb_stream.store.transport.commands import call
from fpcb_stream.store.transport.faults import NotReplicatedError

_PROBED_SLOTS = 32  # enough to meet each primary of a Cluster of a few


def server_fault(layout: Layout) -> str | None:
    """Why a Redis that answers can still not run the service: it is too old, sharded, or out of disk.

    The line names no address, so anyone may see it. Raises RedisError if Redis does not answer.
    """
    keys = [f"{layout.keys.namespace}:probe:{{{slot}}}" for slot in range(_PROBED_SLOTS)]
    groups = [[key] for key in keys] if layout.connection.clustered else [keys]
    try:
        layout.connection.execute([call("probe", group) for group in groups])
    except ResponseError as error:
        if fault := _fault(error):  # and not, say, a user who may only read
            return f"Redis {fault}"
    return None


def explain(error: RedisError, address: str) -> str:
    """One line for the user about this error of the Redis at `address`."""
    if fault := _fault(error):
        return f"Redis at {address} {fault}"
    if isinstance(error, OutOfMemoryError):
        return f"Redis at {address} is full (maxmemory)"
    if isinstance(error, NotReplicatedError):
        return f"Redis at {address} is short of replicas: {error}"
    if isinstance(error, ResponseError | AuthenticationError):
        return f"Redis at {address} refused: {error}"
    return f"cannot reach Redis at {address}: {error}"


def _fault(error: RedisError) -> str | None:
    text = str(error)
    if isinstance(error, ClusterCrossSlotError):
        return (
            "is sharded behind one address (CROSSSLOT): use a database with one shard, or turn on its "
            "Cluster API and write redis+cluster://"
        )
    if text.startswith("Error compiling script") and "near '#'" in text:  # the `#!lua` line is new in 7.0
        return "is older than 7.0: upgrade it, or use another Redis or Valkey of 7.0 or later"
    if text.startswith("MISCONF "):
        cause = text.partition("AOF file: ")[2].partition(" script:")[0] or "its last snapshot failed"
        return (
            f"cannot write to its disk ({cause}), and refuses all writes: free some space there, or see its "
            "log. The service then carries on by itself"
        )
    return None
