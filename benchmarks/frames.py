"""The CPU of a frame's backtest beside the command's, and how memory grows with the number of series."""

import argparse
import gc
import os
import statistics
import subprocess
import sys
import tempfile
import tracemalloc
from pathlib import Path

import pandas as pd
from service_bench import meter

import fpcb_stream as fpcb
from fpcb_stream.cli.output import print_rows

# Each imports all that it needs, and warms up on a short file, before the clock starts.
_TIMED = "import sys, time\n{}\nrun(sys.argv[1])\nstart = time.process_time()\nrun(sys.argv[2])\n"
_TIMED += "print(time.process_time() - start, time.process_time())"
_WAYS = {
    "command": "from fpcb_stream.cli.main import cli\n"
    "run = lambda path: cli(['backtest', path, '--jobs=1'], standalone_mode=False)",
    "frame": "import pandas as pd, fpcb_stream as fpcb\n"
    "def run(path): result = fpcb.backtest(pd.read_csv(path)); result.bands, result.coverage",
}


def meters(series: int, days: int) -> pd.DataFrame:
    parts = ((number, meter(number, days, 3)) for number in range(series))
    return pd.concat(
        pd.DataFrame(
            {"series": f"m{number}", "time": pd.to_datetime(one.instants, unit="ms", utc=True)}
        ).assign(value=one.values)
        for number, one in parts
    )


def cpu_seconds(way: str, short: Path, long: Path) -> tuple[float, float]:
    """From reading the long file to its results; and of the whole process, with its imports."""
    command = [sys.executable, "-c", _TIMED.format(_WAYS[way]), str(short), str(long)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    out = subprocess.run(command, capture_output=True, text=True, check=True, env=environment).stdout
    work, whole = map(float, out.splitlines()[-1].split())
    return work, whole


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
    parser.add_argument("--days", type=int, default=365, help="of the series whose CPU is measured")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--series", type=int, nargs="*", default=[2, 4, 8], help="counts, for memory")
    parser.add_argument("--memory-days", type=int, default=20)
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short.csv"), Path(folder, "long.csv")
        meters(1, 10).to_csv(short, index=False)
        meters(1, options.days).to_csv(long, index=False)
        runs = [{way: cpu_seconds(way, short, long) for way in _WAYS} for _ in range(options.repeats)]
    rows = []
    for part, label in enumerate(("reading and backtest", "whole process") if runs else ()):
        seconds = {way: statistics.median(run[way][part] for run in runs) for way in _WAYS}
        rows.append({"cpu_seconds": label} | seconds | {"ratio": seconds["frame"] / seconds["command"]})
    print_rows(rows, "table", f"One series of {options.days} days, the median of {options.repeats} runs")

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
