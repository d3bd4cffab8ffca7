"""A system in floating point, in units that suit it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats, Polynomial, normalised
from lyapcore.dynamics import kernels
from lyapcore.dynamics.evaluation import Graph, PolynomialMap, monomials_of
from lyapcore.errors import InputError
from lyapcore.model.system import System, check_system
from lyapcore.model.units import Units, balanced_units
from lyapcore.parsing.notation import state_name, undotted
from lyapcore.parsing.tokens import canonical, resolve

Point: TypeAlias = ArrayLike | Mapping[Any, float]

CHUNK = 10_000
"""Steps between returns to Python, where Ctrl-C is noticed."""
ON_CORNER = 1e-7
"""A scaled distance from a corner at which a computed orbit may be on its wrong side."""
RUNAWAY = 1e6
"""If the scaled variables are within this when a trajectory stops, a term has stopped it."""
FAR_OUT = 1e3
"""A start at this scaled distance gets larger units, or it would soon seem to have escaped."""


@dataclass(frozen=True, eq=False)
class Arc:
    """A stretch of trajectory in scaled units, as the Taylor series of each step.

    Those of a map are constant, so between its steps it stays at the latest iterate.
    """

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

    def __new__(cls, system: System, units: Units) -> Stepper:
        return super().__new__(_class_for(system))

    @staticmethod
    def tidied(units: Units) -> Units:
        """Units close to these, in which rounding does the least harm."""
        return units

    def __init__(self, system: System, units: Units) -> None:
        self.system, self.units, self.size = system, units, len(system.field)
        (self.centre, self.radius), self.rate = units.box, float(units.rate)
        self.scaled, self.unscaled = units.scaled, units.unscaled
        self.law = system.law.in_units(units)
        self.steps_taken = 0  # A measure of work that, unlike time, is reproducible.
        self.lift, self.graph = system.lift, Graph(system.lift, units)
        self.field = self.map(self.law.field)
        self.equalities = self._constraints(system.equalities)
        self.inequalities = self._constraints(system.inequalities)

    def map(self, polynomials: Sequence[Polynomial]) -> PolynomialMap:
        """Polynomials in the scaled coordinates, as functions of the state."""
        return PolynomialMap(polynomials, self.size, self.graph if self.lift.terms else None)

    def _constraints(self, polynomials: Sequence[Polynomial]) -> PolynomialMap:
        return self.map([normalised(self.units.substitute(p)) for p in polynomials])

    def contains(self, states: Floats, tolerance: float) -> np.ndarray:
        """Whether each state lies in the domain."""
        on = (abs(self.equalities(states)) <= tolerance).all(axis=-1)
        on &= np.isfinite(states[..., self.lift.base :]).all(axis=-1)
        return np.asarray(on & (self.inequalities(states) >= -tolerance).all(axis=-1))

    def on_corner(self, states: Floats) -> bool:
        """Whether one of these is on a corner across which the Jacobian changes."""
        if not (signs := [*self.lift.signs]):
            return False
        corners = self._constraints([self.lift.terms[j - self.lift.base].argument for j in signs])
        distances, other = abs(corners(states)), states.copy()
        near = distances < ON_CORNER
        other[:, signs] += near * np.random.default_rng(0).uniform(0.5, 1, len(signs))
        # Even where the Jacobian is continuous, as for x abs(x), it changes with the distance.
        allowed = 1e-12 + 100 * (near * distances).max(axis=1, keepdims=True)
        return bool((abs(self._entries(other) - self._entries(states)) > allowed).any())

    @cached_property
    def _entries(self) -> PolynomialMap:
        return self.map([p for row in self.law.jacobian for p in row])

    def arc(self, start: Floats, duration: float, limit: int = CHUNK, far: float = np.inf) -> Arc:
        """The trajectory from `start`, cut short if it passes `far` or takes `limit` steps."""
        equations = self.field.tape, self.graph.functions
        arc = Arc(*kernels.march(*equations, np.array(start), float(duration), limit, float(far)))
        self.steps_taken += len(arc.times)
        return arc

    def linearise(
        self, start: Floats, duration: float, limit: int = CHUNK
    ) -> tuple[Floats, Floats, Floats]:
        """Like `arc`, but gives the steps' times, their states, and the derivative of each step."""
        equations = self._tangent_tape, self.graph.functions
        run = kernels.linearise(*equations, np.array(start), float(duration), limit)
        self.steps_taken += len(run[0])
        return run

    def why_stopped(self, last: Floats) -> str:
        """What has stopped a trajectory, whose last state this was."""
        if self.lift.terms and abs(last[: self.lift.base]).max() < RUNAWAY:
            return "reaches a point where a term of the equations is singular or too large,"
        return "escapes to infinity"

    def typical_rate(self, states: Floats) -> float:
        """How fast things change at these states. It is positive, and serves as a unit."""
        typical = float(abs(np.linalg.eigvals(self.field.jacobian(states))).max(axis=1).mean())
        return typical if typical > 1e-5 else 1.0

    def axes(self, states: Floats) -> Floats:
        """At each state, a column for each own variable: how all but the terms change with it."""
        own, x = self.system.dimension, self.unscaled(states)
        axes = np.tile(np.eye(self.size, own), (len(states), 1, 1))
        for sine, cosine, w, _ in self.lift.circles[len(self.lift.frequencies) :]:
            axes[:, sine, sine] = float(w) * x[:, cosine]
            axes[:, cosine, sine] = -float(w) * x[:, sine] * self.radius[sine] / self.radius[cosine]
        return axes

    def components(self, states: Floats, vectors: Floats) -> Floats:
        """At each state, some columns that are changes of it, as changes of the own variables."""
        if not self.lift.angles:
            return vectors[:, : self.system.dimension]
        axes = self.axes(states)
        return (axes / (axes**2).sum(axis=1, keepdims=True)).mT @ vectors

    def tangents(self, states: Floats, matrices: Floats) -> Floats:
        """The derivatives that `linearise` gives, for tangent vectors in the own variables."""
        own = self.system.dimension
        starts = matrices @ self.axes(states[:-1]) if self.lift.angles else matrices[:, :, :own]
        return np.ascontiguousarray(self.components(states[1:], starts))

    def points(self, arc: Arc, times: Floats, near: Floats) -> Floats:
        """The user's variables along an arc. Angles wind on, from their values `near` its start."""
        if not self.lift.angles:
            return self.lift.point_of(self.unscaled(arc(times)))
        fine = np.union1d(arc.subdivided(4), times)
        points = self.lift.point_of(self.unscaled(arc(fine)))
        for i, turn in self.lift.turns.items():
            points[:, i] = np.unwrap(points[:, i], period=turn)
            points[:, i] += turn * np.rint((near[i] - points[0, i]) / turn)
        return points[np.searchsorted(fine, times)]

    @cached_property
    def _tangent_tape(self) -> kernels.Tape:
        """The equations u' = f(u) and Y' = Df(u) Y, with Y stored by rows after u."""
        n, base, field = self.size, self.lift.base, self.field.polynomials
        rows = [monomials_of(f) for f in field]
        for f in field:
            gradient = [(k, m, c) for k in range(n) for m, c in monomials_of(f.derivative(k))]
            rows += [[((*m, n + n * k + j), c) for k, m, c in gradient] for j in range(base)]
            rows += [[]] * (n - base)  # Nothing is differentiated by a term.
        return kernels.record(rows, n + n * n)


class MapStepper(Stepper):
    """A step is an iteration, and is the unit of time. It goes only forwards.

    The derivatives of its steps are in the own variables from the start.
    """

    def __init__(self, system: System, units: Units) -> None:
        super().__init__(system, replace(units, rate=fmpq(1)))
        n, circles = system.dimension, self.lift.circles
        self.winding = np.zeros((n, n))
        for i, row in enumerate(system.stated.winding):
            self.winding[i] = [float(c) for c in row]
        places = np.array([circle[:2] for circle in circles], np.int64).reshape(-1, 2)
        w, among = np.array([float(c.frequency) for c in circles]), np.ix_(*[places[:, 0]] * 2)
        turns = np.rint(w[:, None] * self.winding[among] / w)
        self._angles = kernels.Angles(places, w, np.ascontiguousarray(turns), units.box)

    @staticmethod
    def tidied(units: Units) -> Units:
        """Scaling is exact at a point such as 1/2, which a map may send to its domain's edge."""
        radius = 2 ** np.rint(np.log2(units.box[1]))
        return Units.of(radius * np.rint(units.box[0] / radius), radius)

    def jacobian(self, states: Floats) -> Floats:
        return self._entries(states).reshape(*states.shape[:-1], *self.winding.shape)

    def arc(self, start: Floats, duration: float, limit: int = CHUNK, far: float = np.inf) -> Arc:
        count = int(min(np.ceil(duration), limit))
        equations = self.field.tape, self.graph.functions, self._angles
        states = kernels.iterate(*equations, np.array(start), count, float(min(far, kernels.FAR)))
        pieces = np.zeros((*states.shape, kernels.ORDER + 1))
        pieces[:, :, 0] = states
        self.steps_taken += len(states)
        return Arc(np.arange(len(states), dtype=float), pieces, escaped=len(states) <= count)

    def linearise(
        self, start: Floats, duration: float, limit: int = CHUNK
    ) -> tuple[Floats, Floats, Floats]:
        arc = self.arc(start, duration, limit)
        return arc.times, arc.states, self.jacobian(arc.states[:-1])

    def why_stopped(self, last: Floats) -> str:
        return super().why_stopped(self.field(last))

    def typical_rate(self, states: Floats) -> float:
        return 1.0

    def tangents(self, states: Floats, matrices: Floats) -> Floats:
        return matrices

    def points(self, arc: Arc, times: Floats, near: Floats) -> Floats:
        """Angles jump at each step, so they are given within half a turn of 0."""
        return self.lift.point_of(self.unscaled(arc(times)))


def _class_for(system: System) -> type[Stepper]:
    return MapStepper if system.law.discrete else Stepper


@lru_cache(maxsize=64)
def balanced_stepper(system: System) -> Stepper:
    """The system in the units that balance its coefficients."""
    lift, domain = system.lift, (system.equalities, system.inequalities)
    units = balanced_units(lift.free, system.dimension, system.law.drift, *domain, lift.facts()[1])
    return Stepper(system, _class_for(system).tidied(units))


def stepper_through(system: System, point: Floats) -> Stepper:
    """The balanced stepper, unless the state is so far out that it needs larger units."""
    stepper, lift = balanced_stepper(system), system.lift
    distances = abs(stepper.scaled(point))
    if distances.max() < FAR_OUT:
        return stepper
    radius = stepper.radius * np.where(
        np.arange(lift.size) < lift.base, 1, np.maximum(distances, 1)
    )
    if (distance := distances[: lift.base].max()) >= FAR_OUT:
        radius[[i for i in lift.free if i < lift.base]] *= distance
    return Stepper(system, Units.of(stepper.centre, radius, stepper.rate))


def as_point(system: System, point: Point) -> Floats:
    """A user's point over all of `variables`; forcing that is left out starts at t = 0."""
    check_system(system)
    size, own, values = len(system.variables), system.dimension, point
    if isinstance(point, Mapping):
        named = {_variable(str(key), system): value for key, value in point.items()}
        whole = len(point) == len(named) and set(named) == set(system.variables[: len(named)])
        values = [named[name] for name in system.variables[: len(named)]] if whole else []
    try:
        x = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        x = np.empty(0)
    if x.shape not in {(own,), (size,)} or not np.isfinite(x).all():
        names = ", ".join(map(str, system.variables[:own]))
        raise InputError(f"A point needs {own} finite numbers, for {names}; got {point!r}.")
    state = system.lift.complete(x)
    for j in np.flatnonzero(~np.isfinite(state))[:1]:
        raise InputError(
            f"The term {system.coordinates[j]:.200} is undefined or too large at the point "
            f"{x.tolist()}. Start from another point."
        )
    return np.concatenate([x, state[len(x) : size]])


def as_state(system: System, point: Point) -> Floats:
    """A user's point, in the system's coordinates."""
    x = as_point(system, point)
    return system.lift.complete(x)


def _variable(key: str, system: System) -> str | None:
    """The variable that a key names, perhaps as a derivative."""
    name = canonical(key.strip().removesuffix("(t)"))
    stem = (primed := undotted(name)).rstrip("'")
    stem, order = resolve(stem, system.variables) or stem, primed.count("'")
    return resolve(name, system.variables) or resolve(state_name(stem, order), system.variables)
