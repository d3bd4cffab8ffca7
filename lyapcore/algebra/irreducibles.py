"""Block diagonalisation of Gram matrices under a group of signed permutations.

An invariant Gram matrix is block diagonal, with one block for each irreducible representation,
repeated for each of its partners (Gatermann and Parrilo, 2004). Averaging over the group restores
the repeats, so one partner of each is enough. The sign changes sort monomials into classes; only
the stabiliser of a class then mixes them, which keeps the bases sparse and their entries whole.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from itertools import compress
from math import gcd, lcm

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.sparse import csr_array

from lyapcore.algebra.groups import Group, as_arrays, coset_representatives
from lyapcore.algebra.monomials import MonomialIndex, act, encode, sign_classes
from lyapcore.algebra.polynomials import Exponents, Floats, Indices
from lyapcore.progress import in_time

Label = tuple[int, int]
"""Which representation a vector belongs to, and which of its partners."""


def partner_bases(monomials: Exponents, group: Group) -> Iterator[csr_array]:
    """For each representation, one partner's polynomials: integer rows over the monomials."""
    table = MonomialIndex(monomials)
    sources, signs = as_arrays(group)
    diagonal = (sources == sources[0]).all(axis=1)
    classes = sign_classes(monomials, group)
    seen: set[int] = set()
    for label, first in in_time(zip(*np.unique(classes, return_index=True))):
        if label not in seen:
            reached = classes[table.find(encode(monomials[first][sources.argsort(axis=1)]))]
            seen.update(reached)
            even = (signs < 0) @ monomials[first].astype(int) % 2 == 0
            idle = tuple(compress(group, diagonal & even))
            acting = coset_representatives(tuple(compress(group, reached == label)), idle)
            actions = [act(g, monomials) for g in in_time(acting)]
            yield from _split(
                np.flatnonzero(classes == label),
                np.array([table.find(codes) for codes, _ in in_time(actions)]),
                np.array([sign for _, sign in actions]),
                _separators(acting, idle),
            )


def _split(
    members: Indices, images: Indices, signs: NDArray[np.int8], separators: Floats
) -> Iterator[csr_array]:
    """Split one class of monomials, orbit by orbit, and keep one partner of each kind."""
    known: dict[bytes, list[tuple[Label, Floats]]] = {}
    vectors: dict[Label, list[tuple[Indices, Floats]]] = defaultdict(list)
    for first in in_time(np.unique(images[:, members].min(axis=0))):
        orbit = np.unique(images[:, first])
        image, sign = np.searchsorted(orbit, images[:, orbit]), signs[:, orbit]
        if (key := image.tobytes() + sign.tobytes()) not in known:
            operators = np.zeros((2, len(orbit), len(orbit)))
            for operator, weights in zip(operators, separators):
                np.add.at(operator, (image, np.arange(len(orbit))), weights[:, None] * sign)
            known[key] = list(_joint_eigenvectors(*operators))
        for label, vector in known[key]:
            vectors[label].append((orbit[vector != 0], vector[vector != 0]))
    for representation in sorted({label[0] for label in vectors}):
        basis = min((v for label, v in vectors.items() if label[0] == representation), key=len)
        columns, values = zip(*basis)
        starts = np.cumsum([0, *map(len, columns)])
        yield csr_array(
            (np.concatenate(values), np.concatenate(columns), starts),
            shape=(len(basis), images.shape[1]),
        )


def _separators(elements: Group, idle: Group) -> Floats:
    """The weights of two commuting sums of group elements, both with whole eigenvalues.

    The first is constant on rational conjugacy classes, so it tells representations apart. The
    second adds up commuting involutions, so it tells partners apart. Idle elements count as 1.
    """
    place = {g @ h: i for i, g in enumerate(elements) for h in idle}
    weights = np.zeros((2, len(elements)))
    random = np.random.default_rng(0)
    commuting = [elements[0]]
    for i, g in in_time(enumerate(elements)):
        if not weights[0, i]:
            powers = [g]
            while place[powers[-1]]:
                powers.append(powers[-1] @ g)
            alike = [p for n, p in enumerate(powers, 1) if gcd(n, len(powers)) == 1]
            conjugates = [place[h @ p @ h.inverse()] for p in alike for h in elements]
            weights[0, conjugates] = random.integers(1, 10**6)
        is_new_involution = place[g @ g] == 0 and all(place[h] != i for h in commuting)
        if is_new_involution and all(place[g @ h] == place[h @ g] for h in commuting):
            weights[1, i] = len(commuting)
            commuting += [g @ h for h in commuting]
    return weights


def _joint_eigenvectors(central: Floats, partners: Floats) -> Iterator[tuple[Label, Floats]]:
    for representation, outer in _eigenspaces(central):
        for partner, inner in _eigenspaces(outer.T @ partners @ outer):
            basis = (outer @ inner).T
            pivots = qr(basis, pivoting=True)[2][: len(basis)]
            for row in np.linalg.solve(basis[:, pivots], basis):
                common = lcm(*(Fraction(c).limit_denominator(1000).denominator for c in row))
                yield (representation, partner), np.rint(common * row)


def _eigenspaces(operator: Floats) -> list[tuple[int, Floats]]:
    values, vectors = np.linalg.eigh(operator)
    return [(int(v), vectors[:, np.rint(values) == v]) for v in np.unique(np.rint(values))]
