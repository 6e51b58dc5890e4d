"""Holds numpy's BLAS to one thread while any forecaster is at work, since more round differently."""

import threading
from contextlib import ContextDecorator
from typing import Any

import numpy  # noqa: F401  (its BLAS must be loaded before it can be found)
from threadpoolctl import ThreadpoolController


class _OneBlasThread(ContextDecorator):
    """A context or a decorator. Only the outermost use asks the libraries, so it pays to wrap a batch."""

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._lock, self._users = threading.Lock(), 0
        self._lowered: list[tuple[Any, int]] = []  # the libraries that had more threads, and how many

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._lowered = [
                    (each, count) for each in self._libraries if (count := each.num_threads) != 1
                ]
                for library, _ in self._lowered:
                    library.set_num_threads(1)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                for library, threads in self._lowered:
                    library.set_num_threads(threads)


one_blas_thread = _OneBlasThread()
