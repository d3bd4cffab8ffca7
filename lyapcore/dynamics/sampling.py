"""Random points of a system's domain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats
from lyapcore.checks import whole
from lyapcore.dynamics.flow import Flow, PolynomialMap, generator
from lyapcore.dynamics.units import Units
from lyapcore.errors import InputError

if TYPE_CHECKING:
    from lyapcore.dynamics.ode import ODE


def sample_domain(
    system: ODE, centre: ArrayLike, radius: ArrayLike, count: int, *, seed: int = 0
) -> Floats:
    """Up to `count` points of the domain, one a row, in the box centre +- radius.

    There are fewer, or none, if the domain barely meets the box. On equalities the points are
    projections of uniform ones, and so are not quite uniform.
    """
    size = len(system.field)
    try:
        box = np.array([np.broadcast_to(np.asarray(a, float), size) for a in (centre, radius)])
    except (TypeError, ValueError):
        box = np.zeros((2, size))
    if not (np.isfinite(box).all() and (box[1] > 0).all()):
        raise InputError(
            f"A box needs a finite centre and a positive radius for each of {size} variables; "
            f"got centre {centre!r} and radius {radius!r}."
        )
    flow = Flow(system, Units.of(box[0], box[1], 1.0))
    points = scatter(flow, whole("count", count, 0), generator(seed), within=1 + 1e-12)
    return flow.unscaled(points)


def scatter(
    flow: Flow, count: int, rng: np.random.Generator, *, spread: float = 1, within: float = np.inf
) -> Floats:
    """Up to `count` scaled points of the domain, reached from the box of radius `spread`."""
    found = np.empty((0, flow.size))
    # Rejection comes first. A domain too thin for it is reached by moving the points.
    for inward in (False, False, False, True, True):
        if len(found) < count:
            trial = rng.uniform(-spread, spread, (2 * count + 32, flow.size))
            points = project(flow, trial, inward=inward)
            found = np.concatenate([found, points[abs(points).max(axis=1) <= within]])
    return found[:count]


def project(flow: Flow, points: Floats, *, inward: bool = False) -> Floats:
    """Those points that Newton's method takes onto the equalities and that are then in the domain.

    With `inward` it also moves them across the boundaries of inequalities that they violate.
    """
    points = points.copy()
    moving = np.arange(len(points))
    for _ in range(60):
        u = points[moving]
        values, gradients = flow.equalities(u), flow.equalities.jacobian(u)
        if inward:
            deficit = np.minimum(flow.inequalities(u), 0)
            normals = flow.inequalities.jacobian(u) * (deficit < 0)[..., None]
            values = np.concatenate([values, 1.2 * deficit], axis=1)
            gradients = np.concatenate([gradients, normals], axis=1)
        error = abs(values).max(axis=1, initial=0)
        keep = (error > 1e-15) & (error < 1e100)
        moving = moving[keep]
        if not len(moving):
            break
        points[moving] -= _least_steps(gradients[keep], values[keep])
    inside = flow.contains(points, 1e-12) & (flow.inequalities(points) >= -1e-15).all(axis=1)
    return points[inside]


def zeros(equations: PolynomialMap, starts: Floats) -> Floats:
    """The approximate zeros that Gauss-Newton iteration reaches from each start, in order."""
    points = starts.copy()
    moving = np.arange(len(points))
    for _ in range(80):
        u = points[moving]
        values, gradients = equations(u), equations.jacobian(u)
        usable = abs(values).max(axis=1) < 1e100
        steps = _least_steps(gradients[usable], values[usable])
        moving = moving[usable]
        points[moving] -= steps
        moving = moving[abs(steps).max(axis=1) > 1e-13 * (1 + abs(points[moving]).max(axis=1))]
        if not len(moving):
            break
    points = points[(abs(points).max(axis=1) < 1e12) & (abs(equations(points)).max(axis=1) < 1e100)]
    slope = (abs(equations.jacobian(points)) @ (1 + abs(points))[..., None])[..., 0]
    return points[(abs(equations(points)) <= 1e-11 * (1 + slope)).all(axis=1)]


def _least_steps(gradients: Floats, values: Floats) -> Floats:
    """The shortest steps that best cancel the values, with equations of equal weight."""
    norms = np.linalg.norm(gradients, axis=2) + 1e-8 * abs(values) + 1e-100
    inverse = np.linalg.pinv(gradients / norms[..., None], rcond=1e-12)
    return (inverse @ (values / norms)[..., None])[..., 0]
