"""The checker's part for restricted sets of k-vectors. docs/checker.md gives the argument.

A certificate only names a restriction. Its equalities are built here, and its hypotheses checked.
"""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

from flint import fmpq_mat

from lyapcore.checker.arithmetic import Polynomial, pay_for_products
from lyapcore.checker.budget import Height
from lyapcore.checker.decoding import number, require, sized

MOST_DIRECTIONS = 16

Multivector = dict[tuple[int, ...], Any]
Relations = Callable[[Sequence[Polynomial]], list[Polynomial]]
"""The equalities that hold for a k-vector with these components."""


def contract(covector: Sequence[Any], y: Multivector) -> Multivector:
    result: Multivector = {}
    for subset, component in y.items():
        for place, i in enumerate(subset):
            rest = subset[:place] + subset[place + 1 :]
            result[rest] = result.get(rest, 0) + (-1) ** place * covector[i] * component
    return result


def wedge(vector: Sequence[Any], y: Multivector) -> Multivector:
    result: Multivector = {}
    for subset, component in y.items():
        for i in set(range(len(vector))) - set(subset):
            more = tuple(sorted((*subset, i)))
            result[more] = result.get(more, 0) + (-1) ** more.index(i) * vector[i] * component
    return result


def hamiltonian_form(data: Any, Df: list[list[Polynomial]]) -> fmpq_mat:
    """A constant symplectic form that the linearised flow preserves."""
    n = len(Df)
    form = fmpq_mat([[number(c) for c in sized(row, n)] for row in sized(data, n)])
    pay_for_products(n, Height.of(form.entries()) ** n)
    require(form == -form.transpose() and form.det() != 0, "the form is not symplectic")
    S = [[sum(form[i, m] * Df[m][j] for m in range(n)) for j in range(n)] for i in range(n)]
    symmetric = all(S[i][j] == S[j][i] for i in range(n) for j in range(i))
    require(symmetric, "the flow does not preserve the symplectic form")
    return form


def squared_volume(gradients: list[list[Polynomial]], n: int, zero: Polynomial) -> Polynomial:
    """It is positive exactly where the gradients are independent."""
    blade: Multivector = {(): zero + 1}
    for gradient in gradients:
        blade = wedge(sized(gradient, n), blade)
    return sum((component * component for component in blade.values()), zero)


def relations(
    n: int, k: int, blades: bool, form: fmpq_mat | None, gradients: list[list[Polynomial]]
) -> Relations:
    """Plücker's relations, isotropy and tangency, as far as they are asked for."""
    units = [[int(i == j) for j in range(n)] for i in range(n)]

    def build(z: Sequence[Polynomial]) -> list[Polynomial]:
        y: Multivector = dict(zip(combinations(range(n), k), z))
        found: list[Polynomial] = []
        for subset in combinations(range(n), k - 1) if blades and k else ():
            vector = y
            for i in subset:
                vector = contract(units[i], vector)
            found += wedge([vector[(i,)] for i in range(n)], y).values()
        if form is not None:
            parts = [contract(row, contract(unit, y)) for row, unit in zip(form.tolist(), units)]
            found += [sum(part[subset] for part in parts) for subset in parts[0]]
        for gradient in gradients:
            found += contract([p.extended(z[0].size) for p in gradient], y).values()
        return found

    return build
