"""Where tasks run. A pool starts a task only when it has the memory for it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import (
    BrokenExecutor,
    Executor,
    Future,
    InvalidStateError,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from lyapcore.batch.child import Call, Child
from lyapcore.errors import InputError, TooLargeError
from lyapcore.progress import Progress
from lyapcore.resources import require_extra
from lyapcore.sdp.machine import cores_available, memory_available
from lyapcore.sdp.threads import team, thread_limit
from lyapcore.version import VERSION

CONNECTION_SECONDS = 5
LOST = "The connection to the Dask scheduler has closed. Connect again, and repeat the run."
EVERY_CORE = object()
"""In place of an executor: a process for each thread that the solver would use."""


@dataclass(frozen=True)
class Task:
    """A call that takes a function to report progress to, or None, and what it will cost."""

    call: Call
    memory: int
    seconds: float


class ExecutorPool:
    """Any executor. The standard ones run on this machine, and share its memory and cores."""

    def __init__(self, executor: Executor, tasks: int) -> None:
        local = isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor)
        self._executor = executor
        self._slots = min(tasks, getattr(executor, "_max_workers", tasks)) if local else tasks
        self._memory = memory_available() if local else float("inf")
        self._running: dict[Future[Any], int] = {}
        self._alone: dict[Future[Any], ProcessPoolExecutor] = {}
        self.threads = max(1, cores_available() // max(1, self._slots))

    def refresh(self, unfinished: Sequence[Task]) -> None:
        """Prepare for a round of offers."""

    def offer(self, task: Task) -> Future[Any] | None:
        """Start a task, or return None if it must wait."""
        taken = self._running.values()
        # A task that seems too large runs alone, and refuses for itself if it really is.
        if taken and (len(taken) >= self._slots or sum(taken) + task.memory > self._memory):
            return None
        self._running[future := self._start(task)] = task.memory
        return future

    def release(self, future: Future[Any]) -> bool:
        """Forget a finished future. True if its work was lost, and deserves another try."""
        del self._running[future]
        if future in self._alone:
            self._alone.pop(future).shutdown()
        elif isinstance(self._executor, ProcessPoolExecutor) and not future.cancelled():
            return isinstance(future.exception(), BrokenExecutor)
        return False

    def _start(self, task: Task) -> Future[Any]:
        if not isinstance(self._executor, ProcessPoolExecutor):
            return self._executor.submit(task.call, None)
        # One death breaks a whole pool. After that, each task gets a process of its own.
        call = partial(_with_threads, self.threads, task.call, None)
        try:
            return self._executor.submit(call)
        except BrokenExecutor:
            own = ProcessPoolExecutor(1, getattr(self._executor, "_mp_context", None))
            future = own.submit(call)
            self._alone[future] = own
            return future


class OwnPool(ExecutorPool):
    """Processes that last for one run. They report their progress, and end at once on Ctrl-C."""

    def __init__(self, cores: int, progress: Progress | None) -> None:
        super().__init__(ThreadPoolExecutor(cores), cores)
        self._progress, self._heard = progress, list[str]()
        self._busy, self._idle = dict[Future[Any], Child](), list[Child]()
        self._seconds = math.inf

    def refresh(self, unfinished: Sequence[Task]) -> None:
        self._seconds = sum(task.seconds for task in unfinished)
        lines, self._heard[:] = self._heard[-1:], []
        if self._progress and lines:  # On the caller's thread, where an error can end the run.
            self._progress(*lines)

    def release(self, future: Future[Any]) -> bool:
        if isinstance(future.exception(), BrokenExecutor):
            self._busy.pop(future).close()
        else:
            self._idle.append(self._busy.pop(future))
        return super().release(future)

    def close(self) -> None:
        children = [*self._busy.values(), *self._idle]
        for child in children:
            child.kill()
        self._executor.shutdown()
        for child in children:
            child.close()

    def _start(self, task: Task) -> Future[Any]:
        # With one thread, a task that has much of the work or memory would leave cores idle.
        # Times are rough, and a thread too many costs little, so the work counts double.
        share = max(2 * task.seconds / self._seconds, task.memory / max(self._memory, 1))
        call = partial(_with_threads, math.ceil(self._slots * min(share, 1)), task.call)
        if not self._idle:
            self._idle.append(Child())
        future = self._executor.submit(self._idle[-1].run, call, self._heard.append)
        self._busy[future] = self._idle.pop()
        return future


class DaskPool:
    """A Dask cluster, whose workers may come and go. Dask itself reruns a dead worker's task."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._running: dict[Future[Any], tuple[str | None, int]] = {}
        self._workers: Mapping[str, Any] = {}  # As Dask's scheduler describes them.
        self._largest = 0
        self._alarm: Any = None

    def refresh(self, unfinished: Sequence[Task]) -> None:
        self._largest = max(task.memory for task in unfinished)
        if self._client.status == "running":
            with suppress(RuntimeError):  # The client may close during the call.
                self._workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        elif self._client.status == "closed":  # A closed client never completes its futures.
            for future in self._running:
                with suppress(InvalidStateError):
                    future.set_exception(InputError(LOST))

    def offer(self, task: Task) -> Future[Any] | None:
        if self._client.status == "closed":
            raise InputError(LOST)
        address, options, memory = None, dict[str, object](), task.memory
        limits = {a: w["memory_limit"] or float("inf") for a, w in self._workers.items()}
        if not self._workers:
            # Only a worker can tell how to claim memory. An empty task wakes an adaptive cluster.
            if self._alarm is None or self._alarm.done():
                self._alarm = self._client.submit(int, pure=False)
            return None
        if declared := self._declared():
            name, most = declared
            _refuse_above(most, memory)
            options = {"resources": {name: memory}}
        elif any(self._largest * w["nthreads"] > limits[a] for a, w in self._workers.items()):
            _refuse_above(max(limits.values()), memory)
            address = next((a for a in limits if self._has_room(a, limits[a] - memory)), None)
            if address is None:
                return None
            options = {"workers": [address], "allow_other_workers": True}
        future = self._client.get_executor(pure=False, **options).submit(_sealed(task.call))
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
def open_pool(executor: Any, tasks: int, progress: Progress | None) -> Iterator[Pool | None]:
    """The pool for an executor, a Dask client or a scheduler's address. None means here."""
    if executor is None or not tasks:
        yield None
    elif executor is EVERY_CORE:
        with team() as solver:
            cores = solver.size
        with closing(OwnPool(cores, progress)) as own:
            yield own if min(cores, tasks) > 1 else None
    elif isinstance(executor, str):
        with _connect(executor) as client:
            yield DaskPool(client)
    elif isinstance(executor, ThreadPoolExecutor):
        pool = ExecutorPool(executor, tasks)
        with thread_limit(pool.threads):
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
    require_extra("dask", f"The scheduler {address!r} needs Dask", "distributed")
    from distributed import Client

    try:
        return Client(address, timeout=CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address!r} ({error}). Check that it is running, "
            "and give the address that it printed, such as 'tcp://HOST:8786'."
        ) from error


def _sealed(call: Call) -> Callable[[], Any]:
    """The call in a form that a scheduler can hold without lyapcore, and a worker can refuse."""
    import cloudpickle

    content, ours = cloudpickle.dumps(call), VERSION

    def lyapcore_task() -> Any:  # It travels by value, so it must use nothing of this module.
        try:
            from lyapcore.version import VERSION as theirs
        except ImportError:
            theirs = "none"
        if theirs != ours:
            raise ImportError(
                f"The worker's version of lyapcore is {theirs}, and yours is {ours}. Install "
                "the same on both."
            )
        return cloudpickle.loads(content)(None)

    return lyapcore_task


def _refuse_above(most: float, memory: int) -> None:
    if memory > most:
        raise TooLargeError(
            f"The task needs about {memory / 1e9:,.2f} GB, and the largest worker has "
            f"{most / 1e9:,.2f} GB. Lower the degrees, or start a larger worker."
        )


def _with_threads(threads: int, call: Call, progress: Progress | None) -> Any:
    with thread_limit(threads):
        return call(progress)
