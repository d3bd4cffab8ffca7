"""Exterior algebra: how a linear map or ODE acts on k-vectors, and their products.

Rows and columns follow the k-element subsets of the indices in lexicographic order, as in the
appendix of J. P. Parker and D. Goluskin, arXiv:2510.14870.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import combinations
from math import comb, prod
from numbers import Integral
from typing import Any

import numpy as np
from flint import fmpq_mat
from numpy.typing import NDArray

from lyapcore.algebra.polynomials import Polynomial
from lyapcore.algebra.subspaces import identity
from lyapcore.errors import InputError, TooLargeError

_MAX_ENTRIES = 10**8
_MAX_EXACT_ENTRIES = 4 * 10**6
Multivector = dict[tuple[int, ...], Polynomial]
"""The component along each increasing tuple of directions."""


def additive_compound(A: Any, k: int) -> Any:
    """A^[k], the derivative of (I + hA)^(k) at h = 0. Its eigenvalues are sums of k of A's.

    A SymPy matrix gives a SymPy matrix. Nested lists and arrays, which may be stacks of shape
    (..., n, n) and may hold exact objects such as fractions or polynomials, give an array.

    >>> lc.additive_compound([[1, 0, 0], [0, 2, 0], [0, 0, 4]], 2).diagonal().tolist()
    [3, 5, 6]
    """
    return _compound(_additive, A, k)


def multiplicative_compound(A: Any, k: int) -> Any:
    """A^(k), the matrix of the k by k minors of A. Its eigenvalues are products of k of A's.

    It takes and returns the same kinds of matrix as `additive_compound`. Integers stay exact.

    >>> lc.multiplicative_compound([[1, 2], [3, 4]], 2).tolist()  # the determinant
    [[-2]]
    """
    return _compound(_multiplicative, A, k)


def _compound(form: Callable[[NDArray[Any], int], NDArray[Any]], A: Any, k: int) -> Any:
    is_sympy = getattr(A, "is_Matrix", False)
    if is_sympy and not hasattr(A, "tolist"):
        A = A.as_explicit()
    matrix = _square(np.array(A.tolist(), dtype=object) if is_sympy else A)
    n = matrix.shape[-1]
    if not isinstance(k, Integral) or isinstance(k, bool) or not 1 <= k <= n:
        raise InputError(f"k must be an integer from 1 to {n}, the matrix's size, but is {k!r}.")
    entries = prod(matrix.shape[:-2]) * comb(n, k) ** 2
    if entries > (_MAX_EXACT_ENTRIES if matrix.dtype == object else _MAX_ENTRIES):
        raise TooLargeError(
            f"Compound {k} of a {n} by {n} matrix has {comb(n, k)} rows, which is too many to "
            f"store. Choose k nearer to 1 or to {n}, or pass fewer matrices at once."
        )
    result = form(matrix.reshape(-1, n, n), int(k))
    result = result.reshape(matrix.shape[:-2] + result.shape[1:])
    return type(A)(result.tolist()) if is_sympy else result


def _square(A: Any) -> NDArray[Any]:
    try:
        matrix = _polynomial_array(A) if _lists_polynomials(A) else np.asarray(A)
    except (ValueError, TypeError):
        raise InputError("The matrix has rows of different lengths. Give a square one.") from None
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise InputError(f"The matrix must be square, but its shape is {matrix.shape}.")
    if matrix.dtype.kind not in "biufcO":
        raise InputError(f"The matrix must hold numbers, but its type is {matrix.dtype}.")
    return matrix


def _lists_polynomials(A: Any) -> bool:
    rows = A if isinstance(A, list | tuple) else ()
    return any(isinstance(a, Polynomial) for r in rows if isinstance(r, list | tuple) for a in r)


def _polynomial_array(rows: Any) -> NDArray[Any]:
    """Left to itself, NumPy would take each polynomial for the list of its monomials."""
    return np.stack([np.fromiter(row, dtype=object) for row in rows])


def _exactly(
    form: Callable[[NDArray[Any], int], NDArray[Any]], A: NDArray[Any], k: int
) -> NDArray[Any]:
    """A compound of machine integers by way of Python's, which cannot overflow."""
    result = form(A.astype(object) + 0, k)
    try:
        return result.astype(np.int64)
    except OverflowError:
        return result


def _additive(A: NDArray[Any], k: int) -> NDArray[Any]:
    if A.dtype.kind in "biu":
        return _exactly(_additive, A, k)
    n = A.shape[-1]
    place = {subset: i for i, subset in enumerate(combinations(range(n), k))}
    result = np.zeros((*A.shape[:-2], len(place), len(place)), dtype=A.dtype)
    if A.dtype == object:
        result[...] = 0 * A[..., :1, :1]  # The zero of the entries' own ring.
    for subset, row in place.items():
        result[..., row, row] = A[..., subset, subset].sum(axis=-1)
        for position, i in enumerate(subset):
            rest = subset[:position] + subset[position + 1 :]
            for j in set(range(n)).difference(subset):
                other = tuple(sorted((*rest, j)))
                result[..., row, place[other]] = (-1) ** (position + other.index(j)) * A[..., i, j]
    return result


def _multiplicative(A: NDArray[Any], k: int) -> NDArray[Any]:
    if A.dtype.kind in "biu":
        return _exactly(_multiplicative, A, k)
    if k == 1:
        return A.copy()
    subsets = list(combinations(range(A.shape[-1]), k))
    result = np.empty((*A.shape[:-2], len(subsets), len(subsets)), dtype=A.dtype)
    if A.dtype == object:
        for matrix, minors in zip(A, result):
            minor = _exact_minors(matrix)
            for i, j in np.ndindex(minors.shape):
                minors[i, j] = minor(subsets[i], subsets[j])
        return result
    columns = np.array(subsets)
    for i, rows in enumerate(subsets):
        result[..., i, :] = np.linalg.det(A[..., rows, :][..., columns].swapaxes(-3, -2))
    return result


def _exact_minors(A: NDArray[Any]) -> Callable[[tuple[int, ...], tuple[int, ...]], Any]:
    """Laplace's expansion, which needs no division, sharing the smaller minors."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        if len(rows) == 1:
            return A[rows[0], columns[0]]
        return sum(
            (-1) ** place * A[rows[0], j] * minor(rows[1:], columns[:place] + columns[place + 1 :])
            for place, j in enumerate(columns)
        )

    return minor


def contract(covector: Sequence[Any], y: Multivector) -> Multivector:
    """It vanishes if and only if y is made of vectors that the covector annihilates."""
    return _collect(
        (s[:place] + s[place + 1 :], (-1) ** place * covector[i] * c)
        for s, c in y.items()
        for place, i in enumerate(s)
    )


def wedge(vector: Sequence[Any], y: Multivector) -> Multivector:
    return _collect(
        (tuple(sorted((i, *s))), (-1) ** sum(j < i for j in s) * v * c)
        for s, c in y.items()
        for i, v in enumerate(vector)
        if i not in s
    )


def contract_twice(form: fmpq_mat, y: Multivector) -> Multivector:
    """Contraction with a 2-form. On a blade it vanishes if and only if the blade is isotropic."""
    parts = [
        contract(row, contract(e, y))
        for row, e in zip(form.tolist(), identity(form.nrows()).tolist())
    ]
    return _collect(term for part in parts for term in part.items())


def plucker(y: Multivector, n: int) -> list[Polynomial]:
    """The quadrics that vanish if and only if y is a blade: each vector within it wedges to 0."""
    k, units, relations = len(next(iter(y))), identity(n).tolist(), list[Polynomial]()
    for directions in combinations(range(n), k - 1) if k else ():
        vector = y
        for i in directions:
            vector = contract(units[i], vector)
        relations += wedge([vector.get((i,), 0) for i in range(n)], y).values()
    return relations


def _collect(terms: Iterable[tuple[tuple[int, ...], Polynomial]]) -> Multivector:
    collected: Multivector = {}
    for directions, component in terms:
        if component:
            collected[directions] = collected.get(directions, 0) + component
    return collected
