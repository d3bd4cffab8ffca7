"""Polynomials whose coefficients are affine in the unknowns of a program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from lyapcore.algebra.monomials import encode
from lyapcore.algebra.polynomials import Exponents, Floats, Indices, Polynomial, terms

KNOWN = -1
"""Stands for the unknown of a term that has none."""


@dataclass(frozen=True, repr=False)
class Affine:
    """The sum over terms t of coefficients[t] * u[unknowns[t]] * x ** exponents[t].

    It adds to its own kind, and adds to or multiplies by numbers and exact polynomials.
    """

    exponents: Exponents
    coefficients: Floats
    unknowns: Indices

    @classmethod
    def of(cls, p: Polynomial, unknown: int = KNOWN) -> Affine:
        return cls(*terms(p), np.full(len(p), unknown))

    @classmethod
    def sum(cls, parts: Sequence[Affine]) -> Affine:
        return cls(
            np.vstack([part.exponents for part in parts]),
            np.concatenate([part.coefficients for part in parts]),
            np.concatenate([part.unknowns for part in parts]),
        )

    def derivative(self, variable: int) -> Affine:
        present = self.exponents[:, variable] > 0
        exponents = self.exponents[present]
        coefficients = self.coefficients[present] * exponents[:, variable]
        exponents[:, variable] -= 1
        return Affine(exponents, coefficients, self.unknowns[present])

    def along(self, field: Sequence[Polynomial]) -> Affine:
        """The rate of change along the flow of a vector field."""
        return Affine.sum([self.derivative(i) * f for i, f in enumerate(field)])

    def at(self, values: Floats) -> tuple[Exponents, Floats]:
        """The monomials and coefficients of the polynomial that these values give."""
        _, first, place = np.unique(encode(self.exponents), return_index=True, return_inverse=True)
        weights = self.coefficients * np.append(values, 1.0)[self.unknowns]
        return self.exponents[first], np.bincount(place, weights, len(first)).astype(float)

    def __mul__(self, factor: Polynomial | fmpq | float) -> Affine:
        exponents, coefficients = self._terms(factor)
        return Affine(
            (self.exponents[:, None] + exponents).reshape(-1, exponents.shape[1]),
            np.outer(self.coefficients, coefficients).ravel(),
            self.unknowns.repeat(len(coefficients)),
        )

    def __add__(self, other: Affine | Polynomial | fmpq | float) -> Affine:
        if not isinstance(other, Affine):
            exponents, coefficients = self._terms(other)
            other = Affine(exponents, coefficients, np.full(len(coefficients), KNOWN))
        return Affine.sum([self, other])

    def __truediv__(self, divisor: fmpq | float) -> Affine:
        return self * (1 / divisor)

    def __neg__(self) -> Affine:
        return self * -1

    def __sub__(self, other: Affine | Polynomial | fmpq | float) -> Affine:
        return self + -other

    def __rsub__(self, other: Polynomial | fmpq | float) -> Affine:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"<polynomial affine in {len(set(self.unknowns.tolist()) - {KNOWN})} unknowns>"

    def _terms(self, known: Polynomial | fmpq | float) -> tuple[Exponents, Floats]:
        if isinstance(known, Polynomial):
            return terms(known)
        return np.zeros((1, self.exponents.shape[1]), np.uint8), np.array([float(known)])
