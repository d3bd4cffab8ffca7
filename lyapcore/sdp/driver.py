"""Solve an SDP: reduce it, run a solver, and judge the answer on the original data."""

from dataclasses import replace
from numbers import Real
from pathlib import Path

import numpy as np

from lyapcore.errors import InputError
from lyapcore.sdp.checkpoint import Checkpoint
from lyapcore.sdp.external import check_solver, solve_externally
from lyapcore.sdp.faces import face_from_dual, smallest_face
from lyapcore.sdp.interior import InteriorPoint
from lyapcore.sdp.machine import peak_bytes, require_memory
from lyapcore.sdp.problem import SDP, Monitor, Outcome, Solution
from lyapcore.sdp.quality import Point, error, refutation
from lyapcore.sdp.reduction import Presolved, presolve, reduce_on
from lyapcore.sdp.saddle import row_groups
from lyapcore.sdp.threads import Team, team

LENIENCE = 100
"""A solver that cannot reach the tolerance has still converged if it comes within this factor."""
MOST_ITERATIONS = 150


def solve(
    sdp: SDP,
    *,
    solver: str = "builtin",
    tolerance: float = 1e-9,
    monitor: Monitor | None = None,
    faces: bool = True,
    checkpoint: str | Path | None = None,
) -> Solution:
    """Solve an SDP. The Gram matrices returned are positive semidefinite, to rounding.

    The outcome is OPTIMAL only if both infeasibilities and the gap, measured on `sdp` itself, are
    at most 100 * tolerance. `faces=False` skips facial reduction. Only the built-in solver calls
    the `monitor`, and saves its iterate in the file `checkpoint` to resume from it.

    >>> import numpy as np
    >>> from scipy.sparse import csr_array
    >>> from lyapcore.sdp import SDP, solve
    >>> one = csr_array([[1.0]])
    >>> sdp = SDP((one,), -one, np.array([-2.0]), np.ones(1))  # the least u with X - u = -2
    >>> round(solve(sdp).objective, 6)
    2.0
    """
    check_solver(solver)
    if not (isinstance(tolerance, Real) and 0 < tolerance < 1 / LENIENCE):
        raise InputError(f"tolerance must be a number between 0 and 0.01, not {tolerance!r}.")
    presolved = presolve(sdp, faces=faces)
    solution = _run(sdp, presolved, solver, tolerance, monitor, checkpoint)
    while faces and solution.outcome is Outcome.STALLED:
        if (kept := face_from_dual(sdp, presolved.kept, solution.dual)) is None:
            break
        presolved = reduce_on(sdp, smallest_face(sdp, kept))
        solution = _run(sdp, presolved, solver, tolerance, monitor, checkpoint)
    if solution.outcome is Outcome.UNBOUNDED and sdp.cost.any():
        # A direction of falling cost means nothing unless there is a point to start from.
        costless = replace(sdp, cost=np.zeros(len(sdp.cost)))
        found = solve(costless, solver=solver, tolerance=tolerance, faces=faces).outcome
        return solution if found is Outcome.OPTIMAL else replace(solution, outcome=found)
    return solution


def _run(
    sdp: SDP,
    presolved: Presolved,
    solver: str,
    tolerance: float,
    monitor: Monitor | None,
    checkpoint: str | Path | None,
) -> Solution:
    if presolved.outcome:
        return _origin(presolved, presolved.outcome)
    if not presolved.sdp.rows:
        return _judged(_origin(presolved, Outcome.STALLED), tolerance)
    _refuse_if_too_large(presolved.sdp, solver)
    if solver.lower() != "builtin":
        return _delegate(presolved, solver, tolerance)
    store = None if checkpoint is None else Checkpoint(checkpoint, presolved.sdp)
    with team() as threads:
        return _follow_path(sdp, presolved, threads, tolerance, monitor, store)


def _follow_path(
    sdp: SDP,
    presolved: Presolved,
    threads: Team,
    tolerance: float,
    monitor: Monitor | None,
    store: Checkpoint | None,
) -> Solution:
    """Run the interior-point method until it converges, refutes the SDP or stops improving."""

    def merit(solution: Solution) -> tuple[bool, float]:
        """Lower is better. Proofs pay for the whole residual, so its 1-norm counts too."""
        paid = abs(sdp.residual(solution.grams, solution.free)).sum() / max(1, abs(sdp.rhs).max())
        return error(solution) > LENIENCE * tolerance, max(error(solution), paid / 10)

    method = InteriorPoint(presolved.sdp, threads)
    if store and (state := store.load(len(method.state))) is not None:
        method.state = state
    best = latest = presolved.lift_point(method.point(method.z), method.iterations)
    best_merit = merit(best)
    while method.iterations < MOST_ITERATIONS and method.mu > 1e-24:
        if store:
            store.save(method.state)
        try:
            point = method.advance(project=monitor is not None or latest.gap < 1e-4)
        except np.linalg.LinAlgError:
            break
        previous, latest = latest, presolved.lift_point(point, method.iterations)
        if monitor and monitor(latest):
            return latest
        if method.z.tau < method.z.kappa and (verdict := refutation(presolved.sdp, point)):
            return replace(latest, outcome=verdict)
        if (latest_merit := merit(latest)) < best_merit:
            best, best_merit = latest, latest_merit
        # With large Gram matrices, both objectives can drift together while the gap is small.
        drift = abs(latest.objective - previous.objective) / max(1, abs(latest.objective))
        if latest_merit[1] <= tolerance and drift <= LENIENCE * tolerance:
            return replace(latest, outcome=Outcome.OPTIMAL)
        unconverged, idle = best_merit[0], method.iterations - best.iterations
        if idle >= (10 if unconverged else 3) and method.mu < 1e-8 * method.z.tau**2:
            break
    return _judged(best, tolerance)


def _delegate(presolved: Presolved, solver: str, tolerance: float) -> Solution:
    answer, iterations = solve_externally(presolved.sdp, solver, tolerance)
    if isinstance(answer, Outcome):
        return replace(_origin(presolved, answer), iterations=iterations)
    return _judged(presolved.lift_point(answer, iterations), tolerance)


def _judged(solution: Solution, tolerance: float) -> Solution:
    converged = error(solution) <= LENIENCE * tolerance
    return replace(solution, outcome=Outcome.OPTIMAL if converged else Outcome.STALLED)


def _origin(presolved: Presolved, outcome: Outcome) -> Solution:
    """The solution at which all unknowns of the reduced SDP are zero."""
    sdp = presolved.sdp
    grams = tuple(np.zeros((n, n)) for n in sdp.sizes)
    origin = Point(grams, np.zeros(len(sdp.cost)), np.zeros(sdp.rows))
    return replace(presolved.lift_point(origin, 0), outcome=outcome)


def _refuse_if_too_large(sdp: SDP, solver: str) -> None:
    rows = [len(group) for group in row_groups(sdp)]
    needed = peak_bytes(rows, sdp.sizes, len(sdp.cost), solver)
    leaner = peak_bytes(rows, sdp.sizes, len(sdp.cost), "builtin") < needed / 2
    require_memory(
        needed,
        f"With the solver {solver!r}, an SDP with {sdp.rows:,} rows and blocks of order up to "
        f"{max(sdp.sizes):,}",
        'Use solver="builtin", or lower the degrees.' if leaner else "Lower the degrees.",
    )
