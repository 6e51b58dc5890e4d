"""From a path or standard input to a table. The format is told by the content, never by the name."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from fpcb_stream.errors import InputError
from fpcb_stream.files.formats.binary import parquet_table, workbook_table
from fpcb_stream.files.formats.delimited import delimited_table, detect_encoding, open_text
from fpcb_stream.files.formats.json_rows import json_table
from fpcb_stream.files.options import FileOptions
from fpcb_stream.files.table import Table, listing

_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh9": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"


@contextmanager
def open_table(name: str, options: FileOptions) -> Iterator[Table]:
    with ExitStack() as cleanup:
        try:
            path = _unpack(_rereadable(name, cleanup), cleanup)
        except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
            raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
        yield _table(path, options, cleanup)


def _rereadable(name: str, cleanup: ExitStack) -> Path:
    """The file is read more than once, which a pipe cannot be."""
    if name == "-":
        return _copy(sys.stdin.buffer, cleanup)
    if Path(name).is_file():
        return Path(name)
    with open(name, "rb") as pipe:
        return _copy(pipe, cleanup)


def _unpack(path: Path, cleanup: ExitStack) -> Path:
    magic = _magic(path)
    for mark, decompress in _COMPRESSED.items():
        if magic.startswith(mark):
            with decompress(path) as stream:
                return _copy(stream, cleanup)
    if not magic.startswith(_ZIP):
        return path
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|\.DS_Store$", name)]
        if "[Content_Types].xml" in names:
            return path
        if "mimetype" in names:
            raise InputError("is an OpenDocument file; save it as xlsx or CSV")
        if len(names) != 1:
            raise InputError(f"is an archive of several files ({listing(names)}); unpack it and name one")
        with archive.open(names[0]) as stream:
            return _copy(stream, cleanup)


def _table(path: Path, options: FileOptions, cleanup: ExitStack) -> Table:
    magic = _magic(path)
    if magic.startswith(_ZIP):
        return workbook_table(path, options.sheet, cleanup)
    if magic.startswith(b"PAR1"):
        return parquet_table(path)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or password-protected Excel file; save it as xlsx or CSV")
    encoding = options.encoding or detect_encoding(path)
    with open_text(path, encoding) as file:
        start = file.read(4096).lstrip()
    if not start and path.stat().st_size < 4096:
        raise InputError("is empty")
    if re.match(r"(?:(?:```|//|#).*\s*)*(?:\{\s*[\"}]|\[\s*[\[\]{\"\d])", start):
        return json_table(path, encoding)
    if re.match(r"<(?:\?xml|!doctype|html|feed)|%PDF", start, re.IGNORECASE):
        raise InputError("is XML, HTML or PDF, not a table; export it as CSV")
    if re.match(r"(?:#.*\s*)*[^\s;\"]+ [^\s=]+=\S+ \d{10,19}\s", start):
        raise InputError("is InfluxDB line protocol, not a table; post it to /v1/readings of `serve`")
    return delimited_table(path, encoding, options.date_format)


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def _copy(stream: IO[bytes], cleanup: ExitStack) -> Path:
    path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="fpcb-"))) / "input"
    with path.open("wb") as file:
        shutil.copyfileobj(stream, file)
    return path
