"""The band score on a folder of real series with each part of the default taken out in turn."""

from contextlib import ExitStack
from pathlib import Path
from statistics import geometric_mean
from unittest.mock import patch

import numpy as np
from real_series import RealSeries, folder_parser, judge, read_anchors, read_folder

from fpcb_stream.cli.output import print_rows, progress
from fpcb_stream.model import DayContext, Forecaster
from fpcb_stream.model.network.inference import run_network
from fpcb_stream.model.repairs import Repairs
from fpcb_stream.model.shapes.base import Replicates
from fpcb_stream.model.shapes.mes import Mes
from fpcb_stream.offline.driver import Driver


def hull(method: Mes, errors):
    replicates = Replicates(np.zeros(len(errors)), errors.T.astype(float))
    lower, upper = method.shape(replicates, [0.9], np.random.default_rng(0))
    return np.ascontiguousarray([-lower[0], upper[0]])


def without_correction(features):
    output = run_network(features)
    return output._replace(shift=0 * output.shift)


# A dotted name is patched in fpcb_stream.model, and any other is a setting.
VARIANTS = {
    "the default": {},
    "another seed": {"seed": 1},
    "no correction of the forecast": {"builder.run_network": without_correction},
    "the mean as predictor": {"predictor": "mean"},
    "no bend by bootstrap and MES": {"builder.BEND_POWER": 0},
    "MES keeps all": {"shapes.mes.KEPT_SHARE": 1},
    "MES hull as the outline": {"shapes.mes.Mes.outline": hull},
    "no conformal quantile": {"calibration.PRIOR_MISSES": np.inf},
    "no tracking": {"calibration.TRACKING_STEP": 0},
    "no repairs": {"repairs.Repairs.find": lambda history: Repairs()},
    "no calibration": {"calibrate": False},
    "transform auto": {"transform": "auto"},
    "chronos": {"predictor": "chronos"},
}
NAMED_ONLY = {"chronos"}  # it needs its extra, and a hundred times the CPU


def walk(job: tuple[str, RealSeries]) -> np.ndarray:
    variant, series = job
    changes, scored, judged = VARIANTS[variant], series.scored, []
    with ExitStack() as patches:
        for name in (name for name in changes if "." in name):
            patches.enter_context(patch(f"fpcb_stream.model.{name}", changes[name]))
        forecaster = Forecaster(series.config(**{key: changes[key] for key in changes if "." not in key}))
        for row, curve in enumerate(series.curves):
            if scored[row]:
                band = forecaster.forecast()
                judged.append(judge(curve, band.lower, band.upper))
            forecaster.learn(curve, DayContext(series.first_day + row))
    return np.array(judged)


def main() -> None:
    parser = folder_parser(__doc__)
    parser.add_argument("--peers", type=Path, required=True, help="the CSV that peers.py prints")
    parser.add_argument(
        "--variant", action="append", choices=VARIANTS, help="may be repeated; all but chronos by default"
    )
    options = parser.parse_args()
    anchors, every = read_anchors(options.peers), list(read_folder(options.folder, options.names))
    variants, results = options.variant or [name for name in VARIANTS if name not in NAMED_ONLY], {}
    jobs = [(variant, series) for variant in variants for series in every]
    with progress("backtests", len(jobs)) as report:
        for (variant, series), days in zip(jobs, Driver(-1).map(walk, jobs), strict=True):
            results[variant, series.name] = days
            report(len(results))
    rows = []
    for variant in variants:
        ratios = [results[variant, series.name][:, 2].mean() / anchors[series.name] for series in every]
        pooled = np.concatenate([results[variant, series.name] for series in every])
        figures = {
            "score_ratio": geometric_mean(ratios),
            "worst": max(ratios),
            "covered_0.9": pooled[:, 0, 1].mean(),
        }
        rows.append({"variant": variant, **figures})
    print_rows(rows, "table")


if __name__ == "__main__":
    main()
