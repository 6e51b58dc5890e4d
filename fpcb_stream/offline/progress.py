"""The progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Literal, TypeAlias

# True always shows a bar, and False never does. None shows one for long work, in a terminal or a notebook.
# "log" is like None, and writes a line now and then where there is no terminal.
ProgressMode: TypeAlias = bool | Literal["log"] | None
ReportDone: TypeAlias = Callable[[int], None]

_QUIET_SECONDS = 2  # work that ends sooner shows no bar, unless one is asked for
_LOG_SECONDS = 5


@contextmanager
def show_progress(label: str, total: int | None, mode: ProgressMode = "log") -> Iterator[ReportDone]:
    """Yield a function that takes the count done so far."""
    terminal = sys.stderr is not None and sys.stderr.isatty()
    drawn = mode is True or (mode is not False and (terminal or "ipykernel" in sys.modules))
    due = time.monotonic() + (0 if mode is True else _QUIET_SECONDS if drawn else _LOG_SECONDS)
    update: ReportDone | None = None

    def report(done: int) -> None:
        nonlocal due, update
        if time.monotonic() < due:
            return
        if drawn:
            update = update or cleanup.enter_context(
                _bar(label, total, done, terminal, transient=mode == "log")
            )
            update(done)
        elif mode == "log":
            due = time.monotonic() + _LOG_SECONDS
            print(f"{label}: {done:,}" + (f" of {total:,}" if total else ""), file=sys.stderr)

    with ExitStack() as cleanup:
        yield report


@contextmanager
def _bar(label: str, total: int | None, done: int, coloured: bool, transient: bool) -> Iterator[ReportDone]:
    from rich.console import Console  # imported late, as short work shows no bar
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    # Rich's own display for notebooks needs ipywidgets, but any notebook can redraw a line of plain text.
    console = Console(stderr=True, force_terminal=True, force_jupyter=False, no_color=not coloured)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    bar = Progress(
        *columns, TimeRemainingColumn(), console=console, transient=transient, redirect_stdout=False
    )
    task = bar.add_task(label, total=total, completed=done)
    with bar:
        yield lambda count: bar.update(task, completed=count)
