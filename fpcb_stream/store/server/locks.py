"""File locks, which the system releases however their holder ends."""

import sys
import time
from pathlib import Path
from typing import BinaryIO

from fpcb_stream.errors import ServiceError


def lock_file(path: Path, patience: float) -> BinaryIO | None:
    """The open file, locked until it is closed; None if another still holds it after `patience` seconds."""
    if sys.platform == "win32":
        raise ServiceError("Redis does not run on Windows: use WSL, or name a server with --redis-url")
    import fcntl

    deadline = time.monotonic() + patience
    file = path.open("ab")
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                file.close()
                return None
            time.sleep(0.05)
        else:
            return file
