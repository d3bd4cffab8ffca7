"""Maps: their notations, orbits and bounds, and the tools that take any system."""

import json
import math
import pickle
from collections import Counter

import numpy as np
import pytest
import sympy

import lyapcore as lc
from lyapcore.batch.jobs import OVERHEAD, Job
from lyapcore.cli import main
from lyapcore.explorer import compare

HENON = lc.Map({"x": "1 - a x^2 + y", "y": "b x"}, {"a": 1.4, "b": 0.3})
BOXED = HENON.with_domain(["x^2 <= 4", "y^2 <= 1"])
LOGISTIC = lc.Map("x[n+1] = r x[n] (1 - x[n])", {"r": 4}, "0 <= x <= 1")
STANDARD = lc.Map("p' = p + K sin(theta); theta' = theta + p'", {"K": 1.5})
SINGULAR = lc.Map({"x": "1 - 1.5x^2", "y": "x"}, domain=["x^2 <= 1", "y^2 <= 1"])
SADDLE = math.log((3.5 + math.sqrt(3.5**2 - 4)) / 2)


def henon_fixed_point(sign):
    """Its M_1 and its dimension."""
    x = (-0.7 + sign * math.sqrt(0.7**2 + 4 * 1.4)) / 2.8
    mu = math.log(abs(1.4 * x) + math.sqrt((1.4 * x) ** 2 + 0.3))
    return mu, 1 + mu / (mu - math.log(0.3))


@pytest.mark.parametrize(
    "equations",
    [
        "x[n+1] = 1 - a x[n]^2 + y[n]\ny[n + 1] = b x[n]",
        "x_{k+1} = 1 - a x_k^2 + y_{k}, y_{k+1} = b x_k",
        "x' = 1 - a x^2 + y; y' = b x  # x[n+5]",
        {"x[t+1]": "1 - a x[t]^2 + y", "y": "b x"},
        {"x": sympy.Symbol("y") + 1 - sympy.Symbol("a") * sympy.Symbol("x") ** 2, "y": "b x"},
    ],
)
def test_each_notation_gives_the_same_map(equations):
    assert lc.Map(equations, {"a": 1.4, "b": 0.3}) == HENON


def test_functions_delays_and_higher_orders():
    def henon(n, u, a, b):
        return [1 - a * u[0] ** 2 + u[1], b * u[0]]

    def standard(n, u, K):
        return [u[0] + K * np.sin(u[1]), u[1] + u[0] + K * np.sin(u[1])]

    assert lc.Map.from_function(henon, "x y", args=(1.4, 0.3)) == HENON
    assert lc.Map.from_function(standard, "p theta", args=(1.5,)) == STANDARD
    assert lc.Map("x[n+1] = x[n] + x[n-2]") == lc.Map(
        {"x": "x + x_prev2", "x_prev": "x", "x_prev2": "x_prev"}
    )
    fibonacci = lc.Map("x[n+2] = x[n+1] + x[n]")
    assert fibonacci.variables == ("x", "x_next")
    assert lc.trajectory(fibonacci, [1, 1], 5)[:, 0].tolist() == [1, 1, 2, 3, 5, 8]
    assert pickle.loads(pickle.dumps(STANDARD)) == STANDARD


@pytest.mark.parametrize(
    "equations",
    ["dx/dt = -x", {"dx": "-x"}, "xdot = -x", "ẋ = -x", "x' = y; dy/dt = x", "x[n+1] = dx/dt"],
)
def test_a_derivative_is_not_taken_for_a_next_value(equations):
    with pytest.raises(lc.InputError, match=r"no derivative in time|one for each|unknown"):
        lc.Map(equations)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lc.Map("x' = x/2 + sin(t)"), "cannot depend on time"),
        (lambda: lc.ODE("x[n+1] = x/2"), "use lyapcore.Map"),
        (lambda: lc.Map({"x[n]": "x[n-1]/2"}), "must name a next value"),
        (lambda: lc.bound_exponent_sum(BOXED, method="adjoint"), "does not apply to a map"),
        (lambda: lc.bound_exponent_sum(BOXED, method="sphere"), "does not apply to a map"),
        (lambda: lc.bound_dimension(BOXED, method="sphere"), "does not apply to a map"),
        (lambda: lc.estimate_cost(BOXED, method="sphere"), "does not apply to a map"),
        (lambda: compare(BOXED, method="sphere"), "does not apply to a map"),
        (lambda: lc.bound_exponent_sum(BOXED, restrict=["isotropic"]), "does not apply to a map"),
        (lambda: lc.bound_dimension(BOXED, tangent_degree=4), "does not apply to a map"),
        (lambda: lc.estimate_cost(BOXED, total_degree=4), "does not apply to a map"),
        (lambda: lc.trajectory(HENON, [0, 0], 2.5), "counts iterations"),
        (lambda: lc.trajectory(HENON, [0, 0], 20, samples=5), "no meaning for a map"),
        (lambda: lc.periodic_orbit(HENON, [0, 0], 10**6), "shorter period"),
        (lambda: lc.section_orbits(HENON, "x"), "no meaning for a map"),
    ],
)
def test_what_has_no_meaning_is_refused(call, words):
    with pytest.raises(lc.InputError, match=words):
        call()


def test_the_default_method_is_that_of_the_system():
    for system, method in [(lc.Map("x' = x/2"), "shifted"), (lc.ODE("x' = -x"), "sphere")]:
        for bound in (lc.bound_exponent_sum(system), compare(system).bound):
            assert bound.method == method and type(bound.method) is str


def test_a_job_is_sized_for_a_solver_that_only_the_workers_have():
    job = Job(BOXED, "M_1", {"degree": 6, "solver": "elsewhere"})
    assert job.memory > OVERHEAD


def test_the_exponent_of_a_number_does_not_start_a_name():
    assert lc.Map("x[n+1] = 2e1x[n-1]") == lc.Map("x[n+1] = 20 x[n-1]")


@pytest.mark.parametrize(
    ("equations", "angles"),
    [
        ("p' = p + sin(q); q' = q + p'", "pq"),
        ("p' = p/2 + sin(q); q' = q + p'", "q"),
        ("p' = p + sin(2q); q' = q + p/3", "pq"),
        ("p' = 2p + q + sin(p); q' = p + q", "pq"),
        ("p' = 4 sin(p); q' = q/2", ""),
        ("p' = p + sin(q); q' = q/2 + p", ""),
        ("p' = p exp(1 - p) + q/9; q' = p/(1 + q^2)", ""),
    ],
)
def test_a_lifted_map_follows_its_own_equations(equations, angles):
    system = lc.Map(equations)
    assert "".join(system.variables[i] for i in system.lift.turns) == angles
    F = sympy.Matrix([*system.equations.values()])
    assert sympy.simplify(F.jacobian(system.variables) - system.jacobian()).is_zero_matrix
    step, x = sympy.lambdify([system.variables], F), np.array([2.9, 0.7])
    for state in lc.trajectory(system, x, 6):
        gap = state - x
        for i, turn in system.lift.turns.items():
            gap[i] -= turn * round(gap[i] / turn)
        assert abs(gap).max() < 1e-9
        x = step(x).ravel()


def test_trajectories_and_spectra():
    assert lc.trajectory(LOGISTIC, [0.5], 3)[:, 0].tolist() == [0.5, 1, 0, 0]
    assert lc.trajectory(HENON, [0, 0], 25_000).shape == (25_001, 2)
    exponents = lc.lyapunov_spectrum(HENON, [0, 0], duration=20_005)
    assert exponents[0] == pytest.approx(0.419, abs=0.02)
    assert exponents.sum() == pytest.approx(math.log(0.3), abs=1e-10)
    first, second = lc.lyapunov_spectrum(SINGULAR, [0.1, 0], duration=5000)
    assert first > 0 and second == -math.inf
    with pytest.raises(lc.OrbitError, match="escapes"):
        lc.trajectory(HENON, [5, 5], 100)


def test_the_logistic_map_has_the_orbits_of_the_tent_map():
    assert [(o.kind, o.period) for o in lc.equilibria(LOGISTIC)] == [("fixed point", 1)] * 2
    orbits = lc.find_orbits(LOGISTIC)
    counts = Counter(orbit.period for orbit in orbits)
    assert [counts[p] for p in range(1, 7)] == [0, 1, 2, 3, 6, 9]
    assert all(o.exponents[0] == pytest.approx(math.log(2), abs=1e-8) for o in orbits)
    orbit = lc.periodic_orbit(LOGISTIC, [0.35], 4)
    assert orbit.period == 2
    assert orbit.path()[:, 0] == pytest.approx((5 + math.sqrt(5) * np.array([-1, 1, -1])) / 8)
    assert lc.periodic_orbit(LOGISTIC, [0.7], 1).point == pytest.approx([0.75])
    assert {o.period for o in lc.orbits_near(LOGISTIC, [[0.35], [0.74]], periods=2)} == {1, 2}


@pytest.mark.slow
def test_henon_around_its_attractor():
    report, (mu, dimension) = (
        lc.analyze(lc.around(HENON, [0, 0]), time_limit=None),
        henon_fixed_point(1),
    )
    assert mu <= report.sums[1].upper <= 0.65428
    assert dimension <= report.dimension.upper <= 1.35210
    assert (report.sums[1].lower, report.dimension.lower) == pytest.approx((mu, dimension))
    assert report.sums[1].witness.kind == "fixed point" and report.closed
    assert "per iteration" in str(report.sums[1].bound.certificate.claim)
    assert {line.get_linestyle() for line in report.plot().lines} == {"None"}


@pytest.mark.slow
def test_henon_on_a_cover_that_traps():
    report = lc.analyze(HENON, around=[0, 0], digits=3, time_limit=None)
    for enclosure, value in zip((report.sums[1], report.dimension), henon_fixed_point(1)):
        assert enclosure.lower == pytest.approx(value) and value <= enclosure.upper <= 1.001 * value
        assert enclosure.bound.method == "cells" and enclosure.bound.certificate.claim.invariant


def test_henon_on_a_box_with_the_default_options():
    mu, dimension = henon_fixed_point(-1)
    bound = lc.bound_exponent_sum(BOXED)
    assert mu <= bound.value < mu + 1e-4 and bound.method == "shifted"
    assert "stays in the region" in bound.scope and not bound.certificate.claim.invariant
    assert dimension <= lc.bound_dimension(BOXED).value < dimension + 1e-4
    assert lc.bound_exponent_sum(HENON, 2, absorb=False).value == pytest.approx(
        math.log(0.3), abs=1e-14
    )


@pytest.mark.slow
def test_one_variable():
    bound = lc.bound_exponent_sum(LOGISTIC)
    assert math.log(4) <= bound.value < math.log(4) + 1e-4
    assert bound.scope == "every trajectory that starts in the region"
    assert 0.75 <= lc.bound_average(LOGISTIC, "x").value < 0.7501
    assert "do not shrink" in lc.bound_dimension(LOGISTIC).reason
    assert lc.bound_dimension(LOGISTIC.with_parameters(r=0.5)).value == 0


def test_a_region_around_a_cycle_of_two_points():
    local = lc.around(LOGISTIC.with_parameters(r=3.2), [0.3])
    assert not lc.equilibria(local)
    assert lc.find_orbits(local)[0].exponents[0] == pytest.approx(math.log(0.16) / 2)


def test_the_standard_map_on_its_torus():
    report = lc.analyze(STANDARD, time_limit=None)
    assert report.sums[1].lower == pytest.approx(SADDLE, abs=1e-12)
    assert SADDLE <= report.sums[1].upper < SADDLE + 1e-4
    assert report.sums[1].bound.scope == "every trajectory" and report.sums[2].upper == 0
    assert "The map preserves volume" in report.dimension.reason


def test_orbits_on_a_torus_close_after_whole_turns():
    orbits = lc.find_orbits(STANDARD, attempts=20)
    assert {orbit.period for orbit in orbits} == set(range(2, 11))
    for orbit in orbits:
        p, theta = orbit.path().T
        kicked = p[:-1] + 1.5 * np.sin(theta[:-1])
        gaps = np.r_[kicked - p[1:], theta[:-1] + kicked - theta[1:]]
        assert abs(np.sin(gaps / 2)).max() < 1e-10
        assert orbit.sums[1] < SADDLE and abs(orbit.sums[2]) < 1e-12


@pytest.mark.slow
def test_lifted_maps_and_absorbing_sets():
    ricker = lc.Map("x' = x exp(2.5(1 - x))", domain="0.2 <= x <= 2")
    attained = max(o.sums[1] for o in (*lc.equilibria(ricker), *lc.find_orbits(ricker)))
    assert attained <= lc.bound_exponent_sum(ricker, digits=3).value < math.inf
    damped = lc.bound_exponent_sum(lc.Map("p' = p/2 + 2sin(q); q' = q + p'"), digits=3)
    assert damped.scope == "every trajectory"
    assert math.log((3.5 + math.sqrt(3.5**2 - 2)) / 2) <= damped.value < math.inf


@pytest.mark.slow
def test_an_exponent_of_minus_infinity():
    report = lc.analyze(SINGULAR, digits=3, time_limit=None)
    assert report.sums[2].lower == -math.inf and "minus infinity" in report.sums[2].reason
    assert report.closed and 1 <= report.dimension.upper < 1.001
    assert json.loads(report.to_json())["sums"]["1"]["witness"]["exponents"][1] is None
    assert "-inf" in str(report) and "-inf" in repr(compare(SINGULAR, 2))
    superstable = lc.Map("x' = x^2", domain="x^2 <= 0.25")
    assert lc.equilibria(superstable)[0].exponents[0] == -math.inf
    assert lc.bound_exponent_sum(superstable, digits=2).value < 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_no_bound_is_below_an_orbit(seed):
    rng, names = np.random.default_rng(seed), "xy"[: 1 + (seed % 4 > 0)]
    monomials = [*names, *(f"{a}*{b}" for a in names for b in names if a <= b)]
    sides = {x: " + ".join(f"({rng.integers(-15, 16)}/10)*{m}" for m in monomials) for x in names}
    system = lc.Map(sides, domain=[f"{x}^2 <= 2" for x in names])
    orbits = (*lc.equilibria(system), *lc.find_orbits(system, attempts=20))
    assert orbits
    for k in range(1, len(names) + 1):
        attained = max(orbit.sums[k] for orbit in orbits)
        # The search starts below the orbit, so only the proof can keep the bound above it.
        bound = lc.bound_exponent_sum(system, k, digits=2, lower=max(attained, -5) - 0.5)
        assert bound.status == "certified" and bound.value >= attained - 1e-9
    mean = max(orbit.path()[:-1, 0].mean() for orbit in orbits)
    assert mean - 1e-9 <= lc.bound_average(system, "x").value < math.inf


def test_files_and_the_command(tmp_path, capsys):
    toml, text = tmp_path / "logistic.toml", tmp_path / "map.txt"
    toml.write_text('domain = "0 <= x <= 1"\n[map]\nx = "r x (1 - x)"\n[parameters]\nr = 4\n')
    text.write_text("x[n+1] = x[n]/2")
    assert lc.load(toml) == lc.Map.load(toml) == LOGISTIC
    assert lc.load(text) == lc.Map({"x": "x/2"})
    for path in (toml, text):
        with pytest.raises(lc.InputError, match="holds a map"):
            lc.ODE.load(path)
    assert main(["analyze", str(toml), "--out", str(tmp_path / "out")]) == 0
    assert main(["verify", str(tmp_path / "out" / "M_1.cert")]) == 0
    assert "per iteration" in capsys.readouterr().out


@pytest.mark.slow
def test_a_map_is_never_served_the_result_of_a_flow(tmp_path):
    flow, step = (kind({"x": "-x/2"}, domain="x^2 <= 1") for kind in (lc.ODE, lc.Map))
    jobs = [lc.Job(flow, "M_1"), lc.Job(step, "M_1")]
    assert flow != step and jobs[0].key != jobs[1].key
    assert lc.sweep(jobs[:1], results=tmp_path).values == [-0.5]
    (tmp_path / f"{jobs[0].key}.json").rename(tmp_path / f"{jobs[1].key}.json")
    assert lc.sweep(jobs[1:], results=tmp_path).values == pytest.approx([-math.log(2)])
    values = lc.sweep(LOGISTIC, "M_1", {"r": [3.5, 4]}).values
    assert values == pytest.approx(np.log([3.5, 4]), abs=1e-4)


def test_the_explorer_offers_a_map_its_own_method():
    explorer = lc.explore(LOGISTIC)
    explorer.wait()
    assert explorer.method.options == ("shifted",)
    assert "1.3863" in explorer.answer.value and "at a fixed point" in explorer.answer.value
