"""The one way in which the checker shows a polynomial to be nonnegative on a set."""

from dataclasses import dataclass
from typing import Any

from flint import fmpq, fmpq_mat
from flint import fmpq_mpoly as Polynomial

from lyapcore.checker.decoding import (
    MOST_SQUARES,
    integer,
    listed,
    number,
    polynomial,
    require,
    sized,
)


@dataclass(frozen=True)
class PhaseSpace:
    """A set that holds the trajectory, and the flow on it. If `boxed`, it lies in the unit box."""

    field: list[Polynomial]
    inequalities: list[Polynomial]
    equalities: list[Polynomial]
    boxed: bool

    @property
    def x(self) -> tuple[Polynomial, ...]:
        return self.field[0].context().gens()

    def read(self, data: Any) -> Polynomial:
        return polynomial(data, len(self.field))

    def change(self, V: Polynomial) -> Polynomial:
        """The rate of change of V along the dynamics."""
        return sum((f * V.derivative(i) for i, f in enumerate(self.field)), 0 * V)


def least(p: Polynomial, phase: PhaseSpace, decomposition: Any) -> fmpq:
    """A lower bound for p on the region: subtract what is plainly >= 0, and bound the rest."""
    x, zero = phase.x, 0 * p
    nonnegative, vanishing, total = [], [], zero
    for term in listed(decomposition["squares"]):
        nonnegative.append(phase.read(term["times"]))
        total += nonnegative[-1] * sum_of_squares(term, phase)
    for h, multiplier in listed(decomposition["multiples"]):
        vanishing.append(phase.read(h))
        total += vanishing[-1] * phase.read(multiplier)

    positive = [unit(g) for g in [zero + 1, *phase.inequalities]]
    null = [unit(sign * h) for h in phase.equalities for sign in (1, -1)]
    for symmetry in listed(decomposition["symmetries"]):
        places = [integer(i, -len(x), len(x)) for i in sized(symmetry, len(x))]
        require(0 not in places, "a symmetry is no signed permutation")
        gx = [x[i - 1] if i > 0 else -x[-i - 1] for i in places]
        require(
            all(unit(g.compose(*gx)) in positive for g in nonnegative)
            and all(unit(h.compose(*gx)) in null for h in vanishing),
            "a proof uses a constraint that is not known to hold",
        )
        p -= total.compose(*gx) / len(decomposition["symmetries"])
    for h in map(unit, phase.equalities):
        if h.total_degree() == 1 and [abs(c) for c in h.coeffs()] == [1, 1]:
            p %= h  # Where u = v or u = -v, one replaces the other. That only merges terms.

    constant = p(*[fmpq(0)] * len(x))
    require(phase.boxed or p == constant, "an identity on an unbounded set is not exact")
    return constant - sum((abs(c) for c in (p - constant).coeffs()), fmpq(0))


def sum_of_squares(term: Any, phase: PhaseSpace) -> Polynomial:
    """The sum over r of weights[r] * (factor[r] . basis)^2. Short rows are padded with zeros."""
    basis = [phase.read(b) for b in listed(term["basis"], MOST_SQUARES)]
    rows = [[number(c) for c in listed(row)] for row in listed(term["factor"], MOST_SQUARES)]
    rows = [row + [fmpq(0)] * (len(basis) - len(row)) for row in rows]
    weights = [number(w) for w in sized(term["weights"], len(rows))]
    require(all(w >= 0 for w in weights), "a square has a negative weight")
    weighted = [[w * c for c in sized(row, len(basis))] for w, row in zip(weights, rows)]
    gram = (fmpq_mat(rows).transpose() * fmpq_mat(weighted)).tolist()
    products = [0 * phase.x[0]]
    for i, row in enumerate(gram):
        terms = [2 * c * b for c, b in zip(row, basis[:i])]
        products.append(basis[i] * added([*terms, row[i] * basis[i]]))
    return added(products)


def added(terms: list[Polynomial]) -> Polynomial:
    """The sum, by halves: adding one at a time would copy a long total again and again."""
    half = len(terms) // 2
    return added(terms[:half]) + added(terms[half:]) if half else terms[0]


def unit(p: Polynomial) -> Polynomial:
    return p if p.is_zero() else p / abs(p.leading_coefficient())
