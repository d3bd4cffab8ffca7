"""Searches for periodic orbits. They are seeded, and promise no completeness."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.groups import generate
from lyapcore.algebra.polynomials import Floats, rational, ring
from lyapcore.arguments import positive, whole
from lyapcore.dynamics.evaluation import PolynomialMap
from lyapcore.dynamics.sampling import onto_domain, scatter, zeros
from lyapcore.dynamics.stepper import Arc, Point, Stepper, as_point, as_state
from lyapcore.dynamics.survey import survey, surveyed_stepper
from lyapcore.errors import InputError, OrbitError
from lyapcore.model.system import System, check_system
from lyapcore.model.units import Units
from lyapcore.orbits.cycles import Cycle, LegGraph
from lyapcore.orbits.iterated import SHORT_PERIODS, MapOrbits
from lyapcore.orbits.orbit import Orbit, equilibria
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
    likely_periods,
    mutated,
    only_crossing,
    recurrences,
    section_return,
)
from lyapcore.orbits.shooting import COARSE, FINE, MEDIUM, MOST_STEPS, STRAY, Loop, close, guesses
from lyapcore.progress import OutOfTime, check_time, clock, in_time, within

Section = tuple[int, float]
"""A variable and its level."""

SHOT_STEPS = 2000
STEPS_PER_ATTEMPT = 2500
"""The average work allowed, which keeps the search short on a stiff system."""
CYCLES, SHOTS, MUTATIONS = 6, 4, 5
"""The guesses of each kind in one round of `improving_orbits`."""


def find_orbits(
    system: System, *, seed: int = 0, attempts: int = 150, time_limit: float | None = None
) -> tuple[Orbit, ...]:
    """Periodic orbits in the domain, distinct up to symmetry and phase, largest M_1 first.

    Newton's method runs from up to `attempts` guesses: near recurrences of long trajectories, and
    short shots from random points. After `time_limit` seconds it returns what it has found.
    For a map, each period from 2 to 10 gets that many guesses; `equilibria` has its fixed points.

    >>> [round(orbit.period, 4) for orbit in lc.find_orbits(lc.systems.van_der_pol(), attempts=10)]
    [6.6633]
    """
    check_system(system)
    attempts, rng = whole("attempts", attempts, 1), np.random.default_rng(whole("seed", seed, 0))
    allowed = np.inf if time_limit is None else positive("time_limit", time_limit)
    if system.lift.base == 1 and not system.base_period:
        return ()
    found = MapOrbits(system, seed) if system.law.discrete else _Collection(system)
    with suppress(OutOfTime), within(allowed):
        if isinstance(found, MapOrbits):
            list(found.search(SHORT_PERIODS, attempts))
        else:
            # Most of the time is kept for shooting, since guesses alone give no orbit.
            for guess in _candidates(found, attempts, rng, clock() + allowed / 4):
                found.attempt(guess)
    if time_limit is None:
        check_time()  # Only a caller who set a limit expects a part of the search.
    return tuple(orbit for orbit in found.orbits() if orbit.kind == "periodic orbit")


def known_orbits(system: System) -> tuple[Orbit, ...]:
    """The equilibria, and the periodic orbits of one search that equal systems share."""
    periodic = (replace(orbit, system=system) for orbit in _searched(system))
    return (*equilibria(system), *periodic)


_searched = lru_cache(maxsize=32)(find_orbits)


def orbits_near(system: System, points: Point, *, periods: int = 6) -> tuple[Orbit, ...]:
    """The distinct orbits in the domain that are reached from these points, largest M_1 first.

    `points` is one point or several rows. At each, up to `periods` periods are guessed from near
    returns, from the forcing, and from the frequencies of the linearisation. For a map, they are
    1 to `periods`.

    >>> round(lc.orbits_near(lc.systems.van_der_pol(), [2, 0])[0].period, 4)
    6.6633
    """
    check_system(system)
    periods = whole("periods", periods, 1)
    if isinstance(points, Mapping):
        points = as_point(system, points)
    try:
        rows = np.atleast_2d(np.array(points, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"points must be rows of numbers, all as long; got {points!r}.") from None
    starts = [as_state(system, row) for row in rows if rows.size]
    if system.law.discrete:
        reached = MapOrbits(system)
        for length in range(periods, 0, -1):
            reached.near(starts, length)
        return reached.orbits()
    found = _Collection(system)
    for start in starts:
        u = found.stepper.scaled(start)
        for period in likely_periods(found.stepper, u)[:periods]:
            for surface in found.surfaces:
                found.attempt(_Guess(u, period, surface, curves=range(4), growth=FINE))
    return found.orbits()


def section_orbits(
    system: System, variable: str, *, seed: int = 0, attempts: int = 150
) -> tuple[Orbit, ...]:
    """Distinct orbits that close after one return to the section `variable` = 0, largest M_1 first.

    The guesses are `attempts` random points of the section in the domain, as in J. P. Parker and
    D. Goluskin, arXiv:2510.14870. Each orbit's point lies on the section.

    >>> round(lc.section_orbits(lc.systems.van_der_pol(), "y", attempts=10)[0].period, 4)
    6.6633
    """
    check_system(system)
    attempts, rng = whole("attempts", attempts, 1), np.random.default_rng(whole("seed", seed, 0))
    if system.law.discrete:
        raise InputError("A section has no meaning for a map. Use find_orbits.")
    names = [str(name) for name in system.variables]
    if str(variable) not in names:
        raise InputError(f"The section needs one of {', '.join(names)}; got {variable!r}.")
    if names.index(str(variable)) in system.lift.turns:
        raise InputError(f"{variable} is an angle. Take the section in another variable.")
    index, found = names.index(str(variable)), _Collection(system)
    stepper = found.stepper
    level = -stepper.centre[index] / stepper.radius[index]
    plane = ring(stepper.size).gens()[index] - rational(level)
    for surface in found.surfaces:
        section = stepper.map([*surface.polynomials, plane])
        starts = zeros(section, scatter(stepper, 2 * attempts, rng))
        for u in starts[stepper.contains(starts, 1e-9)][: -(-attempts // len(found.surfaces))]:
            if period := section_return(stepper, u, index, level):
                found.attempt(_Guess(u, period, surface), section=(index, level))
    return found.orbits()


def improving_orbits(
    system: System, k: int, *, seed: int, start: ArrayLike | None = None
) -> Iterator[Orbit | None]:
    """An endless search for the periodic orbit in the domain with the largest M_k.

    It yields each new orbit, better or not, and None after each fruitless piece of work, so the
    caller can pause or stop between any two. `start` is a state on the attractor, by default that
    around which the domain was fitted. OutOfTime, like any exception, ends a generator for good.
    A flow in one variable, unless that is an angle, has no periodic orbit, and it ends at once.
    """
    if system.law.discrete:
        yield from MapOrbits(system, seed).endless(k)
    if system.lift.base == 1:
        return
    rng = np.random.default_rng(seed)
    units, states = _symmetric_units(system, (system.observed or None) if start is None else start)
    found, tried = _Collection(system, units), list[Cycle]()
    stepper, climbed = found.stepper, None
    graph = LegGraph(stepper, found.group, k, stepper.scaled(states), rng)

    def leaders() -> list[Orbit]:
        """The best orbit, then each that is the best of those shorter than the last."""
        chosen: list[Orbit] = []
        for orbit in sorted(found.orbits(), key=lambda orbit: -orbit.sums[k]):
            if not chosen or orbit.period < 0.95 * chosen[-1].period:
                chosen.append(orbit)
        return chosen

    def shoot(curve: Arc) -> Orbit | None:
        stretch = allowed_period(system, (t := curve.times[-1] / stepper.rate)) / t
        if not 0.9 < stretch < 1.1:
            return None
        surface = found.surfaces[rng.integers(len(found.surfaces))]
        return found.shoot(replace(curve, times=stretch * curve.times), surface, MEDIUM)

    while True:
        graph.grow()
        yield None
        rate = max((orbit.sums[k] for orbit in found.orbits()), default=-np.inf) / stepper.rate
        hopeful = (c for c in graph.cycles(rate) if c.rate(price=-2) > rate)
        for cycle in islice((c for c in hopeful if not any(map(c.repeats, tried))), CYCLES):
            tried = [*tried[-300:], cycle]
            yield shoot(cycle.curve(stepper))
        points = _random_points(found, SHOTS, rng)
        yield from map(found.attempt, _shots(found, points, rng, SHOTS * STEPS_PER_ATTEMPT))
        for _ in range(MUTATIONS if found.orbits() else 0):
            parent = leaders()[: rng.geometric(0.45)][-1]
            yield shoot(mutated(stepper, arc_of(stepper, parent), rng))
        if found.orbits() and leaders()[0] is not climbed:
            yield from _climb(found, leaders()[0], k, rng)
            climbed = leaders()[0]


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


class _Collection:
    """The distinct orbits reached so far."""

    def __init__(self, system: System, units: Units | None = None) -> None:
        self.stepper = stepper = Stepper(system, units or surveyed_stepper(system).units)
        self.surfaces = [
            stepper.equalities,
            *(on_boundary(stepper, g) for g in conserved_inequalities(stepper)),
        ]
        self.group = np.array([g.matrix() for g in generate(system.symmetries, stepper.size)])
        self._seen: list[tuple[float, Floats]] = []
        self._orbits: list[Orbit] = []

    def orbits(self) -> tuple[Orbit, ...]:
        return tuple(sorted(self._orbits, key=lambda orbit: (-orbit.exponents[0], orbit.period)))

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
            if abs(loop.period / period - 1) < 1e-6:
                chords, width = np.diff(path, axis=0), np.ptp(path, axis=0).max()
                squares = (chords**2).sum(axis=1) + 1e-300
                for image in images:
                    along = np.clip(((image - path[:-1]) * chords).sum(axis=1) / squares, 0, 1)
                    gaps = abs(path[:-1] + along[:, None] * chords - image).max(axis=1)
                    if gaps.min() < 3e-3 * width:
                        return False
        return True


def _candidates(
    found: _Collection, attempts: int, rng: np.random.Generator, deadline: float
) -> Iterator[_Guess]:
    """Up to `attempts` guesses. No long trajectory is begun after the deadline."""
    stepper, surfaces = found.stepper, found.surfaces
    points = _random_points(found, attempts, rng)
    states = stepper.scaled(survey(stepper.system).states)
    starts = np.concatenate([rng.permutation(states)[:5], points[:4]])
    returns = recurrences(stepper, takewhile(lambda _: clock() < deadline, starts))
    recurrent = [r for r in returns if stepper.contains(r[0], 1e-6)][: attempts // 3]
    allowance = stepper.steps_taken + attempts * STEPS_PER_ATTEMPT
    for i, (u, period) in enumerate(recurrent):
        if stepper.steps_taken > allowance:
            break
        yield _Guess(u, period, surfaces[i % len(surfaces)], MOST_STEPS)
    yield from _shots(found, points[: attempts - len(recurrent)], rng, attempts * STEPS_PER_ATTEMPT)


def _random_points(found: _Collection, count: int, rng: np.random.Generator) -> Floats:
    stepper = found.stepper
    points = scatter(stepper, count, rng, spread=1.2)
    # Extremal orbits are often symmetric, so every third point lies where a symmetry fixes it.
    for i in in_time(range(2, len(points), 3)):
        g = found.group[rng.integers(len(found.group))]
        moved = np.linalg.pinv(g - np.eye(stepper.size)) @ (g - np.eye(stepper.size))
        x = stepper.unscaled(points[i])
        for u in onto_domain(stepper, stepper.scaled(x - moved @ x)[None]):
            points[i] = u
    return points


def _shots(
    found: _Collection, points: Floats, rng: np.random.Generator, steps: float
) -> Iterator[_Guess]:
    """A guess from each point that suggests a period, until so many steps have been taken."""
    stepper, surfaces = found.stepper, found.surfaces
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


def _climb(
    found: _Collection, orbit: Orbit, k: int, rng: np.random.Generator
) -> Iterator[Orbit | None]:
    """Follow an orbit's family, if it has one, while M_k rises: often to the domain's boundary."""
    stepper, own, step = found.stepper, found.stepper.system.dimension, 0.01
    if (orbit.exponents == 0).sum() <= (not stepper.system.base_period):
        return
    direction = np.eye(own) + 0.3 * rng.normal(size=(own, own))
    turn = -1  # Until a step gains, either way may be uphill.
    for _ in range(40):
        curve = arc_of(stepper, orbit)
        curve.pieces[:, :own] += step * direction @ curve.pieces[:, :own]
        yield (reached := found.shoot(curve, stepper.equalities))
        if reached and reached.sums[k] > orbit.sums[k]:
            orbit, step, turn = reached, 1.5 * step, 1
        elif abs(step := turn * step / 2) < 1e-5:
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
