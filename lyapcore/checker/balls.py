"""The smooth functions in Arb's ball arithmetic, in which each result encloses the true one."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import factorial

from flint import arb, arb_poly, ctx, fmpq

from lyapcore.checker.budget import STEP, limit, spend
from lyapcore.checker.decoding import require
from lyapcore.checker.terms import Rounded, Term

PRECISION = 128
ORDER = 8
"""Of the remainder in Taylor's theorem."""
MOST_INTERVALS = 20_000
NEAR = fmpq(1, 10**12)
_PRECISION_LOCK = threading.RLock()


@contextmanager
def working_precision(bits: int = PRECISION) -> Iterator[None]:
    """Within this, Arb works to so many bits. All ball arithmetic belongs inside one.

    Arb has one precision for the whole process, so threads take turns. Blocks may be nested.
    """
    with _PRECISION_LOCK, ctx.workprec(bits):
        yield


def value(function: str, exponent: fmpq, a: arb) -> arb:
    """Where the function may be singular on the ball, the result is not finite."""
    if function == "sign":
        return arb("nan") if a.contains(0) else a.sgn()
    if function == "power":
        return 1 / a if exponent == -1 else (a.log() * arb(exponent)).exp()
    return getattr(a, function)()


def expansion(term: Term, a: arb) -> list[arb]:
    """The function's Taylor coefficients up to ORDER, about every point of the ball."""
    name, y = term.function, [value(term.function, term.exponent, a)]
    for k in range(ORDER):
        if name == "tanh":  # y' = 1 - y^2
            y.append((int(k == 0) - sum(y[i] * y[k - i] for i in range(k + 1))) / arb(k + 1))
        elif name == "power":  # a y' = exponent y
            y.append(arb(term.exponent - k) * y[k] / ((k + 1) * a))
        elif name == "log":  # a y' = 1
            y.append((int(k == 0) - k * y[k]) / ((k + 1) * a))
        elif name == "exp":
            y.append(y[0] / factorial(k + 1))
        elif name in ("sin", "cos"):  # y'' = -y
            y.append(-y[k - 1] / (k * (k + 1)) if k else a.cos() if name == "sin" else -a.sin())
        else:  # y'' = y
            y.append(y[k - 1] / (k * (k + 1)) if k else a.cosh() if name == "sinh" else a.sinh())
    return y


def check_tie(
    term: Term, argument: Sequence[fmpq], side: Sequence[fmpq], p: list[fmpq], q: list[fmpq]
) -> None:
    """Proves p(v) + q(v) u >= 0 for all v in [-1, 1], where the term is g(a) and u its value.

    Both are scaled, by a centre and a radius: `argument` takes v to a, and `side` takes u to g(a).
    """
    with working_precision():
        middle, half, centre, radius = map(arb, (*argument, *side))
        coefficients = [[*map(arb, reversed(part))] for part in (p, q)]

        def series(v: arb) -> arb_poly:
            g = [c * half**k for k, c in enumerate(expansion(term, middle + half * v))]
            u, V = arb_poly([c / radius for c in (g[0] - centre, *g[1:])]), arb_poly([v, arb(1)])
            at = [arb_poly(), arb_poly()]
            for i, part in enumerate(coefficients):
                for c in part:
                    at[i] = at[i] * V + arb_poly([c])
            return at[0] + at[1] * u

        pending, count = [(fmpq(0), fmpq(1))], 0
        while pending:
            (m, h), count = pending.pop(), count + 1
            limit(count, MOST_INTERVALS, "intervals for one tie")
            spend(STEP * (200 + 10 * (len(p) + len(q))))
            near, over = series(arb(m)), series(arb(m) + arb(h) * arb(0, 1))
            rest = [*(near[k] for k in range(1, ORDER)), over[ORDER]]
            if not near[0] - sum(abs(c) * arb(h) ** k for k, c in enumerate(rest, 1)) >= 0:
                require(near[0] > 0 and h > fmpq(1, 2**64), "a function is not within its tie")
                pending += [(m - h / 2, h / 2), (m + h / 2, h / 2)]


def is_within_rate(ratio: fmpq, rate: fmpq) -> bool:
    """Whether ratio <= exp(2 rate)."""
    spend(100 * STEP + ratio.height_bits() + rate.height_bits())
    with working_precision():
        return bool(ratio <= 0 or arb(ratio).log() <= arb(2 * rate))


def is_near(constant: Rounded) -> bool:
    """Whether a rational is as close to its constant as the claim says."""
    spend(100 * STEP + sum(c.height_bits() for c in constant[1:]) ** 2)  # With its decimals.
    with working_precision():
        name, argument, exponent, taken = constant
        true = arb.pi() if name == "pi" else value(name, exponent, arb(argument))
        return bool(abs(true - arb(taken)) <= arb(NEAR * max(abs(taken), fmpq(1))))
