"""Reads CSV and other delimited text, detecting its encoding and its separator."""

import codecs
import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from fpcb_stream.errors import InputError
from fpcb_stream.files.cells.numbers import is_number
from fpcb_stream.files.cells.timestamps import is_dated
from fpcb_stream.files.table import Row, Table, strip

# In order of preference: a comma or a space is also found inside the cells of files that use another.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_BLOCK = 1 << 18
_LONGEST_CELL_LINES = 20


def detect_encoding(path: Path) -> str:
    with path.open("rb") as file:
        block = file.read(_BLOCK)
        for mark, encoding in _MARKS.items():
            if block.startswith(mark):
                return encoding
        even, odd = block[::2].count(0), block[1::2].count(0)
        if max(even, odd) > len(block) / 4 > 10 * min(even, odd):
            return "utf-16-le" if odd > even else "utf-16-be"
        if len(re.findall(rb"[\x01-\x08\x0e-\x19]", block[:4096])) > len(block[:4096]) / 50:
            raise InputError("is not text; the formats read are CSV, JSON Lines, xlsx and Parquet")
        decoder = codecs.getincrementaldecoder("utf-8")()
        while block:
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return _legacy_encoding(block)
            block = file.read(_BLOCK)
    return "utf-8"


def _legacy_encoding(block: bytes) -> str:
    text = b"\n".join(islice((line for line in block.splitlines() if not line.isascii()), 200))
    # Western text has a lone accent here and there, which is too little for statistics to place.
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){2}", text):
        return "cp1252"
    from charset_normalizer import from_bytes

    usual = ["cp932", "gb18030", "cp949", "big5", "euc_jp", "cp1250", "cp1251", "cp1252", "cp1253", "cp1255"]
    best = from_bytes(text, cp_isolation=usual).best()
    return best.encoding if best else "cp1252"


def open_text(path: Path, encoding: str) -> io.TextIOWrapper:
    try:
        codec = "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding
        return path.open(encoding=codec, errors="replace")
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not known; try utf-8, cp1252 or shift_jis") from None


def delimited_table(path: Path, encoding: str, pattern: str | None) -> Table:
    with open_text(path, encoding) as file:
        lines = list(islice((line for line in file if line.strip()), 400))
    separator = _detect_separator(lines, pattern)

    def rows() -> Iterator[Row]:
        with open_text(path, encoding) as file:
            yield from split_rows(file, separator)

    return Table(rows, f"{encoding} text with {_SEPARATORS[separator]}", separator)


def _detect_separator(lines: list[str], pattern: str | None) -> str:
    """The separator that makes dates cells of their own; or, where there are no dates, numbers."""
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
    """As `csv.reader`, except that a quote left open spoils one row and not the rest of the file."""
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
