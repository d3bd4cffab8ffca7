"""Monomial bases with a separate degree for each group of variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate, combinations_with_replacement, product
from math import comb, prod

import numpy as np
from numpy.typing import NDArray

from lyapcore.algebra.groups import Group, SignedPermutation
from lyapcore.algebra.polynomials import Exponents, Indices, Polynomial

Codes = NDArray[np.uint64]
Degree = tuple[int, ...]
"""One degree for each group of variables."""


@dataclass(frozen=True)
class Space:
    """The span of the monomials whose degrees, group by group, are among `degrees`.

    >>> from lyapcore.sos import Space
    >>> linear = Space.up_to([2], [1])
    >>> linear.monomials().tolist()  # the exponents of 1, x and y
    [[0, 0], [1, 0], [0, 1]]
    >>> linear.products().dimension  # the polynomials of degree 2 or less
    6
    >>> linear.having([(2,)]).dimension  # x^2, x y and y^2
    3
    >>> linear.having([(2,)]).filled() == linear.products()
    True
    """

    sizes: tuple[int, ...]
    degrees: frozenset[Degree]

    @classmethod
    def up_to(cls, sizes: Sequence[int], degree: Sequence[int], total: int | None = None) -> Space:
        """Degree at most degree[i] in the sizes[i] variables of group i, and `total` in all."""
        below = product(*(range(d + 1 if size else 1) for size, d in zip(sizes, degree)))
        return cls(tuple(sizes), frozenset(d for d in below if total is None or sum(d) <= total))

    def having(self, degrees: Iterable[Degree]) -> Space:
        """The space with the same groups of variables, and just these degrees in them."""
        return Space(self.sizes, frozenset(degrees))

    def filled(self) -> Space:
        """This space with every lower degree added."""
        return self.having(d for top in self.degrees for d in self.up_to(self.sizes, top).degrees)

    def products(self) -> Space:
        """The span of the products of two members."""
        return self.having(_add(a, b) for a in self.degrees for b in self.degrees)

    def multipliers(self, p: Polynomial) -> Space:
        """The monomials whose product with `p` lies in this space."""
        steps = self.degrees_of(p)
        lower = self.filled().degrees
        return self.having(d for d in lower if all(_add(d, s) in self.degrees for s in steps))

    def degrees_of(self, p: Polynomial) -> set[Degree]:
        return {tuple(int(sum(m[run])) for run in self.runs) for m in p.monoms()}

    @property
    def runs(self) -> list[slice]:
        """Where each group lies among the variables."""
        return [slice(end - size, end) for size, end in zip(self.sizes, accumulate(self.sizes))]

    @property
    def dimension(self) -> int:
        return sum(
            prod(comb(size + d - 1, d) if d else 1 for size, d in zip(self.sizes, degree))
            for degree in self.degrees
        )

    def monomials(self) -> Exponents:
        """The basis, in order of total degree."""
        parts = [np.zeros((0, sum(self.sizes)), np.uint8)]
        for degree in sorted(self.degrees, key=lambda d: (sum(d), d)):
            factors = [_forms(size, d) for size, d in zip(self.sizes, degree)]
            choices = np.indices([len(f) for f in factors]).reshape(len(factors), -1)
            parts.append(np.hstack([f[choice] for f, choice in zip(factors, choices)]))
        return np.vstack(parts)


def encode(exponents: Exponents, order: Sequence[int] | None = None) -> Codes:
    """A 64-bit code for each monomial, such that the code of a product is the sum of the codes.

    The codes are random, so two of a million monomials share one with probability 1e-7. That
    would spoil a program, but could not pass the exact check of its certificate.
    """
    size = exponents.shape[1]
    keys = _keys(size) if order is None else _keys(size)[list(order)]
    return np.einsum("mv,v->m", exponents, keys)


def act(g: SignedPermutation, exponents: Exponents) -> tuple[Codes, NDArray[np.int8]]:
    """The monomials m(g x), as codes and signs."""
    return encode(exponents, g.source), 1 - 2 * _is_odd(g, exponents).astype(np.int8)


def sign_classes(exponents: Exponents, group: Group) -> NDArray[np.int64]:
    """Labels that agree where the group's sign changes treat monomials alike; 0 is invariant."""
    labels = np.zeros(len(exponents), np.int64)
    spanned = {group[0]}
    for g in group:
        if g.is_diagonal and g not in spanned:
            spanned |= {g @ h for h in spanned}
            labels = 2 * labels + _is_odd(g, exponents)
    return labels


class MonomialIndex:
    """Finds the places of monomials in a list, from their codes."""

    def __init__(self, exponents: Exponents) -> None:
        codes = encode(exponents)
        self._order = np.argsort(codes)
        self._codes = codes[self._order]

    def find(self, codes: Codes) -> Indices:
        """The place of each monomial, or -1 where it is not listed."""
        places = np.searchsorted(self._codes, codes).clip(max=len(self._codes) - 1)
        return np.where(self._codes[places] == codes, self._order[places], -1)


def _is_odd(g: SignedPermutation, exponents: Exponents) -> NDArray[np.uint8]:
    return np.einsum("mv,v->m", exponents, (np.array(g.signs) < 0).astype(np.uint8)) & 1


def _add(a: Degree, b: Degree) -> Degree:
    return tuple(i + j for i, j in zip(a, b))


@cache
def _keys(size: int) -> Codes:
    return np.random.default_rng(0).integers(2**64, size=size, dtype=np.uint64)


@cache
def _forms(size: int, degree: int) -> Exponents:
    choices = np.array(list(combinations_with_replacement(range(size), degree)), dtype=np.intp)
    exponents = np.zeros((len(choices), size), np.uint8)
    for variable in choices.T:
        exponents[np.arange(len(choices)), variable] += 1
    return exponents
