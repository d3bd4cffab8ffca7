"""Files that each release wrote still open, and mean the same. See write.py in tests/released."""

import csv
import json
import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import lyapcore as lc
from lyapcore.paper.run import Run
from lyapcore.sdp import solve

RELEASED = Path(__file__).parents[1] / "released"
problems = SimpleNamespace(**runpy.run_path(str(RELEASED / "problems.py")))
CLAIMS = json.loads((RELEASED / "claims.json").read_bytes())
SECOND = RELEASED / "0.2.0"
second = SimpleNamespace(**runpy.run_path(str(SECOND / "problems.py")))
SECOND_CLAIMS = json.loads((SECOND / "claims.json").read_bytes())
THIRD = RELEASED / "0.3.0"
THEOREMS = json.loads((THIRD / "theorems.json").read_bytes())
SWEEPS = {
    "jobs": lambda **options: lc.sweep(problems.jobs(), **options),
    "grid": problems.grid,
    "0.2.0/jobs": lambda **options: lc.sweep(second.jobs(), **options),
    "0.2.0/grid": second.grid,
}
"""By the path of each one's table. Its saved results are in the folder "sweep" beside that."""
MARK = 777
"""A count of solves that no run reaches, so a bound that has it was read from its record."""


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def keys(data, prefix=""):
    """The path to every key in some JSON."""
    if isinstance(data, list):
        return {key for item in data for key in keys(item, f"{prefix}[]")}
    if not isinstance(data, dict):
        return set()
    paths = {f"{prefix}/{name}": value for name, value in data.items()}
    return set(paths).union(*(keys(value, path) for path, value in paths.items()))


def lost_keys(old, new):
    return keys(json.loads(old.read_bytes())) - keys(json.loads(new.read_bytes()))


def files(folder):
    return {path.name: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.iterdir()}


def saved_sweep(name, tmp_path):
    return shutil.copytree((RELEASED / name).with_name("sweep"), tmp_path / "sweep")


def mark(folder):
    for path in folder.glob("*.json"):
        path.write_text(json.dumps(json.loads(path.read_bytes()) | {"solves": MARK}))
    return folder


@pytest.fixture(params=["this version", "a later version"])
def _any_version(request, monkeypatch):
    if request.param == "a later version":
        monkeypatch.setattr(lc, "__version__", "99.0.0")


@pytest.mark.parametrize("name", CLAIMS)
def test_a_certificate_proves_the_same_claim(name):
    assert problems.claimed(lc.verify(RELEASED / name)) == CLAIMS[name]


@pytest.mark.parametrize("name", SECOND_CLAIMS)
def test_a_certificate_of_version_2_proves_the_same_claim(name):
    claim = lc.verify(SECOND / name)
    assert problems.claimed(claim) | second.claimed(claim) == SECOND_CLAIMS[name]


@pytest.mark.parametrize("name", THEOREMS)
def test_cells_and_an_orbit_prove_the_same_theorem(name):
    theorem = lc.Theorem.of(THIRD / f"{name}.orbit", THIRD / f"{name}.cert")
    quantity, low, high, scope = THEOREMS[name]
    assert (theorem.quantity, str(theorem.high), theorem.upper.scope) == (quantity, high, scope)
    # The file holds no lower end. It is worked out again, with guesses that depend on LAPACK.
    assert theorem.low == pytest.approx(float(low), abs=1e-8)


@pytest.mark.parametrize(("name", "kind"), [("henon", lc.Map), ("pendulum", lc.ODE)])
def test_the_file_of_a_map_or_a_lift_holds_the_same_system(name, kind):
    system = lc.load(SECOND / f"{name}.toml")
    assert type(system) is kind
    assert problems.stated(system) == json.loads((SECOND / f"{name}.json").read_bytes())


def test_a_system_file_holds_the_same_system():
    system = lc.ODE.load(RELEASED / "system.toml")
    assert problems.stated(system) == json.loads((RELEASED / "system.json").read_bytes())


@pytest.mark.slow
@pytest.mark.usefixtures("_any_version")
@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_on_a_saved_folder_solves_nothing(name, tmp_path):
    folder = mark(saved_sweep(name, tmp_path))
    before = files(folder)
    sweep = SWEEPS[name](results=folder)
    assert [point for point in sweep if not point.bound or point.bound.solves != MARK] == []
    assert files(folder) == before


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_a_saved_sweep_gives_the_same_table(name, tmp_path):
    sweep = SWEEPS[name](results=saved_sweep(name, tmp_path))
    sweep.to_csv(tmp_path / "new.csv")
    for old, new in zip(rows(RELEASED / f"{name}.csv"), rows(tmp_path / "new.csv"), strict=True):
        assert old.keys() <= new.keys()
        exact = old.keys() - {"scope", "note", "memory_bytes", "version"}
        assert {column: new[column] for column in exact} == {c: old[c] for c in exact}


def test_results_saved_today_stay_in_use_when_the_version_changes(tmp_path, monkeypatch):
    jobs = [lc.Job(problems.WELLS, "mean(x^2)")]
    lc.sweep(jobs, results=tmp_path)
    mark(tmp_path)
    monkeypatch.setattr(lc, "__version__", "99.0.0")
    assert lc.sweep(jobs, results=tmp_path)[0].bound.solves == MARK


@pytest.mark.usefixtures("_any_version")
def test_the_cells_of_the_paper_resume(tmp_path):
    before = files(shutil.copytree(RELEASED / "paper" / "cells", tmp_path / "cells"))
    for plan in problems.plans():
        table = Run("full", out=tmp_path).table(plan)
        assert {entry.source for entry in table.entries} == {"resumed"}
        old, new = (folder / f"{plan.name}.json" for folder in (RELEASED / "paper", tmp_path))
        saved = type(table).load(old).entries
        for field in ("method", "nu_x", "nu_z", "quantity", "status", "value"):
            assert [getattr(e, field) for e in table.entries] == [getattr(e, field) for e in saved]
        assert not lost_keys(old, new)
        assert rows(old.with_suffix(".csv"))[0].keys() <= rows(new.with_suffix(".csv"))[0].keys()
    assert files(tmp_path / "cells") == before


def test_an_interrupted_solve_resumes(tmp_path):
    checkpoint, seen = shutil.copy(RELEASED / "checkpoint.npz", tmp_path), []
    solution = solve(problems.sdp(), checkpoint=checkpoint, monitor=seen.append)
    assert seen[0].iterations == 4
    assert solution.outcome == "optimal" and solution.objective == pytest.approx(1, abs=1e-7)


def test_a_report_keeps_its_keys_and_replaces_a_saved_one(tmp_path):
    folder = shutil.copytree(RELEASED / "report", tmp_path / "report")
    report = lc.analyze(problems.UNCOUPLED, digits=3)
    (tmp_path / "new.json").write_text(report.to_json(), "utf-8")
    assert not lost_keys(folder / "report.json", tmp_path / "new.json")

    # The old report.json is read, to learn which certificates were its own.
    lc.analyze(problems.UNCOUPLED, digits=3, k=1).save(folder)
    assert [path.name for path in folder.glob("*.cert")] == ["M_1.cert"]


@pytest.mark.slow
def test_a_report_on_a_map_keeps_its_keys_and_replaces_a_saved_one(tmp_path):
    folder = shutil.copytree(SECOND / "report", tmp_path / "report")
    (tmp_path / "new.json").write_text(second.report().to_json(), "utf-8")
    assert not lost_keys(folder / "report.json", tmp_path / "new.json")

    lc.analyze(second.HENON, digits=2, k=2).save(folder)
    assert [path.name for path in folder.glob("*.cert")] == ["M_2.cert"]
