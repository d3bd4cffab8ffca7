"""Corners, mod and removable singularities: from the text to the checker."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.special import exprel, sici

import lyapcore as lc
from lyapcore import ODE, InputError, Map
from lyapcore.checker.claim import CORNERS

LOZI = Map("x' = 1 + y - 1.7 abs(x); y' = 0.5 x")
TENT = Map("x' = 1.9 min(x, 1 - x)", domain="0 <= x <= 1")
CAT = Map("x' = (2x + y) % 1; y' = (x + y) % 1")
CHUA = ODE("""x' = 9(y - x - g); y' = x - y + z; z' = -14.286 y
              g = -0.714 x - 0.2145 (abs(x + 1) - abs(x - 1))""")
NEURON = ODE("""
    V' = 10 - 120 m^3 h (V - 50) - 36 n^4 (V + 77) - 0.3 (V + 54.387)
    m' = 0.1 (V + 40)/(1 - exp(-(V + 40)/10)) * (1 - m) - 4 exp(-(V + 65)/18) m
    h' = 0.07 exp(-(V + 65)/20) (1 - h) - h/(1 + exp(-(V + 35)/10))
    n' = 0.01 (V + 55)/(1 - exp(-(V + 55)/10)) * (1 - n) - 0.125 exp(-(V + 65)/80) n""")
X, Y = sympy.symbols("x y")


def solved(f, start, duration):
    return solve_ivp(f, (0, duration), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@pytest.mark.parametrize(
    "side",
    ["1.7|x|", "1.7 Abs[-x]", "0.85 np.fabs(2x)", "1.7 max(x, -x)", "1.7 x sign(x)"],
)
def test_ways_to_write_abs(side):
    assert Map({"x": f"1 + y - {side}", "y": "x/2"}) == LOZI


def test_corners_in_sympy_and_in_functions():
    def lozi(u):
        return [1 + u[1] - 1.7 * np.abs(u[0]), u[0] / 2]

    assert Map.from_function(lozi, "x y") == Map(LOZI.equations) == LOZI
    tent = Map("x' = 1.9 min(x, 1 - x)")
    assert Map({X: 1 + Y - 1.7 * abs(X), Y: X / 2}) == LOZI
    assert Map({X: 1.9 * sympy.Min(X, 1 - X)}) == tent
    for least in (min, np.minimum, lambda *a: np.min(a), lambda *a: -max(-b for b in a)):
        assert Map.from_function(lambda x, f=least: 1.9 * f(x, 1 - x), "x").field == tent.field
    clipped = ODE.from_function(lambda t, u: np.clip(u, -1, 2), "x")
    assert clipped == ODE("x' = min(max(x, -1), 2)")


def test_bars():
    assert ODE("x' = ||x| - 1| + x|x|") == ODE("x' = abs(abs(x) - 1) + x*abs(x)")
    assert ODE("x' = -x", domain="|x - 1| <= 2") == ODE("x' = -x", domain=["x <= 3", "x >= -1"])
    for side in ("|x - 2|x| + 1|", "|x - 2|-x| - 1|", "|x", "|(x|)"):
        with pytest.raises(InputError, match="bar"):
            ODE(f"x' = {side}")


@pytest.mark.parametrize(
    "side",
    [
        "sign(x)",
        "heaviside(x - 1) x",
        "tanh(sign(x))",
        "sign(x)^2",
        "x mod 1",
        "floor(x)",
    ],
)
def test_a_jump_is_refused(side):
    with pytest.raises(InputError, match="jump"):
        ODE(f"x' = {side}")


def test_mod_makes_an_angle():
    def cat(x, y):
        return (2 * x + y) % 1, np.mod(x + y, 1)

    def standard(theta, p):
        theta = (theta + p) % (2 * np.pi)
        return theta, (p + 1.5 * np.sin(theta)) % (2 * np.pi)

    assert Map.from_function(cat, "x y") == CAT
    assert Map({X: sympy.Mod(2 * X + Y, 1), Y: sympy.Mod(X + Y, 1)}) == CAT
    plain = Map("theta' = theta + p; p' = p + 1.5 sin(theta + p)")
    assert Map.from_function(standard, "theta p") == plain
    assert Map("theta' = theta + p mod 2pi; p' = mod(p + 1.5 sin(theta + p), 2pi)") == plain
    circle = "x + 0.3 - 0.9/(2pi)*sin(2pi x)"
    assert Map(f"x' = ({circle}) % 1") == Map(f"x' = {circle}")
    assert lc.trajectory(CAT, [0.1, 0.3], 2)[-1] % 1 == pytest.approx([0.4, 0.9])


@pytest.mark.parametrize(
    "text",
    [
        "x' = 1.5x mod 1",
        "x' = 2x + sin(x) mod pi",
        "x' = 2x mod 1; y' = y/2 + x",
        "x' = 2x mod 1; y' = x + y mod 2",
        "x' = (2x mod 1)^2",
    ],
)
def test_a_mod_that_truly_jumps(text):
    with pytest.raises(InputError, match="true jump"):
        Map(text)


def test_a_modulus_is_plain():
    for text, words in [("x % 2*pi", "how far"), ("x % x", "constant"), ("mod(x)", "must come")]:
        with pytest.raises(InputError, match=words):
            Map(f"x' = {text}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "value"),
    [
        (LOZI.with_domain(["|x| <= 1.5", "|y| <= 1"]), 0.6707314),
        (TENT, math.log(1.9)),
        (CAT, 0.9624237),
    ],
)
def test_textbook_maps_close(system, value):
    report = lc.analyze(system, progress=None)
    assert report.closed and report.sums[1].lower == pytest.approx(value, abs=1e-7)
    assert value - 1e-7 <= report.sums[1].upper <= value + 1e-4


def test_the_typical_exponent_of_lozi():
    leading = lc.lyapunov_spectrum(LOZI, [0.1, 0.1], duration=200_000)[0]
    assert leading == pytest.approx(0.469, abs=0.003)


def test_chua_agrees_with_scipy():
    def f(t, u):
        x, y, z = u[:3]
        slope = -1.143 if abs(x) < 1 else -0.714
        J = np.array([[-9 * (1 + slope), 9, 0], [1, -1, 1], [0, -14.286, 0]])
        g = -0.714 * x - 0.2145 * (abs(x + 1) - abs(x - 1))
        return [9 * (y - x - g), x - y + z, -14.286 * y, *(J @ u[3:].reshape(3, 3)).ravel()]

    orbit = lc.periodic_orbit(CHUA, [-1.847, 0.087, 2.883], 2.425)
    end = solved(f, [*orbit.point, *np.eye(3).ravel()], orbit.period)
    multipliers = abs(np.linalg.eigvals(end[3:].reshape(3, 3)))
    assert end[:3] == pytest.approx(orbit.point, abs=1e-9)
    assert orbit.exponents == pytest.approx(
        np.sort(np.log(multipliers))[::-1] / orbit.period, abs=1e-7
    )
    spectrum = lc.lyapunov_spectrum(CHUA, [0.7, 0, 0], duration=20_000)
    # By SciPy's LSODA and QR over 2,800 time units, with its standard errors.
    assert (abs(spectrum - [0.327, 0, -2.521]) < 3 * np.array([0.008, 0.0025, 0.025])).all()
    with pytest.raises(lc.OrbitError, match="corners"):
        lc.prove_orbit(orbit)


@pytest.mark.slow
def test_chua_has_a_sharp_bound():
    system = CHUA.with_domain(["|x| <= 2.5", "|y| <= 0.5", "|z| <= 4"])
    assert lc.equilibria(system)[0].exponents[0] == pytest.approx(2.2189548, abs=1e-7)
    bound = lc.bound_exponent_sum(system, degree=2, method="shifted")
    assert 2.2189547 <= lc.verify(bound.certificate).value <= 2.2191


def test_a_brief_visit_past_a_corner_is_not_missed():
    system = ODE("x' = 1; y' = max(0, 0.0001 - x^2)")
    assert lc.trajectory(system, [-7, 0], 20)[-1, 1] == pytest.approx(4e-6 / 3, abs=1e-13)


def test_a_witness_on_a_corner_has_no_exponents():
    assert not lc.equilibria(ODE("x'' + x' + x = 3 max(x', 0)"))
    assert not lc.equilibria(Map("x' = x/2 - 2 abs(x)", domain="|x| <= 1"))
    (smooth,) = lc.equilibria(ODE("x' = -x - x|x|"))
    assert smooth.exponents == pytest.approx([-1])
    along = ODE("x' = x(1 - x^2 - y^2) - y; y' = y(1 - x^2 - y^2) + x; z' = abs(z)/2 - z")
    with pytest.raises(lc.OrbitError, match="along a corner"):
        lc.periodic_orbit(along, [1, 0, 0], 6.28)


def test_an_orbit_is_proved_only_clear_of_corners():
    proof = lc.prove_orbit(lc.equilibria(Map("x' = x/2 - abs(x - 1) + 1", domain="|x| <= 0.5"))[0])
    assert proof.claim.sums[1][0] == pytest.approx(math.log(1.5))
    data = proof.data
    data["system"] = lc.bound_exponent_sum(
        Map("x' = abs(x)/2", domain="|x| <= 1")
    ).certificate.data["system"]
    with pytest.raises(lc.CertificateError, match="singular"):
        type(proof).of(data).claim  # noqa: B018


@cache
def certificate():
    """The right side of the corner at 0 has the rate 1, and the left -3."""
    system = ODE("x' = 2 abs(x) - x - x^3")
    return lc.bound_exponent_sum(system, degree=2).certificate


@pytest.mark.slow
def test_a_bound_covers_both_sides():
    claim = lc.verify(certificate())
    assert 1 <= claim.value <= 1.001 and CORNERS in claim.remarks


def added(term):
    return lambda p: [*p, term]


def times(factor):
    return lambda c: str(Fraction(c) * Fraction(factor))


@pytest.mark.parametrize(
    ("path", "change", "fault"),
    [
        (("system", "right_sides", 0), added([1, 1]), "may jump"),
        (("system", "right_sides", 0), added([1, 1, 1]), "may jump"),
        (("system", "lift", "terms", 0, 1), added([1]), "may jump"),
        (("system", "inequalities"), added([1, [1, 1]]), "may jump"),
        (("system", "equalities"), added([1, [1, 1]]), "may jump"),
        (("system", "lift", "terms"), added(["exp", [1, [1, 1]], 1]), "may jump"),
        (("system", "lift", "terms", 0, 1), lambda _: [1, [-1, 0]], "not known to hold"),
        (("enclosure", -1, "radius", 1), times("0.9"), "sign need not lie"),
        (("enclosure", -1, "centre", 1), lambda _: "1/10", "sign need not lie"),
        (("enclosure", -1, "ties"), added([[-1], []]), "sign need not lie"),
        (("proofs", 0, "V"), added([1, 1]), "no polynomial image"),
    ],
)
def test_the_checker_notices(path, change, fault):
    data = part = certificate().data
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = change(part[path[-1]])
    with pytest.raises(lc.CertificateError, match=fault):
        lc.verify(lc.Certificate.of(data))


@pytest.mark.parametrize(
    ("side", "integral"),
    [
        ("sin(x)/x", lambda x: sici(x)[0]),
        ("abs(sin(x)/x)", lambda x: sici(x)[0]),
        ("(1 - cos(x))/x^2", lambda x: sici(x)[0] - (1 - math.cos(x)) / x),
    ],
)
def test_removable_singularities_are_integrated_through(side, integral):
    path = lc.trajectory(ODE(f"x' = 1; y' = {side}"), [-2, integral(-2)], 5, samples=100)
    assert path[:, 1] == pytest.approx([*map(integral, path[:, 0])], abs=1e-12)


@pytest.mark.parametrize(
    ("side", "words"),
    [
        ("-1/x", "singular or too large"),
        ("-cos(x)/x^2", "singular"),
        ("abs(x)/x - 2", "singular"),
        ("x^2 + 1/x", "escapes"),
    ],
)
def test_it_escapes_is_said_only_when_it_does(side, words):
    with pytest.raises(lc.OrbitError, match=words) as caught:
        lc.trajectory(ODE(f"x' = {side}"), [1], 5)
    assert ("escapes" in str(caught.value)) == (words == "escapes")


@pytest.mark.slow
def test_hodgkin_and_huxley():
    def f(t, u):
        V, m, h, n = u
        return [
            10 - 120 * m**3 * h * (V - 50) - 36 * n**4 * (V + 77) - 0.3 * (V + 54.387),
            (1 - m) / exprel(-(V + 40) / 10) - 4 * np.exp(-(V + 65) / 18) * m,
            0.07 * np.exp(-(V + 65) / 20) * (1 - h) - h / (1 + np.exp(-(V + 35) / 10)),
            0.1 * (1 - n) / exprel(-(V + 55) / 10) - 0.125 * np.exp(-(V + 65) / 80) * n,
        ]

    start = [-65, 0.05, 0.6, 0.32]
    end = lc.trajectory(NEURON, start, 55, samples=2)[-1]
    assert end == pytest.approx(solved(f, start, 55), abs=1e-9)
    orbit = lc.periodic_orbit(NEURON, end, 14.6)
    assert orbit.period == pytest.approx(14.636, abs=5e-4)
    assert orbit.exponents[:2] == pytest.approx([0, -0.178], abs=5e-4)
