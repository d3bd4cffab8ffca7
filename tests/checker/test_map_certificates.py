"""The checker's rules for maps: each part of a certificate is altered, and must then fail."""

from fractions import Fraction
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from flint import fmpq_mat

import lyapcore as lc
from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.budget import budget
from lyapcore.checker.inequalities import PhaseSpace
from lyapcore.checker.lifting import read_system
from lyapcore.checker.rules import compound
from lyapcore.checker.sets import follow_boxes
from lyapcore.proofs.certificate import encode

HENON = lc.Map({"x": "1 - 1.4x^2 + y", "y": "0.3x"})
CORNERS = [("-1.33", "0.42"), ("1.32", "0.133"), ("1.245", "-0.14"), ("-1.06", "-0.5")]
SIDES = [
    f"(({d}) - ({b}))*(x - ({a})) >= (({c}) - ({a}))*(y - ({b}))"
    for (a, b), (c, d) in pairwise([*CORNERS, CORNERS[0]])
]
LOGISTIC = lc.Map("x' = 4x(1 - x)", domain="0 <= x <= 1")
BOUNDS = {
    "box": lambda: lc.bound_exponent_sum(HENON.with_domain(["x^2 <= 4", "y^2 <= 1"])),
    "dimension": lambda: lc.bound_dimension(HENON.with_domain(["x^2 <= 4", "y^2 <= 1"])),
    "quadrilateral": lambda: lc.bound_exponent_sum(HENON.with_domain(SIDES), digits=2),
    "area": lambda: lc.bound_exponent_sum(HENON, 2, absorb=False),
    "logistic": lambda: lc.bound_exponent_sum(LOGISTIC),
    "mean": lambda: lc.bound_average(LOGISTIC, "x"),
    "torus": lambda: lc.bound_exponent_sum(lc.Map("p' = p + 1.5sin(q); q' = q + p'")),
    "trap": lambda: lc.bound_exponent_sum(lc.Map("x' = x/2 + 1")),
    "flow": lambda: lc.bound_exponent_sum(lc.ODE("x' = x - x^3", domain="x^2 <= 4")),
}


@cache
def certificate(name):
    return BOUNDS[name]().certificate


def put(data, path, value):
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        data = data[key]
    data[last] = value(data[last]) if callable(value) else value


def less(number):
    lower = Fraction(number) - Fraction(1, 1000)
    return f"{lower.numerator}/{lower.denominator}"


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in BOUNDS if name != "flow"])
def test_it_is_accepted_and_holds_nothing_that_a_flow_is_read_from(name):
    claim, data = lc.verify(certificate(name)), certificate(name).data
    assert all("[n+1] = " in equation for equation in claim.equations)
    assert ("per iteration" in claim.headline) == (name != "dimension")
    assert not {"field", "right_sides"} & data["system"].keys()


@pytest.mark.slow
def test_invariance_is_claimed_where_it_holds_and_nowhere_else():
    for name in ("quadrilateral", "logistic"):
        claim = certificate(name).claim
        assert claim.invariant and claim.scope == "every trajectory that starts in the region"
    leaky = lc.bound_exponent_sum(lc.Map("x' = 4.000001x(1 - x)", domain="0 <= x <= 1"))
    for claim in (certificate("box").claim, leaky.certificate.claim):
        assert not claim.invariant and "stays in the region for ever" in claim.scope


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes", "fault"),
    [
        ("box", {"claim.value": less}, "sum is too low"),
        ("box", {"claim.value": less, "proofs.0.rate": less}, "too low for the gain"),
        ("box", {"proofs.0.gain": 9}, "inequality for growth"),
        ("box", {"proofs.0.method": "sphere"}, "only the shifted method"),
        ("box", {"proofs.0.method": "adjoint"}, "only the shifted method"),
        ("box", {"proofs.0.V.0": lambda scale: f"-{scale}"}, "need not be positive"),
        ("box", {"restriction": {"blades": True}}, "no rule for restrictions"),
        ("box", {"images": []}, "not known to hold"),
        ("box", {"images": [0, 1, 2]}, "out of range"),
        ("box", {"system.map.1": ["2/5", [1, 0]]}, "not known to hold|growth"),
        ("box", {"system.dimension": 1}, "no rule for forcing"),
        ("box", {"system.field": [[1], [1]]}, "stated twice"),
        ("box", {"system.winding": [[1, 0], [0, 0]]}, "is no angle"),
        ("dimension", {"claim.value": less}, "too low a dimension"),
        ("dimension", {"proofs.0": lambda proof: [proof]}, "on one piece"),
        ("area", {"proofs.0.gain": less}, "not exact|growth"),
        ("area", {"claim.value": less, "proofs.0.rate": less}, "too low for the gain"),
        ("mean", {"claim.value": less}, "average's inequality"),
        ("logistic", {"system.map.0.0": 5}, "outside the domain"),
        ("logistic", {"invariant.walls.0.factors": [0]}, "outside the domain"),
        ("logistic", {"invariant.walls.0.factors": [0, 2]}, "out of range"),
        ("logistic", {"invariant.walls.1.nonnegative.squares": []}, "outside the domain"),
        ("logistic", {"invariant.walls": lambda walls: walls[:1]}, "missing or left over"),
        ("logistic", {"invariant.point": [2]}, "not in the invariant set"),
        ("logistic", {"system.equalities": [[1, [1, 0]]]}, "only inequalities"),
        ("quadrilateral", {"invariant.walls": lambda walls: walls[::-1]}, "outside the domain"),
        ("torus", {"system.winding.1.1": 2}, "inequality for growth"),
        ("torus", {"proofs.0.V": lambda V: [*V, [1, 0, 4, 4]]}, "no poly"),
        ("trap", {"enclosure.0.trap.rate": 0}, "not exact"),
        ("flow", {"images": [0]}, "no rule for images"),
    ],
)
def test_an_altered_certificate_is_rejected(name, changes, fault):
    data = certificate(name).data
    for path, value in changes.items():
        put(data, path, value)
    with pytest.raises(lc.CertificateError, match=fault):
        lc.verify(lc.Certificate.of(data))


@pytest.mark.parametrize(
    ("name", "old", "new"), [("box", "map", "field"), ("flow", "field", "map")]
)
def test_a_proof_for_one_kind_does_not_serve_the_other(name, old, new):
    data = certificate(name).data
    data["system"][new] = data["system"].pop(old)
    with pytest.raises(lc.CertificateError, match="does not prove"):
        lc.verify(lc.Certificate.of(data))


def test_the_images_cannot_vouch_for_invariance():
    data = certificate("box").data
    data["invariant"] = {"point": [0, 0], "walls": []}
    with budget():
        phase, _ = follow_boxes(read_system(data)[1], data["enclosure"], None)
        images = [encode((g + phase.change(g)).exact) for g in phase.inequalities[:2]]
    for image in images:
        itself = {"times": image, "basis": [[1, [1]]], "factor": [[1]], "weights": [1]}
        proof = {"squares": [itself], "multiples": [], "symmetries": [[1, 2]]}
        data["invariant"]["walls"].append({"factors": [], "rest": image, "nonnegative": proof})
    with pytest.raises(lc.CertificateError, match="not known to hold"):
        lc.verify(lc.Certificate.of(data))


def test_a_trap_cannot_overshoot():
    """Under x -> -2x - 1, W = x obeys W(F(x)) < (1 - 3) W, and yet it is unbounded."""
    data = certificate("trap").data
    nothing = {"squares": [], "multiples": [], "symmetries": []}
    data["system"]["map"] = [[1, [-2, 0], [-1]]]
    data["enclosure"][0]["trap"] = {"W": [1, [1, 0]], "rate": 3, "decrease": nothing}
    with pytest.raises(lc.CertificateError, match="need not enter"):
        lc.verify(lc.Certificate.of(data))


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_the_checker_finds_the_minors(k):
    A = np.random.default_rng(k).integers(-5, 6, (4, 4))
    with budget():
        x = Polynomial.variables(4)
        field = [sum(c * xj for c, xj in zip(row, x)) for row in A.tolist()]
        phase = PhaseSpace(field, [], [], boxed=False, discrete=True)
        found = compound(phase, fmpq_mat(np.eye(4, dtype=int).tolist()), k)
        assert found == lc.multiplicative_compound(A, k).tolist()
