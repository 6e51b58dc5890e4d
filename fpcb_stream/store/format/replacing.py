"""Replaces an export or a saved model in one step, so that a failure leaves the earlier one whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A new file, which takes the place and the permissions of any at `path` once it is whole and on disk."""
    target = path.resolve()
    draft = target.parent / f".{target.name[:50]}.{os.getpid()}.part"
    try:
        with draft.open("w", encoding="utf-8") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
