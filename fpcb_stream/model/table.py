"""A series' table of days: one fixed-width row for each day, which the model reads and the store keeps."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A column's name, its numpy type, and its shape in one row.
Column: TypeAlias = tuple[str, str, tuple[int, ...]]

DAY_TYPE_PREFIX = "type:"
_SPARE_ROWS = 32  # after a table's last, so that most new days move no other


def day_columns(slots: int, covariates: int) -> tuple[Column, ...]:
    """Return the columns that every table has, which say what was measured and known on each day."""
    return (
        ("curve", "<f8", (slots,)),  # as the model learns it: within the limits, and without exclusions
        ("covariates", "<f8", (covariates, slots)),
        ("slot_weights", "<f2", (slots,)),  # only on a day when the clocks change
        ("utc_offset", "<f4", ()),  # only for a series that follows the sun
        ("special", "|b1", ()),
        ("excluded", "|b1", ()),
        ("weekend", "|u1", ()),  # as found by that day: a bit for each weekday, and the top bit set
    )


# Other columns are added when a day first has a value for them:
#
#   measured           The whole day with no limits, where `curve` leaves some of that out.
#   own_forecast       The user's forecast, for `predictor = "external"`.
#   type:NAME          Whether the day is of one of the user's day types.
#   TRACK/error        The predictor's error, as 16-bit multiples of TRACK/error_step.
#   TRACK/standard     The network's error over its scale, as multiples of TRACK/standard_step.
#   TRACK/scores       For each level, the stretch that the band needed in order to cover the day.
#   TRACK/total, /peak Where the day's total and peak fell among the replicates'.
#
# A track is one calibrated sequence of bands, such as those of one horizon. See head.py.


def is_learned(name: str) -> bool:
    """Whether a column holds the outcomes of the model's own bands, which a rebuild makes again."""
    return "/" in name and not name.startswith(DAY_TYPE_PREFIX)


def is_score(name: str) -> bool:
    """Whether a column holds scores, which are kept for longer than the curves of a short window."""
    return is_learned(name) and name.endswith(("/scores", "/total", "/peak"))


class DayTable:
    """A row for every day from `first_day` to `last_day`, with or without data.

    `table[name]` is a column, to be read only. A cell with no value is NaN, or zero if it cannot be.

    `written` is None unless the store has asked, by making it a set, to be told which days change.

    >>> table = DayTable([("curve", "<f8", (2,))])
    >>> table.span(10, 12)
    >>> table.put(11, "curve", np.array([1.0, 2.0]))
    >>> table.span(11, 13)
    >>> table["curve"][:, 0]
    array([ 1., nan, nan])
    """

    def __init__(self, columns: Iterable[Column], first_day: int = 1, days: int = 0) -> None:
        self.columns, self.first_day = tuple(columns), first_day
        self.dtype = row_type(self.columns)
        self._names = frozenset(self.dtype.names or ())
        self._use(_blank_row(self.columns)[None].repeat(days, axis=0), days)
        self.written: set[int] | None = None

    def __len__(self) -> int:
        return len(self._records)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._read_only[name]

    def __setitem__(self, name: str, column: ArrayLike) -> None:
        self._records[name] = column
        self._note(range(self.first_day, self.last_day + 1))

    def __reduce__(self) -> tuple[Any, ...]:
        # The arrays that share its memory would each be pickled as a copy.
        return DayTable, (self.columns, self.first_day), self.data

    def __setstate__(self, data: NDArray[np.uint8]) -> None:
        self.allot(len(data))[:] = data

    @property
    def data(self) -> NDArray[np.uint8]:
        """The rows as plain bytes, which numpy copies and compares many times faster than it does records."""
        return np.ndarray((len(self), self.dtype.itemsize), np.uint8, self._room.data.toreadonly())

    @property
    def last_day(self) -> int:
        """The day of the last row."""
        return self.first_day + len(self._records) - 1

    def put(self, day: int, name: str, value: NDArray[Any] | np.generic | None) -> None:
        """Set one cell, or blank it with None. A new column takes the type and the shape of the value."""
        if name not in self._names:
            if value is None:
                return
            vars(self).update(vars(self.copy([*self.columns, (name, value.dtype.str, value.shape)])))
        column = self._records[name]
        column[day - self.first_day] = blank(column.dtype) if value is None else value
        self._note([day])

    def forget(self, names: Iterable[str], before_day: int) -> None:
        """Blank these columns on earlier days."""
        if (stop := before_day - self.first_day) > 0:
            before = self.data[:stop].copy()
            for column in (self._records[name] for name in names):
                column[:stop] = blank(column.dtype)
            self._note((self.first_day + np.flatnonzero((before != self.data[:stop]).any(axis=1))).tolist())

    def span(self, first_day: int, last_day: int) -> None:
        """Drop rows and add blank ones, so that there is one for each of these days."""
        start, stop = max(first_day, self.first_day), min(last_day, self.last_day) + 1
        start, stop = (start, stop) if start < stop else (first_day, first_day)
        kept, days = slice(start - self.first_day, stop - self.first_day), last_day + 1 - first_day
        room = self._room[kept.start :]
        if start > first_day or start == stop or len(room) < days:
            room = np.empty((days + _SPARE_ROWS, self.dtype.itemsize), np.uint8)
            room[: start - first_day] = _blank_row(self.columns)
            room[start - first_day : stop - first_day] = self._room[kept]
        room[stop - first_day : days] = _blank_row(self.columns)
        self.first_day = first_day
        self._use(room, days)
        self._note([*range(first_day, start), *range(stop, last_day + 1)])

    def copy(self, columns: Iterable[Column] | None = None) -> "DayTable":
        """Return the same days with these columns, by default its own. A column that is new is blank."""
        if columns is None:
            table = DayTable(self.columns, self.first_day)
            table.allot(len(self))[:] = self.data
            return table
        table = DayTable(columns, self.first_day, len(self))
        for name in (name for name, *_ in table.columns if name in self):
            table[name] = self[name]
        return table

    def allot(self, days: int) -> NDArray[np.uint8]:
        """Replace the rows with so many of undefined content, and return their bytes, to be filled."""
        self._use(np.empty((days + _SPARE_ROWS, self.dtype.itemsize), np.uint8), days)
        return self._room[:days]

    def _use(self, room: NDArray[np.uint8], days: int) -> None:
        """Take the first rows of `room` as the table's."""
        self._room, self._records = room, np.ndarray(days, self.dtype, room)
        self._read_only = np.ndarray(days, self.dtype, room.data.toreadonly())

    def _note(self, days: Iterable[int]) -> None:
        if self.written is not None:
            self.written.update(days)


@lru_cache(maxsize=256)
def row_type(columns: tuple[Column, ...]) -> np.dtype[np.void]:
    """Return the numpy type of one row."""
    return np.dtype(list(columns), align=True)


def blank(dtype: np.dtype[Any]) -> float:
    """Return what a cell of this type holds when it has no value."""
    return np.nan if dtype.kind == "f" else 0


@lru_cache(maxsize=256)
def _blank_row(columns: tuple[Column, ...]) -> NDArray[np.uint8]:
    row = np.zeros(1, row_type(columns))
    for name, *_ in columns:
        row[name] = blank(row[name].dtype)
    return row.view(np.uint8)
