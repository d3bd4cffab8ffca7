"""Where a Taylor step must end early, at a corner, or may leap, over a removable singularity.

Each function takes the series of a step, one coordinate a row, and is part of a compiled loop.
"""

import numpy as np

from lyapcore.algebra.polynomials import Floats
from lyapcore.compiled import kernel

MOST_ADVANCES = 50
"""Towards a corner. A step that needs more ends where it has got to, which does no harm."""
LEAP_ERROR, WORST_LEAP = 1e-14, 1e-10
"""The error allowed in a leap: relative to the size of the reciprocal, and at most."""
LOWEST_CUT = 6
"""The lower orders may vanish by chance, as where a trajectory is momentarily at rest."""


@kernel()
def before_corner(g: Floats, h: float, rounding: float) -> float:
    """The part of a step h after which the series g is first negative, by about `rounding`.

    Each advance ends at the zero of a parabola that lies below g, so no brief dip is missed.
    """
    curvature, t = 1e-300, 0.0
    for k in range(2, len(g)):
        curvature += k * (k - 1) * abs(g[k] * h**k)
    for _ in range(MOST_ADVANCES):
        value, slope = 0.0, 0.0
        for k in range(len(g) - 1, -1, -1):
            value, slope = value * t * h + g[k], slope * t * h + value * h
        if value < -rounding or t >= 1:
            break
        height = value + 2 * rounding
        root = np.sqrt(slope**2 + 2 * curvature * height)
        t += 2 * height / (root - slope) if slope < 0 else (root + slope) / curvature
    return h * min(t, 1.0)


@kernel()
def leap(series: Floats, pole: int, first: int, size: int, h: float, most: float) -> float:
    """A step past a pole of one row, if the `first` rows have no pole there; or else h.

    In x/(exp(x) - 1) the reciprocal has a pole that the product lacks. Rounding leaves a trace of
    it, which takes over the high orders, so the series is cut off where its terms are smallest.
    Rows from `size` on are the state's derivative, in which that trace is larger.
    """
    y = series[pole]
    if y[-1] == 0 or y[-2] == 0:
        return h
    across = 2 * y[-2] / y[-1]  # Near a pole, the ratio of coefficients is the time to it.
    if not (1 < across / h < most / h and abs(2 * y[-3] / y[-2] / across - 1) < 0.01):
        return h
    last, closeness = np.inf, max(abs(y[0]), 1.0)
    for k in range(1, len(y)):
        error = 0.0
        for i in range(min(size + first * size, len(series))):
            weight = 1.0 if i < first else (i >= size) / closeness
            error = max(error, weight * abs(series[i, k] * across**k))
        if max(error, last) < min(LEAP_ERROR * closeness, WORST_LEAP) and k > LOWEST_CUT:
            series[:, k + 1 :], y[1:] = 0.0, 0.0
            return float(across)
        last = error
    return h
