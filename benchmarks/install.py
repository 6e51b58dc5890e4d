"""The time from a fresh clone to its first band, beside another checkout's. pip's cache is warmed first."""

import argparse
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from backtests import write_meter

from fpcb_stream.cli.output import print_rows

_FIRST_BAND = "backtest ../14.csv --series meter"
_PIP = f"$PYTHON -m venv .venv && .venv/bin/pip install . && .venv/bin/fpcb-stream {_FIRST_BAND}"
WAYS = {
    "run.py": f"$PYTHON run.py {_FIRST_BAND}",
    "pip install": _PIP,
    "pip install, no compiler": f"export CC=false; {_PIP}",
}


def seconds(checkout: Path, script: str) -> tuple[float, float]:
    """On the clock, and of CPU."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    with tempfile.TemporaryDirectory() as folder:
        write_meter(Path(folder), 14)
        subprocess.run(["git", "clone", "-q", checkout, clone := Path(folder, "clone")], check=True)
        # zig would otherwise find its work from an earlier run.
        environment |= {
            "PYTHON": os.path.realpath(sys.executable),
            "ZIG_GLOBAL_CACHE_DIR": str(Path(folder, "zig")),
        }
        before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
        subprocess.run(["sh", "-c", script], cwd=clone, env=environment, capture_output=True, check=True)
        wall, after = time.monotonic() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, required=True, help="a checkout of another release")
    parser.add_argument("--ways", nargs="+", choices=WAYS, default=[*WAYS])
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    checkouts, rows = (Path(__file__).resolve().parents[1], options.against), []
    for checkout in checkouts:
        seconds(checkout, WAYS["run.py"])
    for way in options.ways:
        runs = [[seconds(one, WAYS[way]) for one in checkouts] for _ in range(options.repeats)]
        (wall, cpu), (other_wall, other_cpu) = (
            map(statistics.median, zip(*side, strict=True)) for side in zip(*runs, strict=True)
        )
        figures = {"seconds": wall, "other": other_wall, "ratio": wall / other_wall}
        rows.append({"way": way, **figures, "cpu": cpu, "other_cpu": other_cpu})
    print_rows(rows, "table")


if __name__ == "__main__":
    main()
