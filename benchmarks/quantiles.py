"""Pointwise quantiles and a week's running total on a folder of real series, pooled over them all.

A quantile is right if its share lies between `below` and `at_or_below`, which differ where values tie with
it, as solar power's do at night. `untied_below` is the share on the series that have almost no ties. `loss`
is twice the pinball loss, as a ratio to the forecast's absolute error.
"""

from collections.abc import Iterator
from functools import partial
from statistics import geometric_mean

import numpy as np
from real_series import LEVELS, RealSeries, folder_parser, judge, read_folder

from fpcb_stream.arrays import FloatArray
from fpcb_stream.cli.output import print_rows
from fpcb_stream.model import Band, DayContext, Forecaster
from fpcb_stream.offline.driver import Driver

SHARES = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
WEEK, UNSCORED_DAYS, MOST_TIES = 7, 56, 0.01


def scored_bands(series: RealSeries, days: int, horizon: int, **keys: object) -> Iterator[tuple[int, Band]]:
    """Walk through the series' last `days`, and yield each scored row with the last band issued before it."""
    forecaster, scored = Forecaster(series.config(horizon_days=horizon, **keys)), series.scored
    first_row = max(len(series.curves) - days, 0)
    for row, curve in enumerate(series.curves[first_row:], first_row):
        if forecaster.ready and scored[row] and row >= first_row + UNSCORED_DAYS:
            contexts = [DayContext(series.first_day + row + ahead) for ahead in range(horizon)]
            yield row, [forecaster.issue(contexts[: ahead + 1]) for ahead in range(horizon)][-1]
        forecaster.learn(curve, DayContext(series.first_day + row))


def quantile_errors(series: RealSeries, days: int) -> FloatArray:
    """Each observed value less its forecast, and less each quantile: (1 + quantiles, values)."""
    errors = [
        (series.curves[row] - np.vstack([band.forecast, band.quantiles]))[:, np.isfinite(series.curves[row])]
        for row, band in scored_bands(series, days, 1, quantiles=tuple(SHARES))
    ]
    return np.hstack([np.empty((1 + len(SHARES), 0)), *errors])


def weeks_covered(series: RealSeries, days: int) -> FloatArray:
    """Whether each level's range held each fully observed week's total: (weeks, levels)."""
    covered = []
    for row, band in scored_bands(series, days, WEEK):
        week, ranges = series.curves[row : row + WEEK], band.running_total
        if len(week) == WEEK and np.isfinite(week).all():
            covered.append(judge(week.sum(), *np.array([ranges.lower, ranges.upper])[:, :, None])[0])
    return np.reshape(covered, (-1, len(LEVELS)))


def print_quantiles(every: list[FloatArray]) -> None:
    pooled = np.hstack(every)
    untied = np.hstack([errors for errors in every if (errors[1:] == 0).mean(axis=1).max() < MOST_TIES])
    rows = [
        {
            "quantile": share,
            "below": (pooled[row] < 0).mean(),
            "at_or_below": (pooled[row] <= 0).mean(),
            "untied_below": (untied[row] < 0).mean(),
            "loss": geometric_mean(
                2 * (errors[row] * (share - (errors[row] < 0))).mean() / np.abs(errors[0]).mean()
                for errors in every
            ),
        }
        for row, share in enumerate(SHARES, 1)
    ]
    print_rows(rows, "table")


def main() -> None:
    parser = folder_parser(__doc__)
    parser.add_argument("--days", type=int, default=500, help="of each series, for quantiles; 0 skips them")
    parser.add_argument("--week-days", type=int, default=200, help="the same for weeks, at 7 times the cost")
    options = parser.parse_args()
    every = list(read_folder(options.folder, options.names))
    if options.days:
        results = Driver(-1).map(partial(quantile_errors, days=options.days), every)
        print_quantiles([errors for errors in results if errors.size])
    if options.week_days:
        covered = np.vstack(list(Driver(-1).map(partial(weeks_covered, days=options.week_days), every)))
        shares = {
            f"covered_{level}": share for level, share in zip(LEVELS, covered.mean(axis=0), strict=True)
        }
        print_rows([{"weeks": len(covered), **shares}], "table")


if __name__ == "__main__":
    main()
