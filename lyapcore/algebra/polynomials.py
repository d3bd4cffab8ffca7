"""Exact polynomials over the rationals, and their views as arrays."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from numpy.typing import NDArray

Polynomial = fmpq_mpoly
Exponents = NDArray[np.uint8]
"""Monomials, one a row, with a column for each variable."""
Vector = tuple[fmpq, ...]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]


def ring(size: int) -> fmpq_mpoly_ctx:
    """The polynomials in `size` variables, which are known by position alone."""
    return fmpq_mpoly_ctx.get(("x", size), "deglex")


def rational(number: float | Fraction | fmpq) -> fmpq:
    """The exact value of a number."""
    if isinstance(number, fmpq):
        return number
    exact = Fraction(number)
    return fmpq(int(exact.numerator), int(exact.denominator))


def fraction(number: fmpq) -> Fraction:
    return Fraction(int(number.p), int(number.q))


def terms(p: Polynomial) -> tuple[Exponents, Floats]:
    """The monomials of `p` and their coefficients in floating point."""
    exponents = np.array([[int(e) for e in m] for m in p.monoms()], dtype=np.uint8)
    coefficients = np.array([float(c) for c in p.coeffs()])
    return exponents.reshape(len(p), p.context().nvars()), coefficients


def from_terms(exponents: Exponents, coefficients: Sequence[fmpq | int]) -> Polynomial:
    """The polynomial with these distinct monomials and exact coefficients."""
    monomials = map(tuple, exponents.tolist())
    return ring(exponents.shape[1]).from_dict(dict(zip(monomials, coefficients)))


def powers(points: Floats, monomials: Exponents) -> Floats:
    """The value of each monomial at points whose coordinates run along the last axis."""
    values = np.ones((*points.shape[:-1], len(monomials)))
    for i, exponents in enumerate(monomials.T):
        values *= (points[..., i, None] ** np.arange(exponents.max(initial=0) + 1))[..., exponents]
    return values


def evaluate(p: Polynomial, points: Floats) -> Floats:
    exponents, coefficients = terms(p)
    return powers(np.asarray(points, float), exponents) @ coefficients


def extend(p: Polynomial, size: int) -> Polynomial:
    """`p` as a polynomial in `size` variables, of which its own come first."""
    return p.project_to_context(ring(size))


def total(summands: Sequence[Polynomial], size: int) -> Polynomial:
    """The sum of polynomials in `size` variables; zero if there are none."""
    return sum(summands, ring(size).constant(0))


def normalised(p: Polynomial) -> Polynomial:
    """The positive multiple of `p` whose largest coefficient is 1 in size."""
    return p if p.is_zero() else p / max(abs(c) for c in p.coeffs())
