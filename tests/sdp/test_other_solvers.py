"""Solvers other than the built-in one: their answers, refusals and interruptions."""

import signal
import subprocess
import sys

import pytest

from lyapcore.errors import SolverError
from lyapcore.sdp import (
    Outcome,
    check_solver,
    driver,
    solve,
    write_sdpa,
)
from lyapcore.sdp.quality import Point
from tests.sdp.programs import CAMEL, assert_solves, planted, sum_of_squares


def mosek_is_licensed():
    try:
        check_solver("mosek")
    except SolverError:
        return False
    return True


@pytest.mark.parametrize("solver", ["clarabel", "scs", "mosek"])
def test_other_solvers_agree(solver):
    if solver == "mosek" and not mosek_is_licensed():
        pytest.skip("MOSEK needs a licence")
    for sdp in (sum_of_squares(CAMEL, 3), planted(5)[0]):
        assert_solves(sdp, solve(sdp, solver=solver), solve(sdp).objective, residual=1e-5)


def test_another_solver_is_not_taken_at_its_word(monkeypatch):
    def careless(sdp, *_):
        exact = solve(sdp)
        return Point(exact.grams, exact.free * (1 - 1e-5), exact.dual), 1

    monkeypatch.setattr(driver, "solve_externally", careless)
    assert solve(sum_of_squares(CAMEL, 3), solver="clarabel").outcome is Outcome.STALLED


@pytest.mark.parametrize(
    ("owner", "method", "code", "words"),
    [
        ("Env", "checkoutlicense", "err_missing_license_file", r"mosek\.com/license.*builtin"),
        ("Task", "optimize", "err_license_expired", r"expired.*mosek\.com/license.*builtin"),
        ("Task", "optimize", "err_space", "MOSEK failed.*err_space.*builtin"),
    ],
)
def test_a_refusal_by_mosek_says_what_to_do(monkeypatch, owner, method, code, words):
    mosek = pytest.importorskip("mosek")

    def refuse(*_):
        raise mosek.Error(getattr(mosek.rescode, code), "refused")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", lambda *_: None)
    monkeypatch.setattr(getattr(mosek, owner), method, refuse)
    with pytest.raises(SolverError, match=words):
        solve(planted(0)[0], solver="mosek")


def test_a_missing_cvxpy_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy.constraints", None)
    with pytest.raises(SolverError, match=r'pip install "lyapcore\[solvers\]"'):
        check_solver("scs")


@pytest.mark.slow
def test_an_interrupt_that_scs_catches_is_raised(monkeypatch):
    scs = pytest.importorskip("scs")
    run = scs.solve

    def interrupted(*arguments, **options):
        answer = run(*arguments, **options)
        answer["info"]["status_val"] = scs.SIGINT
        return answer

    monkeypatch.setattr(scs, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        solve(planted(0)[0], solver="scs")


@pytest.mark.parametrize(("solver", "owner"), [("clarabel", "DefaultSolver"), ("mosek", "Task")])
def test_an_interrupt_in_another_solver_is_raised(monkeypatch, solver, owner):
    module = pytest.importorskip(solver)
    if solver == "mosek":
        monkeypatch.setattr(module.Env, "checkoutlicense", lambda *_: None)
    monkeypatch.setattr(module, owner, lambda *_: signal.default_int_handler(signal.SIGINT, None))
    with pytest.raises(KeyboardInterrupt):
        solve(planted(0)[0], solver=solver)


@pytest.mark.parametrize("name", ["sedumi", "osqp", "", None])
def test_an_unknown_solver_is_named(name):
    with pytest.raises(SolverError, match=repr(name)):
        check_solver(name)


def test_cvxpy_is_not_imported_until_needed():
    code = "import sys, lyapcore.sdp; assert 'cvxpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_qics_reads_the_sdpa_file_and_agrees(tmp_path):
    qics = pytest.importorskip("qics")
    sdp, optimum = planted(6)
    write_sdpa(sdp, path := tmp_path / "planted.dat-s")
    answer = qics.Solver(qics.io.read_sdpa(str(path)), verbose=0).solve()
    assert answer["p_obj"] == pytest.approx(optimum, rel=1e-5)
