"""What the dashboard's overview and a scrape of /metrics cost at 10,000 series, beside 100."""

import argparse
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import httpx
import numpy as np

from fpcb_stream.cli.output import print_rows
from fpcb_stream.clock import wall_clock
from fpcb_stream.days.calendar import DAY
from fpcb_stream.days.simulated import simulate
from fpcb_stream.engine.alerts.state import AlertState
from fpcb_stream.service.ingester import Ingester
from fpcb_stream.service.replay import entries
from fpcb_stream.service.scheduler import Scheduler
from fpcb_stream.service.worker import Worker
from fpcb_stream.settings import Settings
from fpcb_stream.settings.root import WebSettings
from fpcb_stream.store import Store
from fpcb_stream.store.series.snapshot import Snapshot
from fpcb_stream.store.series.transfer import restore, take_snapshot
from fpcb_stream.store.server.private_server import PrivateServer
from fpcb_stream.web.app import create_app
from fpcb_stream.web.server import Server, listen, url_of

SMALL_FLEET = 100
PAGE = "/v1/series?limit=25&preview=true"  # as the dashboard asks


def one_real_series(store: Store) -> Snapshot:
    """Less its model, earlier bands and older readings, which the overview never reads."""
    noon = wall_clock() // DAY * DAY - DAY // 2
    store.readings.add(entries("seed", simulate("water_flow", noon - 45 * DAY, noon)))
    ingester, scheduler, worker = (
        role(store, store.layout.settings) for role in (Ingester, Scheduler, Worker)
    )
    while ingester.drain() | scheduler.drain() | worker.drain():
        pass
    snapshot = take_snapshot(store, "seed")
    today = snapshot.readings.between(noon // DAY * DAY, noon)
    kept = snapshot.model_dump(include={"state", "bands", "counts"})
    return Snapshot.of_readings("seed", today, **kept)


def fill(store: Store, seed: Snapshot, count: int) -> None:
    """Copies, each with a month of hits and misses of its own."""
    rng = np.random.default_rng(0)
    alerts = AlertState.from_json(seed.state["alerts"])
    for number in range(count):
        alerts.recent = "".join(rng.choice(["0", "1"], 30, p=[0.1, 0.9]))
        state = seed.state | {"alerts": alerts.to_json()}
        restore(
            store, seed.model_copy(update={"series": f"site-{number % 50}/meter-{number}", "state": state}), 0
        )


@contextmanager
def new_server(store: Store) -> Iterator[httpx.Client]:
    stopping = threading.Event()
    with listen(WebSettings(port=0)) as listener:
        thread = threading.Thread(
            target=Server(create_app(store, stopping), stopping).run, args=([listener],)
        )
        with httpx.Client(base_url=url_of(listener), timeout=60, trust_env=False) as client:
            thread.start()
            try:
                client.get("/v1/status").raise_for_status()
                yield client
            finally:
                stopping.set()
                thread.join()


def milliseconds(client: httpx.Client, store: Store, path: str) -> float:
    """CPU time: of the client, the server and Redis together."""

    def spent() -> float:
        redis = store.layout.client.info("cpu")
        return time.process_time() + redis["used_cpu_user"] + redis["used_cpu_sys"]

    before = spent()
    client.get(path).raise_for_status()
    return 1000 * (spent() - before)


def measure(store: Store, count: int, repeats: int) -> dict[str, float]:
    first = []
    for _ in range(3):
        with new_server(store) as client:
            first.append(milliseconds(client, store, PAGE))
    paths = {
        "a page": PAGE,
        "the last page": f"{PAGE}&offset={count - 25}",
        "a search": f"{PAGE}&search=meter-1+site",
        "/metrics": "/metrics",
    }
    with new_server(store) as client:
        assert client.get(PAGE).json()["total"] == count
        return {"the first page of an idle server": statistics.median(first)} | {
            request: statistics.median(milliseconds(client, store, path) for _ in range(repeats))
            for request, path in paths.items()
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=21)
    options = parser.parse_args()
    costs = []
    with PrivateServer() as redis:
        settings = Settings(redis_url=redis.url, defaults={"clock": "data", "keep_band_days": 1})
        with closing(Store(settings)) as store:
            seed = one_real_series(store)
        for count in (SMALL_FLEET, options.series):
            with closing(Store(settings.replace(namespace=f"fleet-{len(costs)}"))) as store:
                fill(store, seed, count)
                costs.append(measure(store, count, options.repeats))
    small, large = costs
    rows = [
        {
            "request": request,
            f"ms at {SMALL_FLEET}": round(small[request]),
            f"ms at {options.series:,}": round(large[request]),
            "ratio": round(large[request] / small[request], 1),
        }
        for request in small
    ]
    print_rows(rows, "table", "Median CPU time of a request, by the number of series")


if __name__ == "__main__":
    main()
