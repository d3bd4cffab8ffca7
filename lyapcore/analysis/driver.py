"""`analyze`: its options and their checks."""

import math
import numbers
import warnings
from collections.abc import Iterable

from lyapcore.analysis.clock import Clock
from lyapcore.analysis.ledger import DIMENSION, Ledger, Quantity
from lyapcore.analysis.report import Report
from lyapcore.analysis.work import Work
from lyapcore.bounds.settings import Progress
from lyapcore.checks import check_system, whole
from lyapcore.dynamics.ode import ODE
from lyapcore.errors import InputError
from lyapcore.sdp import check_solver

MOST_DIGITS = 8


def analyze(
    system: ODE,
    *,
    digits: int = 4,
    time_limit: float | None = 60,
    k: int | Iterable[int] | None = None,
    dimension: bool | None = None,
    solver: str = "builtin",
    progress: Progress | None = None,
) -> Report:
    """Enclose each exponent sum M_k and the dimension d_L between a witness and a proof.

    Ctrl-C ends the work, and what is finished is returned.

    Args:
        digits: A gap is closed when it is at most 10^-digits of the value. For a value of zero,
            that is of the system's typical rate.
        time_limit: In seconds, or None for no limit. It is checked between solver iterations.
        k: The sums to enclose, one or several. By default, all.
        dimension: Whether to enclose d_L. By default, yes unless `k` is given.
        solver: "builtin", or a name that CVXPY knows.
        progress: Is called with a line of text as the work goes on.
    """
    check_system(system)
    digits, n = whole("digits", digits, 1, MOST_DIGITS), system.dimension
    limit = math.inf if time_limit is None else time_limit
    if isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not float(limit) > 0:
        raise InputError(f"time_limit must be a positive number or None, not {time_limit!r}.")
    if dimension not in (None, True, False):
        raise InputError(f"dimension must be True, False or None, not {dimension!r}.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress must be a function such as print, or None, not {progress!r}.")
    check_solver(solver)
    listed = k if isinstance(k, Iterable) and not isinstance(k, str) else [k]
    orders = range(1, n + 1) if k is None else sorted({whole("k", j, 1, n) for j in listed})
    wanted: list[Quantity] = [
        *orders,
        *[DIMENSION] * (k is None if dimension is None else dimension),
    ]
    if not wanted:
        raise InputError("Nothing is left to enclose: give some k, or dimension=True.")

    report = Work(Ledger(system, digits), wanted, Clock(float(limit), progress), solver).run()
    for warning in report.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return report
