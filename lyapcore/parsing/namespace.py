"""What the names in an expression stand for, the sines and cosines of the forcing among them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from math import gcd, lcm

from lyapcore.algebra.polynomials import Polynomial, rational, ring
from lyapcore.parsing import limits
from lyapcore.parsing.tokens import resolve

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


class Namespace:
    """Variables, parameters, and the sines and cosines of time that have been met so far.

    A system's frequencies are known only once all its equations are read. So expressions are first
    read into a roomier ring (the variables, a pair for each frequency met, then time itself), and
    `settle` carries them into the system's ring.
    """

    def __init__(self, variables: Sequence[str], parameters: Mapping[str, Fraction]) -> None:
        self.variables, self.parameters = tuple(variables), parameters
        self.names = dict.fromkeys([*variables, *parameters])
        self.arithmetic = limits.Arithmetic()
        self.ring = ring(len(variables) + 2 * limits.MAX_FREQUENCIES + 1)
        self._x = self.ring.gens()
        self._met: list[Fraction] = []
        self.time = self._x[-1]

    def value(self, name: str) -> Polynomial | None:
        known = resolve(name, self.names)
        if known is None:
            return None
        if known in self.parameters:
            return self.ring.constant(rational(self.parameters[known]))
        return self._x[self.variables.index(known)]

    def wave(self, w: Fraction) -> tuple[Polynomial, Polynomial]:
        """sin(w t) and cos(w t)."""
        if w == 0:
            return self.ring.constant(0), self.ring.constant(1)
        if abs(w) not in self._met:
            if len(self._met) == limits.MAX_FREQUENCIES:
                raise limits.LimitError(
                    f"the limit of {limits.MAX_FREQUENCIES} frequencies is passed. Use fewer"
                )
            self._met.append(abs(w))
        i = len(self.variables) + 2 * self._met.index(abs(w))
        return (1 if w > 0 else -1) * self._x[i], self._x[i + 1]

    def frequencies_in(self, p: Polynomial) -> set[Fraction]:
        """The frequencies on which `p` depends; forcing of zero amplitude does not count."""
        degrees = p.degrees()[len(self.variables) :]
        return {w for j, w in enumerate(self._met) if max(degrees[2 * j : 2 * j + 2]) > 0}

    def settle(self, p: Polynomial, dimension: int, frequencies: Sequence[Fraction]) -> Polynomial:
        """`p` in the ring of a system with this many variables of its own and these circles."""
        target = ring(dimension + 2 * len(frequencies))
        used = self.frequencies_in(p)
        if not used:
            return p.project_to_context(target)
        images = list(target.gens()[: len(self.variables)])
        pairs = circles(dimension, len(frequencies))
        for w in self._met:
            images += _harmonic(w, frequencies, pairs) if w in used else [target.constant(0)] * 2
        degrees = [max(0, int(image.total_degree())) for image in images]
        limits.check_degree(max(sum(int(e) * d for e, d in zip(m, degrees)) for m in p.monoms()))
        summands = []
        for monomial, coefficient in p.terms():
            term = target.constant(coefficient)
            for image, e in zip(images, monomial):
                if e:
                    term = self.arithmetic.product(term, image ** int(e))
            summands.append(term)
        return self.arithmetic.sum(summands)


def _harmonic(
    w: Fraction, frequencies: Sequence[Fraction], pairs: Sequence[tuple[Polynomial, Polynomial]]
) -> tuple[Polynomial, Polynomial]:
    for base, pair in reversed(list(zip(frequencies, pairs))):
        if (ratio := small_ratio(w, base)) and ratio.denominator == 1:
            return multiple_angle(*pair, int(ratio))
    forced = ", ".join(map(str, frequencies)) or "none"
    raise limits.LimitError(
        f"the frequency {w} is not among those of the equations ({forced}) or their first "
        f"{limits.MAX_DEGREE} multiples. Use one that is"
    )
