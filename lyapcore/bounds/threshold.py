"""Find the least feasible B on a decimal grid, in few solves."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

MOST_PROBES = 60


@dataclass(frozen=True)
class Probe:
    """Whether a B is feasible, and Newton's estimate of the threshold if the solve gave one."""

    feasible: bool
    estimate: float | None


def grid_step(size: float, digits: int) -> Fraction:
    """One unit in the last of so many significant digits."""
    return Fraction(10) ** (math.floor(math.log10(size)) + 1 - digits)


def find_threshold(
    probe: Callable[[Fraction, bool], Probe],
    step: Fraction,
    floor: float | None,
    *,
    scale: float,
    ceiling: Fraction,
) -> Fraction | None:
    """The least feasible multiple of `step` above `floor`; None if `ceiling` is not feasible.

    A sharp bound lies just above the floor, so that is tried first. Then Newton's estimates lead,
    within a bracket that is halved whenever they fail. `probe` is told when the search would end
    at a feasible B, so that it need not finish its solve. The result is the last feasible probe.
    """
    top, stride = math.floor(ceiling / step), max(1, round(scale / 8 / step))
    low = None if floor is None else min(math.floor(Fraction(floor) / step), top - 1)
    high: int | None = None
    guess = min(stride, top) if low is None else low + 1
    moves = [math.inf, math.inf]
    for _ in range(MOST_PROBES):
        found = probe(guess * step, low is not None and guess == low + 1)
        low, high = (low, guess) if found.feasible else (guess, high)
        if low == top or (low is not None and high == low + 1):
            break
        last, newton = guess, None if found.estimate is None else math.ceil(found.estimate / step)
        if newton is not None and newton == last:
            newton += -1 if found.feasible else 1
        inside = (
            newton is not None
            and (low is None or low < newton)
            and newton < (top + 1 if high is None else high)
        )
        if newton is not None and inside and abs(newton - last) <= max(moves[-2] / 2, 2):
            guess = newton
        elif low is None:
            guess, stride = last - stride, 4 * stride
        elif high is None:
            guess, stride = min(last + stride, top), 4 * stride
        else:
            guess = (low + high) // 2
        moves.append(abs(guess - last))
    return None if high is None else high * step
