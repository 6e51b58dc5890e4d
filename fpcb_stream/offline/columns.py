"""A user's table as arrays: which columns hold what, and their times and numbers."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from difflib import get_close_matches
from functools import cached_property
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from fpcb_stream.arrays import BoolArray, FloatArray, IntArray
from fpcb_stream.days.zones import zone_setting, zone_with_offsets
from fpcb_stream.errors import InputError
from fpcb_stream.offline.notices import listed

_USUAL_NAMES = {"time": ("time", "ds"), "value": ("value", "y"), "series": ("series", "unique_id")}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH, _MILLISECOND = _EPOCH.replace(tzinfo=None), timedelta(milliseconds=1)


@dataclass(frozen=True)
class ColumnNames:
    """The columns that hold each row's time, value and series. None leaves one to be found."""

    time: str | None = None
    value: str | None = None
    series: str | None = None


class FrameTimes(NamedTuple):
    """A column of times."""

    milliseconds: FloatArray  # since 1970; NaN where there is none
    local: BoolArray  # whether that is on the local clock, as the time came with no offset
    offsets: Collection[
        tuple[int, int]
    ] = ()  # for text or objects: an instant of each day and offset, with it


class UserFrame:
    """A user's pandas or Polars table, or pandas Series with a time index, whose columns have been found.

    Parameters
    ----------
    given
        The columns that the user has named, which must be there.
    usual
        The columns of an earlier table, which are taken if they are there.
    others
        Columns that hold covariates or a forecast.
    needs_values
        If false, the table may hold only `others`.
    """

    def __init__(
        self, data: Any, given: ColumnNames, usual: ColumnNames, others: Collection[str], needs_values: bool
    ) -> None:
        self._frame = _as_frame(data)
        self.library = str(self._frame.implementation)
        if needs_values and not len(self._frame):
            raise InputError("the table has no rows")
        schema = self._frame.schema
        series = self._find("series", given.series, usual.series)
        dated = [name for name, dtype in schema.items() if dtype == nw.Datetime]
        time = self._find("time", given.time, usual.time) or self._only("time", dated)
        numeric = [
            name for name in schema if schema[name].is_numeric() and name not in (time, series, *others)
        ]
        value = self._find("value", given.value, usual.value)
        has_others = not needs_values and any(name in schema for name in others)
        if value is None and numeric and (has_others or usual.value):
            # It may be the values under a new name, or something else.
            raise InputError(
                f"the table has no column {usual.value or 'value'!r}; name the values' column with value="
                + f", or drop {listed(numeric)} to give covariates alone" * has_others
            )
        if value is None and not has_others:
            value = self._only("value", numeric)
        if value in others:
            raise InputError(f"the column {value!r} holds the values, and cannot also help to forecast them")
        self.names = ColumnNames(time, value, series)
        self.time_name, self.value_name = time, value
        self._numbers: dict[str, FloatArray] = {}

    def __len__(self) -> int:
        return len(self._frame)

    def __contains__(self, name: str) -> bool:
        return name in self._frame.columns

    @cached_property
    def zone(self) -> str | None:
        """The `timezone` setting that the times' own zone or offsets call for, if there is one."""
        column = self._frame[self.time_name].drop_nulls()
        if isinstance(column.dtype, nw.Datetime):
            return zone_setting(column[0].tzinfo) if column.dtype.time_zone and len(column) else None
        zones = {id(zone): zone for cell in column.to_list() if (zone := getattr(cell, "tzinfo", None))}
        if len(zones) == 1:
            return zone_setting(zones.popitem()[1])
        return zone_with_offsets(self.times.offsets)

    @cached_property
    def times(self) -> FrameTimes:
        column = self._frame[self.time_name]
        if isinstance(column.dtype, nw.Datetime):
            milliseconds = _floats(column.dt.timestamp("ms"))
            return FrameTimes(milliseconds, np.full(len(column), column.dtype.time_zone is None))
        if column.dtype.is_numeric():
            raise InputError(
                f"the column {self.time_name!r} holds numbers, not times; convert it first, as with "
                'pd.to_datetime(column, unit="s", utc=True), or name another with time='
            )
        cells, rows = column.to_list(), np.flatnonzero(~column.is_null().to_numpy()).tolist()
        moments = {row: moment for row in rows if (moment := self._moment(cells[row], row))}
        instants = [
            (moment - (_EPOCH if moment.tzinfo else _NAIVE_EPOCH)) // _MILLISECOND
            for moment in moments.values()
        ]
        milliseconds, local = np.full(len(column), np.nan), np.zeros(len(column), bool)
        milliseconds[list(moments)] = instants
        written = [*map(datetime.utcoffset, moments.values())]
        local[list(moments)] = [offset is None for offset in written]
        days = zip(map(datetime.date, moments.values()), written, strict=True)
        last = dict(zip(days, instants, strict=True))
        offsets = [(at, offset // _MILLISECOND) for (_, offset), at in last.items() if offset is not None]
        return FrameTimes(milliseconds, local, offsets)

    def numbers(self, name: str, option: str) -> FloatArray:
        """A column's values, NaN where there is none. `option` is the argument that named it."""
        if name not in self._numbers:
            self._find(option, name, None)
            column = self._frame[name]
            is_numeric = column.dtype.is_numeric() or column.dtype == nw.Boolean
            self._numbers[name] = _floats(column) if is_numeric else _parsed_numbers(column)
        return self._numbers[name]

    def rows_by_series(self, only_name: str) -> Iterator[tuple[str, IntArray]]:
        """Each series' name and rows, in the table's order. With no such column, all are `only_name`'s."""
        if self.names.series is None:
            yield only_name, np.arange(len(self._frame))
            return
        column = self._frame[self.names.series]
        if column.null_count():
            raise InputError(
                f"the column {self.names.series!r} names no series in some rows; drop or fill them"
            )
        numbers: dict[str, int] = {}
        codes = np.fromiter(
            (numbers.setdefault(str(cell), len(numbers)) for cell in column.to_list()), np.int64
        )
        rows = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        yield from zip(numbers, rows, strict=True)

    def column_telling_apart(self, rows: IntArray, instants: IntArray, most_labels: int) -> str | None:
        """Return a column of a few labels that differ wherever these rows share an instant, or None."""
        for name in self._frame.columns:
            labels = list(map(str, self._frame[name][rows].to_list()))
            if (
                name != self.value_name
                and len(set(labels)) <= most_labels
                and len(set(zip(instants.tolist(), labels, strict=True))) > 0.9 * len(rows)
            ):
                return name
        return None

    def _find(self, option: str, given: str | None, usual: str | None) -> str | None:
        columns = self._frame.columns
        if given is None:
            return next((name for name in (usual, *_USUAL_NAMES[option]) if name in columns), None)
        if str(given) in columns:
            return str(given)
        close = get_close_matches(str(given), columns, 1)
        cure = f"did you mean {close[0]!r}?" if close else f"it has {listed(columns)}"
        cure += ". To name a single series, give name=" if option == "series" and not close else ""
        raise InputError(f"{option}: the table has no column {given!r}; {cure}")

    def _only(self, option: str, candidates: Sequence[str]) -> str:
        if len(candidates) == 1:
            return candidates[0]
        usual = " or ".join(map(repr, _USUAL_NAMES[option]))
        raise InputError(
            f"the table has no column {usual}; say which holds the {option}s with {option}=, "
            f"among {listed(candidates or self._frame.columns)}"
        )

    def _moment(self, cell: Any, row: int) -> datetime | None:
        try:
            if isinstance(cell, datetime):
                return cell
            text = cell.isoformat() if isinstance(cell, date) else cell.strip()
            return datetime.fromisoformat(text) if text else None
        except (ValueError, AttributeError):
            raise InputError(
                f"the column {self.time_name!r} has {str(cell)[:40]!r} in row {row}, which is not an ISO "
                "8601 time; convert it first, as with pd.to_datetime(column, format=...), or name another "
                "with time="
            ) from None


def _as_frame(data: Any) -> nw.DataFrame[Any]:
    if nw.dependencies.is_pandas_like_series(data):
        data = data.to_frame("value" if data.name is None else data.name)
    if nw.dependencies.is_pandas_like_dataframe(data):
        data = _with_index_as_columns(data)
    try:
        frame = nw.from_native(data)
    except TypeError:
        cure = "read it first, as with pd.read_csv" if isinstance(data, str) or hasattr(data, "open") else ""
        raise InputError(
            f"a pandas or Polars table is needed, or a pandas Series with a time index, not a "
            f"{type(data).__name__}; {cure or 'make one with the columns time and value'}"
        ) from None
    eager: nw.DataFrame[Any] = frame.collect() if isinstance(frame, nw.LazyFrame) else frame
    return eager


def _with_index_as_columns(frame: Any) -> Any:
    """A pandas index is data if it has a name, or holds anything but numbers."""
    frame = frame.set_axis([str(name) for name in frame.columns], axis="columns")
    if frame.columns.has_duplicates:
        raise InputError(
            f"the table has two columns {frame.columns[frame.columns.duplicated()][0]!r}; rename one"
        )
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and index.dtype.kind not in "iuf":
            name = "time" if index.dtype.kind == "M" or frame.index.nlevels == 1 else "series"
            if any(usual in frame.columns for usual in _USUAL_NAMES[name]):
                continue
        if name is not None and str(name) not in frame.columns:
            frame = frame.assign(
                **{str(name): index.to_timestamp() if hasattr(index, "start_time") else index}
            )
    return frame.reset_index(drop=True)


def _floats(column: nw.Series[Any]) -> FloatArray:
    return np.asarray(column.cast(nw.Float64).to_numpy(), dtype=float)


def _parsed_numbers(column: nw.Series[Any]) -> FloatArray:
    """Return the numbers in a column of text or objects. Raise if a cell is neither a number nor blank."""
    numbers, cells, faults = np.full(len(column), np.nan), column.to_list(), []
    for row in np.flatnonzero(~column.is_null().to_numpy()).tolist():
        try:
            numbers[row] = float(cells[row]) if str(cells[row]).strip() else np.nan
        except (TypeError, ValueError):
            faults.append(row)
    if not faults:
        return numbers
    text = str(cells[faults[0]])[:40]
    if any(map(str.isdigit, text)):
        cure = (
            'remove any unit or thousands mark, and read a decimal comma with pd.read_csv(..., decimal=",")'
        )
    elif len(faults) > np.isfinite(numbers).sum():
        cure = "the column holds words, so give each a number, as with column.map({...}) or pd.get_dummies"
    else:
        cure = 'if it marks a gap, convert the column with pd.to_numeric(column, errors="coerce")'
    raise InputError(
        f"the column {column.name!r} has {text!r} in row {faults[0]}, which is not a number; {cure}"
    )
