"""FLINT's polynomials and matrices, with every operation charged to the budget.

The rules have no other way to compute with polynomials, so none of their steps goes uncounted.
Each method estimates its cost, and then leaves the arithmetic to FLINT.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from math import comb, prod
from typing import Any

from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx, fmpz, fmpz_mpoly_ctx

from lyapcore.checker.budget import STEP, Height, hold, spend


def ring(size: int) -> fmpq_mpoly_ctx:
    """The variables are named x0, x1, ..., so a larger ring takes in a smaller one by name."""
    return fmpq_mpoly_ctx.get(("x", size), "deglex")


class Polynomial:
    """The polynomial `exact` in `size` variables. `height` bounds its coefficients."""

    __slots__ = ("__weakref__", "exact", "height", "size")
    __hash__ = object.__hash__

    def __init__(self, exact: fmpq_mpoly, size: int, height: Height | None = None) -> None:
        self.exact, self.size = exact, size
        self.height = height or Height.of(exact.coeffs())
        hold(self, 500 + _bytes(len(exact), size, self.height))

    @classmethod
    def variables(cls, size: int) -> list[Polynomial]:
        spend(size * STEP)
        return [cls(x, size) for x in ring(size).gens()]

    def __len__(self) -> int:
        return len(self.exact)

    @property
    def degree(self) -> int:
        return max(int(self.exact.total_degree()), 0)

    def coefficients(self) -> list[fmpq]:
        self._pay(STEP + self.height.cost(self.height), 2 * len(self), self.height)
        return self.exact.coeffs()

    def monomials(self) -> Iterator[tuple[int, ...]]:
        spend(len(self) * self.size * STEP // 10)
        return map(self.exact.monomial, range(len(self)))

    def __eq__(self, other: Any) -> bool:
        spend(len(self) * (self.size + self.height.words))
        return bool(self.exact == (other.exact if isinstance(other, Polynomial) else other))

    def __add__(self, other: Polynomial | fmpq | int) -> Polynomial:
        other = self._promoted(other)
        height = self.height + other.height
        self._pay(height.cost(height), len(self) + len(other), height)
        return Polynomial(self.exact + other.exact, self.size, height)

    def __mul__(self, other: Polynomial | fmpq | int) -> Polynomial:
        other = self._promoted(other)
        height, pairs = self.height * other.height, len(self) * len(other)
        terms = min(pairs, comb(self.size + self.degree + other.degree, self.size))
        spend(pairs * (self.size + self.height.cost(other.height)))
        self._pay(height.cost(height), terms, height)
        return Polynomial(self.exact * other.exact, self.size, height)

    def __neg__(self) -> Polynomial:
        self._pay(0, len(self), self.height)
        return Polynomial(-self.exact, self.size, self.height)

    def __sub__(self, other: Polynomial | fmpq | int) -> Polynomial:
        return self + -other

    def __rsub__(self, other: fmpq | int) -> Polynomial:
        return -self + other

    def __truediv__(self, divisor: fmpq | fmpz | int) -> Polynomial:
        return self * (1 / fmpq(divisor))

    __radd__ = __add__
    __rmul__ = __mul__

    def derivative(self, i: int) -> Polynomial:
        height = self.height * Height(fmpz(self.degree), fmpz(1))
        self._pay(height.cost(height), len(self), height)
        return Polynomial(self.exact.derivative(i), self.size, height)

    def extended(self, size: int) -> Polynomial:
        """The same polynomial, with more variables after its own."""
        spend((len(self) + 10) * 10 * size * self.size, _bytes(len(self), size, self.height))
        return Polynomial(self.exact.project_to_context(ring(size)), size, self.height)

    def permuted(self, places: Sequence[int]) -> Polynomial:
        """x -> p(g x), where g is a signed permutation, or any such map, counted from 1."""
        x = ring(self.size).gens()
        self._pay(10 * self.size**2, len(self) + 10, self.height)
        image = self.exact.compose(*(x[i - 1] if i > 0 else -x[-i - 1] for i in places))
        return Polynomial(image, self.size, self.height)

    def identified(self, h: Polynomial) -> Polynomial:
        """With v or -v in place of u, where h is u - v or u + v. That only merges terms."""
        power = max(e for e, d in zip(self.exact.degrees(), h.exact.degrees()) if d > 0)
        steps = len(self) * (1 + int(power))
        self._pay(self.height.cost(self.height), steps, self.height)
        return Polynomial(self.exact % h.exact, self.size, self.height)

    def over_leading_term(self, h: Polynomial) -> Polynomial:
        """The terms that the leading term of h divides, divided by it."""
        monomial = ring(self.size).from_dict({h.exact.monomial(0): 1})
        self._pay(self.size + self.height.cost(self.height), len(self), self.height)
        return Polynomial(self.exact // monomial, self.size) / h.exact.leading_coefficient()

    def moved(self, coordinates: Sequence[Polynomial]) -> Polynomial:
        """With coordinates[i] = c_i + r_i x_i in place of each x_i."""
        expansions = [prod(int(e) + 1 for e in monomial) for monomial in self.monomials()]
        lines = Height.of([fmpq(1), *(c for u in coordinates for c in u.coefficients())])
        height = self.height * lines**self.degree
        spend(sum(expansions) * (self.size + height.cost(height)) * (1 + self.degree))
        terms = min(sum(expansions), comb(self.size + self.degree, self.size))
        self._pay(STEP, terms, height)
        return Polynomial(self.exact.compose(*(u.exact for u in coordinates)), self.size)

    def composed(self, images: Sequence[Polynomial]) -> Polynomial:
        """With any polynomial images[i] in place of each x_i. Each product pays for itself."""
        one, terms = self._promoted(1), [*zip(self.monomials(), self.coefficients())]
        powers = [[one] for _ in images]

        def term(t: int) -> Polynomial:
            monomial, coefficient = terms[t]
            result = one * coefficient
            for known, image, e in zip(powers, images, map(int, monomial), strict=True):
                while len(known) <= e:
                    known.append(known[-1] * image)
                result = result * known[e] if e else result
            return result

        return added(term, 0, len(terms)) if terms else self

    def _promoted(self, other: Polynomial | fmpq | int) -> Polynomial:
        if isinstance(other, Polynomial):
            return other
        c = fmpq(other)
        return Polynomial(self.exact.context().constant(c), self.size, Height(abs(c.p), c.q))

    def _pay(self, each: int, terms: int, height: Height) -> None:
        """For a result of so many terms, at `each` unit of work a term."""
        spend(10 * STEP + (terms + 1) * each, _bytes(terms, self.size, height))


def pay_for_products(order: int, height: Height) -> None:
    """For a product, or a determinant, of square matrices with such entries."""
    work = order**3 * height.words // 2 + order**2 * (STEP + 10 * height.cost(height))
    spend(work, order**2 * (32 + 8 * height.words))


def inverse(matrix: fmpq_mat) -> list[list[fmpq]]:
    """The rows of the inverse. Each entry is a quotient of two determinants."""
    minors = Height.of(matrix.entries()) ** matrix.nrows()
    pay_for_products(matrix.nrows(), minors * minors)
    return matrix.inv().tolist()


def gram_matrix(rows: list[list[fmpq]], weights: list[fmpq], width: int) -> fmpq_mat:
    """F' diag(weights) F, where F has these rows, padded with zeros."""
    entries = Height.of(c for row in rows for c in row)
    pay_for_products(max(len(rows), width), entries * Height.of(weights))
    factor = fmpq_mat([row + [0] * (width - len(row)) for row in rows])
    weighted = [[w * c for c in row] + [0] * (width - len(row)) for w, row in zip(weights, rows)]
    return factor.transpose() * fmpq_mat(weighted)


def quadratic_form(gram: fmpq_mat, basis: Sequence[Polynomial]) -> Polynomial:
    """b' G b for a symmetric G: the sum over i of b_i (G_ii b_i + 2 G_ij b_j for each j < i).

    It is added up in integers, which spares FLINT a greatest common divisor at every step.
    """
    size, (G, denominator) = basis[0].size, gram.numer_denom()
    common = Height.of(c for b in basis for c in b.coefficients())
    height = Height(common.norm, fmpz(1))
    integers, whole = fmpz_mpoly_ctx.get(("x", size), "deglex"), list[Any]()
    spend(0, _bytes(sum(map(len, basis)), size, height))
    for b in basis:
        terms = zip(b.monomials(), b.coefficients())
        spend(len(b) * common.cost(common))
        whole.append(integers.from_dict({m: (c * common.denominator).p for m, c in terms}))

    def row(i: int) -> Polynomial:
        c = [2 * G[i, j] for j in range(i)] + [G[i, i]]
        wide = Height(max(map(abs, c)), fmpz(1)) * height
        terms = sum(map(len, whole[: i + 1]))
        spend(
            terms * (2 * STEP + size * len(c).bit_length() + wide.cost(height)),
            _bytes(terms, size, wide),
        )
        bracket = added(lambda j: c[j] * whole[j], 0, i + 1)
        return Polynomial(whole[i], size, height) * Polynomial(bracket, size, wide)

    total = added(row, 0, len(basis))
    exact = Polynomial(fmpq_mpoly(total.exact, ring(size)), size, total.height)
    return exact / (denominator * common.denominator**2)


def added(term: Callable[[int], Any], start: int, stop: int) -> Any:
    """The sum of some terms, by halves: adding one at a time would copy a long total each time."""
    middle = (start + stop) // 2
    return added(term, start, middle) + added(term, middle, stop) if middle > start else term(start)


def _bytes(terms: int, size: int, height: Height) -> int:
    return terms * (size + 32 + 8 * height.words)
