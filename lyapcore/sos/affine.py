"""Polynomials whose coefficients are affine in the unknowns of a program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from flint import fmpq, fmpz

from lyapcore.algebra.groups import SignedPermutation
from lyapcore.algebra.monomials import encode
from lyapcore.algebra.polynomials import Exponents, Floats, Indices, Polynomial, from_terms, terms
from lyapcore.errors import InputError

KNOWN = -1
"""Stands for the unknown of a term that has none."""


@dataclass(frozen=True, repr=False)
class Affine:
    """The sum over terms t of coefficients[t] * u[unknowns[t]] * x ** exponents[t].

    It adds to its own kind, and adds to or multiplies by numbers and exact polynomials.

    >>> from lyapcore.sos import Affine, Program
    >>> system = lc.ODE("x' = x - x^3")
    >>> x = system.polynomial("x")
    >>> V = Program(1).combination([x**2])  # u x^2, with one unknown u
    >>> powers, coefficients = V.along(system.field).at([1.0])  # dV/dt, at u = 1
    >>> sorted(zip(powers[:, 0].tolist(), coefficients.tolist()))  # 2 x^2 - 2 x^4
    [(2, 2.0), (4, -2.0)]
    >>> Affine.sum([V.derivative(0), V.compose(3 * x)])  # u (2 x + 9 x^2)
    <polynomial affine in 1 unknowns>
    """

    exponents: Exponents
    coefficients: Floats
    unknowns: Indices

    @classmethod
    def of(cls, p: Polynomial, unknown: int = KNOWN) -> Affine:
        return cls(*terms(p), np.full(len(p), unknown))

    @classmethod
    def given(cls, p: object, size: int) -> Affine:
        """An unknown or exact polynomial in `size` variables, or a number."""
        if isinstance(p, Real | fmpq | fmpz):
            p = cls(np.zeros((1, size), np.uint8), np.array([float(p)]), np.array([KNOWN]))
        elif isinstance(p, Polynomial):
            p = cls.of(p)
        if not isinstance(p, Affine):
            raise InputError(f"Expected a polynomial or a number, but got {p!r:.60}.")
        if (found := p.exponents.shape[1]) != size:
            raise InputError(f"Expected a polynomial in {size} variables, but it has {found}.")
        return p

    @classmethod
    def sum(cls, parts: Sequence[Affine]) -> Affine:
        """The sum of several, in one step."""
        if not parts:
            raise InputError("A sum or a combination needs at least one polynomial.")
        return cls(
            np.vstack([part.exponents for part in parts]),
            np.concatenate([part.coefficients for part in parts]),
            np.concatenate([part.unknowns for part in parts]),
        )

    def derivative(self, variable: int) -> Affine:
        """The partial derivative by the variable at this place, counted from 0."""
        present = self.exponents[:, variable] > 0
        exponents = self.exponents[present]
        coefficients = self.coefficients[present] * exponents[:, variable]
        exponents[:, variable] -= 1
        return Affine(exponents, coefficients, self.unknowns[present])

    def compose(self, *images: Polynomial) -> Affine:
        """The polynomial with an image in the place of each variable."""
        monomials = (from_terms(m[None], [1]).compose(*images) for m in self.exponents)
        parts = zip(monomials, self.unknowns, self.coefficients.tolist())
        return Affine.sum([Affine.of(p, unknown) * c for p, unknown, c in parts])

    def along(self, field: Sequence[Polynomial]) -> Affine:
        """The rate of change along the flow of a vector field."""
        if len(field) > (size := self.exponents.shape[1]):
            raise InputError(f"The field has {len(field)} components, for {size} variables.")
        return Affine.sum([self.derivative(i) * f for i, f in enumerate(field)])

    def _substituted(self, g: SignedPermutation) -> Affine:
        """The polynomial x -> p(g x)."""
        odd = self.exponents[:, np.array(g.signs) < 0].sum(axis=1) % 2
        exponents = self.exponents[:, np.argsort(g.source)]
        return Affine(exponents, np.where(odd, -1, 1) * self.coefficients, self.unknowns)

    def averaged(self, maps: Sequence[SignedPermutation]) -> Affine:
        return Affine.sum([self._substituted(g) for g in maps]) / len(maps)

    def is_invariant(self, g: SignedPermutation) -> bool:
        """Whether p(g x) = p(x) to within rounding, whatever the unknowns are."""
        change = self._substituted(g) - self
        keys = np.column_stack([change.exponents, change.unknowns])
        place = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        net, gross = (
            np.bincount(place, c) for c in (change.coefficients, abs(change.coefficients))
        )
        return bool((abs(net) <= 1e-12 * gross).all())

    def at(self, values: Floats) -> tuple[Exponents, Floats]:
        """The monomials and coefficients of the polynomial that these values give."""
        _, first, place = np.unique(encode(self.exponents), return_index=True, return_inverse=True)
        weights = self.coefficients * np.append(values, 1.0)[self.unknowns]
        return self.exponents[first], np.bincount(place, weights, len(first)).astype(float)

    def __mul__(self, factor: Polynomial | fmpq | float) -> Affine:
        known = Affine.given(factor, self.exponents.shape[1])
        if (known.unknowns != KNOWN).any():
            raise InputError("A product of unknowns is not affine. One factor must be known.")
        exponents, coefficients = known.exponents, known.coefficients
        return Affine(
            (self.exponents[:, None] + exponents).reshape(-1, exponents.shape[1]),
            np.outer(self.coefficients, coefficients).ravel(),
            self.unknowns.repeat(len(coefficients)),
        )

    def __add__(self, other: Affine | Polynomial | fmpq | float) -> Affine:
        return Affine.sum([self, Affine.given(other, self.exponents.shape[1])])

    def __truediv__(self, divisor: fmpq | float) -> Affine:
        return self * (1 / divisor)

    def __neg__(self) -> Affine:
        return self * -1

    def __sub__(self, other: Affine | Polynomial | fmpq | float) -> Affine:
        return self + -Affine.given(other, self.exponents.shape[1])

    def __rsub__(self, other: Polynomial | fmpq | float) -> Affine:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<polynomial affine in {len(set(self.unknowns.tolist()) - {KNOWN})} unknowns>"
