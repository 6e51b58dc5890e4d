"""An idle `fpcb-stream up` with three series: its memory, its writes to disk and its CPU time. Linux only."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import redis
from service_bench import meter
from turns import add_against

from fpcb_stream.cli.output import print_rows
from fpcb_stream.clock import wall_clock
from fpcb_stream.days.calendar import MINUTE, format_instant

SERIES, DAYS = 3, 60
SETTLING_SECONDS = 20  # for the archiver to write the histories


def start(checkout: Path, stack: ExitStack) -> int:
    """Run that checkout's service until each series has its band, and return its process id."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(dir=Path.home())))  # /tmp may be no disk
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve()), "FPCB_DATA_DIR": str(folder)}
    command = [sys.executable, "-P", "-m", "fpcb_stream", "up", "--port=0"]
    up = stack.enter_context(subprocess.Popen(command, env=environment | {"FPCB_LOG_LEVEL": "warning"}))
    stack.callback(up.terminate)
    while not (folder / "archive.sqlite3").exists():  # which is made once Redis is up
        assert up.poll() is None
        time.sleep(0.2)
    with redis.Redis(unix_socket_path=str(folder / "redis.sock")) as client:
        pipeline, now = client.pipeline(transaction=False), wall_clock()
        for seed in range(SERIES):
            for age, value in reversed(list(enumerate(meter(seed, DAYS, 3).values[::-1].tolist()))):
                moment = format_instant(now - age * 30 * MINUTE)
                pipeline.xadd("fpcb:readings", {"series": f"meter-{seed}", "time": moment, "value": value})
        pipeline.execute()
        while client.xlen("fpcb:bands") < SERIES:
            time.sleep(0.2)
    return up.pid


def usage(pid: int) -> Counter[str]:
    """The totals of a process and of all that it has started."""
    folder = Path(f"/proc/{pid}")
    lines = [line.split() for name in ("smaps_rollup", "io") for line in (folder / name).open()]
    figures = {words[0]: words[1] for words in lines}
    ticks = sum(map(int, (folder / "stat").read_text().rpartition(")")[2].split()[11:13]))
    used = Counter(written=int(figures["write_bytes:"]), ticks=ticks)
    if not (folder / "comm").read_text().startswith(("redis", "valkey")):
        used.update(bytes=1024 * int(figures["Pss:"]), file_bytes=1024 * int(figures["Pss_File:"]))
    for children in folder.glob("task/*/children"):
        for child in children.read_text().split():
            used += usage(int(child))
    return used


def measure(checkout: Path, seconds: int) -> dict[str, float]:
    with ExitStack() as stack:
        pid = start(checkout, stack)
        time.sleep(SETTLING_SECONDS)
        before = usage(pid)
        time.sleep(seconds)
        after = usage(pid)
    return {
        "proportional_mb_without_redis": after["bytes"] / 1e6,
        "of_which_files": after["file_bytes"] / 1e6,  # other programs that use them take a share
        "mb_written_a_day": (after["written"] - before["written"]) / seconds * 86_400 / 1e6,
        "percent_of_a_core": 100 * (after["ticks"] - before["ticks"]) / os.sysconf("SC_CLK_TCK") / seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300, help="for which each is watched")
    add_against(parser)
    options = parser.parse_args()
    checkouts = {"this checkout": Path(__file__).parents[1], "the other": options.against}
    # One at a time, or each would be charged with only half of the libraries.
    rows = [{"code": name} | measure(path, options.seconds) for name, path in checkouts.items() if path]
    print_rows(rows, "table")


if __name__ == "__main__":
    main()
