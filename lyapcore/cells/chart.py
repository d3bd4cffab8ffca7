"""Where an attractor lies, and the planes that cut its trajectories into flights.

Points are in the checker's coordinates z, in which the attractor fills the middle half of the unit
cube, and an angle goes from 0 to 1. Nothing here is proved.
"""

import math
from collections.abc import Iterator
from decimal import Context
from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy.spatial import KDTree

from lyapcore.algebra.polynomials import Floats, Indices, rational
from lyapcore.checker.validated.cover import TICKS
from lyapcore.checker.validated.flights import Dynamics, Plane
from lyapcore.checker.validated.grid import Cubes
from lyapcore.checker.validated.tape import Box
from lyapcore.dynamics.attractor import THINNEST, Attractor
from lyapcore.dynamics.stepper import CHUNK, Arc
from lyapcore.errors import NoBound
from lyapcore.model.system import System

STEPS, ITERATIONS = 3 * CHUNK, 10 * CHUNK
"""The length of the sample, for a flow and for a map: some thousands of turns."""
PARTS = 4
"""Crossings are looked for between so many points of each step."""
TURNS_PER_FLIGHT = 1.1
"""Longer flights bend their patches too much. Shorter ones contract too little to trap.
A forced flow's are half as long, since they cannot wait for a good place to end."""
MOST_PLANES = 12
LEVELS = np.linspace(0.08, 0.92, 15)
"""The quantiles of each coordinate that are tried as planes."""
STEEP, STEEP_ENOUGH, GRAZING = 0.5, 0.4, 0.15
"""The sine of the angle at which planes are chosen to be crossed, are landed on, and at least."""
LATEST = 1.5
"""No flight lasts longer than the longest in the sample, times this."""
CONTRACTION = 0.5
"""A flight near an equilibrium lasts until the slowest mode has shrunk by exp of minus this."""


class Crossings(NamedTuple):
    times: Floats
    points: Floats
    steepness: Floats


class Chart:
    """The box, the planes and a sample of crossings for the attractor that a system has observed.

    Planes of the state suit a flow that keeps moving. A forced flow, a flow at rest and a map have
    planes of time, and their flights all last `ticks`.
    """

    def __init__(self, system: System) -> None:
        self.system, self.n = system, system.dimension
        start = system.lift.complete(np.array(system.observed))
        attractor = Attractor(system, start)
        self.stepper = stepper = attractor.stepper
        self._fit_box(stepper.radius / (THINNEST if attractor.at_rest else 1))
        state, self._clock = system.lift.in_phase(stepper.unscaled(attractor.states[-1]))
        steps = ITERATIONS if system.law.discrete else STEPS
        arc = stepper.arc(stepper.scaled(state), math.inf if not attractor.at_rest else 1, steps)
        if arc.escaped:
            raise NoBound("The trajectory escapes after a long time, so no set traps it.")
        self.at_rest = bool(attractor.at_rest) and not system.base_period
        self.is_timed = bool(system.base_period) or self.at_rest
        self.signs: list[int] = []
        self._choose_planes(arc)
        box = Box.of(system.stated, self.sides, self.period)
        self.dynamics = Dynamics(system.stated, box)
        seen = [self.crossings(arc, i, self._clock) for i in range(len(self.planes))]
        if not all(len(found.times) for found in seen):
            raise NoBound("The forcing is too slow for its period to be followed.")
        self.seed = seen[0].points[seen[0].steepness >= min(STEEP, seen[0].steepness.max())][-1]
        self.samples = [_distinct(found.points[found.steepness > GRAZING]) for found in seen]
        steep = np.concatenate([found.times[found.steepness > STEEP_ENOUGH] for found in seen])
        self._longest = LATEST * np.diff(np.sort(steep)).max(initial=0)
        self._trees = [self._tree(i, points) for i, points in enumerate(self.samples)]

    def _fit_box(self, radius: Floats) -> None:
        turns, stepper, self.sides = self.system.lift.turns, self.stepper, list[tuple[fmpq, fmpq]]()
        for i in range(self.n):
            width = _short(turns.get(i, 4 * radius[i]))
            middle = 0 if i in turns else stepper.centre[i]
            self.sides.append((width * round(100 * (middle / float(width) - 0.5)) / 100, width))
        self.low = np.array([float(low) for low, _ in self.sides])
        self.width = np.array([turns.get(i, float(w)) for i, (_, w) in enumerate(self.sides)])
        self.wraps = np.array([i in turns for i in range(self.n)])

    def z(self, states: Floats) -> Floats:
        """From the stepper's states."""
        points = self.system.lift.point_of(self.stepper.unscaled(states))[..., : self.n]
        z = (points - self.low) / self.width
        return np.where(self.wraps, z % 1, z)

    def points(self, planes: Indices, places: Floats) -> Floats:
        """The user's variables at places on planes, one a row."""
        z = np.empty((len(planes), self.n + 1))
        for i, plane in enumerate(self.planes):
            z[np.ix_(planes == i, self.dynamics.within(plane))] = places[planes == i]
            z[planes == i, plane.axis] = plane.level
        time = z[:, self.n :] * self.system.base_period
        angles = time * np.array(self.system.frequencies, float)
        clocks = np.stack([np.sin(angles), np.cos(angles)], axis=-1).reshape(len(z), -1)
        return np.hstack([self.low + self.width * z[:, : self.n], clocks])

    def states(self, planes: Indices, places: Floats) -> Floats:
        """The same, for the stepper."""
        return self.stepper.scaled(self.system.lift.complete(self.points(planes, places)))

    def difference(
        self, a: Floats, b: Floats, axes: slice | int | list[int] = slice(None)
    ) -> Floats:
        """a - b in those coordinates, the shorter way around for an angle."""
        return np.where(self.wraps[axes], (a - b + 0.5) % 1 - 0.5, a - b)

    def _choose_planes(self, arc: Arc) -> None:
        system, n = self.system, self.n
        self.planes, self.period = [Plane(n, 0.0)], fmpq(1)
        if system.law.discrete:
            self.ticks = 1
            return
        if self.at_rest:
            jacobian = self.stepper.map([p for row in self.stepper.law.jacobian for p in row])
            decay = -np.linalg.eigvals(jacobian(arc.states[0]).reshape(n, n)).real.max()
            if not decay > 1e-6:
                raise NoBound("The trajectory is at rest, but the equilibrium is not stable.")
            self.ticks, self.period = TICKS, _short(CONTRACTION / decay / self.stepper.rate)
            return
        times = arc.subdivided(PARTS)
        z = self.z(arc(times))
        steps = self.difference(z[1:], z[:-1])
        headings = steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
        bends = np.linalg.norm(np.diff(headings, axis=0, prepend=headings[:1]), axis=1)
        # An angle that winds on counts as a turn, even if the path is straight.
        turns = np.cumsum(
            np.maximum(bends / (2 * np.pi), abs(steps[:, self.wraps]).max(1, initial=0))
        )
        turn = times[-1] / self.stepper.rate / max(turns[-1], 1)
        self.least = turn / 20
        if system.base_period:
            count = min(math.ceil(2 * system.base_period / turn / TURNS_PER_FLIGHT), MOST_PLANES)
            self.planes = [Plane(n, i * TICKS // count / TICKS) for i in range(count)]
            self.ticks = TICKS // count
            return
        self.period, self.planes = _short(turn), []
        for axis, level, sign in self._best_planes(z, headings, turns):
            self.planes.append(Plane(axis, level))
            self.signs.append(sign)

    def _best_planes(
        self, z: Floats, headings: Floats, turns: Floats
    ) -> Iterator[tuple[int, float, int]]:
        """One plane after another, each the one that most shortens the flight that one is in."""
        z, options = z[: CHUNK * PARTS], {}
        for axis, sign in product(range(self.n), (1, -1)):
            for level in np.round(np.quantile(z[:, axis], LEVELS) * 1024) / 1024:
                at = self._passes(z[:, axis], axis, level, sign)
                options[axis, float(level), sign] = turns[at[sign * headings[at, axis] > STEEP]]
        marks = turns[[0, len(z) - 2]]

        def flight(more: Floats) -> float:
            return float((np.diff(np.sort(np.append(marks, more))) ** 2).sum() / np.ptp(marks))

        for _ in range(MOST_PLANES):
            best = min(options, key=lambda option: flight(options[option]))
            if not len(options[best]):
                raise NoBound("No plane was found that the attractor crosses steeply.")
            yield best
            before, marks = flight(marks[:0]), np.append(marks, options[best])
            if flight(marks[:0]) < TURNS_PER_FLIGHT or flight(marks[:0]) > 0.95 * before:
                return

    def _passes(self, values: Floats, axis: int, level: float, sign: int) -> Indices:
        side = sign * self.difference(values, np.array(level), axis)
        return np.flatnonzero(
            (side[:-1] < 0) & (side[1:] >= 0) & (np.diff(side) < 0.5 + ~self.wraps[axis])
        )

    def crossings(self, arc: Arc, i: int, clock: float = 0.0, most: int = ITERATIONS) -> Crossings:
        """Those of a plane by an arc, which starts at the time `clock`."""
        (axis, level), rate = self.planes[i], self.stepper.rate
        if self.is_timed:
            period = self.system.base_period or float(self.period)
            first = (level * period - clock) % period
            times = np.asarray((first + period * np.arange(most)) * rate, np.float64)
            times = times[times < (arc.times[-1] or 1e-300)]
            return Crossings(times / rate, self.z(arc(times)), np.ones(len(times)))
        times = arc.subdivided(PARTS)
        at = self._passes(self.z(arc(times))[:, axis], axis, level, self.signs[i])
        early, late = times[at], times[at + 1]
        for _ in range(30):
            middle = (early + late) / 2
            before = (
                self.signs[i] * self.difference(self.z(arc(middle))[:, axis], np.array(level), axis)
                < 0
            )
            early, late = np.where(before, middle, early), np.where(before, late, middle)
        z = self.z(arc(late))
        step = self.difference(z, self.z(arc(late - (late - times[at]) / 100)))
        steepness = abs(step[:, axis]) / np.maximum(np.linalg.norm(step, axis=1), 1e-300)
        return Crossings(late / rate, np.delete(z, axis, axis=1), steepness)

    def _tree(self, i: int, points: Floats) -> KDTree:
        wraps = self.wraps[self.dynamics.within(self.planes[i])]
        return KDTree(
            np.where(wraps, points % 1, points), boxsize=wraps * 1.0 if wraps.any() else None
        )

    def distance(self, cubes: Cubes) -> Floats:
        """About how far each cube is from the sample."""
        found, centres = np.empty(len(cubes.plane)), cubes.centres
        for i, tree in enumerate(self._trees):
            found[cubes.plane == i] = tree.query(centres[cubes.plane == i], eps=0.2)[0]
        return np.maximum(found - cubes.widths * math.sqrt(centres.shape[1]) / 2, 0)

    def some(self, count: int) -> tuple[Indices, Floats]:
        """So many points of the sample at random, with their planes."""
        planes = np.repeat(np.arange(len(self.samples)), [*map(len, self.samples)])
        chosen = np.random.default_rng(0).permutation(len(planes))[:count]
        return planes[chosen], np.vstack(self.samples)[chosen]

    def sparseness(self) -> float:
        """The furthest that the second half of the sample gets from the first."""
        furthest = 0.0
        for i, points in enumerate(self.samples):
            first, second = np.array_split(points, 2)
            furthest = max(furthest, np.max(self._tree(i, first).query(second)[0], initial=0))
        return furthest

    def plan(self, plane: int, place: Floats) -> tuple[int, int] | None:
        """The duration in ticks and the target of a flight from a place, if it has one."""
        if self.is_timed:
            return self.ticks, (plane + 1) % len(self.planes)
        start, turn = self.states(np.array([plane]), place[None])[0], float(self.period)
        soon, late = min(1.5 * turn, self._longest), self._longest
        for horizon, steep in ((soon, STEEP_ENOUGH), (late, STEEP_ENOUGH), (late, GRAZING)):
            duration = (self.least + horizon) * self.stepper.rate
            arc = self.stepper.arc(start, duration, CHUNK // 5, far=8)
            times = arc.subdivided(PARTS)
            z, times, found = self.z(arc(times)), times / self.stepper.rate, []
            for i, (axis, level) in enumerate(self.planes):
                for at in self._passes(z[:, axis], axis, level, self.signs[i]):
                    step = self.difference(z[at + 1], z[at])
                    share = self.difference(np.array(level), z[at, axis], axis) / step[axis]
                    time = times[at] + share * (times[at + 1] - times[at])
                    if time > self.least and abs(step[axis]) > steep * np.linalg.norm(step):
                        found.append((round(time / turn * TICKS), i))
                        break
            if found:
                return min(found)
        return None


def _distinct(points: Floats) -> Floats:
    """Repeated points, as on a cycle, would make the search for neighbours slow."""
    return points[np.sort(np.unique(points.round(7), axis=0, return_index=True)[1])]


def _short(x: float) -> fmpq:
    return rational(Fraction(Context(prec=2).create_decimal(float(x))))
