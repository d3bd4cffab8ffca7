"""Run many jobs, here or on a cluster, and keep each result as it arrives."""

import os
import time
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from lyapcore.batch.jobs import Job
from lyapcore.batch.pools import Pool, Task, open_pool
from lyapcore.batch.store import Store
from lyapcore.bounds.result import Bound, Status
from lyapcore.errors import LyapcoreError
from lyapcore.progress import Progress, check_progress
from lyapcore.storage import prepare_folder

POLLING_SECONDS = 1
"""How soon new workers are noticed, and Ctrl-C on Windows."""


@dataclass(frozen=True)
class Failure:
    """A job that gave no answer. It is not saved, so the next run tries it again."""

    error: str


Answer = Bound | Failure
Key = TypeVar("Key")


def run_jobs(
    jobs: Sequence[Job],
    *,
    executor: Any = None,
    results: str | os.PathLike[str] | Store | None = None,
    progress: Progress | None = None,
    detailed: bool = True,
) -> list[Answer]:
    """The outcome of each job, in order. A job that fails does not stop the others.

    The arguments are those of `sweep`. The executor is left running. `detailed` says whether the
    line for a finished job gives its parameters and options.
    """
    check_progress(progress)
    store = results if results is None or isinstance(results, Store) else Store(results)
    keys = [job.stem for job in jobs]
    distinct, outcomes = dict(zip(keys, jobs)), dict[str, Answer]()

    def record(key: str, outcome: Answer, note: str = "") -> None:
        outcomes[key] = outcome
        if progress:
            told = _summary(distinct[key], outcome, detailed)
            progress(f"{len(outcomes)} of {len(distinct)}: {told}{note}")

    for key, job in distinct.items():
        if store and (saved := store.load(job)):
            record(key, saved, " (saved earlier)")
    waiting = {key: job for key, job in distinct.items() if key not in outcomes}
    if store and waiting:
        prepare_folder(store.folder)
    tasks = {key: _task(job, store, executor is None) for key, job in waiting.items()}
    with closing(run_tasks(tasks, executor, progress)) as stream:
        for key, outcome in stream:
            if store and executor is not None and isinstance(outcome, Bound):
                store.save(waiting[key], outcome)
            record(key, outcome)
    return [outcomes[key] for key in keys]


def _task(job: Job, store: Store | None, here: bool) -> Task:
    call = partial(_run_job, job, str(store.folder.resolve()) if store else None)
    return Task(call, 0, 0) if here else Task(call, job.memory, job.seconds)


def _run_job(job: Job, folder: str | None, progress: Progress | None) -> Bound:
    """A worker that sees the folder keeps checkpoints in it, and finds what other runs saved."""
    if folder and os.access(folder, os.W_OK):
        return Store(folder).get(job, progress=progress)
    return job.run(progress=progress)


def run_tasks(
    tasks: Mapping[Key, Task], executor: Any, progress: Progress | None
) -> Generator[tuple[Key, Any], None, None]:
    """Each task's result, or its Failure, as it comes. An interrupt anywhere ends them all."""
    with open_pool(executor, len(tasks), progress) as pool:
        if pool:
            yield from _arrivals(pool, tasks)
        else:
            yield from ((key, _run_here(task, progress)) for key, task in tasks.items())


def _run_here(task: Task, progress: Progress | None) -> Any:
    """An error from `progress` is the caller's wish to stop, and no failure of the task."""
    stops: list[Exception] = []

    def relay(line: str) -> None:
        try:
            if progress:
                progress(line)
        except Exception as stop:
            stops.append(stop)
            raise

    try:
        return task.call(relay if progress else None)
    except Exception as error:
        if stops:
            raise
        return _failure(error)


def _arrivals(pool: Pool, tasks: Mapping[Key, Task]) -> Generator[tuple[Key, Any], None, None]:
    """Start the largest tasks first, as the pool has room, and yield each outcome as it comes."""
    waiting = sorted(tasks, key=lambda key: -tasks[key].memory)
    running: dict[Future[Any], Key] = {}
    try:
        while waiting or running:
            pool.refresh([tasks[key] for key in (*waiting, *running.values())])
            for key in list(waiting):
                try:
                    future = pool.offer(tasks[key])
                except Exception as error:
                    waiting.remove(key)
                    yield key, _failure(error)
                    continue
                if future is not None:
                    waiting.remove(key)
                    running[future] = key
            if waiting and not running:  # The cluster has no workers yet.
                time.sleep(POLLING_SECONDS)
            for future in wait(running, POLLING_SECONDS, FIRST_COMPLETED).done:
                key = running.pop(future)
                if pool.release(future):
                    waiting.insert(0, key)
                elif future.cancelled():
                    yield key, Failure("The executor cancelled the task, or was shut down.")
                elif isinstance(raised := future.exception(), KeyboardInterrupt):
                    raise raised
                else:
                    yield key, _failure(raised) if raised else future.result()
    finally:
        for future in running:
            future.cancel()


def _failure(error: BaseException) -> Failure:
    if isinstance(error, LyapcoreError):
        return Failure(str(error))
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        return Failure(
            "The worker died while it ran this task, perhaps for lack of memory. Use fewer or "
            f"larger workers. ({type(error).__name__})"
        )
    return Failure(f"{type(error).__name__}: {error}")


def _summary(job: Job, outcome: Answer, detailed: bool) -> str:
    given = (*job.system.parameters.items(), *job.options.items())
    label = (
        f"[{', '.join(f'{name}={value}' for name, value in given)}] " if given and detailed else ""
    )
    if isinstance(outcome, Failure):
        return f"{label}{job.quantity} failed. {outcome.error}"
    if outcome.status is Status.NO_BOUND:
        return f"{label}no bound on {outcome.quantity}. {outcome.reason}"
    return f"{label}{outcome.summary}"
