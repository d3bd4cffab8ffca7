"""A system in floating point, in units that suit it, and its trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats, Polynomial, lie_derivative, normalised
from lyapcore.checks import check_system, positive, whole
from lyapcore.dynamics import kernels
from lyapcore.dynamics.units import Units, balanced_units
from lyapcore.errors import InputError, OrbitError

if TYPE_CHECKING:
    from lyapcore.dynamics.ode import ODE

CHUNK = 10_000
"""Steps between returns to Python, where Ctrl-C is noticed."""
MOST_CHUNKS = 2_000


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


class Flow:
    """A system in the given units. Its methods take and return scaled states and times."""

    def __init__(self, system: ODE, units: Units) -> None:
        self.system, self.units, self.size = system, units, len(system.field)
        self.centre = np.array([float(c) for c in units.centre])
        self.radius = np.array([float(r) for r in units.radius])
        self.rate = float(units.rate)
        self.steps_taken = 0  # A measure of work that, unlike time, is reproducible.
        self.field = PolynomialMap(units.field(system.field), self.size)
        self.equalities = self._constraints(system.equalities)
        self.inequalities = self._constraints(system.inequalities)

    def _constraints(self, polynomials: Sequence[Polynomial]) -> PolynomialMap:
        return PolynomialMap([normalised(self.units.substitute(p)) for p in polynomials], self.size)

    def scaled(self, x: Floats) -> Floats:
        return (x - self.centre) / self.radius

    def unscaled(self, u: Floats) -> Floats:
        return self.centre + self.radius * u

    def conserves(self, p: Polynomial) -> bool:
        """Whether a polynomial in the scaled variables is exactly constant on trajectories."""
        return bool(lie_derivative(p, self.field.polynomials).is_zero())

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
def balanced_flow(system: ODE) -> Flow:
    """The system in the units that balance its coefficients."""
    return Flow(system, balanced_units(system))


def flow_through(system: ODE, point: Floats) -> Flow:
    """The balanced flow, unless `point` is so far out that it needs larger units."""
    flow = balanced_flow(system)
    distance = abs(flow.scaled(point)).max()
    if distance < 1e3:
        return flow
    radius = flow.radius.copy()
    radius[: system.dimension] *= distance
    return Flow(system, Units.of(flow.centre, radius, flow.rate))


def trajectory(system: ODE, point: ArrayLike, duration: float, *, samples: int = 2000) -> Floats:
    """The states, one a row, at equally spaced times from 0 to `duration` inclusive.

    For a forced system `point` may give only the system's own variables, at t = 0.
    """
    start = as_state(system, point)
    flow = flow_through(system, start)
    times = np.linspace(0, positive("duration", duration) * flow.rate, whole("samples", samples, 1))
    u, elapsed, parts = flow.scaled(start), 0.0, []
    for _ in range(MOST_CHUNKS):
        remaining = max(times[-1] - elapsed, 0.0)
        arc = flow.arc(u, remaining)
        if arc.escaped:
            raise unfinished(start, (elapsed + arc.times[-1]) / flow.rate, escaped=True)
        reached = np.searchsorted(times - elapsed, arc.times[-1], side="right")
        parts.append(arc(np.maximum(times[:reached] - elapsed, 0)))
        u, elapsed, times = arc.states[-1], elapsed + arc.times[-1], times[reached:]
        if not len(times):
            return flow.unscaled(np.concatenate(parts))
    raise unfinished(start, elapsed / flow.rate, escaped=False)


def unfinished(start: Floats, time: float, *, escaped: bool) -> OrbitError:
    """The error for an integration that stopped early."""
    cause = "escapes to infinity near" if escaped else "uses up the allowed steps by"
    return OrbitError(
        f"The trajectory from {start.tolist()} {cause} t = {time:.6g}. "
        "Use a shorter duration or another starting point."
    )


def as_state(system: ODE, point: ArrayLike) -> Floats:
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
    return np.concatenate([x, [0.0, 1.0] * ((size - len(x)) // 2)])


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole("seed", seed, 0))


def _terms(p: Polynomial) -> list[kernels.Term]:
    return [
        (tuple(i for i, e in enumerate(monomial) for _ in range(int(e))), float(c))
        for monomial, c in p.terms()
    ]
