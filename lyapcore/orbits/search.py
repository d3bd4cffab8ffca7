"""Searches for periodic orbits. They are seeded, and promise no completeness."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.groups import generate
from lyapcore.algebra.polynomials import Floats, rational, ring
from lyapcore.arguments import positive, whole
from lyapcore.dynamics.sampling import onto_domain, scatter, zeros
from lyapcore.dynamics.stepper import PolynomialMap, Stepper, as_state
from lyapcore.dynamics.survey import survey, surveyed_stepper
from lyapcore.errors import InputError, OrbitError
from lyapcore.model.system import System, check_system
from lyapcore.orbits.orbit import Orbit, equilibria
from lyapcore.orbits.periodic import (
    allowed_period,
    as_orbit,
    conserved_inequalities,
    least_period,
    on_boundary,
    restarted,
)
from lyapcore.orbits.returns import likely_periods, only_crossing, recurrences, section_return
from lyapcore.orbits.shooting import COARSE, FINE, MOST_STEPS, Loop, close, guesses

SHOT_STEPS = 2000
STEPS_PER_ATTEMPT = 2500
"""The average work allowed, which keeps the search short on a stiff system."""


def find_orbits(
    system: System, *, seed: int = 0, attempts: int = 150, time_limit: float | None = None
) -> tuple[Orbit, ...]:
    """Periodic orbits in the domain, distinct up to symmetry and phase, largest M_1 first.

    Newton's method runs from up to `attempts` guesses: near recurrences of long trajectories, and
    short shots from random points. After `time_limit` seconds no further guess is tried.
    """
    check_system(system)
    attempts, rng = whole("attempts", attempts, 1), np.random.default_rng(whole("seed", seed, 0))
    allowed = np.inf if time_limit is None else positive("time_limit", time_limit)
    deadline = time.monotonic() + allowed
    if len(system.field) == 1 and not system.base_period:
        return ()
    found = _Collection(system)
    # Most of the time is kept for shooting, since guesses alone give no orbit.
    candidates = _candidates(found, attempts, rng, time.monotonic() + allowed / 4)
    for guess in candidates:
        if time.monotonic() > deadline:
            break
        found.attempt(guess)
    return found.orbits()


def known_orbits(system: System) -> tuple[Orbit, ...]:
    """The equilibria, and the periodic orbits of one search that equal systems share."""
    periodic = (replace(orbit, system=system) for orbit in _searched(system))
    return (*equilibria(system), *periodic)


_searched = lru_cache(maxsize=32)(find_orbits)


def orbits_near(system: System, points: ArrayLike, *, periods: int = 6) -> tuple[Orbit, ...]:
    """The distinct orbits in the domain that are reached from these points, largest M_1 first.

    `points` is one point or several rows. At each, up to `periods` periods are guessed from near
    returns, from the forcing, and from the frequencies of the linearisation.
    """
    check_system(system)
    periods = whole("periods", periods, 1)
    try:
        rows = np.atleast_2d(np.array(points, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"points must be rows of numbers, all as long; got {points!r}.") from None
    starts = [as_state(system, row) for row in rows if rows.size]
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
    """
    check_system(system)
    attempts, rng = whole("attempts", attempts, 1), np.random.default_rng(whole("seed", seed, 0))
    names = [str(name) for name in system.variables]
    if str(variable) not in names:
        raise InputError(f"The section needs one of {', '.join(names)}; got {variable!r}.")
    index, found = names.index(str(variable)), _Collection(system)
    stepper = found.stepper
    level = -stepper.centre[index] / stepper.radius[index]
    plane = ring(stepper.size).gens()[index] - rational(level)
    for surface in found.surfaces:
        section = PolynomialMap([*surface.polynomials, plane], stepper.size)
        starts = zeros(section, scatter(stepper, 2 * attempts, rng))
        for u in starts[stepper.contains(starts, 1e-9)][: -(-attempts // len(found.surfaces))]:
            if period := section_return(stepper, u, index, level):
                found.attempt(_Guess(u, period, surface), section=(index, level))
    return found.orbits()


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

    def __init__(self, system: System) -> None:
        self.stepper = stepper = Stepper(system, surveyed_stepper(system).units)
        self.surfaces = [
            stepper.equalities,
            *(on_boundary(stepper, g) for g in conserved_inequalities(stepper)),
        ]
        self.group = np.array([g.matrix() for g in generate(system.symmetries, stepper.size)])
        self._seen: list[tuple[float, Floats]] = []
        self._orbits: list[Orbit] = []

    def orbits(self) -> tuple[Orbit, ...]:
        return tuple(sorted(self._orbits, key=lambda orbit: (-orbit.exponents[0], orbit.period)))

    def attempt(self, guess: _Guess, *, section: tuple[int, float] | None = None) -> None:
        """Shoot from one guess, and keep the orbit if it is new and fit to be a witness.

        With `section`, a variable and its level, the orbit must cross it just once each way.
        """
        stepper, surface = self.stepper, guess.surface
        point = stepper.scaled(stepper.system.lift.in_phase(stepper.unscaled(guess.point))[0])
        period = allowed_period(stepper.system, guess.period / stepper.rate) * stepper.rate
        choices = guesses(stepper, point, period, guess.limit)
        for i in sorted({i % len(choices) for i in guess.curves} if choices else ()):
            loop = close(stepper, choices[i], surface, growth=guess.growth, patience=40)
            if loop is not None and self._is_new(loop):
                with suppress(OrbitError):
                    self._keep(least_period(stepper, loop, surface), surface, section)

    def _keep(self, loop: Loop, surface: PolynomialMap, section: tuple[int, float] | None) -> None:
        stepper = self.stepper
        if not self._is_new(loop):
            return
        arc = loop.arc(stepper)
        self._seen.append((loop.period, arc(arc.subdivided(64 if len(arc.times) < 500 else 16))))
        if section is not None:
            if (origin := only_crossing(arc, *section)) is None:
                return
            loop = restarted(stepper, arc, origin, loop.period, surface)
        self._orbits.append(as_orbit(stepper, loop))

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
    shots = scatter(stepper, attempts, rng, spread=1.2)
    # Extremal orbits are often symmetric, so every third shot starts where a symmetry fixes it.
    for i in range(2, len(shots), 3):
        g = found.group[rng.integers(len(found.group))]
        moved = np.linalg.pinv(g - np.eye(stepper.size)) @ (g - np.eye(stepper.size))
        x = stepper.unscaled(shots[i])
        for u in onto_domain(stepper, stepper.scaled(x - moved @ x)[None]):
            shots[i] = u
    states = stepper.scaled(survey(stepper.system).states)
    starts = np.concatenate([rng.permutation(states)[:5], shots[:4]])
    returns = recurrences(stepper, takewhile(lambda _: time.monotonic() < deadline, starts))
    recurrent = [r for r in returns if stepper.contains(r[0], 1e-6)][: attempts // 3]
    allowance = stepper.steps_taken + attempts * STEPS_PER_ATTEMPT
    for i, (u, period) in enumerate(recurrent):
        if stepper.steps_taken > allowance:
            break
        yield _Guess(u, period, surfaces[i % len(surfaces)], MOST_STEPS)
    allowance = stepper.steps_taken + attempts * STEPS_PER_ATTEMPT
    for i, u in enumerate(shots[: attempts - len(recurrent)]):
        if stepper.steps_taken > allowance:
            break
        surface = surfaces[i % len(surfaces)]
        if surface is not stepper.equalities:
            u = next(iter(zeros(surface, u[None])), u)
        if periods := likely_periods(stepper, u):
            period = periods[min(rng.geometric(0.6), len(periods)) - 1]
            curve = int(rng.choice([-1, -1, 0, 0, 1]))  # The last curve is the roughest.
            yield _Guess(u, period, surface, SHOT_STEPS, [curve], FINE if curve < 0 else COARSE)
