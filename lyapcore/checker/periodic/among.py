"""Whether a proved orbit is among the trajectories that an upper bound is about."""

from typing import Any, NamedTuple

import numpy as np
from flint import arb

from lyapcore.checker.balls import working_precision
from lyapcore.checker.budget import spend
from lyapcore.checker.lifting import read_stated
from lyapcore.checker.periodic.arcs import TICKS, Arc, as_ball, jets_at
from lyapcore.checker.periodic.rules import Closed, closed_orbit
from lyapcore.checker.periodic.space import BITS, State, demand, widened
from lyapcore.checker.validated.cover import POINT_STRIDE, Cover, duration_of
from lyapcore.checker.validated.floats import EPS
from lyapcore.checker.validated.grid import OUTSIDE
from lyapcore.checker.validated.jets import algebra
from lyapcore.checker.validated.patches import TIME, Images
from lyapcore.checker.validated.tape import coordinates
from lyapcore.checker.wording import Stated, describe

SAMPLES = 32
"""On each leg, in the search for crossings. To miss one can only lose a proof."""
NEARBY = 2.0**-14
"""The radius of the box in which two crossings are shown to be one."""


def check_among(proof: Any, certificate: Any, traps: bool) -> None:
    """Raises Unproved unless it is. `traps` is `invariant` in the certificate's checked claim."""
    with working_precision(BITS):
        orbit, system = closed_orbit(proof), read_stated(certificate)
        space = orbit.space
        demand(_law(system) == _law(space.system), "the two are about different equations")
        if "cover" in certificate:
            _Crossings(orbit, Cover.read(certificate)).check(traps)
        elif not set(describe(system)[1]) <= set(describe(space.system)[1]):
            demand(system.lift == space.system.lift, "the two domains hold different functions")
            inequalities, equalities = space.constraints(system)
            known = space.constraints(space.system)
            orbit.lie_within(
                [g for g in inequalities if g not in known[0]],
                [h for h in equalities if h not in known[1]],
            )


def _law(system: Stated) -> object:
    """Even a frequency that no equation holds counts, since it sets the unit of time."""
    lift = coordinates(system)
    return describe(system)[0], system.dimension, lift.angles, lift.frequencies


class _Crossing(NamedTuple):
    """A state of the orbit, on a plane, in the cover's units; and its time after the first node."""

    plane: int
    z: State
    time: arb


class _Crossings:
    """Some of the places where an orbit is on a cover's planes."""

    def __init__(self, orbit: Closed, cover: Cover) -> None:
        self.orbit, self.cover, self.planes = orbit, cover, cover.atlas.planes
        self.dynamics, self.point = cover.atlas.dynamics, algebra(cover.atlas.d, 0)
        space, box = orbit.space, self.dynamics.box
        self.low, self.width = [arb(*c) for c in box.low], [arb(*c) for c in box.width]
        nodes = [
            [
                (w * c - low) / width
                for c, w, low, width in zip(z, space.width, self.low, self.width)
            ]
            for z in orbit.nodes
        ]
        self.found = list[_Crossing]()
        if self.planes[0].axis == space.n and not space.lift.frequencies:  # Any state is on them.
            for p, plane in enumerate(self.planes):
                level = arb(plane.level)
                self.found += [_Crossing(p, [*z, level], arb(i)) for i, z in enumerate(nodes)]
        else:
            ticks = 0
            for arc, z in zip(orbit.arcs, nodes):
                self._search(arc, z, space.width[-1] * ticks / TICKS)
                ticks += arc.ticks

    def _search(self, arc: Arc, z: State, time: arb) -> None:
        dynamics, space = self.dynamics, self.orbit.space
        z = [*z, arc.clock if space.lift.frequencies else arb(0)]
        step = float(space.width[-1]) * arc.ticks / TICKS / SAMPLES
        before = jets_at(dynamics, self.point, z)
        for sample in range(SAMPLES + 1):
            before[:, -1] = 0
            after, work = dynamics.follow(self.point, before, step, EPS)
            spend(work)
            for p, (axis, level) in enumerate(self.planes):
                a, b = before[axis, 0] - level, after[axis, 0] - level
                turns = np.floor(max(a, b)) if dynamics.box.wraps[axis] else 0
                if (a < turns) != (b < turns):
                    duration = step * (sample + (turns - a) / (b - a))
                    if landing := self._fly(_Crossing(p, z, time), duration, p):
                        self.found.append(landing)
            before = after

    def _fly(self, start: _Crossing, duration: float, target: int) -> _Crossing | None:
        dynamics, plane = self.dynamics, self.planes[target]
        state = jets_at(dynamics, self.point, start.z)
        jets, work = dynamics.fly(self.point, state, duration, plane, EPS, POINT_STRIDE)
        spend(work)
        if not np.isfinite(jets).all():
            return None
        rows = [arb(*row) for row in jets.tolist()]
        z = [*rows[:TIME], arb(0)]
        z.insert(plane.axis, arb(plane.level))
        return _Crossing(target, z[: dynamics.n + 1], start.time + rows[TIME])

    def check(self, traps: bool) -> None:
        cells = self._cells()
        inside = {i for i, met in enumerate(cells) if met and OUTSIDE not in met}
        demand(inside, "the orbit is not seen to enter the cover")
        if not traps:
            # Whichever cell a crossing lies in, its flight must end at another that is kept.
            ends = {i: {self._next(self.found[i], cell) for cell in cells[i]} for i in inside}
            while lost := {i for i in inside if not ends[i] <= inside}:
                inside -= lost
            demand(inside, "a flight of the orbit may end outside the cover")

    def _cells(self) -> list[set[int]]:
        """For each crossing, the cells that it may lie in."""
        d, count = self.cover.atlas.d, len(self.found)
        balls, flat = np.zeros((2, count, d + 2)), np.zeros((count, d + 2, d))
        for i, (plane, z, _) in enumerate(self.found):
            for j, axis in enumerate(self.dynamics.within(self.planes[plane])):
                balls[:, i, j] = as_ball(z[axis])
        demand(abs(balls).sum() < 1e100, "the orbit is far from the cover")
        planes = np.array([crossing.plane for crossing in self.found], np.int64)
        cells: list[set[int]] = [set() for _ in self.found]
        for i, cell in zip(*self.cover.met_by(Images(planes, balls[0], flat, balls[1], flat))):
            cells[i].add(int(cell))
        return cells

    def _next(self, start: _Crossing, cell: int) -> int | None:
        """The crossing at which that cell's flight ends, if it is one of those found."""
        cover, orbit, patch = self.cover, self.orbit, self.cover.patch[cell]
        target, ticks = int(cover.targets[patch]), int(cover.durations[patch])
        if not orbit.arcs:  # A map counts iterations, and an equilibrium has just one node.
            count = len(orbit.steps)
            return target * count + (round(float(start.time)) + ticks) % count
        if self.planes[0].axis == orbit.space.n and not orbit.space.lift.frequencies:
            return None  # Its flights would end at ever new points.
        if end := self._fly(start, duration_of(self.dynamics, ticks), target):
            for i, other in enumerate(self.found):
                lag = end.time - other.time
                lag -= round(float(lag / orbit.period)) * orbit.period
                if other.plane == target and self._is_alone(other, abs(lag)):
                    return i
        return None

    def _is_alone(self, crossing: _Crossing, time: arb) -> bool:
        """Whether the orbit is on that plane just once, within that time of the crossing."""
        space, axis = self.orbit.space, self.planes[crossing.plane].axis
        x = [low + width * c for c, low, width in zip(crossing.z, self.low, self.width)]
        box = widened([c / width for c, width in zip(x, space.width)], arb(NEARBY))
        speeds = [*space.sides(box), 1 / space.width[-1]]
        return all(abs(v) * time < NEARBY for v in speeds) and abs(speeds[axis]) > 0
