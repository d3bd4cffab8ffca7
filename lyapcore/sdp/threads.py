"""One pool of threads does all parallel work, while BLAS is held to a single thread."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

WORTH_A_THREAD = 5e6
"""Floating-point operations below which handing work to other threads costs more than it saves."""


class Team:
    """Threads for work that releases the interpreter lock."""

    def __init__(self, size: int, pool: ThreadPoolExecutor) -> None:
        self.size = size
        self._pool = pool

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], *, flops: float
    ) -> list[Result]:
        """Apply a function to each item; `flops` is roughly the work in all."""
        items = list(items)
        if self.size == 1 or len(items) < 2 or flops < WORTH_A_THREAD:
            return [function(item) for item in items]
        results: dict[int, Result] = {}
        queue = iter(list(enumerate(items)))

        def work() -> None:
            for index, item in queue:
                results[index] = function(item)

        others = [self._pool.submit(work) for _ in range(min(self.size, len(items)) - 1)]
        try:
            work()
        finally:
            for _ in queue:  # After an error or Ctrl-C, leave the others nothing to start.
                pass
            for other in others:
                if not other.cancel():
                    other.result()
        return [results[index] for index in range(len(items))]


class _BlasLimit:
    """The limit is global to the process: the first solve sets it and the last one lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._restore = ExitStack()
        self._threads = 1

    def __enter__(self) -> int:
        with self._lock:
            if self._holders == 0:
                counts = [library["num_threads"] for library in _blas().info()]
                self._threads = min(counts, default=os.cpu_count() or 1)
                self._restore.enter_context(_blas().limit(limits=1))
            self._holders += 1
            return self._threads

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._restore.close()


_LIMIT = _BlasLimit()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def team() -> Iterator[Team]:
    """As many threads as BLAS would have used, so that OMP_NUM_THREADS and its kin still rule."""
    with _LIMIT as size, ThreadPoolExecutor(size, thread_name_prefix="lyapcore") as pool:
        yield Team(size, pool)
