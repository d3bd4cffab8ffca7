"""Checks of the arguments that many functions share."""

import math
import operator
from numbers import Real
from typing import Any

import lyapcore
from lyapcore.errors import InputError


def check_system(system: object) -> None:
    if not isinstance(system, lyapcore.ODE):
        raise InputError(
            f"The system must be a lyapcore.ODE, not {system!r:.60}. Make one with "
            "lyapcore.ODE(...), lyapcore.ODE.load(file) or, say, lyapcore.systems.lorenz()."
        )


def whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """The value as an int, if it is a whole number in the range."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return operator.index(value)


def positive(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)
