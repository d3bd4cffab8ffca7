"""Jobs in this process, in threads, in processes, and on a Dask cluster on loopback."""

import errno
import inspect
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lyapcore as lc
from lyapcore import storage
from lyapcore.batch import pools
from lyapcore.batch.pools import EVERY_CORE, Task
from lyapcore.batch.running import Failure, run_jobs, run_tasks
from lyapcore.batch.store import Store

WELL = lc.ODE({"x": "a*x - x^3"}, {"a": 1}, ["x^2 <= 9"])
"""M_1 = a, at the origin."""
PATIENCE = 120
GB = 10**9


def wells(*rates):
    return [lc.Job(WELL.with_parameters(a=a), "M_1") for a in rates]


def assert_solved(outcomes, *rates):
    assert len(outcomes) == len(rates)
    for bound, a in zip(outcomes, rates):
        assert bound.status == "certified"
        assert a <= bound.value < a + 1e-5


def suffixes(folder):
    return sorted(path.suffix for path in folder.iterdir())


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Deadly(lc.Job):
    """Ends the process that receives it."""

    def __reduce__(self):
        return os._exit, (1,)


@dataclass(frozen=True)
class Watched(lc.Job):
    """Claims some memory, and records which other such jobs were running when it began."""

    size: int = 0
    folder: Path = Path()

    @property
    def memory(self):
        return self.size

    def run(self, **options):
        mark = self.folder / f"{self.key}.running"
        mark.write_text("")
        (self.folder / f"{self.key}.saw").write_text(str(len([*self.folder.glob("*.running")])))
        time.sleep(0.2)
        bound = super().run(**options)
        mark.unlink()
        return bound


def watched(folder, size, *rates):
    return [Watched(job.system, job.quantity, {}, size, folder) for job in wells(*rates)]


def most_at_once(folder):
    return max(int(path.read_text()) for path in folder.glob("*.saw"))


@dataclass(frozen=True)
class Hanging(lc.Job):
    """The first time, stops in the middle of its solve and leaves its worker's address."""

    note: Path = Path()

    def run(self, *, progress=None, checkpoint=None):
        from distributed import get_worker

        def hang(line):
            if "iteration 3," in line and not self.note.exists():
                self.note.write_text(get_worker().address)
                time.sleep(PATIENCE)

        return super().run(progress=hang, checkpoint=checkpoint)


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


def test_a_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(lc.InputError, match=r"needs Dask.*lyapcore\[dask\]"):
        run_jobs(wells(1), executor="tcp://127.0.0.1:0")


@pytest.fixture(scope="module")
def dask():
    """Workers cannot import this file, so its classes travel by value."""
    distributed, cloudpickle = map(pytest.importorskip, ("distributed", "cloudpickle"))
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    yield distributed
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


def local_cluster(dask, **options):
    quiet = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    # Even without a dashboard the scheduler serves HTTP, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 1}
    return dask.LocalCluster(protocol="tcp", scheduler_kwargs=scheduler, **quiet, **options)


@pytest.fixture(scope="module")
def client(dask):
    sizes = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": 2 * GB}
    with (
        local_cluster(dask, **sizes) as cluster,
        dask.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_an_unreachable_scheduler_is_named(dask, monkeypatch):
    monkeypatch.setattr(pools, "CONNECTION_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(lc.InputError, match=f"Cannot reach a Dask scheduler at '{address}'"):
            run_jobs(wells(1), executor=address)


def test_a_lost_scheduler_ends_the_run(dask, monkeypatch):
    monkeypatch.setattr(pools, "CONNECTION_SECONDS", 2)
    with ThreadPoolExecutor(1) as caller:
        with local_cluster(dask, n_workers=0) as cluster:
            run = caller.submit(run_jobs, wells(1, 2), executor=cluster.scheduler_address)
            wait_until(lambda: cluster.scheduler.tasks)
        assert [type(outcome) for outcome in run.result(PATIENCE)] == [Failure, Failure]


def test_the_first_task_on_a_cold_cluster_claims_its_memory(dask, tmp_path):
    class Claiming(Watched):
        def run(self, **options):
            return Failure(str(dask.get_worker().state.available_resources["MEMORY"]))

    jobs = [Claiming(WELL, "M_1", {}, 3 * GB), Claiming(WELL, "mean(x)", {}, 5 * GB)]
    sizes = {"n_workers": 0, "threads_per_worker": 1, "resources": {"MEMORY": 4 * GB}}
    with (
        local_cluster(dask, processes=False, **sizes) as cluster,
        dask.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, wait_count=PATIENCE)
        spare, large = run_jobs(jobs, executor=client)
    assert float(spare.error) == GB
    assert "largest worker" in large.error


def test_a_worker_with_another_version_refuses(client, monkeypatch):
    monkeypatch.setattr(pools, "VERSION", "99.0")
    (failure,) = run_jobs(wells(1), executor=client)
    assert f"version of lyapcore is {lc.__version__}, and yours is 99.0" in failure.error


def test_the_scheduler_reads_a_task_without_lyapcore_and_no_path_travels(
    client, tmp_path, monkeypatch
):
    sent, executor = [], client.get_executor

    def spy(**options):
        (pool := executor(**options)).submit = lambda *task: sent.append(task) or 1 / 0
        return pool

    monkeypatch.setattr(client, "get_executor", spy)
    run_jobs(wells(1), executor=client, results=tmp_path)
    content = pytest.importorskip("distributed.protocol.pickle").dumps(sent[0])
    assert str(tmp_path).encode() in content and b"pathlib" not in content
    source = "import pickle, sys; sys.modules['lyapcore'] = None\n"
    source += "(task,) = pickle.load(sys.stdin.buffer); print('read'); task()"
    peer = subprocess.run([sys.executable, "-c", source], input=content, capture_output=True)
    assert b"read" in peer.stdout and b"version of lyapcore is none" in peer.stderr


def test_two_runs_share_one_folder(client, tmp_path):
    def run(rates):
        address = client.scheduler.address
        points = lc.sweep(WELL, "M_1", {"a": rates}, executor=address, results=tmp_path)
        return [point.bound for point in points]

    with ThreadPoolExecutor(2) as callers:
        first, second = callers.map(run, [(1, 2, 3), (1, 2, 4)])
    assert_solved(first, 1, 2, 3)
    assert_solved(second, 1, 2, 4)
    assert set(suffixes(tmp_path)) == {".cert", ".json"}
    assert_solved([Store(tmp_path).load(job) for job in wells(1, 2, 3, 4)], 1, 2, 3, 4)


def test_results_are_saved_when_workers_cannot_see_the_folder(client, tmp_path):
    class Elsewhere(type(tmp_path)):
        def resolve(self):
            return tmp_path / "on another machine"

    store, saved = Store(tmp_path), []
    store.folder = Elsewhere(tmp_path)

    def count(line):
        saved.append(len([*tmp_path.glob("*.json")]))

    assert_solved(run_jobs(wells(1, 2), executor=client, results=store, progress=count), 1, 2)
    assert saved == [1, 2]
    assert suffixes(tmp_path) == [".cert", ".cert", ".json", ".json"]


def test_a_task_too_large_for_every_worker_fails_alone(client, tmp_path):
    large, small = run_jobs([*watched(tmp_path, 3 * GB, 2), *wells(1)], executor=client)
    assert "3.00 GB, and the largest worker has 2.00 GB" in large.error
    assert_solved([small], 1)


def test_a_worker_killed_in_mid_run_loses_nothing(client, tmp_path):
    note, folder = tmp_path / "worker", tmp_path / "results"
    jobs, processes = [Hanging(WELL, "M_1", {}, note), *wells(2, 3)], client.run(os.getpid)
    with ThreadPoolExecutor(1) as caller:
        run = caller.submit(run_jobs, jobs, executor=client, results=folder)
        wait_until(lambda: note.exists() and note.read_text())
        assert (folder / f"{jobs[0].key}.npz").exists()
        psutil.Process(processes[note.read_text()]).kill()
        assert_solved(run.result(PATIENCE), 1, 2, 3)
    assert set(suffixes(folder)) == {".cert", ".json"}


def test_a_task_that_kills_every_worker_fails_alone(client):
    class Fatal(lc.Job):
        def run(self, **options):
            os._exit(1)

    dead, other = run_jobs([Fatal(WELL, "mean(x)"), *wells(1)], executor=client)
    assert "worker died" in dead.error
    assert_solved([other], 1)


@pytest.mark.parametrize(
    "declared", [{"memory_limit": 4 * GB}, {"memory_limit": 0, "resources": {"MEMORY": 4 * GB}}]
)
def test_tasks_that_would_not_fit_one_worker_take_turns(dask, tmp_path, declared):
    with (
        local_cluster(dask, n_workers=1, threads_per_worker=2, processes=False, **declared) as one,
        dask.Client(one, set_as_default=False) as client,
    ):
        jobs = watched(tmp_path, 3 * GB, 1, 2) + watched(tmp_path, 5 * GB, 3)
        *outcomes, large = run_jobs(jobs, executor=client)
    assert_solved(outcomes, 1, 2)
    assert "largest worker" in large.error
    assert most_at_once(tmp_path) == 1
