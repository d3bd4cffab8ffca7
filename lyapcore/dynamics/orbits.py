"""Periodic orbits as witnesses: closed, reduced to their least period, checked, and measured."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lyapcore.algebra.polynomials import Floats
from lyapcore.checks import positive
from lyapcore.dynamics import kernels
from lyapcore.dynamics.flow import Arc, Flow, PolynomialMap, as_state
from lyapcore.dynamics.forcing import forcing_period, in_phase
from lyapcore.dynamics.shooting import COARSE, FINE, MOST_STEPS, Loop, close, guesses
from lyapcore.dynamics.spectrum import log_multipliers
from lyapcore.dynamics.survey import surveyed_flow
from lyapcore.dynamics.units import Units
from lyapcore.dynamics.witness import Orbit
from lyapcore.errors import OrbitError

if TYPE_CHECKING:
    from lyapcore.dynamics.ode import ODE

IN_DOMAIN = 1e-10
"""How far a constraint, scaled to coefficients of at most 1, may be violated by rounding."""
NEUTRAL = 1e-9
"""A multiplier whose modulus is this close to 1 gives an exponent of exactly 0."""


def periodic_orbit(system: ODE, point: ArrayLike, period: float) -> Orbit:
    """The periodic orbit that Newton's method reaches from a guess of a point and a period.

    It lies in the system's domain and has its least period. For a forced system `point` may give
    only the own variables, at t = 0, and the period is rounded to a multiple of the forcing's.

    Raises:
        OrbitError: If no orbit is reached, or it leaves the domain, or its exponents are in doubt.
    """
    start, _ = in_phase(system, as_state(system, point))
    duration = allowed_period(system, positive("period", period))
    reason = "Newton's method does not converge to one"
    surveyed = surveyed_flow(system)
    for flow in (surveyed, _flow_around(surveyed, start, duration)):
        u = flow.scaled(start)
        near = [g for g in conserved_inequalities(flow) if abs(on_boundary(flow, g)(u)[-1]) < 1e-3]
        surfaces = [flow.equalities, *(on_boundary(flow, g) for g in near)]
        curves = guesses(flow, u, duration * flow.rate)
        for guess, surface, growth in product(curves, surfaces, (COARSE, FINE)):
            try:
                if loop := close(flow, guess, surface, growth=growth):
                    return witness(flow, least_period(flow, loop, surface))
            except OrbitError as error:
                reason = str(error)
    raise OrbitError(
        f"No periodic orbit near the point {start.tolist()} with period {period:.8g}: {reason}. "
        "Give a closer guess, or search with find_orbits."
    )


def allowed_period(system: ODE, period: float) -> float:
    """The nearest period that the forcing, if any, allows."""
    base = forcing_period(system)
    return max(round(period / base), 1) * base if base else period


def conserved_inequalities(flow: Flow) -> list[int]:
    """Which inequalities, like H <= 1, have an invariant boundary where families of orbits end."""
    return [i for i, g in enumerate(flow.inequalities.polynomials) if flow.conserves(g)]


def on_boundary(flow: Flow, inequality: int) -> PolynomialMap:
    """The domain's equalities, and one of its inequalities as another."""
    polynomials = [*flow.equalities.polynomials, flow.inequalities.polynomials[inequality]]
    return PolynomialMap(polynomials, flow.size)


def least_period(flow: Flow, loop: Loop, surface: PolynomialMap) -> Loop:
    """The loop traversed once, from t = 0 if it is forced."""
    arc = loop.arc(flow)
    divisors = np.arange(1, len(arc.times) // 2 + 2)
    gaps = abs(arc(loop.period / divisors) - loop.nodes[0]).max(axis=1)
    repeats = divisors[gaps <= 1e-7 * np.ptp(arc.states, axis=0).max()].max(initial=1)
    period = loop.period / repeats
    clock = in_phase(flow.system, flow.unscaled(loop.nodes[0]))[1]
    return restarted(flow, arc, -clock * flow.rate % period, period, surface)


def restarted(flow: Flow, arc: Arc, origin: float, period: float, surface: PolynomialMap) -> Loop:
    """One period of a closed arc from the time `origin`, converged afresh on new nodes."""
    # Two laps hold one whole period after any origin.
    laps = np.concatenate([arc.times[:-1], arc.times[-1] + arc.times]) - origin
    inside = (laps > 0) & (laps < period)
    pieces = np.concatenate([arc.pieces[:-1], arc.pieces])[inside]
    first = flow.arc(arc(np.array([origin]))[0], 0.0, 0).pieces
    once = Arc(np.r_[0, laps[inside], period], np.concatenate([first, pieces, first]), False)
    if (closed := close(flow, once, surface)) is None:
        raise OrbitError("the orbit reached does not converge a second time")
    return closed


def witness(flow: Flow, loop: Loop) -> Orbit:
    """The loop as an Orbit in the user's units. An OrbitError gives the reason if it is unfit."""
    if not _stays_in_domain(flow, loop.arc(flow)):
        raise OrbitError("the orbit reached leaves the domain")
    period = loop.period / flow.rate
    exponents = np.sort(_growth_per_period(flow, loop))[::-1] / period
    nodes, times = flow.unscaled(loop.nodes), loop.times[:-1] / flow.rate
    return Orbit(flow.system, nodes[0].copy(), period, exponents, loop.residual, nodes, times)


def _flow_around(flow: Flow, point: Floats, duration: float) -> Flow:
    """Units fitted to the motion from `point`, for an unusually small or large orbit."""
    own, centre, radius = flow.system.dimension, flow.centre.copy(), flow.radius.copy()
    states = flow.arc(flow.scaled(point), duration * flow.rate / 4, 200).states
    extent = np.ptp(states[:, :own], axis=0).max()
    if extent > 1e-8:  # Any less, and the user's floats could not hold the orbit.
        centre[:own], radius[:own] = point[:own], radius[:own] * min(extent, 1e6)
    return Flow(flow.system, Units.of(centre, radius, flow.rate))


def _stays_in_domain(flow: Flow, arc: Arc) -> bool:
    """Whether all of the arc is in the domain, zooming in on each inequality's least values."""
    if not flow.contains(arc.states, IN_DOMAIN).all():
        return False
    lengths, grid = np.diff(arc.times)[:, None], np.linspace(-1, 1, 17)
    steps = np.arange(len(lengths))
    for i in range(max(len(flow.inequalities), len(flow.equalities) > 0)):
        middle = width = lengths / 2
        for _ in range(7):
            offsets = np.clip(middle + width * grid, 0, lengths)
            states = kernels.interpolate(arc.pieces, steps.repeat(len(grid)), offsets.ravel())
            if not flow.contains(states, IN_DOMAIN).all():
                return False
            if not len(flow.inequalities):
                break
            lowest = flow.inequalities(states)[:, i].reshape(offsets.shape).argmin(axis=1)
            middle, width = offsets[steps, lowest][:, None], width / 8
    return True


def _growth_per_period(flow: Flow, loop: Loop) -> Floats:
    """The logarithms of the moduli of the Floquet multipliers."""
    runs = [flow.linearise(u, dt, MOST_STEPS) for u, dt in zip(loop.nodes, np.diff(loop.times))]
    states, matrices = (
        np.concatenate([r[1][:-1] for r in runs]),
        np.concatenate([r[2] for r in runs]),
    )
    own = flow.system.dimension
    matrices = matrices[:, :own, :own] if own < flow.size else _deflated(flow, states, matrices)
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


def _deflated(flow: Flow, states: Floats, matrices: Floats) -> Floats:
    """The steps' derivatives across the flow and within the levels of conserved constraints.

    Each direction removed has an exponent of exactly 0. Left in, they form Jordan blocks.
    """
    velocity = flow.field(states)
    carried, ahead = (matrices @ velocity[..., None])[..., 0], np.roll(velocity, -1, axis=0)
    if not (np.linalg.norm(carried - ahead, axis=1) < 1e-8 * np.linalg.norm(ahead, axis=1)).all():
        raise OrbitError("the orbit reached passes too close to an equilibrium to be trusted")
    neutral = (velocity / np.linalg.norm(velocity, axis=1, keepdims=True))[..., None]
    for constraints in (flow.equalities, flow.inequalities):
        for p, gradient in zip(
            constraints.polynomials, constraints.jacobian(states).swapaxes(0, 1)
        ):
            if neutral.shape[2] < flow.size and flow.conserves(p):
                larger = np.concatenate([neutral, gradient[..., None]], axis=2)
                if np.linalg.svd(larger, compute_uv=False).min() > 1e-3:
                    neutral = larger
    across = np.linalg.qr(neutral, mode="complete")[0][..., neutral.shape[2] :]
    return np.roll(across, -1, axis=0).swapaxes(1, 2) @ matrices @ across
