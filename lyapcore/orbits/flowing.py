"""The periodic orbits of a flow: guesses of closed curves, and the distinct orbits reached."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice, product, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.groups import generate
from lyapcore.algebra.polynomials import Floats, rational, ring
from lyapcore.dynamics.evaluation import PolynomialMap
from lyapcore.dynamics.sampling import onto_domain, scatter, zeros
from lyapcore.dynamics.stepper import Arc, Stepper, as_state
from lyapcore.dynamics.survey import survey, surveyed_stepper
from lyapcore.errors import OrbitError
from lyapcore.model.system import System
from lyapcore.model.units import Units
from lyapcore.orbits.collection import OrbitCollection
from lyapcore.orbits.cycles import Cycle, LegGraph
from lyapcore.orbits.orbit import Orbit
from lyapcore.orbits.periodic import (
    allowed_period,
    arc_of,
    as_orbit,
    conserved_inequalities,
    least_period,
    on_boundary,
    restarted,
)
from lyapcore.orbits.returns import (
    corrected_periods,
    likely_periods,
    mutated,
    only_crossing,
    recurrences,
    section_return,
)
from lyapcore.orbits.shooting import COARSE, FINE, MEDIUM, MOST_STEPS, STRAY, Loop, close, guesses
from lyapcore.progress import clock, in_time

Section = tuple[int, float]
"""A variable and its level."""

SHOT_STEPS = 2000
"""The most steps along a guess from a random point, which seldom deserves more."""
STEPS_PER_ATTEMPT = 2500
"""The average work allowed, which keeps the search short on a stiff system."""
SAME_PERIOD, SAME_PATH = 1e-6, 3e-3
"""Two orbits are one if they agree to these shares. A path is known only by its chords."""
NEAR_BOUNDARY = 1e-3
"""A guess this near an invariant boundary of the domain is tried on that boundary too."""
CYCLES, SHOTS, MUTATIONS = 6, 4, 5
"""The guesses of each kind in one round of the search for better orbits."""
HOPEFUL_PRICE = -2
"""A cycle is tried if it would beat the best orbit, were its jumps to gain a little growth."""
REMEMBERED = 300
"""A cycle is not tried if it repeats one of so many before it."""
STRETCHES = 0.9, 1.1
"""A curve is dropped if its time needs a factor outside these to fit the forcing's period."""
SHORTER, FIRST_LEADER = 0.95, 0.45
"""A leader's period is below this share of the last one's; and the chance to mutate the best."""
CLIMBS, FIRST_CLIMB, LAST_CLIMB = 40, 0.01, 1e-5
"""The most steps along a family of orbits, the first one's size, and the least worth taking."""


class _Guess(NamedTuple):
    """Where to shoot from, on which surface, and within how many steps.

    `curves` says which of the starting curves of `guesses` to try, counting cyclically.
    """

    point: Floats
    period: float
    surface: PolynomialMap
    limit: int = 10 * SHOT_STEPS
    curves: Sequence[int] = (0,)
    growth: float = COARSE


class FlowOrbits(OrbitCollection):
    """Each guess is a curve that nearly closes, and multiple shooting closes it."""

    def __init__(self, system: System, seed: int = 0, units: Units | None = None) -> None:
        super().__init__(system, seed)
        self.stepper = Stepper(system, units or surveyed_stepper(system).units)
        self._seen: list[tuple[float, Floats]] = []

    @cached_property
    def surfaces(self) -> list[PolynomialMap]:
        """Where to seek orbits: on the domain's equalities, and on each invariant boundary too."""
        stepper = self.stepper
        boundaries = (on_boundary(stepper, g) for g in conserved_inequalities(stepper))
        return [stepper.equalities, *boundaries]

    @cached_property
    def group(self) -> Floats:
        return np.array([g.matrix() for g in generate(self.system.symmetries, self.stepper.size)])

    def explore(self, attempts: int, seconds: float) -> None:
        # Most of the time is kept for shooting, since guesses alone give no orbit.
        for guess in _candidates(self, attempts, clock() + seconds / 4):
            self.attempt(guess)

    def explore_near(self, states: Sequence[Floats], periods: int) -> None:
        for state in states:
            u = self.stepper.scaled(state)
            for period in likely_periods(self.stepper, u)[:periods]:
                for surface in self.surfaces:
                    self.attempt(_Guess(u, period, surface, curves=range(4), growth=FINE))

    def explore_section(self, index: int, attempts: int) -> None:
        """Add orbits that close after one return to where the variable with this index is 0."""
        stepper, each = self.stepper, -(-attempts // len(self.surfaces))
        level = -stepper.centre[index] / stepper.radius[index]
        plane = ring(stepper.size).gens()[index] - rational(level)
        for surface in self.surfaces:
            section = stepper.map([*surface.polynomials, plane])
            starts = zeros(section, scatter(stepper, 2 * attempts, self.rng))
            for u in starts[stepper.contains(starts, 1e-9)][:each]:
                if period := section_return(stepper, u, index, level):
                    self.attempt(_Guess(u, period, surface), section=(index, level))

    def converge(self, state: Floats, period: float) -> Orbit | str:
        start, _ = self.system.lift.in_phase(state)
        reason = "Newton's method does not converge to one"
        for stepper in (self.stepper, _stepper_around(self.stepper, start, period)):
            u = stepper.scaled(start)
            boundaries = (on_boundary(stepper, g) for g in conserved_inequalities(stepper))
            near = [boundary for boundary in boundaries if abs(boundary(u)[-1]) < NEAR_BOUNDARY]
            surfaces = [stepper.equalities, *near]
            for time in corrected_periods(stepper, u, period * stepper.rate):
                curves = guesses(stepper, u, time)
                for guess, surface, growth in product(curves, surfaces, (COARSE, FINE)):
                    try:
                        if loop := close(stepper, guess, surface, growth=growth):
                            return as_orbit(stepper, least_period(stepper, loop, surface))
                    except OrbitError as error:
                        reason = str(error)
        return reason

    def improving(self, k: int, start: ArrayLike | None) -> Iterator[Orbit | None]:
        system = self.system
        if system.lift.base > 1:
            start = (system.observed or None) if start is None else start
            units, states = _symmetric_units(system, start)
            yield from _rounds(FlowOrbits(system, self.seed, units), k, states)

    def attempt(self, guess: _Guess, *, section: Section | None = None) -> Orbit | None:
        """Shoot along each of a guess's curves. The result is the last new orbit, if any."""
        stepper, reached = self.stepper, None
        point = stepper.scaled(stepper.system.lift.in_phase(stepper.unscaled(guess.point))[0])
        period = allowed_period(stepper.system, guess.period / stepper.rate) * stepper.rate
        choices = guesses(stepper, point, period, guess.limit)
        for i in sorted({i % len(choices) for i in guess.curves} if choices else ()):
            reached = self.shoot(choices[i], guess.surface, guess.growth, section) or reached
        return reached

    def shoot(
        self,
        curve: Arc,
        surface: PolynomialMap,
        growth: float = COARSE,
        section: Section | None = None,
    ) -> Orbit | None:
        """Close a curve, and keep the orbit if it is new and fit to be a witness.

        With `section`, the orbit must cross it just once each way.
        """
        loop = close(self.stepper, curve, surface, growth=growth, patience=40)
        if loop is not None and self._is_new(loop):
            with suppress(OrbitError):
                return self._keep(least_period(self.stepper, loop, surface), surface, section)
        return None

    def _keep(self, loop: Loop, surface: PolynomialMap, section: Section | None) -> Orbit | None:
        stepper = self.stepper
        if not self._is_new(loop):
            return None
        arc = loop.arc(stepper)
        self._seen.append((loop.period, arc(arc.subdivided(64 if len(arc.times) < 500 else 16))))
        if section is not None:
            if (origin := only_crossing(arc, *section)) is None:
                return None
            loop = restarted(stepper, arc, origin, loop.period, surface)
        self._orbits.append(as_orbit(stepper, loop))
        return self._orbits[-1]

    def _is_new(self, loop: Loop) -> bool:
        """Whether no image of the loop's first node lies on a known orbit of the same period."""
        images = self.stepper.scaled(self.group @ self.stepper.unscaled(loop.nodes[0]))
        for period, path in self._seen:
            if abs(loop.period / period - 1) < SAME_PERIOD:
                chords, width = np.diff(path, axis=0), np.ptp(path, axis=0).max()
                squares = (chords**2).sum(axis=1) + 1e-300
                for image in images:
                    along = np.clip(((image - path[:-1]) * chords).sum(axis=1) / squares, 0, 1)
                    gaps = abs(path[:-1] + along[:, None] * chords - image).max(axis=1)
                    if gaps.min() < SAME_PATH * width:
                        return False
        return True


def _candidates(found: FlowOrbits, attempts: int, deadline: float) -> Iterator[_Guess]:
    """Up to `attempts` guesses. No long trajectory is begun after the deadline."""
    stepper, surfaces = found.stepper, found.surfaces
    points = _random_points(found, attempts)
    states = stepper.scaled(survey(stepper.system).states)
    starts = np.concatenate([found.rng.permutation(states)[:5], points[:4]])
    returns = recurrences(stepper, takewhile(lambda _: clock() < deadline, starts))
    recurrent = [r for r in returns if stepper.contains(r[0], 1e-6)][: attempts // 3]
    allowance = stepper.steps_taken + attempts * STEPS_PER_ATTEMPT
    for i, (u, period) in enumerate(recurrent):
        if stepper.steps_taken > allowance:
            break
        yield _Guess(u, period, surfaces[i % len(surfaces)], MOST_STEPS)
    yield from _shots(found, points[: attempts - len(recurrent)], attempts * STEPS_PER_ATTEMPT)


def _random_points(found: FlowOrbits, count: int) -> Floats:
    stepper, rng = found.stepper, found.rng
    points = scatter(stepper, count, rng, spread=1.2)
    # Extremal orbits are often symmetric, so every third point lies where a symmetry fixes it.
    for i in in_time(range(2, len(points), 3)):
        g = found.group[rng.integers(len(found.group))]
        moved = np.linalg.pinv(g - np.eye(stepper.size)) @ (g - np.eye(stepper.size))
        x = stepper.unscaled(points[i])
        for u in onto_domain(stepper, stepper.scaled(x - moved @ x)[None]):
            points[i] = u
    return points


def _shots(found: FlowOrbits, points: Floats, steps: float) -> Iterator[_Guess]:
    """A guess from each point that suggests a period, until so many steps have been taken."""
    stepper, surfaces, rng = found.stepper, found.surfaces, found.rng
    allowance = stepper.steps_taken + steps
    for i, u in in_time(enumerate(points)):
        if stepper.steps_taken > allowance:
            break
        surface = surfaces[i % len(surfaces)]
        if surface is not stepper.equalities:
            u = next(iter(zeros(surface, u[None])), u)
        if periods := likely_periods(stepper, u):
            period = periods[min(rng.geometric(0.6), len(periods)) - 1]
            curve = int(rng.choice([-1, -1, 0, 0, 1]))  # The last curve is the roughest.
            yield _Guess(u, period, surface, SHOT_STEPS, [curve], FINE if curve < 0 else COARSE)


def _rounds(found: FlowOrbits, k: int, states: Floats) -> Iterator[Orbit | None]:
    """Endless rounds of four kinds of guess at a larger M_k, beginning from some states.

    They are the best cycles among legs of trajectories, shots from random points, mutations of the
    leading orbits, and steps along the best orbit's family.
    """
    stepper, rng, tried, climbed = found.stepper, found.rng, list[Cycle](), None
    graph = LegGraph(stepper, found.group, k, stepper.scaled(states), rng)

    def leaders() -> list[Orbit]:
        """The best orbit, then each that is the best of those shorter than the last."""
        chosen: list[Orbit] = []
        for orbit in sorted(found.orbits(), key=lambda orbit: -orbit.sums[k]):
            if not chosen or orbit.period < SHORTER * chosen[-1].period:
                chosen.append(orbit)
        return chosen

    def shoot(curve: Arc) -> Orbit | None:
        time = curve.times[-1] / stepper.rate
        stretch = allowed_period(found.system, time) / time
        if not STRETCHES[0] < stretch < STRETCHES[1]:
            return None
        surface = found.surfaces[rng.integers(len(found.surfaces))]
        return found.shoot(replace(curve, times=stretch * curve.times), surface, MEDIUM)

    while True:
        graph.grow()
        yield None
        rate = max((orbit.sums[k] for orbit in found.orbits()), default=-np.inf) / stepper.rate
        hopeful = (c for c in graph.cycles(rate) if c.rate(HOPEFUL_PRICE) > rate)
        for cycle in islice((c for c in hopeful if not any(map(c.repeats, tried))), CYCLES):
            tried = [*tried[-REMEMBERED:], cycle]
            yield shoot(cycle.curve(stepper))
        points = _random_points(found, SHOTS)
        yield from map(found.attempt, _shots(found, points, SHOTS * STEPS_PER_ATTEMPT))
        for _ in range(MUTATIONS if found.orbits() else 0):
            parent = leaders()[: rng.geometric(FIRST_LEADER)][-1]
            yield shoot(mutated(stepper, arc_of(stepper, parent), rng))
        if found.orbits() and leaders()[0] is not climbed:
            yield from _climb(found, leaders()[0], k)
            climbed = leaders()[0]


def _climb(found: FlowOrbits, orbit: Orbit, k: int) -> Iterator[Orbit | None]:
    """Follow an orbit's family, if it has one, while M_k rises: often to the domain's boundary."""
    stepper, own, step = found.stepper, found.system.dimension, FIRST_CLIMB
    if (orbit.exponents == 0).sum() <= (not stepper.system.base_period):
        return
    direction = np.eye(own) + 0.3 * found.rng.normal(size=(own, own))
    turn = -1  # Until a step gains, either way may be uphill.
    for _ in range(CLIMBS):
        curve = arc_of(stepper, orbit)
        curve.pieces[:, :own] += step * direction @ curve.pieces[:, :own]
        yield (reached := found.shoot(curve, stepper.equalities))
        if reached and reached.sums[k] > orbit.sums[k]:
            orbit, step, turn = reached, 1.5 * step, 1
        elif abs(step := turn * step / 2) < LAST_CLIMB:
            return


def _symmetric_units(system: System, start: ArrayLike | None) -> tuple[Units, Floats]:
    """Units in which the symmetries stay linear, and states of long trajectories in the domain."""
    seen, stepper = survey(system), surveyed_stepper(system)
    states = seen.states
    if start is not None:
        run = stepper.arc(stepper.scaled(as_state(system, start)), 1e9, 1000, STRAY**3).states
        states = np.concatenate([states, stepper.unscaled(run[stepper.contains(run, 1e-6)])])
    group = np.array([g.matrix().T for g in generate(system.symmetries, stepper.size)])
    box = np.vstack([seen.centre - seen.radius, seen.centre + seen.radius, states])
    corners = np.concatenate(np.array([box.min(axis=0), box.max(axis=0)]) @ group)
    low, high = corners.min(axis=0), corners.max(axis=0)
    return Units.of((low + high) / 2, (high - low) / 2, seen.rate), states


def _stepper_around(stepper: Stepper, point: Floats, duration: float) -> Stepper:
    """Units fitted to the motion from `point`, for an unusually small or large orbit."""
    own, centre, radius = stepper.lift.spatial, stepper.centre.copy(), stepper.radius.copy()
    states = stepper.arc(stepper.scaled(point), duration * stepper.rate / 4, 200).states
    extent = np.ptp(states[:, own], axis=0).max()
    if extent > 1e-8:  # Any less, and the user's floats could not hold the orbit.
        centre[own], radius[own] = point[own], radius[own] * min(extent, 1e6)
    return Stepper(stepper.system, Units.of(centre, radius, stepper.rate))
