"""One trajectory: its states, and its Lyapunov exponents."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats
from lyapcore.arguments import positive, whole
from lyapcore.dynamics import kernels
from lyapcore.dynamics.stepper import CHUNK, as_state, stepper_through
from lyapcore.errors import OrbitError
from lyapcore.model.system import System

MOST_CHUNKS = 2_000


def trajectory(system: System, point: ArrayLike, duration: float, *, samples: int = 2000) -> Floats:
    """The states, one a row, at equally spaced times from 0 to `duration` inclusive.

    For a forced system `point` may give only the system's own variables, at t = 0.
    """
    start = as_state(system, point)
    stepper = stepper_through(system, start)
    times = np.linspace(
        0, positive("duration", duration) * stepper.rate, whole("samples", samples, 1)
    )
    u, elapsed, parts = stepper.scaled(start), 0.0, []
    for _ in range(MOST_CHUNKS):
        remaining = max(times[-1] - elapsed, 0.0)
        arc = stepper.arc(u, remaining)
        if arc.escaped:
            raise unfinished(start, (elapsed + arc.times[-1]) / stepper.rate, escaped=True)
        reached = np.searchsorted(times - elapsed, arc.times[-1], side="right")
        parts.append(arc(np.maximum(times[:reached] - elapsed, 0)))
        u, elapsed, times = arc.states[-1], elapsed + arc.times[-1], times[reached:]
        if not len(times):
            return stepper.unscaled(np.concatenate(parts))
    raise unfinished(start, elapsed / stepper.rate, escaped=False)


def unfinished(start: Floats, time: float, *, escaped: bool) -> OrbitError:
    """The error for an integration that stopped early."""
    cause = "escapes to infinity near" if escaped else "uses up the allowed steps by"
    return OrbitError(
        f"The trajectory from {start.tolist()} {cause} t = {time:.6g}. "
        "Use a shorter duration or another starting point."
    )


def lyapunov_spectrum(
    system: System, point: ArrayLike, *, duration: float, transient: float | None = None
) -> Floats:
    """Estimates of one trajectory's exponents, largest first, by repeated QR factorisation.

    Growth is averaged over `duration`, after a `transient` (by default a tenth as long) in which
    the trajectory and its tangent vectors settle. These finite-time values bound nothing.
    """
    start, duration = as_state(system, point), positive("duration", duration)
    transient = duration / 10 if transient is None else transient
    stages = [positive("transient", transient), duration] if transient else [duration]
    stepper, own = stepper_through(system, start), system.dimension
    u, basis, elapsed = stepper.scaled(start), generic_basis(own), 0.0
    chunk, chunks_left = CHUNK // 5, 5 * MOST_CHUNKS
    for stage in stages:
        remaining, growth = stage * stepper.rate, np.zeros(own)
        while remaining > 0:
            times, states, matrices = stepper.linearise(u, remaining, chunk)
            u, remaining, elapsed = states[-1], remaining - times[-1], elapsed + times[-1]
            escaped = remaining > 0 and len(matrices) < chunk
            chunks_left -= 1
            if escaped or chunks_left < 0:
                raise unfinished(start, elapsed / stepper.rate, escaped=escaped)
            basis, triangles = kernels.carry_basis(matrices[:, :own, :own].copy(), basis)
            growth += np.log(np.diagonal(triangles, axis1=1, axis2=2)).sum(axis=0)
    return np.sort(growth / duration)[::-1]


def generic_basis(n: int) -> Floats:
    """Orthonormal rows that no invariant subspace of a structured system is aligned with."""
    return np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0].copy()


def kaplan_yorke(sums: Sequence[Any]) -> Any:
    """The dimension for these M_1, M_2, ...: where the line through them first falls below 0."""
    for k, (before, after) in enumerate(pairwise([0 * sums[0], *sums])):
        if after < 0:
            return k + before / (before - after)
    return float(len(sums))
