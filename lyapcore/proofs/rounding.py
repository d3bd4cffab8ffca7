"""Round a floating-point solution to an exact decomposition, on a region within the unit box.

Each Gram matrix is replaced by a dyadic factor, so that its squares are squares by construction.
The identity then fails by a small polynomial, which the sum of its coefficients bounds.
"""

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg.lapack import dpstrf

from lyapcore.algebra.polynomials import Exponents, Floats, Polynomial, from_terms, rational, total
from lyapcore.proofs.certificate import Decomposition, Squares
from lyapcore.sos import Affine, Region, Result
from lyapcore.sos.program import Constraint

BITS = range(16, 53)
"""The precisions to try. Fewer bits make a smaller file."""
ROUNDOFF = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class _Factor:
    """X[order][:, order] is about rows' rows. The rows end in ever more zeros."""

    order: np.ndarray
    rows: Floats

    def gram(self) -> Floats:
        rows = self.rows[:, np.argsort(self.order)]
        return rows.T @ rows

    def steps(self, step: float) -> Floats:
        """A grid for each row. A row's errors are multiplied by its length, so short is coarse."""
        return np.ldexp(step, -np.frexp(np.linalg.norm(self.rows, axis=1))[1])

    def integers(self, step: float) -> Floats:
        return np.rint(self.rows / self.steps(step)[:, None])

    def rounded(self, step: float) -> Self:
        return replace(self, rows=self.steps(step)[:, None] * self.integers(step))


class Rounding:
    """A solution on the coarsest dyadic grid that adds no more than `budget` to its error.

    `error` estimates, from above, how far any constraint's identity fails on the unit box. The
    checker, which works exactly, has the last word.
    """

    def __init__(self, result: Result, budget: float) -> None:
        self._result = result
        self._exact = {c: [_factor(X) for X in result.grams(c)] for c in result.program.constraints}
        target = self._round(BITS[-1]) + budget
        least = bisect_left(BITS[:-1], True, key=lambda bits: self._round(bits) <= target)
        self.error = self._round(BITS[least])

    def value(self, number: Affine) -> float:
        return float(number.at(self._free)[1].sum())

    def polynomial(self, unknown: Affine, region: Region) -> Polynomial:
        """The exact group average of an unknown polynomial."""
        p = _exact(*unknown.at(self._free))
        return total([g.substitute(p) for g in region.mixers], region.size) / len(region.mixers)

    def decomposition(self, constraint: Constraint) -> Decomposition:
        squares = []
        for block, factor in zip(constraint.module.blocks, self._exact[constraint]):
            integers = factor.integers(self._step)
            live = integers.any(axis=1)
            if rows := [[int(c) for c in np.trim_zeros(row, "b")] for row in integers[live]]:
                basis = block.basis
                used = [basis[i] for i in factor.order[: max(map(len, rows))]]
                weights = [rational(step) ** 2 for step in factor.steps(self._step)[live].tolist()]
                squares.append(Squares(block.constraint, used, rows, weights))
        region = constraint.module.region
        multiples = [
            (h, _exact(m, c))
            for h, m, c in self._multiples[constraint]
            if len(c) and not region.is_alias(h)  # The checker applies an alias by itself.
        ]
        return Decomposition(region.mixers, squares, multiples)

    def _round(self, bits: int) -> float:
        self._step = step = 2.0**-bits
        self._free = step * np.rint(self._result.solution.free / step)
        self._multiples, errors = {}, []
        for c, exact in self._exact.items():
            grams = [factor.rounded(step).gram() for factor in exact]
            difference = self._result.difference(c, self._free, grams)
            self._multiples[c], remainder = c.module.quotient.divide(difference, step)
            size = abs(c.polynomial.at(self._free)[1]).sum() + sum(abs(X).sum() for X in grams)
            errors.append(1.01 * abs(remainder).sum() + ROUNDOFF * (size + abs(difference).sum()))
        return float(max(errors))


def _factor(gram: Floats) -> _Factor:
    """Cholesky with pivoting, which stops where the matrix stops being positive."""
    upper, pivots, rank, _ = dpstrf(gram, tol=0.0)
    return _Factor(pivots[::-1] - 1, np.triu(upper)[:rank, ::-1])


def _exact(monomials: Exponents, coefficients: Floats) -> Polynomial:
    return from_terms(monomials, [rational(c) for c in coefficients.tolist()])
