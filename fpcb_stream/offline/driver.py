"""The one driver of offline work: it takes series through the engine, here or on joblib's workers.

The DataFrame API and the file commands both hand it a `SeriesInput` for each series.
"""

import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from threadpoolctl import threadpool_limits

from fpcb_stream.clock import wall_clock
from fpcb_stream.days.calendar import DAY
from fpcb_stream.engine.offline import OfflineSeries, Outlook
from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.offline.inputs import SeriesInput
from fpcb_stream.offline.progress import ProgressMode, ReportDone, show_progress
from fpcb_stream.offline.runs import SeriesRun, in_stages, run_engine

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")
_OBJECTS_BETWEEN_COLLECTIONS = 10_000


@dataclass(frozen=True)
class Driver:
    """Runs independent tasks, and gives their results in order. No result depends on where its task ran.

    Parameters
    ----------
    jobs
        The number of processes, or -1 for one on each core. None leaves it to `joblib.parallel_config`,
        which may also choose another backend, such as Dask. Outside one, None is this process alone.
    progress
        When to show progress.

    Examples
    --------
    >>> list(Driver().map(abs, [-1, 2]))
    [1, 2]
    """

    jobs: int | None = None
    progress: ProgressMode = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int | None) or self.jobs == 0:
            raise InputError(
                f"jobs: give a number of processes, or -1 for one on each core, not {self.jobs!r}"
            )

    def backtest(
        self, inputs: Sequence[SeriesInput], keep: Callable[[SeriesRun], _Result], finds_changes: bool = False
    ) -> Iterator[_Result]:
        """Backtest each series, and yield what `keep` makes of it. `keep` runs in the series' worker."""
        run = partial(run_engine, issued_at=wall_clock(), finds_changes=finds_changes)
        return self._run(partial(_backtest, keep, run), inputs, list(map(day_count, inputs)), "Days")

    def fit(
        self, inputs: Sequence[SeriesInput], known: Mapping[str, OfflineSeries]
    ) -> Iterator[tuple[OfflineSeries, Outlook]]:
        """Yield each series with its new readings taken in, and its next bands. `known` is not changed."""
        tasks = [(known.get(one.name) or OfflineSeries.new(one.name, one.resolved), one) for one in inputs]
        return self._run(partial(_fit, wall_clock()), tasks, list(map(day_count, inputs)), "Days")

    def map(
        self, work: Callable[[_Task], _Result], tasks: Sequence[_Task], label: str = "Tasks"
    ) -> Iterator[_Result]:
        """Yield the result of `work` for each task. `label` names the tasks beside the progress bar."""
        return self._run(partial(_without_report, work), tasks, [1] * len(tasks), label)

    def _run(
        self,
        work: Callable[[_Task, ReportDone], _Result],
        tasks: Sequence[_Task],
        sizes: Sequence[int],
        label: str,
    ) -> Iterator[_Result]:
        """A task in this process reports its own progress. One in a worker counts once it has ended."""
        workers, done, total = self._workers(len(tasks)), 0, sum(sizes)
        with show_progress(label, total, self.progress) as show, one_blas_thread(), ExitStack() as cleanup:
            _collect_seldom(cleanup)

            def report(done_in_task: int) -> None:
                show(min(done + done_in_task, total))

            report(0)
            results: Iterator[_Result] = (work(task, report) for task in tasks)
            if workers > 1:
                results = cleanup.enter_context(_on_workers(work, tasks, workers))
            for result, size in zip(results, sizes, strict=True):
                show(done := done + size)
                yield result

    def _workers(self, tasks: int) -> int:
        if self.jobs == 1 or tasks <= 1:
            return 1
        from joblib import effective_n_jobs

        return min(tasks, int(effective_n_jobs(self.jobs)))


def one_blas_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread, until a `with` block ends. More are slower here, and round differently."""
    limit: AbstractContextManager[object] = threadpool_limits(1)
    return limit


def _collect_seldom(cleanup: ExitStack) -> None:
    """Until the clean-up, look for cycles less often. Each full search goes through all of pandas."""
    youngest, *older = gc.get_threshold()
    if 0 < youngest < _OBJECTS_BETWEEN_COLLECTIONS:
        cleanup.callback(gc.set_threshold, youngest, *older)
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)


def day_count(given: SeriesInput) -> int:
    """Return about how many days a series' readings span."""
    instants = given.readings.instants
    return int(instants[-1] - instants[0]) // DAY + 1 if len(instants) else 0


def _backtest(
    keep: Callable[[SeriesRun], _Result],
    run: Callable[..., SeriesRun],
    given: SeriesInput,
    report: ReportDone,
) -> _Result:
    return keep(in_stages(given, partial(run, report=report)))


def _fit(
    issued_at: int, task: tuple[OfflineSeries, SeriesInput], report: ReportDone
) -> tuple[OfflineSeries, Outlook]:
    series, given = task
    series = series.updated(given.readings, given.sources, issued_at, report)
    return series, series.outlook(issued_at)


def _without_report(work: Callable[[_Task], _Result], task: _Task, report: ReportDone) -> _Result:
    return work(task)


def _run_in_worker(work: Callable[[_Task, ReportDone], _Result], task: _Task) -> _Result:
    # The limit is never lifted, as a Dask worker's other threads may be partway through their tasks.
    one_blas_thread()
    return work(task, lambda done: None)


@contextmanager
def _on_workers(
    work: Callable[[_Task, ReportDone], _Result], tasks: Sequence[_Task], workers: int
) -> Iterator[Iterator[_Result]]:
    from joblib import Parallel, delayed

    # Without max_nbytes=None, long series would come back as read-only maps of joblib's temporary files.
    parallel = Parallel(workers, return_as="generator", max_nbytes=None, initializer=_start_worker)
    results = parallel(delayed(_run_in_worker)(work, task) for task in tasks)
    try:
        yield results
    except BrokenExecutor as error:
        raise ServiceError("a process was killed, perhaps for lack of memory; try fewer jobs") from error
    finally:
        # After an error, such as a full disk, joblib would also warn of the results that nobody took.
        with warnings.catch_warnings(action="ignore"):
            results.close()


def _start_worker() -> None:
    """Tie one of joblib's own processes to its parent. Dask and threads do not call this."""
    # Ctrl-C reaches every process. The parent alone speaks of it, and stops the workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=[os.getppid()], daemon=True).start()


def _exit_after(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)
