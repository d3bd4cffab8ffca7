"""The checker's rules for lifts: each part of a certificate is altered, and must be missed."""

from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from flint import arb, fmpq

import lyapcore as lc
from lyapcore.algebra.polynomials import ring
from lyapcore.checker import balls
from lyapcore.checker.budget import budget
from lyapcore.checker.terms import FUNCTIONS, Term
from lyapcore.checker.wording import short
from lyapcore.model.lift import at

SYSTEMS = {
    "tanh": lc.ODE("x' = 2 tanh(x) - x + 0.4"),
    "root": lc.ODE("x' = sqrt(2) - sqrt(x)", domain="(x - 1)(3 - x) >= 0"),
    "angle": lc.ODE("a' = cos(t)/4 - sin(a)"),
}
NOTHING = {"symmetries": [], "squares": [], "multiples": []}


@cache
def certificate(name):
    return lc.bound_exponent_sum(SYSTEMS[name], degree=4).certificate


def altered(name, path, value):
    data = part = certificate(name).data
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value(part[path[-1]]) if callable(value) else value
    return lc.Certificate.of(data)


def times(factor):
    return lambda c: "{}/{}".format(*(Fraction(c) * Fraction(factor)).as_integer_ratio())


def lowered(c):
    return times(1)(Fraction(c) - Fraction(1, 10**5))


LIFT, LAST = ("system", "lift"), ("enclosure", -1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "path", "value", "fault"),
    [
        ("tanh", (*LIFT, "terms", 0, 0), "exp", "not known to hold"),
        ("tanh", (*LIFT, "terms", 0, 0), "sin", "lacks the one"),
        ("tanh", (*LIFT, "terms", 0, 0), "floor", "function is unknown"),
        ("tanh", (*LIFT, "terms", 0, 2), 2, "function is unknown"),
        ("tanh", (*LIFT, "terms", 0, 1), [1, [1, 1]], "in a circle"),
        ("tanh", (*LIFT, "terms", 0, 1), [1, [1, 0], ["1/100"]], "not known to hold"),
        ("tanh", ("system", "right_sides", 0, 0), times("1.01"), "not exact"),
        ("tanh", ("system", "field"), [], "stated twice"),
        ("tanh", (*LAST, "range", 1), times("0.9"), "need not lie in its range"),
        ("tanh", (*LAST, "range"), lambda ends: ends[::-1], "need not lie in its range"),
        ("tanh", (*LAST, "radius", 1), times("0.9"), "within its tie"),
        ("tanh", (*LAST, "radius", 0), "1/2", "box is moved"),
        ("tanh", (*LAST, "ties", -1, 0, 0), lowered, "within its tie"),
        ("tanh", (*LAST, "ties"), [], "not known to hold"),
        ("tanh", ("enclosure",), lambda steps: steps[:-1], "left outside the box"),
        ("tanh", ("enclosure",), lambda steps: steps[-1:], "no term is left"),
        ("tanh", ("enclosure",), lambda steps: steps + steps[-1:], "no term is left"),
        ("tanh", ("claim", "value"), "63/100", "too low"),
        ("tanh", ("invariant",), {}, "no rule for an invariant set"),
        ("tanh", ("restriction",), {"blades": False, "conserved": [[1, [1]]]}, "no rule for level"),
        ("tanh", ("fitted",), True, "no fitted region"),
        ("root", ("signs",), [], "missing or left over"),
        ("root", ("signs", 0, "sign"), -1, "out of range"),
        ("root", ("signs", 1, "sign"), -1, "not exact"),
        ("root", ("signs", 1, "sign"), 0, "not exact"),
        ("root", ("signs", 1, "floor"), "11/10", "may be singular"),
        ("root", ("signs", 1, "floor"), 0, "may be singular"),
        ("root", ("signs", 0, "positive"), NOTHING, "not exact"),
        ("root", ("system", "inequalities"), [], "not known to hold"),
        ("root", (*LIFT, "terms", 0, 2), "1/3", "not known to hold"),
        ("root", (*LAST, "range", 0), -1, "singular in the range"),
        ("root", ("rounded", 0, 3), "7/5", "not near its constant"),
        ("root", ("rounded", 0, 0), "any words", "not near its constant"),
        ("angle", (*LIFT, "angles", 0, 1), 2, "growth fails"),
        ("angle", (*LIFT, "angles", 0, 1), 0, "not positive"),
        ("angle", (*LIFT, "angles"), lambda angles: 2 * angles, "listed twice"),
        ("angle", (*LIFT, "frequencies"), [1, 1], "listed twice"),
        ("angle", (*LIFT, "frequencies"), [3], "growth fails"),
        ("angle", ("system", "variables"), ["t"], "listed twice"),
    ],
)  # fmt: skip
def test_an_altered_part_is_missed(name, path, value, fault):
    assert certificate(name).claim
    with pytest.raises(lc.CertificateError, match=fault):
        lc.verify(altered(name, path, value))


def test_the_claim_gives_the_original_equations_and_no_older_checker_can_read_them():
    claim, data = certificate("angle").claim, certificate("angle").data
    assert claim.equations == ("da/dt = -sin(a) + 1/4*cos(t)",) and claim.domain == ()
    assert "with any constant phase added to the angle t" in claim.setting
    assert data["version"] > 1 and "field" not in data["system"]


def test_a_root_cannot_vouch_for_its_own_argument():
    """y^2 = x would show x >= 0, and with r x = 1 that x > 0, on any domain at all."""
    square = {"times": [1, [1]], "basis": [[1, [1, 1]]], "factor": [[1]], "weights": [1]}
    relation = [[1, [1, 1, 1], [-1, 0]], [1, [-1]]]
    proof = {"symmetries": [[1, 2, 3]], "squares": [square], "multiples": [relation]}
    with pytest.raises(lc.CertificateError, match="not known to hold"):
        lc.verify(altered("root", ("signs", 0, "positive"), proof))


def test_a_denominator_must_be_kept_strictly_from_zero():
    data = certificate("root").data
    data["system"]["inequalities"] = [x := [1, [1, 0]]]
    wall = {"times": x, "basis": [[1, [1]]], "factor": [[1]], "weights": [1]}
    data["signs"][0]["positive"] = NOTHING | {"symmetries": [[1, 2, 3]], "squares": [wall]}
    with pytest.raises(lc.CertificateError, match="may be singular"):
        lc.verify(lc.Certificate.of(data))


def test_a_term_is_not_taken_to_be_small_before_it_is_in_the_box():
    data = certificate("tanh").data
    sides = data["enclosure"][1]["sides"]
    tiny = {"times": [1, [1]], "basis": [[1, [1, 1]]], "factor": [[1]], "weights": [f"1/{10**30}"]}
    sides[0]["squares"].append(tiny)
    with pytest.raises(lc.CertificateError, match="not exact"):
        lc.verify(lc.Certificate.of(data))


TERMS = [Term(f, ring(1).gens()[0]) for f in FUNCTIONS if f not in ("power", "sign")]
TERMS += [Term("power", ring(1).gens()[0], e) for e in (fmpq(-1), fmpq(3, 7))]


@pytest.mark.parametrize("term", TERMS, ids=lambda term: term.function)
def test_expansions_are_taylor_series(term):
    series = [float(c.mid()) for c in balls.expansion(term, arb(fmpq(3, 2)))]
    assert np.polyval(series[::-1], 0.1) == pytest.approx(at(term, 1.6), abs=5e-11)


@pytest.mark.parametrize("term", TERMS, ids=lambda term: term.function)
def test_a_tie_is_confirmed_up_to_the_true_extreme_and_not_past_it(term):
    v = np.linspace(-1, 1, 200_001)
    least = (v**2 * 9 + v / 3 + (2 + v) * (at(term, 2 + 1.5 * v) - 1) / 4).min()

    def check(margin):
        p = [fmpq(*(margin - float(least)).as_integer_ratio()), fmpq(1, 3), fmpq(9)]
        with budget():
            balls.check_tie(term, (fmpq(2), fmpq(3, 2)), (fmpq(1), fmpq(4)), p, [fmpq(2), fmpq(1)])

    check(1e-8)
    with pytest.raises(lc.CertificateError, match="within its tie"):
        check(-1e-8)


def test_a_tie_that_would_take_too_long_is_refused(monkeypatch):
    monkeypatch.setattr(balls, "MOST_INTERVALS", 100)
    with budget(), pytest.raises(lc.CertificateError, match="intervals"):
        balls.check_tie(TERMS[0], (fmpq(0), fmpq(10**6)), (fmpq(0), fmpq(2)), [fmpq(1)], [fmpq(1)])


def by_hand(right_side, value, terms=(), inequalities=(), signs=(), **more):
    """A certificate for M_1 of one equation, with V = 0 and no box."""
    lift = {"frequencies": [], "angles": [], "terms": [*terms]}
    system = {"variables": ["x"], "dimension": 1, "lift": lift, "right_sides": [right_side]}
    z = len(terms) + 1
    sphere = [[1, [1, z, z], [-1]], [1, [1]]]
    decrease = NOTHING | {"symmetries": [[*range(1, z + 2)]], "multiples": [sphere]}
    data = {
        "format": "lyapcore certificate",
        "version": 2,
        "system": system | {"inequalities": [*inequalities], "equalities": []},
        "signs": [*signs],
        "claim": {"quantity": "sum", "k": 1, "value": value},
        "enclosure": [],
        "tangent_scale": [1],
        "projectors": {"1": [[[1]]]},
        "proofs": [
            {"method": "sphere", "weight": 0, "rate": value, "V": [1], "decrease": decrease}
        ],
    }
    return lc.verify(lc.Certificate.of(data | more))


X, DECAY = [1, [1, 0]], [1, [-1, 0]]


def test_a_certificate_made_by_hand_proves_the_true_rate_and_no_less():
    assert by_hand(DECAY, -1, [["exp", X, 1]]).exact == -1
    with pytest.raises(lc.CertificateError, match="growth fails"):
        by_hand(DECAY, -2, [["exp", X, 1]])


def test_an_unused_term_cannot_narrow_the_domain():
    """y = 1/x has x y = 1, which would leave out the equilibrium."""
    relation = [[1, [1, 0, 1], [-1]], [1, [1]]]
    positive = NOTHING | {"symmetries": [[1, 2]], "multiples": [relation]}
    sign = {"sign": 1, "floor": 1, "positive": positive}
    with pytest.raises(lc.CertificateError, match="not known to hold"):
        by_hand(DECAY, -1, [["power", X, -1]], signs=[sign])


@pytest.mark.parametrize(("function", "exponent"), [("log", 1), ("power", "1/3"), ("power", 2)])
def test_only_a_reciprocal_may_have_a_negative_argument(function, exponent):
    wall = [1, [-1, 0], [-1]]
    square = {"times": wall, "basis": [[1, [1]]], "factor": [[1]], "weights": [1]}
    positive = NOTHING | {"symmetries": [[1, 2, 3]], "squares": [square]}
    signs = 2 * [{"sign": -1, "floor": 1, "positive": positive}]
    assert by_hand(DECAY, -1, 2 * [["power", X, -1]], [wall], signs)
    with pytest.raises(lc.CertificateError, match="out of range"):
        by_hand(DECAY, -1, [["power", X, -1], [function, X, exponent]], [wall], signs)


def test_a_map_cannot_lend_one_term_the_facts_of_another():
    square = {"times": [1, [1, 1]], "basis": [[1, [1]]], "factor": [[1]], "weights": [1]}
    positive = NOTHING | {"symmetries": [[2, 1, 3]], "squares": [square]}
    terms = [["exp", X, 1], ["power", [1, [1, 0], [1]], -1]]
    with pytest.raises(lc.CertificateError, match="not known to hold"):
        by_hand(DECAY, -1, terms, signs=[{"sign": 1, "floor": 1, "positive": positive}])


def test_a_rounded_constant_is_named_by_the_argument_that_was_confirmed():
    a = 10**25 + 1
    sine = "{}/{}".format(*float(arb(a).sin().mid()).as_integer_ratio())
    notes = [["sin", a, 1, sine], ["power", "1/3", "1/3", f"6933612743506347/{10**16}"]]
    (remark,) = by_hand(DECAY, -1, rounded=notes).remarks
    assert f"sin({a}) by {sine}, (1/3)^(1/3) by 0.6933612743506347." in remark


@pytest.mark.parametrize(
    ("c", "text"),
    [
        (fmpq(907, 10**5), "0.00907"),
        (fmpq(1032, 10**9), "1.032*10^-6"),
        (fmpq(-1, 10**5), "-1*10^-5"),
        (fmpq(1, 10**4), "0.0001"),
        (fmpq(-1000001, 10**4), "-100.0001"),
        (fmpq(1, 1024), "0.0009765625"),
        (fmpq(3, 10**100), "3*10^-100"),
        (fmpq(1, 1000), "1/1000"),
        (fmpq(1, 3000), "1/3000"),
        (fmpq(1, 2**101), f"1/{2**101}"),
    ],
)
def test_a_long_fraction_is_shown_as_a_decimal_that_reads_back(c, text):
    assert short(c) == text
    system = lc.ODE(f"x' = ({c}) x + ({c})/(1 + x^2) + tanh(({c}) x) + ({c})")
    assert lc.ODE(str(system).split("\n")[1]).field == system.field


def test_only_the_setting_has_decimals():
    claim = by_hand([1, [-1, 0], ["907/100000"]], -1)
    assert claim.setting == ("    dx/dt = -x + 0.00907",)
    assert claim.equations == ("dx/dt = -x + 907/100000",)
