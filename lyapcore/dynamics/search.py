"""Searches for periodic orbits. They are seeded, and promise no completeness."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.groups import generate
from lyapcore.algebra.polynomials import Floats, rational, ring
from lyapcore.checks import check_system, positive, whole
from lyapcore.dynamics.equilibria import equilibria
from lyapcore.dynamics.flow import Flow, PolynomialMap, as_state, generator
from lyapcore.dynamics.forcing import in_phase
from lyapcore.dynamics.orbits import (
    allowed_period,
    conserved_inequalities,
    least_period,
    on_boundary,
    restarted,
    witness,
)
from lyapcore.dynamics.returns import likely_periods, only_crossing, recurrences, section_return
from lyapcore.dynamics.sampling import project, scatter, zeros
from lyapcore.dynamics.shooting import COARSE, FINE, MOST_STEPS, Loop, close, guesses
from lyapcore.dynamics.survey import survey, surveyed_flow
from lyapcore.dynamics.witness import Orbit
from lyapcore.errors import InputError, OrbitError

if TYPE_CHECKING:
    from lyapcore.dynamics.ode import ODE

SHOT_STEPS = 2000
STEPS_PER_ATTEMPT = 2500
"""The average work allowed, which keeps the search short on a stiff system."""


def find_orbits(
    system: ODE, *, seed: int = 0, attempts: int = 150, time_limit: float | None = None
) -> tuple[Orbit, ...]:
    """Periodic orbits in the domain, distinct up to symmetry and phase, largest M_1 first.

    Newton's method runs from up to `attempts` guesses: near recurrences of long trajectories, and
    short shots from random points. After `time_limit` seconds no further guess is tried.
    """
    check_system(system)
    attempts, rng = whole("attempts", attempts, 1), generator(seed)
    allowed = np.inf if time_limit is None else positive("time_limit", time_limit)
    deadline = time.monotonic() + allowed
    if len(system.field) == 1:
        return ()
    found = _Collection(system)
    # Most of the time is kept for shooting, since guesses alone give no orbit.
    candidates = _candidates(found, attempts, rng, time.monotonic() + allowed / 4)
    for guess in candidates:
        if time.monotonic() > deadline:
            break
        found.attempt(guess)
    return found.orbits()


def known_orbits(system: ODE) -> tuple[Orbit, ...]:
    """The equilibria, and the periodic orbits of one search that equal systems share."""
    periodic = (replace(orbit, system=system) for orbit in _searched(system))
    return (*equilibria(system), *periodic)


_searched = lru_cache(maxsize=32)(find_orbits)


def orbits_near(system: ODE, points: ArrayLike, *, periods: int = 6) -> tuple[Orbit, ...]:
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
        u = found.flow.scaled(start)
        for period in likely_periods(found.flow, u)[:periods]:
            for surface in found.surfaces:
                found.attempt(_Guess(u, period, surface, curves=range(4), growth=FINE))
    return found.orbits()


def section_orbits(
    system: ODE, variable: str, *, seed: int = 0, attempts: int = 150
) -> tuple[Orbit, ...]:
    """Distinct orbits that close after one return to the section `variable` = 0, largest M_1 first.

    The guesses are `attempts` random points of the section in the domain, as in J. P. Parker and
    D. Goluskin, arXiv:2510.14870. Each orbit's point lies on the section.
    """
    check_system(system)
    attempts, rng = whole("attempts", attempts, 1), generator(seed)
    names = [str(name) for name in system.variables]
    if str(variable) not in names:
        raise InputError(f"The section needs one of {', '.join(names)}; got {variable!r}.")
    index, found = names.index(str(variable)), _Collection(system)
    flow = found.flow
    level = -flow.centre[index] / flow.radius[index]
    plane = ring(flow.size).gens()[index] - rational(level)
    for surface in found.surfaces:
        section = PolynomialMap([*surface.polynomials, plane], flow.size)
        starts = zeros(section, scatter(flow, 2 * attempts, rng))
        for u in starts[flow.contains(starts, 1e-9)][: -(-attempts // len(found.surfaces))]:
            if period := section_return(flow, u, index, level):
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

    def __init__(self, system: ODE) -> None:
        self.flow = flow = Flow(system, surveyed_flow(system).units)
        self.surfaces = [
            flow.equalities,
            *(on_boundary(flow, g) for g in conserved_inequalities(flow)),
        ]
        self.group = np.array([g.matrix() for g in generate(system.symmetries, flow.size)])
        self._seen: list[tuple[float, Floats]] = []
        self._orbits: list[Orbit] = []

    def orbits(self) -> tuple[Orbit, ...]:
        return tuple(sorted(self._orbits, key=lambda orbit: (-orbit.exponents[0], orbit.period)))

    def attempt(self, guess: _Guess, *, section: tuple[int, float] | None = None) -> None:
        """Shoot from one guess, and keep the orbit if it is new and fit to be a witness.

        With `section`, a variable and its level, the orbit must cross it just once each way.
        """
        flow, surface = self.flow, guess.surface
        point = flow.scaled(in_phase(flow.system, flow.unscaled(guess.point))[0])
        period = allowed_period(flow.system, guess.period / flow.rate) * flow.rate
        choices = guesses(flow, point, period, guess.limit)
        for i in sorted({i % len(choices) for i in guess.curves} if choices else ()):
            loop = close(flow, choices[i], surface, growth=guess.growth, patience=40)
            if loop is not None and self._is_new(loop):
                with suppress(OrbitError):
                    self._keep(least_period(flow, loop, surface), surface, section)

    def _keep(self, loop: Loop, surface: PolynomialMap, section: tuple[int, float] | None) -> None:
        flow = self.flow
        if not self._is_new(loop):
            return
        arc = loop.arc(flow)
        self._seen.append((loop.period, arc(arc.subdivided(64 if len(arc.times) < 500 else 16))))
        if section is not None:
            if (origin := only_crossing(arc, *section)) is None:
                return
            loop = restarted(flow, arc, origin, loop.period, surface)
        self._orbits.append(witness(flow, loop))

    def _is_new(self, loop: Loop) -> bool:
        """Whether no image of the loop's first node lies on a known orbit of the same period."""
        images = self.flow.scaled(self.group @ self.flow.unscaled(loop.nodes[0]))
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
    flow, surfaces = found.flow, found.surfaces
    shots = scatter(flow, attempts, rng, spread=1.2)
    # Extremal orbits are often symmetric, so every third shot starts where a symmetry fixes it.
    for i in range(2, len(shots), 3):
        g = found.group[rng.integers(len(found.group))]
        moved = np.linalg.pinv(g - np.eye(flow.size)) @ (g - np.eye(flow.size))
        x = flow.unscaled(shots[i])
        for u in project(flow, flow.scaled(x - moved @ x)[None]):
            shots[i] = u
    states = flow.scaled(survey(flow.system).states)
    starts = np.concatenate([rng.permutation(states)[:5], shots[:4]])
    returns = recurrences(flow, takewhile(lambda _: time.monotonic() < deadline, starts))
    recurrent = [r for r in returns if flow.contains(r[0], 1e-6)][: attempts // 3]
    allowance = flow.steps_taken + attempts * STEPS_PER_ATTEMPT
    for i, (u, period) in enumerate(recurrent):
        if flow.steps_taken > allowance:
            break
        yield _Guess(u, period, surfaces[i % len(surfaces)], MOST_STEPS)
    allowance = flow.steps_taken + attempts * STEPS_PER_ATTEMPT
    for i, u in enumerate(shots[: attempts - len(recurrent)]):
        if flow.steps_taken > allowance:
            break
        surface = surfaces[i % len(surfaces)]
        if surface is not flow.equalities:
            u = next(iter(zeros(surface, u[None])), u)
        if periods := likely_periods(flow, u):
            period = periods[min(rng.geometric(0.6), len(periods)) - 1]
            curve = int(rng.choice([-1, -1, 0, 0, 1]))  # The last curve is the roughest.
            yield _Guess(u, period, surface, SHOT_STEPS, [curve], FINE if curve < 0 else COARSE)
