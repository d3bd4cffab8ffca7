"""SymPy objects are read as the system that was meant, or refused."""

import pickle

import pytest
import sympy

from lyapcore import ODE, InputError, Map

LOGISTIC = Map({"x": "r*x*(1 - x)"}, {"r": 3.9})
t, n, X, Y, a = sympy.symbols("t n x y a")
x, y = sympy.symbols("x y", cls=sympy.Function)


def refusal(build, *args, **options):
    with pytest.raises(InputError) as caught:
        build(*args, **options)
    return str(caught.value)


def test_an_equation_between_matrices():
    V, M = sympy.Matrix([x(t), y(t)]), sympy.Matrix([[0, 1], [-a, -1]])
    expected = ODE({"x": "y", "y": "-a*x - y"}, {"a": 2})
    assert ODE(sympy.Eq(V.diff(t), M * V), {"a": 2}) == expected
    sides = sympy.Derivative(V, t), sympy.MatMul(M, V)
    assert "evaluate=False" in refusal(ODE, sympy.Eq(*sides), {"a": 2})
    assert ODE([sympy.Eq(*sides, evaluate=False)], {"a": 2}) == expected
    assert "differ in shape" in refusal(ODE, sympy.Eq(V.diff(t), (M * V).T, evaluate=False))
    W = V.subs(t, n)
    assert Map(sympy.Eq(W.subs(n, n + 1), M * W), {"a": 2}).equations == expected.equations


def test_the_steps_of_a_map():
    second = sympy.Eq(x(n + 1), 1 - a * x(n) ** 2 + 0.3 * x(n - 1))
    assert Map(second, {"a": 1.4}) == Map("x[n+1] = 1 - a*x[n]^2 + 0.3*x[n-1]", {"a": 1.4})
    r, m, z = sympy.Symbol("r"), sympy.Symbol("m", integer=True), sympy.IndexedBase("x")
    for now, then in [(x(t), x(t + 1)), (x(m), x(m + 1)), (z[m], z[m + 1])]:
        assert Map(sympy.Eq(then, r * now * (1 - now)), {"r": 3.9}) == LOGISTIC
        assert Map({then: r * now * (1 - now)}, {"r": 3.9}) == LOGISTIC


def test_the_remedies_for_steps():
    halving, phi = sympy.Eq(x(n + 1), x(n) / 2), sympy.Function("phi")
    assert "use lyapcore.Map" in refusal(ODE, halving)
    assert "Use one" in refusal(Map, sympy.Eq(x(n + 1), x(t) / 2))
    assert "Write any other function out" in refusal(Map, sympy.Eq(x(n + 1), y(x(n))))
    assert "not a variable at some step" in refusal(Map, sympy.Eq(x(n + 1), x(2 * n)))
    assert "no derivative" in refusal(Map, sympy.Eq(x(t + 1), x(t).diff(t)))
    assert "by another symbol" in refusal(Map, {"x": x(Y), "y": "y/2"})
    assert "by another symbol" in refusal(Map, halving, {"n": 2})
    assert Map(halving.subs(n, t), {"n": 2}).equations == {"x": X / 2}
    assert Map(halving) == Map({"x": "x/2"})
    assert "add a phase" in refusal(Map, sympy.Eq(x(n + 1), sympy.sin(n / 2)), {"n": 1})
    forced = [sympy.Eq(x(n + 1), sympy.sin(phi(n))), sympy.Eq(phi(n + 1), phi(n) + 0.5)]
    assert Map(forced) == Map({"x": "sin(phi)", "phi": "phi + 0.5"})


def test_the_sign_of_a_variable_is_kept():
    p, q = sympy.Symbol("x", positive=True), sympy.Function("x", negative=True)(t)
    half, unit = (ODE({"x": "x - x^2"}, domain=d) for d in ("x >= 0", ["x <= 1", "x >= 0"]))
    assert ODE({p: p - p**2}, domain=p >= 0) == half
    assert ODE({"x": sympy.sqrt(p**2) - p**2}) == half
    assert ODE.from_function(lambda t, u: u - u**2, iter([p])) == half
    assert ODE({"x": "x - x^2"}, domain=(c for c in [(p >= 0) & (p <= 1)])) == unit
    assert ODE({"x": "x - x^2"}).with_domain(0 <= p <= 1) == unit
    assert ODE(sympy.Eq(q.diff(t), abs(q))) == ODE({"x": "-x"}, domain="x <= 0")
    assert ODE.hamiltonian(Y**2 + abs(p), [p], [Y]) == ODE({"x": "2*y", "y": -1}, domain="x >= 0")
    later = sympy.Symbol("t", positive=True)
    assert ODE(sympy.Eq(x(later).diff(later), sympy.cos(later))) == ODE({"x": "cos(t)"})


def test_a_constraint_that_sympy_has_decided_is_refused():
    p, system = sympy.Symbol("x", positive=True), ODE({"x": "-x"})
    assert '"x >= 0"' in refusal(system.with_domain, p >= 0)
    assert "as a string" in refusal(ODE, {p: -p}, domain=p <= 0)
    assert system.with_domain("x >= 0").inequalities == (system.polynomial("x"),)


@pytest.mark.parametrize(
    ("assumption", "formula", "good", "bad", "rate"),
    [
        ("positive", lambda a: sympy.sqrt(a**2), 2, -2, 2),
        ("integer", lambda a: sympy.sin(sympy.pi * a), 2, 0.5, 1),
        ("even", lambda a: (-1) ** a, 2, 3, -1),
    ],
)
def test_a_parameter_must_obey_its_assumptions(assumption, formula, good, bad, rate):
    b = sympy.Symbol("a", **{assumption: True})
    system = pickle.loads(pickle.dumps(ODE({X: formula(b) * X}, {b: good})))
    assert "without assumptions" in refusal(system.with_parameters, a=bad)
    assert "without assumptions" in refusal(ODE, {X: formula(b) * X}, {b: bad})
    assert ODE({X: formula(a) * X}, {a: bad}).equations == {"x": rate * X}


def test_other_symbols_that_would_be_misread():
    for assumption in ("integer", "imaginary"):
        k = sympy.Symbol("x", **{assumption: True})
        assert "real=True" in refusal(ODE, {k: sympy.sin(sympy.pi * k)})
    k = sympy.Symbol("x", real=True)
    assert ODE({k: sympy.sin(sympy.pi * k)}) == ODE({"x": "sin(pi*x)"})
    first, second = sympy.Dummy("x"), sympy.Dummy("x")
    assert "its own name" in refusal(ODE, {first: second})
    assert 'Symbol("E")' in refusal(ODE, {X: sympy.E - X}, {"E": 2})
    assert ODE({X: sympy.exp(X)}, {"E": 2}).equations == {"x": sympy.exp(X)}
    assert ODE({X: sympy.Symbol("E") - X}, {"E": 2}).equations == {"x": 2 - X}
