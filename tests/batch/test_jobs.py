"""Jobs and the folder that keeps their results."""

import json
import math
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lyapcore as lc
from lyapcore import storage
from lyapcore.batch.jobs import OVERHEAD
from lyapcore.batch.store import Store
from lyapcore.bounds import solving, threshold
from lyapcore.sdp import Outcome

WELL = lc.ODE({"x": "a*x - x^3"}, {"a": 1}, ["x^2 <= 4"])
JOB = lc.Job(WELL, "M_1")


class Interrupted(Exception):
    pass


def stop_at(words):
    def progress(line):
        if words in line:
            raise Interrupted

    return progress


def edit(store, job, **changes):
    path = store.folder / f"{job.key}.json"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | changes), encoding="utf-8")


@pytest.fixture(scope="module")
def bound():
    return JOB.run()


@pytest.fixture
def store(tmp_path, bound):
    store = Store(tmp_path)
    store.save(JOB, bound)
    return store


def test_a_key_covers_the_whole_problem():
    others = [
        lc.Job(WELL.with_parameters(a="1.000000001"), "M_1"),
        lc.Job(WELL.with_domain("x >= 0"), "M_1"),
        lc.Job(WELL, "d_L"),
        lc.Job(WELL, "M_1", {"degree": 4}),
        lc.Job(WELL, "M_1", {"certify": False}),
        lc.Job(WELL, "M_1", {"solver": "clarabel"}),
    ]
    assert len({job.key for job in [JOB, *others]}) == len(others) + 1


def test_a_key_ignores_how_the_problem_is_spelt():
    same = lc.ODE({"x": "x*(1 - x**2)"}, domain=["x^2 <= 4"], name="Well")
    assert lc.Job(same, "M_1", {"degree": np.int64(2)}).key == JOB.key
    assert pickle.loads(pickle.dumps(JOB)).key == JOB.key


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("lorenz", "M_1"), "must be a lyapcore.ODE"),
        ((WELL, "M1"), "like 'M_1'"),
        ((WELL, "M_1", {"degre": 2}), "Unknown option 'degre'"),
        ((WELL, "mean(x)", {"method": "sphere"}), "Unknown option 'method'"),
        ((WELL, "M_1", [2]), "options must be like"),
    ],
)
def test_a_bad_job_is_refused(arguments, words):
    with pytest.raises(lc.InputError, match=words):
        lc.Job(*arguments)


@pytest.mark.parametrize("quantity", ["M_1", "d_L", "mean(z^2)"])
def test_memory_grows_with_degree(quantity):
    low, high = (lc.Job(lc.systems.lorenz(), quantity, {"degree": d}).memory for d in (2, 6))
    assert OVERHEAD < low < high


@pytest.mark.slow
def test_a_large_dimension_job_finds_its_whole_part():
    lorenz, options = lc.systems.lorenz(), {"degree": 10, "tangent_degree": 4}
    unknown, first, second = (lc.Job(lorenz, "d_L", options | {"k": k}) for k in (None, 1, 2))
    assert unknown.memory == second.memory < first.memory


def test_a_saved_result_is_not_solved_again(store, bound):
    lines = []
    assert store.get(JOB, progress=lines.append) == bound
    assert lines == []


def test_a_changed_problem_is_solved_afresh(store):
    changed = lc.Job(WELL.with_parameters(a=2), "M_1")
    assert store.load(changed) is None
    assert 2 <= store.get(changed).value < 2.0001


@pytest.mark.parametrize(
    ("job", "status"),
    [
        (lc.Job(WELL, "mean(x*x)"), "certified"),
        (lc.Job(WELL, "M_1", {"certify": False}), "numerical"),
        (lc.Job(WELL, "d_L"), "no_bound"),
    ],
)
def test_each_status_survives_saving(store, job, status):
    bound = store.get(job)
    assert bound.status == status
    assert store.load(job) == bound


def test_a_solve_resumes_from_its_checkpoint_and_then_removes_it(tmp_path):
    store, lines = Store(tmp_path), []
    with pytest.raises(Interrupted):
        store.get(JOB, progress=stop_at("iteration 3,"))
    assert [path.suffix for path in tmp_path.iterdir()] == [".npz"]
    assert 1 <= store.get(JOB, progress=lines.append).value < 1.0001
    assert "iteration 3," in next(line for line in lines if "iteration" in line)
    assert sorted(path.suffix for path in tmp_path.iterdir()) == [".cert", ".json"]


def test_a_damaged_checkpoint_is_dropped(tmp_path):
    (tmp_path / f"{JOB.key}.npz").write_bytes(b"PK rubbish")
    assert Store(tmp_path).get(JOB).status == "certified"
    assert not list(tmp_path.glob("*.npz"))


@pytest.mark.parametrize(
    "content", [b"", b'{"version": 1', b"[]", b'{"version": 1}', b'{"version": "x"}', b"\xff"]
)
def test_a_damaged_record_is_solved_again(store, content):
    (store.folder / f"{JOB.key}.json").write_bytes(content)
    assert store.load(JOB) is None
    assert store.get(JOB) == store.load(JOB)


def test_a_damaged_or_missing_certificate_is_no_result(store):
    (path,) = store.folder.glob("*.cert")
    path.write_bytes(path.read_bytes()[:-9])
    assert store.load(JOB) is None
    path.unlink()
    assert store.load(JOB) is None


def test_a_newer_record_is_refused_and_kept(store):
    edit(store, JOB, version=2)
    with pytest.raises(lc.InputError, match=r"version 2.*Upgrade"):
        store.get(JOB)
    assert json.loads((store.folder / f"{JOB.key}.json").read_bytes())["version"] == 2


def test_a_forged_value_gives_way_to_the_proved_one(store, bound):
    edit(store, JOB, value=0.5, scope="everything")
    assert store.load(JOB) == bound


@pytest.mark.parametrize(
    "changes",
    [
        {"status": "numerical", "value": 0.5},
        {"status": "no_bound", "value": 0.5},
        {"quantity": "d_L"},
        {"certificate": None},
    ],
)
def test_a_forged_record_is_no_result(store, changes):
    edit(store, JOB, **changes)
    assert store.load(JOB) is None


def test_a_numerical_value_must_be_a_number(store):
    job = lc.Job(WELL, "M_1", {"certify": False})
    store.get(job)
    edit(store, job, value=-math.inf)
    assert store.load(job) is None


def test_another_problems_certificate_is_no_result(store, bound):
    steeper, mean = lc.Job(WELL.with_parameters(a=2), "M_1"), lc.Job(WELL, "mean(x)")
    store.save(steeper, bound)
    store.save(mean, replace(bound, quantity="mean(x)"))
    assert store.load(steeper) is None
    assert store.load(mean) is None


def test_memory_is_estimated_for_a_solver_that_only_workers_have(monkeypatch):
    def memory(solver):
        return lc.Job(lc.systems.lorenz(), "M_1", {"degree": 8, "solver": solver}).memory

    installed = memory("clarabel")
    monkeypatch.setitem(sys.modules, "cvxpy.constraints", None)
    assert memory("clarabel") == installed > memory("builtin")


def test_a_path_among_the_options_travels_as_text(tmp_path):
    job = lc.Job(WELL, "M_1", {"export": tmp_path})
    assert job.options == {"export": str(tmp_path)}
    assert b"pathlib" not in pickle.dumps(job)


SPIRAL = lc.ODE({"x": "x - 2y - x^3", "y": "x - 3y"}, domain=["x^2 + y^2 <= 9"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "stalls", "status"),
    [
        (JOB, math.inf, "certified"),
        (lc.Job(WELL, "mean(x^2)"), math.inf, "certified"),
        (lc.Job(WELL, "M_1", {"certify": False}), math.inf, "no_bound"),
        (lc.Job(SPIRAL, "d_L"), math.inf, "certified"),
        (lc.Job(SPIRAL, "M_1", {"method": "shifted", "digits": 2}), math.inf, "no_bound"),
        (lc.Job(SPIRAL, "M_1", {"method": "shifted", "digits": 2}), 1, "certified"),
    ],
)
def test_a_stalled_result_is_flagged_and_not_kept(tmp_path, monkeypatch, job, stalls, status):
    solve, seen = solving.solve_program, []

    def stalling(posed, *arguments):
        seen.append(result := solve(posed, *arguments))
        if len(seen) > stalls:
            return result
        lost = {"objective": 0, "dual_infeasibility": 1} if posed.positivity else {}
        return replace(result, solution=replace(result.solution, outcome=Outcome.STALLED, **lost))

    store = Store(tmp_path)
    with monkeypatch.context() as patch:
        for module in (solving, threshold):
            patch.setattr(module, "solve_program", stalling)
        stalled = store.get(job)
    assert (stalled.stalled, stalled.status) == (True, status)
    assert list(tmp_path.iterdir()) == []
    again = store.get(job)
    assert not again.stalled and store.load(job) == again


@pytest.mark.parametrize(
    "changes",
    [
        {"reason": "The solver stalled, so these degrees may allow a lower bound."},
        {
            "status": "no_bound",
            "value": None,
            "reason": "The solver stalled before it converged, so its value cannot be trusted. "
            "Try a bounded domain or another degree.",
        },
    ],
)
def test_a_stalled_record_of_the_first_release_is_solved_again(store, bound, changes):
    edit(store, JOB, **changes)
    assert store.load(JOB)  # Where a record has the flag, its words decide nothing.
    path = store.folder / f"{JOB.key}.json"
    record = json.loads(path.read_bytes())
    del record["stalled"]
    path.write_text(json.dumps(record), encoding="utf-8")
    assert store.load(JOB) is None
    assert store.get(JOB) == store.load(JOB) == bound


@pytest.mark.parametrize("refusals", [2, 99])
def test_a_file_that_is_open_on_windows_is_replaced_later(tmp_path, monkeypatch, refusals):
    (path := tmp_path / "file").write_bytes(b"old")
    move, pauses = Path.replace, []

    def refusing(draft, target):
        if len(pauses) < refusals:
            raise PermissionError(13, "Access is denied")
        return move(draft, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(storage.time, "sleep", pauses.append)
    if refusals > len(storage.PAUSES):
        with pytest.raises(lc.InputError, match="Access is denied"):
            storage.write_atomically(path, b"new")
    else:
        storage.write_atomically(path, b"new")
    assert [p.read_bytes() for p in tmp_path.iterdir()] == [b"new" if refusals == 2 else b"old"]


def test_an_adjoint_dimension_is_priced_as_the_separate_programs_that_it_solves():
    def memory(**options):
        return lc.Job(lc.systems.lorenz(), "d_L", {"degree": 4} | options).memory

    separate = memory(method="adjoint", combined=False)
    assert memory(method="adjoint") == separate < memory(method="shifted")
