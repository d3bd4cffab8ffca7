"""The time of `import lyapcore` in a fresh interpreter, and of the imports that it puts off."""

import subprocess
import sys
from statistics import median

from common import Report, options

STATEMENTS = [
    "import lyapcore",
    "from lyapcore import verify",
    "from lyapcore import bound_exponent_sum",
]


def seconds_for(statement: str) -> float:
    code = f"import time; t = time.perf_counter(); {statement}; print(time.perf_counter() - t)"
    return float(subprocess.check_output([sys.executable, "-c", code]))


def main() -> int:
    parser = options(__doc__)
    parser.add_argument("--repeats", type=int, default=5, help="default: %(default)s")
    parser.add_argument("--seconds", type=float, default=1, help="the most allowed; default: 1")
    settings = parser.parse_args()
    if settings.repeats < 1:
        parser.error(f"--repeats must be 1 or more, not {settings.repeats}")
    report, times = Report("startup", settings.out), []
    report.table({"statement": "", "median seconds": ".3f"})
    for statement in STATEMENTS:
        times.append(median(seconds_for(statement) for _ in range(settings.repeats)))
        report.row(f"`{statement}`", times[-1])
    words = f"`import lyapcore` in under {settings.seconds:g} s ({times[0]:.3f})"
    report.target(words, times[0] < settings.seconds)
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
