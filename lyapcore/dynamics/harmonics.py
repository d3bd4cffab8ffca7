"""Periodic forcing as polynomial variables: a sine and a cosine on a circle for each frequency."""

from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction
from math import gcd, lcm

from lyapcore.algebra.polynomials import Polynomial, rational, ring

HIGHEST_HARMONIC = 6
"""Up to this multiple, a frequency is a polynomial on another's circle; beyond, it has its own."""
_LONGEST_IN_NAME = 9


def common_divisor(values: Sequence[Fraction]) -> Fraction:
    """The greatest number of which each value is a whole multiple."""
    return Fraction(gcd(*(w.numerator for w in values)), lcm(*(w.denominator for w in values)))


def fundamentals(frequencies: Iterable[Fraction]) -> tuple[Fraction, ...]:
    """A few frequencies such that each given one is a low multiple of one of them."""
    bases: list[Fraction] = []
    for w in sorted(frequencies):
        for j, base in enumerate(bases):
            common = common_divisor([w, base])
            if w / common <= HIGHEST_HARMONIC:
                bases[j] = common
                break
        else:
            bases.append(w)
    return tuple(sorted(set(bases)))


def circle_names(frequencies: Sequence[Fraction], taken: Collection[str]) -> tuple[str, ...]:
    """Names such as sin_t, cos_t, sin_2t, cos_6t_5 (for 6t/5) or sin_w1t, none of them taken."""
    names = []
    for j, w in enumerate(frequencies, 1):
        above = "" if w.numerator == 1 else w.numerator
        below = "" if w.denominator == 1 else f"_{w.denominator}"
        angle = f"{above}t{below}" if len(str(w)) <= _LONGEST_IN_NAME else f"w{j}t"
        for function in ("sin", "cos"):
            name = f"{function}_{angle}"
            while name in taken:
                name += "_"
            names.append(name)
    return tuple(names)


def circles(dimension: int, count: int) -> list[tuple[Polynomial, Polynomial]]:
    """The (sine, cosine) pairs that follow the user's own variables."""
    x = ring(dimension + 2 * count).gens()
    return list(zip(x[dimension::2], x[dimension + 1 :: 2]))


def rotation(dimension: int, frequencies: Sequence[Fraction]) -> list[Polynomial]:
    """The right-hand sides for the sines and cosines."""
    pairs = zip(map(rational, frequencies), circles(dimension, len(frequencies)))
    return [rate for w, (sine, cosine) in pairs for rate in (w * cosine, -w * sine)]


def multiple_angle(sine: Polynomial, cosine: Polynomial, m: int) -> tuple[Polynomial, Polynomial]:
    """sin(m a) and cos(m a), by the recurrence of the Chebyshev polynomials."""
    previous, current = (0 * sine, cosine**0), (sine, cosine)
    for _ in range(m - 1):
        following = (2 * cosine * current[0] - previous[0], 2 * cosine * current[1] - previous[1])
        previous, current = current, following
    return current
