"""Finite groups of signed permutations of variables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations
from math import prod
from operator import mul

import numpy as np
from numpy.typing import NDArray

from lyapcore.algebra.polynomials import Indices, Polynomial
from lyapcore.progress import check_time

LARGEST_GROUP = 2048
"""Beyond this order a subgroup serves: listing the elements would cost more than they save."""


@dataclass(frozen=True, order=True)
class SignedPermutation:
    """The orthogonal map with (g x)[i] = signs[i] * x[source[i]]."""

    source: tuple[int, ...]
    signs: tuple[int, ...]

    @classmethod
    def identity(cls, size: int) -> SignedPermutation:
        return cls(tuple(range(size)), (1,) * size)

    @property
    def is_diagonal(self) -> bool:
        return self.source == tuple(range(len(self.source)))

    def matrix(self) -> NDArray[np.int64]:
        identity = np.eye(len(self.source), dtype=np.int64)
        return np.array(self.signs)[:, None] * identity[list(self.source)]

    def __matmul__(self, other: SignedPermutation) -> SignedPermutation:
        return SignedPermutation(
            tuple(map(other.source.__getitem__, self.source)),
            tuple(map(mul, self.signs, map(other.signs.__getitem__, self.source))),
        )

    def inverse(self) -> SignedPermutation:
        source = sorted(range(len(self.source)), key=self.source.__getitem__)
        return SignedPermutation(tuple(source), tuple(self.signs[i] for i in source))

    def substitute(self, p: Polynomial) -> Polynomial:
        """The polynomial x -> p(g x)."""
        x = p.context().gens()
        return p.compose(*(s * x[j] for s, j in zip(self.signs, self.source)))

    def restricted(self, indices: Sequence[int]) -> SignedPermutation:
        """The action on some of the variables, which must be mapped among themselves."""
        place = {index: i for i, index in enumerate(indices)}
        return SignedPermutation(
            tuple(place[self.source[i]] for i in indices), tuple(self.signs[i] for i in indices)
        )

    def compound(self, k: int) -> SignedPermutation:
        """The induced action on k-vectors: the k-th multiplicative compound."""
        place = {s: i for i, s in enumerate(combinations(range(len(self.source)), k))}
        source, signs = [], []
        for subset in place:
            image = [self.source[i] for i in subset]
            inversions = sum(a > b for a, b in combinations(image, 2))
            source.append(place[tuple(sorted(image))])
            signs.append((-1) ** inversions * prod(self.signs[i] for i in subset))
        return SignedPermutation(tuple(source), tuple(signs))


Group = tuple[SignedPermutation, ...]
"""Every element of a group, the identity first."""


def direct_sum(parts: Iterable[SignedPermutation]) -> SignedPermutation:
    """The block-diagonal map that acts on consecutive runs of variables."""
    source: list[int] = []
    signs: list[int] = []
    for part in parts:
        source += [len(signs) + j for j in part.source]
        signs += part.signs
    return SignedPermutation(tuple(source), tuple(signs))


def generate(
    generators: Iterable[SignedPermutation], size: int, most: int = LARGEST_GROUP
) -> Group:
    """The group generated, less any generator that would take it past `most` elements."""
    return _generate(tuple(generators), size, most)


@lru_cache(maxsize=256)
def _generate(generators: tuple[SignedPermutation, ...], size: int, most: int) -> Group:
    group: Group = (SignedPermutation.identity(size),)
    kept: list[SignedPermutation] = []
    seen = set(group)
    for generator in generators:
        if generator not in seen and 2 * len(group) <= most:
            if larger := _closure(group, [*kept, generator], most):
                group, kept = larger, [*kept, generator]
            # The rest of a refused generator's coset would be refused too.
            seen.update(larger or (generator @ h for h in group))
    return group


def as_arrays(group: Group) -> tuple[Indices, Indices]:
    """The sources and the signs, with a row for each element."""
    return np.array([g.source for g in group]), np.array([g.signs for g in group])


def coset_representatives(group: Group, subgroup: Group) -> Group:
    """One element g from each coset g * subgroup, the identity first."""
    seen: set[SignedPermutation] = set()
    representatives = []
    for g in group:
        if g not in seen:
            check_time()
            representatives.append(g)
            seen.update(g @ h for h in subgroup)
    return tuple(representatives)


def _closure(group: Group, generators: list[SignedPermutation], most: int) -> Group | None:
    elements, seen = list(group), set(group)
    for place, g in enumerate(elements):
        check_time()
        # The group is closed under all generators but the last.
        for product in (g @ h for h in generators[-1 if place < len(group) else 0 :]):
            if product not in seen:
                seen.add(product)
                elements.append(product)
        if len(elements) > most:
            return None
    return tuple(elements)
