"""Text that people copy along with their equations, and how angles and corners are shown."""

import pytest

import lyapcore as lc
from lyapcore.batch.jobs import Job

CAT = "x' = (2x + y) % 1; y' = (x + y) % 1"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r"\dot{x} = 2(1-x) \qquad (3)", "number of an equation"),
        ("x' = sin(x) (2.1)\ny' = x", "number of an equation"),
        ("a = 2; x' = a(1 - x)\t\t(2a)", "number of an equation"),
        ("(2)  x' = -x", "number of an equation"),
        ("2. x' = -x", "number of an equation"),
        ("x' = -x ---- (2-1)", "number of an equation"),
        ("x' = -x, (4)", "number of an equation"),
        ("r = 28 % 24.74\ndx = -r*x", "comment"),
        (r"\dot{x} = -x + 3 % + 2", "comment"),
        (r"\dot{x} = -x % + x^2", "comment"),
        (r"\dot{x} = -\ln 2\,x", "argument in brackets"),
        ("x' = log(x, 2)", "one argument"),
        ("x' = pow(x, 2)", "pow cannot be used"),
        ("dx = [x(2); -x(1)];", "each component a line"),
        ("V(x) = x^4; x'' = -V'(x)", "that of a helper"),
        (r"\frac{dx}{d\tau} = -x", "Write one as x'"),
        ("x_new = x/2", "That of x is x'"),
        ("xₙ₊₁ = xₙ/2", r"as in x\[n\+1\]"),
    ],
)
def test_a_refusal_names_its_cause(text, cause):
    with pytest.raises(lc.InputError, match=cause):
        lc.ODE(text)


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("x' = (1 - x)(3)", "3 - 3x"),
        ("a = 2; x' = (1 - x) (2a)", "4 - 4x"),
        (r"\dot{x} = x\cos (0)", "x"),
        ("x' = x mod(7, 4)", "3x"),
    ],
)
def test_a_last_factor_is_still_read(text, meant):
    assert lc.ODE(text).field == lc.ODE({"x": meant}).field


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (CAT, "x' = 2x + y; y' = x + y"),
        (CAT, CAT.replace("% 1", "% 2")),
        ("p' = p + sin(q); q' = q + p", "p' = p + sin(q) mod 4pi; q' = q + p"),
    ],
)
def test_maps_with_other_turns_are_other_systems(one, other):
    one, other = lc.Map(one), lc.Map(other)
    assert one.identity != other.identity and str(one) != str(other)
    assert one._repr_latex_() != other._repr_latex_()
    assert Job(one, "M_1").key != Job(other, "M_1").key


def test_angles_that_sines_imply_leave_the_identity_alone():
    standard = lc.Map("p' = p + sin(q); q' = q + 2p; r' = r; s' = sin(q)")
    assert standard.identity.equations[:2] == ("p[n+1] = p + sin(q)", "q[n+1] = 2*p + q")
    assert "p is an angle, whose whole turn is 2*pi/(2), about 3.14159" in str(standard)


def test_a_claim_names_its_angles():
    cat = lc.Map(CAT)
    claim = lc.bound_exponent_sum(cat).certificate.claim
    assert "y is an angle, whose whole turn is 2*pi/(6.283185307179586), about 1)" in str(claim)
    assert Job(cat, "M_1").is_about(claim)
    assert not Job(lc.Map("x' = 2x + y; y' = x + y"), "M_1").is_about(claim)


def test_abs_is_printed_so():
    system = lc.ODE("x' = -2|x| y; y' = x|x|")
    assert system.identity.equations == ("dx/dt = -2*y*abs(x)", "dy/dt = x^2*sign(x)")
    assert r"\left|x\right|" in system._repr_latex_()


@pytest.mark.slow
def test_a_report_says_that_corners_hold_no_witness():
    report = lc.analyze(lc.Map("x' = 0.5x + 0.1|x|", domain="|x| <= 1"), k=1, time_limit=5)
    assert "one on a corner is no witness" in " ".join(str(report).split())
