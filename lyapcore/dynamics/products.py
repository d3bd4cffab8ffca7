"""Compiled loops over long products of matrices, such as the derivatives of many steps."""

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.compiled import kernel

CANCELLED = 1e-15
"""Nothing but rounding is left of a row that is this much shorter than the terms that made it."""


@kernel()
def product(matrices: Floats) -> Floats:
    """The product of square matrices, the first acting first."""
    n = matrices.shape[1]
    result, spare = np.zeros((n, n)), np.zeros((n, n))
    for i in range(n):
        result[i, i] = 1.0
    for m in range(len(matrices)):
        for i in range(n):
            for j in range(n):
                spare[i, j] = 0.0
                for k in range(n):
                    spare[i, j] += matrices[m, i, k] * result[k, j]
        result, spare = spare, result
    return result


@kernel()
def carry_basis(matrices: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Carry orthonormal rows through A_m Q_m = Q_(m+1) R_m: the last rows, and every R_m.

    Where a singular A_m leaves nothing of a row, R_m has a 0, and an axis takes the row's place.
    """
    n = len(basis)
    old, new = basis.copy(), basis.copy()
    triangles, unused = np.zeros((len(matrices), n, n)), np.zeros((n, n))
    for m in range(len(matrices)):
        for j in range(n):
            gross = 0.0
            for i in range(n):
                new[j, i] = 0.0
                for k in range(n):
                    new[j, i] += matrices[m, i, k] * old[j, k]
                    gross += abs(matrices[m, i, k] * old[j, k])
            length = _orthogonalise(new, j, triangles[m])
            if length <= CANCELLED * gross:
                for axis in range(n):
                    for i in range(n):
                        new[j, i] = 1.0 if i == axis else 0.0
                    length = _orthogonalise(new, j, unused)
                    if 2 * n * length**2 > 1:
                        break
            else:
                triangles[m, j, j] = length
            for i in range(n):
                new[j, i] /= length
        old, new = new, old
    return old, triangles


@kernel(inline="always")
def _orthogonalise(rows: Floats, j: int, triangle: Floats) -> float:
    """Take the earlier rows out of row j, and note how much of each. The result is its length."""
    for repeat in range(2 * j):  # Gram-Schmidt twice is orthogonal to rounding
        k, overlap = repeat % j, 0.0
        for i in range(len(rows)):
            overlap += rows[k, i] * rows[j, i]
        for i in range(len(rows)):
            rows[j, i] -= overlap * rows[k, i]
        triangle[k, j] += overlap
    square = 0.0
    for i in range(len(rows)):
        square += rows[j, i] ** 2
    return np.sqrt(square)
