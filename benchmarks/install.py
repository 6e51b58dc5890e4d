"""The time from a fresh clone to its first band, beside another checkout's. pip's cache is warmed first."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from backtests import write_meter

from fpcb_stream.cli.output import print_rows

_FIRST_BAND = "backtest ../14.csv --series meter"
_PIP = f"$PYTHON -m venv .venv && .venv/bin/pip install . && .venv/bin/fpcb-stream {_FIRST_BAND}"
WAYS = {
    "run.py": f"$PYTHON run.py {_FIRST_BAND}",
    "run.py, no compiler": f"CC=false $PYTHON run.py {_FIRST_BAND}",
    "pip install, a wheel": _PIP.replace("install .", "install *.whl"),
    "pip install": _PIP,
    "pip install, no compiler": f"export CC=false; {_PIP}",
}


def seconds(checkout: Path, script: str) -> float:
    """On the clock. A wheel is built beforehand."""
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")}
    with tempfile.TemporaryDirectory() as folder:
        write_meter(Path(folder), 14)
        subprocess.run(["git", "clone", "-q", checkout, clone := Path(folder, "clone")], check=True)
        # zig would otherwise find its work from an earlier run.
        environment |= {
            "PYTHON": os.path.realpath(sys.executable),
            "ZIG_GLOBAL_CACHE_DIR": str(Path(folder, "zig")),
        }
        run = partial(subprocess.run, cwd=clone, env=environment, capture_output=True, check=True)
        if ".whl" in script:
            run([sys.executable, "-m", "pip", "wheel", "--no-deps", "."])
        began = time.monotonic()
        run(["sh", "-c", script])
        return time.monotonic() - began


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
        own, other = map(statistics.median, zip(*runs, strict=True))
        rows.append({"way": way, "seconds": own, "other": other, "ratio": own / other})
    print_rows(rows, "table")


if __name__ == "__main__":
    main()
