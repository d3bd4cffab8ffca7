"""Python functions are read as the system that was meant, or refused."""

import functools
import math
import re
import threading
import types
from dataclasses import dataclass
from math import exp

import numba
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
import sympy

import lyapcore as lc
from lyapcore import ODE, InputError, Map

ADLER = ODE({"theta": "w - sin(theta)"}, {"w": 0.5})
LOGISTIC = Map({"x": "r*x*(1 - x)"}, {"r": 3.9})
HENON = Map({"x": "1 - a*x^2 + y", "y": "0.3*x"}, {"a": 1.4})
DECAY = ODE({"x": "y", "y": "-a*exp(x)"}, {"a": 2})
t, X, Y = sympy.symbols("t x y")


def refusal(build, *args, **options):
    with pytest.raises(InputError) as caught:
        build(*args, **options)
    return str(caught.value)


# Which argument is which.


def test_odeints_order_does_not_swap_time_and_state():
    def f(theta, t, w):
        return w - np.sin(theta)

    system = ODE.from_function(f, "theta", args=(0.5,))
    assert system == ADLER
    assert lc.bound_exponent_sum(system).value == pytest.approx(0.8660254, abs=1e-4)


@pytest.mark.parametrize(
    ("f", "args", "system"),
    [
        (lambda x, r=3.9: r * x * (1 - x), (), LOGISTIC),
        (lambda x, r=2: r * x * (1 - x), (3.9,), LOGISTIC),
        (lambda p, *, r=3.9: [r * p[0] * (1 - p[0])], (), LOGISTIC),
        (lambda n, r: r * n * (1 - n), 3.9, LOGISTIC),
        (lambda n, p, r: r * p * (1 - p), (3.9,), LOGISTIC),
        (np.polynomial.Polynomial([1, 0, -2]), (), Map({"x": "1 - 2*x^2"})),
        (lambda u: [u[1], u[0] ** 2], (), Map({"x": "y", "y": "x^2"})),
        (lambda x, y, a: (1 - a * x**2 + y, 0.3 * x), (1.4,), HENON),
        (lambda p, q, a=1.4: (1 - a * p**2 + q, 0.3 * p), (), HENON),
        (lambda u, t, a: [u[1], -a * exp(u[0])], (2,), DECAY),
        (lambda u, t=0, a=2: [u[1], -a * exp(u[0])], (), DECAY),
        (lambda u, _, a: [u[1], -a * exp(u[0])], (2,), DECAY),
        (lambda x, y, a: [y[1], -a * exp(y[0])], (2,), DECAY),
        (lambda time, x, y, a: [y, -a * exp(x)], (2,), DECAY),
        (lambda y, t, *args: [y[1], -args[0] * y[0]], (2,), ODE({"x": "y", "y": "-2*x"})),
        (lambda _, v, w: w - math.sin(v), (0.5,), ADLER),
        (lambda s, x: np.cos(s) - x, (), ODE({"x": "cos(t) - x"})),
        (lambda s, v: [np.cos(s) - v[0]], (), ODE({"x": "cos(t) - x"})),
    ],
)
def test_the_usual_signatures(f, args, system):
    assert type(system).from_function(f, system.variables[: system.dimension], args=args) == system


@pytest.mark.parametrize(
    ("f", "args", "readings"),
    [
        (lambda p, q: np.sin(p), (), {"t, u": ODE({"x": "sin(t)"}), "u, t": ODE({"x": "sin(x)"})}),
        (
            lambda p, q: np.sin(p) * np.cos(q),
            (),
            {"t, u": ODE({"x": "sin(t)*cos(x)"}), "u, t": ODE({"x": "sin(x)*cos(t)"})},
        ),
        (
            lambda v, s=0: np.sin(s) - v,
            (),
            {"u, t": ODE({"x": "sin(t) - x"}), "u": ODE({"x": "-x"}, {"s": 0})},
        ),
        (lambda v, s: [np.sin(s) - v[0]], (), {"u, t": ODE({"x": "sin(t) - x"})}),
    ],
)
def test_an_unclear_order_is_asked_for_and_each_answer_works(f, args, readings):
    offered = re.findall(r'signature="(.*?)"', refusal(ODE.from_function, f, "x", args=args))
    assert {s: ODE.from_function(f, "x", args=args, signature=s) for s in offered} == readings


def test_time_is_never_frozen_at_its_default():
    message = refusal(ODE.from_function, lambda u, a=1, t=0: np.sin(t) - a * u, "x")
    assert "unclear" in message


def test_the_other_remedies_about_arguments():
    def logistic(x, r):
        return r * x * (1 - x)

    assert "give its value in args" in refusal(Map.from_function, logistic, "x")
    assert Map.from_function(logistic, "x", args=(3.9,)) == LOGISTIC

    def henon(u, a, b=0.3):
        return 1 - a * u[0] ** 2 + u[1], b * u[0]

    (offered,) = re.findall('signature="(.*?)"', refusal(Map.from_function, henon, "x y", args=1.4))
    assert Map.from_function(henon, "x y", args=1.4, signature=offered).field == HENON.field

    def decay(t, u, a, unused):
        return [u[1], -a * exp(u[0])]

    assert "as args=" in refusal(ODE.from_function, decay, "x y")
    assert ODE.from_function(decay, "x y", args=(2, None)) == DECAY

    def swapped(y, x):
        return x, 2 * y

    assert "in the function's order" in refusal(Map.from_function, swapped, "x y")
    assert Map.from_function(swapped, "y x") == Map({"y": "x", "x": "2*y"})
    assert "'u, t'" in refusal(Map.from_function, swapped, "y x", signature="odeint")
    assert Map.from_function(swapped, "y x", signature=" *u") == Map({"y": "x", "x": "2*y"})


def test_a_parameter_before_the_state_is_refused_and_each_remedy_works():
    message = refusal(Map.from_function, lambda r, x: r * x * (1 - x), "x", args=(3,))
    assert "after its state" in message and 'signature="u"' in message
    assert "after its state" in refusal(ODE.from_function, lambda t, a, x: -a * x**3, "x", args=2)
    moved = Map.from_function(lambda x, r: r * x * (1 - x), "x", args=(3,))
    assert moved.equations == Map("x' = 3 x (1 - x)").equations
    meant = Map.from_function(lambda r, x: r * x * (1 - x), "x", args=(3,), signature="u")
    assert meant.equations == Map("x' = -6 x").equations


def test_a_wrapper_that_reorders_is_not_taken_for_what_it_wraps():
    def f(theta, t, w):
        return w - np.sin(theta)

    reordered = functools.wraps(f)(lambda t, theta, w: f(theta, t, w))
    handed_on = functools.wraps(f)(lambda *args, **options: f(*args, **options))
    for wrapper in (reordered, handed_on):
        assert ODE.from_function(wrapper, "theta", args=(0.5,)) == ADLER


def test_a_default_that_is_needed_as_a_number_is_no_parameter():
    def f(t, u, a, size=2, slope=-1):
        return [a * abs(slope) * u[i] for i in range(size)]

    assert ODE.from_function(f, "x y", args=(3,)) == ODE({"x": "a*x", "y": "a*y"}, {"a": 3})


# What a function may be, and do.


def decay(t, u, a):
    du = np.zeros(2)
    du[0], du[1] = u[1], -a * math.exp(u[0])
    return du


@dataclass
class Model:
    a: float

    def force(self, x):
        return -self.a * self.growth(x)

    @staticmethod
    def growth(x):
        return math.exp(x)

    def rhs(self, t, u):
        self.last = np.empty(2, dtype=float)
        self.last[:] = u[1], self.force(u[0])
        return self.last

    __call__ = rhs


def importing(t, u):
    from math import exp

    return [u[1], -2 * exp(u[0])]


def enclosing(rhs):
    return lambda t, u: rhs(t, u, 2)


LIBRARY = types.ModuleType("library")
LIBRARY.decay = decay


@pytest.mark.parametrize(
    "f",
    [
        Model(2).rhs,
        Model(2),
        functools.partial(decay, a=2),
        functools.partial(Model.rhs, Model(2)),
        lambda t, u: decay(t, u, 2),
        lambda t, u: LIBRARY.decay(t, u, 2),
        enclosing(decay),
        importing,
        sympy.lambdify([t, [X, Y]], [Y, -2 * sympy.exp(X)], "math"),
    ],
)
def test_methods_partials_wrappers_and_helpers(f):
    assert ODE.from_function(f, "x y").equations == DECAY.equations


def test_a_compiled_function_and_a_compiled_helper():
    compiled = numba.njit(decay)
    assert ODE.from_function(compiled, "x y", args=(2,)) == DECAY
    assert ODE.from_function(lambda u, t, a: compiled(t, u, a), "x y", args=(2,)) == DECAY


A = np.array([[3.0, 1.0], [0.0, 0.5]])
OLDER, NEWER = scipy.sparse.csr_matrix(A), scipy.sparse.csr_array(A)
PRODUCT, SOLVED = ["3*x + y", "y/2"], ["x/3 - 2*y/3", "2*y"]
HOPF = ["x*(1 - x^2 - y^2)", "y*(1 - x^2 - y^2)"]


def filled():
    matrix = np.zeros((2, 2))
    matrix[:] = A
    return matrix


def by_columns(t, u):
    du = np.zeros(2)
    du[:] = np.linalg.eigvals(filled()) * u
    return du


@pytest.mark.parametrize(
    ("f", "sides"),
    [
        (lambda t, u: np.array([u[1], 1], dtype=float), ["y", "1"]),
        (lambda t, u: -np.asarray(u, np.float64), ["-x", "-y"]),
        (lambda t, u: np.ones_like(u, dtype="float64") * u + np.full(2, u[0]), ["2*x", "x + y"]),
        (lambda t, u: u[np.ones(2, dtype=int)], ["y", "y"]),
        (lambda t, u: [math.pow(u[0], 3), math.pow(2, 3)], ["x^3", "8"]),
        (lambda t, u: np.hypot(1, u), ["sqrt(1 + x^2)", "sqrt(1 + y^2)"]),
        (lambda t, u: [np.expm1(u[0]), math.log1p(u[1])], ["exp(x) - 1", "log(1 + y)"]),
        (lambda t, u: [math.log(u[0], 2), np.exp2(u[1])], ["log(x)/log(2)", "2^y"]),
        (lambda t, u: np.linalg.solve(A, u), SOLVED),
        (lambda t, u: scipy.linalg.solve(filled(), [u[0], u[1]]), SOLVED),
        (lambda t, u: np.linalg.inv(np.ones(2) * [[2, 1], [0, 1]]) @ u, ["(x - y)/2", "y"]),
        (
            lambda t, u: np.linalg.solve([[u[0], 1], [0, 2]], [1, u[1]]),
            ["(1 - y/2)/x", "x*y/(2*x)"],
        ),
        (by_columns, ["3*x", "y/2"]),
        (lambda t, u: OLDER @ u, PRODUCT),
        (lambda t, u: OLDER * u * u, ["(3*x + y)*x", "y^2/2"]),
        (lambda t, u: u * (2 * OLDER).T / 2, PRODUCT),
        (lambda t, u: OLDER**2 @ u, ["9*x + 3.5*y", "y/4"]),
        (lambda t, u: NEWER.dot(u), PRODUCT),
        (lambda t, u: (NEWER * NEWER) @ u, ["9*x + y", "y/4"]),
        (lambda t, u: NEWER.toarray() @ u, PRODUCT),
        (lambda t, u: scipy.sparse.diags([[3, 0.5], [1.0]], [0, 1]).tocsr() @ u, PRODUCT),
        (lambda t, u: np.polynomial.Polynomial([1, 0, 2])(u), ["1 + 2*x^2", "1 + 2*y^2"]),
        (lambda t, u: [np.polynomial.chebyshev.chebval(u[0], [0, 0, 1]), 0], ["2*x^2 - 1", "0"]),
        (lambda t, u: u * (1 - np.linalg.norm(u) ** 2), HOPF),
        (lambda t, u: u * (1 - scipy.linalg.norm(u) ** 2.0), HOPF),
        (lambda t, u: u * (1 - np.hypot(*u) * math.hypot(*u)), HOPF),
        (lambda t, u: u * (1 - np.square((u[0] ** 2 + u[1] ** 2) ** 0.5)), HOPF),
        (lambda t, u: [np.linalg.norm(u) ** 3, 0], ["sqrt(x^2 + y^2)^3", "0"]),
        (lambda t, u: np.sqrt(u) ** 2, ["sqrt(x)^2", "sqrt(y)^2"]),
    ],
)
def test_numerical_idioms(f, sides):
    assert ODE.from_function(f, "x y") == ODE(sides, variables="x y")


def test_a_hopf_oscillator_written_with_a_norm_has_a_bound():
    def hopf(t, u):
        return np.array([-u[1], u[0]]) + (1 - np.linalg.norm(u) ** 2) * u

    system = ODE.from_function(hopf, "x y", domain="x^2 + y^2 <= 4")
    assert lc.bound_exponent_sum(system).value == pytest.approx(1, abs=1e-4)


def test_the_remedies_for_a_lost_formula():
    outside = np.zeros(2)

    def reusing(t, u):
        outside[:] = u[1], -2 * np.exp(u[0])
        return outside

    assert "made inside the function" in refusal(ODE.from_function, reusing, "x y")
    assert ODE.from_function(decay, "x y", args=(2,)) == DECAY
    assert "astype" in refusal(ODE.from_function, lambda t, u: -u.astype(float), "x")
    assert ODE.from_function(lambda t, u: -u, "x") == ODE({"x": "-x"})
    assert "abs, min, max" in refusal(ODE.from_function, lambda t, u: 1 if u > 0 else -1, "x")
    assert ODE.from_function(lambda t, x: max(x, 0), "x") == ODE({"x": "max(x, 0)"})
    names = "a b c d e"
    message = refusal(ODE.from_function, lambda t, u: np.linalg.solve(np.diag(u), u**3), names)
    assert "Write the solution out" in message
    assert ODE.from_function(lambda t, u: u**2, names) == ODE({v: f"{v}^2" for v in "abcde"})


def test_objects_too_deep_to_copy():
    chain = functools.reduce(lambda rest, _: [2, rest], range(5000), None)
    assert "just the numbers" in refusal(
        ODE.from_function, lambda t, u: decay(t, u, chain[0]), "x y"
    )
    assert ODE.from_function(decay, "x y", args=(chain[0],)) == DECAY


SEEN = []


def test_tracing_leaves_modules_objects_and_other_threads_alone():
    model, elsewhere, before = Model(2), [], dict(globals())

    def look():
        elsewhere.append((before["np"].zeros(1).dtype, before["math"].exp))

    # Neither of these is copied, so they show what the rest of the program sees meanwhile.
    threads = iter([threading.Thread(target=look) for _ in range(50)])
    running = threading.Event()

    def f(t, u):
        SEEN.append(u[0])
        if u.dtype == object:
            thread = next(threads)
            thread.start(), thread.join(), running.set()
        return model.rhs(t, u)

    assert ODE.from_function(f, "x y").equations == DECAY.equations
    assert running.is_set() and set(elsewhere) == {(np.dtype(float), exp)}
    assert all(globals()[name] is value for name, value in before.items())
    assert vars(model).keys() == {"a", "last"} and model.last.dtype == float
    assert all(isinstance(value, float) for value in SEEN)
