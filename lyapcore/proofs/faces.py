"""Guesses at the invariant sets on which an orbit lies, for its proof.

A face is a polynomial that vanishes on the orbit. Faces tie the orbit to the equalities and the
boundary of its domain, and pick one orbit out of a family.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement
from math import comb, prod

import numpy as np
from flint import arb, fmpq, fmpq_mat, fmpq_mpoly

from lyapcore.algebra.polynomials import Floats, evaluate, rational
from lyapcore.checker.arithmetic import Polynomial
from lyapcore.checker.balls import working_precision
from lyapcore.checker.budget import budget
from lyapcore.checker.periodic.rules import is_plainly_nonnegative
from lyapcore.checker.periodic.space import BITS, Space, Unproved

VANISHES = 1e-9
"""Relative to the terms of a polynomial. The search puts an orbit on a boundary to 1e-10."""
SIMPLE = 10_000
"""The largest denominator with which a constant coordinate is taken for a rational."""
HIGHEST_INTEGRAL, MOST_MONOMIALS = 4, 350
"""In the search for conserved quantities that the domain does not name."""


def choices_of_faces(space: Space, states: Floats, widths: Floats) -> Iterator[list[Polynomial]]:
    """Lists of faces for an orbit through these coordinates. The first is what the domain names."""
    guesser, seen = _Guesser(space, states, widths), []
    for candidates in (
        guesser.named,
        lambda: guesser.pinned() + guesser.named(),
        lambda: guesser.named() + guesser.integrals(),
    ):
        with budget(), working_precision(BITS):
            faces = guesser.invariant(guesser.independent(candidates()))
        if (key := [h.exact for h in faces]) not in seen:
            seen.append(key)
            yield faces


def square_on(space: Space, g: Polynomial, faces: Sequence[Polynomial]) -> fmpq_mpoly | None:
    """Squares that add up to g on the faces, if a multiple of one face leaves such a sum."""
    candidates = [g, rest := space.remainder(g, faces)]
    for h in faces:
        terms = dict(h.exact.terms())
        candidates += [rest - h * (c / terms[m]) for m, c in rest.exact.terms() if m in terms]
    for s in filter(is_plainly_nonnegative, candidates):
        if not space.remainder(g - s, faces):
            return s.exact
    return None


class _Guesser:
    def __init__(self, space: Space, states: Floats, widths: Floats) -> None:
        self.space, self.states = space, states
        self.sizes = abs(states).max(axis=0) + np.r_[widths, np.ones(len(space.x) - space.n)]

    def named(self) -> list[Polynomial]:
        """The equalities, the boundaries that hold the orbit, and levels of conserved walls."""
        inequalities, found = self.space.constraints(self.space.system)
        for g in inequalities:
            factors = self.space.read([factor for factor, _ in g.exact.factor()[1]])
            if active := [h for h in factors if self.vanishes(h)]:
                found += active
            else:
                found += [self.level(h) for h in (g, *factors) if self.is_conserved(h)]
        return found

    def pinned(self) -> list[Polynomial]:
        """x - c or x^2 - c, for each coordinate that stays at such a simple value."""
        found = []
        for x, value in zip(self.space.x, self.states[0].tolist()):
            for power, c in ((x, value), (x * x, value**2)):
                simple = Fraction(c).limit_denominator(SIMPLE)
                h = power - fmpq(simple.numerator, simple.denominator)
                if self.vanishes(h, VANISHES**1.5):
                    found.append(h)
                    break
        return found

    def integrals(self) -> list[Polynomial]:
        """Levels of the conserved polynomials of low degree."""
        space, x = self.space, self.space.x
        if space.system.discrete and space.system.lift:
            return []
        degrees = [
            d for d in range(1, HIGHEST_INTEGRAL + 1) if comb(len(x) + d, d) <= MOST_MONOMIALS
        ]
        basis = [
            prod(factors[1:], start=factors[0])
            for d in degrees
            for factors in combinations_with_replacement(x, d)
        ]
        changes = [dict(space.remainder(space.change(b)).exact.terms()) for b in basis]
        monomials = sorted({m for change in changes for m in change})
        entries = [change.get(m, 0) for m in monomials for change in changes]
        null, count = fmpq_mat(len(monomials), len(basis), entries).numer_denom()[0].nullspace()
        found = []
        for column in null.transpose().tolist()[:count]:
            H = space.remainder(sum((b * fmpq(c) for b, c in zip(basis, column) if c), 0 * x[0]))
            found += [self.level(H)] if H.degree else []
        return found

    def level(self, H: Polynomial) -> Polynomial:
        return H - rational(float(evaluate(H.exact, self.states[0])))

    def vanishes(self, h: Polynomial, tolerance: float = VANISHES) -> bool:
        return bool(abs(evaluate(h.exact, self.states)).max() <= tolerance * self._size(h))

    def _size(self, h: Polynomial) -> float:
        terms = h.exact.terms()
        return sum(abs(float(c)) * (self.sizes ** np.array(m, float)).prod() for m, c in terms)

    def is_conserved(self, h: Polynomial) -> bool:
        try:
            return self.space.is_conserved(h)
        except Unproved:
            return False

    def independent(self, candidates: list[Polynomial]) -> list[Polynomial]:
        """Those that add a direction across the orbit, each reduced by the earlier ones."""
        space, x = self.space, [*map(arb, self.states[0].tolist())]
        faces, normals = list[Polynomial](), list[Floats]()
        for candidate in candidates:
            h = candidate if self.is_conserved(candidate) else space.remainder(candidate, faces)
            if h.degree and len(faces) < space.n:
                slopes = [space.evaluate(d, x) * w for d, w in zip(space.gradient(h), space.width)]
                normal = np.array([*map(float, slopes)]) / self._size(h)
                if np.linalg.svd([*normals, normal], compute_uv=False)[-1] > 1e-7:
                    faces.append(h)
                    normals.append(normal)
        return faces

    def invariant(self, faces: list[Polynomial]) -> list[Polynomial]:
        """The most of them that the checker finds invariant together."""

        def stays(h: Polynomial) -> bool:
            try:
                return not self.space.remainder(self.space.change(h), faces)
            except Unproved:
                return False

        kept = [*filter(stays, faces)]
        return faces if len(kept) == len(faces) else self.invariant(kept)
