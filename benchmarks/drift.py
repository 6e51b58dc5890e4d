"""How soon `coverage_drift` sees a fall in coverage, and how often it fires with none."""

import argparse
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from fpcb_stream.cli.output import print_rows
from fpcb_stream.engine.record import DayRecord, LevelRecord
from fpcb_stream.monitor.watch import Watch, WatchState
from fpcb_stream.settings.series import SeriesSettings

FALLS = {0.9: (0.6, 0.7, 0.8), 0.8: (0.5,), 0.95: (0.65,)}
DAYS_BEFORE, DAYS_AFTER = 120, 730
NOW = datetime(2026, 1, 1, tzinfo=UTC)
CURVE = np.arange(4.0)


def drift_days(covered: np.ndarray, level: float) -> Iterator[int]:
    """The days, counted from 1, on which the alert fires."""
    watch = Watch("simulated", SeriesSettings(levels=(level,)), WatchState(), NOW)
    for day, inside in enumerate(covered.tolist(), 1):
        record = DayRecord(day, 1, None, None, 4, 4, 0.0, (LevelRecord(level, inside, 1.0, 1.0, 0.0, 0),))
        watch.day_closed(day, CURVE, None, [record], stale=False, live=True)
        if watch.alerts and watch.alerts.pop().state == "firing":
            yield day


def delay(level: float, fallen: float, rng: np.random.Generator) -> int:
    """A false alarm from before the fall is no detection, and may hold the true one back."""
    covered = rng.random(DAYS_BEFORE + DAYS_AFTER) < np.repeat([level, fallen], [DAYS_BEFORE, DAYS_AFTER])
    return next((day - DAYS_BEFORE for day in drift_days(covered, level) if day > DAYS_BEFORE), DAYS_AFTER)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500, help="falls of each size, and years with none")
    runs = parser.parse_args().runs
    rng = np.random.default_rng(0)
    rows = []
    for level, falls in FALLS.items():
        false_alarms = sum(1 for _ in drift_days(rng.random(365 * runs) < level, level))
        for fallen in falls:
            median, slow = np.quantile([delay(level, fallen, rng) for _ in range(runs)], [0.5, 0.9])
            rows.append(
                {"level": level, "falls_to": fallen, "median_days": median, "90%_within_days": slow}
                | {"false_alarms_a_year": false_alarms / runs}
            )
    print_rows(rows, "table")


if __name__ == "__main__":
    main()
