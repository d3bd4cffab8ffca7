"""The equilibria in a system's domain, and their exponents.

Floating point only proposes them. Each is then refined in rational arithmetic, because at a
multiple root or a defective eigenvalue an error of 1e-16 grows to 1e-8 or more in the exponents.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from flint import fmpq, fmpq_mat

from lyapcore.algebra.polynomials import Floats, Polynomial, rational
from lyapcore.checks import check_system, whole
from lyapcore.dynamics.flow import Flow, PolynomialMap, balanced_flow, generator
from lyapcore.dynamics.sampling import scatter, zeros
from lyapcore.dynamics.witness import Orbit

if TYPE_CHECKING:
    from lyapcore.dynamics.ode import ODE

GRID = 2**320
CONVERGED = fmpq(1, 2**160)
NEGLIGIBLE = fmpq(1, 2**140)
MOST_DEGENERATE = 12
"""How many points with a singular Jacobian are refined; a continuum offers any number."""


def equilibria(system: ODE, *, seed: int = 0) -> tuple[Orbit, ...]:
    """The equilibria found in the domain by Newton's method from many starts, largest M_1 first.

    A continuum is represented by some of its points, among them those on the domain's boundary.
    A forced system has none: a state that it leaves at rest counts as a periodic orbit.
    """
    check_system(system)
    # Equal systems share the cache, but may differ in their names and in how parameters enter.
    found = _equilibria(system, whole("seed", seed, 0))
    return tuple(replace(orbit, system=system) for orbit in found)


@lru_cache(maxsize=64)
def _equilibria(system: ODE, seed: int) -> tuple[Orbit, ...]:
    rng = generator(seed)
    if system.frequencies:
        return ()
    flow = balanced_flow(system)
    count = min(8 * flow.size, 64)
    clouds = [s * rng.normal(size=(count, flow.size)) for s in (0.5, 0.5, 1, 3, 0.03, 10, 100, 1e4)]
    starts = np.concatenate([np.zeros((1, flow.size)), scatter(flow, count, rng), *clouds])
    equations = [*flow.field.polynomials, *flow.equalities.polynomials]
    points, degenerate = _solve(flow, equations, starts)
    if degenerate:
        for boundary in flow.inequalities.polynomials:
            points += _solve(flow, [*equations, boundary], starts[: 2 * count])[0]
    distinct: list[list[fmpq]] = []
    for u in points:
        if all(max(abs(a - b) for a, b in zip(u, v)) > fmpq(1, 2**100) for v in distinct):
            distinct.append(u)
    found = [_equilibrium(flow, u) for u in distinct]
    return tuple(sorted(found, key=lambda orbit: (*-orbit.exponents, *orbit.point)))


def _solve(
    flow: Flow, polynomials: list[Polynomial], starts: Floats
) -> tuple[list[list[fmpq]], int]:
    """Refined zeros in the domain, and the number of degenerate candidates that were tried."""
    equations = PolynomialMap(polynomials, flow.size)
    candidates = zeros(equations, starts)
    candidates = candidates[(flow.inequalities(candidates) > -1e-4).all(axis=1)]
    points, degenerate = [], 0
    while len(candidates):
        u = candidates[0]
        gradients = equations.jacobian(u)
        norms = np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-3
        singular = np.linalg.svd(gradients / norms, compute_uv=False)[-1] < 1e-7
        degenerate += singular
        if not singular or degenerate <= MOST_DEGENERATE:
            exact = _refine(polynomials, u)
            if exact and all(g(*exact) >= -NEGLIGIBLE for g in flow.inequalities.polynomials):
                points.append(exact)
        candidates = candidates[(abs(candidates - u) > 1e-9 * (1 + abs(u))).any(axis=1)]
    return points, degenerate


def _refine(polynomials: Sequence[Polynomial], start: Floats) -> list[fmpq] | None:
    """A zero to about 48 digits by the Levenberg-Marquardt method, or None if there is none."""
    u, n = [rational(x) for x in start], len(start)
    gradients = [[p.derivative(j) for j in range(n)] for p in polynomials]
    best, failures = None, 0
    for _ in range(800):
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
        u = [fmpq(round((x - dx) * GRID), GRID) for x, dx in zip(u, step)]
        if max(map(abs, step)) < CONVERGED:
            return u if error < NEGLIGIBLE else None
    return None


def _equilibrium(flow: Flow, u: list[fmpq]) -> Orbit:
    field, units = flow.field.polynomials, flow.units
    J = fmpq_mat([[f.derivative(j)(*u) for j in range(flow.size)] for f in field])
    # Rounding the characteristic polynomial restores the zeros that the refined point just misses.
    characteristic = J.charpoly()
    for k, c in enumerate(characteristic.coeffs()):
        # Returning to the user's time before rounding keeps an exponent such as 1/2 exact.
        characteristic[k] = 0 if abs(c) < NEGLIGIBLE else c * units.rate ** (flow.size - k)
    roots: list[Any] = characteristic.complex_roots()
    tiny = 1e-20 * flow.rate
    parts = [
        0.0 if root.real.contains(0) or abs(float(root.real)) < tiny else float(root.real)
        for root, multiplicity in roots
        for _ in range(multiplicity)
    ]
    exact = [c + r * v for c, r, v in zip(units.centre, units.radius, u)]
    point = np.array(
        [float(x) if abs(x) > r / 2**100 else 0 for x, r in zip(exact, units.radius)], float
    )
    residual = float(max(abs(f(*u)) for f in field))
    exponents = np.array(sorted(parts, reverse=True))
    return Orbit(flow.system, point, 0.0, exponents, residual, point[None], np.zeros(1))
