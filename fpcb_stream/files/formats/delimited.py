"""Reads CSV and other delimited text, detecting its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.numbers import is_number
from fpcb_stream.files.cells.timestamps import is_dated
from fpcb_stream.files.table import CellTable, Row, strip

# In order of preference: a comma or a space is also found inside the cells of files that use another.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_UNICODE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_NON_LATIN = ["cp932", "gb18030", "cp949", "big5", "euc_jp", "cp1250", "cp1251", "cp1253", "cp1255"]
_NON_LATIN_WORD = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}")
_SAMPLE_BYTES = 1 << 18
_LONGEST_CELL_LINES = 20


def detect_encoding(path: Path) -> str:
    """Return a text file's encoding, going by the first part of it that is not plain ASCII."""
    with path.open("rb") as file:
        start = file.read(_SAMPLE_BYTES)
        blocks = chain([start], iter(partial(file.read, _SAMPLE_BYTES), b""))
        sample = next((block for block in blocks if not block.isascii()), start)
    # The figures of a table drown its few words. Left to itself, the library takes "Preis €" in UTF-8, and
    # "°C" in Windows-1252, for Japanese. So it is offered only the encodings that the bytes leave open.
    if b"\0" not in start[:16] and "\ufffd" not in sample.decode(errors="replace")[:-1]:
        return "utf-8"
    from charset_normalizer import from_bytes  # imported late, as most files never need it

    pages = ["cp1252", *_NON_LATIN] if _NON_LATIN_WORD.search(sample) else ["cp1252"]
    if best := from_bytes(sample, cp_isolation=_UNICODE + pages, threshold=1).best():
        return codecs.lookup(best.encoding).name
    raise InputError("is not text in a known encoding; give --encoding, or use CSV, JSON, xlsx or Parquet")


def open_text(path: Path, encoding: str) -> io.TextIOWrapper:
    try:
        codec = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
        return path.open(encoding=codec, errors="replace")
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not known; try utf-8, cp1252 or shift_jis") from None


def delimited_table(path: Path, encoding: str, pattern: str | None) -> CellTable:
    with open_text(path, encoding) as file:
        lines = list(islice((line for line in file if line.strip()), 400))
    separator = _detect_separator(lines, pattern)

    def rows() -> Iterator[Row]:
        with open_text(path, encoding) as file:
            yield from split_rows(file, separator)

    return CellTable(rows, f"{encoding} text with {_SEPARATORS[separator]}", separator)


def _detect_separator(lines: list[str], pattern: str | None) -> str:
    """Return the separator that puts the most dates in cells of their own, or else the most numbers."""
    sample = lines[:: max(1, len(lines) // 60)] + lines[-1:]
    splits = {
        separator: [[strip(cell) for cell in cells[:60]] for _, cells in split_rows(iter(sample), separator)]
        for separator in _SEPARATORS
    }
    dated = {
        separator: sum(len(cells) > 1 and any(is_dated(cell, pattern) for cell in cells) for cells in rows)
        for separator, rows in splits.items()
    }
    numeric = {
        separator: sum(sum(map(is_number, cells)) for cells in rows if len(cells) > 1)
        for separator, rows in splits.items()
    }
    # Spaces set a date apart from its own clock, which shows nothing unless they also yield numbers.
    if numeric[" "] < max(1, dated[" "] / 4) or numeric[" "] <= max(numeric[mark] for mark in "\t;|,"):
        del dated[" "], numeric[" "]
    scores = dated if max(dated.values()) > len(sample) / 8 else numeric
    best = max(scores.values())
    if not best:
        return max("\t;|,"[::-1], key="".join(sample).count)
    return next(separator for separator, score in scores.items() if score >= 0.7 * best)


def split_rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    """Split lines as `csv.reader` does, except that an unclosed quote spoils only its own row."""
    ahead: deque[str] = deque()
    splitter = None if separator == " " else separator
    number = 0
    while line := ahead.popleft() if ahead else next(lines, ""):
        number += 1
        if '"' not in line:
            yield number, line.rstrip("\n").split(splitter)
            continue
        if line.count('"') % 2:
            ahead.extend(islice(lines, _LONGEST_CELL_LINES - len(ahead)))
            closing = next((count for count, later in enumerate(ahead, 1) if later.count('"') % 2), 0)
            records = _records([line, *islice(ahead, closing)], separator, strict=True)
            if closing and len(records) == 1:
                yield number, records[0]
                number += closing
                for _ in range(closing):
                    ahead.popleft()
                continue
        records = _records([line.rstrip("\n")], separator, strict=False)
        yield number, records[0] if records else [line]


def _records(lines: list[str], separator: str, strict: bool) -> list[list[str]]:
    try:
        return list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict))
    except csv.Error:
        return []
