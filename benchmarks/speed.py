"""The CPU time of one series-day on one thread: how it grows, and beside each peer and another checkout."""

import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import count
from pathlib import Path
from unittest.mock import patch

import numpy as np
from peer_models import PEERS
from real_series import folder_parser, read_folder
from threadpoolctl import threadpool_limits

from fpcb_stream.arrays import FloatArray
from fpcb_stream.cli.output import print_rows
from fpcb_stream.model import DayContext, Forecaster, ModelConfig, kernel
from fpcb_stream.model.kernel.build import code_of, entry_points, read_sources
from fpcb_stream.store.format.codec import encode
from fpcb_stream.store.format.table_codec import pack_table

# Days learned before the clock starts, and settings.
CASES = {
    "the default": (400, {}),
    "five years old": (1825, {}),
    "window of 90 days": (400, {"window_days": 90}),
    "window of 1,460 days": (1500, {"window_days": 1460}),
    "10,000 replicates": (400, {"bootstrap": 10_000}),
    "288 slots": (400, {"slots": 288}),
}
ROUNDS, DAYS_A_ROUND = 10, 32
Timer = Callable[[], float]  # does one round, and returns the CPU milliseconds of one series-day


def our_days(curves: FloatArray, age: int, keys: dict) -> tuple[Timer, int]:
    """The timer of one case, and the bytes of a series' state."""
    config = ModelConfig(**keys)
    days = (np.repeat(curves[day % len(curves)], config.slots // curves.shape[1]) for day in count())
    forecaster = Forecaster(config)
    for _ in range(age):
        forecaster.learn(next(days))

    def step() -> None:
        context = DayContext(forecaster.history.last_day + 1)
        forecaster.issue([context])
        forecaster.learn(next(days), context)

    state = b"".join([encode(forecaster.head), *pack_table(forecaster.history.table)])
    return lambda: milliseconds(step, DAYS_A_ROUND), len(state)


def peer_days(curves: FloatArray, name: str) -> Timer:
    peer, days = PEERS[name](), count(200)
    peer.forecast(curves[: next(days)])  # the first call compiles and fills caches
    return partial(milliseconds, lambda: peer.forecast(curves[: next(days)]), 1)


@contextmanager
def checkout_days(curves: FloatArray, checkout: Path) -> Iterator[Timer]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "curves.npy", curves)
        command = [sys.executable, Path(__file__).with_name("day_timer.py"), file]
        environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment
        ) as child:

            def timer() -> float:
                print(DAYS_A_ROUND, file=child.stdin, flush=True)
                return float(child.stdout.readline())

            yield timer


def milliseconds(work: Callable[[], object], repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        work()
    return 1000 * (time.process_time() - start) / repeats


def profile(timer: Timer) -> list[dict]:
    """Return the microseconds of a series-day in each of the kernel's entry points, and outside them."""
    spent: Counter[str] = Counter()

    def timed(name: str, entry_point: Callable, /, **arguments: object) -> object:
        start = time.process_time()
        result = entry_point(**arguments)
        spent[name] += 1e6 * (time.process_time() - start) / (ROUNDS * DAYS_A_ROUND)
        return result

    sources, whole = read_sources(), 0.0
    names = {each.name for file in sources for each in entry_points(code_of(file, sources))}
    timed_kernel = {name: partial(timed, name, getattr(kernel, name)) for name in names}
    for _ in range(ROUNDS):
        whole += 1000 * timer() / ROUNDS
        with patch.multiple(kernel, **timed_kernel):
            timer()
    spent["Python and numpy"] = whole - spent.total()
    return [{"part": name, "cpu_us": round(us), "share": us / whole} for name, us in spent.most_common()]


def main() -> None:
    parser = folder_parser(__doc__)
    parser.add_argument("--against", type=Path, help="a checkout of another release")
    parser.add_argument(
        "--only", action="append", choices=[*CASES, *PEERS], help="rows to give beside the default"
    )
    parser.add_argument("--profile", action="store_true", help="also say where the default's time goes")
    options = parser.parse_args()
    wanted = ["the default", *(options.only or [*CASES, *PEERS])]
    every = read_folder(options.folder, options.names)
    curves = next(series.curves for series in every if series.curves.shape[1] == 48)
    ours = {name: our_days(curves, *case) for name, case in CASES.items() if name in wanted}
    timers = {name: timer for name, (timer, _) in ours.items()}
    timers |= {name: peer_days(curves, name) for name in PEERS if name in wanted}
    with ExitStack() as stack, threadpool_limits(1):
        if options.against:
            timers["the other checkout"] = stack.enter_context(checkout_days(curves, options.against))
        # In turns, so that a busy spell on the machine slows all alike.
        spent = np.median([[timer() for timer in timers.values()] for _ in range(ROUNDS)], axis=0)
    rows = [
        {
            "work": name,
            "cpu_ms": ms,
            "ratio": ms / spent[0],
            "state_kb": ours[name][1] // 1000 if name in ours else None,
        }
        for name, ms in zip(timers, spent, strict=True)
    ]
    print_rows(rows, "table")
    if options.profile:
        print_rows(profile(timers["the default"]), "table")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
