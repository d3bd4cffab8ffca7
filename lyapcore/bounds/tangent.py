"""The dynamics of k-vectors, split into pieces and joined to the system's own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import comb
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import NDArray

from lyapcore.algebra.groups import LARGEST_GROUP, Group, SignedPermutation, direct_sum, generate
from lyapcore.algebra.polynomials import Polynomial, Vector, extend, ring, total
from lyapcore.algebra.subspaces import coefficient_matrices, identity, triangular_projectors
from lyapcore.errors import TooLargeError
from lyapcore.model.law import Law
from lyapcore.progress import check_time, in_time
from lyapcore.regions.scaled import ScaledSystem
from lyapcore.sos import Region

MOST_COMPONENTS = 256
LARGEST_SPLIT = 80
"""The search for invariant subspaces is skipped for k-vectors with more components."""
UNEVEN = 8
"""Lengths are measured in the user's units unless the box's sides differ by more than this."""


@dataclass(frozen=True)
class Piece:
    """The k-vectors in the range of an orthogonal projector, which evolve by y' = A y.

    A is the diagonal block of Df^[k] there. It keeps only the `live` components of y.
    `relations` are further equalities, in the state and y, that restrict the piece.
    """

    k: int
    projector: fmpq_mat
    live: tuple[int, ...]
    A: tuple[tuple[Polynomial, ...], ...]
    relations: tuple[Polynomial, ...] = ()

    @property
    def rank(self) -> int:
        return int(self.projector.rank())

    def action(self, induced: SignedPermutation) -> SignedPermutation | None:
        """What a map of all k-vectors does to the live components; None if it moves the piece."""
        source, signs = induced.source, induced.signs
        for (i, j), c in self._entries.items():
            if self._entries.get((source[i], source[j])) != (c if signs[i] == signs[j] else -c):
                return None
        return induced.restricted(self.live)

    @cached_property
    def _entries(self) -> dict[tuple[int, int], fmpq]:
        """Those of the projector that are not 0."""
        return {(i, j): c for i in self.live for j in self.live if (c := self.projector[i, j])}


def tangent_scale(scaled: ScaledSystem) -> Vector:
    """The units of tangent vectors, relative to the box. No exponent depends on them."""
    radius = scaled.units.radius[: scaled.system.dimension]
    uneven = scaled.frame is not None or max(radius) > UNEVEN * min(radius)
    return tuple(fmpq(1) if uneven else 1 / r for r in radius)


def along_frame(
    scaled: ScaledSystem, gradients: Sequence[Sequence[Polynomial]]
) -> tuple[NDArray[Any], fmpq_mat]:
    """Rows of derivatives, taken along the tangent basis instead of the axes; and that basis."""
    scale, frame = tangent_scale(scaled), scaled.frame
    frame = identity(len(scale)) if frame is None else frame
    basis = fmpq_mat([[s * c for c in row] for s, row in zip(scale, frame.tolist())])
    rows = np.stack([np.fromiter(row, object) for row in gradients])
    return rows @ np.array(basis.tolist()), basis


def compound(scaled: ScaledSystem, k: int) -> list[list[Polynomial]]:
    """How k-vectors evolve, in the tangent vectors' units. Numbers, for k = 0, do not evolve."""
    n = scaled.system.dimension
    if (count := comb(n, k)) > MOST_COMPONENTS:
        raise TooLargeError(
            f"With k = {k} and {n} variables a k-vector has {count:,} components, so the program "
            f"would have over {count**2 // 2:,} rows. The limit is {MOST_COMPONENTS} components: "
            f"choose k nearer to 1 or to {n}."
        )
    rows, basis = along_frame(scaled, scaled.law.jacobian)
    Df = np.array(basis.inv().tolist()) @ rows
    return scaled.law.compound(Df, k).tolist() if k else [[ring(scaled.size).constant(0)]]


def pieces(scaled: ScaledSystem, k: int, split: bool) -> list[Piece]:
    """Df^[k] in block triangular form. The largest exponent is that of a diagonal block."""
    A = compound(scaled, k)
    count = len(A)
    projectors = triangular_projectors(A) if split and count <= LARGEST_SPLIT else [identity(count)]
    matrices, found = coefficient_matrices(A), []
    for P in projectors:
        live = tuple(i for i in range(count) if P[i, i] != 0)
        blocks = {monomial: P * M * P for monomial, M in matrices.items()}
        rows = []
        for i in live:
            entries = ({monomial: M[i, j] for monomial, M in blocks.items()} for j in live)
            rows.append(tuple(map(ring(scaled.size).from_dict, entries)))
        found.append(Piece(k, P, live, tuple(rows)))
    return found


@dataclass(frozen=True)
class Bundle:
    """The state x together with a unit vector z from each of some pieces.

    Under `law` each z evolves linearly, and so leaves its sphere. Its Phi is half the change of
    |z|^2: for a flow, the growth rate z' A z.
    """

    scaled: ScaledSystem
    factors: tuple[Piece, ...]
    region: Region
    law: Law
    Phi: tuple[Polynomial, ...]
    spheres: tuple[Polynomial, ...]

    @property
    def sizes(self) -> tuple[int, ...]:
        return (self.scaled.size, *(len(piece.live) for piece in self.factors))

    @property
    def constant_rate(self) -> fmpq | None:
        """The rate, if every vector of the one piece grows at it, as with a constant trace."""
        (Phi, _), (sphere,) = self.reduced_Phi, self.spheres
        half = Phi.leading_coefficient()
        return self.law.rate(2 * half) if Phi == half * (sphere + 1) else None

    @cached_property
    def reduced_Phi(self) -> tuple[Polynomial, list[tuple[Polynomial, Polynomial]]]:
        """The one Phi as a remainder, plus multiples h q of the state's equalities.

        A rate may be constant only because sin^2 + cos^2 is, say.
        """
        (Phi,), multiples = self.Phi, []
        equalities = [extend(h, self.region.size) for h in self.scaled.region.equalities if h]
        while self.factors[0].rank == 1 and (h := next((h for h in equalities if Phi // h), None)):
            quotient, Phi = divmod(Phi, h)
            multiples.append((h, quotient))
        return Phi, multiples


def bundle_of(
    scaled: ScaledSystem, factors: Sequence[Piece], keeping: Polynomial | None = None
) -> Bundle:
    """Join the pieces to the state. Symmetries that change `keeping` are left out."""
    size = scaled.size + sum(len(piece.live) for piece in factors)
    variables = iter(ring(size).gens()[scaled.size :])
    Az, spheres, subspaces = [], [], []
    for piece in factors:
        z = [next(variables) for _ in piece.live]
        Az += [total([extend(a, size) * zj for a, zj in zip(row, z)], size) for row in piece.A]
        spheres.append(total([zi**2 for zi in z], size) - 1)
        for zi, i in zip(z, piece.live):
            inside = total([piece.projector[i, j] * zj for j, zj in zip(piece.live, z)], size)
            subspaces += [zi - inside] if zi != inside else []
    relations = [p for piece in factors for p in piece.relations]
    kept = {up_to_scale(p) for p in relations}
    region = Region(
        size,
        tuple(extend(g, size) for g in (*scaled.region.inequalities, *scaled.images.values())),
        (*(extend(h, size) for h in scaled.region.equalities), *spheres, *subspaces, *relations),
        tuple(
            g
            for g in _symmetries(scaled, factors)
            if all(up_to_scale(g.substitute(p)) in kept for p in relations)
            and (keeping is None or g.substitute(keeping) == keeping)
        ),
    )
    law = scaled.law.joined(Az)
    Phi = tuple(law.change(sphere) / 2 for sphere in spheres)
    return Bundle(scaled, tuple(factors), region, law, Phi, tuple(spheres))


def _symmetries(scaled: ScaledSystem, factors: Sequence[Piece]) -> tuple[SignedPermutation, ...]:
    """Negating any one tangent vector, and the system's symmetries acting on all at once."""
    still = [SignedPermutation.identity(n) for n in (scaled.size, *(len(p.live) for p in factors))]
    found = []
    for i in range(1, len(still)):
        negation = SignedPermutation(still[i].source, (-1,) * len(still[i].source))
        found.append(direct_sum([*still[:i], negation, *still[i + 1 :]]))
    # Every piece pays for each element, so the pieces of one order share the allowance.
    n = scaled.system.dimension
    most = min((LARGEST_GROUP * p.rank // comb(n, p.k) for p in factors), default=LARGEST_GROUP)
    group = generate(scaled.region.symmetries, scaled.size, most)[1:]
    for g, *induced in zip(group, *(_compounds(group, n, piece.k) for piece in factors)):
        check_time()
        actions = [action for piece, h in zip(factors, induced) if (action := piece.action(h))]
        if len(actions) == len(factors):
            found.append(direct_sum([g, *actions]))
    return tuple(found)


@lru_cache(maxsize=16)
def _compounds(group: Group, n: int, k: int) -> Group:
    """What each element does to k-vectors in the first n variables. All pieces share this."""
    return tuple(g.restricted(range(n)).compound(k) for g in in_time(group))


def up_to_scale(p: Polynomial) -> str:
    return str(p / p.leading_coefficient())
