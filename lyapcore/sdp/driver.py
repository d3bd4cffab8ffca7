"""Solve an SDP: reduce it, run a solver, and judge the answer on the original data."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lyapcore.sdp.external import check_solver
from lyapcore.sdp.interior import InteriorPoint
from lyapcore.sdp.problem import SDP, Monitor, Outcome, Solution
from lyapcore.sdp.quality import Point, dual_violation, error
from lyapcore.sdp.reduction import presolve
from lyapcore.sdp.threads import team


def solve(
    sdp: SDP,
    *,
    solver: str = "builtin",
    tolerance: float = 1e-9,
    monitor: Monitor | None = None,
    faces: bool = True,
    checkpoint: str | Path | None = None,
) -> Solution:
    """Solve an SDP."""
    check_solver(solver)
    pre = presolve(sdp, faces=faces)
    red = pre.sdp
    if pre.outcome or not red.rows:
        zero = Point(tuple(np.zeros((n, n)) for n in red.sizes), 0 * red.cost, 0 * red.rhs)
        return replace(pre.lift_point(zero, 0), outcome=pre.outcome or Outcome.OPTIMAL)
    with team() as threads, np.errstate(all="ignore"):
        method = InteriorPoint(red, threads)
        best = pre.lift_point(method.point(), 0)
        for iteration in range(1, 120):
            try:
                alpha = method.step()
                point = method.point()
                now = pre.lift_point(point, iteration)
            except np.linalg.LinAlgError:
                break
            if monitor and monitor(now):
                return now
            if error(now) < error(best):
                best = now
            if method.tau < 1e-3 * method.kappa:
                if dual_violation(
                    red, point.dual, 0 * red.cost, tuple(map(np.arange, red.sizes))
                ) < 1e-9 * (red.rhs @ point.dual):
                    return replace(now, outcome=Outcome.INFEASIBLE)
                if np.linalg.norm(red.rhs - red.residual(point.grams, point.free)) < -1e-9 * (
                    red.cost @ point.free
                ):
                    return replace(now, outcome=Outcome.UNBOUNDED)
            if (
                error(best) < tolerance
                or not alpha > 1e-3
                or method.mu < 1e-18
                or (error(best) < 1e-6 and iteration > best.iterations + 4)
            ):
                break
    return replace(
        best, outcome=Outcome.OPTIMAL if error(best) <= 100 * tolerance else Outcome.STALLED
    )
