"""Bands as a table with a row for each slot. It imports no database library, so anything may use it."""

from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from typing import Any

from fpcb_stream.messages import BandMessage, UpdateMessage


def edge_columns(level: float) -> tuple[str, str]:
    """The names of the columns for a level's lower and upper edge.

    >>> edge_columns(0.8), edge_columns(0.999), edge_columns(0.57)
    (('lower_80', 'upper_80'), ('lower_99.9', 'upper_99.9'), ('lower_57', 'upper_57'))
    """
    percent = f"{(Decimal(repr(float(level))) * 100).normalize():f}"
    return f"lower_{percent}", f"upper_{percent}"


def band_columns(levels: Iterable[float]) -> list[str]:
    """The columns of a table of bands with these levels, up to but without `observed`.

    >>> band_columns([0.9])
    ['series', 'time', 'horizon', 'forecast', 'lower_90', 'upper_90']
    """
    edges = [name for level in sorted(set(levels)) for name in edge_columns(level)]
    return ["series", "time", "horizon", "forecast", *edges]


def band_rows(
    band: BandMessage | UpdateMessage, observed: Sequence[float | None] | None = None
) -> Iterator[dict[str, Any]]:
    """A row for each slot, under `band_columns`, and `observed` if that is given. `time` is a datetime."""
    columns: dict[str, Sequence[Any]] = {"forecast": band.forecast}
    for level in band.bands:
        columns |= zip(edge_columns(level.level), (level.lower, level.upper), strict=True)
    if observed is not None:
        columns["observed"] = observed
    for time, *values in zip(band.times, *columns.values(), strict=True):
        key = {"series": band.series, "time": time, "horizon": band.horizon}
        yield key | dict(zip(columns, values, strict=True))
