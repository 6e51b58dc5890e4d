"""Tells a fault of Redis as a whole from a fault in the keys of one series."""

from redis.exceptions import (
    AskError,
    ClusterCrossSlotError,
    ClusterDownError,
    DataError,
    NoPermissionError,
    NoScriptError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisError,
    ResponseError,
    TryAgainError,
)

_SERVER_ERRORS = (
    AskError,
    ClusterCrossSlotError,
    ClusterDownError,
    NoPermissionError,
    NoScriptError,
    OutOfMemoryError,
    ReadOnlyError,
    TryAgainError,
)
# How the replies begin that redis-py has no class for. The rest may quote a key, so is not matched.
_SERVER_REPLIES = (
    "BUSY ",  # another client's script is running
    "MISCONF ",  # it cannot write to its disk
    "NOREPLICAS ",
    "NOGROUP ",  # it restarted empty
    "UNBLOCKED ",
    "DENIED ",  # protected mode
    "unknown command",
    "Unknown Redis command called from script",
    "Error compiling script",  # it is older than 7.0
    "The user executing the script",  # a permission is missing, in 7.0's words
    "ACL failure in script",  # and in those of later versions
    "Script attempted to ",  # a Cluster is down, or is moving the slot
)


class NotReplicatedError(RedisError):
    """A write was made, but too few replicas confirmed it."""


def is_outage(error: BaseException) -> bool:
    """Whether Redis as a whole is at fault, so that the work must wait. Other errors concern one series."""
    if isinstance(error, ResponseError):
        return isinstance(error, _SERVER_ERRORS) or str(error).startswith(_SERVER_REPLIES)
    return isinstance(error, RedisError) and not isinstance(error, DataError)
