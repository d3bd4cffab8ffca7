"""Random systems read back the same from Python functions and from SymPy objects."""

import functools
import math
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy

from lyapcore import ODE, Map

t, a = sympy.symbols("t a")


def random_side(rng, leaves, depth):
    """A formula, with {} before each function for the name of its module."""
    if not depth:
        return rng.choice(leaves)
    p, q = (random_side(rng, leaves, rng.randrange(depth)) for _ in "pq")
    function = rng.choice(["sin", "cos", "exp", "tanh"])
    return rng.choice(
        [
            f"({p} + {q})",
            f"({p} - {q})",
            f"-{p}*{q}",
            f"({p})**2",
            f"{p}/(2 + {rng.choice(leaves)}**2)",
            f"{p}*{{m}}{function}({leaves[0]})",
        ]
    )


def agree(system, expected):
    """SymPy reorders terms, which can reorder the coordinates, so compare the values."""
    point = dict(zip(sympy.symbols(expected.variables), [0.3, -0.7, 1.1, 0.6, 0.8]))
    values = [[float(f.subs(point)) for f in s.equations.values()] for s in (system, expected)]
    return (system.variables, system.parameters) == (
        expected.variables,
        expected.parameters,
    ) and np.allclose(*values, rtol=1e-12, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_systems_read_back_from_every_signature_and_from_sympy(seed):
    rng, kind = random.Random(seed), (ODE, Map)[seed % 2]
    names = rng.sample(["x", "y", "v", "theta", "S", "e"], rng.randint(1, 3))
    sides = [random_side(rng, [*names, "a", "3"], 3) for _ in names]
    forced = kind is ODE and rng.random() < 0.5
    sides[0] += " + {m}cos(2*t)" * forced
    expected = kind([side.format(m="") for side in sides], {"a": 0.7}, variables=names)

    def python(arguments, module):
        scope, entries = {"np": np, "math": math, "sympy": sympy}, ", ".join(names)
        unpack = f"{entries}, = u" if "u" in arguments.split(", ") else "pass"
        returned = ", ".join(sides).format(m=f"{module}.")
        exec(f"def f({arguments.replace('*u', entries)}): {unpack}; return [{returned}]", scope)
        return scope["f"]

    for signature in ["t, u", "u, t", "t, *u", "*u, t", *(() if forced else ("u", "*u"))]:
        f = python(f"{signature}, a", rng.choice(["np", "math"]))
        assert kind.from_function(f, names, args=(0.7,)) == expected
        assert kind.from_function(functools.partial(f, a=0.7), names) == expected
        nameless = functools.partial(lambda f, *args: f(*args, Fraction(7, 10)), f)
        assert kind.from_function(nameless, names, signature=signature).field == expected.field

    f, symbols = python("t, u, a", "sympy"), [sympy.Symbol(name, real=True) for name in names]
    assert agree(kind(dict(zip(symbols, f(t, symbols, a))), {a: 0.7}), expected)
    V = sympy.Matrix([sympy.Function(name)(t) for name in names])
    left, right = V.diff(t) if kind is ODE else V.subs(t, t + 1), sympy.Matrix(f(t, V, a))
    assert agree(kind(sympy.Eq(left, right), {a: 0.7}), expected)
    assert agree(kind([*map(sympy.Eq, left, right)], {a: 0.7}), expected)
