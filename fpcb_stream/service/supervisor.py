"""Keeps the service's processes running."""

import logging
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Self

from fpcb_stream.backoff import Backoff
from fpcb_stream.errors import InputError, ServiceError
from fpcb_stream.store.server.child_process import ChildProcess, Program

log = logging.getLogger(__name__)

FIRST_DELAY_SECONDS = 0.5
LONGEST_DELAY_SECONDS = 30.0
STABLE_SECONDS = 60.0  # a child that ran this long starts again from the first delay
STOP_SECONDS = 30.0

_BAD_SETTINGS = 2


@dataclass
class _Child:
    """One supervised command, with its process while it runs."""

    name: str
    command: Program
    process: ChildProcess | None = None
    started_at: float = 0.0
    restart_at: float = 0.0
    backoff: Backoff = field(default_factory=lambda: Backoff(FIRST_DELAY_SECONDS, LONGEST_DELAY_SECONDS))


class Supervisor:
    """Runs each named command as a child, with `environment` laid over this process's own.

    Call `poll()` a few times a second. Leaving the `with` block sends SIGTERM, waits for the work in hand,
    then kills. The children end with this process, however it ends, and do not get the terminal's Ctrl-C.
    """

    def __init__(self, commands: Mapping[str, Program], environment: Mapping[str, str]) -> None:
        self._children = [_Child(name, command) for name, command in commands.items()]
        self._environment = {**os.environ, **environment}
        self.restarts = 0

    @property
    def pids(self) -> dict[str, int]:
        """By name; a child that is waiting to be restarted has none."""
        return {child.name: child.process.pid for child in self._children if child.process}

    def poll(self) -> None:
        """Restart the dead children whose delay is over. Never blocks.

        Raises InputError if one exited with 2: its settings are bad, and would be so again.
        """
        now = time.monotonic()
        for child in self._children:
            if child.process is None:
                if now >= child.restart_at:
                    self._restart(child, now)
            elif (code := child.process.poll()) is not None:
                child.process.close()
                if code == _BAD_SETTINGS:
                    raise InputError(f"{child.name} stopped on bad settings or input; its own error is above")
                child.process = None
                cause = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
                self._back_off(child, now, f"{child.name} {cause}")

    def __enter__(self) -> Self:
        try:
            for child in self._children:
                self._start(child)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        running = {child.name: child.process for child in self._children if child.process}
        deadline = time.monotonic() + STOP_SECONDS
        with ExitStack() as stragglers:  # a second Ctrl-C ends the wait, and all of them
            for process in running.values():
                stragglers.callback(process.close)
                process.terminate()
            for name, process in running.items():
                if not process.close(deadline - time.monotonic()):
                    log.warning("%s did not finish within %g s, and was killed", name, STOP_SECONDS)

    def _start(self, child: _Child) -> None:
        child.started_at = time.monotonic()
        try:
            child.process = ChildProcess(child.command, env=self._environment)
        except OSError as error:
            raise ServiceError(f"cannot start {child.name}: {error}") from None

    def _restart(self, child: _Child, now: float) -> None:
        try:
            self._start(child)
        except ServiceError as error:  # out of memory or of processes, which may pass
            self._back_off(child, now, str(error))
        else:
            self.restarts += 1

    def _back_off(self, child: _Child, now: float, cause: str) -> None:
        if now - child.started_at >= STABLE_SECONDS:
            child.backoff.reset()
        delay = child.backoff.failed()
        child.restart_at = now + delay
        log.warning("%s; restarting it in %g s", cause, delay)
