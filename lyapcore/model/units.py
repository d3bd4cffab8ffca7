"""Changes of units, and the units in which a system's coefficients are near 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from flint import fmpq

from lyapcore.algebra.polynomials import Floats, Polynomial, Vector, rational


@dataclass(frozen=True)
class Units:
    """The exact change of variables x = centre + radius * u, with time multiplied by `rate`."""

    centre: Vector
    radius: Vector
    rate: fmpq

    @classmethod
    def of(cls, centre: Floats, radius: Floats, rate: float = 1) -> Self:
        return cls(tuple(map(rational, centre)), tuple(map(rational, radius)), rational(rate))

    @cached_property
    def box(self) -> Floats:
        """The centre and the radius in floating point, as two rows."""
        return np.array([[float(c) for c in row] for row in (self.centre, self.radius)])

    def scaled(self, x: Floats) -> Floats:
        return (x - self.box[0]) / self.box[1]

    def unscaled(self, u: Floats) -> Floats:
        return self.box[0] + self.box[1] * u

    def substitute(self, p: Polynomial) -> Polynomial:
        """`p` as a polynomial in u."""
        u = p.context().gens()
        return p.compose(*(c + r * v for c, r, v in zip(self.centre, self.radius, u)))


def balanced_units(
    free: Sequence[int], own: int, drift: Sequence[Polynomial], *constraints: Sequence[Polynomial]
) -> Units:
    """The units that bring all coefficients nearest to 1, by least squares on their logarithms.

    They follow any shift or rescaling of the variables and of time. Only `free` ones change.
    """
    size, domain = len(drift), [p for group in constraints for p in group]
    fixed, movable = [i for i in range(size) if i not in free], [i for i in free if i < own]
    shift = Units(_natural_centre(movable, [*constraints, drift]), (fmpq(1),) * size, fmpq(1))
    # Unknowns: the logarithms of the radii, of the rate, and of a divisor for each constraint.
    rows, logarithms = [], []
    for i, p in enumerate([*drift, *domain]):
        for monomial, c in shift.substitute(p).terms():
            row = np.zeros(size + 1 + len(domain))
            row[:size] = [int(e) for e in monomial]
            row[[i, size] if i < size else [i + 1]] -= 1
            row[fixed] = 0
            weight = 1 if i < size else 10  # a domain states its size outright
            rows.append(weight * row)
            logarithms.append(weight * (math.log(abs(int(c.p))) - math.log(int(c.q))))
    if not rows:
        return shift
    solution = np.linalg.lstsq(np.array(rows), -np.array(logarithms), rcond=1e-10)[0]
    scales = [rational(float(np.exp(s))) for s in np.clip(solution.round(12), -300, 300)]
    return Units(shift.centre, tuple(scales[:size]), scales[size])


def _natural_centre(movable: Sequence[int], groups: Sequence[Sequence[Polynomial]]) -> Vector:
    """The origin that removes next-to-leading terms, as in completing a square."""
    context = groups[-1][0].context()
    x = list(context.gens())
    centre = [xi if i in movable else context.constant(0) for i, xi in enumerate(x)]
    for group in groups:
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
