"""A flow's periodic orbits as witnesses: reduced to their least period, checked, and measured."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.linalg import eig
from scipy.sparse.csgraph import connected_components

from lyapcore.algebra.polynomials import Floats
from lyapcore.dynamics import kernels, products
from lyapcore.dynamics.evaluation import PolynomialMap
from lyapcore.dynamics.periodic_points import IN_DOMAIN, NEUTRAL
from lyapcore.dynamics.stepper import Arc, Stepper
from lyapcore.dynamics.trajectories import generic_basis
from lyapcore.errors import OrbitError
from lyapcore.model.system import System
from lyapcore.orbits.orbit import Orbit
from lyapcore.orbits.shooting import MOST_STEPS, Loop, close

NOISE = 1e-11
"""A generous estimate of the relative error in a monodromy matrix."""


def allowed_period(system: System, period: float) -> float:
    """The nearest period that the forcing, if any, allows."""
    base = system.base_period
    return max(round(period / base), 1) * base if base else period


def conserved_inequalities(stepper: Stepper) -> list[int]:
    """Which inequalities, like H <= 1, have an invariant boundary where families of orbits end."""
    return [i for i, g in enumerate(stepper.inequalities.polynomials) if stepper.law.change(g) == 0]


def on_boundary(stepper: Stepper, inequality: int) -> PolynomialMap:
    """The domain's equalities, and one of its inequalities as another."""
    polynomials = [*stepper.equalities.polynomials, stepper.inequalities.polynomials[inequality]]
    return stepper.map(polynomials)


def least_period(stepper: Stepper, loop: Loop, surface: PolynomialMap) -> Loop:
    """The loop traversed once, from t = 0 if it is forced."""
    arc = loop.arc(stepper)
    divisors = np.arange(1, len(arc.times) // 2 + 2)
    gaps = abs(arc(loop.period / divisors) - loop.nodes[0]).max(axis=1)
    repeats = divisors[gaps <= 1e-7 * np.ptp(arc.states, axis=0).max()].max(initial=1)
    period = loop.period / repeats
    clock = stepper.system.lift.in_phase(stepper.unscaled(loop.nodes[0]))[1]
    return restarted(stepper, arc, -clock * stepper.rate % period, period, surface)


def restarted(
    stepper: Stepper, arc: Arc, origin: float, period: float, surface: PolynomialMap
) -> Loop:
    """One period of a closed arc from the time `origin`, converged afresh on new nodes."""
    # Two laps hold one whole period after any origin.
    laps = np.concatenate([arc.times[:-1], arc.times[-1] + arc.times]) - origin
    inside = (laps > 0) & (laps < period)
    pieces = np.concatenate([arc.pieces[:-1], arc.pieces])[inside]
    first = stepper.arc(arc(np.array([origin]))[0], 0.0, 0).pieces
    once = Arc(np.r_[0, laps[inside], period], np.concatenate([first, pieces, first]), False)
    if (closed := close(stepper, once, surface)) is None:
        raise OrbitError("the orbit reached does not converge a second time")
    return closed


def as_orbit(stepper: Stepper, loop: Loop) -> Orbit:
    """The loop as an Orbit in the user's units. An OrbitError gives the reason if it is unfit."""
    if not _stays_in_domain(stepper, arc := loop.arc(stepper)):
        raise OrbitError("the orbit reached leaves the domain")
    steps = np.diff(arc.times)
    if stepper.on_corner(arc((arc.times[:-1] + steps / 2)[steps > 1e-4 * steps.max()])):
        raise OrbitError("the orbit reached runs along a corner, so it has no single Jacobian")
    period = loop.period / stepper.rate
    exponents = np.sort(_growth_per_period(stepper, loop))[::-1] / period
    nodes, times = stepper.unscaled(loop.nodes), loop.times[:-1] / stepper.rate
    point = stepper.lift.point_of(nodes[0])
    return Orbit(stepper.system, point, period, exponents, loop.residual, nodes, times)


def arc_of(stepper: Stepper, orbit: Orbit) -> Arc:
    """One period of an orbit, in the stepper's units."""
    times = np.append(orbit._times, orbit.period) * stepper.rate
    return Loop(stepper.scaled(orbit._nodes), times, orbit.residual).arc(stepper)


def _stays_in_domain(stepper: Stepper, arc: Arc) -> bool:
    """Whether all of the arc is in the domain, zooming in on each inequality's least values."""
    if not stepper.contains(arc.states, IN_DOMAIN).all():
        return False
    lengths, grid = np.diff(arc.times)[:, None], np.linspace(-1, 1, 17)
    steps = np.arange(len(lengths))
    for i in range(max(len(stepper.inequalities), len(stepper.equalities) > 0)):
        middle = width = lengths / 2
        for _ in range(7):
            offsets = np.clip(middle + width * grid, 0, lengths)
            states = kernels.interpolate(arc.pieces, steps.repeat(len(grid)), offsets.ravel())
            if not stepper.contains(states, IN_DOMAIN).all():
                return False
            if not len(stepper.inequalities):
                break
            lowest = stepper.inequalities(states)[:, i].reshape(offsets.shape).argmin(axis=1)
            middle, width = offsets[steps, lowest][:, None], width / 8
    return True


def _growth_per_period(stepper: Stepper, loop: Loop) -> Floats:
    """The logarithms of the moduli of the Floquet multipliers."""
    runs = [stepper.linearise(u, dt, MOST_STEPS) for u, dt in zip(loop.nodes, np.diff(loop.times))]
    states = np.concatenate([run[1][:-1] for run in runs])
    matrices = np.concatenate([stepper.tangents(*run[1:]) for run in runs])
    own = stepper.system.dimension
    timed = stepper.system.base_period  # Then no direction is neutral by a shift of time.
    matrices = matrices if timed else _deflated(stepper, states, matrices)
    growth = np.zeros(own)
    if not matrices.size:
        return growth
    # Shaking the matrices by more than their error reveals ill-conditioned multipliers.
    noise = 1e-14 * np.random.default_rng(0).normal(size=matrices.shape)
    logs, shaken = log_multipliers(matrices), log_multipliers(matrices + noise)
    if logs is None or shaken is None:
        raise OrbitError("the orbit reached has multipliers too ill-conditioned to trust")
    if abs(np.sort(logs.real) - np.sort(shaken.real)).max() > NEUTRAL * max(1, loop.period):
        raise OrbitError("the orbit reached has multipliers too sensitive to trust")
    # At a fold, an error e in the equations moves the orbit and this multiplier by sqrt(e).
    if ((abs(logs) < 2e-5) & (abs(logs.real) > NEUTRAL)).any():
        raise OrbitError("the orbit reached is too close to a bifurcation to trust its exponents")
    growth[: len(logs)] = np.where(abs(logs.real) > NEUTRAL, logs.real, 0)
    return growth


def _deflated(stepper: Stepper, states: Floats, matrices: Floats) -> Floats:
    """The steps' derivatives across the flow and within the levels of conserved constraints.

    Each direction removed has an exponent of exactly 0. Left in, they form Jordan blocks.
    """
    velocity, axes = (
        stepper.components(states, stepper.field(states)[..., None])[..., 0],
        stepper.axes(states),
    )
    carried, ahead = (matrices @ velocity[..., None])[..., 0], np.roll(velocity, -1, axis=0)
    if not (np.linalg.norm(carried - ahead, axis=1) < 1e-8 * np.linalg.norm(ahead, axis=1)).all():
        raise OrbitError("the orbit reached passes too close to an equilibrium to be trusted")
    neutral = (velocity / np.linalg.norm(velocity, axis=1, keepdims=True))[..., None]
    for constraints in (stepper.equalities, stepper.inequalities):
        for p, gradient in zip(
            constraints.polynomials, (constraints.jacobian(states) @ axes).swapaxes(0, 1)
        ):
            if neutral.shape[2] < neutral.shape[1] and stepper.law.change(p) == 0:
                larger = np.concatenate([neutral, gradient[..., None]], axis=2)
                if np.linalg.svd(larger, compute_uv=False).min() > 1e-3:
                    neutral = larger
    across = np.linalg.qr(neutral, mode="complete")[0][..., neutral.shape[2] :]
    return np.roll(across, -1, axis=0).swapaxes(1, 2) @ matrices @ across


def log_multipliers(matrices: Floats) -> np.ndarray | None:
    """Complex logarithms of the eigenvalues of a product of well-conditioned matrices.

    The product is never formed whole: periodic QR iteration first splits it into blocks whose
    eigenvalues are of similar size. Eigenvalues that rounding cannot tell apart, as in a Jordan
    block, share their mean modulus, which is accurate and can only lower a leading sum.
    The result is None if a block fails to account for its determinant.
    """
    n = matrices.shape[1]
    basis, matrices = generic_basis(n), np.ascontiguousarray(matrices)
    for _ in range(40):
        start = basis
        basis, triangles = products.carry_basis(matrices, start)
        turn = start @ basis.T
        cuts = [k for k in range(1, n) if abs(turn[k:, :k]).max() < NOISE]
        if len(cuts) == n - 1:
            break
    logarithms: list[complex] = []
    for a, b in pairwise([0, *cuts, n]):
        factors = triangles[:, a:b, a:b]
        growth = np.log(np.diagonal(factors, axis1=1, axis2=2)).mean(axis=1)
        block = turn[a:b, a:b] @ products.product(factors / np.exp(growth)[:, None, None])
        if not abs(block).max() < 1e12:
            return None
        values = np.array(list(_clustered_logarithms(block)))
        if not abs(values.real.sum()) < 1e-9:
            return None
        logarithms += list(values + growth.sum())
    return np.array(logarithms)


def _clustered_logarithms(matrix: Floats) -> Iterator[complex]:
    values, left, right = eig(matrix, left=True)
    alignment = abs((left.conj() * right).sum(axis=0))
    error = NOISE * np.linalg.norm(matrix) / np.maximum(alignment, 1e-16)
    error = np.minimum(error, 0.05 * abs(values))
    _, labels = connected_components(
        abs(values[:, None] - values) <= np.minimum.outer(error, error)
    )
    for label in labels:
        cluster = values[labels == label]
        modulus = np.log(np.maximum(abs(cluster), 1e-300)).mean()
        yield complex(modulus, np.angle(cluster.mean()))
