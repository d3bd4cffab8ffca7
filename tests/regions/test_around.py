"""Regions fitted around attractors, and the reports on them."""

import json
import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import lyapcore as lc
from lyapcore.algebra.polynomials import evaluate
from lyapcore.cli import main

ROSSLER = lc.ODE({"x": "-y - z", "y": "x + y/5", "z": "1/5 + z(x - 5.7)"})
HOPF = lc.ODE({"x": "a x - y - x(x^2 + y^2)", "y": "x + a y - y(x^2 + y^2)"}, {"a": 1})
WELLS = lc.ODE({"x": "y", "y": "x - x^3 - y/2"})
ESCAPING = lc.ODE({"x": "x^2 - 1", "y": "-3y"})


def holds(local, states):
    return all((evaluate(g, np.atleast_2d(states)) >= 0).all() for g in local.inequalities)


@pytest.fixture(params=["programs", "cells"])
def analyzed(request):
    """Both routes to a report on an attractor."""

    def route(system, point):
        if request.param == "programs":
            system, point = lc.around(system, point), None
        report = lc.analyze(system, around=point, digits=3, time_limit=None)
        assert (report.sums[1].bound.method == "cells") == (request.param == "cells")
        return report

    return route


@pytest.fixture(scope="module")
def rossler():
    return lc.around(ROSSLER, [1, 1, 0])


@pytest.fixture(scope="module")
def well():
    return lc.analyze(lc.around(WELLS, [2, 0]), digits=3, time_limit=None)


@pytest.mark.slow
def test_the_region_holds_trajectories_that_it_never_saw(rossler):
    def f(t, u):
        return [-u[1] - u[2], u[0] + u[1] / 5, 0.2 + u[2] * (u[0] - 5.7)]

    times = np.linspace(100, 700, 20_000)
    run = solve_ivp(f, (0, 700), [-3, 2, 1], "DOP853", times, rtol=1e-8, atol=1e-8).y.T
    assert holds(rossler, run)
    rng = np.random.default_rng(7)
    for state in rng.permutation(run)[:10]:
        kicked = lc.trajectory(ROSSLER, state + 0.005 * rng.normal(size=3), 300, samples=6000)
        assert holds(rossler, kicked[600:])


@pytest.mark.slow
def test_the_region_is_tight_and_short(rossler):
    box = np.random.default_rng(0).uniform([-10, -11, 0], [12, 8, 23], (20_000, 3))
    inside = np.all([evaluate(g, box) >= 0 for g in rossler.inequalities], axis=0)
    assert 0 < inside.mean() < 0.2
    assert len(rossler.inequalities) <= 3
    assert max(len(str(c.p).rstrip("0")) for g in rossler.inequalities for c in g.coeffs()) <= 7
    assert pickle.loads(pickle.dumps(rossler)) == rossler != ROSSLER


@pytest.mark.slow
def test_the_adjoint_method_is_sharp_for_rossler(rossler):
    adjoint = lc.bound_exponent_sum(rossler, method="adjoint", degree=7, digits=3, lower=0.1491)
    assert adjoint.value <= 0.150 and adjoint.certificate.claim.method == "adjoint"
    assert "observed, not proved" in str(adjoint.certificate.claim)
    assert "observed, not proved" in adjoint._repr_markdown_()


@pytest.mark.slow
def test_lorenzs_region_takes_in_the_origin_and_keeps_the_symmetry():
    report = lc.analyze(lc.systems.lorenz(), around=[1, 1, 20], k=1, time_limit=None)
    assert holds(report.system, [0, 0, 0]) and len(report.system.symmetries) == 1
    assert report.closed and report.sums[1].upper == pytest.approx(11.8277, abs=2e-3)
    assert abs(report.typical.sums[1] - 0.9056) < 4 * report.typical.spread[1] < 0.05
    assert report.typical.dimension == pytest.approx(2.062, abs=0.005)


@pytest.mark.slow
def test_one_well_leaves_out_its_twin_and_the_saddle(well):
    local = well.system
    assert len(lc.equilibria(local)) == 1 and not local.symmetries
    assert well.closed and well.sums[1].upper == pytest.approx(-0.25, rel=1e-3)
    assert well.typical.sums[1] <= well.sums[1].upper
    assert well.dimension.upper == 0 == well.typical.dimension
    claim = lc.verify(well.sums[1].bound.certificate)
    assert claim.invariant and "stay in the region for ever" in " ".join(str(well).split())


def test_declared_symmetries_shrink_to_those_of_the_attractor():
    declared = lc.ODE({"x": "x - x^3", "y": "-y"}, symmetries=[{"x": "-x"}, {"y": "-y"}])
    assert [g.signs for g in lc.around(declared, [2, 1]).symmetries] == [(1, -1)]


@pytest.mark.slow
def test_a_cycle_is_ringed_without_the_source_inside_it(analyzed):
    report = analyzed(HOPF, [2, 0])
    assert not lc.equilibria(report.system) and report.closed
    assert report.sums[1].lower == 0 <= report.sums[1].upper < 5e-3
    assert report.sums[2].upper == pytest.approx(-2, rel=1e-3)


@pytest.mark.slow
def test_a_forced_response(analyzed):
    forced = lc.ODE({"x": "-x - x^3 + cos(t)"})
    report = analyzed(forced, [3])
    assert report.closed and report.sums[1].witness.period == pytest.approx(2 * math.pi)
    assert holds(report.system, lc.trajectory(forced, [-1], 100)[400:])


def test_a_conservative_system_keeps_the_users_constraints():
    H = "p^2/2 + q^4/4"
    system = lc.ODE.hamiltonian(H, "q", "p", energy="1/4", domain="q <= 5")
    local = lc.around(system, [1, 0])
    assert local.equalities == system.equalities and local.inequalities[0] == system.inequalities[0]
    assert holds(local, lc.trajectory(system, [1, 0], 50))


@pytest.mark.parametrize(
    ("system", "point", "words"),
    [
        (ESCAPING, [2, 0], "escapes to infinity"),
        (lc.ODE({"x": "1", "y": "-y"}), [0, 1], "no attractor"),
        (HOPF.with_domain("x <= 1/2"), [0, 1], "does not stay in the system's domain"),
    ],
)
def test_a_point_without_an_attractor_gets_a_reason(system, point, words):
    with pytest.raises(lc.OrbitError, match=words):
        lc.analyze(system, around=point)


def test_a_bad_point_is_refused():
    with pytest.raises(lc.InputError, match="2 finite numbers"):
        lc.around(HOPF, [1, 2, 3])


@pytest.mark.slow
def test_what_was_observed_does_not_outlive_a_change(well):
    local = lc.around(HOPF, [2, 0])
    assert local.with_parameters(a=1).observed and not local.with_parameters(a=2).observed
    assert not local.with_domain("x <= 0").observed


@pytest.mark.slow
def test_without_a_hint_each_attractor_gets_a_report(tmp_path):
    report = lc.analyze(ESCAPING, time_limit=None)
    assert report.sums[1].upper == math.inf and report.sums[1].stop is lc.Stop.UNBOUNDED
    (local,) = report.attractors
    assert local.closed and local.sums[1].upper == pytest.approx(-2, rel=1e-4)
    for shown in (str(report), report._repr_markdown_()):
        assert shown.index("Around attractor 1") < shown.index("On the whole domain")
    report.save(tmp_path)
    assert json.loads((tmp_path / "report.json").read_text())["attractors"][0]["closed"]
    assert lc.verify(tmp_path / "attractor_1" / "M_1.cert").value == local.sums[1].upper
    local.save(tmp_path)
    assert not list((tmp_path / "attractor_1").iterdir())


def test_the_three_numbers_and_the_two_pictures(well):
    assert "typical (estimate)" in str(well) and "-0.25" in str(well)
    assert "region" in well.plot(ax=Figure().add_subplot()).get_legend_handles_labels()[1]
    labels = well.plot_degrees(ax=Figure().add_subplot()).get_legend_handles_labels()[1]
    assert {"sphere", "witness", "typical"} <= set(labels)
    assert min(attempt.value for attempt in well.sums[1].history) == well.sums[1].upper
    with pytest.raises(lc.InputError, match="M_1, M_2, d_L"):
        well.plot_degrees("M_7")


@pytest.mark.parametrize(
    ("hint", "flags"), [("", ["--around", "-2,0"]), ('around = [-2, "0/1"]\n', [])]
)
def test_the_command_and_the_file_take_a_point(tmp_path, capsys, hint, flags):
    (file := tmp_path / "s.toml").write_text(f'{hint}[equations]\nx = "x - x^3"\ny = "-3y"\n')
    assert main(["analyze", str(file), "--json", "-k", "1", *flags]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["sums"]["1"]["witness"]["point"] == [-1, 0]
    assert data["sums"]["1"]["upper"] == pytest.approx(-2, rel=1e-3)
    assert data["typical"]["exponents"] == pytest.approx([-2, -3], rel=1e-3)


def test_a_files_point_must_fit(tmp_path):
    (file := tmp_path / "s.toml").write_text('around = [1]\n[equations]\nx = "-x"\ny = "-y"\n')
    with pytest.raises(lc.InputError, match="around must list 2"):
        lc.ODE.load(file)


@pytest.mark.slow
@pytest.mark.parametrize("method", [{}, {"method": "sphere"}], ids=["cells", "program"])
def test_a_sweep_fits_each_point_its_own_region_and_resumes(tmp_path, method):
    fold = lc.ODE({"x": "x^2 - a"}, {"a": 1})
    options = {"over": {"a": [1, 4, -1]}, "around": [0], "results": tmp_path, **method}
    table, lines = lc.sweep(fold, "M_1", **options), []
    assert table.values[:2] == pytest.approx([-2, -4], rel=1e-3)
    assert table[2].status == "failed" and "escapes" in table[2].note
    again = lc.sweep(fold, "M_1", progress=lines.append, **options)
    assert list(again.values) == list(table.values)
    assert sum("saved earlier" in line for line in lines) == 2


@pytest.mark.slow
def test_no_bound_around_a_cycle_falls_with_the_degree_below_the_truth():
    local = lc.around(lc.ODE({"x": "y", "y": "(1 - x^2)y - x"}), [2, 0])
    truth = lc.periodic_orbit(local, [2, 0], 6.66).sums[2]
    values = [lc.bound_exponent_sum(local, 2, degree=d).value for d in (2, 4, 6)]
    assert all(a + 1e-6 >= b >= truth for a, b in pairwise(values))


def test_a_region_that_the_typical_trajectory_leaves_is_never_returned(monkeypatch):
    monkeypatch.setattr("lyapcore.regions.fitting.typical", lambda system, state: None)
    with pytest.raises(lc.OrbitError, match="No region holds"):
        lc.around(lc.ODE({"x": "1 - x"}), [0])
