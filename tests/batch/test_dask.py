"""Jobs on a Dask cluster on loopback."""

import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

import lyapcore as lc
from lyapcore.batch import pools
from lyapcore.batch.running import Failure, run_jobs
from lyapcore.batch.store import Store
from tests.batch.wells import (
    GB,
    PATIENCE,
    WELL,
    Watched,
    assert_solved,
    most_at_once,
    suffixes,
    wait_until,
    watched,
    wells,
)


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


def test_a_missing_dask_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(lc.InputError, match=r"needs Dask.*lyapcore\[dask\]"):
        run_jobs(wells(1), executor="tcp://127.0.0.1:0")


@pytest.fixture(scope="module")
def dask():
    """Workers cannot import the tests, so their classes travel by value."""
    distributed, cloudpickle = map(pytest.importorskip, ("distributed", "cloudpickle"))
    modules = sys.modules[__name__], sys.modules[Watched.__module__]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    yield distributed
    for module in modules:
        cloudpickle.unregister_pickle_by_value(module)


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


@pytest.mark.slow
def test_a_worker_with_another_version_refuses(client, monkeypatch):
    monkeypatch.setattr(pools, "VERSION", "99.0")
    (failure,) = run_jobs(wells(1), executor=client)
    assert f"version of lyapcore is {lc.__version__}, and yours is 99.0" in failure.error


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_task_too_large_for_every_worker_fails_alone(client, tmp_path):
    large, small = run_jobs([*watched(tmp_path, 3 * GB, 2), *wells(1)], executor=client)
    assert "3.00 GB, and the largest worker has 2.00 GB" in large.error
    assert_solved([small], 1)


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_task_that_kills_every_worker_fails_alone(client):
    class Fatal(lc.Job):
        def run(self, **options):
            os._exit(1)

    dead, other = run_jobs([Fatal(WELL, "mean(x)"), *wells(1)], executor=client)
    assert "worker died" in dead.error
    assert_solved([other], 1)


@pytest.mark.slow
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
