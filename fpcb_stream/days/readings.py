"""Raw readings of one series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from fpcb_stream.arrays import FloatArray, IntArray


class ReadingSource(Protocol):
    """Readings that can be looked up by time, wherever they are kept."""

    def between(self, start: int, end: int) -> "Readings":
        """Those at or after `start`, and before `end`."""

    def first_from(self, start: int) -> int | None:
        """The instant of the first value at or after `start`."""


@dataclass(frozen=True, eq=False)
class Readings:
    """Ascending, distinct instants and their values. NaN marks an instant that was withdrawn."""

    instants: IntArray
    values: FloatArray

    @classmethod
    def from_rows(cls, instants: ArrayLike, values: ArrayLike) -> "Readings":
        """Sort, and keep the last row of each instant.

        >>> Readings.from_rows([20, 10, 20], [1.0, 2.0, 3.0]).values.tolist()
        [2.0, 3.0]
        """
        instants, values = np.array(instants, np.int64), np.array(values, np.float64)
        if np.count_nonzero(instants[1:] <= instants[:-1]):
            instants, last_rows = np.unique(instants[::-1], return_index=True)
            values = values[::-1][last_rows]
        return cls(instants, values)

    @classmethod
    def joined(cls, runs: Sequence["Readings"]) -> "Readings":
        """Join one or more runs, each of which is later than the one before."""
        return cls(
            np.concatenate([run.instants for run in runs]), np.concatenate([run.values for run in runs])
        )

    def __len__(self) -> int:
        return len(self.instants)

    def between(self, start: int, end: int) -> "Readings":
        first, stop = self.instants.searchsorted((start, end)).tolist()
        return Readings(self.instants[first:stop], self.values[first:stop])

    def first_from(self, start: int) -> int | None:
        for row in range(int(np.searchsorted(self.instants, start)), len(self)):
            if not np.isnan(self.values[row]):
                return int(self.instants[row])
        return None
