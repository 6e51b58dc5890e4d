"""Catching up on history: a year's CPU beside a backtest's, and a fleet's first band."""

import argparse
import time

from service_bench import MIDNIGHT, cpu_seconds, meter, own_store

from fpcb_stream.cli.output import print_rows
from fpcb_stream.engine.backtest import backtest_steps
from fpcb_stream.service.ingester import Ingester
from fpcb_stream.service.replay import entries
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.service.worker import Worker
from fpcb_stream.settings import SeriesSettings


def catch_up(series: int, days: int) -> tuple[float, float]:
    """CPU seconds from queued readings to the last band, with Redis, and the share before the first."""
    with own_store() as store:
        for number in range(series):
            store.readings.add(entries(f"meter-{number}", meter(number, days, 3)))
        now, first_band_at = MIDNIGHT, []
        processes = [
            role(store, store.layout.settings, lambda: now) for role in (Ingester, Scheduler, Worker)
        ]

        def work() -> None:
            nonlocal now
            processes[0].drain()
            now += 5000  # past the quiet time that ends a backfill
            while sum(process.step() for process in processes):
                if not first_band_at and store.outputs.lengths()["bands"]:
                    first_band_at.append(time.process_time())

        began = time.process_time()
        seconds = cpu_seconds(store, work)
        assert store.outputs.lengths()["bands"] == series
        return seconds, (first_band_at[0] - began) / (time.process_time() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=30)
    parser.add_argument("--days", type=int, default=100)
    options = parser.parse_args()
    catch_up(1, 20)  # imports what the model loads late
    began = time.process_time()
    list(backtest_steps("meter", SeriesSettings(), meter(0, 365, 3)))
    ended = time.process_time()
    year, _ = catch_up(1, 365)
    row = {"backtest_s": ended - began, "service_s": year, "ratio": year / (ended - began)}
    print_rows([row], "table", title="CPU for a year of one series")
    seconds, share = catch_up(options.series, options.days)
    row = {"series": options.series, "days": options.days, "cpu_s": seconds, "share_before_first_band": share}
    print_rows([row], "table", title="Many histories sent together")


if __name__ == "__main__":
    main()
