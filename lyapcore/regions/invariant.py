"""A proof, if one is cheap, that trajectories near an attractor never leave its fitted region."""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from math import comb

import numpy as np
from flint import fmpq

from lyapcore.algebra.polynomials import powers, rational
from lyapcore.dynamics.trajectories import trajectory
from lyapcore.model.system import System
from lyapcore.progress import tell
from lyapcore.proofs.certificate import InvariantProof
from lyapcore.proofs.rounding import Rounding
from lyapcore.regions.absorbing import prove_box
from lyapcore.sdp import Solution
from lyapcore.sos import Affine, Module, Program, Region, Space

MOST_MONOMIALS = 130
RATES = (fmpq(1, 2), fmpq(1, 16), fmpq(1, 128))
"""Rates at which W may fall towards 0, relative to the system's typical rate."""


@lru_cache(maxsize=32)
def prove_invariant(system: System, state: tuple[float, ...]) -> InvariantProof | None:
    """A W with dW/dt <= -rate W, negative beside a state and positive on the region's edge."""
    if not system.lift.is_polynomial:
        return None  # The checker has no rule for it: the point's coordinates would be irrational.
    scaled, point = prove_box(system, True), _exact_point(system, state)
    n, law, region = scaled.size, scaled.law, replace(scaled.region, symmetries=())
    degrees = [
        d for d in (2, 4, 6) if comb(n + 2 * half(law.degree_of_change(d)), n) <= MOST_MONOMIALS
    ]
    conserved = all(h(*point) == 0 and system.law.change(h) == 0 for h in system.equalities)
    if scaled.traps or not (scaled.boxed and conserved and degrees):
        return None
    inequalities = [*map(scaled.units.substitute, system.inequalities)]
    weights = [1 / max(map(abs, g.coeffs())) for g in inequalities]
    top = max(degrees[-1], *(int(g.total_degree()) for g in inequalities))
    walls, fall = (
        Module(region, Space.up_to([n], [half(d)]))
        for d in (top, law.degree_of_change(degrees[-1]))
    )
    u = scaled.units.scaled(np.array([float(c) for c in point]))
    for rate in RATES:
        tell("looking for an invariant set")
        program = Program(n, trusted=True)
        W, t = program.polynomial(region, Space.up_to([n], degrees[-1:])), program.scalar()
        decrease = program.require(-law.change(W) / scaled.rate - rate * W - t, fall)
        edges = [program.require(w * g + W - t, walls) for w, g in zip(weights, inequalities)]
        at_point = Affine(0 * W.exponents, powers(u, W.exponents), W.unknowns)
        program.require(-at_point - t, Module(Region(n), Space.up_to([n], [0])))
        result = program.minimize(-t, bounded=True, monitor=_is_decided)
        if (margin := result.value(t)) > 100 * result.error + 1e-9:
            rounding = Rounding(result, margin / 4)
            return InvariantProof(
                W=rounding.polynomial(W, region),
                rate=rate * scaled.rate,
                decrease=rounding.decomposition(decrease) * scaled.rate,
                weights=weights,
                walls=[*map(rounding.decomposition, edges)],
                point=point,
            )
    return None


def half(degree: int) -> int:
    return (degree + 1) // 2


def _is_decided(solution: Solution, error: float) -> bool:
    """Whether the margin is plainly positive, or plainly cannot be."""
    return (
        -solution.objective > 1000 * error + 1e-8
        or max(-solution.dual_objective, solution.dual_infeasibility) < 1e-7
    )


def _exact_point(system: System, state: tuple[float, ...]) -> list[fmpq]:
    """A short decimal point beside the state's trajectory, at t = 0 of any forcing."""
    x = np.array(state)
    if period := system.lift.period:
        x = trajectory(system, x, 2 * period - system.lift.in_phase(x)[1], samples=2)[-1]
    places = 5 - np.floor(np.log10(prove_box(system, True).units.box[1])).astype(int)
    whole = system.lift.complete(x[: system.dimension]).tolist()
    return [rational(round(Fraction(c), int(p))) for c, p in zip(whole, places)]
