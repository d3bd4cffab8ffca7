"""Jobs in this process, in threads and in processes."""

import errno
import inspect
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lyapcore as lc
from lyapcore import storage
from lyapcore.batch import pools
from lyapcore.batch.pools import EVERY_CORE, Task
from lyapcore.batch.running import Failure, run_jobs, run_tasks
from lyapcore.batch.store import Store
from tests.batch.wells import (
    GB,
    PATIENCE,
    WELL,
    assert_solved,
    most_at_once,
    suffixes,
    wait_until,
    watched,
    wells,
)


class Deadly(lc.Job):
    """Ends the process that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_outcomes_keep_their_order_and_failures_stop_nothing(tmp_path):
    huge = lc.Job(lc.systems.lorenz(), "M_1", {"degree": 40, "tangent_degree": 40})
    lines = []
    jobs = [*wells(2), huge, lc.Job(WELL, "M_2"), *wells(1, 2)]
    first, large, wrong, *rest = run_jobs(jobs, results=tmp_path, progress=lines.append)
    assert_solved([first, *rest], 2, 1, 2)
    assert "GB are available" in large.error
    assert "k must be" in wrong.error
    assert any("iteration" in line for line in lines)
    assert lines[-1].startswith("4 of 4")
    assert suffixes(tmp_path) == [".cert", ".cert", ".json", ".json"]


def test_any_exception_is_a_failure():
    class Faulty(lc.Job):
        def run(self, **options):
            raise MemoryError("no room")

    assert run_jobs([Faulty(WELL, "M_1")]) == [Failure("MemoryError: no room")]


@pytest.mark.parametrize("stop", [KeyboardInterrupt, TimeoutError])
def test_an_interruption_keeps_what_is_saved(tmp_path, stop):
    jobs, store = wells(1, 2), Store(tmp_path)

    def interrupt(line):
        if "iteration" in line and store.load(jobs[0]):
            raise stop

    with pytest.raises(stop):
        run_jobs(jobs, results=tmp_path, progress=interrupt)
    assert [store.load(job) is not None for job in jobs] == [True, False]
    assert_solved(run_jobs(jobs, results=tmp_path), 1, 2)
    assert ".npz" not in suffixes(tmp_path)


def test_an_interruption_starts_no_further_task(tmp_path):
    def interrupt(line):
        raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as executor, pytest.raises(KeyboardInterrupt):
        run_jobs(wells(1, 2, 3), executor=executor, results=tmp_path, progress=interrupt)
    assert suffixes(tmp_path) == [".cert", ".json"]


def test_an_interrupt_inside_a_worker_stops_the_sweep():
    class Stopped(lc.Job):
        def run(self, **options):
            raise KeyboardInterrupt

    for executor in (None, ThreadPoolExecutor(1)):
        with pytest.raises(KeyboardInterrupt):
            run_jobs([Stopped(WELL, "mean(x)"), *wells(1)], executor=executor)


@pytest.mark.parametrize("threads", [0, 1])
def test_a_failed_save_loses_no_result(tmp_path, monkeypatch, threads):
    jobs, move = wells(1, 2), storage._move

    def full(draft, path):
        if path.stem == jobs[0].key:  # Its checkpoint too.
            raise OSError(errno.ENOSPC, "No space left")
        move(draft, path)

    monkeypatch.setattr(storage, "_move", full)
    with pytest.warns(RuntimeWarning, match="M_1 is not saved.*No space left"):
        executor = ThreadPoolExecutor(threads) if threads else None
        assert_solved(run_jobs(jobs, executor=executor, results=tmp_path), 1, 2)
    assert [job in Store(tmp_path) for job in jobs] == [False, True]


def test_a_folder_that_cannot_be_made_is_refused_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(lc.InputError, match="Cannot write"):
        run_jobs(wells(1), results=tmp_path / "file", progress=pytest.fail)


def test_threads_run_together_and_share_the_cores(monkeypatch):
    together, seen = threading.Barrier(2, timeout=PATIENCE), set()

    class Meeting(lc.Job):
        def run(self, **options):
            seen.update(i["num_threads"] for i in threadpool_info() if i["user_api"] == "blas")
            together.wait()
            return super().run(**options)

    monkeypatch.setattr(pools, "cores_available", lambda: 2)
    jobs = [Meeting(job.system, job.quantity) for job in wells(1, 2)]
    with threadpool_limits(2), ThreadPoolExecutor(2) as executor:
        assert_solved(run_jobs(jobs, executor=executor), 1, 2)
    assert seen == {1}


@pytest.mark.parametrize("size", [3 * GB, 5 * GB])
def test_threads_that_would_not_fit_take_turns(tmp_path, monkeypatch, size):
    monkeypatch.setattr(pools, "memory_available", lambda: 4 * GB)
    with ThreadPoolExecutor(2) as executor:
        assert_solved(run_jobs(watched(tmp_path, size, 1, 2), executor=executor), 1, 2)
    assert most_at_once(tmp_path) == 1


def test_an_executor_that_is_shut_down_gives_failures():
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    (failure,) = run_jobs(wells(1), executor=executor)
    assert "after shutdown" in failure.error


@pytest.mark.slow
def test_a_process_pool_and_a_death_that_breaks_it(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        assert_solved(run_jobs(wells(1), executor=executor, results=tmp_path), 1)
        jobs = [Deadly(WELL, "mean(x)"), *wells(1, 2)]
        dead, *others = run_jobs(jobs, executor=executor, results=tmp_path)
    assert "worker died" in dead.error
    assert_solved(others, 1, 2)
    assert suffixes(tmp_path) == [".cert", ".cert", ".json", ".json"]


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr("lyapcore.sdp.threads.cores_available", lambda: 2)
    with threadpool_limits(2):
        yield


@dataclass
class Source:
    """Unpickles as a function, so that an interpreter that cannot import this file can run it."""

    text: str

    def __reduce__(self):
        return eval, ("lambda progress: exec(text, {})", {"text": self.text})


def script(text, memory=0, seconds=1):
    return Task(Source(text), memory, seconds)


def meeting(folder, me, other):
    return script(f"""
import os, pathlib, time
print("noise on standard output")
pathlib.Path({str(folder / me)!r}).write_text(str(os.getpid()))
for _ in range({PATIENCE * 10}):
    if not os.path.exists({str(folder / other)!r}):
        time.sleep(0.1)
""")


def children():
    return {c.pid for c in psutil.Process().children() if "serve()" in "".join(c.cmdline())}


@pytest.mark.slow
@pytest.mark.usefixtures("two_cores")
def test_our_own_processes_run_together_and_survive_errors_and_deaths(tmp_path):
    tasks = {name: meeting(tmp_path, name, other) for name, other in ("ab", "ba")}
    tasks |= {"error": script("1 / 0"), "death": script("import os; os._exit(1)")}
    found = dict(run_tasks(tasks | {"last": script("pass")}, EVERY_CORE, None))
    assert len({os.getpid(), *(int(path.read_text()) for path in tmp_path.iterdir())}) == 3
    assert (found["a"], found["b"], found["last"]) == (None, None, None)
    assert "ZeroDivisionError" in found["error"].error and "worker died" in found["death"].error
    assert not children()


@pytest.mark.usefixtures("two_cores")
def test_our_own_processes_share_memory_and_threads(monkeypatch):
    monkeypatch.setattr(pools, "memory_available", lambda: 4 * GB)
    monkeypatch.setattr(pools.Child, "run", lambda self, call, progress: call.args[0])
    small, long, large = script("", GB), script("", GB, seconds=9), script("", 3.5 * GB)
    with pools.open_pool(EVERY_CORE, 3, None) as pool:
        pool.refresh([small, long, large])
        futures = [pool.offer(small), pool.offer(large), pool.offer(long), pool.offer(small)]
        assert [future and future.result() for future in futures] == [1, None, 2, None]
        pool.release(futures[0]), pool.release(futures[2])
        assert pool.offer(large).result() == 2


@pytest.mark.usefixtures("two_cores")
def test_one_thread_or_one_task_needs_no_process():
    here = Task(lambda progress: os.getpid(), 0, 1)
    assert dict(run_tasks({1: here}, EVERY_CORE, None)) == {1: os.getpid()}
    with threadpool_limits(1):
        assert set(dict(run_tasks({1: here, 2: here}, EVERY_CORE, None)).values()) == {os.getpid()}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_ends_our_own_processes_in_a_script_with_no_guard(tmp_path):
    (marks := tmp_path / "marks").mkdir()
    texts = [meeting(marks, name, "never").call.text for name in "abc"]
    (tmp_path / "script.py").write_text(f"""
import signal, threadpoolctl
from dataclasses import dataclass
from lyapcore.batch import pools, running
signal.signal(signal.SIGINT, signal.default_int_handler)
from lyapcore.sdp import threads
threads.cores_available = lambda: 2
threadpoolctl.threadpool_limits(2)
{inspect.getsource(Source)}
tasks = {{text: pools.Task(Source(text), 0, 1) for text in {texts!r}}}
list(running.run_tasks(tasks, pools.EVERY_CORE, None))
""")
    command = [sys.executable, tmp_path / "script.py"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as parent:
        wait_until(lambda: sum(bool(path.read_text()) for path in marks.iterdir()) == 2)
        os.killpg(parent.pid, signal.SIGINT)
        assert parent.communicate(timeout=PATIENCE)[1].count(b"KeyboardInterrupt") == 1
    assert [psutil.pid_exists(int(path.read_text())) for path in marks.iterdir()] == [False] * 2
