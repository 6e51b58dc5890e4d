"""Offline results as tables: the next bands as columns, and any columns in the user's own library."""

from collections.abc import Iterable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpcb_stream.days.calendar import Calendar
from fpcb_stream.engine.offline import Outlook
from fpcb_stream.errors import InputError
from fpcb_stream.views.tables import Columns, band_table, stacked, with_local_times

_LIBRARIES = ("pandas", "polars", "pyarrow")


def outlook_table(outlooks: Sequence[Outlook], with_local_time: bool = False) -> Columns:
    """Return a row for each slot of the next bands, with `observed` if any of their days has begun."""
    days = [day for outlook in outlooks for day in zip(outlook.bands, outlook.observed, strict=True)]
    begun, parts = any(np.isfinite(observed).any() for _, observed in days), []
    for band, observed in days:
        part = band_table(band, observed if begun else None)
        parts.append(with_local_times(part, band.fields["timezone"], band.day) if with_local_time else part)
    return stacked(parts)


def to_table(columns: Columns, library: str, zones: Iterable[str]) -> Any:
    """Return a table of this library, or of another if that is not installed.

    Its times are in the series' zone if all of `zones` are the same, and otherwise in UTC.
    """
    import narwhals.stable.v2 as nw  # imported late, as the commands make no such table

    backend: Any = next((name for name in (library, *_LIBRARIES) if find_spec(name)), None)
    if backend is None:
        raise InputError("a table needs pandas or Polars: pip install pandas")
    zone = distinct.pop() if len(distinct := set(zones)) == 1 else "UTC"
    times = [name for name, values in columns.items() if values.dtype.kind == "M"]
    if backend == "polars" and not all(_polars_agrees(columns[name], zone) for name in times):
        zone = "UTC"
    data = {name: _for_library(values, backend) for name, values in columns.items()}
    frame = nw.from_dict(data, backend=backend)
    changes = [nw.col(name).dt.replace_time_zone("UTC").dt.convert_time_zone(zone) for name in times]
    if backend != "pandas":  # where NaN is a number, and null is no value
        gaps = (
            name for name, values in columns.items() if values.dtype.kind == "f" and np.isnan(values).any()
        )
        changes += [nw.col(name).fill_nan(None) for name in gaps]
    return (frame.with_columns(changes) if changes else frame).to_native()


def _polars_agrees(times: NDArray[Any], zone: str) -> bool:
    """Tell whether Polars shows these times on the zone's clock. It has its own rules, which may be older."""
    import narwhals.stable.v2 as nw

    distinct = np.unique(times[~np.isnat(times)]).astype("datetime64[ms]")
    try:
        column = nw.from_dict({"time": distinct}, backend="polars")["time"].dt.replace_time_zone("UTC")
        shown = column.dt.convert_time_zone(zone).dt.replace_time_zone(None).to_list()
    except nw.exceptions.NarwhalsError:  # it does not know the zone
        return False
    local = map(Calendar(zone).local, distinct.astype(np.int64).tolist())
    return bool(shown == [moment.replace(tzinfo=None) for moment in local])


def _for_library(values: NDArray[Any], backend: str) -> Any:
    if values.dtype.kind == "M":
        return values.astype("datetime64[us]")  # the unit in which both libraries read times
    return values.tolist() if values.dtype == object and backend != "pandas" else values
