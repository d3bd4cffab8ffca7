"""Systems: parameters, domains, forcing, Hamiltonians and display."""

import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from lyapcore import ODE, InputError, systems
from lyapcore.algebra.polynomials import evaluate, ring

FORCED = ODE(
    {"x": "y", "y": "x - x^3 - 0.2y + gamma cos(omega t)"}, {"gamma": 0.3, "omega": 1}, name="D"
)


def test_strings_need_no_sympy():
    code = (
        "import sys, lyapcore; s = lyapcore.systems.triaxial(); s.symmetries; s._repr_latex_(); "
        "assert 'sympy' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_sympy_goes_in_and_comes_out():
    x, y, z, sigma = sympy.symbols("x y z sigma")
    equations = {x: sigma * (y - x), y: x * (28 - z) - y, z: x * y - 8 * z / 3}
    system = ODE(equations, {sigma: 10})
    assert system.field == systems.lorenz().field
    assert system.equations["x"] == 10 * y - 10 * x
    assert system.jacobian() == sympy.Matrix([*equations.values()]).jacobian([x, y, z]).subs(
        sigma, 10
    )
    assert FORCED.jacobian().shape == (2, 2)


@pytest.mark.parametrize("system", [FORCED, systems.triaxial(), ODE({"x": "-x"}, symmetries=[])])
def test_a_system_is_a_value(system):
    copy = pickle.loads(pickle.dumps(system))
    assert copy == system
    assert hash(copy) == hash(system)
    assert (copy.name, copy.symmetries) == (system.name, system.symmetries)
    assert system != system.with_domain(f"{system.variables[0]} <= 1")
    with pytest.raises(AttributeError, match="immutable"):
        system.name = "other"
    with pytest.raises(TypeError):
        system.parameters["a"] = 1


def test_equality_ignores_spelling_but_not_content():
    assert ODE({"x": "x(1 - x)"}, name="logistic") == ODE({"x": "x - x**2"})
    assert ODE({"x": "-x"}) != ODE({"y": "-y"})
    assert ODE({"x": "-x"}) != ODE({"x": "-x"}, symmetries=[])
    assert systems.lorenz() != systems.lorenz(rho=29)


def test_parameters_may_depend_on_each_other():
    system = ODE({"x": "b*x"}, {"b": "2a + 1/3", "a": 1})
    assert system.parameters == {"b": Fraction(7, 3), "a": 1}
    assert system.with_parameters(a="1/3").field == ring(1).gens()
    assert systems.lorenz().with_parameters(ρ=20) == systems.lorenz(rho=20)
    with pytest.raises(InputError, match="Did you mean rho"):
        systems.lorenz().with_parameters(rh=20)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (({},), "no equations"),
        ((["-x"],), "mapping"),
        (({"x+": "-x"},), "cannot be the name"),
        (({"x": ""},), "equation for x"),
        (({"x": 1}, {"x": 1}), "'x' is defined twice"),
        (({"x₁": 1, "x1": 1},), "'x1' is defined twice"),
        (({"x": 1}, {"a": "x"}), "must be constant"),
        (({"x": 1}, {"a": "b", "b": "a"}), "circle"),
        (({"x": 1}, None, "x + 1"), "no relation"),
        (({"x": 1}, None, "x != 1"), "relations are"),
        (({"x": 1}, None, "x > 0 and x < 1"), "List constraints"),
        (({"x": 1}, None, [sympy.Symbol("x") == 1]), "sympy.Eq"),
        (({"x": 1}, None, "x <= cos(t)"), "frequency 1 is not among"),
    ],
)
def test_bad_systems_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        ODE(*arguments)


def test_constraints_in_every_spelling():
    x, y = ring(2).gens()
    X, Y = sympy.symbols("x y")
    for domain in (
        ["-1 <= x <= 1", "x*y == 2"],
        ["−1 < x", "1 ≥ x", "x y = 2", "0 <= 1", "x = x", "x ≤ 1"],
        [X > -1, X <= 1, sympy.Eq(X * Y, 2), sympy.true],
    ):
        system = ODE({"x": 0, "y": 0}, domain=domain)
        assert (system.inequalities, system.equalities) == ((x + 1, 1 - x), (x * y - 2,))
    assert ODE({"x": 0, "y": 0}, domain="y > 0").inequalities == (y,)
    assert len(ODE({"x": 0}, domain=(X > 0) & (X < 1)).inequalities) == 2


def test_false_constraints_are_kept():
    system = ODE({"x": "-x"}, domain=["1 <= 0", "2 == 0"])
    assert (system.inequalities, system.equalities) == ((-1,), (2,))
    assert len(system.symmetries) == 1


def test_forcing_is_lifted_to_the_papers_form():
    paper = systems.duffing(omega=1.2)
    system = FORCED.with_parameters(omega=1.2)
    assert (system.field, system.equalities) == (paper.field, paper.equalities)
    assert (system.dimension, paper.dimension) == (2, 4)
    assert (system.frequencies, paper.frequencies) == ((Fraction(6, 5),), ())
    assert FORCED.variables == ("x", "y", "sin_t", "cos_t")
    assert FORCED.with_parameters(gamma=0).variables == ("x", "y")
    assert FORCED.with_parameters(omega=0).frequencies == ()


@pytest.mark.parametrize(
    ("rates", "frequencies"),
    [((1, 3), [1]), ((2, -3), [1]), ((1, 50), [1, 50]), ((1.5, 1.1), [1.1, 1.5]), ((6, 6), [6])],
)
def test_lifted_equations_equal_the_original_ones(rates, frequencies):
    system = ODE({"x": "x cos(a t) + sin(b t)^3 + sin(a t)"}, dict(zip("ab", rates)))
    assert [float(w) for w in system.frequencies] == frequencies
    (a, b), x, t = rates, 0.7, 0.37
    state = [x, *(f(w * t) for w in frequencies for f in (np.sin, np.cos))]
    expected = [x * np.cos(a * t) + np.sin(b * t) ** 3 + np.sin(a * t)]
    expected += [r for w in frequencies for r in (w * np.cos(w * t), -w * np.sin(w * t))]
    assert [evaluate(f, state) for f in system.field] == pytest.approx(expected)
    assert [system.law.change(h) for h in system.equalities] == [0] * len(frequencies)


def test_forcing_in_observables_and_domains():
    assert FORCED.polynomial("x cos(2t)") == FORCED.polynomial("x(2cos_t^2 - 1)")
    smaller = FORCED.with_domain("x <= 2 + sin(t)")
    assert smaller.inequalities == (FORCED.polynomial("2 + sin_t - x"),)
    assert smaller.equalities == FORCED.equalities
    with pytest.raises(InputError, match="frequency 1/2"):
        FORCED.polynomial("cos(t/2)")
    with pytest.raises(InputError, match="degree reaches 66"):
        ODE({"x": "cos(t) + cos(6t)^11"})


def test_the_users_names_come_first():
    assert ODE({"sin_t": "cos(t)"}).variables == ("sin_t", "sin_t_", "cos_t")
    assert ODE({"x": "t*x", "t": 1}).frequencies == ()
    assert ODE({"x": "cos(t)", "t": 1}).coordinates == ("x", "sin(t)", "cos(t)")


def test_hamiltonian_systems():
    system = ODE.hamiltonian("p^2/2 + k q^4", "q", "p", energy="E", parameters={"k": 1, "E": 2})
    q, p = ring(2).gens()
    assert (system.field, system.equalities) == ((p, -4 * q**3), (p**2 / 2 + q**4 - 2,))
    changed = system.with_domain("q >= 0").with_parameters(k=3, E=5)
    assert (changed.equalities, changed.inequalities) == ((p**2 / 2 + 3 * q**4 - 5,), (q,))
    Q, P = sympy.symbols("q p")
    assert ODE.hamiltonian(Q * P, [Q], P, energy=0).equalities == (q * p,)
    assert ODE.hamiltonian("p^2/2 - q cos(t)", "q", "p").field[1] == ring(4).gens()[3]
    with pytest.raises(InputError, match="not conserved"):
        ODE.hamiltonian("p^2/2 - q cos(t)", "q", "p", energy=1)
    with pytest.raises(InputError, match="one momentum for each"):
        ODE.hamiltonian("p^2", "q, r", "p")


def test_the_triaxial_system_is_the_papers():
    system = systems.triaxial(energy="1/2")
    assert system.field[3] == system.polynomial("-x1 - 2x1 x2² - 2x1 x3²")
    assert system.law.change(system.equalities[0]) == 0
    assert system.inequalities == (1 - sum(x**2 for x in ring(6).gens()),)


def test_the_extremal_henon_heiles_orbit_lies_on_the_boundary_of_the_domain():
    energy, disc = systems.henon_heiles().inequalities
    point = [0.562878385826716, -0.053847890920149, 0, 0]
    assert evaluate(energy, point) == pytest.approx(0, abs=1e-12)
    assert evaluate(disc, point) > 0


@pytest.mark.parametrize(
    "system", [systems.rossler(), *(systems.van_der_pol(mu=mu) for mu in (0.1, 1, 5))], ids=repr
)
def test_the_boxes_hold_the_attractors(system):
    f = sympy.lambdify([sympy.symbols(system.variables)], [*system.equations.values()])
    path = solve_ivp(lambda t, x: f(x), (0, 300), np.ones(system.dimension), "LSODA", rtol=1e-7)
    assert min(evaluate(g, path.y.T).min() for g in system.inequalities) > 0


def test_display():
    assert repr(systems.lorenz()) == "<ODE 'Lorenz' in x, y, z; sigma=10, rho=28, beta=8/3>"
    latex = FORCED.with_domain("x^2 <= 4")._repr_latex_()
    assert r"\dot{y} &= x - 0.2\,y + 0.3\,\cos(t) - x^{3}" in latex
    assert r"x^{2} \le 4" in latex
    assert r"\gamma = 0.3" in latex
    assert r"\dot{x}_{1}" in systems.duffing()._repr_latex_()


def test_names_cannot_inject_markup():
    latex = ODE({"a_b_c": 0}, name=r"}$$<script>\input{f} 5% & _")._repr_latex_()
    assert r"\mathit{a\_b\_c}" in latex
    assert r"\%" in latex
    assert latex.count("$") == 4
    assert "<" not in latex
    assert r"\input" not in latex


def test_stating_the_circle_of_the_forcing_hides_no_other_constraint():
    system = ODE({"x": "cos(t) - x"}, domain=["sin(t)^2 + cos(t)^2 == 1", "x^2 <= 9"])
    assert "9" in system._repr_latex_()
