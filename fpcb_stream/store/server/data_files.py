"""The private server's files: which program wrote them, and why one could not start on them."""

import re
import shlex
import shutil
from contextlib import suppress
from pathlib import Path

from fpcb_stream.store.server.programs import Release, release_of

_WRITER_FILE = "redis.writer"
_SNAPSHOT_HEADER_BYTES = 128  # its first fields are the versions
_FULL_DISK_BYTES = 65_536


def writer_of(folder: Path) -> Release | None:
    """The server that last ran here, or failing a note of that, the one that made the log's snapshot."""
    for path in (folder / _WRITER_FILE, *sorted(folder.glob("appendonlydir/*.base.rdb"))):
        with suppress(OSError), path.open("rb") as file:
            # An early Valkey's snapshot gives a Redis version too.
            if found := re.findall(
                rb"(redis|valkey)-ver.(\d+)\.(\d+)", file.read(_SNAPSHOT_HEADER_BYTES), re.S
            ):
                family, major, minor = max(found)
                return Release(family.decode(), (int(major), int(minor)))
    return None


def note_writer(folder: Path, program: Path) -> None:
    """The snapshot alone would not do: a later program may have added commands that an earlier one lacks."""
    if release := release_of(program):
        with suppress(OSError):  # a full disk must not keep the data from being read
            (folder / _WRITER_FILE).write_text(
                f"{release.family}-ver {release.version[0]}.{release.version[1]}\n"
            )


def why_not_started(log_path: Path, program: Path) -> str:
    """One line with the cause, and the cure where it is known."""
    folder, log = log_path.parent, log_path.read_text(errors="replace")
    # The log ends with the cause, and then a line that says that Redis is giving up.
    lines = [line.partition(" # ")[2] or line for line in log.splitlines() if line.strip()]
    last_words = " ".join(lines[-2:]) or "it gave no reason"
    writer, release = writer_of(folder), release_of(program)
    if "No space left" in log or shutil.disk_usage(folder).free < _FULL_DISK_BYTES:
        return f"the disk that holds {folder} is full: free some space, or move the folder and set data_dir"
    if writer and release and not release.can_load(writer):
        return (
            f"the data in {folder} was written by {writer}, and {program} is {release}: put {writer} "
            f"or later on PATH ({last_words})"
        )
    if "-check-aof" in last_words:
        checker = program.with_name(program.name.replace("server", "check-aof"))
        command = shlex.join(
            [str(checker), "--fix", str(folder / "appendonlydir" / "appendonly.aof.manifest")]
        )
        return (
            f"its append-only file is damaged, as a power cut can leave it. Copy {folder} to a safe place, "
            f"then run `{command}`, which drops everything from the damage on"
        )
    return last_words
