"""The one way in which the checker shows a polynomial to be nonnegative on a set."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import fmpq

from lyapcore.checker.arithmetic import Polynomial, gram_matrix, quadratic_form
from lyapcore.checker.budget import STEP, limit, spend
from lyapcore.checker.decoding import (
    MOST_SQUARES,
    integer,
    listed,
    number,
    polynomial,
    require,
    sized,
)

Map = tuple[int, ...]
"""(g x)[i] is x[g[i] - 1], or -x[-g[i] - 1] if g[i] is negative."""


@dataclass(frozen=True)
class PhaseSpace:
    """A set that holds the trajectory, and the dynamics on it.

    If `boxed`, it lies in the unit box, apart from its last `loose` coordinates. A lifted flow has
    a `jacobian`, in the original variables; for any other it is that of the field.

    If `discrete`, the field is the image of each coordinate under a map. The entries of the `lost`
    ones mean nothing: their image is no polynomial, or in a flow they have a corner.
    """

    field: list[Polynomial]
    inequalities: list[Polynomial]
    equalities: list[Polynomial]
    boxed: bool
    loose: int = 0
    jacobian: list[list[Polynomial]] | None = None
    discrete: bool = False
    lost: tuple[int, ...] = ()

    @cached_property
    def x(self) -> list[Polynomial]:
        return Polynomial.variables(len(self.field))

    def read(self, data: Any) -> Polynomial:
        return polynomial(data, len(self.field))

    def change(self, V: Polynomial) -> Polynomial:
        """The rate of change of V along a flow; or its change in one iteration of a map."""
        degrees = V.exact.degrees()
        require(all(degrees[i] <= 0 for i in self.lost), "a function has no polynomial image")
        if self.discrete:
            return V.composed(self.field) - V
        return sum((f * V.derivative(i) for i, f in enumerate(self.field)), 0 * V)


def least(p: Polynomial, phase: PhaseSpace, decomposition: Any) -> fmpq:
    """A lower bound for p on the region: subtract what is plainly >= 0, and bound the rest."""
    size, zero = len(phase.field), 0 * p
    nonnegative, vanishing, total = list[Polynomial](), list[Polynomial](), zero
    for term in listed(decomposition["squares"]):
        g = phase.read(term["times"])
        nonnegative += [] if g in nonnegative else [g]
        total += g * sum_of_squares(term, phase)
    for h, multiplier in listed(decomposition["multiples"]):
        vanishing.append(phase.read(h))
        total += vanishing[-1] * phase.read(multiplier)

    positive = [unit(g) for g in [zero + 1, *phase.inequalities]]
    null = [unit(sign * h) for h in phase.equalities for sign in (1, -1)]
    maps = {
        tuple(integer(i, -size, size) for i in sized(symmetry, size))
        for symmetry in listed(decomposition["symmetries"])
    }
    for places in maps:
        require(0 not in places, "a symmetry is no signed permutation")
        require(
            all(unit(g.permuted(places)) in positive for g in nonnegative)
            and all(unit(h.permuted(places)) in null for h in vanishing),
            "a proof uses a constraint that is not known to hold",
        )
    if maps:
        p -= sum_of_images(total, maps) / len(maps)
    for h in map(unit, phase.equalities):
        if h.degree == 1 and [abs(c) for c in h.coefficients()] == [1, 1]:
            p = p.identified(h)

    constant = p.exact[(0,) * size]
    held = phase.boxed and max(p.exact.degrees()[size - phase.loose :], default=0) <= 0
    require(held or p == constant, "an identity on an unbounded set is not exact")
    return constant - sum(map(abs, (p - constant).coefficients()), fmpq(0))


def sum_of_images(p: Polynomial, maps: set[Map]) -> Polynomial:
    """The sum of p(g x) over the maps g.

    Substitution is slow, so partial sums are used again: one substitution of g into the sum over
    some maps h gives the sum over their products h g. It serves if all those are still to come.
    """
    identity = tuple(range(1, p.size + 1))
    partial = [([identity], p)]
    done, total = ([identity], p) if identity in maps else ([], 0 * p)
    left = maps - {identity}
    for g in sorted(maps, key=lambda g: sum(i != j for i, j in zip(g, identity))):
        for some, their_sum in reversed(partial) if g in left else ():
            spend(len(some) * (STEP + 100 * p.size))
            products = [tuple(g[i - 1] if i > 0 else -g[-i - 1] for i in h) for h in some]
            if len(left.intersection(products)) == len(products):
                left.difference_update(products)
                done, total = done + products, total + their_sum.permuted(g)
                break
        if identity in maps and len(done) >= 2 * len(partial[-1][0]):
            partial.append((done, total))
    return total


def sum_of_squares(term: Any, phase: PhaseSpace) -> Polynomial:
    """The sum over r of weights[r] * (factor[r] . basis)^2. Short rows are padded with zeros."""
    order = max(len(listed(term["basis"])), len(listed(term["factor"])))
    limit(order, MOST_SQUARES, "rows in a Gram matrix")
    basis = [phase.read(b) for b in term["basis"]]
    rows = [[number(c) for c in listed(row)] for row in term["factor"]]
    weights = [number(w) for w in sized(term["weights"], len(rows))]
    require(all(w >= 0 for w in weights), "a square has a negative weight")
    require(all(len(row) <= len(basis) for row in rows), "a part is missing or left over")
    if not (rows and basis):
        return 0 * phase.x[0]
    return quadratic_form(gram_matrix(rows, weights, len(basis)), basis)


def unit(p: Polynomial) -> Polynomial:
    return p / abs(p.exact.leading_coefficient()) if p else p
