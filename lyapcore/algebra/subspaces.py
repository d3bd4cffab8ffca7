"""Constant invariant subspaces of a matrix of polynomials, found in exact arithmetic."""

import random
from collections import defaultdict
from collections.abc import Sequence

from flint import fmpq, fmpq_mat, fmpq_poly

from lyapcore.algebra.polynomials import Polynomial
from lyapcore.progress import in_time

PolynomialMatrix = Sequence[Sequence[Polynomial]]

ATTEMPTS = 4
"""Random elements of the algebra tried before a space is taken to be irreducible."""


def coefficient_matrices(A: PolynomialMatrix) -> dict[tuple[int, ...], fmpq_mat]:
    """The constant matrix that multiplies each monomial."""
    matrices: dict[tuple[int, ...], fmpq_mat] = defaultdict(lambda: fmpq_mat(len(A), len(A)))
    for i, row in enumerate(A):
        for j, entry in enumerate(row):
            for monomial, coefficient in entry.terms():
                matrices[tuple(map(int, monomial))][i, j] = coefficient
    return dict(matrices)


def identity(size: int) -> fmpq_mat:
    return fmpq_mat([[int(i == j) for j in range(size)] for i in range(size)])


def kernel(rows: Sequence[Sequence[fmpq | int]]) -> list[list[fmpq]]:
    """A basis for the combinations of the rows that vanish."""
    if not rows:
        return []
    matrix = fmpq_mat([[*row, 0] for row in rows]).transpose()
    vectors, nullity = matrix.numer_denom()[0].nullspace()
    return fmpq_mat(vectors).transpose().tolist()[:nullity]


def triangular_projectors(A: PolynomialMatrix) -> list[fmpq_mat]:
    """Orthogonal projectors P_1, P_2, ... with sum 1 and P_i A P_j = 0 whenever i > j."""
    return _refine(identity(len(A)), list(coefficient_matrices(A).values()), random.Random(0))


def _refine(P: fmpq_mat, matrices: list[fmpq_mat], rng: random.Random) -> list[fmpq_mat]:
    """Parker's meat-axe: a proper invariant subspace meets the kernel of some p(element)."""
    size, rank = P.nrows(), P.rank()
    matrices = [P * M * P for M in in_time(matrices)]
    transposes = [M.transpose() for M in matrices]
    for _ in range(ATTEMPTS if rank > 1 else 0):
        a, b, c = (sum((rng.randint(-9, 9) * M for M in matrices), 0 * P) for _ in range(3))
        element = a * b + c
        for factor, _ in in_time(element.charpoly().factor()[1]):
            singular = _at(factor, element)
            for dual, (S, generators) in enumerate(
                [(singular.transpose(), transposes), (singular, matrices)]
            ):
                null = kernel(S.tolist())
                vectors = (fmpq_mat(null) * P).tolist()
                for vector in [v for v in vectors if any(v)][: 1 + len(null) - factor.degree()]:
                    rows = _spin(fmpq_mat(1, size, vector), generators)
                    if rows.nrows() < rank:
                        Q = rows.transpose() * (rows * rows.transpose()).inv() * rows
                        first, second = (P - Q, Q) if dual else (Q, P - Q)
                        return _refine(first, matrices, rng) + _refine(second, matrices, rng)
    return [P]


def _spin(rows: fmpq_mat, matrices: list[fmpq_mat]) -> fmpq_mat:
    """The smallest row space that holds `rows` and is closed under the matrices."""
    while rows.nrows() < rows.ncols():
        images = rows.tolist() + [row for M in in_time(matrices) for row in (rows * M).tolist()]
        echelon, rank = fmpq_mat(images).rref()
        if rank == rows.nrows():
            break
        rows = fmpq_mat(echelon.tolist()[:rank])
    return rows


def _at(p: fmpq_poly, matrix: fmpq_mat) -> fmpq_mat:
    one, value = identity(matrix.nrows()), 0 * matrix
    for coefficient in in_time(reversed(p.coeffs())):
        value = value * matrix + coefficient * one
    return value
