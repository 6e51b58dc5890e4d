"""The CPU time of one series-day beside one forecast by each peer, on one thread, and how it grows."""

import time
from collections.abc import Callable
from itertools import count

import numpy as np
from peer_models import PEERS
from real_series import folder_parser, read_folder
from threadpoolctl import threadpool_limits

from fpcb_stream.arrays import FloatArray
from fpcb_stream.cli.output import print_rows
from fpcb_stream.model import Forecaster, ModelConfig
from fpcb_stream.store.format.codec import encode

# Days learned before the clock starts, and settings.
CASES = {
    "the default": (400, {}),
    "five years old": (1825, {}),
    "window of 90 days": (400, {"window_days": 90}),
    "window of 1,460 days": (1500, {"window_days": 1460}),
    "10,000 replicates": (400, {"bootstrap": 10_000}),
    "288 slots": (400, {"slots": 288}),
}
ROUNDS, DAYS_A_ROUND = 10, 20


def our_day(curves: FloatArray, age: int, keys: dict) -> tuple[Callable[[], object], int]:
    """A function that lives through one more day, and the bytes of state by then."""
    config = ModelConfig(**keys)
    days = (np.repeat(curves[day % len(curves)], config.slots // curves.shape[1]) for day in count())
    forecaster = Forecaster(config)

    def step() -> object:
        forecaster.learn(next(days))
        return forecaster.ready and forecaster.forecast()

    for _ in range(age):
        step()
    return step, len(
        encode([forecaster.history.dump(), forecaster.dump_fit(), forecaster.dump_calibration()])
    )


def peer_day(curves: FloatArray, name: str) -> Callable[[], object]:
    peer, days = PEERS[name](), count(60)
    peer.forecast(curves[: next(days)])  # the first call compiles and fills caches
    return lambda: peer.forecast(curves[: next(days)])


def milliseconds(work: Callable[[], object], repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        work()
    return 1000 * (time.process_time() - start) / repeats


def main() -> None:
    options = folder_parser(__doc__).parse_args()
    every = read_folder(options.folder, options.names)
    curves = next(series.curves for series in every if series.curves.shape[1] == 48)
    ours = {name: our_day(curves, *case) for name, case in CASES.items()}
    works = {name: (step, DAYS_A_ROUND) for name, (step, _) in ours.items()}
    works |= {name: (peer_day(curves, name), 1) for name in PEERS}
    # In turns, so that a busy spell on the machine slows all alike.
    with threadpool_limits(1):
        spent = np.median([[milliseconds(*work) for work in works.values()] for _ in range(ROUNDS)], axis=0)
    rows = [
        {
            "work": name,
            "cpu_ms": ms,
            "ratio": ms / spent[0],
            "state_kb": ours[name][1] // 1000 if name in ours else None,
        }
        for name, ms in zip(works, spent, strict=True)
    ]
    print_rows(rows, "table")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
