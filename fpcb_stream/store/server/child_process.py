"""A child process that cannot outlive its parent, and that the terminal's Ctrl-C does not reach."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

# The guard leads a new process group, which the child joins, and blocks on a pipe from the parent. The
# system closes that pipe however the parent ends. Linux's PR_SET_PDEATHSIG would do without the guard,
# but macOS lacks it, and it fires when the starting *thread* ends.
_GUARD = """
trap '' TERM INT HUP
read child
read _
kill -s TERM 0
kill -s CONT 0
for second in 1 2 3 4 5; do kill -0 "$child" || break; sleep 1; done
[ -z "$1" ] || rm -rf -- "$@"
kill -s KILL 0
"""
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_POLL_SECONDS = 0.01

# A program with its arguments, or a function to call in a fork of this process.
Program: TypeAlias = Sequence[str] | Callable[[], object]


class _Fork:
    """A function that runs in a copy of this process, with the methods of a `subprocess.Popen`.

    The two share their memory until either writes to it. This process must have no other thread.
    """

    def __init__(self, function: Callable[[], object], process_group: int, env: Mapping[str, str]) -> None:
        self._code: int | None = None
        gc.freeze()  # a search for cycles writes to every object, and would so copy every page
        sys.stdout.flush()
        # A signal must wait until the copy has dropped this process' handlers, or it would be lost.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
        try:
            self.pid = os.fork()
            if not self.pid:
                self._run(function, process_group, env)
            with suppress(ProcessLookupError):  # both set it, as either may run first
                os.setpgid(self.pid, process_group)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    @staticmethod
    def _run(function: Callable[[], object], process_group: int, env: Mapping[str, str]) -> NoReturn:
        code = 1
        try:
            os.setpgid(0, process_group)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.closerange(3, os.sysconf("SC_OPEN_MAX"))  # the guards' pipes must close with the parent
            os.environ.update(env)
            for number in _STOP_SIGNALS:
                signal.signal(number, signal.SIG_DFL)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            function()
            code = 0
        except SystemExit as ending:
            code = int(ending.code or 0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)  # the callers' `with` blocks are the parent's to end

    def poll(self) -> int | None:
        if self._code is None and (ended := os.waitpid(self.pid, os.WNOHANG))[0]:
            self._code = os.waitstatus_to_exitcode(ended[1])
        return self._code

    def send_signal(self, number: int) -> None:
        if self.poll() is None:
            os.kill(self.pid, number)


class ChildProcess:
    """Runs `command`; `options` go to `subprocess.Popen`, and a function takes only `env`.

    If the parent dies, the child gets SIGTERM, then SIGKILL within five seconds, and `litter` is deleted.
    """

    def __init__(self, command: Program, *, litter: Sequence[Path] = (), **options: Any) -> None:
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "fpcb-stream-guard", *litter],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env={"PATH": os.pathsep.join([os.defpath, *os.get_exec_path()])},
            process_group=0,
        )
        try:
            options["process_group"] = self._guard.pid
            self._child = (
                _Fork(command, **options)
                if callable(command)
                else subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)
            )
            assert self._guard.stdin is not None
            self._guard.stdin.write(b"%d\n" % self._child.pid)
        except BaseException:
            self._kill_group()
            raise

    @property
    def pid(self) -> int:
        return self._child.pid

    def poll(self) -> int | None:
        """The exit code (minus the signal, if one ended it), or None while it runs."""
        return self._child.poll()

    def terminate(self) -> None:
        """Ask it to finish, waking it if it was suspended."""
        self._child.send_signal(signal.SIGTERM)
        self._child.send_signal(signal.SIGCONT)

    def close(self, patience: float = 0) -> bool:
        """Wait up to `patience` seconds, then kill it and all that it started. True if it ended by itself."""
        try:
            return self._ends_within(patience)
        finally:
            self._kill_group()
            self._child.send_signal(signal.SIGKILL)
            self._ends_within(float("inf"))

    def _ends_within(self, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while self.poll() is None and time.monotonic() < deadline:
            threading.Event().wait(_POLL_SECONDS)  # `time.sleep` raises under libfaketime 0.9.10
        return self.poll() is not None

    def _kill_group(self) -> None:
        # Until the guard is reaped, its number cannot pass to another group.
        if self._guard.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._guard.pid, signal.SIGKILL)
            self._guard.communicate()
