"""Angles, fractions and smooth functions add no exponent, and their bounds are certified."""

import pickle
import random

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import lyapcore as lc
from lyapcore import ODE, InputError, systems

PREDATION = ODE("x' = x(1 - x/3) - x y/(1 + x); y' = y(x/(1 + x) - 0.4)")
THOMAS = ODE("x' = sin(y) - x/5; y' = sin(z) - y/5; z' = sin(x) - z/5")
x, y, t = sympy.symbols("x y t")


@pytest.mark.parametrize(
    "sides",
    [
        (sympy.sin(2 * y - x / 2 + 1) + 1, sympy.cos(x + t) * sympy.sin(y)),
        (sympy.log(1 + y**2) - x, sympy.exp(-(x**2)) - y / (2 + sympy.sin(x * y))),
        (sympy.tanh(3 * y) - sympy.sinh(x), sympy.sech(x) - y * sympy.cosh(y + sympy.cos(t))),
        (1 - x ** sympy.Rational(5, 4) + y**2, x**-0.37 - sympy.sqrt(1 + y**2) * sympy.tan(y / 2)),
    ],
    ids=["angles", "nested", "hyperbolic", "roots"],
)
def test_motion_and_jacobian_are_those_of_the_equations_as_given(sides):
    system, start = ODE(sides, variables=[x, y]), [0.7, 0.4]
    f = sympy.lambdify([t, [x, y]], sides)
    Df = sympy.lambdify([t, [x, y]], sympy.Matrix(sides).jacobian([x, y]))

    def variation(time, u):
        return [*f(time, u[:2]), *(Df(time, u[:2]) @ u[2:].reshape(2, 2)).ravel()]

    end = solve_ivp(variation, (0, 5), [*start, 1, 0, 0, 1], "DOP853", rtol=1e-12, atol=1e-13).y[
        :, -1
    ]
    assert lc.trajectory(system, start, 5, samples=2)[-1, :2] == pytest.approx(end[:2], abs=1e-9)
    exponents = lc.lyapunov_spectrum(system, start, duration=5, transient=0)
    assert 5 * exponents.sum() == pytest.approx(
        np.log(np.linalg.det(end[2:].reshape(2, 2))), abs=1e-4
    )
    at = dict(zip(sympy.symbols(system.variables), [*start, 0, 1]))
    assert np.array(system.jacobian().subs(at), float) == pytest.approx(Df(0, start), abs=1e-12)
    # What is displayed reads back as the same equations.
    again = ODE(system.identity.equations)
    assert np.array(again.jacobian().subs(at), float) == pytest.approx(Df(0, start), abs=1e-12)


def test_a_steep_switch_is_not_stepped_over():
    system = ODE("x' = 1; y' = tanh(2000(x - 1))")
    assert lc.trajectory(system, [0, 0], 3, samples=2)[-1] == pytest.approx([3, 1], abs=1e-8)


@pytest.mark.slow
def test_the_pendulum():
    report = lc.analyze(systems.pendulum())
    assert 0.7807764 < report.sums[1].upper < 0.7807764 + 1e-4
    assert 1.6096117 < report.dimension.upper < 1.6096118 + 1e-4
    assert report.sums[1].bound.scope == "every trajectory"
    assert abs(report.sums[1].witness.point) == pytest.approx([np.pi, 0])
    assert "cos" not in str(report) and "in the directions" not in str(report)


def test_the_forced_pendulum():
    weak = lc.lyapunov_spectrum(systems.pendulum(force=0.5), [0, 0], duration=2000)
    assert weak == pytest.approx([-0.25, -0.25], abs=1e-3)
    orbit = lc.periodic_orbit(systems.pendulum(force=1.2), [2.30304054, 0.1454424], 9.4)
    assert (orbit.sums[1], orbit.dimension) == pytest.approx((0.6896544, 1.5797099), abs=1e-7)


def test_an_orbit_may_wind_around_an_angle():
    orbit = lc.periodic_orbit(ODE("a' = 5/4 - sin(a); r' = -r(2 + cos(a))"), [0, 0], 8)
    assert orbit.period == pytest.approx(8 * np.pi / 3)
    assert orbit.exponents == pytest.approx([0, -2])
    angle = orbit.path()[:, 0]
    assert angle[-1] - angle[0] == pytest.approx(2 * np.pi) and (np.diff(angle) > 0).all()
    (line,) = lc.plots.plot_orbit(orbit).lines
    assert np.nanmax(abs(line.get_xdata())) <= np.pi and np.isnan(line.get_xdata()).sum() == 1


def test_the_predators_cycle():
    orbit = lc.periodic_orbit(PREDATION, {"y": 0.41717194, "x": 1}, 17)
    assert orbit.period == pytest.approx(17.4437884, abs=1e-7) and orbit.point.shape == (2,)
    assert orbit.exponents == pytest.approx([0, -0.0884704], abs=1e-7)


def test_a_tie_makes_the_bound_sharp():
    bound = lc.bound_exponent_sum(ODE("x' = 2 tanh(x) - x + 0.4"), degree=4)
    assert bound.status == "certified" and 0.6304297 < bound.value < 0.6304298 + 1e-4
    assert bound.residual(np.array([[-0.459733]])) == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
def test_thomas_with_its_symmetries():
    bound = lc.bound_exponent_sum(THOMAS, degree=0, tangent_degree=0)
    assert bound.status == "certified" and 0.8 <= bound.value < 0.8 + 1e-4
    assert len(bound.certificate.data["proofs"][0]["decrease"]["symmetries"]) >= 3


def test_only_true_symmetries_are_kept():
    assert ODE("x' = 2 tanh(x) - x + 0.4").symmetries == ()
    assert ODE("x' = y; y' = -y^3 + 0*x; z' = -z tanh(x - 1)^2").symmetries[0].signs == (
        1,
        1,
        -1,
        1,
    )
    text = "a'' + a' + sin(a) = 0"
    declared = ODE(text, symmetries=[{"a": "-a", "a_dot": "-a_dot"}])
    assert declared.symmetries == ODE(text).symmetries != ()
    with pytest.raises(InputError, match="is false"):
        ODE("x' = -x + x exp(x)", symmetries=[{"x": "-x"}])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("side", "domain", "words"),
    [
        ("1 - x^(5/4)", "0 <= x <= 2", r"x^(1/4)) is not smooth where x = 0"),
        ("-x + 1/(x - 1)", "x^2 <= 4", "1/(x - 1) is not smooth"),
        ("-x + 0*x - log(x)", (), "log(x) is not smooth"),
    ],
)
def test_no_bound_where_a_term_may_be_singular(side, domain, words):
    for absorb in (True, False):
        bound = lc.bound_exponent_sum(ODE({"x": side}, domain=domain), absorb=absorb)
        assert bound.status == "no_bound" and words in bound.reason


@pytest.mark.slow
def test_a_denominator_that_never_vanishes_needs_no_domain():
    system = ODE("x' = -x + 2/(1 + x^2)")
    bound = lc.bound_exponent_sum(system, degree=2)
    assert bound.scope == "every trajectory" and -2 <= bound.value < -1.9
    mean = lc.bound_average(system, "1/(1 + x^2)")
    assert mean.quantity == "mean(1/(x^2 + 1))" and 0.5 <= mean.value < 0.51


@pytest.mark.slow
def test_a_sigmoid_is_bounded_by_the_floor_of_its_denominator():
    """At x = 1/2 its slope is 3/2."""
    bound = lc.bound_exponent_sum(ODE("x' = -x + 1/(1 + exp(3 - 6x))"), degree=0)
    assert bound.scope == "every trajectory" and bound.value == pytest.approx(0.5, abs=1e-3)
    assert bound.value >= 0.5


@pytest.mark.slow
def test_a_fitted_region_keeps_clear_of_a_root():
    report = lc.analyze(lc.around(ODE("x' = 1 - x^(5/4)"), [2]), k=1, digits=3)
    assert report.sums[1].closed and report.sums[1].lower == pytest.approx(-1.25)
    assert len(report.system.observed) == 1


def test_a_hamiltonian_with_an_angle():
    system = ODE.hamiltonian("p^2/2 - cos(q)", "q", "p", energy=2)
    assert system.equations == {"q": sympy.Symbol("p"), "p": -sympy.sin(sympy.Symbol("q"))}
    assert lc.bound_exponent_sum(system).scope == "every trajectory that starts in the region"
    with pytest.raises(InputError, match="q is an angle"):
        system.polynomial("q")


@pytest.mark.slow
def test_a_sweep_saves_and_knows_lifted_results(tmp_path):
    def run():
        return lc.sweep(systems.pendulum(), "M_1", over={"damping": [0.5, 1.5]}, results=tmp_path)

    values = [point.bound.value for point in run()]
    assert values == pytest.approx([0.7807764, 0.5], abs=1e-5)
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert [point.bound.value for point in run()] == values
    assert saved == {path: path.stat().st_mtime_ns for path in tmp_path.iterdir()}
    assert pickle.loads(pickle.dumps(THOMAS)) == THOMAS
    assert ODE("x' = sin(x)").identity != ODE("x' = tanh(x)").identity


DISGUISES = [
    ("x^2", "x^3/x"),
    ("1", "(sin(y)^2 + cos(y)^2)"),
    ("x", "sqrt(x)^2"),
    ("x", "exp(log(x))"),
    ("1", "(cosh(y)^2 - sinh(y)^2)"),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(DISGUISES)))
def test_a_polynomial_system_in_disguise(seed):
    a, b, c = (random.Random(10 * seed + i).randint(5, 15) / 10 for i in range(3))
    # There is an equilibrium at (1, 0), which may be stable or not.
    text = f"x' = {a}*({{}} - 1) + {b}*y - (x - 1)*{c}; y' = 1 - x - {c}*y"
    domain = "(x - 1)^2 + y^2 <= 1/4"
    plain, disguised = (ODE(text.format(term), domain=domain) for term in DISGUISES[seed])
    assert not disguised.lift.is_polynomial
    true, seen = (np.array([e.exponents for e in lc.equilibria(s)]) for s in (plain, disguised))
    assert seen == pytest.approx(true, abs=1e-12)
    paths = [lc.trajectory(s, [1.01, 0], 1) for s in (plain, disguised)]
    assert paths[1] == pytest.approx(paths[0], abs=1e-10)
    bound = lc.bound_exponent_sum(disguised, degree=0, tangent_degree=2, digits=3)
    assert bound.status == "certified" and bound.value >= true[:, 0].max()


def test_kaplan_yorke():
    assert lc.kaplan_yorke([0, -4, 1]) == 2.25
    assert [lc.kaplan_yorke(mu) for mu in ([-1], [1, 0], [1, -np.inf])] == [0, 2, 1]
    for bad in ([], [np.nan], "abc", [[1]]):
        with pytest.raises(InputError, match="list of numbers"):
            lc.kaplan_yorke(bad)


def test_display():
    latex = PREDATION._repr_latex_()
    assert r"\frac{x\,y}{\left(1 + x\right)}" in latex
    assert r"\sin(\theta)" in systems.pendulum()._repr_latex_()
    with pytest.raises(InputError, match=r"1/\(x \+ 1\) is undefined"):
        lc.trajectory(PREDATION, [-1, 1], 1)
