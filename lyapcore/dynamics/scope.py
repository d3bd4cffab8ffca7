"""What the names in an expression stand for."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

from lyapcore.algebra.polynomials import Polynomial, rational, ring
from lyapcore.dynamics.harmonics import circles, multiple_angle
from lyapcore.dynamics.limits import (
    MAX_DEGREE,
    MAX_FREQUENCIES,
    Arithmetic,
    LimitError,
    check_degree,
)
from lyapcore.dynamics.names import resolve


class Scope:
    """Variables, parameters, and the sines and cosines of time that have been met so far.

    A system's frequencies are known only once all its equations are read. So expressions are first
    read into a roomier ring (the variables, a pair for each frequency met, then time itself), and
    `settle` carries them into the system's ring.
    """

    def __init__(self, variables: Sequence[str], parameters: Mapping[str, Fraction]) -> None:
        self.variables, self.parameters = tuple(variables), parameters
        self.names = dict.fromkeys([*variables, *parameters])
        self.arithmetic = Arithmetic()
        self.ring = ring(len(variables) + 2 * MAX_FREQUENCIES + 1)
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
            if len(self._met) == MAX_FREQUENCIES:
                raise LimitError(f"the limit of {MAX_FREQUENCIES} frequencies is passed. Use fewer")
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
        check_degree(max(sum(int(e) * d for e, d in zip(m, degrees)) for m in p.monoms()))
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
        if w % base == 0 and w / base <= MAX_DEGREE:
            return multiple_angle(*pair, int(w / base))
    forced = ", ".join(map(str, frequencies)) or "none"
    raise LimitError(
        f"the frequency {w} is not among those of the equations ({forced}) or their first "
        f"{MAX_DEGREE} multiples. Use one that is"
    )
