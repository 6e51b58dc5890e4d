"""The CPU time and peak memory of `send --dry-run` on large files, against a bare loop over `csv.reader`."""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from fpcb_stream.cli.output import print_rows

START = datetime(2005, 1, 1, tzinfo=UTC)
BERLIN = ZoneInfo("Europe/Berlin")

# The least that a reader of one fixed layout can do: parse each row and print it.
BARE_LOOP = """
import csv, datetime, json, sys
rows = csv.reader(open(sys.argv[1]))
next(rows)
for time, value in rows:
    time = datetime.datetime.fromisoformat(time).isoformat()
    sys.stdout.write(json.dumps({"series": "x", "time": time, "value": float(value)}) + "\\n")
"""


def readings(count: int) -> Iterator[tuple[datetime, float]]:
    return ((START + timedelta(minutes=n), n * 7919 % 1_000_003 / 100) for n in range(count))


def plain(count: int) -> Iterator[str]:
    yield "time,value"
    yield from (f"{time:%Y-%m-%dT%H:%M:%S}Z,{value}" for time, value in readings(count))


def german(count: int) -> Iterator[str]:
    yield "Datum;Zeit;Last"
    marks = str.maketrans(",.", ".,")
    for time, value in readings(count):
        yield f"{time.astimezone(BERLIN):%d.%m.%Y;%H:%M};" + f"{value:,.2f}".translate(marks)


def fleet(count: int) -> Iterator[str]:
    yield "time,series,value"
    for time, value in readings(count // 1000):
        yield from (f"{time:%Y-%m-%d %H:%M},meter-{number},{value}" for number in range(1000))


def json_lines(count: int) -> Iterator[str]:
    return (f'{{"time": {time.timestamp():.0f}, "value": {value}}}' for time, value in readings(count))


LAYOUTS: dict[str, tuple[Callable[[int], Iterator[str]], list[str]]] = {
    "time,value": (plain, ["--series", "x"]),
    "local times, 1.234,5": (german, ["--series", "x", "--timezone", "Europe/Berlin"]),
    "1,000 series": (fleet, []),
    "JSON Lines": (json_lines, ["--series", "x"]),
}


def write_parquet(path: Path, count: int) -> None:
    import pyarrow.parquet

    times, values = zip(*readings(count), strict=True)
    pyarrow.parquet.write_table(pyarrow.table({"time": times, "value": values}), path)


def write_workbook(path: Path, count: int) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["time", "value"])
    for time, value in readings(count):
        sheet.append([time.replace(tzinfo=None), value])
    book.save(path)


def write(name: str, path: Path, count: int) -> None:
    if name in LAYOUTS:
        with path.open("w") as file:
            file.writelines(f"{line}\n" for line in LAYOUTS[name][0](count))
    else:
        {"Parquet": write_parquet, "xlsx": write_workbook}[name](path, count)


def measure(arguments: list[str], rows: int) -> tuple[float, float]:
    """CPU seconds and peak megabytes, start-up included."""
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )
    assert process.stdout
    printed = sum(1 for _ in process.stdout)
    _, status, usage = os.wait4(process.pid, 0)
    if status or printed != rows:
        raise SystemExit(f"{arguments[-1]}: printed {printed:,} of {rows:,} readings")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000, help="a multiple of 1,000")
    rows = parser.parse_args().rows
    cases = [(name, rows) for name in (*LAYOUTS, "Parquet")] + [
        ("xlsx", rows // 10),
        ("time,value", rows * 4),
    ]
    results, bare_seconds_per_row = [], 0.0
    # A child starts with its parent's peak memory, so the files are written by another process.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
        path = Path(folder) / "export"
        for name, count in cases:
            writer.submit(write, name, path, count).result()
            flags = LAYOUTS[name][1] if name in LAYOUTS else ["--series", "x"]
            if not bare_seconds_per_row:
                bare_seconds_per_row = measure(["-c", BARE_LOOP, str(path)], count)[0] / count
            seconds, megabytes = measure(["-m", "fpcb_stream", "send", "--dry-run", *flags, str(path)], count)
            ratio = seconds / count / bare_seconds_per_row
            results.append(
                {
                    "layout": name,
                    "rows": count,
                    "cpu_seconds": seconds,
                    "to_bare_loop": ratio,
                    "peak_MB": megabytes,
                }
            )
    print_rows(results, "table")


if __name__ == "__main__":
    main()
