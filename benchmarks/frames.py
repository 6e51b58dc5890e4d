"""How the memory of `fit` and `backtest` grows with the number of series."""

import argparse
import gc
import tracemalloc

import pandas as pd
from service_bench import meter

import fpcb_stream as fpcb
from fpcb_stream.cli.output import print_rows


def meters(series: int, days: int) -> pd.DataFrame:
    parts = ((number, meter(number, days, 3)) for number in range(series))
    return pd.concat(
        pd.DataFrame(
            {"series": f"m{number}", "time": pd.to_datetime(one.instants, unit="ms", utc=True)}
        ).assign(value=one.values)
        for number, one in parts
    )


def megabytes(call, frame: pd.DataFrame) -> dict[str, float]:
    """What the result holds, and the most that was allocated on the way to it."""
    gc.collect()
    tracemalloc.start()
    result = call(frame)
    gc.collect()
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return {"held_mb": held / 1e6, "peak_mb": peak / 1e6}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, nargs="*", default=[2, 4, 8], help="counts, for memory")
    parser.add_argument("--memory-days", type=int, default=20)
    options = parser.parse_args()

    # So that no import or cache is counted. Some are made only for a series with a run of misses.
    fpcb.backtest(meters(max(options.series, default=1), options.memory_days))
    rows = [
        {"call": call.__name__, "series": count} | megabytes(call, meters(count, options.memory_days))
        for call in (fpcb.backtest, fpcb.fit)
        for count in options.series
    ]
    print_rows(rows, "table", f"Series of {options.memory_days} days")


if __name__ == "__main__":
    main()
