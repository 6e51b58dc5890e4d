"""The CPU of whole backtests, by command and by frame, beside another checkout's. Start-up is included."""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from service_bench import meter

from fpcb_stream.cli.output import print_rows

_FRAME = (
    "import sys, pandas, fpcb_stream as fpcb; "
    "result = fpcb.backtest(pandas.read_csv(sys.argv[1])); result.bands, result.coverage"
)
WAYS = {
    "fpcb-stream backtest": ["-m", "fpcb_stream", "backtest", "--series=meter", "--jobs=1"],
    "fpcb.backtest": ["-c", _FRAME],
}


def cpu_seconds(checkout: Path, arguments: list[str], file: Path) -> float:
    """Of a new Python process that runs this checkout's code on one thread."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, *arguments, file.name]
    subprocess.run(command, cwd=file.parent, env=environment, capture_output=True, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def write_meter(folder: Path, days: int) -> Path:
    readings, file = meter(0, days, 3), folder / f"{days}.csv"
    times = np.datetime_as_string(readings.instants.astype("datetime64[ms]"), "s", "UTC")
    file.write_text("time,value\n" + "".join(map("{},{}\n".format, times, readings.values.tolist())))
    return file


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, required=True, help="a checkout of another release")
    parser.add_argument("--days", type=int, nargs="+", default=[365, 1095], help="of half-hours")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    checkouts, rows = (Path(__file__).parents[1], options.against), []
    with tempfile.TemporaryDirectory() as folder:
        for way, arguments in WAYS.items():
            for checkout in checkouts:  # compiles the bytecode, and the kernel
                cpu_seconds(checkout, arguments, write_meter(Path(folder), 40))
            for days in options.days:
                file = write_meter(Path(folder), days)
                # In turns, so that a busy spell on the machine slows both alike.
                runs = [
                    [cpu_seconds(one, arguments, file) for one in checkouts] for _ in range(options.repeats)
                ]
                ours, theirs = (1000 * statistics.median(each) / days for each in zip(*runs, strict=True))
                rows.append(
                    {"way": way, "days": days, "ms_a_day": ours, "other": theirs, "ratio": ours / theirs}
                )
    print_rows(rows, "table")


if __name__ == "__main__":
    main()
