"""A tight region around an attractor, from trajectories alone. That it holds them is observed.

The region is an ellipsoid, cut by the hull {m(u)' G m(u) <= level}, in which m lists the monomials
up to degree 2 and G is the least-volume ellipsoid around m(samples).
"""

from collections.abc import Sequence
from decimal import Context
from fractions import Fraction
from itertools import count
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from lyapcore.algebra.groups import Group, SignedPermutation, generate
from lyapcore.algebra.monomials import Space
from lyapcore.algebra.polynomials import Floats, Polynomial, from_terms, rational, ring, total
from lyapcore.dynamics.attractor import Attractor
from lyapcore.dynamics.stationary import stationary_points
from lyapcore.dynamics.stepper import PolynomialMap, as_state
from lyapcore.errors import OrbitError
from lyapcore.model.system import System
from lyapcore.model.units import Units
from lyapcore.regions.scaled import symmetric_box

MARGIN = 0.02
"""The region reaches so far beyond every sample, relative to the attractor's half-widths."""
CHUNKS, KICKS = 12, 150
"""The stretches of trajectory, and the perturbed trajectories, in a fit and in each of its tests."""
MOST_TESTS = 4
LARGEST_HULL = 28
"""With more monomials than this, a hull would be long to print, and the ellipsoid stands alone."""
SUPPORT = 400
"""How many of the outermost samples enter a fit at a time."""

Systems = TypeVar("Systems", bound=System)


def around(system: Systems, point: ArrayLike) -> Systems:
    """The same system, on a tight region around the attractor that a point goes to.

    The region holds long trajectories that took no part in the fit, perturbed ones, and the
    saddles that they approach. That is observed, not proved. Bounds on the result hold for every
    trajectory that stays in the region.

    Raises:
        OrbitError: If the point escapes to infinity, or leaves the system's domain.
    """
    attractor = Attractor(system, as_state(system, point))
    stepper, stretches = attractor.stepper, _observe(attractor)
    for rest in stationary_points(system, 0):
        passing = attractor.approach(stepper.scaled(rest.point), stretches)
        stretches += [] if passing is None else [passing]
    group = _symmetries(attractor, np.vstack(stretches))
    margin = MARGIN
    for _ in range(MOST_TESTS):
        constraints = _fit(attractor, np.vstack(stretches), group, margin)
        fresh = _observe(attractor)
        if all((evaluate_on(constraints, stepper.unscaled(s)) >= 0).all() for s in fresh):
            break
        stretches, margin = stretches + fresh, 2 * margin
    else:
        raise OrbitError(
            "No region holds this trajectory: each longer run goes further out than the last. "
            "Give a domain of your own."
        )
    return system.fitted(constraints, group, stepper.unscaled(attractor.states[-1]))


def evaluate_on(constraints: Sequence[Polynomial], states: Floats) -> Floats:
    return PolynomialMap(constraints, states.shape[1])(states)


def _observe(attractor: Attractor) -> list[Floats]:
    return [attractor.states, *attractor.further(CHUNKS), *attractor.perturbed(KICKS)]


def _symmetries(attractor: Attractor, samples: Floats) -> Group:
    """Those that map the attractor to itself, and not to a twin."""
    stepper, some = attractor.stepper, attractor.states[:: 1 + len(attractor.states) // 200]
    tree = KDTree(samples[:: 1 + len(samples) // 30_000])

    def keeps(g: SignedPermutation) -> bool:
        images = stepper.scaled(stepper.unscaled(some) @ g.matrix().T)
        return bool(np.median(tree.query(images)[0]) <= 3 * np.median(tree.query(some)[0]) + MARGIN)

    group = generate(attractor.system.symmetries, stepper.size)
    return generate(filter(keeps, group), stepper.size)


def _fit(attractor: Attractor, samples: Floats, group: Group, margin: float) -> list[Polynomial]:
    """Polynomials in the system's variables that are positive on the samples, with a margin."""
    system, states = attractor.system, attractor.stepper.unscaled(samples)
    corners = np.array([states.min(axis=0), states.max(axis=0)])
    middle, reach = (
        corners.mean(axis=0),
        np.maximum(np.ptp(corners, axis=0) / 2, attractor.stepper.radius),
    )
    units = symmetric_box(group, middle - reach, middle + reach)
    u, own = units.scaled(states), system.dimension
    ellipsoid = Space.up_to([own, u.shape[1] - own], [1, 0])
    hull = Space.up_to([u.shape[1]], [2])
    spaces = (
        [ellipsoid, hull]
        if hull.dimension <= LARGEST_HULL and not attractor.at_rest
        else [ellipsoid]
    )
    return [_short(_hull(u, space, group, margin), units, u) for space in spaces]


def _hull(u: Floats, space: Space, group: Group, margin: float) -> Polynomial:
    """1 - m' G m, with G scaled to hold a small ball around each sample and its images."""
    monomials, size = space.monomials(), u.shape[1]
    offsets = margin * np.vstack([np.eye(size), -np.eye(size)])
    basis = PolynomialMap([from_terms(m[None], [1]) for m in monomials], size)
    lifted, matrices = basis(u), np.array([g.matrix().T for g in group])
    chosen = np.arange(0, len(u), 1 + len(u) // SUPPORT)
    for _ in range(4):
        support = basis(((u[chosen, None] + offsets) @ matrices[:, None]).reshape(-1, size))
        G = _least_ellipsoid(support)
        levels = np.einsum("ij,ij->i", lifted @ G, lifted)
        # The highest level in each of many runs of samples marks a different excursion.
        runs = np.array_split(np.arange(len(u)), min(SUPPORT // 2, len(u)))
        chosen = np.union1d(
            chosen[np.argsort(levels[chosen])[-SUPPORT // 2 :]],
            [run[levels[run].argmax()] for run in runs],
        )
    outer = u[np.union1d(chosen, np.argsort(levels)[-20 * SUPPORT :])]
    thick = basis((outer[:, None] + offsets).reshape(-1, size))
    G /= np.einsum("ij,ij->i", thick @ G, thick).max()
    m = basis.polynomials
    form = total([rational(G[i, j]) * m[i] * m[j] for i, j in np.ndindex(G.shape)], size)
    return 1 - total([g.substitute(form) for g in group], size) / len(group)


def _least_ellipsoid(points: Floats) -> Floats:
    """The G with p' G p <= 1 on all points and about the largest determinant, by reweighting."""
    weights, size = np.full(len(points), 1 / len(points)), points.shape[1]
    for _ in range(60):
        G = np.linalg.inv((points.T * weights) @ points + 1e-12 * np.eye(size)) / size
        weights *= np.einsum("ij,ij->i", points @ G, points)
        live = weights > 1e-5 / len(weights)
        points, weights = points[live], weights[live] / weights[live].sum()
    return G


def _short(p: Polynomial, units: Units, u: Floats) -> Polynomial:
    """`p` in the system's variables, with as few digits as keep it the same on the samples."""
    x = ring(u.shape[1]).gens()
    exact = p.compose(*((xi - c) / r for xi, c, r in zip(x, units.centre, units.radius)))
    some = u[:: 1 + len(u) // 2000]
    slack = float(evaluate_on([p], u).min())
    sizes = {
        m: abs(float(c)) * float(np.prod(abs(units.box).sum(axis=0) ** np.array(m, float)))
        for m, c in exact.terms()
    }
    for digits in count(2):
        rounding = Context(prec=digits)
        kept = {m: c for m, c in exact.terms() if sizes[m] > 10.0**-digits}
        short = p.context().from_dict(
            {m: rational(Fraction(rounding.divide(int(c.p), int(c.q)))) for m, c in kept.items()}
        )
        if abs(evaluate_on([units.substitute(short) - p], some)).max() < slack / 8:
            return short
    raise AssertionError
