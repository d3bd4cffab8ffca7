"""Programs that once broke, and what a report says when one does."""

import math

import numpy as np
import pytest
from flint import fmpq_mat

import lyapcore as lc
from lyapcore.algebra.polynomials import ring
from lyapcore.analysis import ladders, loop, schedule, witnesses
from lyapcore.bounds.cost import Cost
from lyapcore.sdp import machine
from lyapcore.sos import Region, Space, quotient

BISTABLE = lc.ODE({"x": "x - x^3", "y": "-4y"})
IKEDA = lc.Map(
    "p = 0.4 - 6/(1 + x^2 + y^2); "
    "x' = 1 + 0.9 (x cos(p) - y sin(p)); y' = 0.9 (x sin(p) + y cos(p))"
)


def analyze(system, **options):
    return lc.analyze(system, time_limit=None, **options)


def broken(error):
    def fail(*arguments, **options):
        raise error

    return fail


@pytest.mark.parametrize("seed", range(3))
def test_a_slightly_tilted_subspace_keeps_its_dimension(seed):
    tilt = np.random.default_rng(seed).integers(-9, 10, (6, 3))
    B = fmpq_mat((1024 * np.eye(6, 3, dtype=int) + tilt).tolist())
    P, z = B * (B.transpose() * B).inv() * B.transpose(), ring(6).gens()
    inside = [zi - sum(c * zj for c, zj in zip(row, z)) for zi, row in zip(z, P.tolist())]
    found = quotient.Quotient(Region(6, (), inside), Space.up_to([6], [4]))
    assert len(found.basis) == math.comb(3 + 4, 4)


@pytest.mark.slow
def test_a_map_with_a_sharp_root_has_a_bound():
    lozi = lc.Map(
        "x' = 1 + y - 1.7 sqrt(x^2 + 0.01^2); y' = 0.5 x",
        domain=["-1.5 <= x <= 1.5", "-1 <= y <= 1"],
    )
    bound = lc.bound_exponent_sum(lozi, degree=0, digits=1, lower=0.8)
    assert bound.status == "certified" and 0.6706 < bound.value < 1


@pytest.mark.slow
def test_a_driven_attractor_in_six_variables_has_a_bound():
    driven = lc.ODE(
        "x' = 10 (y - x); y' = x (28 - z) - y; z' = x y - 8/3*z; "
        "u' = 10 (v - u) + x - u; v' = u (28 - w) - v; w' = u v - 8/3*w"
    )
    region = lc.around(driven, [1, 1, 1, 2, 1, 0.5])
    bound = lc.bound_exponent_sum(region, degree=1, digits=2)
    assert bound.status == "certified" and 11.8277 < bound.value < 16


def test_a_singular_factor_gives_a_reason(monkeypatch):
    monkeypatch.setattr(quotient, "splu", broken(RuntimeError("Factor is exactly singular")))
    bound = lc.bound_exponent_sum(BISTABLE, split=False)
    assert bound.status == "no_bound" and "nearly dependent" in bound.reason


@pytest.mark.slow
@pytest.mark.parametrize("absorb", [True, False])
def test_a_determinant_that_is_constant_by_an_identity_needs_no_solve(absorb):
    bound = lc.bound_exponent_sum(IKEDA, 2, absorb=absorb)
    assert (bound.status, bound.solves) == ("certified", 0)
    assert bound.value == pytest.approx(2 * math.log(0.9), abs=1e-14)
    assert lc.estimate_cost(IKEDA, 2).rows == 0
    assert analyze(IKEDA, k=2).closed


@pytest.mark.slow
@pytest.mark.parametrize("absorb", [True, False])
def test_so_does_such_a_trace(absorb):
    flow = lc.ODE("x' = 5 - x cos(3t)^2; y' = -y sin(3t)^2", domain=["x^2 + y^2 <= 400"] * absorb)
    bound = lc.bound_exponent_sum(flow, 2, absorb=absorb)
    assert (bound.status, bound.solves, bound.value) == ("certified", 0, -1)


@pytest.mark.slow
@pytest.mark.parametrize("error", [RuntimeError("it broke"), MemoryError("it broke")])
def test_a_failed_program_costs_no_other_result(monkeypatch, error):
    prove = schedule.prove_sum
    monkeypatch.setattr(
        schedule, "prove_sum", lambda r: (broken(error) if r.quantity.k == 1 else prove)(r)
    )
    with pytest.warns(RuntimeWarning, match="A program for M_1 .* failed"):
        report = analyze(BISTABLE, k=[1, 2])
    assert report.sums[2].closed and 1 - 1e-15 < report.sums[1].lower <= 1
    assert f"{type(error).__name__}: it broke" in report.sums[1].reason
    assert "memory" not in report.sums[1].reason


def test_a_failed_search_costs_no_proof(monkeypatch):
    monkeypatch.setattr(witnesses, "improving_orbits", broken(ValueError("it broke")))
    monkeypatch.setattr(loop, "equilibria", broken(ValueError("it broke")))
    with pytest.warns(RuntimeWarning, match="search for .* failed"):
        report = analyze(lc.ODE("x' = -x"), k=1)
    assert report.sums[1].upper == -1 and "rate is constant" in report.sums[1].reason


def test_any_other_error_keeps_what_is_finished(monkeypatch):
    monkeypatch.setattr(loop, "prove_box", broken(ValueError("it broke")))
    with pytest.warns(RuntimeWarning, match="ValueError: it broke"):
        report = analyze(BISTABLE)
    assert report.sums[1].stop is lc.Stop.FAILED and 1 - 1e-15 < report.sums[1].lower <= 1


def test_an_error_from_progress_still_ends_the_run():
    def progress(line):
        if line.startswith("M_1"):
            raise RuntimeError("enough")

    with pytest.raises(RuntimeError, match="enough"):
        analyze(BISTABLE, progress=progress)


@pytest.mark.slow
def test_memory_is_not_blamed_where_no_degree_helps():
    enclosure = analyze(lc.Map("x' = x + 0.3 - 5.7 sin(x)"), k=1).sums[1]
    assert enclosure.stop is lc.Stop.EXHAUSTED
    assert "angles" in enclosure.reason and "memory" not in enclosure.reason


def test_memory_is_blamed_with_figures_where_it_is_short(monkeypatch):
    monkeypatch.setattr(machine, "memory_available", lambda: 10**9)
    monkeypatch.setattr(ladders, "cost_of", lambda *_: Cost(rows=1, memory=3 * 10**9, seconds=1))
    enclosure = analyze(BISTABLE, k=1).sums[1]
    assert enclosure.stop is lc.Stop.EXHAUSTED
    assert "needs about 3.0 GB, and 1.0 GB are available" in enclosure.reason


def test_a_cover_whose_proof_is_refused_leaves_its_reason_and_the_work_to_programs(monkeypatch):
    def refuse(*arguments):
        raise lc.CertificateError("A cell leaks.")

    monkeypatch.setattr("lyapcore.bounds.covered.certificate_of", refuse)
    report = lc.analyze(BISTABLE, around=[2, 1], k=1, digits=2)
    assert "Cells gave no bound on M_1. A cell leaks." in report.remarks
    assert report.sums[1].closed and report.sums[1].bound.method != "cells"
