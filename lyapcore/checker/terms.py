"""The coordinates in which a system with angles, fractions or smooth functions is polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

FUNCTIONS = ("sin", "cos", "sinh", "cosh", "tanh", "exp", "log", "power", "sign")
HIGHEST_ROOT = 4
"""Up to this order, a root y of a has the relation y^q = a."""


class Term(NamedTuple):
    """A function of a polynomial in the earlier coordinates. Only a power has an exponent."""

    function: str
    argument: fmpq_mpoly
    exponent: fmpq = fmpq(1)

    @property
    def is_reciprocal(self) -> bool:
        return self.function == "power" and self.exponent == -1

    @property
    def is_singular(self) -> bool:
        """Whether its argument must be kept from 0: above it, unless this is a reciprocal."""
        return self.function in ("log", "power")

    @property
    def root(self) -> int:
        """The order q, if this is a low root; otherwise 0."""
        low = self.function == "power" and self.exponent.p == 1 and self.exponent.q <= HIGHEST_ROOT
        return int(self.exponent.q) if low else 0


class Circle(NamedTuple):
    """The places of sin(w a) and cos(w a), where a is the variable `angle`, or time if None."""

    sine: int
    cosine: int
    frequency: fmpq
    angle: int | None


class Rounded(NamedTuple):
    """A rational `value` that was taken for pi, or for a function of a rational."""

    function: str
    argument: fmpq
    exponent: fmpq
    value: fmpq


@dataclass(frozen=True)
class Coordinates:
    """In order, they are:

    - the variables `names`, with sin(w a) in the place of each a that `angles` lists with its w;
    - sin(w t) and cos(w t), for each w in `frequencies`;
    - cos(w a), for each of the angles;
    - the `terms`.
    """

    names: tuple[str, ...]
    frequencies: tuple[fmpq, ...] = ()
    angles: tuple[tuple[int, fmpq], ...] = ()
    terms: tuple[Term, ...] = ()

    @property
    def is_polynomial(self) -> bool:
        """Whether the equations are so already, apart from any forcing."""
        return not (self.angles or self.terms)

    @property
    def base(self) -> int:
        """How many coordinates come before the terms."""
        return len(self.names) + 2 * len(self.frequencies) + len(self.angles)

    @property
    def size(self) -> int:
        return self.base + len(self.terms)

    @cached_property
    def circles(self) -> tuple[Circle, ...]:
        n, first = len(self.names), self.base - len(self.angles)
        clocks = [Circle(n + 2 * j, n + 2 * j + 1, w, None) for j, w in enumerate(self.frequencies)]
        return (*clocks, *(Circle(i, first + j, w, i) for j, (i, w) in enumerate(self.angles)))

    @cached_property
    def signs(self) -> tuple[int, ...]:
        """Where the terms sign(a) lie. At a corner, where a = 0, such a term is either 1 or -1."""
        return tuple(j for j, term in enumerate(self.terms, self.base) if term.function == "sign")

    @cached_property
    def rough(self) -> tuple[int, ...]:
        """The signs, and the terms that depend on one. They need not have a derivative."""
        found = {*self.signs}
        for j, term in enumerate(self.terms, self.base):
            if any(term.argument.degrees()[i] > 0 for i in found):
                found.add(j)
        return tuple(sorted(found))

    def written_length(self, polynomials: Sequence[fmpq_mpoly]) -> int:
        """At most how long the terms and these polynomials are as text. Nesting multiplies it."""
        numbers = sum(c.frequency.height_bits() for c in self.circles)
        widths = [10 * max(map(len, self.names)) + numbers + 20] * self.base

        def length(p: fmpq_mpoly) -> int:
            factors = sum(w for m in p.monoms() for w, e in zip(widths, m) if e)
            return factors + sum(c.height_bits() + 5 for c in p.coeffs())

        for term in self.terms:
            widths.append(length(term.argument) + term.exponent.height_bits() + 20)
        return sum(widths) + sum(map(length, polynomials))
