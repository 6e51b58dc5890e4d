"""Sorts any number of rows in bounded memory, by way of a temporary file."""

import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fpcb_stream.arrays import BoolArray, IntArray

Records: TypeAlias = NDArray[Any]
RECORD = np.dtype([("line", "i8"), ("series", "i4"), ("time", "i8"), ("basis", "i4"), ("value", "f8")])
# In place of a value: the sensor was offline from this time on. NaN is a row that says nothing.
WITHDRAWN = -sys.float_info.max
CHUNK_ROWS = 50_000
_MARK_EVERY = 250


class Spool:
    """Rows kept on disk in sorted runs, and read back merged in order of time."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._runs: list[tuple[int, int, IntArray]] = []  # first row, row count, and every so many times
        self._size = 0

    def __len__(self) -> int:
        return self._size

    def add(self, records: Records) -> None:
        if len(records):
            run = records[np.argsort(records["time"], kind="stable")]
            self._file.seek(self._size * RECORD.itemsize)
            self._file.write(run.tobytes())
            self._runs.append((self._size, len(run), run["time"][::_MARK_EVERY].copy()))
            self._size += len(run)

    def windows(self) -> Iterator[Records]:
        """Consecutive spans of time, each sorted by series, then time, with the row that counts last.

        That is the last line with a value.
        """
        if not self._runs:
            return
        marks = np.sort(np.concatenate([marks for _, _, marks in self._runs]))
        edges = [*np.unique(marks[:: max(1, CHUNK_ROWS // _MARK_EVERY)]).tolist(), np.iinfo(np.int64).max]
        for start, end in pairwise(edges):
            window = np.concatenate([self._between(run, start, end) for run in self._runs])
            yield window[
                np.lexsort((window["line"], ~np.isnan(window["value"]), window["time"], window["series"]))
            ]

    def _between(self, run: tuple[int, int, IntArray], start: int, end: int) -> Records:
        offset, count, marks = run
        before, after = np.searchsorted(marks, (start, end)).tolist()
        first, stop = max(before - 1, 0) * _MARK_EVERY, min(after * _MARK_EVERY, count)
        self._file.seek((offset + first) * RECORD.itemsize)
        rows = np.frombuffer(self._file.read((stop - first) * RECORD.itemsize), RECORD)
        return rows[(rows["time"] >= start) & (rows["time"] < end)]


def measured(records: Records) -> BoolArray:
    """Which rows have a value."""
    values = records["value"]
    found: BoolArray = ~np.isnan(values) & (values != WITHDRAWN)
    return found


def by_series(records: Records) -> Iterator[tuple[int, Records]]:
    """Each series' number and its rows, in the order in which they stood."""
    if len(records):
        ordered = records[np.argsort(records["series"], kind="stable")]
        for rows in np.split(ordered, np.flatnonzero(np.diff(ordered["series"])) + 1):
            yield int(rows["series"][0]), rows
