"""Which frequencies share a circle, and the sines and cosines of their multiples."""

from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction
from math import gcd, lcm

from lyapcore.algebra.polynomials import Polynomial
from lyapcore.parsing import limits

HIGHEST_HARMONIC = 6
"""Up to this multiple, a frequency is a polynomial on another's circle; beyond, it has its own."""
_LONGEST_IN_NAME = 9
_ROUNDING = Fraction(2, 10**15)
"""The relative error of a few operations in floating point."""


def common_divisor(values: Sequence[Fraction]) -> Fraction:
    """The greatest number of which each value is a whole multiple."""
    return Fraction(gcd(*(w.numerator for w in values)), lcm(*(w.denominator for w in values)))


def small_ratio(w: Fraction, base: Fraction) -> Fraction | None:
    """The ratio of small whole numbers that w / base equals, to within rounding."""
    ratio = (w / base).limit_denominator(limits.MAX_DEGREE)
    close = ratio.numerator <= limits.MAX_DEGREE and abs(w - ratio * base) <= _ROUNDING * w
    return ratio if close else None


def as_meant(frequencies: Iterable[Fraction]) -> dict[Fraction, Fraction]:
    """What each frequency is taken for. Beside 0.1, the float 3 * 0.1 is taken for 3/10."""
    meant: dict[Fraction, Fraction] = {}
    for w in sorted(frequencies, key=lambda w: (w.denominator, w)):
        near = (ratio * base for base in meant.values() if (ratio := small_ratio(w, base)))
        meant[w] = next(near, w)
    return meant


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


def multiple_angle(sine: Polynomial, cosine: Polynomial, m: int) -> tuple[Polynomial, Polynomial]:
    """sin(m a) and cos(m a), by the recurrence of the Chebyshev polynomials."""
    previous, current = (0 * sine, cosine**0), (sine, cosine)
    for _ in range(m - 1):
        following = (2 * cosine * current[0] - previous[0], 2 * cosine * current[1] - previous[1])
        previous, current = current, following
    return current


def harmonic(w: Fraction, frequencies: Sequence[Fraction]) -> tuple[Fraction, int]:
    """The frequency of which w is a multiple, and which multiple."""
    for base in reversed(frequencies):
        if (ratio := small_ratio(w, base)) and ratio.denominator == 1:
            return base, int(ratio)
    forced = ", ".join(map(str, frequencies)) or "none"
    raise limits.LimitError(
        f"the frequency {w} is not among those of the equations ({forced}) or their first "
        f"{limits.MAX_DEGREE} multiples. Use one that is"
    )
