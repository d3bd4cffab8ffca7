"""A tight region around an attractor, from trajectories alone. That it holds them is observed.

The region is the least ellipsoid around the samples, cut by a few polynomials, each of which takes
away as much of what is left as it can without touching a sample. Walls keep it from where a
term is singular or huge.
"""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.special import expit

from lyapcore.algebra.groups import Group, SignedPermutation, generate
from lyapcore.algebra.polynomials import (
    Floats,
    Indices,
    Polynomial,
    normalised,
    rational,
    ring,
    total,
)
from lyapcore.dynamics.attractor import Attractor
from lyapcore.dynamics.evaluation import PolynomialMap
from lyapcore.dynamics.sampling import onto_domain
from lyapcore.dynamics.stationary import stationary_points
from lyapcore.dynamics.stepper import Point, Stepper, as_point
from lyapcore.dynamics.survey import STATES_KEPT, survey
from lyapcore.dynamics.typical import typical
from lyapcore.errors import InputError, OrbitError
from lyapcore.model.system import System, Systems
from lyapcore.model.units import Units
from lyapcore.progress import tell
from lyapcore.regions.leading import invariants
from lyapcore.regions.scaled import symmetric_box
from lyapcore.sdp.threads import team
from lyapcore.sos import Region

MARGIN = 0.01
"""The region reaches so far beyond every sample, relative to the attractor's half-widths."""
CHUNKS, KICKS = 10, 100
"""The stretches of trajectory, and the perturbed ones, in a fit and in each of its tests."""
MOST_TESTS = 5
PRESSES = 6
"""How many of the closest approaches to each constraint are pursued."""
MOST_CUTS, WORTH_A_CUT = 2, 0.2
"""A cut is kept if it removes this share of what is left."""
MOST_FOR_QUARTICS = 4
"""In more variables a quartic is long to print and dear in programs, so cuts are quadratic."""
BACKGROUND = 4000
"""How many points stand for the space that a cut may remove."""
RIDGE = 1e-7
"""Keeps the coefficients of a cut from growing without limit."""
SUPPORT = 400
"""How many of the outermost samples enter a fit at a time."""


def around(system: Systems, point: Point) -> Systems:
    """The same system, on a tight region around the attractor that a point goes to.

    The region holds long trajectories that took no part in the fit, perturbed ones, and the
    saddles that they approach. That is observed, not proved. Bounds on the result hold for every
    trajectory that stays in the region.

    Raises:
        OrbitError: If the point escapes to infinity, or leaves the system's domain.

    >>> local = lc.around(lc.ODE("x' = x - x^3"), [0.5])  # near x = 1, without the repeller at 0
    >>> lc.bound_exponent_sum(local).value < 0
    True
    """
    origin = as_point(system, point)
    with team() as threads:
        return _around(Attractor(system, system.lift.complete(origin), threads), system, origin)


def _around(attractor: Attractor, system: Systems, origin: Floats) -> Systems:
    stepper, stretches = attractor.stepper, _observe(attractor)
    apart = []
    for rest in stationary_points(system, 0):
        passes = attractor.approach(stepper.scaled(rest.point), stretches)
        if not passes and rest.exponents[0] > 0:
            passes = attractor.extend(stepper.scaled(rest.point))
        stretches += passes
        # A map's thin attractor draws the cuts along its curves, and so out to distant saddles.
        apart += [rest.point] if system.law.discrete and not passes else []
    group = _symmetries(attractor, np.vstack(stretches))
    stretches += _excursions(attractor, stretches)
    margin = MARGIN
    for _ in range(MOST_TESTS):
        constraints = _fit(attractor, np.vstack(stretches), group, margin, apart)
        fresh = _observe(attractor)
        if all((evaluate_on(constraints, stepper.unscaled(s)) >= 0).all() for s in fresh):
            observed = stepper.unscaled(attractor.states[-1])
            local = system.fitted(constraints, group, observed, origin.tolist())
            # The last test is the trajectory that a report shows.
            if typical(local, local.lift.complete(np.array(local.observed))):
                return local
        stretches, margin = stretches + fresh, 3 * margin
    raise OrbitError(
        "No region holds this trajectory: each longer run goes further out than the last. "
        "Give a domain of your own."
    )


def evaluate_on(constraints: Sequence[Polynomial], states: Floats) -> Floats:
    return PolynomialMap(constraints, states.shape[-1])(states)


def _observe(attractor: Attractor) -> list[Floats]:
    return [attractor.states, *attractor.further(CHUNKS), *attractor.perturbed(KICKS)]


def _excursions(attractor: Attractor, stretches: Sequence[Floats]) -> list[Floats]:
    """Trajectories that go further along each principal axis, as only a far longer run would."""
    axes = np.linalg.eigh(np.atleast_2d(np.cov(np.vstack(stretches[:2]).T)))[1].T
    found = []
    for axis in np.vstack([axes, -axes, np.eye(len(axes)), -np.eye(len(axes))]):
        furthest = max(stretches, key=lambda stretch: (stretch @ axis).max())
        found += attractor.sharpen(furthest, axis.__rmatmul__, 8)
    return found


def _symmetries(attractor: Attractor, samples: Floats) -> Group:
    """Those that map the attractor to itself, and not to a twin."""
    stepper, some = attractor.stepper, attractor.states[:: 1 + len(attractor.states) // 200]
    tree = KDTree(samples[:: 1 + len(samples) // 30_000])

    def keeps(g: SignedPermutation) -> bool:
        images = stepper.scaled(stepper.unscaled(some) @ g.matrix().T)
        return bool(np.median(tree.query(images)[0]) <= 3 * np.median(tree.query(some)[0]) + MARGIN)

    group = generate(attractor.system.symmetries, stepper.size)
    return generate(filter(keeps, group), stepper.size)


def _fit(
    attractor: Attractor, samples: Floats, group: Group, margin: float, apart: Sequence[Floats]
) -> list[Polynomial]:
    """Polynomials in the system's variables that are positive on the samples, with a margin.

    A hole is cut around each of the states `apart` that the others would let in.
    """
    system, stepper = attractor.system, attractor.stepper
    states = stepper.unscaled(samples)
    corners = np.array([states.min(axis=0), states.max(axis=0)])
    middle, reach = corners.mean(axis=0), np.maximum(np.ptp(corners, axis=0) / 2, stepper.radius)
    units = symmetric_box(group, middle - reach, middle + reach)
    u, own, size, base = units.scaled(states), system.lift.spatial, stepper.size, system.lift.base
    offsets = margin * np.vstack([np.eye(size)[own], -np.eye(size)[own]])
    found = [_lowered(_ellipsoid(u, own, offsets, group), u, offsets)]
    others = _fill(found[0], u, Stepper(system, units))
    region = Region(size, (), tuple(map(units.substitute, system.equalities)), group)
    basis = invariants(region, 4 if base <= MOST_FOR_QUARTICS else 2, base) if base <= 8 else []
    while basis and not attractor.at_rest and len(found) <= MOST_CUTS and len(others) > len(basis):
        cut = _lowered(_separator(basis, u, offsets, others[:BACKGROUND]), u, offsets)
        kept = evaluate_on([cut], others)[:, 0] >= 0
        if kept.mean() > 1 - WORTH_A_CUT or not _clears(cut, u):
            break
        found, others = [*found, cut], others[kept]
    found = [
        _lowered(g, np.vstack([u, *_pressing(attractor, g, units, samples)]), offsets)
        for g in found
    ]
    found = [_short(g, units, u) for g in found] + _walls(system, states, group, margin)
    for state in apart:
        if (evaluate_on(found, state) >= 0).all():
            centre, x = units.scaled(state), ring(size).gens()
            square = total([(x[i] - rational(centre[i])) ** 2 for i in own], size)
            images = np.vstack([units.scaled(states @ g.matrix().T) for g in group])
            hole = _lowered(square, images, offsets)
            if hole(*map(rational, centre)) < 0 and _clears(hole, images):
                found += [g.substitute(_short(hole, units, images)) for g in group]
    return found


def _pressing(attractor: Attractor, g: Polynomial, units: Units, samples: Floats) -> list[Floats]:
    """Trajectories that press harder on a constraint than the samples do, in the given units."""
    values, old = PolynomialMap([g], samples.shape[1]), attractor.stepper.units

    def depth(states: Floats) -> Floats:
        return -values(units.scaled(old.unscaled(states)))[:, 0]

    parts = np.array_split(samples, min(PRESSES, len(samples)))
    return [
        units.scaled(old.unscaled(run))
        for part in parts
        for run in attractor.sharpen(part, depth, 6)
    ]


def _walls(system: System, states: Floats, group: Group, margin: float) -> list[Polynomial]:
    """Limits on arguments, so that no term grows much beyond its largest value on the samples."""
    walls, slack = [], 1 + 20 * margin
    for term in system.lift.terms:
        if not (term.is_singular or term.function in ("exp", "sinh", "cosh")):
            continue
        values = evaluate_on([g.substitute(term.argument) for g in group], states)
        if term.is_singular:
            sign = 1 if values.max() > 0 else -1
            limits = [(-sign, -(sign * values).min() / slack)]
        else:
            signs = (1,) if term.function == "exp" else (1, -1)
            limits = [(s, (s * values).max() + np.log(slack)) for s in signs]
        for s, most in limits:
            short = Context(prec=3, rounding=ROUND_CEILING).create_decimal(float(most))
            walls.append(rational(Fraction(short)) - s * term.argument)
    return walls


def _ellipsoid(u: Floats, own: list[int], offsets: Floats, group: Group) -> Polynomial:
    """Minus a quadratic form whose level sets have about the least volume around the samples."""
    x, matrices = ring(u.shape[1]).gens(), np.array([g.matrix().T for g in group])
    chosen = np.arange(0, len(u), 1 + len(u) // SUPPORT)
    for _ in range(3):
        points = ((u[chosen, None] + offsets) @ matrices[:, None]).reshape(-1, u.shape[1])
        points = np.c_[points[:, own], np.ones(len(points))]
        weights = np.full(len(points), 1 / len(points))
        for _ in range(50):
            G = np.linalg.inv((points.T * weights) @ points) / (len(own) + 1)
            weights *= np.einsum("ij,ij->i", points @ G, points)
        m = [*(x[i] for i in own), x[0] ** 0]
        form = total([rational(-c) * m[i] * m[j] for (i, j), c in np.ndenumerate(G)], len(x))
        chosen = np.union1d(chosen, _lowest(form, u))
    return total([g.substitute(form) for g in group], len(x))


def _separator(basis: list[Polynomial], u: Floats, offsets: Floats, outside: Floats) -> Polynomial:
    """A combination that is positive on the samples, and negative on as much else as it can be.

    This is logistic regression, in which the outermost samples get ever more weight.
    """
    features, size = PolynomialMap(basis, u.shape[1]), u.shape[1]
    chosen, c = np.arange(0, len(u), 1 + len(u) // SUPPORT), np.zeros(len(basis))
    for weight in (1, 3, 10, 30, 100):
        tell("fitting a region")
        inside = features((u[chosen, None] + offsets).reshape(-1, size))
        rows = np.vstack([inside, -features(outside)])
        weights = np.r_[
            np.full(len(inside), weight / len(inside)), np.full(len(outside), 1 / len(outside))
        ]
        for _ in range(12):
            wrong = expit(-rows @ c)
            hessian = (rows.T * (weights * wrong * (1 - wrong))) @ rows + RIDGE * np.eye(len(c))
            step = np.linalg.solve(hessian, (weights * wrong) @ rows - RIDGE * c)
            c += step / max(1, np.sqrt(step @ hessian @ step) * 4)
        g = total([rational(a) * p for a, p in zip(c.tolist(), basis)], size)
        chosen = np.union1d(chosen, _lowest(g, u))
    return g


def _lowest(g: Polynomial, u: Floats) -> Indices:
    """Where g is least in each of many runs of samples, which marks different excursions."""
    values = evaluate_on([g], u)[:, 0]
    length = 1 + len(u) // (SUPPORT // 2)
    runs = np.pad(values, (0, -len(u) % length), constant_values=np.inf).reshape(-1, length)
    return runs.argmin(axis=1) + length * np.arange(len(runs))


def _lowered(g: Polynomial, u: Floats, offsets: Floats) -> Polynomial:
    """g less its least value on the samples, each moved by every offset."""
    values = evaluate_on([g], u)[:, 0]
    outer = u[values <= np.quantile(values, 0.2)]
    least = evaluate_on([g], outer[:, None] + offsets).min()
    return normalised(g - rational(float(least)))


def _clears(g: Polynomial, u: Floats) -> bool:
    """Whether g is positive on the samples. A lone one may lie in a dip between its offsets."""
    return bool(evaluate_on([g], u).min() > 0)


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


def _fill(ellipsoid: Polynomial, u: Floats, stepper: Stepper) -> Floats:
    """Points spread evenly over the part of the domain where a quadratic is nonnegative."""
    rng, own, count = np.random.default_rng(0), stepper.lift.spatial, 8 * BACKGROUND
    slope = PolynomialMap([ellipsoid.derivative(i) for i in own], stepper.size)
    gradient, hessian = slope(0 * u[0]), slope.jacobian(0 * u[0])[:, own]
    points = u[rng.integers(len(u), size=count)]  # The forcing keeps its values.
    points[:, own] = -np.linalg.solve(hessian, gradient)
    axes = np.linalg.cholesky(-2 * evaluate_on([ellipsoid], points[:1]) * np.linalg.inv(hessian))
    ball = rng.normal(size=(count, len(own) + 2))  # A sphere projects evenly on a smaller ball.
    points[:, own] += (ball / np.linalg.norm(ball, axis=1, keepdims=True))[:, :-2] @ axes.T
    return onto_domain(stepper, points)


def attractors(system: Systems, most: int) -> list[Systems]:
    """Regions around the attractors that the survey saw, one for each set of symmetric twins."""
    states, found = survey(system).states, list[Systems]()
    images = np.array([g.matrix().T for g in generate(system.symmetries, len(system.field))])
    for _ in range(3 * most):
        if not len(states) or len(found) == most:
            break
        state, states = states[0], states[1:]
        try:
            local = around(system, system.lift.point_of(state))
        except (OrbitError, InputError):
            states = states[STATES_KEPT - 1 :]  # The rest of that trajectory would fail too.
            continue

        def holds(points: Floats, region: System = local) -> NDArray[np.bool_]:
            return np.asarray(
                (evaluate_on(region.inequalities, points @ images) >= 0).all(axis=-1).any(axis=0)
            )

        # A transient may have led to an attractor that is known already.
        if not any(
            holds(system.lift.complete(np.array([local.observed])), known)[0] for known in found
        ):
            found.append(local)
        states = states[~holds(states)] if holds(state[None])[0] else states[STATES_KEPT - 1 :]
    return found
