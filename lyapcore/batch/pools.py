"""Where tasks run. A pool starts a task only when it has the memory for it."""

import operator
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    InvalidStateError,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import partial
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from lyapcore.errors import InputError, TooLargeError
from lyapcore.sdp.machine import memory_available

CONNECTION_SECONDS = 5
LOST = "The connection to the Dask scheduler has closed. Connect again, and repeat the run."

Call = Callable[[], Any]


class ExecutorPool:
    """Any executor. The standard ones run on this machine, and share its memory and cores."""

    def __init__(self, executor: Executor, tasks: int) -> None:
        local = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
        self._executor = executor
        self._slots = min(tasks, getattr(executor, "_max_workers", tasks)) if local else tasks
        self._memory = memory_available() if local else float("inf")
        self._running: dict[Future[Any], int] = {}
        self._alone: dict[Future[Any], ProcessPoolExecutor] = {}
        self.threads = max(1, _cores() // max(1, self._slots))

    def refresh(self, largest: int) -> None:
        """Prepare for a round of offers. No unfinished task needs more than `largest` bytes."""

    def offer(self, call: Call, memory: int) -> Future[Any] | None:
        """Start a call that needs so many bytes, or return None if it must wait."""
        taken = self._running.values()
        # A task that seems too large runs alone, and refuses for itself if it really is.
        if taken and (len(taken) >= self._slots or sum(taken) + memory > self._memory):
            return None
        if isinstance(self._executor, ProcessPoolExecutor):
            future = self._in_a_process(partial(_with_threads, self.threads, call))
        else:
            future = self._executor.submit(call)
        self._running[future] = memory
        return future

    def release(self, future: Future[Any]) -> bool:
        """Forget a finished future. True if its work was lost, and deserves another try."""
        del self._running[future]
        if future in self._alone:
            self._alone.pop(future).shutdown()
        elif isinstance(self._executor, ProcessPoolExecutor) and not future.cancelled():
            return isinstance(future.exception(), BrokenExecutor)
        return False

    def _in_a_process(self, call: Call) -> Future[Any]:
        """One death breaks a whole pool. After that, each task gets a process of its own."""
        try:
            return self._executor.submit(call)
        except BrokenExecutor:
            own = ProcessPoolExecutor(1, getattr(self._executor, "_mp_context", None))
            future = own.submit(call)
            self._alone[future] = own
            return future


class DaskPool:
    """A Dask cluster, whose workers may come and go. Dask itself reruns a dead worker's task."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._running: dict[Future[Any], tuple[str | None, int]] = {}
        self._workers: Mapping[str, Any] = {}  # As Dask's scheduler describes them.
        self._largest = 0

    def refresh(self, largest: int) -> None:
        self._largest = largest
        if self._client.status == "running":
            with suppress(RuntimeError):  # The client may close during the call.
                self._workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        elif self._client.status == "closed":  # A closed client never settles its futures.
            for future in self._running:
                with suppress(InvalidStateError):
                    future.set_exception(InputError(LOST))

    def offer(self, call: Call, memory: int) -> Future[Any] | None:
        if self._client.status == "closed":
            raise InputError(LOST)
        address, options = None, dict[str, object]()
        limits = {a: w["memory_limit"] or float("inf") for a, w in self._workers.items()}
        if not self._workers:
            if self._running:  # One waiting task is enough to wake an adaptive cluster.
                return None
        elif declared := self._declared():
            name, most = declared
            _refuse_above(most, memory)
            options = {"resources": {name: memory}}
        elif any(self._largest * w["nthreads"] > limits[a] for a, w in self._workers.items()):
            _refuse_above(max(limits.values()), memory)
            address = next((a for a in limits if self._has_room(a, limits[a] - memory)), None)
            if address is None:
                return None
            options = {"workers": [address], "allow_other_workers": True}
        future = self._client.get_executor(pure=False, **options).submit(operator.call, call)
        self._running[future] = address, memory
        return future

    def release(self, future: Future[Any]) -> bool:
        del self._running[future]
        return False

    def _declared(self) -> tuple[str, float] | None:
        """The name under which workers declare memory as a resource, and the most that one has."""
        resources = [item for w in self._workers.values() for item in w["resources"].items()]
        declared = [(name, size) for name, size in resources if name.lower() == "memory"]
        return max(declared, key=lambda item: item[1], default=None)

    def _has_room(self, address: str, spare: float) -> bool:
        """A task that Dask has placed, or moved after a death, is counted on every worker."""
        taken = [m for a, m in self._running.values() if a == address or a not in self._workers]
        return len(taken) < self._workers[address]["nthreads"] and sum(taken) <= spare


Pool = ExecutorPool | DaskPool


@contextmanager
def open_pool(executor: Any, tasks: int) -> Iterator[Pool]:
    """The pool for an executor, a Dask client or a scheduler's address."""
    if isinstance(executor, str):
        with _connect(executor) as client:
            yield DaskPool(client)
    elif isinstance(executor, ThreadPoolExecutor):
        pool = ExecutorPool(executor, tasks)
        with _thread_limit(pool.threads):
            yield pool
    elif isinstance(executor, Executor):
        yield ExecutorPool(executor, tasks)
    elif hasattr(executor, "scheduler_info") and hasattr(executor, "get_executor"):
        yield DaskPool(executor)
    else:
        raise InputError(
            "executor must be None, a concurrent.futures executor, a Dask client or a scheduler's "
            f"address, not {executor!r:.60}."
        )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            f"The scheduler {address!r} needs Dask, which is not installed. Install it with "
            "`pip install distributed`, or run without a scheduler."
        ) from error
    try:
        return Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check that it is running, "
            "and give the address that it printed, such as 'tcp://HOST:8786'."
        ) from error


def _refuse_above(most: float, memory: int) -> None:
    if memory > most:
        raise TooLargeError(
            f"The task needs about {memory / 1e9:,.2f} GB, and the largest worker has "
            f"{most / 1e9:,.2f} GB. Lower the degrees, or start a larger worker."
        )


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _thread_limit(threads: int) -> AbstractContextManager[Any]:
    """The solver takes as many threads as BLAS has. A lower limit of the user's stays."""
    blas = ThreadpoolController().select(user_api="blas")
    return blas.limit(limits=min([threads, *(library["num_threads"] for library in blas.info())]))


def _with_threads(threads: int, call: Call) -> Any:
    with _thread_limit(threads):
        return call()
