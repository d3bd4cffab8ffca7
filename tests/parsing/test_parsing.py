"""Typed mathematics is read exactly, or refused with a message that points at the place."""

import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy

from lyapcore import ODE, InputError
from lyapcore.algebra.polynomials import rational, ring

SYSTEM = ODE({"x": 0, "y": 0}, {"a": 3, "sigma": 10, "μ": "1/2", "e": 5, "e2": 7})
x, y = ring(2).gens()
X, Y = sympy.symbols("x y")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2x", 2 * x),
        ("x(1 - x)", x - x**2),
        ("x y (x + 1)(y)", x * y * (x + 1) * y),
        ("x^2 + y**3", x**2 + y**3),
        ("x²y³ + x¹⁰", x**2 * y**3 + x**10),
        ("x^2y", x**2 * y),
        ("x^2 a", 3 * x**2),
        ("x^a", x**3),
        ("-x^2 - -2^2", 4 - x**2),
        ("x*-y", -x * y),
        ("x^3/3 - y/a/2", x**3 / 3 - y / 6),
        ("8/3*x", 8 * x / 3),
        ("\u2212x\u00b7y \u00d7 2", -2 * x * y),
        ("σ(y \u2212 x)", 10 * (y - x)),
        ("\u00b5*x + mu*y", (x + y) / 2),
        ("0.1x + .5y + 2.", x / 10 + y / 2 + 2),
        ("1E-3x + 2e3", x / 1000 + 2000),
        ("2e - x", 10 - x),
        ("2^-2 x + 10⁻¹", x / 4 + rational(Fraction(1, 10))),
        ("sqrt(4/9)x + 8^(2/3)", 2 * x / 3 + 4),
        ("cos(0)x + sin(0t)", x),
        ("x\n  +\u00a0y", x + y),
    ],
)
def test_text_is_read_as_people_type_it(text, expected):
    assert SYSTEM.polynomial(text) == expected


@pytest.mark.parametrize(
    ("text", "words", "place"),
    [
        ("1 + xy", r"'xy' is unknown. Did you mean x\*y", "xy"),
        ("sigam*x", "Did you mean sigma", "sigam"),
        ("1/2x", "how far the division reaches", "x"),
        ("x/2(y + 1)", "how far the division reaches", "("),
        ("x^2a", "whether a is in the exponent", "a"),
        ("2^1/2", "whether this is a root", "/"),
        ("x^2^3", "power of a power", "^"),
        ("2e-3", r"\(2\*10\^-3\) or 2\*e-3", "2e-3"),
        ("3e2", "e2 is also a name", "3e2"),
        ("x 2", "operator is missing", "2"),
        ("1.2.3", "operator is missing", ".3"),
        ("0,3*x", "decimals with a point", ","),
        ("1/(1 + x)", "not polynomial", "1/(1 + x)"),
        ("x^-1", "not polynomial", "x^-1"),
        ("x^0.5", "not polynomial", "x^0.5"),
        ("2^x", "not polynomial", "2^x"),
        ("sin(x)", "not polynomial", "sin(x)"),
        ("y + ceil(x)", "ceil cannot be used", "ceil"),
        ("x/(a - 3)", "division by zero", "(a - 3)"),
        ("sqrt(2)*x", "not rational.*decimal or fraction", "sqrt(2)*x"),
        ("sqrt(-4)", "not real", "sqrt(-4)"),
        ("2π x", "not rational", "2π x"),
        ("cos(1)", "not rational", "cos(1)"),
        ("x*t", "only in sin", "t"),
        ("cos(t + 1)", "frequency 1 is not among", "cos(t + 1)"),
        ("sin(exp(t))", "only in sin", "exp(t)"),
        ("cos(t^2)", "only in sin", "cos(t^2)"),
        ("cos(at)", r"Did you mean a\*t", "at"),
        ("sin(2πt)", r"Did you mean π\*t\?", "πt"),
        ("sin(2piat)", r"Did you mean pi\*a\*t\?", "piat"),
        ("1/πx", r"Did you mean \(π\*x\)\?", "πx"),
        ("sin(νt)", "'νt' is unknown. Give it a value", "νt"),
        ("sin(T)", r"Did you mean t\?", "T"),
        ("cos t", "in brackets", "cos"),
        ("x*(1 + y", "not closed", "("),
        ("x + y)", "never opened", ")"),
        ("x + * y", "must come before", "*"),
        ("x = y", "right-hand side", "="),
        ("x[1]", "round brackets", "["),
        ("__import__('os').getcwd()", "no meaning", "'"),
    ],
)
def test_a_refusal_points_at_the_place(text, words, place):
    with pytest.raises(InputError, match=words) as caught:
        SYSTEM.polynomial(text)
    *_, line, carets = str(caught.value).splitlines()
    assert "".join(c for c, mark in zip(line, carets) if mark == "^") == place


@pytest.mark.parametrize(
    "text",
    [
        "x+" * 60_000 + "x",
        "(" * 5000 + "x" + ")" * 5000,
        "sqrt(" * 5000 + "1" + ")" * 5000,
        "x^61",
        "x^40*y^40",
        "(x^8)^8",
        "x^1000000000000",
        "9^(9^(9^9))",
        "1E999999999",
        "1" * 5000,
        "10^200*10^200",
        "(x + y + 1)^60 + " * 100 + "1",
    ],
    ids=lambda text: text[:16],
)
def test_limits_are_enforced(text):
    with pytest.raises(InputError, match="limit") as caught:
        SYSTEM.polynomial(text)
    assert len(str(caught.value)) < 500


def test_limits_on_terms_and_variables():
    names = [f"x{i}" for i in range(101)]
    with pytest.raises(InputError, match="101 variables"):
        ODE(dict.fromkeys(names, 0))
    with pytest.raises(InputError, match="terms when expanded"):
        ODE(dict.fromkeys(names[:20], f"({'+'.join(names[:20])})^3"))
    with pytest.raises(InputError, match="120020 characters"):
        ODE(dict.fromkeys(names[:20], "1+" * 3000 + "1"))
    with pytest.raises(InputError, match="20000 terms"):
        ODE(dict.fromkeys(names[:20], f"({'+'.join(names[:20])})^30"))


def test_what_is_just_inside_the_limits_is_read():
    assert SYSTEM.polynomial("(" * 60 + "x^60" + ")" * 60) == x**60
    assert SYSTEM.polynomial("(x + y + 1)^60") == (x + y + 1) ** 60
    assert SYSTEM.polynomial("-" * 5000 + "x") == x


@pytest.mark.parametrize(
    "value",
    [0.3, np.float64(0.3), np.float32(0.3), np.array(0.3), sympy.Float(0.3), sympy.Float("0.3", 40),
     sympy.Rational(3, 10), Fraction(3, 10), Decimal("0.3"), "3/10", "3e-1", "0.1 + 0.2"],
)  # fmt: skip
def test_three_tenths_is_exact_however_it_is_given(value):
    assert ODE({"x": "a*x"}, {"a": value}).parameters["a"] == Fraction(3, 10)


def test_a_small_float_is_a_number_even_beside_a_name_e():
    assert ODE({"e": 1e-7, "E": sympy.Float(1e-7)}).field == (rational(Fraction(1, 10**7)),) * 2


@pytest.mark.parametrize("value", [float("nan"), float("inf"), 1j, None, True, [1], 10**5000],
                         ids=lambda value: type(value).__name__)  # fmt: skip
def test_what_is_no_finite_real_number_is_refused(value):
    with pytest.raises(InputError, match="parameter a"):
        ODE({"x": "a*x"}, {"a": value})


def test_names_that_mean_something_elsewhere_are_plain_symbols():
    system = ODE(
        {"S": "lambda - beta S I/N", "E": "beta S I/N - E", "I": "E - gamma I"},
        {"lambda": 1, "beta": 2, "gamma": 3, "N": 4},
    )
    S, E, I = ring(3).gens()
    assert system.field == (1 - S * I / 2, S * I / 2 - E, E - 3 * I)


@pytest.mark.parametrize(
    "expression",
    [sympy.I * X, sympy.sign(X), sympy.oo, sympy.Function("x")(Y), sympy.Symbol("x+y")],
    ids=str,
)  # fmt: skip
def test_sympy_input_is_held_to_the_same_rules(expression):
    with pytest.raises(InputError, match=r"cannot be used|jumps|time alone|cannot be the name"):
        ODE({X: expression, Y: 0}, {"E": 1, "I": 1, "pi": 3})


def test_random_expressions_agree_with_sympy():
    rng = random.Random(0)

    def draw(depth):
        if depth == 0:
            return rng.choice([X, Y, sympy.Rational(rng.randint(-9, 9), rng.randint(1, 9))])
        a, b = draw(depth - 1), draw(depth - 1)
        return rng.choice([a + b, a - b, a * b, a**2, -a / 7])

    for _ in range(100):
        expression = draw(4)
        p = SYSTEM.polynomial(expression)
        assert p == SYSTEM.polynomial(str(expression))
        assert SYSTEM.expression(p) == expression.expand()


@pytest.mark.slow
def test_random_text_is_read_or_refused_but_never_crashes():
    rng = random.Random(1)
    pieces = [*"xyat0129.e+-*/^()()² <=", "cos(", "sin(", "sqrt(", "**", "log(", "'", "[", ","]
    read = 0
    for _ in range(5000):
        try:
            ODE({"x": "".join(rng.choices(pieces, k=rng.randint(0, 7))), "y": 0}, {"a": 0})
            read += 1
        except InputError:
            pass
    assert 100 < read < 4000
