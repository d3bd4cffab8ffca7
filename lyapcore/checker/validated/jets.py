"""Taylor models, or jets: polynomials in a few variables u, each with a radius.

A jet encloses every function that is within its radius of its polynomial wherever all the complex
u_j have size at most 1. It is a row of an array: the coefficients by rising degree, the radius, and
then for each degree g up to one past the highest, a bound on the terms of degree g or more.
"""

from functools import lru_cache
from itertools import product
from math import comb, prod
from typing import NamedTuple

import numpy as np

from lyapcore.checker.validated.floats import (
    EPS,
    Ball,
    Floats,
    Integers,
    add,
    expansion,
    flat,
    inner,
    size,
    up,
    value,
)

unsigned = np.uint64
"""Such an index spares Numba a test for negative ones."""


class Algebra(NamedTuple):
    """The monomials up to some degree, and their products.

    Attributes:
        powers: The exponents of each monomial. Number 1 + j is u_j.
        pairs: A row (a, b, c) for each product a b = c, by the rising degree of c.
        binomials: For each pair, the coefficient of a(x) b(y) in c(x + y).
        monomials_below, pairs_below: How many there are below each degree.
    """

    degree: int
    powers: Integers
    pairs: np.ndarray
    binomials: Floats
    monomials_below: Integers
    pairs_below: Integers


@lru_cache(maxsize=32)
def algebra(variables: int, degree: int) -> Algebra:
    every = product(range(degree + 1), repeat=variables)
    powers = sorted((p for p in every if sum(p) <= degree), key=lambda p: (sum(p), p[::-1]))
    place, pairs, binomials = {p: i for i, p in enumerate(powers)}, [], []
    for c in powers:
        for a in product(*(range(e + 1) for e in c)):
            pairs.append((place[a], place[tuple(e - f for e, f in zip(c, a))], place[c]))
            binomials.append(prod(map(comb, c, a)))
    degrees, table = np.array([*map(sum, powers)]), np.array(pairs, np.uint32)
    return Algebra(
        degree,
        np.array(powers, np.int64).reshape(len(powers), variables),
        table,
        np.array(binomials, float),
        np.searchsorted(degrees, range(degree + 2)).astype(np.int64),
        np.searchsorted(degrees[table[:, 2]], range(degree + 2)).astype(np.int64),
    )


@inner
def blank(count: int, ring: Algebra) -> Floats:
    """Room for so many jets, which are not yet set."""
    return np.empty((count, len(ring.powers) + ring.degree + 3))


@flat
def seal(J: Floats, ring: Algebra, out: int, degree: int) -> None:
    """Finish a row whose coefficients are set up to that degree. The higher ones are zero."""
    M, total = len(ring.powers), 0.0
    for m in range(ring.monomials_below[degree + 1], M):
        J[out, unsigned(m)] = 0
    for g in range(degree + 1, ring.degree + 2):
        J[out, unsigned(M + 1 + g)] = 0
    for g in range(degree, -1, -1):
        for m in range(ring.monomials_below[g], ring.monomials_below[g + 1]):
            total += abs(J[out, unsigned(m)])
        J[out, unsigned(M + 1 + g)] = up(total)


@flat
def constant(J: Floats, ring: Algebra, out: int, c: Ball) -> None:
    J[out, 0], J[out, len(ring.powers)] = c
    seal(J, ring, out, 0)


@flat
def disc(J: Floats, ring: Algebra, a: int) -> Ball:
    """A ball that holds all the values of a jet."""
    M = len(ring.powers)
    return J[a, 0], up(J[a, M] + J[a, M + 2])


@flat
def linear(J: Floats, ring: Algebra, out: int, c: Ball, a: int, b: int, degree: int) -> None:
    """out = c a + b, cut off past that degree."""
    M = len(ring.powers)
    cut_a, cut_b = J[a, M + 2 + degree], J[b, M + 2 + degree]
    rounding = 2 * EPS * (abs(c[0]) * J[a, M + 1]) + EPS * J[b, M + 1]
    J[out, M] = up(size(c) * (J[a, M] + cut_a) + c[1] * J[a, M + 1] + J[b, M] + cut_b + rounding)
    for m in range(ring.monomials_below[degree + 1]):
        J[out, m] = c[0] * J[a, m] + J[b, m]
    seal(J, ring, out, degree)


@flat
def convolve(
    J: Floats, ring: Algebra, out: int, a: int, b: int, count: int, rise: int, degree: int
) -> None:
    """out = the sum over j < count of (1 + rise j) J[a + j] J[b - j], cut off past that degree."""
    M, radius = len(ring.powers), 0.0
    for m in range(ring.monomials_below[degree + 1]):
        J[out, m] = 0
    for p in range(ring.pairs_below[degree + 1]):
        left, right, total = ring.pairs[p, 0], ring.pairs[p, 1], 0.0
        for j in range(count):
            term = J[unsigned(a + j), left] * J[unsigned(b - j), right]
            total += (1 + rise * j) * term if rise else term
        J[out, ring.pairs[p, 2]] += total
    for j in range(count):
        weight, x, y = 1 + rise * j, unsigned(a + j), unsigned(b - j)
        lost = J[x, M] * (J[y, M + 1] + J[y, M]) + J[x, M + 1] * J[y, M]
        for g in range(degree + 2):  # Degree g or more in one factor, and the rest in the other.
            lost += J[x, unsigned(M + 1 + g)] * J[y, unsigned(M + 2 + degree - g)]
        radius += weight * (lost + (count * M + 1) * EPS * (J[x, M + 1] * J[y, M + 1]))
    J[out, M] = up(radius)
    seal(J, ring, out, degree)


@inner
def compose(J: Floats, ring: Algebra, out: int, function: int, a: int, spare: int) -> None:
    """out = function(a), by Taylor's theorem about a's constant term. It uses two spare rows."""
    M, degree, values = len(ring.powers), ring.degree, disc(J, ring, a)
    if degree == 0:
        constant(J, ring, out, value(function, values))
        return
    series = expansion(function, (values[0], 0.0), degree)
    offset, scaled = spare, spare + 1
    for m in range(M + 1):
        J[offset, m] = J[a, m] if m else 0.0
    seal(J, ring, offset, degree)
    constant(J, ring, out, (0.0, size(expansion(function, values, degree + 1)[degree + 1])))
    for k in range(degree, -1, -1):
        convolve(J, ring, scaled, out, offset, 1, 0, degree)
        for m in range(1, M):
            J[out, m] = J[scaled, m]
        J[out, 0], J[out, M] = add((J[scaled, 0], J[scaled, M]), series[k])
        seal(J, ring, out, degree)
