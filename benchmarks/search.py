"""How many SDPs the shifted method solves to find its threshold.

No value is passed in: the search starts from the orbits that lyapcore finds by itself. The count
covers all pieces of the tangent space.
"""

import sys
import time
from statistics import mean

from common import Report, options

import lyapcore as lc

CASES = (
    "triaxial:1:2 triaxial:2:2 triaxial:3:2 triaxial:4:2 triaxial:5:2 triaxial:1:4 "
    "henon_heiles:1:4 lorenz:1:2 duffing:1:4"
)


def main() -> int:
    parser = options(__doc__, CASES)
    parser.add_argument("--digits", type=int, default=4, help="default: %(default)s")
    parser.add_argument("--solves", type=float, default=6, help="the most on average; default: 6")
    settings = parser.parse_args()
    report, bounds = Report("search", settings.out), []
    columns = {"system": "", "k": "", "degree": "", "bound": "", "status": "", "solves": ""}
    report.table(columns | {"seconds": ".1f"})
    for case in settings.cases:
        began = time.perf_counter()
        bound = lc.bound_exponent_sum(
            case.system, case.k, method="shifted", degree=case.degree, digits=settings.digits
        )
        found = bound.text, bound.status, bound.solves, time.perf_counter() - began
        report.row(case.name, case.k, case.degree, *found)
        bounds.append(bound)
    report.target("a certified bound in each case", all(bound.certificate for bound in bounds))
    average = mean([bound.solves for bound in bounds if bound.solves] or [0])
    words = f"{settings.digits} digits in at most {settings.solves:g} solves on average"
    report.target(f"{words} ({average:.2f})", average <= settings.solves)
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
