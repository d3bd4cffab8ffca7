"""The periodic points of a map, by Newton's method on all the iterates at once."""

import sys
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat

from lyapcore.algebra.polynomials import Floats, rational
from lyapcore.checker.balls import working_precision
from lyapcore.dynamics.stepper import MapStepper, Stepper
from lyapcore.progress import check_time

MOST_ITERATIONS = 40
"""Of Newton's method. Guesses are cheap, so a slow one is dropped."""
CLOSED, DIVERGED, STEEPEST = 2e-14, 1e6, 1e12
"""A guess is done at this relative error, and dropped at this error or this derivative."""
DAMPING, LEAST_DAMPING = 0.01, 1e-14
"""Per squared error; and per squared derivative, which keeps a singular matrix solvable."""
IN_DOMAIN = 1e-10
"""How far a constraint, scaled to coefficients of at most 1, may be violated by rounding."""
NEUTRAL = 1e-9
"""A multiplier whose modulus is this close to 1 gives an exponent of exactly 0."""
SAME = 1e-5
"""Scaled states that are so close count as one."""


class Closed(NamedTuple):
    """Scaled states, each the image of the one before it, and the first that of the last."""

    states: Floats
    residual: float

    @property
    def least_period(self) -> int:
        u, period = self.states, len(self.states)
        divisors = (d for d in range(1, period + 1) if period % d == 0)
        return next(d for d in divisors if abs(u - np.roll(u, d, axis=0)).max() < SAME)


def close_all(stepper: Stepper, guesses: Floats) -> list[Closed]:
    """The cycles in the domain that are reached from guesses, of shape (count, period, size).

    Each equation spans one iteration, so an unstable orbit is as easy to reach as a stable one.
    The damping of Levenberg and Marquardt copes with poor guesses, and with families of orbits.
    """
    assert isinstance(stepper, MapStepper)
    lift, radius = stepper.lift, stepper.radius[: stepper.system.dimension]
    states, found = stepper.unscaled(guesses), list[Closed]()
    with np.errstate(all="ignore"):
        for _ in range(MOST_ITERATIONS):
            if not len(states):
                break
            check_time()
            points, u = lift.point_of(states), stepper.scaled(states)
            values, J = _mismatch(stepper, points, u)
            error = abs(values).max(axis=1)
            done = error <= CLOSED * (1 + abs(points / radius).max(axis=(1, 2)))
            found += map(Closed, u[done], error[done].tolist())
            live = ~done & (error < DIVERGED) & (abs(J).max(axis=(1, 2)) < STEEPEST)
            values, J = values[live, :, None], J[live]
            least = LEAST_DAMPING * (1 + (J**2).max((1, 2), keepdims=True))
            damping = DAMPING * (values.mT @ values) + least
            steps = np.linalg.solve(J.mT @ J + damping * np.eye(J.shape[2]), J.mT @ values)
            states = lift.complete(points[live] - radius * steps.reshape(points[live].shape))
    return [cycle for cycle in found if stepper.contains(cycle.states, IN_DOMAIN).all()]


def _mismatch(stepper: MapStepper, points: Floats, u: Floats) -> tuple[Floats, Floats]:
    """The gap after each iterate, then the domain's equalities at the first; and the Jacobian."""
    count, period, n = points.shape
    images = stepper.field(u)[..., :n]
    gaps = images - np.roll(u, -1, axis=1)[..., :n]
    for i, turn in stepper.lift.turns.items():
        gap = images[..., i] + points @ stepper.winding[i] - np.roll(points[..., i], -1, axis=1)
        gaps[..., i] = (gap - turn * np.rint(gap / turn)) / stepper.radius[i]
    size, levels = period * n, stepper.equalities
    J = np.zeros((count, size + len(levels), size))
    J[:, :size] = -np.roll(np.eye(size), n, axis=1)
    for j, block in enumerate(stepper.jacobian(u).swapaxes(0, 1)):
        J[:, j * n : (j + 1) * n, j * n : (j + 1) * n] += block
    J[:, size:, :n] = levels.jacobian(u[:, 0]) @ stepper.axes(u[:, 0])
    return np.hstack([gaps.reshape(count, size), levels(u[:, 0])]), J


def exponents_on(stepper: Stepper, cycle: Closed) -> Floats | None:
    """Its exponents, largest first; None on a corner, or too near a bifurcation to trust them.

    The Jacobians are multiplied exactly, so the large multipliers do not swamp the small ones.
    """
    if stepper.on_corner(cycle.states):
        return None
    law, nodes = stepper.law, [[*map(rational, u)] for u in cycle.states.tolist()]
    Df = law.jacobian
    steps = (fmpq_mat([[p(*u) for p in row] for row in Df]) for u in nodes)
    characteristic = reduce(lambda Y, A: A * Y, steps).charpoly()
    with working_precision(sys.float_info.mant_dig):
        roots: list[Any] = characteristic.complex_roots()
        growth = np.array([float(law.exponent(z)) for z, times in roots for _ in range(times)])
        # Beside a multiplier of 1 or -1, an error e in the equations can move it by sqrt(e).
        if any(abs(z * z - 1) < 1e-4 and abs(law.exponent(z)) > NEUTRAL for z, _ in roots):
            return None
    return np.sort(np.where(abs(growth) > NEUTRAL, growth, 0))[::-1] / len(nodes)
