"""Checks of the arguments that many functions share."""

import math
import operator
from numbers import Real
from typing import Any

from lyapcore.errors import InputError


def whole(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """The value as an int, if it is a whole number in the range."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or not low <= value <= high:
        span = f"from {low} to {high}" if high < math.inf else f"of at least {low}"
        raise InputError(f"{name} must be a whole number {span}, not {value!r}.")
    return operator.index(value)


def positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive, finite number, not {value!r}.")
    return float(value)


def coordinates(text: str) -> list[float]:
    """A point as people type it: 1, 1, 0 or (1 1 0)."""
    try:
        return [float(part) for part in text.strip(" []()").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{text!r:.60} is no point. Write its numbers, as in 1, 1, 0.") from None
