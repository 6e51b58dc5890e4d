"""Other forecasters' bands on a folder of real series, as they come and with whole-day conformal calibration.

Prints CSV.
"""

import csv
import sys
import time
from collections.abc import Iterator
from datetime import date

import numpy as np
from peer_models import PEERS
from real_series import LEVELS, RealSeries, folder_parser, judge, read_folder
from threadpoolctl import threadpool_limits

from fpcb_stream.arrays import FloatArray

FIRST_FORECAST_DAY = 15
MEMORY_DAYS = 365
TRACKING_STEP = 0.03
WIDTH_FLOOR = 0.05


def conformal_bands(series: RealSeries, forecasts: dict[int, FloatArray], own_shape: bool) -> Iterator:
    """Stretch the peer's own interval, or else its past errors' spread, by a tracked conformal quantile."""
    levels, scores, errors, correction = np.array(LEVELS), [], [], np.zeros(len(LEVELS))
    for row, (low, forecast, high) in forecasts.items():
        if own_shape:
            half = np.array([forecast - low, high - forecast])
        else:
            past = errors[-MEMORY_DAYS:] or series.curves[:row] - forecast
            half = np.tile(np.sqrt(np.mean(np.nan_to_num(past) ** 2, axis=0)), (2, 1))
        below, above = np.maximum(half, WIDTH_FLOOR * half.mean() + 1e-12)
        ranked = np.sort(scores[-MEMORY_DAYS:] or [1.0])
        ranks = np.minimum(np.ceil(levels * (len(ranked) + 1)).astype(int), len(ranked))
        stretch = (ranked[ranks - 1] * np.exp(correction))[:, None]
        lower, upper = (
            _clipped(series, edge) for edge in (forecast - stretch * below, forecast + stretch * above)
        )
        yield row, lower, upper
        errors.append(series.curves[row] - forecast)
        scores.append(np.nanmax(np.maximum(errors[-1] / above, -errors[-1] / below)))
        correction += TRACKING_STEP * (levels - judge(series.curves[row], lower, upper)[0])


def _clipped(series: RealSeries, edge: FloatArray) -> FloatArray:
    limit = series.settings.lower_limit
    return edge if limit is None else np.maximum(edge, limit)


def results(series: RealSeries, name: str) -> Iterator[list]:
    peer, scored = PEERS[name](), series.scored
    start = time.process_time()
    rows = [row for row in np.flatnonzero(series.usable).tolist() if row >= FIRST_FORECAST_DAY]
    forecasts = {row: peer.forecast(series.curves[:row]) for row in rows}
    seconds = (time.process_time() - start) / len(rows)

    bands = {f"{name}+conformal": conformal_bands(series, forecasts, own_shape=name.startswith("chronos"))}
    if name in ("chronos-2", "mstl"):
        bands[name] = ((row, *_clipped(series, edges[[0, 2], None])) for row, edges in forecasts.items())
    first_day = date.fromordinal(series.first_day + int(scored.argmax()))
    for label, days in bands.items():
        judged = [judge(series.curves[row], *edges) for row, *edges in days if scored[row]]
        covered, width, score = np.mean(judged, axis=0)
        figures = (covered[1], width[1], score.mean(), seconds)
        yield [series.name, label, first_day, scored.sum(), *(f"{figure:.5g}" for figure in figures)]


def main() -> None:
    parser = folder_parser(__doc__)
    parser.add_argument("--peer", action="append", choices=PEERS, help="may be repeated; all by default")
    options = parser.parse_args()
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(
        ["series", "peer", "first_day", "days", "coverage_90", "width_90", "score", "cpu_seconds"]
    )
    for series in read_folder(options.folder, options.names):
        for name in options.peer or PEERS:
            writer.writerows(results(series, name))
            sys.stdout.flush()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
