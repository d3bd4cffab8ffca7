"""One trajectory: its states, and its Lyapunov exponents."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats
from lyapcore.arguments import whole
from lyapcore.dynamics.products import carry_basis
from lyapcore.dynamics.stepper import CHUNK, Point, Stepper, as_point, stepper_through
from lyapcore.errors import InputError, OrbitError
from lyapcore.model.system import System

MOST_CHUNKS = 2_000
"""A trajectory is given up after so many chunks of steps, so that a stiff system cannot hang."""
SAMPLES = 2000


def trajectory(system: System, point: Point, duration: float, *, samples: int = SAMPLES) -> Floats:
    """The states, one a row, at equally spaced times from 0 to `duration` inclusive.

    For a forced system `point` may give only the system's own variables, at t = 0. An angle
    winds on from its value there, and never jumps by a turn.

    For a map the rows are the point and its next `duration` images, with angles within half a
    turn of 0.

    >>> lc.trajectory(lc.systems.lorenz(), [1, 1, 1], 10, samples=500).shape
    (500, 3)
    """
    first = near = as_point(system, point)
    start = system.lift.complete(first)
    stepper = stepper_through(system, start)
    duration = system.law.duration("duration", duration)
    times = np.linspace(0, duration * stepper.rate, system.law.samples(duration, samples, SAMPLES))
    u, elapsed, parts = stepper.scaled(start), 0.0, list[Floats]()
    for _ in range(MOST_CHUNKS):
        remaining = max(times[-1] - elapsed, 0.0)
        arc = stepper.arc(u, remaining)
        if arc.escaped:
            cause = stepper.why_stopped(arc.states[-1])
            raise unfinished(first, (elapsed + arc.times[-1]) / stepper.rate, cause)
        reached = np.searchsorted(times - elapsed, arc.times[-1], side="right")
        offsets = np.append(np.maximum(times[:reached] - elapsed, 0), arc.times[-1])
        points = stepper.points(arc, offsets, near)
        parts, near = [*parts, points[:-1]], points[-1]
        u, elapsed, times = arc.states[-1], elapsed + arc.times[-1], times[reached:]
        if not len(times):
            return np.concatenate(parts)
    raise unfinished(first, elapsed / stepper.rate)


def some_states(system: System, point: Point, duration: float, count: int) -> Floats:
    """About so many states of a trajectory: spread over a duration, or a map's first iterates."""
    duration, samples = system.law.sampling(duration, count)
    return trajectory(system, point, duration, samples=samples)


def unfinished(start: Floats, time: float, cause: str = "") -> OrbitError:
    """The error for an integration that stopped early: by that cause, or for lack of steps."""
    cause = f"{cause} near" if cause else "uses up the allowed steps by"
    return OrbitError(
        f"The trajectory from {start.tolist()} {cause} t = {time:.6g}. "
        "Use a shorter duration or another starting point."
    )


def lyapunov_spectrum(
    system: System,
    point: Point,
    *,
    duration: float,
    transient: float | None = None,
    k: int | None = None,
) -> Floats:
    """Estimates of one trajectory's exponents, largest first, by repeated QR factorisation.

    Growth is averaged over `duration`, after a `transient` (by default a tenth as long) in which
    the trajectory and its tangent vectors settle. These finite-time values bound nothing.
    With `k`, only the k leading ones are returned. Where a map's Jacobian is singular, an exponent
    is minus infinity.

    >>> lc.lyapunov_spectrum(lc.ODE("x' = x - x^3"), [0.5], duration=100).round(3)
    array([-2.])
    """
    first, duration = as_point(system, point), system.law.duration("duration", duration)
    start, k = system.lift.complete(first), k if k is None else whole("k", k, 1, system.dimension)
    settling = system.law.duration("transient", transient) if transient else 0
    stages = [duration / 10 if transient is None else settling, duration]
    stepper, own = stepper_through(system, start), system.dimension
    u, basis, elapsed = stepper.scaled(start), generic_basis(own), 0.0
    chunk, chunks_left = CHUNK // 5, 5 * MOST_CHUNKS
    for stage in stages:
        remaining, growth = stage * stepper.rate, np.zeros(own)
        while remaining > 0:
            times, states, matrices = stepper.linearise(u, remaining, chunk)
            u, remaining, elapsed = states[-1], remaining - times[-1], elapsed + times[-1]
            escaped = bool(remaining > 0 and len(matrices) < chunk)
            chunks_left -= 1
            if escaped or chunks_left < 0:
                cause = stepper.why_stopped(u) if escaped else ""
                raise unfinished(first, elapsed / stepper.rate, cause)
            basis, gained = carried(stepper, basis, states, matrices)
            growth += gained
    return np.sort(growth / duration)[::-1][:k]


def carried(
    stepper: Stepper, basis: Floats, states: Floats, matrices: Floats
) -> tuple[Floats, Floats]:
    """An orthonormal basis after the steps of `linearise`, by QR, and the log of each row's growth.

    That is minus infinity for a row that died.
    """
    basis, triangles = carry_basis(stepper.tangents(states, matrices), basis)
    with np.errstate(divide="ignore"):
        return basis, np.log(np.diagonal(triangles, axis1=1, axis2=2)).sum(axis=0)


def generic_basis(n: int) -> Floats:
    """Orthonormal rows that no invariant subspace of a structured system is aligned with."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0].copy()


def kaplan_yorke(exponents: ArrayLike) -> float:
    """The Kaplan-Yorke dimension of some Lyapunov exponents, in any order.

    It is 0 if all are negative, and their number if their sum is not. So the leading few give the
    true value only if their sum is negative.

    >>> lc.kaplan_yorke([1, 0, -4])
    2.25
    """
    try:
        values = np.array(exponents, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not (values < np.inf).all():
        raise InputError(f"exponents must be a list of numbers, not {exponents!r:.60}.")
    return float(dimension_of_sums([*accumulate(sorted(values.tolist(), reverse=True))]))


def dimension_of_sums(sums: Sequence[Any]) -> Any:
    """The dimension for these M_1, M_2, ...: where the line through them first falls below 0."""
    for k, (before, after) in enumerate(pairwise([0, *sums])):
        if after < 0:
            return k + before / (before - after)
    return float(len(sums))
