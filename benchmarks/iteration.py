"""An iteration of the shifted method, against the bare Cholesky factorisations of its blocks.

The system is Rossler's, in a quartic hull and a ball around its attractor. Each program is solved
until the sign of its margin is known, and an iteration's time is the mean over that solve, with
projection and monitor. The bare time is the best of several calls of LAPACK's dpotrf for each group
of rows, with as many threads. Other work on the machine slows those threads more than the solver's,
so a run in which they gain too little over one thread gives no ratio.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import WARM_UP, Report, blas_threads, measure, options, sdps_of
from scipy.linalg.lapack import dpotrf
from threadpoolctl import threadpool_limits

import lyapcore as lc
from lyapcore.sdp import SDP, Solution, presolve, solve
from lyapcore.sdp.saddle import row_groups

MOST_RATIO = 4
LEAST_SPEEDUP = 1.3
REPEATS = 5
TRIALS = {6: 0.3, 8: 0.17, 10: 0.15, 12: 0.15}
"""For each degree, a bound on M_1 that holds with a small margin."""
JUDGED = (8, 10)

HULL = """
    3.302 - 5.401*u - 13.998*v + 5.459*w + 3.567*u**2 + 12.071*u*v - 13.043*u*w + 18.812*v**2
    - 29.161*v*w + 2.342*w**2 - 2.91*u**3 - 1.252*u**2*v + 12.645*u**2*w - 5.926*u*v**2
    + 27.649*u*v*w - 8.648*u*w**2 - 2.071*v**3 + 44.541*v**2*w - 13.905*v*w**2 + 0.058*w**3
    + 2.548*u**4 + 2.762*u**3*v - 4.112*u**3*w + 5.751*u**2*v**2 - 3.439*u**2*v*w + 7.723*u**2*w**2
    + 2.053*u*v**3 - 7.895*u*v**2*w + 15.292*u*v*w**2 - 0.789*u*w**3 + 2.318*v**4 - 2.883*v**3*w
    + 23.966*v**2*w**2 + 1.588*v*w**3 + 1.047*w**4 <= 1
"""
"""The least ellipsoid around a long trajectory's monomials up to degree 2, widened by a tenth."""
BALL = "u**2 + v**2 + w**2 <= 2.1"
CENTRED = str.maketrans({"u": "((x - 1)/11)", "v": "((y + 1)/10)", "w": "((z - 11)/12)", "\n": ""})


def program(degree: int) -> SDP:
    flow = lc.ODE({"x": "-y - z", "y": "x + y/5", "z": "x*z - 57*z/10 + 1/5"})
    system = flow.with_domain([text.translate(CENTRED).strip() for text in (HULL, BALL)])
    return sdps_of(system, B=TRIALS[degree], method="shifted", degree=degree)[0]


def bare_cholesky(order: int) -> float:
    definite, seconds = np.asfortranarray(np.eye(order) + 0.5), []
    for lower in [True, False] * REPEATS:
        matrix = definite.copy(order="F")
        began = time.perf_counter()
        dpotrf(matrix, lower=lower, clean=False, overwrite_a=True)
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def timed(start: Callable[[], None], degree: int) -> dict[str, Any]:
    solve(WARM_UP.sdp())
    solve(program(min(TRIALS)), faces=False, monitor=lambda _: True)
    sdp = program(degree)
    groups = [len(rows) for rows in row_groups(presolve(sdp, faces=False).sdp)]
    start()
    ends = []

    def settled(iterate: Solution) -> bool:
        error = abs(sdp.residual(iterate.grams, iterate.free)).sum()
        ends.append(time.perf_counter())
        return bool(-iterate.objective > 4 * error + 1e-12)

    began = time.perf_counter()
    solution = solve(sdp, faces=False, monitor=settled)
    bare = sum(map(bare_cholesky, groups))
    with threadpool_limits(1):
        serial = sum(map(bare_cholesky, groups))
    if blas_threads() > 1 and serial < LEAST_SPEEDUP * bare:
        raise RuntimeError(f"the machine is busy: {bare:.3f} s in threads, {serial:.3f} s in one")
    return {
        "rows": sdp.rows,
        "iterations": solution.iterations,
        "margin": -solution.objective,
        "seconds": ends[-1] - began,
        "iteration": float(np.diff(ends).mean()),  # The first includes the presolve.
        "bare": bare,
    }


def main() -> int:
    parser = options(__doc__)
    parser.add_argument(
        "--degrees", nargs="+", type=int, choices=TRIALS, default=JUDGED, help="default: 8 10"
    )
    settings = parser.parse_args()
    report = Report("iteration", settings.out)
    columns = {"degree": "", "rows": ",", "iterations": "", "margin": ".1e", "seconds": ".1f"}
    report.table(columns | {"iteration s": ".3f", "Cholesky s": ".3f", "ratio": ".1f", "note": ""})
    ratios = {}
    for degree in settings.degrees:
        run = measure(timed, degree)
        if run.values and run.values["margin"] > 0:
            ratios[degree] = run.values["iteration"] / run.values["bare"]
        report.row(degree, *(run.values.values() or [None] * 6), ratios.get(degree), run.trouble)
    for degree in sorted({*settings.degrees} & {*JUDGED}):
        report.target(
            f"at degree {degree}, an iteration takes at most {MOST_RATIO} times the bare Cholesky "
            "factorisations of its blocks",
            ratios.get(degree, np.inf) <= MOST_RATIO,
        )
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
