"""The residual check, which every solver's answer passes through."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

from lyapcore.algebra.polynomials import Floats, Indices
from lyapcore.sdp.problem import SDP, Outcome, Solution

FAR = 1e9


class Point(NamedTuple):
    """Values for the unknowns of an SDP and of its dual."""

    grams: tuple[Floats, ...]
    free: Floats
    dual: Floats


def assess(sdp: SDP, point: Point, kept: tuple[Indices, ...], iterations: int) -> Solution:
    """Measure a point whose Gram matrices are positive semidefinite, and zero outside `kept`."""
    grams, free, dual = point
    residual = sdp.residual(grams, free)
    objective, dual_objective = float(sdp.cost @ free), float(sdp.rhs @ dual)
    # A small residual still moves the objective far when the dual point is large.
    gap = max(abs(objective - dual_objective), abs(float(residual @ dual)))
    return Solution(
        Outcome.STOPPED,
        grams,
        free,
        dual,
        objective,
        dual_objective,
        infeasibility=float(np.linalg.norm(residual) / max(1, _largest(sdp.rhs))),
        dual_infeasibility=dual_violation(sdp, dual, sdp.cost, kept) / max(1, _largest(sdp.cost)),
        gap=gap / max(1, abs(objective)),
        iterations=iterations,
    )


def dual_violation(sdp: SDP, dual: Floats, cost: Floats, kept: tuple[Indices, ...]) -> float:
    """The larger of the error in free' y = cost and the most negative eigenvalue of a slack."""
    violation = float(np.linalg.norm(dual @ sdp.free - cost))
    for block, n, keep in zip(sdp.blocks, sdp.sizes, kept):
        upper = (dual @ block).reshape(n, n)[np.ix_(keep, keep)]
        slack = -(upper + upper.T) / 2
        if len(keep) and dpotrf(slack + violation * np.eye(len(keep)))[1]:
            violation = max(violation, -float(np.linalg.eigvalsh(slack)[0]))
    return violation


def refutation(sdp: SDP, point: Point) -> Outcome | None:
    """What the point proves as a ray, on an SDP whose data have size 1.

    INFEASIBLE: no feasible point is shorter than FAR. UNBOUNDED: no dual feasible point is.
    """
    grams, free, dual = point
    whole = tuple(np.arange(n) for n in sdp.sizes)
    if sdp.rhs @ dual > FAR * dual_violation(sdp, dual, 0 * sdp.cost, whole):
        return Outcome.INFEASIBLE
    if -sdp.cost @ free > FAR * np.linalg.norm(sdp.rhs - sdp.residual(grams, free)):
        return Outcome.UNBOUNDED
    return None


def error(solution: Solution) -> float:
    """The worst of the three measures; infinite if one is not a number."""
    measures = solution.infeasibility, solution.dual_infeasibility, solution.gap
    return max(measures) if np.isfinite(measures).all() else np.inf


def _largest(vector: Floats) -> float:
    return float(abs(vector).max(initial=0))
