"""Rows of coverage, as every command prints them."""

from collections.abc import Sequence

from fpcb_stream.cli.output import print_rows
from fpcb_stream.monitor.coverage import Row

_BAR_LENGTH = 20


def print_coverage(rows: Sequence[Row], output_format: str, title: str = "") -> None:
    print_rows(_for_reading(rows) if output_format == "table" else rows, output_format, title)


def _for_reading(rows: Sequence[Row]) -> list[Row]:
    """Fewer columns, to fit a terminal."""
    if not rows:
        return []
    hidden = {"covered", "pointwise", "through", "low", "high"}
    hidden |= {key for key in rows[0] if all(row[key] is None for row in rows)}
    hidden |= {"horizon"} if all(row["horizon"] == 1 for row in rows) else set()
    hidden |= {"unscored"} if not any(row.get("unscored") for row in rows) else set()
    hidden |= {"series"} if len({row.get("series") for row in rows}) == 1 else set()
    largest_share = max(row.get("share", 0) for row in rows) or 1
    shown = []
    for row in rows:
        cells = {key: value for key, value in row.items() if key not in hidden}
        if row.get("coverage") is not None:
            cells["coverage"] = f"{row['coverage']:6.1%} ({100 * row['low']:.0f}-{100 * row['high']:.0f})"
        if "share" in row:
            cells["share"] = f"{row['share']:5.1%} " + "#" * round(_BAR_LENGTH * row["share"] / largest_share)
        shown.append(cells)
    return shown
