"""Units in which a system's numbers are near 1, read from its coefficients alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from flint import fmpq

from lyapcore.algebra.polynomials import Floats, Polynomial, rational

if TYPE_CHECKING:
    from lyapcore.dynamics.ode import ODE


@dataclass(frozen=True)
class Units:
    """The exact change of variables x = centre + radius * u, with time multiplied by `rate`."""

    centre: tuple[fmpq, ...]
    radius: tuple[fmpq, ...]
    rate: fmpq

    @classmethod
    def of(cls, centre: Floats, radius: Floats, rate: float) -> Units:
        return cls(tuple(map(rational, centre)), tuple(map(rational, radius)), rational(rate))

    def substitute(self, p: Polynomial) -> Polynomial:
        """`p` as a polynomial in u."""
        u = p.context().gens()
        return p.compose(*(c + r * v for c, r, v in zip(self.centre, self.radius, u)))

    def field(self, field: Sequence[Polynomial]) -> list[Polynomial]:
        """The vector field that moves u."""
        return [self.substitute(f) / (r * self.rate) for f, r in zip(field, self.radius)]


@lru_cache(maxsize=64)
def balanced_units(system: ODE) -> Units:
    """The units that bring all coefficients nearest to 1, by least squares on their logarithms.

    They follow any shift or rescaling of the variables and of time. Forcing keeps its own scale.
    """
    size, own = len(system.field), system.dimension
    domain = [*system.equalities, *system.inequalities]
    shift = Units(_natural_centre(system), (fmpq(1),) * size, fmpq(1))
    # Unknowns: the logarithms of the radii, of the rate, and of a divisor for each constraint.
    rows, logarithms = [], []
    for i, p in enumerate([*system.field, *domain]):
        for monomial, c in shift.substitute(p).terms():
            row = np.zeros(size + 1 + len(domain))
            row[:size] = [int(e) for e in monomial]
            row[[i, size] if i < size else [i + 1]] -= 1
            row[own:size] = 0
            weight = 1 if i < size else 10  # a domain states its size outright
            rows.append(weight * row)
            logarithms.append(weight * (math.log(abs(int(c.p))) - math.log(int(c.q))))
    if not rows:
        return shift
    solution = np.linalg.lstsq(np.array(rows), -np.array(logarithms), rcond=1e-10)[0]
    scales = [rational(float(np.exp(s))) for s in np.clip(solution.round(12), -300, 300)]
    return Units(shift.centre, tuple(scales[:size]), scales[size])


def _natural_centre(system: ODE) -> tuple[fmpq, ...]:
    """The origin that removes next-to-leading terms, as in completing a square."""
    context = system.field[0].context()
    x = list(context.gens())
    centre = x[: system.dimension] + [context.constant(0)] * (len(x) - system.dimension)
    for group in (system.equalities, system.inequalities, system.field):
        while group:
            p = max((q.compose(*centre) for q in group), key=lambda q: q.total_degree())
            if p.total_degree() < 1:
                break
            *others, last = (i for i, e in enumerate(p.monoms()[0]) for _ in range(int(e)))
            for i in others:
                p = p.derivative(i)
            solved = x.copy()
            solved[last] = x[last] - p / p.derivative(last).coeffs()[0]
            centre = [c.compose(*solved) for c in centre]
    return tuple(c(*[fmpq(0)] * len(x)) for c in centre)
