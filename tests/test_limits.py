"""The limits that a container, a batch scheduler or the user sets: memory, cores and disk."""

import os
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from lyapcore.sdp import machine, threads
from lyapcore.sdp.threads import team, thread_limit

V1_CPU = "4:memory:/\n3:cpu,cpuacct:/job/step\n"


def container(root, groups, files):
    named = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (named | {"proc/self/cgroup": groups}).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}", encoding="ascii")
    return root


def team_size():
    with team() as members:
        return members.size


def blas_threads():
    return [info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"]


@pytest.mark.parametrize("limit", ["memory.max", "memory.high"])
def test_a_limit_on_an_enclosing_control_group_counts(tmp_path, limit):
    files = {
        "job/step/memory.max": "max\n",
        "job/step/memory.current": "100\n",
        f"job/{limit}": "1000\n",
        "job/memory.current": "700\n",
        "job/memory.stat": "anon 500\ninactive_file 200\n",
    }
    assert list(machine._cgroup_room(container(tmp_path, "0::/job/step\n", files))) == [500]


def test_a_memory_limit_of_version_1_counts(tmp_path):
    files = {
        "memory/memory.limit_in_bytes": 1000,
        "memory/memory.usage_in_bytes": 700,
        "memory/memory.stat": "inactive_file 1\ntotal_inactive_file 200\n",
    }
    assert list(machine._cgroup_room(container(tmp_path, V1_CPU, files))) == [500]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(psutil, "RLIMIT_AS"), reason="needs ulimit -v")
@pytest.mark.parametrize(("limit", "usage"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_limit_on_the_address_space_or_on_data_counts(limit, usage):
    code = f"""
import psutil
from lyapcore.sdp.machine import memory_available
process = psutil.Process()
hard = process.rlimit(psutil.{limit})[1]
process.rlimit(psutil.{limit}, (process.memory_info().{usage} + 10**8, hard))
assert 0 < memory_available() <= 10**8
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/job/step\n", {"job/step/cpu.max": "max 100\n", "job/cpu.max": "250 100\n"}, [3]),
        ("0::/\n", {"cpu.max": "10 100\n"}, [1]),
        (V1_CPU, {"cpu/job/cpu.cfs_quota_us": 200, "cpu/job/cpu.cfs_period_us": 100}, [2]),
        (V1_CPU, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, []),
    ],
)
def test_quotas_of_processor_time_count(tmp_path, groups, files, cores):
    assert list(machine._cgroup_cores(container(tmp_path, groups, files))) == cores


@pytest.mark.parametrize(("affinity", "quota"), [({0}, 8), ({0, 1, 2}, 1)])
def test_the_solver_keeps_to_its_affinity_and_quota(monkeypatch, affinity, quota):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: affinity, raising=False)
    monkeypatch.setattr(machine, "_cgroup_cores", lambda: [quota])
    assert machine.cores_available() == team_size() == 1


@pytest.mark.parametrize(("asked", "size"), [("3", 3), ("3,2", 3), ("20", 8), ("", 8), ("0", 8)])
def test_limits_hold_where_no_blas_is_seen(monkeypatch, asked, size):
    monkeypatch.setattr(threads, "_libraries", list)
    monkeypatch.setattr(threads, "cores_available", lambda: 8)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    with thread_limit(4):
        assert team_size() == min(size, 4)
    assert team_size() == size


def test_a_thread_limit_holds_blas_and_never_raises_it():
    before = blas_threads()
    with thread_limit(1):
        assert team_size() == 1 and set(blas_threads()) <= {1}
    with threadpool_limits(1), thread_limit(2):
        assert set(blas_threads()) <= {1}
    assert blas_threads() == before


def test_limits_may_end_in_any_order():
    before = blas_threads()
    with ExitStack() as solving:
        solving.enter_context(team())
        with thread_limit(2):
            solving.close()
    assert blas_threads() == before


def test_a_team_may_be_used_within_its_own_tasks():
    with team() as members:

        def inner(n):
            return sum(members.map(abs, range(n), flops=1e9))

        assert members.map(inner, range(6), flops=1e9) == [0, 0, 1, 3, 6, 10]


@pytest.mark.slow
def test_kernels_need_no_writable_folder():
    # Numba tries each folder with a temporary file. Permissions would not stop a superuser.
    code = """
import tempfile

def refuse(*_, **__):
    raise PermissionError

tempfile.TemporaryFile = refuse
import numpy as np
from lyapcore.dynamics import kernels
from lyapcore.sdp import cholesky
assert cholesky._forward.stats.cache_path is None
matrix, vector = cholesky.Triangle(1), np.ones(1)
matrix.data[:] = 2
matrix.forward(vector)
assert vector[0] == 0.5
"""
    subprocess.run([sys.executable, "-c", code], check=True)
