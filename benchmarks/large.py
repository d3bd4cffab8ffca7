"""An iteration on a large SDP, against one bare double-precision Cholesky factorisation.

The factorisation is LAPACK's, with as many rows as the presolved SDP. A solve begins in single
precision, so a few iterations are timed in each precision, and the slower kind is judged. With
--whole, the time of a complete solve, set-up included, is divided by its number of iterations.
"""

import math
import sys
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import numpy as np
from common import WARM_UP, Report, measure, options
from scipy.linalg.lapack import dpotrf

from lyapcore.sdp import SDP, Outcome, Solution, newton, solve

LARGE = 10_000


def cholesky(start: Callable[[], None], rows: int) -> dict[str, Any]:
    dpotrf(np.eye(500))
    matrix = np.ones((rows, rows), order="F")
    np.fill_diagonal(matrix, rows)
    start()
    began = time.perf_counter()
    if dpotrf(matrix, lower=True, clean=False, overwrite_a=True)[1]:
        raise np.linalg.LinAlgError("The test matrix was not positive definite.")
    return {"seconds": time.perf_counter() - began, "count": 1}


def iterate(start: Callable[[], None], sdp: SDP, count: int | None, double: bool) -> dict[str, Any]:
    with patch.object(newton, "ROWS_FOR_SINGLE", 0):  # compiles the kernels of both precisions
        solve(WARM_UP.sdp(), faces=False)
    start()
    stamps = [time.perf_counter()]
    if count is None:
        solution = solve(sdp, faces=False)
        if solution.outcome is not Outcome.OPTIMAL:
            raise RuntimeError(f"The solve ended as {solution.outcome}.")
        count = solution.iterations
        return {"seconds": (time.perf_counter() - stamps[0]) / count, "count": count}

    def enough(_: Solution) -> bool:
        stamps.append(time.perf_counter())
        return len(stamps) > count + 1

    with patch.object(newton, "ROWS_FOR_SINGLE", math.inf if double else newton.ROWS_FOR_SINGLE):
        solve(sdp, faces=False, monitor=enough)
    steps = np.diff(stamps[1:])  # The first iteration includes the set-up.
    return {"seconds": float(steps.mean()), "count": len(steps)}


def main() -> int:
    parser = options(__doc__, "triaxial:2:2:2")
    parser.add_argument("--iterations", type=int, default=2, help="of each kind; default: 2")
    parser.add_argument("--whole", action="store_true", help="time a complete solve instead")
    parser.add_argument("--ratio", type=float, default=1.5, help="default: %(default)s")
    parser.add_argument("--rows", type=int, default=LARGE, help="judge cases with more rows")
    settings = parser.parse_args()
    if settings.iterations < 1:
        parser.error(f"--iterations must be 1 or more, not {settings.iterations}")
    kinds: dict[str, tuple[int | None, bool]] = {"iteration of a whole solve": (None, False)}
    if not settings.whole:
        count = settings.iterations
        kinds = {"early iteration": (count, False), "iteration in double precision": (count, True)}

    report, worst = Report("large", settings.out), {}
    columns = {"case": "", "rows": ",", "step": "", "timed": "", "seconds each": ".2f"}
    report.table(columns | {"ratio": ".2f", "peak GB": ".2f", "note": ""})
    for case in settings.cases:
        sdp, seconds = case.sdp(), list[float]()
        steps = {name: (iterate, sdp, *kind) for name, kind in kinds.items()}
        for name, call in ({"bare Cholesky": (cholesky, sdp.rows)} | steps).items():
            run = measure(*call)
            seconds.append(run.values.get("seconds", math.nan))
            timing = run.values.get("count"), seconds[-1], seconds[-1] / seconds[0]
            report.row(case, sdp.rows, name, *timing, run.memory, run.trouble)
        if sdp.rows > settings.rows:
            worst[case] = float(np.max(seconds[1:])) / seconds[0]
    for case, ratio in worst.items():
        words = f"on {case}, within {settings.ratio:g} times the bare factorisations ({ratio:.2f})"
        report.target(words, ratio <= settings.ratio)
    if not worst:
        print(f"\nNot judged: no case has over {settings.rows:,} rows.")
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
