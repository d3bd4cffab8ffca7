"""A system in floating point, in units that suit it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats, Polynomial, normalised
from lyapcore.dynamics import kernels
from lyapcore.errors import InputError
from lyapcore.model.system import System, check_system
from lyapcore.model.units import Units, balanced_units

CHUNK = 10_000
"""Steps between returns to Python, where Ctrl-C is noticed."""


class PolynomialMap:
    """Polynomials and their gradients, at points whose coordinates run along the last axis."""

    def __init__(self, polynomials: Sequence[Polynomial], size: int) -> None:
        self.polynomials, self.size = list(polynomials), size
        self.tape = kernels.record([_terms(p) for p in polynomials], size)

    def __len__(self) -> int:
        return len(self.polynomials)

    def __call__(self, points: Floats) -> Floats:
        values = kernels.evaluate(
            self.tape, np.array(points, float, order="C").reshape(-1, self.size)
        )
        return values.reshape(*points.shape[:-1], len(self))

    @cached_property
    def _derivatives(self) -> PolynomialMap:
        entries = [p.derivative(j) for p in self.polynomials for j in range(self.size)]
        return PolynomialMap(entries, self.size)

    def jacobian(self, points: Floats) -> Floats:
        return self._derivatives(points).reshape(*points.shape[:-1], len(self), self.size)


@dataclass(frozen=True, eq=False)
class Arc:
    """A stretch of trajectory in scaled units, as the Taylor series of each step."""

    times: Floats
    pieces: Floats
    escaped: bool

    @classmethod
    def joined(cls, arcs: Sequence[Arc]) -> Arc:
        """One after another, whether or not each starts where the last one ends."""
        offsets = np.cumsum([0, *(arc.times[-1] for arc in arcs)])
        times = np.concatenate([*(t + a.times[:-1] for t, a in zip(offsets, arcs)), offsets[-1:]])
        pieces = np.concatenate([*(arc.pieces[:-1] for arc in arcs), arcs[-1].pieces[-1:]])
        return cls(times, pieces, escaped=False)

    @property
    def states(self) -> Floats:
        return self.pieces[:, :, 0]

    def subdivided(self, parts: int) -> Floats:
        """Times that cut every step into equal parts."""
        steps = len(self.times) - 1
        return np.interp(np.linspace(0, steps, parts * steps + 1), range(steps + 1), self.times)

    def __call__(self, times: Floats) -> Floats:
        which = np.searchsorted(abs(self.times), abs(times), side="right") - 1
        return kernels.interpolate(self.pieces, which, times - self.times[which])


class Stepper:
    """A system in the given units. Its methods take and return scaled states and times."""

    def __init__(self, system: System, units: Units) -> None:
        self.system, self.units, self.size = system, units, len(system.field)
        (self.centre, self.radius), self.rate = units.box, float(units.rate)
        self.scaled, self.unscaled = units.scaled, units.unscaled
        self.law = system.law.in_units(units)
        self.steps_taken = 0  # A measure of work that, unlike time, is reproducible.
        self.field = PolynomialMap(self.law.field, self.size)
        self.equalities = self._constraints(system.equalities)
        self.inequalities = self._constraints(system.inequalities)

    def _constraints(self, polynomials: Sequence[Polynomial]) -> PolynomialMap:
        return PolynomialMap([normalised(self.units.substitute(p)) for p in polynomials], self.size)

    def contains(self, states: Floats, tolerance: float) -> np.ndarray:
        """Whether each state lies in the domain."""
        on = (abs(self.equalities(states)) <= tolerance).all(axis=-1)
        return np.asarray(on & (self.inequalities(states) >= -tolerance).all(axis=-1))

    def arc(self, start: Floats, duration: float, limit: int = CHUNK, far: float = np.inf) -> Arc:
        """The trajectory from `start`, cut short if it passes `far` or takes `limit` steps."""
        arc = Arc(
            *kernels.march(self.field.tape, np.array(start), float(duration), limit, float(far))
        )
        self.steps_taken += len(arc.times)
        return arc

    def linearise(
        self, start: Floats, duration: float, limit: int = CHUNK
    ) -> tuple[Floats, Floats, Floats]:
        """Like `arc`, but gives the steps' times, their states, and the derivative of each step."""
        run = kernels.linearise(self._tangent_tape, np.array(start), float(duration), limit)
        self.steps_taken += len(run[0])
        return run

    @cached_property
    def _tangent_tape(self) -> kernels.Tape:
        """The equations u' = f(u) and Y' = Df(u) Y, with Y stored by rows after u."""
        n, field = self.size, self.field.polynomials
        rows = [_terms(f) for f in field]
        for f in field:
            gradient = [(k, m, c) for k in range(n) for m, c in _terms(f.derivative(k))]
            rows += [[((*m, n + n * k + j), c) for k, m, c in gradient] for j in range(n)]
        return kernels.record(rows, n + n * n)


@lru_cache(maxsize=64)
def balanced_stepper(system: System) -> Stepper:
    """The system in the units that balance its coefficients."""
    return Stepper(
        system,
        balanced_units(system.dimension, system.law.drift, system.equalities, system.inequalities),
    )


def stepper_through(system: System, point: Floats) -> Stepper:
    """The balanced stepper, unless `point` is so far out that it needs larger units."""
    stepper = balanced_stepper(system)
    distance = abs(stepper.scaled(point)).max()
    if distance < 1e3:
        return stepper
    radius = stepper.radius.copy()
    radius[: system.dimension] *= distance
    return Stepper(system, Units.of(stepper.centre, radius, stepper.rate))


def as_state(system: System, point: ArrayLike) -> Floats:
    """A user's point over all variables; forcing that is left out starts at t = 0."""
    check_system(system)
    size, own = len(system.field), system.dimension
    try:
        x = np.atleast_1d(np.array(point, dtype=float))
    except (TypeError, ValueError):
        x = np.empty(0)
    if x.shape not in {(own,), (size,)} or not np.isfinite(x).all():
        names = ", ".join(map(str, system.variables[:own]))
        raise InputError(f"A point needs {own} finite numbers, for {names}; got {point!r}.")
    return x if len(x) == size else system.lift.complete(x)


def _terms(p: Polynomial) -> list[kernels.Term]:
    return [
        (tuple(i for i, e in enumerate(monomial) for _ in range(int(e))), float(c))
        for monomial, c in p.terms()
    ]
