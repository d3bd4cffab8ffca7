"""Make a small floating-point solution satisfy its identities exactly.

On an unbounded set no error can be tolerated. A solution with positive definite Gram matrices is
rounded, then corrected in rationals (after Peyrl and Parrilo, 2008). The regions must be given
without symmetries.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from flint import fmpq, fmpq_mat
from scipy.linalg import qr

from lyapcore.algebra.polynomials import Polynomial, from_terms, rational, total
from lyapcore.proofs.certificate import Decomposition, Squares
from lyapcore.sos import Result

STEPS = (2.0**-20, 2.0**-32, 2.0**-44)
"""The grids to which the solution is rounded. The coarsest that works gives the shortest proof."""
NEGLIGIBLE = 1e-10
"""A Gram matrix's row with a smaller diagonal is taken to be exactly 0, and is left out."""


@dataclass(frozen=True)
class Identity:
    """A constraint's polynomial, exactly: known + sum over j of u[j] * parts[j]."""

    known: Polynomial
    parts: Sequence[Polynomial]


Column = dict[tuple[int, tuple[int, ...]], fmpq]
"""The coefficient of each monomial in each identity."""


def project(
    result: Result, identities: Sequence[Identity]
) -> tuple[list[fmpq], list[Decomposition]] | None:
    """Exact unknowns and each constraint's decomposition; None if a Gram turns indefinite."""
    free, constraints = result.solution.free, result.program.constraints
    size = result.program.size
    columns: list[Column] = [{} for _ in free]
    values, scales = list(free), [1.0] * len(free)
    rhs: Column = {}
    grams, multipliers = [], []

    def add(index: int, p: Polynomial, value: float, scale: float) -> int:
        columns.append(_column(index, p))
        values.append(value)
        scales.append(scale)
        return len(values) - 1

    for index, (constraint, identity) in enumerate(zip(constraints, identities)):
        rhs |= _column(index, identity.known)
        for column, part in zip(columns, identity.parts):
            column |= _column(index, -part)
        for block, X in zip(constraint.module.blocks, result.grams(constraint)):
            live, every = np.flatnonzero(X.diagonal() > NEGLIGIBLE), block.basis
            basis, X = [every[i] for i in live], X[np.ix_(live, live)]
            places = np.zeros(X.shape, int)
            for i, j in combinations_with_replacement(range(len(basis)), 2):
                term = (1 + (i < j)) * block.constraint * basis[i] * basis[j]
                places[i, j] = places[j, i] = add(index, term, X[i, j], np.sqrt(X[i, i] * X[j, j]))
            grams.append((index, block.constraint, basis, places))
        difference = result.difference(constraint, free, result.grams(constraint))
        for h, monomials, weights in constraint.module.quotient.divide(difference, STEPS[-1])[0]:
            basis = [from_terms(m[None], [1]) for m in monomials]
            indices = [add(index, h * m, w, 1.0) for m, w in zip(basis, weights)]
            multipliers.append((index, h, basis, indices))

    for step in STEPS:
        exact = _correct(columns, [rational(step * round(v / step)) for v in values], scales, rhs)
        if exact is None:
            continue
        squares = [
            (index, _squares(g, basis, [[exact[i] for i in row] for row in places]))
            for index, g, basis, places in grams
            if basis
        ]
        if all(w >= 0 for _, s in squares for w in s.weights):
            multiples = [
                (index, (h, total([exact[i] * m for i, m in zip(indices, basis)], size)))
                for index, h, basis, indices in multipliers
            ]
            return exact[: len(free)], [
                Decomposition(
                    c.module.region.mixers,
                    [s for i, s in squares if i == index],
                    [m for i, m in multiples if i == index],
                )
                for index, c in enumerate(constraints)
            ]
    return None


def _column(index: int, p: Polynomial) -> Column:
    return {(index, tuple(map(int, m))): c for m, c in p.terms()}


def _correct(
    columns: list[Column], values: list[fmpq], scales: list[float], rhs: Column
) -> list[fmpq] | None:
    """Move a well-conditioned few of the values so that the linear system holds exactly."""
    rows = {key: i for i, key in enumerate(sorted(set(rhs).union(*columns)))}
    residual = [rhs.get(key, fmpq(0)) for key in rows]
    matrix = np.zeros((len(rows), len(columns)))
    for j, column in enumerate(columns):
        for key, c in column.items():
            residual[rows[key]] -= c * values[j]
            matrix[rows[key], j] = float(c) * scales[j]
    chosen = qr(matrix, mode="r", pivoting=True)[1][: len(rows)].tolist()
    system = fmpq_mat(len(rows), len(chosen) + 1)
    for place, j in enumerate(chosen):
        for key, c in columns[j].items():
            system[rows[key], place] = c
    for i, c in enumerate(residual):
        system[i, len(chosen)] = c
    echelon, rank = system.rref()
    corrected, place = list(values), 0
    for i in range(rank):
        while echelon[i, place] == 0:
            place += 1
        if place == len(chosen):
            return None
        corrected[chosen[place]] += echelon[i, len(chosen)]
    return corrected


def _squares(times: Polynomial, basis: list[Polynomial], gram: list[list[fmpq]]) -> Squares:
    """An exact LDL' factorisation. It stops with a weight of -1 if the matrix is not positive."""
    rows, weights = [], []
    for last in reversed(range(len(basis))):
        pivot, row = gram[last][last], gram[last][: last + 1]
        if pivot < 0 or (pivot == 0 and any(row)):
            return Squares(times, basis, [[1]], [fmpq(-1)])
        if pivot > 0:
            rows.append([c / pivot for c in row])
            weights.append(pivot)
            gram = [[gram[i][j] - row[i] * rows[-1][j] for j in range(i + 1)] for i in range(last)]
    return Squares(times, basis, rows, weights)
