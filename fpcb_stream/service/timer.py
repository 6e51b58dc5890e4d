"""APScheduler, set up so that its jobs keep their pace whatever the wall clock does."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger


class _AfterNow(BaseTrigger):  # type: ignore[misc]
    """Fires an interval from now. APScheduler's own counts from the last firing, and lists all it missed."""

    def __init__(self, interval: timedelta) -> None:
        self.interval = interval

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        return now + self.interval


class Timer:
    """Runs each job at its interval, in a thread of its own, and never two runs of one job at once."""

    def __init__(self) -> None:
        self._scheduler = BackgroundScheduler(
            timezone=UTC, job_defaults={"coalesce": True, "max_instances": 1, "misfire_grace_time": None}
        )
        logging.getLogger("apscheduler").setLevel(logging.ERROR)  # a run skipped during a rush is no fault

    def every(self, seconds: float, job: Callable[[], object]) -> None:
        """Add a job."""
        self._scheduler.add_job(job, _AfterNow(timedelta(seconds=seconds)))

    def start(self) -> None:
        """Begin to run the jobs."""
        self._scheduler.start()

    def follow_clock(self) -> None:
        """Call this often. Jobs are due by the wall clock, so a step back would leave them waiting."""
        if self._scheduler.running:
            for job in self._scheduler.get_jobs():
                if job.next_run_time > (now := datetime.now(UTC)) + job.trigger.interval:
                    job.modify(next_run_time=now)
            self._scheduler.wakeup()  # it may have worked out its sleep while the clock was back

    def stop(self) -> None:
        """Wait for the runs that are under way, and begin no more."""
        self._scheduler.shutdown()
