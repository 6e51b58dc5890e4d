"""Opens a path or standard input as a table. The format is told by the content, never by the name."""

import re
import shutil
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from xopen import xopen

from fpcb_stream.days.rows import Skips, quote
from fpcb_stream.errors import InputError
from fpcb_stream.files.formats.binary import parquet_table, workbook_table
from fpcb_stream.files.formats.delimited import delimited_table, detect_encoding, open_text
from fpcb_stream.files.formats.json_tables import json_table
from fpcb_stream.files.layouts.blocks import likely_readings, one_table
from fpcb_stream.files.options import FileOptions
from fpcb_stream.files.table import CellTable, FirstTable, Part, Selection

_ZIP = b"PK\x03\x04"
_DEEPEST = 4  # layers of packing: enough for a compressed file in a compressed tar archive
_MOST_MEMBERS = 100
_SYSTEM_FILE = re.compile(r"/$|(?:^|/)(?:__MACOSX/|\._|\.DS_Store$|Thumbs\.db$)")
# Files that describe the readings may have dated rows too, such as a list of a station's outages.
_DESCRIPTION = re.compile(r"(?:^|/)[^/]*(?:meta_?dat|read_?me|legend|licen[cs]e)[^/]*$", re.IGNORECASE)


@contextmanager
def open_table(name: str, options: FileOptions, skips: Skips) -> Iterator[CellTable]:
    """The one table of a file that `options` choose. `skips` receives what the format itself leaves out."""
    with ExitStack() as cleanup:
        with _unpacking():
            path = _rereadable(name, cleanup)
        selection = Selection(options)
        table = _Opener(options, selection, skips, cleanup).open(path)
        yield table if selection.number is None else one_table(table, selection, options.date_pattern)


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each decompressor has errors of its own for a damaged file
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _rereadable(name: str, cleanup: ExitStack) -> Path:
    """The file's path, or that of a copy if it is a pipe, since it is read more than once."""
    if name == "-":
        return _copy(sys.stdin.buffer, cleanup)
    if Path(name).is_file():
        return Path(name)
    with open(name, "rb") as pipe:
        return _copy(pipe, cleanup)


@dataclass(frozen=True)
class _Opener:
    """Unpacks a file and hands it to the reader of its format. Temporary files last until `cleanup`."""

    options: FileOptions
    selection: Selection
    skips: Skips
    cleanup: ExitStack

    def open(self, path: Path, depth: int = 0) -> CellTable:
        if depth > _DEEPEST:
            raise InputError("is packed too many times over; unpack it")
        with _unpacking():
            with path.open("rb") as file:
                magic = file.read(265)
            unpacked = self._unpacked(path, magic)
        if isinstance(unpacked, Path):
            return self.open(unpacked, depth + 1)
        if unpacked is not None:
            return self._member(unpacked, depth + 1)
        if magic.startswith(_ZIP):
            return workbook_table(path, self.options.sheet, self.selection, self.cleanup)
        if magic.startswith(b"PAR1"):
            return parquet_table(path)
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("is an old or password-protected Excel file; save it as xlsx or CSV")
        return self._text(path)

    def _unpacked(self, path: Path, magic: bytes) -> Path | dict[str, Path] | None:
        """The content of a compressed file, the members of an archive, or None for any other file."""
        # Opened by descriptor, the file has no name that xopen could prefer to its content.
        with (
            path.open("rb") as named,
            open(named.fileno(), "rb", closefd=False) as file,
            xopen(file, "rb", threads=0) as stream,
        ):
            if stream is not file:
                return _copy(stream, self.cleanup)
        if magic[257:263] in (b"ustar\0", b"ustar "):
            with tarfile.open(path) as tar:
                return self._copy_members([item.name for item in tar if item.isfile()], tar.extractfile)
        if not magic.startswith(_ZIP):
            return None
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            if "mimetype" in names:
                raise InputError("is an OpenDocument file; save it as xlsx or CSV")
            return None if "[Content_Types].xml" in names else self._copy_members(names, archive.open)

    def _copy_members(self, names: list[str], open_member: Callable[[str], Any]) -> dict[str, Path]:
        names = [name for name in names if not _SYSTEM_FILE.search(name)]
        names = [name for name in names if not _DESCRIPTION.search(name)] or names
        if not 0 < len(names) <= _MOST_MEMBERS:
            raise InputError(f"is an archive of {len(names):,} files; unpack it and name one")
        members = {}
        for name in names:
            with open_member(name) as stream:
                members[name] = _copy(stream, self.cleanup)
        return members

    def _member(self, members: Mapping[str, Path], depth: int) -> CellTable:
        """The file of an archive that has readings."""
        names = list(members)
        if len(names) > 1:
            tables, faults = {}, {}
            for name, path in members.items():
                # Any table of the member will do to show that it has readings.
                trial = replace(self, selection=FirstTable(), skips=Skips())
                try:
                    tables[name] = trial.open(path, depth)
                except InputError as error:
                    faults[name] = f"{quote(name)} {error}"
            if not tables:
                raise InputError(
                    f"is an archive with no file of readings: {'; '.join([*faults.values()][:3])}"
                )
            names = likely_readings(tables)
        name = self.selection.one(
            [Part(name, name) for name in names], "files that may hold readings"
        ).content
        table = self.open(members[name], depth)
        return replace(table, description=f"{quote(name)} in the archive, {table.description}")

    def _text(self, path: Path) -> CellTable:
        encoding = self.options.encoding or detect_encoding(path)
        with open_text(path, encoding) as file:
            start = file.read(4096).lstrip()
        if not start and path.stat().st_size < 4096:
            raise InputError("is empty")
        if re.match(r"\{\s*[\"}]|\[\s*[\[\]{\"\d]", start):
            return json_table(path, encoding, self.selection)
        if re.match(r"(?:(?:```|//|#).*\s*)++\[?\s*\{\s*\"", start):
            raise InputError("is JSON after a comment or a code fence, which JSON does not allow; remove it")
        if re.match(r"<(?:!doctype html|html)|%PDF", start, re.IGNORECASE):
            raise InputError("is HTML or PDF, not a table; export it as CSV")
        if re.match(r"<(?:\?xml|!--|!doctype|(?:\w+:)?(?:feed|entry|IntervalBlock)\b)", start, re.IGNORECASE):
            from fpcb_stream.files.formats.green_button import green_button_table  # XML is slow to import

            return green_button_table(path, encoding, self.selection, self.skips)
        if re.match(r"(?:#.*\s*)*[^\s;\"]+ [^\s=]+=\S+ \d{10,19}\s", start):
            raise InputError("is InfluxDB line protocol, not a table; post it to /v1/readings of `serve`")
        return delimited_table(path, encoding, self.options.date_format)


def _copy(stream: IO[bytes], cleanup: ExitStack) -> Path:
    path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fpcb-"))) / "input"
    with path.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return path
