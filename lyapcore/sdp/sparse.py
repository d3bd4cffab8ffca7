"""The structure of sparse matrices: independent parts, good orders and dependent rows."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve
from scipy.linalg.lapack import dpstrf
from scipy.sparse import block_array, csr_array, diags_array, eye_array
from scipy.sparse.csgraph import connected_components

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.sdp.machine import require_memory

ROUNDING = 1e-11
"""A sum this much smaller than its terms has cancelled."""


def row_norms(matrix: csr_array) -> Floats:
    return np.sqrt(matrix.multiply(matrix).sum(axis=1))


def pattern(matrix: csr_array) -> csr_array:
    return csr_array(matrix != 0, dtype=float)


def product(left: csr_array, right: csr_array) -> csr_array:
    """The matrix product, with exact zeros where the terms cancel."""
    result = left @ right
    return csr_array(result.multiply(abs(result) > ROUNDING * (abs(left) @ abs(right))))


def components(matrix: csr_array) -> list[Indices]:
    """Split the rows into the smallest groups that share no column."""
    rows = matrix.shape[0]
    if rows == 0:
        return []
    graph = block_array([[None, matrix], [matrix.T, None]])
    labels = connected_components(graph, directed=False)[1][:rows]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def staircase(matrix: csr_array) -> tuple[Indices, Indices, Indices]:
    """Orders of the rows, and of the columns in use, that put many zeros above the first entries.

    The third array holds the place of each column's first entry. The shortest column goes last,
    with its rows, and so on with what is left.
    """
    by_column = matrix.tocsc()
    used = np.flatnonzero(np.diff(by_column.indptr))
    left = np.where(np.diff(by_column.indptr), np.diff(by_column.indptr), np.inf)
    steps = np.zeros(matrix.shape[0], np.intp)
    for step in range(len(used), 0, -1):
        column = left.argmin()
        left[column] = np.inf
        rows = by_column.indices[by_column.indptr[column] : by_column.indptr[column + 1]]
        for row in rows[steps[rows] == 0]:
            steps[row] = step
            left[matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]]] -= 1
    order = np.argsort(steps, kind="stable")
    first = np.minimum.reduceat(np.argsort(order)[by_column.indices], by_column.indptr[used])
    rising = np.argsort(first, kind="stable")
    return order, used[rising], first[rising]


def distinct_columns(matrix: csr_array) -> tuple[csr_array, csr_array]:
    """C and P whose product is the matrix, to rounding; no column of P has more than one entry.

    Columns that are multiples of each other share a column of C.
    """
    by_column = matrix.tocsc()
    used = np.flatnonzero(abs(by_column).sum(axis=0))
    by_column = by_column[:, used]
    sizes = abs(by_column).sum(axis=0)
    keys = np.random.default_rng(0).normal(size=matrix.shape[0]) @ by_column / sizes
    order = np.argsort(abs(keys))
    new = np.diff(abs(keys[order]), prepend=-1) > 1e-14
    kinds, models = (np.cumsum(new) - 1)[np.argsort(order)], order[new]
    multiples = np.copysign(sizes / sizes[models][kinds], keys * keys[models][kinds])
    C = csr_array(by_column[:, models])
    P = csr_array((multiples, (kinds, used)), shape=(len(models), matrix.shape[1]))
    if (abs(C @ P - matrix) > 1e-14 * abs(matrix)).nnz:  # Keys have met by chance.
        return csr_array(by_column), csr_array(eye_array(matrix.shape[1]))[used]
    return C, P


def entangled_rows(matrix: csr_array) -> NDArray[np.bool_]:
    """The rows that may take part in a combination that vanishes.

    A row that is alone in some column cannot, and without it others may be left alone.
    """
    entries = pattern(matrix)
    live = np.ones(matrix.shape[0], dtype=bool)
    while (alone := live & (entries @ (entries.T @ live == 1) > 0)).any():
        live &= ~alone
    return live


def dependencies(matrix: csr_array) -> tuple[Indices, csr_array]:
    """A largest set of independent rows, and for each other row a combination that vanishes."""
    norms = row_norms(matrix)
    dependent = list(np.flatnonzero(norms == 0))
    supports = [np.array([row]) for row in dependent]
    weights = [np.ones(1) for _ in dependent]
    suspects = np.flatnonzero(entangled_rows(matrix) & (norms > 0))
    unit = csr_array(diags_array(1 / norms[suspects]) @ matrix[suspects])
    for group in components(unit):
        if len(group) == 1:
            continue
        rows = suspects[group]
        for row, combination in _vanishing_combinations(unit[group]):
            support = np.flatnonzero(combination)
            dependent.append(rows[row])
            supports.append(rows[support])
            weights.append(combination[support] * norms[rows[row]] / norms[rows[support]])
    starts = np.cumsum([0, *map(len, supports)])
    combinations = csr_array(
        (np.concatenate([[], *weights]), np.concatenate([starts[:0], *supports]), starts),
        shape=(len(dependent), len(norms)),
    )
    return np.setdiff1d(np.arange(len(norms)), dependent), combinations


def _vanishing_combinations(unit: csr_array) -> list[tuple[int, Floats]]:
    """Dependencies among rows of length one, by pivoted Cholesky of their inner products."""
    require_memory(24 * unit.shape[0] ** 2, f"Finding the dependent rows among {unit.shape[0]:,}")
    inner = (unit @ unit.T).toarray(order="F")
    factor, pivots, rank, _ = dpstrf(inner, tol=1e-12, lower=True, overwrite_a=True)
    if rank == len(pivots):
        return []
    basis, others = pivots[:rank] - 1, pivots[rank:] - 1
    cholesky = np.asfortranarray(factor[:rank, :rank]), True
    unit = unit[:, np.unique(unit.indices)]
    spanning = unit[basis]
    found = []
    for chunk in np.array_split(others, 1 + len(others) * unit.shape[1] // 10**7):
        combinations = np.zeros((len(pivots), len(chunk)))
        combinations[chunk, np.arange(len(chunk))] = 1
        for _ in range(2):  # The second pass wins back the digits lost to the inner products.
            excess = spanning @ (unit.T @ combinations)
            combinations[basis] -= cho_solve(cholesky, excess, check_finite=False)
        combinations[abs(combinations) < 1e-13 * abs(combinations).max(axis=0)] = 0
        errors = abs(unit.T @ combinations).max(axis=0) / abs(combinations).max(axis=0)
        found += [(r, c) for r, c, e in zip(chunk, combinations.T, errors) if e < ROUNDING]
    return found
