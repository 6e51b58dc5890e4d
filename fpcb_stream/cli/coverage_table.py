"""Rows of coverage, as every command prints them."""

from collections.abc import Sequence

import click

from fpcb_stream.cli.output import print_rows
from fpcb_stream.views.coverage import Row, SummaryTally
from fpcb_stream.views.tables import with_same_columns

_BAR_LENGTH = 20
_TERMINAL_WIDTH, _COLUMN_GAP = 80, 3
_BELOW = "below_"  # begins the name of a quantile's column
_KEY_COLUMNS = ("series", "horizon", "update_time", "level", "window", "day", "week", "month", "year")


def print_coverage(rows: Sequence[Row], output_format: str, title: str = "") -> None:
    """Print the rows. A table has fewer columns than JSON or CSV, and continues below if it is too wide."""
    rows = with_same_columns(rows)
    if output_format != "table":
        print_rows(rows, output_format, title)
        return
    shown, added = _for_reading(rows), _summary_cells(rows)
    if any(added) and _width(shown) + _COLUMN_GAP + _width(added) > _TERMINAL_WIDTH:
        print_rows(shown, output_format, title)
        keys = [{key: cell for key, cell in row.items() if key in _KEY_COLUMNS} for row in shown]
        click.echo()
        shown, title = keys, ""
    print_rows([row | cells for row, cells in zip(shown, added, strict=True)], output_format, title)
    if quantiles := _quantile_rows(rows, shown):
        click.echo()
        print_rows(quantiles, output_format, "The share of slots below each quantile")


def _quantile_rows(rows: Sequence[Row], shown: Sequence[Row]) -> list[Row]:
    """Quantiles have no level, so the rows that differ only in that become one."""
    merged = {}
    for row, cells in zip(rows, shown, strict=True):
        keys = {key: cell for key, cell in cells.items() if key in _KEY_COLUMNS and key != "level"}
        shares = {key.removeprefix(_BELOW): _share(row[key]) for key in row if key.startswith(_BELOW)}
        if any(shares.values()):
            merged[tuple(keys.values())] = keys | shares
    return list(merged.values())


def _width(rows: Sequence[Row]) -> int:
    """About how many characters wide their table is."""

    def length(cell: object) -> int:
        return min(6, len(f"{cell:.4g}")) if isinstance(cell, float) else len(str(cell))

    widths = [max(len(key), *(length(row[key]) for row in rows)) for key in rows[0]]
    return sum(widths) + _COLUMN_GAP * (len(widths) - 1)


def _summary_cells(rows: Sequence[Row]) -> list[Row]:
    """The coverage of totals and of peaks, and how often thresholds were passed, where any row has them."""
    cells: list[Row] = [
        {
            "total": _share(row.get("total_coverage")),
            "running_total": _share(row.get("running_total_coverage")),
            "peak": _share(row.get("peak_coverage")),
            "thresholds": f"{row['threshold_passed']} passed, {row['threshold_expected']:.1f} expected"
            if row.get("threshold_chances")
            else None,
        }
        for row in rows
    ]
    known = {key for row in cells for key, cell in row.items() if cell is not None}
    return [{key: cell for key, cell in row.items() if key in known} for row in cells]


def _share(share: float | None) -> str | None:
    return None if share is None else f"{share:5.1%}"


def _for_reading(rows: Sequence[Row]) -> list[Row]:
    """Fewer columns, to fit a terminal."""
    if not rows:
        return []
    hidden = {"covered", "pointwise", "through", "low", "high", *SummaryTally().row()}
    hidden |= {key for key in rows[0] if key.startswith(("running_total", _BELOW))}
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
