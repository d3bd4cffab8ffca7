"""A system in the scaled coordinates in which its programs are posed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import mul

import numpy as np
from flint import fmpq, fmpq_mat

from lyapcore.algebra.groups import SignedPermutation, generate
from lyapcore.algebra.polynomials import Floats, Polynomial, normalised, ring
from lyapcore.dynamics.evaluation import PolynomialMap
from lyapcore.dynamics.survey import survey
from lyapcore.dynamics.trajectories import some_states
from lyapcore.model.law import Law
from lyapcore.model.symmetry import subgroup
from lyapcore.model.system import System
from lyapcore.model.units import Units
from lyapcore.proofs.certificate import BoxProof, SignProof
from lyapcore.sos import Region

BITS = 6
"""Centres and radii keep so many binary digits, so that exact arithmetic stays cheap."""
FRAME_TIME, FRAME_SAMPLES, FRAME_DESCENTS = 2000, 500, 200
"""A frame is fitted to so many states over this scaled time, in so many steps. Any is valid."""
SHORTEST_AXIS, FRAME_GRID = 2**-6, 2**10
"""A frame's axes are at least this share of the longest, so rounding to the grid keeps its rank."""
HIGHEST_IMAGE = 16
"""The degree beyond which few programs could use a constraint on the image of a point."""


@dataclass(frozen=True)
class ScaledSystem:
    """The system in coordinates u that its symmetries respect. Time is not scaled.

    `boxes` prove that trajectories end up in the unit box and within the absorbing sets `traps`.
    Without them the scaling is only a guess. `rate` is the size of a typical exponent.

    Terms enter the box last, with their `ties`; `held` counts the coordinates that are in it so
    far. `signs` prove that no term is singular, and `obstacle` says why a term allows no proof.
    """

    system: System
    units: Units
    rate: fmpq
    traps: tuple[Polynomial, ...] = ()
    boxes: tuple[BoxProof, ...] = ()
    held: int = 0
    ties: tuple[Polynomial, ...] = ()
    signs: tuple[SignProof, ...] = ()
    obstacle: str = ""

    @classmethod
    def guess(cls, system: System) -> ScaledSystem:
        """Scale to where trajectories were seen to go."""
        seen = survey(system)
        units = symmetric_box(
            system.symmetries, seen.centre - seen.radius, seen.centre + seen.radius
        )
        return cls(system, units, fmpq(2) ** round(math.log2(seen.rate)))

    @property
    def boxed(self) -> bool:
        return self.held == self.size

    @property
    def smooth(self) -> bool:
        """Whether no term can be singular in the domain."""
        return len(self.signs) == sum(term.is_singular for term in self.system.lift.terms)

    @property
    def size(self) -> int:
        return len(self.system.field)

    @property
    def u(self) -> tuple[Polynomial, ...]:
        return ring(self.size).gens()

    def zoom(self, box: Units, proof: BoxProof, held: int) -> ScaledSystem:
        """Rescale to a proved box, which is given in the present coordinates."""
        old = self.units
        centre = tuple(a + b * c for a, b, c in zip(old.centre, old.radius, box.centre))
        units = replace(old, centre=centre, radius=tuple(map(mul, old.radius, box.radius)))
        traps, ties = (tuple(map(box.substitute, part)) for part in (self.traps, self.ties))
        boxes = (*self.boxes, proof)
        return replace(self, units=units, traps=traps, ties=ties, boxes=boxes, held=held)

    @cached_property
    def law(self) -> Law:
        return self.system.law.in_units(self.units)

    @cached_property
    def frame(self) -> fmpq_mat | None:
        """Around an attractor, the tangent basis in which its Jacobians are nearest to normal.

        That is the basis of least mean |Df|^2, found by gradient descent. No exponent depends on
        it, but the sphere method's bounds do, and so do the shifted method's margins.
        """
        system, n = self.system, self.system.dimension
        if not system.observed:
            return None
        points = some_states(system, system.observed, FRAME_TIME / float(self.rate), FRAME_SAMPLES)
        u = self.units.scaled(system.lift.complete(points))
        entries = PolynomialMap([p for row in self.law.jacobian for p in row], self.size)
        Df, T = entries(u).reshape(-1, n, n), np.eye(n)
        for _ in range(FRAME_DESCENTS):
            A = np.linalg.solve(T, Df @ T)
            rows, columns = (A @ A.mT).mean(axis=0), (A.mT @ A).mean(axis=0)
            T = T + T @ (rows - columns) / (4 * np.trace(rows) + 1e-300)
        axes, lengths, _ = np.linalg.svd(T)
        lengths = np.maximum(lengths / lengths[0], SHORTEST_AXIS)
        on_grid = np.rint(FRAME_GRID * (axes * lengths) @ axes.T).astype(int)
        rounded = fmpq_mat(on_grid.tolist()) / FRAME_GRID
        group = [fmpq_mat(g.restricted(range(n)).matrix().tolist()) for g in self.region.group]
        return sum((g * rounded * g.transpose() for g in group), 0 * rounded) / len(group)

    @cached_property
    def images(self) -> dict[int, Polynomial]:
        """Under a map, some of the domain's inequalities at the next iterate, by their places.

        They hold too on a trajectory that stays in the domain, and shut out much that leaves it.
        """
        law, found = self.law, {}
        for i, g in enumerate(self.system.inequalities):
            if law.has_image(g, HIGHEST_IMAGE):
                scaled = self.units.substitute(g)
                found[i] = normalised(scaled + law.change(scaled))
        return {i: image for i, image in found.items() if not image.is_constant()}

    @cached_property
    def region(self) -> Region:
        """The domain, within the absorbing sets and with enough sides of the box to bound it."""
        system, (facts, relations) = self.system, self.system.lift.facts()
        singular = [(j, term) for j, term in system.lift.placed if term.is_singular]
        for (j, term), proof in zip(singular, self.signs):
            y = self.u[j]  # A floor under a denominator is a ceiling on its reciprocal.
            facts += [proof.sign * y - proof.floor * y**2] if term.is_reciprocal else []
        known = [*system.inequalities, *([] if self.boxed else facts)]
        inequalities = [*map(self.units.substitute, known), *self.traps, *self.ties]
        equalities = [*map(self.units.substitute, [*system.equalities, *relations])]
        if self.held:
            # Putinar's theorem needs a quadratic bound on each variable among the constraints.
            candidates = inequalities + equalities + [-h for h in equalities]
            held = set().union(*map(_held_by, candidates))
            inequalities += [1 - u**2 for i, u in enumerate(self.u[: self.held]) if i not in held]
        region = Region(
            self.size,
            tuple(map(normalised, inequalities)),
            tuple(map(normalised, equalities)),
            system.symmetries,
        )
        if not system.lift.terms:
            return region

        def keeps(g: SignedPermutation) -> bool:
            """The terms' boxes and ties are fitted one by one, and may miss a symmetry."""
            centre, radius = self.units.centre, self.units.radius
            null = [sign * h for h in region.equalities for sign in (1, -1)]
            return (
                all(
                    (centre[i], radius[i]) == (s * centre[j], radius[j])
                    for i, (j, s) in enumerate(zip(g.source, g.signs))
                )
                and all(g.substitute(p) in region.inequalities for p in region.inequalities)
                and all(g.substitute(h) in null for h in region.equalities)
            )

        return replace(region, symmetries=subgroup(system.symmetries, self.size, keeps))


def symmetric_box(symmetries: Sequence[SignedPermutation], low: Floats, high: Floats) -> Units:
    """A box around [low, high] that the symmetries map to itself."""
    group = generate(symmetries, len(low))
    corners = np.array([g.matrix() @ corner for g in group for corner in (low, high)])
    low, high = corners.min(axis=0), corners.max(axis=0)
    grid = 2.0 ** (np.ceil(np.log2((high - low) / 2)) - BITS)
    centre = grid * np.rint((low + high) / 2 / grid)
    radius = grid * np.ceil(np.maximum(high - centre, centre - low) / grid)
    return Units.of(centre, radius)


def _held_by(g: Polynomial) -> set[int]:
    """The variables of g, if g >= 0 describes an ellipsoid in them."""
    used = [i for i, d in enumerate(g.degrees()) if d > 0]
    if g.total_degree() != 2:
        return set()
    origin = [fmpq(0)] * g.context().nvars()
    hessian = [[float(g.derivative(i).derivative(j)(*origin)) for j in used] for i in used]
    values = np.linalg.eigvalsh(hessian)
    return set(used) if values[-1] < 1e-3 * values[0] < 0 else set()
