"""One pool of threads does all parallel work, while BLAS is held to a single thread."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import repeat
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import LibController, ThreadpoolController

from lyapcore.sdp.machine import cores_available

Item = TypeVar("Item")
Result = TypeVar("Result")

WORTH_A_THREAD = 5e6
"""Floating-point operations below which handing work to other threads costs more than it saves."""


class Team:
    """Threads for work that releases the interpreter lock."""

    def __init__(self, size: int, pool: ThreadPoolExecutor | None) -> None:
        self.size = size
        self._pool = pool

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], *, flops: float
    ) -> list[Result]:
        """Apply a function to each item; `flops` is roughly the work in all.

        The caller works too, and idle threads join in. So the function may itself call `map`.
        """
        items = list(items)
        if not self._pool or self.size == 1 or len(items) < 2 or flops < WORTH_A_THREAD:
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


ALONE = Team(1, None)


class _Limits:
    """Limits are global to the process: the least one rules, and the last to go restores BLAS."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: list[tuple[int, int]] = []
        self._original: list[int] = []

    @contextmanager
    def hold(self, *, blas: int, own: int) -> Iterator[int]:
        """Limit the threads of BLAS and of teams, and give the size that a team may now have."""
        with self._lock:
            if not self._held:
                self._original = [library.num_threads for library in _libraries()]
            self._held.append((blas, own))
        try:
            with self._lock:
                self._apply()
                size = min(max(self._original, default=_requested()), *(n for _, n in self._held))
            yield size
        finally:
            with self._lock:
                self._held.remove((blas, own))
                self._apply()

    def _apply(self) -> None:
        _set_everywhere([min([count, *(n for n, _ in self._held)]) for count in self._original])


_LIMITS = _Limits()


def _requested() -> int:
    """The threads that the environment asks of a BLAS that cannot be seen, such as Accelerate."""
    for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(name, "").split(",")[0].strip()
        if outermost.isdecimal() and int(outermost):
            return int(outermost)
    return cores_available()


@cache
def _libraries() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_threads(counts: Iterable[int]) -> None:
    for library, count in zip(_libraries(), counts):
        if library.num_threads != count:
            library.set_num_threads(count)


def _set_everywhere(counts: list[int]) -> None:
    # threadpoolctl heeds only the first thread that sets OpenBLAS, for as long as that thread
    # lives. A passing thread leaves the next solve, and the user, free to set it again.
    with ThreadPoolExecutor(1) as passing:
        passing.submit(_set_threads, counts).result()
    _set_threads(counts)


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    """Hold BLAS and the solver to so many threads, in the whole process. A lower limit stays."""
    with _LIMITS.hold(blas=max(threads, 1), own=max(threads, 1)):
        yield


@contextmanager
def team() -> Iterator[Team]:
    """As many threads as BLAS would have used, so that OMP_NUM_THREADS and its kin still rule."""
    with (
        _LIMITS.hold(blas=1, own=cores_available()) as size,
        ThreadPoolExecutor(max(size - 1, 1), "lyapcore", _set_threads, (repeat(1),)) as pool,
    ):
        yield Team(size, pool)
