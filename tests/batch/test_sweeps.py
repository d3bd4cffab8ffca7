"""Grids of bounds, and their tables."""

import csv
import dataclasses
import io
import itertools
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

import lyapcore as lc

WELL = lc.ODE({"x": "a*x - x^3"}, {"a": 1}, ["x^2 <= 4"])
"""M_1 = a, at the origin."""


@pytest.fixture(scope="module")
def grid():
    return lc.sweep(WELL, "M_1", over={"a": [-0.5, "4/3"], "degree": np.array([2, -1, 4])})


def read(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def test_a_grid_runs_over_parameters_and_options(grid):
    assert [tuple(p.settings.values()) for p in grid] == list(
        itertools.product([-0.5, "4/3"], [2, -1, 4])
    )
    values, exact = grid.values.reshape(grid.shape), np.array([[-0.5], [4 / 3]])
    assert (values >= exact).all()
    assert (values[:, ::2] < exact + 1e-6).all()
    assert [p.bound.degree for p in grid[:3:2]] == [2, 4]
    assert all(p.memory > 0 for p in grid)


def test_a_failed_point_is_infinite_and_says_why(grid):
    point = grid[1]
    assert (point.bound, point.value, point.status) == (None, math.inf, "failed")
    assert "degree must be" in point.failure.error
    assert repr(grid).startswith("<Sweep of 6 points, 4 certified, 2 failed, for every")


def test_no_bound_is_infinite_but_no_failure():
    stable, unstable = lc.sweep(WELL, "d_L", {"a": [-1, 1]})
    assert stable.value == 0
    assert (unstable.value, unstable.status, unstable.failure) == (math.inf, "no_bound", None)


def test_a_sweep_is_frozen_and_pickles(grid):
    with pytest.raises(dataclasses.FrozenInstanceError):
        grid[0].bound = None
    with pytest.raises(TypeError):
        grid[0].settings["a"] = 3
    assert (pickle.loads(pickle.dumps(grid)).values == grid.values).all()


def test_csv_rounds_upward(grid, tmp_path):
    text = grid.to_csv(tmp_path / "grid.csv")
    assert (tmp_path / "grid.csv").read_bytes().decode() == text
    rows = read(text)
    assert [row["a"] for row in rows[::3]] == ["-0.5", "4/3"]
    for row, point in zip(rows, grid, strict=True):
        assert (row["status"], row["version"]) == (point.status, "1")
        if point.bound:
            assert point.value <= Fraction(row["upper_bound"]) <= point.value + 1e-8
        else:
            assert (row["upper_bound"], row["note"]) == ("inf", point.failure.error)


def test_text_stays_text():
    names = ['=1+1,"\rx', "<b>$x$</b>"]
    systems = [lc.ODE({"x": "-x"}, domain=["x^2 <= 1"], name=name) for name in names]
    table = lc.sweep([lc.Job(system, "M_1") for system in systems])
    assert [row["system"] for row in read(table.to_csv())] == [f"'{names[0]}", names[1]]
    assert "&lt;b&gt;" in table._repr_html_()
    assert "<b>" not in table._repr_html_()


def test_jobs_are_labelled_by_what_differs():
    jobs = [lc.Job(WELL, "M_1"), lc.Job(WELL.with_parameters(a=2), "mean(x^2)", {"degree": 4})]
    table = lc.sweep(jobs)
    assert [p.settings for p in table] == [{"a": 1}, {"a": 2, "degree": 4}]
    assert table.values == pytest.approx([1, 2], abs=1e-6)
    assert len(lc.sweep([])) == 0


def test_a_sweep_resumes_and_extends(tmp_path):
    first, lines = lc.sweep(WELL, "M_1", {"a": [1]}, results=tmp_path), []
    second = lc.sweep(WELL, "M_1", {"a": [1, 2]}, results=tmp_path, progress=lines.append)
    assert second[0].bound == first[0].bound
    assert lines[0].startswith("1 of 2: [a=1] M_1 <= 1.0")
    assert lines[0].endswith("(saved earlier)")
    assert lines[-1].startswith("2 of 2: [a=2] M_1 <= 2.0")


def test_a_name_with_two_meanings_needs_a_prefix():
    spring = lc.ODE({"x": "-k*x"}, {"k": 1}, ["x^2 <= 1"])
    with pytest.raises(lc.InputError, match=r"'parameters\.k' or 'options\.k'"):
        lc.sweep(spring, "d_L", {"k": [1]})
    (point,) = lc.sweep(spring, "d_L", {"parameters.k": [2], "options.k": [0]})
    assert (point.job.system.parameters, point.job.options) == ({"k": 2}, {"k": 0})


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((WELL, "M_1"), {}, "over must map"),
        ((WELL, None, {"a": [1]}), {}, "The quantity must be"),
        ((WELL, "M_1", {"a": 1}), {}, "must list one value"),
        ((WELL, "M_1", {"a": "12"}), {}, "must list one value"),
        ((WELL, "M_1", {"a": []}), {}, "must list one value"),
        ((WELL, "M_1", {"a": itertools.count()}), {}, "Sweep it in parts"),
        ((WELL, "M_1", {"b": [1]}), {}, r"no parameter 'b'.*The options are"),
        ((WELL, "M_1", {"a": [1, math.nan]}), {}, "At {'a': nan}"),
        ((WELL, "M_1", {"degree": [2]}), {"degree": 4}, "both fixed and swept"),
        ((WELL, "M_1", {"a": [1]}), {"degre": 4}, "Unknown option 'degre'"),
        ((WELL, "M_1", {"a": [1]}), {"executor": 4}, "executor must be"),
        ((WELL, "M_1", {"a": [1]}), {"results": True}, "give its path"),
        ((WELL, "M_1", {"a": [1]}), {"progress": True}, "such as print"),
        (("lorenz", "M_1", {"a": [1]}), {}, "an ODE or a list of Jobs"),
        (([lc.Job(WELL, "M_1")], "M_1"), {}, "its own quantity"),
    ],
)
def test_a_bad_request_is_refused(arguments, options, words):
    with pytest.raises(lc.InputError, match=words):
        lc.sweep(*arguments, **options)
