"""Searches for periodic orbits. They are seeded, and promise no completeness."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.arguments import positive, whole
from lyapcore.dynamics.stepper import Point, as_point, as_state
from lyapcore.errors import InputError, OrbitError
from lyapcore.model.system import System, check_system
from lyapcore.orbits.collection import OrbitCollection
from lyapcore.orbits.flowing import FlowOrbits
from lyapcore.orbits.iterated import MapOrbits
from lyapcore.orbits.orbit import Orbit, equilibria
from lyapcore.orbits.periodic import allowed_period
from lyapcore.progress import OutOfTime, check_time, within


def _collection(system: System, seed: int = 0) -> OrbitCollection:
    """A flow's orbits are found by shooting, and a map's by solving for all iterates at once."""
    return MapOrbits(system, seed) if system.law.discrete else FlowOrbits(system, seed)


def periodic_orbit(system: System, point: Point, period: float) -> Orbit:
    """The periodic orbit that Newton's method reaches from a guess of a point and a period.

    It lies in the system's domain and has its least period. The guess of the period may be off by
    20%. For a forced system `point` may give only the own variables, at t = 0, and the period is
    rounded to a multiple of the forcing's. For a map it is a whole number of iterations.

    Raises:
        OrbitError: If no orbit is reached, or it leaves the domain, or its exponents are in doubt.

    >>> round(lc.periodic_orbit(lc.systems.van_der_pol(), [2, 0], 6).period, 4)
    6.6633
    """
    state = as_state(system, point)
    duration = allowed_period(system, system.law.duration("period", period))
    reached = _collection(system).converge(state, duration)
    if isinstance(reached, Orbit):
        return reached
    start = system.lift.point_of(system.lift.in_phase(state)[0])
    raise OrbitError(
        f"No periodic orbit near the point {start.tolist()} with period {period:.8g}: {reached}. "
        "Give a closer guess, or search with find_orbits."
    )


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
    attempts, seed = whole("attempts", attempts, 1), whole("seed", seed, 0)
    allowed = np.inf if time_limit is None else positive("time_limit", time_limit)
    if system.lift.base == 1 and not system.base_period:
        return ()
    found = _collection(system, seed)
    with suppress(OutOfTime), within(allowed):
        found.explore(attempts, allowed)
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
    found = _collection(system)
    found.explore_near(starts, periods)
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
    attempts, seed = whole("attempts", attempts, 1), whole("seed", seed, 0)
    if system.law.discrete:
        raise InputError("A section has no meaning for a map. Use find_orbits.")
    names = [str(name) for name in system.variables]
    if str(variable) not in names:
        raise InputError(f"The section needs one of {', '.join(names)}; got {variable!r}.")
    if names.index(str(variable)) in system.lift.turns:
        raise InputError(f"{variable} is an angle. Take the section in another variable.")
    found = FlowOrbits(system, seed)
    found.explore_section(names.index(str(variable)), attempts)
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
    yield from _collection(system, seed).improving(k, start)
