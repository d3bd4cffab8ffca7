"""Proofs of orbits: exact cases, published values, and an alteration of each part of a proof."""

import copy
import math
from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from flint import arb, arb_mat, fmpq_poly

import lyapcore as lc
from lyapcore.checker.balls import working_precision
from lyapcore.checker.budget import budget
from lyapcore.checker.periodic import spectrum
from lyapcore.checker.periodic.arcs import TICKS
from lyapcore.checker.periodic.rules import closed_orbit
from lyapcore.checker.periodic.space import BITS
from lyapcore.cli import main
from lyapcore.proofs.certificate import encode, stated_data

CIRCLE = {"x": "x - y - x*(x^2 + y^2)", "y": "x + y - y*(x^2 + y^2)"}
"""The unit circle is a cycle, with the period 2 pi and the exponents 0 and -2."""
HENON = {"x": "1 - 1.4*x^2 + y", "y": "0.3*x"}
STANDARD = {"x": "x + p + 1.5*sin(x)", "p": "p + 1.5*sin(x)"}
ORBITS = {
    "lorenz": lambda: lc.periodic_orbit(lc.systems.lorenz(), [-13.76, -19.58, 27], 1.5587),
    "circle": lambda: lc.periodic_orbit(lc.ODE(CIRCLE, domain="x <= 1.001"), [0.6, 0.8], 6.3),
    "forced": lambda: lc.periodic_orbit(lc.ODE("x' = -x + cos(t)"), [0.5], 6.3),
    "henon": lambda: lc.periodic_orbit(lc.Map(HENON, domain="x^2 <= 4"), [0.98, -0.14], 2),
    "saddle": lambda: lc.equilibria(lc.systems.lorenz())[1],
    "duffing": lambda: lc.periodic_orbit(lc.systems.duffing(), [-0.15, 0.015, 0, 1], 6.28),
    "triaxial": lambda: lc.periodic_orbit(
        lc.systems.triaxial(), [0, 0.575658, -0.575658, 0.901858, -0.390037, -0.390037], 4.857
    ),
}


@cache
def proved(name):
    return lc.prove_orbit(ORBITS[name]())


def holds(ends, value, width=1e-6):
    low, high = ends
    return low <= value <= high and high - low <= width


def has_sums(claim, values, width=1e-6):
    pairs = zip(claim.sums.values(), values, strict=True)
    return all(holds(ends, value, width) for ends, value in pairs)


def agrees(orbit, width=1e-6):
    """The proof against the search, which shares none of its code."""
    claim = lc.prove_orbit(orbit).claim
    assert np.allclose(claim.period, orbit.period, rtol=0, atol=1e-8)
    for k, (low, high) in claim.sums.items():
        assert low - 1e-9 <= orbit.sums[k] <= high + 1e-9 and high - low < width
    assert claim.dimension <= orbit.dimension + 1e-9
    return claim


def test_lorenz_shortest_orbit():
    claim = proved("lorenz").claim
    assert np.allclose(claim.period, 1.5586522107162, rtol=0, atol=1e-9)
    assert np.allclose(claim.sums[1], 0.99465003, rtol=0, atol=1e-6)
    assert holds(claim.sums[3], Fraction(-41, 3), 1e-14) and 2.06784 < claim.dimension < 2.06785
    assert not claim.least and "not proved to be the least" in str(claim)


def test_exact_cycles():
    claim = proved("circle").claim
    assert holds(claim.period, 2 * math.pi, 1e-9) and has_sums(claim, [0, -2])
    assert claim.sums[1] == (0, 0) and claim.dimension == 1
    claim = proved("forced").claim  # x = (cos t + sin t) / 2
    assert holds(claim.point[0], 0.5, 1e-9) and has_sums(claim, [-1]) and "t = 0" in str(claim)
    assert holds(claim.period, 2 * math.pi, 1e-14)


def test_winding():
    claim = agrees(lc.periodic_orbit(lc.ODE("theta' = 5 - 3*sin(theta)"), [0], 1.6))
    assert holds(claim.period, math.pi / 2, 1e-9) and "whole turns of theta" in str(claim)
    agrees(lc.periodic_orbit(lc.ODE("theta'' + theta'/2 + sin(theta) = 1.5"), [0, 3], 2.1))


@pytest.mark.parametrize(
    ("equations", "domain", "sums"),
    [
        ({"x": "x/3 + y", "y": "y/3 + z", "z": "z/3"}, (), ["1/3", "2/3", 1]),  # Defective.
        ({"x": "-x/7", "y": "-y/7"}, ["x >= 0", "y >= 0"], ["-1/7", "-2/7"]),  # At a corner.
        ({"x": "1/3 - x"}, "x >= 1/3", [-1]),
        ({"x": "y", "y": "-(x - 1/3)^3"}, (), [0, 0]),  # A multiple root.
        ({"x": "-tanh(x)"}, "x >= 0", [-1]),
    ],
)
def test_awkward_equilibria(equations, domain, sums):
    claim = lc.prove_orbit(lc.equilibria(lc.ODE(equations, domain=domain))[0]).claim
    assert claim.kind == "equilibrium" and claim.period == (0, 0)
    assert has_sums(claim, map(Fraction, sums), 1e-14)


def test_irrational_saddles_on_the_boundary():
    for orbit in lc.equilibria(lc.systems.henon_heiles(energy="1/6"))[:3]:
        assert holds(lc.prove_orbit(orbit).claim.sums[1], 1, 1e-14)


def test_a_forced_system_at_rest_on_its_boundary():
    system = lc.ODE("x' = x*(1/3 + cos(t) - x)", domain="x >= 0")
    (orbit,) = [o for o in lc.find_orbits(system, attempts=4) if abs(o.point[0]) < 1e-9]
    assert holds(lc.prove_orbit(orbit).claim.sums[1], Fraction(1, 3))


def test_maps():
    corner = lc.equilibria(lc.Map("x[n+1] = 4 x[n] (1 - x[n])", domain="0 <= x <= 1"))[0]
    claim = lc.prove_orbit(corner).claim
    assert claim.point == ((0, 0),) and has_sums(claim, [math.log(4)], 1e-15)
    claim = proved("henon").claim
    assert claim.period == (2, 2) and claim.least and holds(claim.sums[2], math.log(0.3), 1e-15)
    flat = lc.periodic_orbit(lc.Map("x[n+1] = 1 - x[n]^2", domain="0 <= x <= 1"), [0], 2)
    assert lc.prove_orbit(flat).claim.sums[1] == (-math.inf, -math.inf)
    singular = lc.equilibria(lc.Map({"x": "1/3 + 3*x + y", "y": "0.3*x + 0.1*y"}))[0]
    sums = lc.prove_orbit(singular).claim.sums
    assert holds(sums[1], math.log(3.1), 1e-15) and sums[2][0] == -math.inf
    agrees(lc.periodic_orbit(lc.Map(STANDARD), [0.1769, 0.1376], 8))
    agrees(lc.periodic_orbit(lc.Map(STANDARD), [0.01, math.pi], 2))  # It winds.


def test_level_sets():
    assert np.allclose(proved("duffing").claim.sums[1], 0.887897, rtol=0, atol=1e-6)
    assert proved("triaxial").claim.dimension == 6
    for system in (lc.systems.henon_heiles(), lc.systems.henon_heiles(energy="1/6")):
        agrees(lc.periodic_orbit(system, [-0.281712, -0.131841, -0.117023, -0.441219], 6.9665))
    agrees(lc.periodic_orbit(lc.ODE("x'' = -sin(x)"), [1, 0], 6.7))  # No energy is named.


def test_a_cycle_on_an_invariant_face():
    system = lc.ODE(CIRCLE | {"z": "z*(x^2 - z)"}, domain="z*(3 - z) >= 0")
    claim = lc.prove_orbit(lc.periodic_orbit(system, [1, 0, 0], 6.3)).claim
    assert has_sums(claim, [0.5, 0.5, -1.5])


def test_strong_contraction():
    claim = agrees(lc.periodic_orbit(lc.systems.rossler(), [-8.76105, -1.83952, 0.01375], 17.516))
    assert claim.sums[3][1] * claim.period[0] < -80
    agrees(lc.periodic_orbit(lc.systems.van_der_pol(mu=10), [2, 0], 19.08))


def test_reasons():
    touching = lc.periodic_orbit(lc.ODE(CIRCLE, domain="x <= 1"), [0.6, 0.8], 6.3)
    with pytest.raises(lc.OrbitError, match="touches the domain's boundary"):
        lc.prove_orbit(touching)
    with pytest.raises(lc.OrbitError, match="leaves the domain"):
        lc.prove_orbit(replace(touching, system=lc.ODE(CIRCLE, domain="x <= 0.9999")))
    rest = lc.equilibria(lc.ODE({"x": "x^2"}))[0]
    with pytest.raises(lc.OrbitError, match="may be no orbit"):
        lc.prove_orbit(replace(rest, system=lc.ODE({"x": "x^2 + 1e-40"})))
    with pytest.raises(lc.InputError, match="Expected an Orbit"):
        lc.prove_orbit(rest.system)


def test_corners():
    lozi = lc.Map({"x": "1 - 1.7*abs(x) + y", "y": "x/2"})
    agrees(lc.periodic_orbit(lozi, [0.45, 0.23], 1))
    rest = lc.equilibria(lc.ODE("x' = x"))[0]
    data = lc.prove_orbit(rest).data | {"system": system_of(lc.ODE("x' = abs(x)"))}
    with pytest.raises(lc.CertificateError, match="corner"):
        lc.verify(lc.OrbitProof.of(data))
    bent = lc.ODE(CIRCLE | {"x": CIRCLE["x"] + " + abs(y)/100"})
    with pytest.raises(lc.CertificateError, match="flow with corners"):
        lc.verify(altered("circle", "system", system_of(bent)))


def test_the_file_is_no_upper_bound(tmp_path, capsys):
    proved("lorenz").save(path := tmp_path / "lr.orbit")
    claim = lc.verify(path)
    assert claim == proved("lorenz").claim == lc.OrbitProof.load(path).claim
    assert not hasattr(claim, "value") and not isinstance(claim, lc.Claim)
    with pytest.raises(lc.CertificateError, match="not an upper bound"):
        lc.Certificate.load(path).claim  # noqa: B018
    assert main(["verify", str(path)]) == 0
    assert "proved that a periodic orbit exists" in capsys.readouterr().out


def altered(name, path, change):
    data = copy.deepcopy(proved(name).data)
    *route, last = [int(key) if key.isdigit() else key for key in path.split(".")]
    part = data
    for key in route:
        part = part[key]
    old = part.get(last) if isinstance(part, dict) else part[last]
    part[last] = change(old) if callable(change) else change
    return lc.OrbitProof.of(data)


def moved(by):
    return lambda c: "{}/{}".format(*(Fraction(c) + Fraction(by)).as_integer_ratio())


def system_of(system):
    return encode(stated_data(system.stated))


@pytest.mark.parametrize(
    ("name", "path", "change", "fault"),
    [
        ("lorenz", "version", 2, "version"),
        ("lorenz", "claim", {"value": 1}, "unknown key"),
        ("lorenz", "orbit.flow.period", 1, "unknown key"),
        ("lorenz", "rounded", [["pi", 0, 1, 3]], "not near"),
        ("lorenz", "system", system_of(lc.systems.lorenz(rho=28.01)), "too far from meeting"),
        ("lorenz", "orbit.nodes.1.0", moved("1/1000"), "too far from meeting"),
        ("lorenz", "orbit.nodes.1.0", 0.5, "inexact"),
        ("lorenz", "orbit.scale.0", lambda c: 2 * c, "cannot follow|too far"),
        ("lorenz", "orbit.scale.3", -1, "not positive"),
        ("lorenz", "orbit.flow.ticks.0", lambda t: t + TICKS // 100, "too far from meeting"),
        ("lorenz", "orbit.flow.ticks.0", 0, "out of range"),
        ("lorenz", "orbit.flow.depth", 1, "cannot follow|Krawczyk|too far"),
        ("lorenz", "orbit.flow.axis", 3, "out of range"),
        ("lorenz", "orbit.faces", [[1, [1, 0]]], "not be invariant"),
        ("saddle", "orbit.flow", {"ticks": [TICKS], "depth": 15, "axis": 0}, "cannot follow"),
        ("saddle", "orbit.nodes", lambda nodes: 2 * nodes, "needs its durations"),
        ("forced", "orbit.flow.ticks.0", lambda t: t + 1, "no multiple"),
        ("forced", "orbit.flow.axis", 0, "no multiple"),
        ("henon", "orbit.flow", {"ticks": [1, 1], "depth": 15}, "no durations"),
        ("henon", "orbit.nodes.0.0", moved(1), "Krawczyk"),
        ("henon", "system", system_of(lc.Map(HENON, domain="x <= 0.9")), "leaves the domain"),
        ("henon", "system.equalities", [[1, [1, 0]]], "equality"),
        ("circle", "system", system_of(lc.ODE(CIRCLE, domain="y >= -0.999999")), "leaves"),
        ("circle", "system", system_of(lc.ODE(CIRCLE, domain="1/x^2 >= 0")), "touches|singular"),
        ("circle", "orbit.squares.0", [1, [1, 0, 0]], "no sum of squares"),
        ("circle", "orbit.squares.0", [1, ["1001/1000"], [-1, 0]], "no sum of squares"),
        ("circle", "orbit.squares", [], "missing"),
        ("duffing", "orbit.faces", [], "Krawczyk|too far"),
        ("duffing", "orbit.faces", lambda faces: 2 * faces, "Krawczyk|too far"),
        ("duffing", "system.equalities.0", [1, [1, 2, 2], [1, 3, 3], [-2]], "equality"),
        (
            "triaxial",
            "system.inequalities.0",
            lambda g: [moved(-2 * g[0])(g[0]), *g[1:]],
            "squares",
        ),
    ],
)
def test_an_altered_proof_is_refused(name, path, change, fault):
    with pytest.raises(lc.CertificateError, match=fault):
        lc.verify(altered(name, path, change))


def test_an_alteration_that_passes_proves_only_the_truth():
    true = proved("lorenz").claim
    claim = altered("lorenz", "orbit.nodes.1.0", moved("1/100000000")).claim
    assert holds(claim.period, true.period[0], 1e-4) and holds(claim.sums[1], true.sums[1][0], 0.1)
    twice = altered("henon", "orbit.nodes", lambda nodes: 2 * nodes).claim
    assert twice.period == (4, 4) and not twice.least
    assert np.allclose(twice.sums[1], proved("henon").claim.sums[1], rtol=0, atol=1e-15)


def test_a_velocity_of_one_turn_is_no_rest():
    data = lc.prove_orbit(lc.equilibria(lc.ODE("x' = sin(x)"))[0]).data
    data["system"] = system_of(lc.ODE("x' = 6.283 + sin(x)"))
    data["orbit"]["nodes"] = [[0]]
    with pytest.raises(lc.CertificateError, match="Krawczyk"):
        lc.verify(lc.OrbitProof.of(data))


def test_the_claim_says_what_a_turn_is():
    claim = agrees(lc.periodic_orbit(lc.ODE("x' = 5 - 3*sin(2*x)"), [0], 0.8))
    assert holds(claim.period, math.pi / 4, 1e-9) and "whole turns of 2*x" in str(claim)


def test_rest_does_not_pass_for_motion():
    lift = {"frequencies": [1], "angles": [], "terms": []}
    system = {"variables": ["x"], "dimension": 1, "inequalities": [], "equalities": []}
    system |= {"lift": lift, "right_sides": [[-1, [1, 0]]]}  # x' = -x, with an idle forcing.
    flow = {"ticks": [TICKS], "depth": 15}
    orbit = {"scale": [1, 1], "nodes": [[0]], "flow": flow, "faces": [], "squares": []}
    claim = lc.OrbitProof.of({"system": system, "orbit": orbit}).claim
    assert "may be at rest" in str(claim) and "may be at rest" in claim.summary
    assert "at rest" not in str(proved("forced").claim) + str(proved("circle").claim)


def test_costly_equations_are_paid_for_before_they_are_recorded(monkeypatch):
    monkeypatch.delattr("lyapcore.checker.validated.flights.record")
    lift = {"frequencies": [1], "angles": [], "terms": [["exp", [i, [1, 0]], 1] for i in (1, 2)]}
    lift["terms"] *= 40
    side = [1, *([1, *[0] * 90, i, j] for i in range(1, 60) for j in range(i, 60))]
    system = {"variables": ["x"], "dimension": 1, "inequalities": [], "equalities": []}
    with pytest.raises(lc.CertificateError, match="units of work"):
        lc.verify(altered("forced", "system", system | {"lift": lift, "right_sides": [side]}))


def test_an_orbit_that_is_kept_is_paid_for_again():
    data, costs = altered("henon", "orbit.nodes", lambda nodes: 3 * nodes).data, []
    for _ in range(2):
        with budget() as account, working_precision(BITS):
            closed_orbit(data)
        costs.append(account.work)
    assert costs[0] == costs[1] > 0


@pytest.mark.parametrize("seed", range(10))
def test_exponents_of_every_matrix_in_the_balls(seed):
    rng = np.random.default_rng(seed)
    n, radius = rng.integers(1, 6), 10.0 ** -rng.integers(2, 9)
    middles = rng.normal(size=(3, n, n))
    true = np.linalg.multi_dot((middles + radius * rng.choice([-1, 1], middles.shape))[::-1])
    with budget(), working_precision():
        balls = [arb_mat([[arb(c, radius) for c in row] for row in A]) for A in middles.tolist()]
        spans = spectrum.exponents(spectrum.characteristic(balls), arb(1))
    logs = np.sort(np.log(abs(np.linalg.eigvals(true))))
    assert all(low <= x <= high for x, (low, high) in zip(logs, spans, strict=True))


def test_roots_that_repeat_or_differ_hugely():
    p = fmpq_poly([-3, 1]) ** 4 * fmpq_poly([-1, 10**200]) * fmpq_poly([4, 0, 1])
    with budget(), working_precision(384):
        spans = spectrum.exponents([arb(c / 10**200) for c in p.coeffs()[::-1]], arb(1))
    assert np.allclose(spans, np.log([[1e-200]] + [[2]] * 2 + [[3]] * 4), rtol=1e-15, atol=0)
