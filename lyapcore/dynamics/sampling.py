"""Random points of a system's domain."""

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats
from lyapcore.arguments import whole
from lyapcore.dynamics.evaluation import PolynomialMap
from lyapcore.dynamics.stepper import Stepper
from lyapcore.errors import InputError
from lyapcore.model.system import System
from lyapcore.model.units import Units

STEPS_TO_DOMAIN, STEPS_TO_ZERO = 60, 80
"""Of Newton's method. Near a double root it gains only one bit in each."""
OVERSHOOT = 1.2
"""A point is moved a little past a boundary, so that it ends inside and not just on it."""
DIVERGED = 1e100


def sample_domain(
    system: System, centre: ArrayLike, radius: ArrayLike, count: int, *, seed: int = 0
) -> Floats:
    """Up to `count` points of the domain, one a row, in the box centre +- radius.

    Points and box are in the system's `coordinates`.
    There are fewer, or none, if the domain barely meets the box. On equalities the points are
    projections of uniform ones, and so are not quite uniform.

    >>> from lyapcore.dynamics.sampling import sample_domain
    >>> sample_domain(lc.systems.van_der_pol(), [0, 0], [1, 1], 5).shape
    (5, 2)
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
    stepper = Stepper(system, Units.of(*box))
    points = scatter(
        stepper,
        whole("count", count, 0),
        np.random.default_rng(whole("seed", seed, 0)),
        within=1 + 1e-12,
    )
    return stepper.unscaled(points)


def scatter(
    stepper: Stepper,
    count: int,
    rng: np.random.Generator,
    *,
    spread: float = 1,
    within: float = np.inf,
) -> Floats:
    """Up to `count` scaled points of the domain, reached from the box of radius `spread`."""
    found = np.empty((0, stepper.size))
    # Rejection comes first. A domain too thin for it is reached by moving the points.
    for inward in (False, False, False, True, True):
        if len(found) < count:
            trial = rng.uniform(-spread, spread, (2 * count + 32, stepper.size))
            points = onto_domain(stepper, trial, inward=inward)
            found = np.concatenate([found, points[abs(points).max(axis=1) <= within]])
    return found[:count]


def onto_domain(stepper: Stepper, points: Floats, *, inward: bool = False) -> Floats:
    """Those points that Newton's method takes onto the equalities and that are then in the domain.

    With `inward` it also moves them across the boundaries of inequalities that they violate.
    """
    points = stepper.graph.on_graph(points.copy())
    moving = np.arange(len(points))
    for _ in range(STEPS_TO_DOMAIN):
        u = points[moving]
        values, gradients = stepper.equalities(u), stepper.equalities.jacobian(u)
        if inward:
            deficit = np.minimum(stepper.inequalities(u), 0)
            normals = stepper.inequalities.jacobian(u) * (deficit < 0)[..., None]
            values = np.concatenate([values, OVERSHOOT * deficit], axis=1)
            gradients = np.concatenate([gradients, normals], axis=1)
        error = abs(values).max(axis=1, initial=0)
        keep = (error > 1e-15) & (error < DIVERGED) & np.isfinite(gradients).all(axis=(1, 2))
        moving = moving[keep]
        if not len(moving):
            break
        steps = _least_steps(gradients[keep], values[keep])
        points[moving] = stepper.graph.on_graph(points[moving] - steps)
    inside = stepper.contains(points, 1e-12) & (stepper.inequalities(points) >= -1e-15).all(axis=1)
    return points[inside]


def zeros(equations: PolynomialMap, starts: Floats) -> Floats:
    """The approximate zeros that Gauss-Newton iteration reaches from each start, in order."""
    points = equations.on_graph(starts.copy())
    moving = np.arange(len(points))
    for _ in range(STEPS_TO_ZERO):
        u = points[moving]
        values, gradients = equations(u), equations.jacobian(u)
        usable = (abs(values).max(axis=1) < DIVERGED) & np.isfinite(gradients).all(axis=(1, 2))
        steps = _least_steps(gradients[usable], values[usable])
        moving = moving[usable]
        points[moving] = equations.on_graph(points[moving] - steps)
        moving = moving[abs(steps).max(axis=1) > 1e-13 * (1 + abs(points[moving]).max(axis=1))]
        if not len(moving):
            break
    finite = (abs(points).max(axis=1) < 1e12) & (abs(equations(points)).max(axis=1) < DIVERGED)
    points = points[finite]
    slope = (abs(equations.jacobian(points)) @ (1 + abs(points))[..., None])[..., 0]
    return points[(abs(equations(points)) <= 1e-11 * (1 + slope)).all(axis=1)]


def _least_steps(gradients: Floats, values: Floats) -> Floats:
    """The shortest steps that best cancel the values, with equations of equal weight."""
    norms = np.linalg.norm(gradients, axis=2) + 1e-8 * abs(values) + 1e-100
    inverse = np.linalg.pinv(gradients / norms[..., None], rcond=1e-12)
    return (inverse @ (values / norms)[..., None])[..., 0]
