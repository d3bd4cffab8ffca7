"""Find the least feasible B on a decimal grid, in few solves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

MOST_PROBES = 80
HIGH_ORDER, HIGHEST_ORDER = 3, 4
NOISE = 1e-8
"""A margin that is smaller guides nothing, and rounding would hide that of any lower B."""
FAINT = 1e-6
"""A margin that vanishes to high order sinks from here into the noise with no sharp threshold."""


@dataclass(frozen=True)
class Probe:
    """Whether a B is feasible, by what margin, and Newton's estimate of the threshold if any."""

    feasible: bool
    estimate: float | None
    margin: float = 1.0


@dataclass(frozen=True)
class Threshold:
    """The last feasible B. It is `settled` if the point of the grid below it is ruled out."""

    B: Decimal
    settled: bool


def decimal_grid(digits: int, smallest: float) -> Context:
    """Numbers of so many significant digits; below `smallest` the spacing stops shrinking."""
    exponent = min(math.floor(math.log10(smallest)), 0)
    return Context(prec=digits, rounding=ROUND_CEILING, Emin=exponent, traps=[])


def find_threshold(
    probe: Callable[[Decimal, bool], Probe],
    grid: Context,
    floor: float | None,
    *,
    stride: float,
    ceiling: float,
) -> Threshold | None:
    """The least feasible point of the grid above `floor`; None if `ceiling` is not feasible.

    A sharp bound lies just above the floor, so that is tried first. Then Newton's estimates lead.
    Where they fail, the search strides outward until it has a bracket, and then halves that.
    `probe` is told when a feasible B would end the search, so that it can stop early.
    """
    downward = grid.copy()
    downward.rounding = ROUND_FLOOR
    top = downward.create_decimal_from_float(ceiling)
    low, high = Decimal("-inf"), Decimal("inf")
    if floor is not None:
        low = min(downward.create_decimal_from_float(floor), grid.next_minus(top))
    target, moves = stride if floor is None else float(low), [math.inf] * 3
    steps: list[tuple[float, float]] = []
    for _ in range(MOST_PROBES):
        B = max(grid.create_decimal_from_float(target), grid.next_plus(low))
        B = min(B, grid.next_minus(high), top)
        found = probe(B, grid.next_plus(low) == B)
        low, high = (low, B) if found.feasible else (B, high)
        if low == top or high == grid.next_plus(low):
            break
        newton, spacing = found.estimate, float(grid.next_plus(B) - B)
        if found.feasible and newton is not None:
            steps.append((float(B), float(B) - newton))
            newton = float(B) - _order(steps) * steps[-1][1]
        if found.feasible and found.margin < (FAINT if _order(steps) >= HIGH_ORDER else NOISE):
            break
        move = math.inf if newton is None else max(abs(newton - float(B)), spacing)
        if (
            newton is not None
            and low - 2 * Decimal(spacing) < newton < high
            and move < moves[-3] / 2
        ):
            target = newton
        elif low.is_finite() and high.is_finite():
            target = float(low + high) / 2
        else:
            target, stride = float(B) + (-stride if found.feasible else stride), 4 * stride
        moves.append(max(abs(target - float(B)), spacing))
    return Threshold(high, high == grid.next_plus(low)) if high.is_finite() else None


def _order(steps: list[tuple[float, float]]) -> float:
    """If the margin vanishes like (B - threshold)^p, Newton's steps fall short by the factor p."""
    if len(steps) < 2 or steps[-2][1] <= steps[-1][1]:
        return 1.0
    (B1, step1), (B2, step2) = steps[-2:]
    return min(max((B1 - B2) / (step1 - step2), 1.0), HIGHEST_ORDER)
