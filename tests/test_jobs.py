"""Jobs and the folder that keeps their results."""

import json
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

import lyapcore as lc
from lyapcore.batch.jobs import OVERHEAD
from lyapcore.batch.store import Store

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
