"""Ball arithmetic on IEEE doubles. Each result encloses the true one, or is not finite.

A ball (m, r) is the complex disc of radius r about the real number m. Only +, -, *, / and the
square root are trusted, each to round to nearest. The other functions are summed from their series.
Every test of a ball must be written so that NaN fails it.
"""

import math
from fractions import Fraction

import numpy as np
from flint import fmpq
from numba.extending import register_jitable
from numpy.typing import NDArray

from lyapcore.compiled import kernel

Ball = tuple[float, float]
Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

EPS = 2.0**-52
"""Twice the largest relative error of one rounding."""
TINY = 2.0**-400
"""Far more than is lost by underflow."""
UNDEFINED = (math.nan, math.nan)
ONE, PI, LOG_2 = (1.0, 0.0), (3.141592653589793, EPS), (0.6931471805599453, EPS / 4)
RECIPROCAL, EXP, LOG, SIN, COS, TANH = range(6)

compiled, inner = kernel(error_model="numpy"), register_jitable(error_model="numpy")
"""For a loop that Python calls, and for its parts. No operation is fused or reordered."""
flat = register_jitable(error_model="numpy", _nrt=False, forceinline=True)
"""For a part that makes no array, and so need not count references to any. It is inlined, since a
call would pass dozens of words."""


def ball(number: fmpq | int) -> Ball:
    true = Fraction(int(fmpq(number).p), int(fmpq(number).q))
    nearest = float(true)
    return nearest, 0.0 if nearest == true else abs(nearest) * EPS + TINY


@inner
def up(x: float) -> float:
    """At least the true value of a sum of nonnegative products, computed in 4,000 roundings."""
    return x * (1 + 2.0**-40) + TINY


@inner
def size(a: Ball) -> float:
    return up(abs(a[0]) + a[1])


@inner
def add(a: Ball, b: Ball) -> Ball:
    m = a[0] + b[0]
    return m, up(a[1] + b[1] + EPS * abs(m))


@inner
def mul(a: Ball, b: Ball) -> Ball:
    m = a[0] * b[0]
    return m, up(abs(a[0]) * b[1] + a[1] * (abs(b[0]) + b[1]) + EPS * abs(m))


@inner
def over(a: Ball, whole: int) -> Ball:
    m = a[0] / whole
    return m, up(a[1] / abs(whole) + EPS * abs(m))


@inner
def clearance(a: Ball) -> float:
    """At most the ball's distance from 0; NaN unless that is positive."""
    distance = (abs(a[0]) - a[1]) * (1 - 2.0**-40)
    return distance if TINY < distance < math.inf else math.nan


@inner
def reciprocal(a: Ball) -> Ball:
    m = 1 / a[0]
    return m, up(a[1] / clearance(a) / abs(a[0]) + EPS * abs(m))


@inner
def _exp_at(x: float) -> Ball:
    if not abs(x) < 600:
        return (0.0, TINY) if x < 0 else UNDEFINED
    doublings = round(x / LOG_2[0])
    y = add((x, 0.0), mul((float(-doublings), 0.0), LOG_2))
    total = (0.0, 2.0)  # The rest of the nested series, since |y| < 1/2.
    for k in range(17, 0, -1):
        total = add(ONE, over(mul(y, total), k))
    return mul(total, (math.ldexp(1.0, doublings), 0.0))


@inner
def exp(a: Ball) -> Ball:
    """On the disc, the derivative is at most exp(m + r) in size."""
    m, r = _exp_at(a[0])
    highest = add((a[0], 0.0), (a[1], 0.0))
    return m, up(r + a[1] * size(_exp_at(highest[0] + 2 * highest[1])))


@inner
def sin(a: Ball, quarters: int) -> Ball:
    """sin(a + quarters * pi/2). On the disc, the derivative is at most exp(r) in size."""
    if not abs(a[0]) < 1e9:
        return UNDEFINED
    turns = round(a[0] / (2 * PI[0]) + quarters / 4)
    y = add((a[0], 0.0), mul((quarters / 2 - 2 * turns, 0.0), PI))
    total = (0.0, 2.0)  # The rest of the nested series, since |y| < 4.
    for k in range(30, 0, -2):
        total = add(ONE, over(mul(mul(y, y), total), -k * (k + 1)))
    m, r = mul(y, total)
    return m, up(r + a[1] * size(_exp_at(a[1])))


@inner
def log(a: Ball) -> Ball:
    """From log x = 2 artanh((x - 1)/(x + 1)), after powers of 2 are taken out."""
    if not (a[0] > 0 and clearance(a) > 0):
        return UNDEFINED
    x, doublings = math.frexp(a[0])
    if x < 0.7:
        x, doublings = 2 * x, doublings - 1
    y = mul((x - 1, 0.0), reciprocal(add((x, 0.0), ONE)))  # x - 1 is exact.
    square, total = mul(y, y), (0.0, 1.0)  # The rest of the series, since |y| < 1/5.
    for k in range(21, 0, -2):
        total = add(over(ONE, k), mul(square, total))
    m, r = add(mul(add(y, y), total), mul((float(doublings), 0.0), LOG_2))
    return m, up(r + a[1] / clearance(a))


@inner
def value(function: int, a: Ball) -> Ball:
    if function == RECIPROCAL:
        return reciprocal(a)
    if function == EXP:
        return exp(a)
    if function == LOG:
        return log(a)
    if function == TANH:  # In the form whose exponential is small.
        sign = 1.0 if a[0] > 0 else -1.0
        logistic = reciprocal(add(ONE, exp(mul((-2 * sign, 0.0), a))))
        return add(mul((2 * sign, 0.0), logistic), (-sign, 0.0))
    return sin(a, 1 if function == COS else 0)


@inner
def expansion(function: int, a: Ball, order: int) -> list[Ball]:
    """The function's Taylor coefficients up to that order, about every point of the ball."""
    y = [value(function, a)]
    for k in range(order):
        if function == RECIPROCAL:
            y.append(over(mul(y[k], y[0]), -1))
        elif function == EXP:
            y.append(over(y[k], k + 1))
        elif function == LOG:
            y.append(over(mul(mul((float(-k), 0.0), y[k]), y[1]), k + 1) if k else reciprocal(a))
        elif function == TANH:  # y' = 1 - y^2
            total = (0.0 if k else -1.0, 0.0)
            for i in range(k + 1):
                total = add(total, mul(y[i], y[k - i]))
            y.append(over(total, -(k + 1)))
        else:  # y'' = -y
            y.append(over(y[k - 1], -k * (k + 1)) if k else sin(a, 2 if function == COS else 1))
    return y
