"""The same presolved SDPs, solved by the built-in solver, QICS, SDPA and Clarabel.

Each solve has a process of its own and all cores, and follows a warm-up that is not timed. Digits
are minus log10 of the worst of the two infeasibilities and the gap, measured alike for all. A
solver that is stopped at the time cap gives a lower bound on the ratio.
"""

import math
import os
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from common import WARM_UP, Case, Report, Run, measure, options, read_case
from rivals import COMPILED_ON_USE, SOLVERS, TOLERANCE
from threadpoolctl import threadpool_info

from lyapcore.sdp import SDP, memory_needed
from lyapcore.sdp.machine import memory_available
from lyapcore.sdp.quality import assess, error

CASES = "lorenz:1:4:2 duffing:1:2:2 duffing:1:4:2 triaxial:1:2:2 triaxial:1:4:2"
NOTICEABLE_SECONDS = 2
LEAST_DIGITS = 3
"""A solver that gives up with fewer has not solved the SDP, and its time does not count."""


def timed(start: Callable[[], None], solver: str, sdp: SDP, small: SDP) -> dict[str, Any]:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # SDPA's own messages would break the table.
    prepare = SOLVERS[solver]
    prepare(small)[0]()
    if solver in COMPILED_ON_USE:  # Which kernels are needed depends on the data.
        prepare(sdp, 1)[0]()
    run, read = prepare(sdp)
    start()
    began = time.perf_counter()
    answer = run()
    seconds, point = time.perf_counter() - began, read(answer)
    solution = assess(sdp, point, tuple(map(np.arange, sdp.sizes)), 0)
    indefinite = max(-np.linalg.eigvalsh(gram)[0] for gram in point.grams)
    digits = -math.log10(min(max(error(solution), indefinite, 1e-16), 1))
    if digits < LEAST_DIGITS:
        raise ArithmeticError(f"gave up after {seconds:.1f} s, with {abs(digits):.1f} digits")
    return {"seconds": seconds, "digits": digits, "objective": solution.objective}


def compare(case: Case, report: Report, settings: Any) -> dict[str, Run]:
    sdp, small, runs, cap = case.sdp(), WARM_UP.sdp(), dict[str, Run](), math.inf
    memory = 1e9 * settings.memory if settings.memory else 0.9 * memory_available()
    for solver in ("builtin", *settings.rivals):
        needed = memory_needed([sdp.rows], sdp.sizes, solver=solver.replace("qics", "sdpa"))
        if needed > memory:
            run = Run(0, trouble=f"skipped: needs about {needed / 1e9:.1f} GB")
        else:
            run = measure(timed, solver, sdp, small, seconds=cap, memory=memory)
        runs[solver] = run
        seconds, digits, objective = map(run.values.get, ("seconds", "digits", "objective"))
        sizes = case, sdp.rows, max(sdp.sizes)
        report.row(*sizes, solver, seconds, run.memory or None, digits, objective, run.trouble)
        if not runs["builtin"].values:
            break
        wanted = 1.1 * settings.ratio * runs["builtin"].values["seconds"]
        cap = settings.seconds or max(wanted, 5 * NOTICEABLE_SECONDS)
    return runs


def judge(case: Case, runs: dict[str, Run], report: Report, settings: Any) -> None:
    ours = runs.pop("builtin").values
    times = {name: run.values.get("seconds", run.outlasted) for name, run in runs.items()}
    times = {name: seconds for name, seconds in times.items() if seconds}
    if not ours or not times:
        report.target(f"on {case}, a time for the built-in solver and for another", met=False)
        return
    best = min(times, key=times.__getitem__)
    ratio, theirs = times[best] / ours["seconds"], runs[best].values
    found = f"{ratio:.1f} against {best}" if theirs else f"at least {ratio:.1f}"
    if case == settings.headline:
        words = f"on {case}, {settings.ratio:g} times faster than the best other solver ({found})"
        report.target(words, ratio >= settings.ratio)
        # A solver that was stopped is credited with all the digits that it was asked for.
        digits = theirs.get("digits", -math.log10(TOLERANCE))
        words = f"on {case}, as many digits ({ours['digits']:.1f} against {digits:.1f})"
        report.target(words, ours["digits"] >= digits)
    elif max(times.values()) > NOTICEABLE_SECONDS:
        slow = min(seconds for seconds in times.values() if seconds > NOTICEABLE_SECONDS)
        words = f"on {case}, ahead of each solver that needs over {NOTICEABLE_SECONDS} s"
        report.target(f"{words} (ratio to the best of all: {found})", ours["seconds"] < slow)


def share_blas_kernels() -> None:
    """SDPA brings an old OpenBLAS, which takes its slowest kernels on a processor new to it."""
    known = {"Haswell": "Haswell", "Zen": "Zen", "SkylakeX": "SkylakeX"}
    known |= {"Cooperlake": "SkylakeX", "SapphireRapids": "SkylakeX"}
    for library in threadpool_info():
        if kernels := known.get(library.get("architecture", "")):
            os.environ.setdefault("OPENBLAS_CORETYPE", kernels)


def main() -> int:
    parser, rivals = options(__doc__, CASES), list(SOLVERS)[1:]
    parser.add_argument("--rivals", nargs="+", choices=rivals, default=rivals)
    parser.add_argument(
        "--headline", type=read_case, default="triaxial:1:4:2", help="the case held to RATIO"
    )
    parser.add_argument("--ratio", type=float, default=15, help="default: %(default)s")
    parser.add_argument(
        "--seconds", type=float, help="cap on a rival; default: 1.1 RATIO times the built-in time"
    )
    parser.add_argument("--memory", type=float, help="cap in GB; default: 90%% of what is free")
    settings = parser.parse_args()
    share_blas_kernels()
    report = Report("solvers", settings.out)
    columns = {"case": "", "rows": ",", "largest block": "", "solver": "", "seconds": ".2f"}
    report.table(columns | {"peak GB": ".2f", "digits": ".1f", "objective": ".9g", "note": ""})
    results = {case: compare(case, report, settings) for case in settings.cases}
    for case, runs in results.items():
        judge(case, runs, report, settings)
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
