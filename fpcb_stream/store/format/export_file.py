"""The export file: JSON lines. A header, a line for each series, and a last line that counts them."""

import base64
import json
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

from fpcb_stream.errors import InputError
from fpcb_stream.store.format.layout import FORMAT_VERSION
from fpcb_stream.store.series.transfer import Snapshot

_FORMAT = "fpcb-stream export"


def write_snapshots(file: TextIO, snapshots: Iterable[Snapshot]) -> int:
    """Return how many were written."""
    print(json.dumps({"format": _FORMAT, "version": FORMAT_VERSION}), file=file)
    count = 0
    for snapshot in snapshots:
        count += 1
        keys = {
            "hashes": {
                part: {field.decode(): _encode(value) for field, value in fields.items()}
                for part, fields in snapshot.hashes.items()
            },
            "lists": {part: [_encode(item) for item in items] for part, items in snapshot.lists.items()},
            "strings": {part: _encode(blob) for part, blob in snapshot.strings.items()},
        }
        print(json.dumps({"series": snapshot.name, **keys, "crc32": _checksum(keys)}), file=file)
    print(json.dumps({"count": count}), file=file)
    return count


def read_snapshots(file: Iterable[str]) -> Iterator[Snapshot]:
    """Raise InputError, at the latest after the last series, if the file is not whole."""
    lines = ((number, line) for number, line in enumerate(file, start=1) if line.strip())
    _check_header(next(lines, (1, ""))[1])
    for count, (number, line) in enumerate(lines):
        try:
            entry = json.loads(line)
            if entry == {"count": count}:
                break
            snapshot = _parse(entry)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"line {number} is damaged or cut short") from None
        yield snapshot
    else:
        raise InputError("it is cut short")
    if extra := next(lines, None):
        raise InputError(f"line {extra[0]} comes after its end; import each export by itself")


def _check_header(line: str) -> None:
    try:
        header = json.loads(line)
        version = int(header["version"]) if header["format"] == _FORMAT else None
    except (ValueError, KeyError, TypeError):
        version = None
    if version is None:
        raise InputError("it was not written by `fpcb-stream export`; for a file of readings, use `send`")
    if version > FORMAT_VERSION:
        raise InputError(
            f"it has format version {version}, and this release reads up to {FORMAT_VERSION}: "
            "upgrade fpcb-stream"
        )


def _parse(entry: dict[str, Any]) -> Snapshot:
    if _checksum({kind: entry[kind] for kind in ("hashes", "lists", "strings")}) != entry["crc32"]:
        raise ValueError
    return Snapshot(
        entry["series"],
        {
            part: {field.encode(): base64.b64decode(value) for field, value in fields.items()}
            for part, fields in entry["hashes"].items()
        },
        {part: [base64.b64decode(item) for item in items] for part, items in entry["lists"].items()},
        {part: base64.b64decode(blob) for part, blob in entry["strings"].items()},
    )


def _encode(value: bytes) -> str:
    return base64.b64encode(value).decode()


def _checksum(keys: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(keys, sort_keys=True).encode())
