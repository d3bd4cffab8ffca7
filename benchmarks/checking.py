"""What a proof costs: the time to check a sphere bound, and how far it lies above the optimum.

Solving is the time spent on the bound's SDPs. Checking is lyapcore.verify, from the certificate's
bytes. The optimum is the solver's own value, before any rounding.
"""

import sys
import time
from typing import Any
from unittest.mock import patch

from common import WARM_UP, Case, Report, options

import lyapcore as lc
from lyapcore.bounds import solving
from lyapcore.bounds.solving import Formulation, solve_program
from lyapcore.sos import Result

CASES = "lorenz:1:2 duffing:1:4 triaxial:1:2 triaxial:1:4 henon_heiles:1:4 lorenz:1:10"
MOST_RISE = 1e-6
MOST_SHARE = 0.5


def solved(case: Case) -> tuple[lc.Bound, float, float | None]:
    """The bound, the seconds in its SDPs, and their largest optimum."""
    seconds, optima = [], []

    def watched(posed: Formulation, *rest: Any) -> Result:
        began = time.perf_counter()
        result = solve_program(posed, *rest)
        seconds.append(time.perf_counter() - began)
        optima.append(result.value(posed.objective) * float(posed.unit))
        return result

    with patch.object(solving, "solve_program", watched):
        bound = lc.bound_exponent_sum(case.system, case.k, **case.options)
    return bound, sum(seconds), max(optima, default=None)


def main() -> int:
    parser = options(__doc__, CASES)
    parser.add_argument(
        "--slow", type=float, default=10, help="judge the time of longer solves; default: 10 s"
    )
    settings = parser.parse_args()
    solved(WARM_UP)
    report, shares, rises, unproved = Report("checking", settings.out), [], [], []
    columns = {"case": "", "bound": "", "solving, s": ".2f", "checking, s": ".2f", "share": ".2f"}
    report.table(columns | {"relative rise": ".1e", "certificate, kB": ",.0f"})
    for case in settings.cases:
        bound, spent, optimum = solved(case)
        if not bound.certificate or not optimum:
            report.row(case, bound.reason or "needs no SDP", spent, *[None] * 4)
            unproved += [] if bound.certificate else [str(case)]
            continue
        began = time.perf_counter()
        lc.verify(bound.certificate)
        checking = time.perf_counter() - began
        rises.append((bound.value - optimum) / abs(optimum))
        shares += [checking / spent] if spent > settings.slow else []
        size = len(bound.certificate.content) / 1e3
        report.row(case, bound.text, spent, checking, checking / spent, rises[-1], size)
    if unproved:
        report.target(f"a certificate for {', '.join(unproved)}", met=False)
    if rises:
        words = f"a proof raises a bound by at most {MOST_RISE:g}, relative ({max(rises):.1e})"
        report.target(words, max(rises) <= MOST_RISE)
    if shares:
        words = f"checking takes under half as long as a solve of over {settings.slow:g} s"
        report.target(f"{words} ({max(shares):.2f})", max(shares) < MOST_SHARE)
    else:
        print(f"\nNot judged: no solve took over {settings.slow:g} s. Add a larger case.")
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
