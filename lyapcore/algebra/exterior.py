"""Interior and exterior products of k-vectors whose components are polynomials."""

from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import Any

from flint import fmpq_mat

from lyapcore.algebra.polynomials import Polynomial

Multivector = dict[tuple[int, ...], Polynomial]
"""The component along each increasing tuple of directions."""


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
    parts = [contract(row, contract(e, y)) for row, e in zip(form.tolist(), _units(form.nrows()))]
    return _collect(term for part in parts for term in part.items())


def plucker(y: Multivector, n: int) -> list[Polynomial]:
    """The quadrics that vanish if and only if y is a blade: each vector within it wedges to 0."""
    k, units, relations = len(next(iter(y))), _units(n), list[Polynomial]()
    for directions in combinations(range(n), k - 1) if k else ():
        vector = y
        for i in directions:
            vector = contract(units[i], vector)
        relations += wedge([vector.get((i,), 0) for i in range(n)], y).values()
    return relations


def _units(n: int) -> list[list[int]]:
    return [[int(i == j) for j in range(n)] for i in range(n)]


def _collect(terms: Iterable[tuple[tuple[int, ...], Polynomial]]) -> Multivector:
    collected: Multivector = {}
    for directions, component in terms:
        if component:
            collected[directions] = collected.get(directions, 0) + component
    return collected
