"""The functions that equations may hold: their names, derivatives and rational values."""

from collections.abc import Callable
from fractions import Fraction
from math import floor, log10

from flint import arb, fmpq

from lyapcore.algebra.polynomials import Polynomial, rational
from lyapcore.checker import balls
from lyapcore.checker.terms import Term
from lyapcore.parsing.limits import MAX_BITS, MAX_DIGITS, too_many_digits

QUOTIENTS = {
    "tan": ("sin", "cos"), "cot": ("cos", "sin"), "sec": (None, "cos"), "csc": (None, "sin"),
    "coth": (None, "tanh"), "sech": (None, "cosh"), "csch": (None, "sinh"),
}  # fmt: skip
SMOOTH = ("sin", "cos", "sinh", "cosh", "tanh", "exp", "log", "ln", "sqrt", *QUOTIENTS)
PARITY = {"sin": -1, "sinh": -1, "tanh": -1, "cos": 1, "cosh": 1, "sign": -1}
"""g(-a) is this times g(a)."""
CORNERED = ("abs", "min", "max", "sign", "heaviside", "mod", "floor")
"""Each is a formula in signs or floors. The equations as a whole must not jump."""
ALIASES = {"ln": "log", "fabs": "abs", "minimum": "min", "maximum": "max", "sgn": "sign"}
USABLE = (*SMOOTH, *CORNERED, *ALIASES)
UNSUPPORTED = (
    "acos", "arccos", "arcsin", "arctan", "asin", "atan", "erf", "log10", "log2", "pow",
    "ceil", "ceiling", "round", "piecewise", "step", "unitstep", "heavisidetheta",
)  # fmt: skip
KNOWN = (*USABLE, *UNSUPPORTED)
MODULES = ("np", "numpy", "math", "sympy", "sp", "jnp")
DIGITS = 16
_SPARE = 2
"""Digits dropped from a sine or cosine, so that that of a rounded multiple of pi/6 is exact."""


def bare(name: str) -> str:
    """np.cos and Cos are cos, but pI is not pi, nor Π π."""
    word = name.rpartition(".")[2]
    return word.lower() if word.isascii() and word[:1].isupper() else word


def slope(term: Term, value: Callable[[Term], Polynomial]) -> Polynomial:
    """The derivative of a term's function at its argument, from the values of terms."""
    function, a, exponent = term
    if term.is_singular:
        leading = a.leading_coefficient()
        inverse = value(Term("power", a / leading, fmpq(-1))) / leading
        return inverse if function == "log" else exponent * value(term) * inverse
    if function in ("sign", "floor"):
        return 0 * a
    if function in ("exp", "tanh"):
        return value(term) if function == "exp" else 1 - value(term) ** 2
    other = {"sin": "cos", "cos": "sin", "sinh": "cosh", "cosh": "sinh"}[function]
    return (-1 if function == "cos" else 1) * value(Term(other, a))


def exact_value(function: str, a: fmpq, exponent: fmpq) -> fmpq | None:
    """The function at a rational, if that is rational. A power's exponent is a proper fraction."""
    if function == "power":
        if (n := int(exponent.q)) > MAX_BITS:
            return a if a in (0, 1) else None
        root = fmpq(a.p.root(n), a.q.root(n))
        return root ** int(exponent.p) if root**n == a else None
    if function in ("sign", "floor"):
        return fmpq(a.floor() if function == "floor" else (a > 0) - (a < 0))
    if a == int(function == "log") and function != "pi":
        return fmpq(int(function in ("cos", "cosh", "exp")))
    return None


def nearby_value(function: str, a: fmpq, exponent: fmpq) -> fmpq:
    """A short decimal near pi, or near the function at a rational."""
    with balls.working_precision(4 * MAX_BITS):
        ball = arb.pi() if function == "pi" else balls.value(function, exponent, arb(a))
        if not arb(10) ** -MAX_DIGITS < abs(ball) < arb(10) ** MAX_DIGITS:
            raise too_many_digits()
        mantissa, power = ball.mid().man_exp()
    value, digits = int(mantissa) * Fraction(2) ** int(power), DIGITS
    size = abs(float(value))
    if function in ("sin", "cos"):
        size, digits = max(size, min(abs(float(a)), 1)), DIGITS - _SPARE
    return rational(round(value, digits - 1 - floor(log10(size))))


TURN = 2 * nearby_value("pi", fmpq(0), fmpq(1))
"""What 2pi is read as."""
