"""The stationary points in a system's domain, and their exponents.

Floating point only proposes them. Each is then refined in rational arithmetic, because at a
multiple root or a defective eigenvalue an error of 1e-16 grows to 1e-8 or more in the exponents.
"""

from __future__ import annotations

import sys
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from lyapcore.algebra.polynomials import Floats, Polynomial, rational
from lyapcore.checker.balls import working_precision
from lyapcore.dynamics.evaluation import PolynomialMap
from lyapcore.dynamics.periodic_points import SAME, close_all, exponents_on
from lyapcore.dynamics.sampling import scatter, zeros
from lyapcore.dynamics.stepper import Stepper, balanced_stepper
from lyapcore.model.system import System
from lyapcore.progress import in_time

SPREADS = (0.5, 0.5, 1, 3, 0.03, 10, 100, 1e4)
"""Of the clouds of starts, in balanced units. Most equilibria lie near 1, but some are far off."""
BITS = 320
"""Twice those of CONVERGED, since a double root has only half the digits of its equations."""
GRID = 2**BITS
CONVERGED = fmpq(1, 2**160)
NEGLIGIBLE = fmpq(1, 2**140)
MOST_DEGENERATE = 12
"""How many points with a singular Jacobian are refined; a continuum offers any number."""


class Stationary(NamedTuple):
    point: Floats
    """In the system's coordinates."""
    exponents: Floats
    residual: float


@lru_cache(maxsize=64)
def stationary_points(system: System, seed: int) -> tuple[Stationary, ...]:
    """Those that Newton's method finds from many starts, largest exponents first."""
    rng = np.random.default_rng(seed)
    if system.frequencies:
        return ()
    stepper = balanced_stepper(system)
    count = min(8 * stepper.size, 64)
    if system.stated.winding:
        return _ranked(_fixed_up_to_turns(stepper, scatter(stepper, 4 * count, rng, spread=3)))
    clouds = [s * rng.normal(size=(count, stepper.size)) for s in SPREADS]
    starts = np.concatenate([np.zeros((1, stepper.size)), scatter(stepper, count, rng), *clouds])
    equations = [*stepper.law.drift[: system.lift.base], *stepper.equalities.polynomials]
    points, degenerate = _solve(stepper, equations, starts)
    if degenerate:
        for boundary in stepper.inequalities.polynomials:
            points += _solve(stepper, [*equations, boundary], starts[: 2 * count])[0]
    distinct: list[list[fmpq]] = []
    for u in in_time(points):
        if all(max(abs(a - b) for a, b in zip(u, v)) > fmpq(1, 2**100) for v in distinct):
            distinct.append(u)
    smooth = (u for u in distinct if not stepper.on_corner(np.array([u], float)))
    return _ranked([_measured(stepper, u) for u in in_time(smooth)])


def _ranked(found: list[Stationary]) -> tuple[Stationary, ...]:
    return tuple(sorted(found, key=lambda rest: (*-rest.exponents, *rest.point)))


def _fixed_up_to_turns(stepper: Stepper, starts: Floats) -> list[Stationary]:
    """The fixed points of a map with angles. No polynomial vanishes there, so none is refined."""
    seen, found = list[Floats](), []
    for cycle in in_time(close_all(stepper, starts[:, None])):
        if all(abs(cycle.states - other).max() > SAME for other in seen):
            seen.append(cycle.states)
            if (exponents := exponents_on(stepper, cycle)) is not None:
                point = stepper.unscaled(cycle.states[0])
                point[abs(point) < 1e-13 * stepper.radius] = 0
                found.append(Stationary(point, exponents, cycle.residual))
    return found


def _solve(
    stepper: Stepper, polynomials: list[Polynomial], starts: Floats
) -> tuple[list[list[fmpq]], int]:
    """Refined zeros in the domain, and the number of degenerate candidates that were tried."""
    equations = stepper.map(polynomials)
    candidates = zeros(equations, starts)
    candidates = candidates[(stepper.inequalities(candidates) > -1e-4).all(axis=1)]
    points, degenerate = [], 0
    while len(candidates):
        u = candidates[0]
        gradients = equations.jacobian(u)[:, : stepper.lift.base]
        norms = np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-3
        singular = np.linalg.svd(gradients / norms, compute_uv=False)[-1] < 1e-7
        degenerate += singular
        if not singular or degenerate <= MOST_DEGENERATE:
            exact = _refine(stepper, equations, u)
            if exact and all(g(*exact) >= -NEGLIGIBLE for g in stepper.inequalities.polynomials):
                points.append(exact)
        candidates = candidates[(abs(candidates - u) > 1e-9 * (1 + abs(u))).any(axis=1)]
    return points, degenerate


def _refine(stepper: Stepper, equations: PolynomialMap, start: Floats) -> list[fmpq] | None:
    """A zero to about 48 digits by the Levenberg-Marquardt method, or None if there is none."""
    u, n = [rational(x) for x in start], stepper.lift.base
    polynomials, gradients = equations.polynomials, [row[:n] for row in equations.gradients]
    best, failures, converged = None, 0, False
    for _ in in_time(range(800)):
        if (moved := stepper.graph.on_graph_finely(u, BITS)) is None or converged:
            return moved
        u = moved
        values = [p(*u) for p in polynomials]
        error = max(map(abs, values))
        if error == 0:
            return u
        if best is None or 4 * error < 3 * best:
            best = error
        elif (failures := failures + 1) > 12:
            return None
        J = fmpq_mat([[d(*u) for d in row] for row in gradients])
        normal = J.transpose() * J
        for i in range(n):
            normal[i, i] += error**2 / 2**20
        step = normal.solve(J.transpose() * fmpq_mat(len(values), 1, values)).entries()
        u = [fmpq(round((x - dx) * GRID), GRID) for x, dx in zip(u, step)] + u[n:]
        converged = max(map(abs, step)) < CONVERGED
        if converged and error >= NEGLIGIBLE:
            return None
    return None


def _measured(stepper: Stepper, u: list[fmpq]) -> Stationary:
    law, units = stepper.law, stepper.units
    J = fmpq_mat([[entry(*u) for entry in row] for row in law.jacobian])
    # Rounding the characteristic polynomial restores the zeros that the refined point just misses.
    characteristic = J.charpoly()
    for k, c in enumerate(characteristic.coeffs()):
        # Returning to the user's time before rounding keeps an exponent such as 1/2 exact.
        characteristic[k] = 0 if abs(c) < NEGLIGIBLE else c * units.rate ** (law.dimension - k)
    with working_precision(sys.float_info.mant_dig):
        roots: list[Any] = characteristic.complex_roots()
        balls = [law.exponent(z) for z, times in roots for _ in range(times)]
    tiny = 1e-20 * stepper.rate
    parts = [0.0 if mu.contains(0) or abs(float(mu)) < tiny else float(mu) for mu in balls]
    exact = [c + r * v for c, r, v in zip(units.centre, units.radius, u)]
    point = np.array(
        [float(x) if abs(x) > r / 2**100 else 0 for x, r in zip(exact, units.radius)], float
    )
    residual = float(max(abs(f(*u)) for f in law.drift))
    return Stationary(point, np.array(sorted(parts, reverse=True)), residual)
