"""A system in the scaled coordinates in which its programs are posed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from lyapcore.algebra.groups import generate
from lyapcore.algebra.polynomials import Floats, Polynomial, normalised, rational, ring
from lyapcore.dynamics.ode import ODE
from lyapcore.dynamics.survey import survey
from lyapcore.dynamics.units import Units
from lyapcore.sos import Region

Vector = tuple[fmpq, ...]

BITS = 6
"""Centres and radii keep so many binary digits, so that exact arithmetic stays cheap."""


@dataclass(frozen=True)
class Stage:
    """The system in coordinates u with x = centre + radius * u, which its symmetries respect.

    `steps` prove that trajectories end up in the unit box and within the absorbing sets `traps`.
    Without steps the scaling is only a guess. `rate` is the size of a typical exponent.
    """

    system: ODE
    centre: Vector
    radius: Vector
    rate: fmpq
    traps: tuple[Polynomial, ...] = ()
    steps: tuple[dict[str, Any], ...] = ()

    @classmethod
    def guess(cls, system: ODE) -> Stage:
        """Scale to where trajectories were seen to go."""
        seen = survey(system)
        centre, radius = symmetric_box(system, seen.centre - seen.radius, seen.centre + seen.radius)
        return cls(system, centre, radius, fmpq(2) ** round(math.log2(seen.rate)))

    @property
    def boxed(self) -> bool:
        return bool(self.steps)

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def u(self) -> tuple[Polynomial, ...]:
        return ring(self.size).gens()

    @property
    def growth(self) -> int:
        """By how much differentiating along the flow raises the degree in u."""
        return max(1, *(int(f.total_degree()) for f in self.field)) - 1

    def scaled(self, p: Polynomial) -> Polynomial:
        """A polynomial in the system's own coordinates, rewritten in these."""
        return Units(self.centre, self.radius, self.rate).substitute(p)

    def locate(self, states: Floats) -> Floats:
        """The coordinates u of states."""
        centre, radius = (np.array([float(c) for c in v]) for v in (self.centre, self.radius))
        return (np.asarray(states, float) - centre) / radius

    def zoom(self, centre: Vector, radius: Vector, step: dict[str, Any]) -> Stage:
        """Rescale to a box, given in the present coordinates, that `step` proves."""
        old = [c + r * u for c, r, u in zip(centre, radius, self.u)]
        return replace(
            self,
            centre=tuple(a + b * c for a, b, c in zip(self.centre, self.radius, centre)),
            radius=tuple(b * r for b, r in zip(self.radius, radius)),
            traps=tuple(g.compose(*old) for g in self.traps),
            steps=(*self.steps, step),
        )

    @cached_property
    def field(self) -> tuple[Polynomial, ...]:
        return tuple(self.scaled(f) / r for f, r in zip(self.system.field, self.radius))

    @cached_property
    def region(self) -> Region:
        """The domain, within the absorbing sets and with enough sides of the box to bound it."""
        inequalities = [*map(self.scaled, self.system.inequalities), *self.traps]
        equalities = [*map(self.scaled, self.system.equalities)]
        if self.boxed:
            # Putinar's theorem needs a quadratic bound on each variable among the constraints.
            candidates = inequalities + equalities + [-h for h in equalities]
            held = set().union(*map(_held_by, candidates))
            inequalities += [1 - u**2 for i, u in enumerate(self.u) if i not in held]
        return Region(
            self.size,
            tuple(map(normalised, inequalities)),
            tuple(map(normalised, equalities)),
            self.system.symmetries,
        )


def symmetric_box(system: ODE, low: Floats, high: Floats) -> tuple[Vector, Vector]:
    """The centre and radii of a box around [low, high] that the symmetries map to itself."""
    group = generate(system.symmetries, len(low))
    corners = np.array([g.matrix() @ corner for g in group for corner in (low, high)])
    low, high = corners.min(axis=0), corners.max(axis=0)
    grid = 2.0 ** (np.ceil(np.log2((high - low) / 2)) - BITS)
    centre = grid * np.rint((low + high) / 2 / grid)
    radius = grid * np.ceil(np.maximum(high - centre, centre - low) / grid)
    return _exact(centre), _exact(radius)


def _exact(values: Sequence[float] | Floats) -> Vector:
    return tuple(rational(float(v)) for v in values)


def _held_by(g: Polynomial) -> set[int]:
    """The variables of g, if g >= 0 describes an ellipsoid in them."""
    used = [i for i, d in enumerate(g.degrees()) if d > 0]
    if g.total_degree() != 2:
        return set()
    origin = [fmpq(0)] * g.context().nvars()
    hessian = [[float(g.derivative(i).derivative(j)(*origin)) for j in used] for i in used]
    values = np.linalg.eigvalsh(hessian)
    return set(used) if values[-1] < 1e-3 * values[0] < 0 else set()
