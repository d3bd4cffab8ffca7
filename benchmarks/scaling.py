"""How a certified sphere bound on M_1 grows with the degree, and with the number of variables.

Each case runs in a fresh process, from the equations to the checked certificate. Peak memory
includes the libraries. A case whose estimate exceeds the time cap is listed, but not run.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

from common import Case, Report, measure, options, sdps_of

import lyapcore as lc

DEGREES = " ".join(f"lorenz:1:{degree}:2" for degree in (2, 4, 6, 8, 10, 12))
VARIABLES = " ".join(f"lorenz96_{n}:1:2:2" for n in (4, 5, 6, 7, 8))


def timed(start: Callable[[], None], case: Case) -> dict[str, Any]:
    lc.bound_exponent_sum(lc.systems.van_der_pol())
    start()
    began = time.perf_counter()
    bound = lc.bound_exponent_sum(case.system, case.k, **case.options)
    seconds = time.perf_counter() - began
    return {"seconds": seconds, "bound": bound.text, "status": bound.status.value}


def main() -> int:
    parser = options(__doc__, f"{DEGREES} {VARIABLES}")
    parser.add_argument("--seconds", type=float, default=30, help="cap on a case; default: 30")
    settings = parser.parse_args()
    report = Report("scaling", settings.out)
    columns = {"case": "", "variables": "", "rows": ",", "seconds": ".1f", "peak GB": ".2f"}
    report.table(columns | {"estimated s": ",.1f", "estimated GB": ".2f", "bound": "", "note": ""})
    for case in settings.cases:
        system = case.system
        cost = lc.estimate_cost(system, case.k, **case.options)
        estimates = cost.seconds, lc.Job(system, f"M_{case.k}", case.options).memory / 1e9
        if cost.seconds > settings.seconds:
            rows = f"about {cost.rows:,}"
            report.row(case, system.dimension, rows, None, None, *estimates, None, "not run")
            continue
        run = measure(timed, case, seconds=settings.seconds)
        sdps = sdps_of(system, case.k, **case.options) if run.values else []
        used = sdps[0].rows if sdps else None, run.values.get("seconds"), run.memory
        outcome = run.values.get("bound"), run.values.get("status", run.trouble)
        report.row(case, system.dimension, *used, *estimates, *outcome)
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
