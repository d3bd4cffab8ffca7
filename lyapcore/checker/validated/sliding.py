"""A step that is longer for some starts than for others. No proof depends on how it is chosen.

A steep function, such as tanh(1000 x), bends a patch badly if some of its points have passed the
switch and others have not. So each point slides along its own trajectory, a little in each step,
until the function's argument is about the same at all of them.
"""

from lyapcore.checker.validated.floats import LOG, RECIPROCAL, TANH, Floats, flat
from lyapcore.checker.validated.jets import Algebra, seal
from lyapcore.checker.validated.tape import FIRST, Tape

MOST_SLID = 0.1
"""The share by which a step's length may vary. Its tube is that much wider."""
STEEP = 16
"""Points slide only for a function that bends within about one part in so many of the box."""


@flat
def slide(tape: Tape, ring: Algebra, J: Floats, rows: int, out: int) -> None:
    """Give the constant length in row `out` the terms that even out the functions' arguments.

    They are found by least squares, damped by how far the state itself would move.
    Each node has so many `rows`, of which the first two hold its value and its rate of change.
    """
    M, speed, total = len(ring.powers), 1e-300, 0.0
    for i in range(tape.dimension):
        speed += (STEEP * J[(FIRST + i) * rows + 1, 0]) ** 2
    for node in tape.for_sides:
        function, a = tape.nodes[node, 0], tape.nodes[node, 1] * rows
        if function >= 0:
            weight = J[a + 1, 0] / _scale(function, J[a, 0]) ** 2
            speed += weight * J[a + 1, 0]
            for m in range(1, M):
                J[out, m] -= weight * J[a, m]
    for m in range(1, M):
        total += abs(J[out, m])
    for m in range(1, M):
        J[out, m] /= max(speed, total / (MOST_SLID * J[out, 0]))
    seal(J, ring, out, ring.degree)


@flat
def _scale(function: int, a: float) -> float:
    """About how far an argument can move before the function bends: for most, to its poles."""
    if function in (RECIPROCAL, LOG):
        return abs(a)
    return abs(a) + 1 if function == TANH else 1.0
