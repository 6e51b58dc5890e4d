"""Tomorrow's band, renewed during today, beside the bands of the midnights before and after it."""

import tomllib
from functools import partial

import numpy as np
from real_series import LEVELS, RealSeries, folder_parser, judge, read_folder

from fpcb_stream.arrays import FloatArray
from fpcb_stream.cli.output import print_rows
from fpcb_stream.model import DayContext, Forecaster
from fpcb_stream.offline.driver import Driver

BANDS = ("horizon 2, at midnight", "the update", "horizon 1, the next midnight")


def walk(hour: int, days: int, series: RealSeries) -> FloatArray:
    """For each scored day and each of `BANDS`: `judge`, and whether the total's ranges held."""
    forecaster, judged = Forecaster(series.config(horizon_days=2)), []
    first_slot, start = hour * series.curves.shape[1] // 24, max(len(series.curves) - days, 0)
    scored, waiting = series.scored & (np.arange(len(series.curves)) >= start + 56), None
    for row, curve in list(enumerate(series.curves))[start:]:
        contexts = [DayContext(series.first_day + row + step) for step in range(2)]
        bands, waiting = waiting, None
        if forecaster.ready:
            forecaster.expect_updates(own := forecaster.forecast())
            waiting = forecaster.forecast(2), forecaster.update_days(contexts, curve[:first_slot])[1]
            if bands and scored[row]:
                judged.append(
                    [
                        [*judge(curve, band.lower, band.upper), held(band.total, curve.sum())]
                        for band in (*bands, own)
                    ]
                )
        forecaster.learn(curve, contexts[0])
    return np.array(judged)


def held(ranges, value: float) -> FloatArray:
    inside = (np.array(ranges.lower) <= value) & (value <= np.array(ranges.upper))
    return np.where(np.isnan(value), np.nan, inside)


def main() -> None:
    parser = folder_parser(__doc__)
    parser.add_argument("--hour", type=int, default=10, help="at which the update is made")
    parser.add_argument("--days", type=int, default=421, help="of each series' last, of which 56 go unscored")
    parser.add_argument("--every", type=int, default=1, help="take only every Nth series")
    options = parser.parse_args()
    names = options.names or list(tomllib.loads((options.folder / "series.toml").read_text())["series"])
    every = list(read_folder(options.folder, names[:: options.every]))
    results = [days for days in Driver().map(partial(walk, options.hour, options.days), every) if len(days)]
    pooled = np.nanmean(np.concatenate(results), axis=0)
    scores = np.array([days[:, :, 2].mean(axis=(0, 2)) for days in results])
    ratios = scores / scores[:, :1]
    rows = [
        {"band": name, "score_ratio": np.exp(np.log(ratios[:, row]).mean())}
        | {"series_better": int((ratios[:, row] < 1).sum())}
        | {f"covered_{level}": share for level, share in zip(LEVELS, pooled[row, 0], strict=True)}
        | {f"total_{level}": share for level, share in zip(LEVELS, pooled[row, 3], strict=True)}
        for row, name in enumerate(BANDS)
    ]
    print_rows(rows, "table", f"{len(results)} series, {sum(map(len, results)):,} days")


if __name__ == "__main__":
    main()
